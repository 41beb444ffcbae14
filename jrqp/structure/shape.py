"""What keeps shape variables from collapsing an element: a move limit, and a least clearance."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.sqp.functions import Point
from jrqp.structure.assembly import Layout, moved_coordinates
from jrqp.structure.limits import LimitName, Limits, Rows
from jrqp.structure.model import Model

# Both ends may move this share of an element's clearance along each of three axes: 2·√3/4 < 1.
MOVE = 0.25
# An element keeps this share of the clearance that it starts with.
LEAST_CLEARANCE = 0.01


def clearances(points: Float[Array, "elements nodes axes"]) -> Float[Array, "elements corners"]:
    """How far each element is from collapse: its length, or the height of each corner."""
    edges = jnp.roll(points, -1, axis=1) - points
    if points.shape[1] == 2:
        return jnp.linalg.norm(edges[:, :1], axis=2)
    before = jnp.roll(edges, 1, axis=1)
    base = edges + before
    foot = jnp.sum(edges * base, axis=2, keepdims=True) / jnp.sum(
        base * base, axis=2, keepdims=True
    )
    return jnp.linalg.norm(edges - foot * base, axis=2)


def moved_elements(model: Model) -> list[np.ndarray]:
    """For each block, the elements that a shape variable moves."""
    topology = model._topology
    return [
        np.flatnonzero(
            np.isin(block.nodes, topology.shape_sets[:, 1]).any(axis=1) & (block.nodes.shape[1] > 1)
        )
        for block in topology.blocks
    ]


def reach(model: Model, shape: Float[Array, "shapes"]) -> Float[Array, "shapes"]:
    """The change in each variable that moves a node by the least clearance of its elements."""
    topology, coordinates = model._topology, moved_coordinates(model, shape)
    room = jnp.full(len(topology.nodes), jnp.max(jnp.ptp(coordinates, axis=0)))
    for block, moved in zip(topology.blocks, moved_elements(model), strict=True):
        if len(moved):
            nodes = block.nodes[moved]
            room = room.at[nodes].min(
                jnp.min(clearances(coordinates[nodes]), axis=1, keepdims=True)
            )
    variables, nodes, _ = topology.shape_sets.T
    return (
        jnp.full(len(shape), jnp.inf).at[variables].min(room[nodes] / jnp.abs(model.shape_factor))
    )


class ClearanceLimits(Limits):
    """Rows that give a shape which wants to collapse an element somewhere to stop."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        pairs = zip(self.topology.blocks, moved_elements(layout.model), strict=True)
        self.moved = [(block, moved) for block, moved in pairs if len(moved)]
        self.at_start = self._clearances(layout.model.shape_start)

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return LEAST_CLEARANCE - self._clearances(x.a[self.layout.groups :]) / self.at_start

    def name(self, row: int) -> LimitName:
        """What a row limits."""
        corners = [(block.elements[moved], block.nodes.shape[1]) for block, moved in self.moved]
        element = np.concatenate(
            [np.repeat(elements, 1 if count == 2 else count) for elements, count in corners]
        )[row]
        return LimitName("collapse", f"element {self.topology.elements[element]}")

    def _clearances(self, shape: Float[Array, "shapes"]) -> Rows:
        coordinates = moved_coordinates(self.layout.model, shape)
        each = (clearances(coordinates[block.nodes[moved]]).ravel() for block, moved in self.moved)
        return jnp.concatenate([jnp.zeros(0), *each])
