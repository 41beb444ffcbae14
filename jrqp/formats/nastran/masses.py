"""CONM2, CMASS1 and CMASS2, and nonstructural mass, as one body at each node."""

from collections import defaultdict

import numpy as np

from jrqp.formats.nastran.bulk import Bulk
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.draft import Draft
from jrqp.formats.nastran.grids import Grids
from jrqp.formats.nastran.parts import Part

# The entries of an inertia tensor that the document lists.
_LISTED = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
_CONM2 = np.array([[8, 9, 11], [9, 10, 12], [11, 12, 13]])


def offset_of(card: Card, grids: Grids) -> np.ndarray:
    """The vector from the grid of a CONM2 to its centre."""
    at, given = grids.points[grids.number(card, 1)], np.array(card.vector(4, "X"))
    if card.integer(2, "CID", 0) == -1:
        return given - at
    return given @ grids.system(card, 2).directions(at) if given.any() else given


def _about(offset: np.ndarray) -> np.ndarray:
    """The inertia of a unit of mass at this offset."""
    return np.asarray(offset @ offset * np.eye(3) - np.outer(offset, offset))


class _Body:
    """The sum of the masses at one node, with their first moment and their inertia about it."""

    def __init__(self) -> None:
        self.mass, self.moment, self.inertia = 0.0, np.zeros(3), np.zeros((3, 3))
        self.card: Card


def read_masses(
    bulk: Bulk, grids: Grids, parts: dict[int, Part], draft: Draft, turns: bool
) -> None:
    """Add a deck's point masses and nonstructural masses to the draft. Only one that `turns` has inertias."""
    bodies: dict[str, _Body] = defaultdict(_Body)
    supports = draft.entries.get("supports", {})
    for card in bulk.by_id("CONM2").values():
        grid, mass, offset = grids.number(card, 1), card.real(3, "M", 0), offset_of(card, grids)
        body, own = bodies[grids.node(grid)], np.zeros((3, 3))
        if turns and card.filled(8):
            own = np.array([[card.real(i, "I", 0) for i in row] for row in _CONM2]) * (
                2 * np.eye(3) - 1
            )
            axes = (
                np.eye(3)
                if card.text(2) == "-1"
                else grids.system(card, 2).directions(grids.points[grid])
            )
            own = axes.T @ own @ axes
        body.card, body.mass, body.moment = card, body.mass + mass, body.moment + mass * offset
        body.inertia += own + mass * _about(offset)
    for part in (part for part in parts.values() if part.section.carried):
        for node in part.entry["nodes"]:
            bodies[node].card = part.section.card
            bodies[node].mass += part.section.carried * part.extent / len(part.grids)
    for grid, (card, along) in _scalar_masses(bulk, grids).items():
        body, axes = bodies[node := grids.node(grid)], np.eye(3)
        axes = grids.directions(grid) if grid in grids.turned else axes
        free = axes[[way not in supports.get(node, []) for way in "xyz"]]
        amounts = np.linalg.eigvalsh(free @ along[0] @ free.T) if len(free) else [along[0].max()]
        if np.ptp(amounts) > 1e-9 * max(amounts):
            raise card.refuse(
                f"the scalar masses of grid {node} differ between its free directions, which is not supported"
            )
        body.card, body.mass = card, body.mass + float(amounts[0])
        body.inertia += along[1] * turns
    for node, body in bodies.items():
        centre = body.moment / (body.mass or 1)
        inertia = body.inertia - body.mass * _about(centre)
        inertia[np.abs(inertia) <= 1e-12 * np.abs(body.inertia).max()] = 0
        if body.mass:
            draft.put("masses", node, body.mass, body.card)
        if {"rx", "ry", "rz"} <= {*supports.get(node, [])}:
            continue
        for key, values in (("mass_offsets", centre), ("inertias", inertia[_LISTED])):
            if values.any():
                draft.put(key, node, values.tolist(), body.card)


def _scalar_masses(bulk: Bulk, grids: Grids) -> dict[int, tuple[Card, np.ndarray]]:
    """For each grid: a card, and the tensors of its masses in moving and in turning."""
    values = {
        card.integer(index, "PID"): card.real(index + 1, "M")
        for card in bulk.all("PMASS")
        for index in card.terms(0)
    }
    found: dict[int, tuple[Card, np.ndarray]] = {}
    for number, card in bulk.by_id("CMASS1", "CMASS2").items():
        if card.name == "CMASS1" and card.integer(1, "PID", number) not in values:
            raise card.refuse(f"there is no PMASS {card.integer(1, 'PID', number)}")
        mass = (
            values[card.integer(1, "PID", number)] if card.name == "CMASS1" else card.real(1, "M")
        )
        ends = [index for index in (2, 4) if card.integer(index, "G", 0)]
        if len(ends) != 1:
            raise card.refuse("only a scalar mass between one grid and the ground is supported")
        grid, component = grids.number(card, ends[0]), card.integer(ends[0] + 1, "C")
        if 1 <= component <= 6:
            kind, axis = divmod(component - 1, 3)
            along = found.setdefault(int(grids.node(grid)), (card, np.zeros((2, 3, 3))))[1]
            along[kind] += mass * np.outer(*[grids.directions(grid)[axis]] * 2)
    return found
