"""CELAS1, CELAS2 and CBUSH, and the twisting of rods."""

from typing import Any

import numpy as np

from jrqp.formats.nastran.bulk import Bulk, look_up
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.draft import Draft
from jrqp.formats.nastran.grids import Grids, axes_along
from jrqp.formats.nastran.links import one_component, term
from jrqp.formats.nastran.materials import elastic
from jrqp.formats.nastran.parts import Part, torsion_constant
from jrqp.keys.values import DIRECTIONS

SPRINGS = ("CELAS1", "CELAS2", "CBUSH")


def read_springs(bulk: Bulk, grids: Grids, draft: Draft, rods: dict[int, Part]) -> None:
    """Add the deck's springs to the draft of the model."""
    scalars = {
        card.integer(index, "PID"): (card, index + 1)
        for card in (bulk.all("PELAS") if bulk.all("CELAS1") else ())
        for index in (0, 4)
        if card.text(index)
    }
    for number, card in bulk.by_id("CELAS1", "CELAS2").items():
        holder, index = card, 1
        if card.name == "CELAS1":
            if card.integer(1, "PID", number) not in scalars:
                raise card.refuse(f"there is no PELAS {card.integer(1, 'PID', number)}")
            holder, index = scalars[card.integer(1, "PID", number)]
        terms = [
            term(grids, grids.number(card, at), one_component(card, at + 1), sign)
            for at, sign in ((2, 1.0), (4, -1.0))
            if card.integer(at, "G", 0)
        ]
        if stiffness := bulk.used(holder).real(index, "K", 0):
            draft.put(
                "equations", f"{card.name} {number}", {"stiffness": stiffness, "terms": terms}, card
            )
    sections = bulk.by_id("PBUSH") if bulk.all("CBUSH") else {}
    for number, card in bulk.by_id("CBUSH").items():
        section = bulk.used(look_up(sections, card, 1, "PBUSH", number))
        draft.put("spring_links", number, _bush(card, _stiffnesses(section), grids), card)
    for number, rod in rods.items():
        if (rigidity := torsion_constant(rod) * elastic(rod.section.material).shear) and rod.extent:
            link = {"nodes": rod.entry["nodes"], "stiffness": {"rx": rigidity / rod.extent}}
            draft.put(
                "spring_links",
                f"{rod.card.name} {number}",
                link | _along(rod.card, rod.points),
                rod.card,
            )


def _along(card: Card, points: np.ndarray, up: Any = None) -> dict[str, list[float]]:
    up = np.eye(3)[np.abs(points[1] - points[0]).argmin()] if up is None else up
    return {"axes": axes_along(card, points, up)[:2].ravel().tolist()}


def _stiffnesses(card: Card) -> dict[str, float]:
    found = {}
    for start in range(1, len(card.fields), 8):
        values = {way: card.real(start + k, "its value", 0) for k, way in enumerate(DIRECTIONS, 1)}
        if card.text(start) == "K":
            found = {way: value for way, value in values.items() if value}
        elif card.text(start) not in ("B", "GE", "RCV") and any(values.values()):
            raise card.refuse(f"its line {card.text(start)} is not supported")
    return found


def _bush(card: Card, stiffness: dict[str, float], grids: Grids) -> dict[str, Any]:
    ends = [grids.number(card, 2), *([grids.number(card, 3)] if card.integer(3, "GB", 0) else [])]
    points = np.array([grids.points[end] for end in ends])
    link: dict[str, Any] = {"nodes": [*map(grids.node, ends)], "stiffness": stiffness}
    if card.text(7):
        link["axes"] = grids.system(card, 7).directions(points[0])[:2].ravel().tolist()
    elif not np.ptp(points, axis=0).any():
        raise card.refuse("with one grid, or two in one place, it needs a CID")
    elif any(card.text(index) for index in (4, 5, 6)):
        link |= _along(card, points, grids.orientation(card, 4, ends[0]))
    elif stiffness.keys() - {"x", "rx"}:
        raise card.refuse("with stiffness across it, it needs an orientation or a CID")
    else:
        link |= _along(card, points)
    at = card.real(8, "S", 0.5) * (points[-1] - points[0])
    if card.integer(9, "OCID", -1) >= 0:
        at = np.array(card.vector(10, "S")) @ grids.system(card, 9).directions(points[0])
    offset = at - (points[-1] - points[0]) / 2
    return link | ({"offset": offset.tolist()} if offset.any() else {})
