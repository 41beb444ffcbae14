"""Members that are cut into several elements, whose buckling length is still that of the whole."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jrqp.errors import list_names, note
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model, topology_of

# Pieces that meet at less than about 15° hardly hold each other sideways.
STRAIGHT = 0.966


def find_runs(model: Model, coordinates: Points) -> tuple[tuple[int, float], ...]:
    """For each beam that is a piece of a member, the member's length over its own; 1 for a cantilever.

    A node joins two pieces if nothing else meets it, and no support or spring holds it across them.
    """
    topology = topology_of(model)
    matters = np.array([code is not None for code in topology.code_of])
    matters |= False if model.euler is None else np.asarray(model.euler) > 0
    beams = [
        block for block in topology.blocks if block.kind.rotations and block.nodes.shape[1] == 2
    ]
    if not beams or not matters.any():
        return ()
    elements, ends, groups = (
        np.concatenate(part) for part in zip(*(b[2:] for b in beams), strict=True)
    )
    meeting = np.bincount(
        np.concatenate([b.nodes.ravel() for b in topology.blocks]), minlength=len(coordinates)
    )
    held = (topology.supports | (False if model.springs is None else model.springs > 0))[
        :, : topology.axes
    ]
    spans = coordinates[ends[:, 1]] - coordinates[ends[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    inward = (spans / lengths[:, None])[:, None] * np.array([1, -1])[:, None]
    # Held along an axis that the beam nearly follows, a node is still free to move across it.
    braces = (held[ends] & (np.abs(inward) < STRAIGHT)).sum(axis=2) >= topology.axes - 1
    order = np.argsort(ends, axis=None, kind="stable")
    first, second = (np.unravel_index(part, ends.shape) for part in (order[:-1], order[1:]))
    joined = (ends[first] == ends[second]) & (meeting[ends[first]] == 2) & ~braces[first]
    joined &= np.sum(inward[first] * inward[second], axis=1) < -STRAIGHT
    pairs = coo_array(
        (np.ones(joined.sum()), (first[0][joined], second[0][joined])), (len(ends),) * 2
    )
    member = connected_components(pairs, directed=False)[1]
    shares = np.bincount(member, lengths)[member] / lengths
    cut = matters[groups] & (np.bincount(member)[member] > 1)
    if cut.any():
        note(
            f"nothing braces the nodes between {list_names(model.elements[e] for e in elements[cut])}, so "
            "each takes the length of the whole member for buckling; `k` and `unbraced` change that"
        )
    listed = cut | (matters[groups] & ((meeting[ends] == 1) & ~braces).any(axis=1))
    return tuple(zip(elements[listed].tolist(), shares[listed].round(9).tolist(), strict=True))
