"""Parts of a mesh that look joined but are not, and shells that face against their neighbours.

Each check looks at a few neighbours of each node or edge, so its time follows the size of the model.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jrqp.elements import BUILT_IN
from jrqp.errors import note
from jrqp.model.model import Model, topology_of

Points = Float[np.ndarray, "nodes axes"]

# A node touches another, or an edge, within this share of the shortest edge nearby.
TOUCHING = 1e-2
NEIGHBOURS = 16
MOST_NOTES = 10


class _Edges(NamedTuple):
    """Each member, and each side of each surface in the order of its nodes."""

    ends: Int[np.ndarray, "edges 2"]
    elements: Int[np.ndarray, "edges"]
    corners: Int[np.ndarray, "edges 4"]  # the nodes of its element, repeated to fill the row


def _edges(blocks: list) -> _Edges:
    found = [(np.zeros((0, 2), int), np.zeros(0, int), np.zeros((0, 4), int))]
    for block in blocks:
        count = block.nodes.shape[1]
        for side in range(count if count > 2 else count - 1):
            around = block.nodes[:, (side + np.arange(4)) % count]
            found.append((around[:, :2], block.elements, around))
    return _Edges(*map(np.concatenate, zip(*found, strict=True)))


def note_mesh(model: Model, coordinates: Points) -> None:
    """Tell of what the mesh probably does not mean."""
    contacts = list(_contacts(model, coordinates))
    for message in contacts[:MOST_NOTES]:
        note(message)
    if len(contacts) > MOST_NOTES:
        note(
            f"{len(contacts) - MOST_NOTES} more nodes touch a node or an element that they are not joined to"
        )
    for message in _opposed_normals(model):
        note(message)


def _contacts(model: Model, coordinates: Points) -> Iterator[str]:
    topology, edges = topology_of(model), _edges(list(topology_of(model).blocks))
    start, span = coordinates[edges.ends[:, 0]], np.diff(coordinates[edges.ends], axis=1)[:, 0]
    lengths, reach = np.linalg.norm(span, axis=1), np.full(len(coordinates), np.inf)
    np.minimum.at(reach, edges.ends, TOUCHING * lengths[:, None])
    nodes = np.flatnonzero(np.isfinite(reach))
    if (links := topology.links) is not None:
        slots = np.concatenate([links.tied, links.sources, links.sprung.ravel()])
        nodes = np.setdiff1d(nodes, slots // len(topology.directions))
    if not len(points := coordinates[nodes]):
        return

    first, second = (nodes[places] for places in _nearby(points, reach[nodes], points))
    gaps = np.linalg.norm(coordinates[first] - coordinates[second], axis=1)
    touch = (first < second) & (gaps <= reach[second])
    for one, other, gap in zip(first[touch], second[touch], gaps[touch], strict=True):
        where = f"only {gap:.2g} apart" if gap > 1e-9 * reach[one] else "in the same place"
        yield f"nodes {model.nodes[one]!r} and {model.nodes[other]!r} are {where}, but not joined"

    # Two surfaces share an edge, which is looked at once.
    ordered = np.sort(edges.ends, axis=1).astype(np.int64) @ [len(coordinates), 1]
    distinct = np.sort(np.unique(ordered, return_index=True)[1])
    radii = lengths[distinct] / 2 - reach[edges.ends[distinct]].min(axis=1)
    edge, node = _nearby((start + span / 2)[distinct], radii, points)
    edge, node = distinct[edge], nodes[node]
    offset = coordinates[node] - start[edge]
    along = np.sum(offset * span[edge], axis=1) / lengths[edge] ** 2
    aside = np.linalg.norm(offset - along[:, None] * span[edge], axis=1)
    # A finer mesh that follows a curve stands a little off the coarser one's edge.
    is_surface = edges.corners[edge, 0] != edges.corners[edge, 2]
    near = np.minimum(10 * reach[node], TOUCHING * lengths[edge] * np.where(is_surface, 3, 0.1))
    on = (aside <= near) & (edges.corners[edge] != node[:, None]).all(axis=1)
    for at, element, surface in zip(
        node[on], edges.elements[edge[on]], is_surface[on], strict=True
    ):
        place = "an edge of " * bool(surface) + f"element {model.elements[element]!r}"
        yield f"node {model.nodes[at]!r} lies on {place}, but is not joined to it"


def _nearby(
    centres: Points, radii: Float[np.ndarray, "centres"], points: Points
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a centre and a point within its radius."""
    if len(centres) * len(points) <= 250_000:
        first, second = np.nonzero(
            np.linalg.norm(centres[:, None] - points[None], axis=2) <= radii[:, None]
        )
        return first, second
    from scipy.spatial import KDTree  # slow to load, and small models do not need it

    # Only the nearest few to each centre, so that long members cannot make the work quadratic.
    distances, nearest = KDTree(points).query(centres, k=min(NEIGHBOURS, len(points)))
    first, place = np.nonzero(distances.reshape(len(centres), -1) <= radii[:, None])
    return first, nearest.reshape(len(centres), -1)[first, place]


def _opposed_normals(model: Model) -> Iterator[str]:
    """Two shells face the same way if they run along the edge that they share in opposite senses."""
    along_normals = (
        {} if model.offset is None else {"their offsets put them on opposite sides": model.offset}
    )
    if model.pressures is not None:
        along_normals |= {
            f"the pressure of load case {case!r} pushes them opposite ways": pressures
            for case, pressures in zip(model.cases, model.pressures, strict=True)
        }
    if not along_normals:
        return
    edges = _edges(
        [block for block in topology_of(model).blocks if block.kind is BUILT_IN["shell"]]
    )
    keys = np.sort(edges.ends, axis=1).astype(np.int64) @ [len(model.nodes), 1]
    order, senses = np.argsort(keys, kind="stable"), np.sign(np.diff(edges.ends, axis=1)[:, 0])
    for effect, values in along_normals.items():
        signs = np.sign(values)[edges.elements]
        acted_on = order[signs[order] != 0]
        _, firsts, counts = np.unique(keys[acted_on], return_index=True, return_counts=True)
        # Where three meet, one of them has to differ.
        one, other = (acted_on[firsts[counts == 2] + next_one] for next_one in (0, 1))
        opposed = np.flatnonzero((senses[one] == senses[other]) & (signs[one] == signs[other]))
        if len(opposed):
            names = (model.elements[edges.elements[side[opposed[0]]]] for side in (one, other))
            more = f", and so do {len(opposed) - 1} more pairs" * (len(opposed) > 1)
            yield (
                f"the normals of the neighbouring shells {' and '.join(map(repr, names))} oppose each "
                f"other{more}: {effect}; list the nodes of each in the same sense"
            )
            if values is not model.offset:
                return
