"""A numbering of the nodes that keeps K's band narrow, and a border for those that would widen it."""

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

Cliques = Sequence[Int[np.ndarray, "elements nodes"]]

# A connection is far if it is this many times as long as the usual one. Each is tried.
FAR = (3, 12)


def _graph(connections: Cliques, moving: Bool[np.ndarray, "all_nodes"]) -> Any:
    """Nodes that cannot move couple nothing, so are left out. So is the node after the last."""
    # Imported here because small models never need it, and it is slow to load.
    from scipy.sparse import coo_array

    starts = np.cumsum([0, *map(len, connections)])
    rows = np.concatenate(
        [s + np.indices(c.shape)[0].ravel() for s, c in zip(starts, connections, strict=False)]
    )
    nodes = np.concatenate([clique.ravel() for clique in connections])
    kept = np.append(moving, False)[nodes]
    places = rows[kept].astype(np.int32), nodes[kept].astype(np.int32)
    meets: Any = coo_array((np.ones(kept.sum()), places), shape=(starts[-1], len(moving))).tocsr()
    return (meets.T @ meets).tocsr().sorted_indices()


def _narrowest(graph: Any) -> tuple[Int[np.ndarray, "all_nodes"], int]:
    from scipy.sparse import csgraph

    orders = [csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)]
    # That starts from a node of least degree, which may be in the middle: try a far end too.
    _, parts = csgraph.connected_components(graph, directed=False)
    end = int(np.argmax(parts == np.bincount(parts).argmax()))
    apart, fronts = orders[0][parts[orders[0]] != parts[end]], []
    for _ in range(3):
        fronts.append(csgraph.breadth_first_order(graph, end, return_predecessors=False))
        end = int(fronts[-1][-1])
    # From a corner of a mesh of quadrilaterals the fronts bend, and are twice as long as from a side.
    side = _far_side(graph, end)
    fronts += [_from_side(graph, start) for start in (side, side[: len(side) // 2 + 1])]
    orders += [np.concatenate([reached, apart]) for reached in fronts]
    first, second = graph.nonzero()
    widths = [int(np.abs(p[first] - p[second]).max(initial=0)) for p in map(np.argsort, orders)]
    return orders[int(np.argmin(widths))], min(widths)


def _far_side(graph: Any, start: int) -> Int[np.ndarray, "nodes"]:
    """A run of the nodes that are furthest from one, in order along it. It may turn a corner halfway."""
    from scipy.sparse import csgraph

    distances = csgraph.dijkstra(graph, indices=start, unweighted=True)
    furthest = np.flatnonzero(distances == distances[np.isfinite(distances)].max())
    among = graph[furthest][:, furthest]
    end = csgraph.breadth_first_order(among, 0, return_predecessors=False)[-1]
    run: np.ndarray = furthest[csgraph.breadth_first_order(among, end, return_predecessors=False)]
    return run


def _from_side(graph: Any, side: Int[np.ndarray, "nodes"]) -> Int[np.ndarray, "reached"]:
    """The nodes by their distance from a side, and along each front in the order of the side."""
    from scipy.sparse import csgraph, csr_array

    # A further node leads to those of the side.
    count = graph.shape[0]
    targets, starts = np.append(graph.indices, side), np.append(graph.indptr, graph.nnz + len(side))
    rooted = csr_array(
        (np.ones(len(targets)), targets.astype(np.int32), starts.astype(np.int32)),
        shape=(count + 1, count + 1),
    )
    reached: np.ndarray = csgraph.breadth_first_order(rooted, count, return_predecessors=False)
    return reached[1:]


def narrow_order(
    connections: Cliques, moving: Bool[np.ndarray, "all_nodes"]
) -> Int[np.ndarray, "all_nodes"]:
    """The nodes in Cuthill-McKee order."""
    return _narrowest(_graph(connections, moving))[0]


def choose_border(
    connections: Cliques,
    moving: Bool[np.ndarray, "all_nodes"],
    points: Float[np.ndarray, "all_nodes axes"],
) -> tuple[int, ...]:
    """The nodes to number after the band, if that makes K cheaper to factor: the hubs of far connections."""
    first, second = _graph(connections, moving).nonzero()
    lengths = np.linalg.norm(points[first] - points[second], axis=1)
    if not lengths.any():
        return ()
    # Each node's nearest neighbour, since a wide link has many connections that are all far.
    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, first[lengths > 0], lengths[lengths > 0])
    usual = np.median(nearest[np.isfinite(nearest)])

    def cost(border: tuple[int, ...]) -> float:
        inside = moving.copy()
        inside[list(border)] = False
        if not inside.any():
            return np.inf
        width, more = _narrowest(_graph(connections, inside))[1], len(border)
        return float(inside.sum() * (4 * width**2 + 8 * width * more + 2 * more**2) + more**3 / 3)

    far = (lengths > times * usual for times in FAR)
    return min(dict.fromkeys([(), *(_cover(first[own], second[own]) for own in far)]), key=cost)


def _cover(first: np.ndarray, second: np.ndarray) -> tuple[int, ...]:
    """A few nodes that meet all these connections, those with the most first."""
    others: dict[int, set[int]] = {}
    for one, other in zip(first.tolist(), second.tolist(), strict=True):
        others.setdefault(one, set()).add(other)
    heap, chosen = sorted((-len(own), node) for node, own in others.items()), []
    while heap:
        count, node = heapq.heappop(heap)
        if -count != len(others[node]):
            heapq.heappush(heap, (-len(others[node]), node))
        elif count:
            chosen.append(node)
            for other in others.pop(node):
                others[other].discard(node)
    return tuple(sorted(chosen))
