"""RBE2, RBAR, RBE3 and MPC: the cards that make some freedoms follow others."""

from typing import Any

import numpy as np

from jrqp.errors import ModelError
from jrqp.formats.nastran.bulk import Bulk
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.control import Choice
from jrqp.formats.nastran.draft import Draft
from jrqp.formats.nastran.grids import Grids
from jrqp.model.supports import carrying

ALL = {1, 2, 3, 4, 5, 6}


def _is_real(text: str) -> bool:
    return "." in text


def rigid_ends(card: Card) -> tuple[list[int], set[int]] | None:
    """The fields of the leader and the followers, and what they follow in; None if both ends lead."""
    if card.name == "RBE2":
        # The fields with a point are thermal.
        return [1, *(i for i in card.filled(3) if not _is_real(card.text(i)))], card.components(
            2, "CM"
        )
    first, second = card.components(3, "CNA"), card.components(4, "CNB")
    if first and second:
        return None
    follower = 5 if second else 6
    return [2, 1] if second else [1, 2], card.components(follower, "CM") or ALL


def coincident_pairs(bulk: Bulk, grids: Grids) -> list[tuple[int, int]] | None:
    """The leader and the follower of each rigid link, if for rods all just join grids in one place."""
    pairs = []
    for card in bulk.all("RBAR", "RBE2"):
        if (ends := rigid_ends(card)) is None:
            dependent = card.components(5, "CMA") | card.components(6, "CMB")
            leads = card.components(3, "CNA") >= {1, 2, 3}
            ends = [1, 2] if leads else [2, 1], dependent or {1, 2, 3}
        leader, *others = (grids.number(card, index) for index in ends[0])
        for other in others:
            apart = np.abs(grids.points[other] - grids.points[leader]).max()
            if not ends[1] >= {1, 2, 3} or apart > 1e-9 * np.abs(grids.points[leader]).max():
                return None
            pairs.append((leader, other))
    return pairs


def term(grids: Grids, grid: int, component: int, factor: float) -> dict[str, Any]:
    """One term of an equation: a factor on a component of a grid."""
    return {
        "node": grids.node(grid),
        "direction": grids.own_ways(grid, {component})[0],
        "factor": factor,
    }


def one_component(card: Card, index: int) -> int:
    """A field that names one freedom of a grid."""
    if not 1 <= (component := card.integer(index, "its component", 0)) <= 6:
        raise card.refuse("a component must be from 1 to 6; scalar points are not supported")
    return component


def read_links(
    bulk: Bulk, grids: Grids, draft: Draft, equations: Choice | None, heated: bool
) -> None:
    """Add a deck's rigid links, spreading links and selected equations to the draft."""
    for number, card in bulk.by_id("RBE2", "RBAR", "RBE3").items():
        thermal = (
            [card.text(7)] if card.name == "RBAR" else [*filter(_is_real, card.fields[3:])][:1]
        )
        if card.name == "RBE3":
            thermal = (
                card.fields[card.fields.index("ALPHA") + 1 :][:1] if "ALPHA" in card.fields else []
            )
        if heated and Card(card.name, card.line, thermal).real(0, "ALPHA", 0):
            raise card.refuse("the thermal expansion of a rigid element is not supported")
        if card.name == "RBE3":
            draft.put("spread_links", number, _spread(card, grids), card)
        elif (ends := rigid_ends(card)) is None:
            _add_shared_rigid_bar(card, grids, draft)
        else:
            leader, *others = (grids.number(card, index) for index in ends[0])
            link = {"node": grids.node(leader), "nodes": [*map(grids.node, others)]}
            ways = [grids.own_ways(other, ends[1]) for other in others]
            if not ways or not ends[1]:
                raise card.refuse("it needs a dependent grid and its components")
            draft.put(
                "rigid_links",
                number,
                link | ({} if ends[1] == ALL else {"directions": ways[0]}),
                card,
            )
    for place, card in enumerate(_selected(bulk, equations), 1):
        starts = (
            i for row in range(0, len(card.fields), 8) for i in (row + 1, row + 4) if card.text(i)
        )
        terms = [
            term(grids, grids.number(card, i), one_component(card, i + 1), card.real(i + 2, "A", 0))
            for i in starts
        ]
        draft.put("equations", f"MPC {card.text(0)} ({place})", {"terms": terms}, card)


def _selected(bulk: Bulk, choice: Choice | None) -> list[Card]:
    if choice is None:
        return []
    sets, unions = bulk.by_set("MPC"), map(bulk.used, bulk.by_set("MPCADD").get(choice.set, []))
    named = [(card.integer(i, "S"), card.line) for card in unions for i in card.filled(1)] or [
        choice[:2]
    ]
    for number, line in named:
        if number not in sets:
            raise ModelError(f"{line.place}: there is no MPC card in set {number}")
    return [bulk.used(card) for number, _ in named for card in sets[number]]


def _add_shared_rigid_bar(card: Card, grids: Grids, draft: Draft) -> None:
    """An RBAR whose six independent components are at both ends, as equations."""
    ends = [grids.number(card, index) for index in (1, 2)]
    carried = carrying(np.array([grids.points[end] - grids.points[ends[0]] for end in ends]))
    rows = {
        (end, component): row
        for end, matrix in zip(ends, carried, strict=True)
        for component, row in enumerate(np.kron(np.eye(2), grids.directions(end)) @ matrix, 1)
    }
    leading, following = (
        [
            (end, c)
            for end, index in zip(ends, fields, strict=True)
            for c in sorted(card.components(index, "C"))
        ]
        for fields in ((3, 4), (5, 6))
    )
    basis = np.array([rows[freedom] for freedom in leading])
    if len(basis) != 6 or np.linalg.matrix_rank(basis) < 6:
        raise card.refuse("CNA and CNB must be six components that determine a rigid motion")
    for end, component in following or [freedom for freedom in rows if freedom not in leading]:
        factors = np.linalg.solve(basis.T, rows[end, component]).tolist()
        terms = [
            term(grids, *freedom, -x) for freedom, x in zip(leading, factors, strict=True) if x
        ]
        entry = {"terms": [term(grids, end, component, 1.0), *terms]}
        draft.put("equations", f"RBAR {card.text(0)} ({end}.{component})", entry, card)


def _spread(card: Card, grids: Grids) -> dict[str, Any]:
    own, shares, places = grids.number(card, 2), list[dict[str, Any]](), iter(card.filled(4))
    for index in places:
        if card.text(index) == "ALPHA":
            break
        if card.text(index) == "UM":
            raise card.refuse("other dependent components (UM) are not supported")
        if _is_real(card.text(index)) or not shares:
            components = card.components(next(places, index), "Ci")
            shares.append({"nodes": [], "weight": card.real(index, "WT")})
        else:
            ways = grids.own_ways(grid := grids.number(card, index), components)
            shares[-1]["nodes"].append(grids.node(grid))
            shares[-1] |= {} if components == {1, 2, 3} else {"directions": ways}
    link: dict[str, Any] = {"node": grids.node(own)}
    if (followed := card.components(3, "REFC")) != ALL:
        link["directions"] = grids.own_ways(own, followed)
    shares = [share for share in shares if share["weight"]]
    if len(shares) == 1 and "directions" not in shares[0]:
        return link | {"nodes": shares[0]["nodes"]}
    return link | {"shares": shares}
