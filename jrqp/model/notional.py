"""Which combinations have lateral loads, and so need notional loads in one direction only."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jrqp.errors import note
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model, topology_of
from jrqp.model.situations import Lean
from jrqp.model.topology import Topology

# A lateral load counts if it is this share of the weight, well above the notional load itself.
LATERAL = 0.005


def _resultants(model: Model, coordinates: Points) -> Float[np.ndarray, "cases axes"]:
    """Of the forces on nodes that can move, and of the line loads."""
    topology = topology_of(model)
    total = model.forces[:, topology.free.any(axis=1), : topology.axes].sum(axis=1)
    for block in topology.blocks if model.line_loads is not None else ():
        lengths = np.linalg.norm(np.diff(coordinates[block.nodes], axis=1)[:, 0], axis=1)
        total = total + lengths @ model.line_loads[:, block.elements]
    return np.asarray(total)


def _others(model: Model) -> Float[np.ndarray, "cases axes"]:
    """Not zero where gravity, a point load or a partial load acts."""
    topology = topology_of(model)
    found = np.zeros((len(model.cases), topology.axes))
    for axis, loads in (("point", model.point_forces), ("partial", model.partial_loads)):
        if loads is not None:
            cases = topology.find("case", [path[1] for path in topology.names[axis]])
            np.add.at(found, cases, np.abs(loads))
    return found if model.gravity is None else found + np.abs(model.gravity)


def with_pushes(model: Model, coordinates: Points, quiet: bool = False) -> Topology:
    """The topology of a model with NumPy leaves, with `pushed`.

    Where every combination has lateral loads, none would lean across them, so all lean each way.
    """
    topology, up = topology_of(model), topology_of(model).up[0]
    rows = sorted({situation.row for situation in topology.situations if situation.strength})
    factors = (np.eye(len(model.cases)) if model.factors is None else model.factors)[rows]
    totals, others = factors @ _resultants(model, coordinates), np.abs(factors) @ _others(model)
    level = np.arange(topology.axes) != up
    pushes, weights = totals * level, np.abs(totals[:, up])
    sizes = np.linalg.norm(pushes, axis=1)
    sideways = sizes.any() and weights.max() < 0.1 * sizes.max() and not others[:, up].any()
    if sideways and topology.axes == 3 and not quiet:
        note(
            f"the {topology.setting('analysis.method')} analysis takes {'xyz'[up]} for the vertical, "
            f"but the loads point along {'xyz'[np.abs(pushes).max(axis=0).argmax()]}, "
            "so there are next to no notional loads; a load case's `gravity` says which way is upward"
        )
    is_pushed = sizes > LATERAL * weights
    if is_pushed.all():
        return topology
    axes = np.abs(pushes).argmax(axis=1)
    pushed = tuple(
        (rows[k], Lean(int(axes[k]), int(np.sign(pushes[k, axes[k]])), True))
        for k in np.flatnonzero(is_pushed & ~others[:, level].any(axis=1))
    )
    return dataclasses.replace(topology, pushed=pushed)
