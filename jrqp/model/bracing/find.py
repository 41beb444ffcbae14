"""From what holds each member, and what the user says of that, to a `Bracing`."""

from itertools import pairwise

import numpy as np
from jaxtyping import Bool, Int

from jrqp.arrays import constant
from jrqp.elements.beam import BEAM
from jrqp.errors import PlacedError, list_names, note
from jrqp.model.bracing.braces import Nodes, Piece, Reasons, Survey, with_flanges
from jrqp.model.bracing.chains import Chain, between
from jrqp.model.bracing.result import BOTTOM, STRETCH, STRONG, TOP, WAYS, Bracing, Reason
from jrqp.model.bracing.sections import possible_sections
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model, topology_of
from jrqp.model.topology import Topology

QUARTERS = constant([0.25, 0.5, 0.75])


def buckling_groups(model: Model) -> Bool[np.ndarray, "groups"]:
    """Whether each group has a check that reads a length between braces."""
    coded = np.array([code is not None for code in topology_of(model).code_of])
    return coded if model.euler is None else coded | (np.asarray(model.euler) > 0)


def find_bracing(model: Model, coordinates: Points) -> Bracing | None:
    """Find the members, braces and spans of a model with NumPy leaves; None if nothing asks for them."""
    topology = topology_of(model)
    asked = topology.length("deflection") or buckling_groups(model).any()
    if BEAM not in topology.kinds.values() or not asked:
        return None
    survey = Survey(model, coordinates, *possible_sections(model))
    bracing = surveyed(survey)
    cut = buckling_groups(model)[survey.members.groups]
    cut &= (
        np.bincount(bracing.segments[:, STRETCH])[bracing.segments[:, STRETCH]][
            survey.members.elements
        ]
        > 1
    )
    if cut.any():
        note(
            f"nothing braces the nodes between {list_names(model.elements[e] for e in survey.members.elements[cut])}, "
            "so each takes the length of the whole member for buckling; `braces` and `unbraced` change that"
        )
    return bracing


def surveyed(survey: Survey, at_most: Bracing | None = None) -> Bracing:
    """The `Bracing` that a survey shows. Given `at_most`, it keeps only braces that both have, and its spans."""
    topology, members = survey.topology, survey.members
    bracing, said = _unjoined(topology), _said(topology)
    buckles, sags = buckling_groups(survey.model)[members.groups], _limited(topology)
    splices = set[tuple[int, int]]()
    for place, chain in enumerate(survey.chains):
        elements = members.elements[chain.beams]
        if survey.floors.is_column[place]:
            splices |= _splices(survey, chain)
        bends = at_most is None and sags[elements].any()
        if not (buckles[chain.beams].any() or bends):
            continue
        pieces = survey.pieces(chain)
        for piece in pieces if bends else ():
            _enter_spans(bracing, piece)
        if not buckles[chain.beams].any():
            continue
        depths = chain.axes(members)[:, 1]
        upright = float(np.mean(depths @ survey.up))
        bracing.top[elements] = np.sign(np.sum(depths * members.axes[chain.beams, 1], axis=1))
        bracing.top[elements] *= -1 if upright < -0.5 else 1
        for piece, found in zip(pieces, survey.braces(place, pieces), strict=True):
            given = _at_nodes(said[piece.elements], piece.chain)
            found = _as_said(with_flanges(_as_said(found, given), abs(upright) > 0.5), given)
            ends = np.stack([found[:-1], found[1:]], axis=1)
            bracing.reasons[piece.elements] = _as_elements_run(ends, piece.chain)
        if at_most is not None:
            bracing.reasons[elements] = at_most.reasons[elements] * (bracing.reasons[elements] > 0)
        _enter_segments(bracing, survey, chain)
    bracing = bracing._replace(splices=np.array(sorted(splices), int).reshape(-1, 2))
    return bracing if at_most is None else bracing._replace(spans=at_most.spans)


def _unjoined(topology: Topology) -> Bracing:
    count = len(topology.elements)
    ends = np.zeros((count, 2), int)
    for block in topology.blocks:
        ends[block.elements] = block.nodes[:, [0, -1]]
    return Bracing(
        reasons=np.zeros((count, 2, len(WAYS)), np.int8),
        segments=np.tile(np.arange(count)[:, None], STRETCH + 1),
        bounds=np.repeat(ends[:, None], len(WAYS), axis=1),
        free=np.zeros((count, len(WAYS)), bool),
        quarters=np.tile(QUARTERS, (count, 2, 1)),
        reach=np.tile([0.0, 1.0], (count, len(WAYS), 1)),
        signs=np.ones((count, 2), int),
        top=np.ones(count, int),
        spans=np.repeat(np.pad(ends, ((0, 0), (0, 1)))[:, None], 2, axis=1),
        splices=np.zeros((0, 2), int),
    )


def _limited(topology: Topology) -> Bool[np.ndarray, "elements"]:
    limited = np.zeros(len(topology.elements), bool)
    for named in topology.column("limits.deflection.[deflection].elements"):
        limited[topology.find("element", named)] = True
    return limited


def _said(topology: Topology) -> Int[np.ndarray, "elements 2 ways"]:
    """At each end: 1 where `braces` holds it, and -1 where that frees it. A later entry wins."""
    said = np.zeros((len(topology.elements), 2, len(WAYS)), int)
    nodes = topology.column("elements.{element}.nodes")
    columns = (
        topology.column(f"braces.[brace].{key}") for key in ("elements", "nodes", "holds", "frees")
    )
    for path, elements, named, holds, frees in zip(topology.names["brace"], *columns, strict=True):
        ends = [
            (element, end)
            for element in topology.find("element", elements).tolist()
            for end, node in enumerate(nodes[element][:2])
            if named is None or node in named
        ]
        if missed := sorted({*(named or ())} - {nodes[element][end] for element, end in ends}):
            raise PlacedError((*path, "nodes"), f"node {missed[0]!r} is on none of these members")
        for sign, ways in ((1, holds), (-1, frees)):
            for way in ways or ():
                said[(*np.array(ends).T, WAYS.index(way))] = sign
    return said


def _as_elements_run(by_end: np.ndarray, chain: Chain) -> np.ndarray:
    """From (beam, end in the chain's order) to the order of each beam's own ends, or back."""
    return np.where(chain.backward[:, None, None], by_end[:, ::-1], by_end)


def _at_nodes(by_end: Int[np.ndarray, "beams 2 ways"], chain: Chain) -> Reasons:
    """Of the two ends at each node, the one that is not zero."""
    ends, none = _as_elements_run(by_end, chain), np.zeros((1, by_end.shape[2]), by_end.dtype)
    after, before = np.vstack([ends[:, 0], none]), np.vstack([none, ends[:, 1]])
    return np.where(after != 0, after, before)


def _as_said(reasons: Reasons, said: Reasons) -> Reasons:
    return np.where(said > 0, Reason.GIVEN, reasons * (said == 0))


def _enter_segments(bracing: Bracing, survey: Survey, chain: Chain) -> None:
    elements, places = survey.members.elements[chain.beams], chain.places(survey.members)
    ends = _as_elements_run(bracing.reasons[elements], chain) > 0
    held, hinges = _at_nodes(bracing.reasons[elements], chain) > 0, survey.hinges(chain)
    if with_diagrams := survey.topology.takes_context:
        agree = np.sum(chain.axes(survey.members) * survey.members.axes[chain.beams], axis=2)
        bracing.signs[elements] = np.where(agree[:, 1:] < 0, -1, 1)
    for way in range(len(WAYS)):
        # A hinge in the plane does not part a member across it.
        parted = hinges & (way == STRONG or survey.topology.axes == 3)
        for first, last in between(held[:, way] | parted):
            own = elements[first:last]
            bracing.segments[own, way], bracing.bounds[own, way] = (
                own[0],
                chain.nodes[[first, last]],
            )
            bracing.free[own, way] = not (ends[first, 0, way] and ends[last - 1, 1, way])
            if with_diagrams:
                shares = ((places - places[first]) / (places[last] - places[first])).round(7)
                shares = shares if ends[first, 0, way] else 1 - shares
                pairs = np.stack([shares[:-1], shares[1:]], axis=1)[..., None]
                bracing.reach[own, way] = _as_elements_run(pairs, chain)[first:last, :, 0]
            if way in (TOP, BOTTOM):
                at = places[first] + QUARTERS * (places[last] - places[first])
                shares = (at - places[first:last, None]) / np.diff(places)[first:last, None]
                # Rounding must not set apart two models that differ only in scale.
                before = np.searchsorted(places, at - 1e-9 * places[-1]) - 1
                lies_on, shares = before == np.arange(first, last)[:, None], shares.round(7) + 0.0
                shares = np.where(chain.backward[first:last, None], 1 - shares, shares)
                bracing.quarters[own, way - TOP] = np.where(lies_on, np.clip(shares, 0, 1), -1)
    groups = survey.members.groups[chain.beams]
    changes = np.pad(groups[1:] != groups[:-1], 1)
    for first, last in between(held.any(axis=1) | hinges | changes):
        bracing.segments[elements[first:last], STRETCH] = elements[first]


def _enter_spans(bracing: Bracing, piece: Piece) -> None:
    """A part that overhangs is a cantilever. One that nothing carries keeps its elements' own chords."""
    nodes = piece.chain.nodes
    carried: Nodes
    for level, carried in enumerate(piece.spans()):
        for first, last in between(carried) if carried.any() else ():
            root, tip = (first, last) if carried[first] else (last, first)
            if nodes[root] != nodes[tip]:
                span = nodes[root], nodes[tip], not carried[tip]
                bracing.spans[piece.elements[first:last], level] = span


def _splices(survey: Survey, chain: Chain) -> set[tuple[int, int]]:
    groups = survey.members.groups[chain.beams].tolist()
    rise = np.diff(survey.coordinates[chain.nodes[[0, -1]]], axis=0)[0]
    groups = groups if rise @ survey.up[: len(rise)] > 0 else groups[::-1]
    return {pair for pair in pairwise(groups) if pair[0] != pair[1]}
