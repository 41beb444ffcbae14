"""What keeps shape variables from collapsing an element: a move limit, and a least clearance."""

from collections.abc import Iterator

import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.arrays import take
from jrqp.limits.family import LimitName, Limits, Rows, Span
from jrqp.mechanics.assembly import Assembly, moved_coordinates
from jrqp.mechanics.counts import moved_elements
from jrqp.mechanics.structure import Structure
from jrqp.model.topology import Topology
from jrqp.sqp.functions import Point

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


def reach(structure: Structure, shape: Float[Array, "shapes"]) -> Float[Array, "shapes"]:
    """The change in each variable that moves a node by the least clearance of its elements."""
    coordinates = moved_coordinates(structure, shape)
    room = jnp.full(len(coordinates), jnp.max(jnp.ptp(coordinates, axis=0)))
    for block in structure.wiring.blocks:
        if block.moved is not None:
            nodes = take(jnp.asarray(block.nodes), block.moved)
            room = room.at[nodes].min(
                jnp.min(clearances(coordinates[nodes]), axis=1, keepdims=True)
            )
    variables, nodes, _ = structure.wiring.shape_sets.T
    allowed = room[nodes] / jnp.abs(structure.numbers.shape_factor)
    return jnp.full(len(shape), jnp.inf).at[variables].min(allowed)


class ClearanceLimits(Limits):
    """Rows that give a shape which wants to collapse an element somewhere to stop."""

    scales_start = False

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(assembly, span)
        self.block = assembly.structure.wiring.blocks[span.block]
        self.at_start = self._clearances(jnp.asarray(assembly.numbers.shape_start))

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """A run for each block that moves, by element and corner."""
        for place, block in enumerate(structure.wiring.blocks):
            if block.moved is not None:
                corners = block.nodes.shape[1]
                yield Span(cls, (len(block.moved), 1 if corners == 2 else corners), place)

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        rows = LEAST_CLEARANCE - self._clearances(x.a[self.assembly.sizing :]) / self.at_start
        present = self.block.moved_present
        return (rows if present is None else jnp.where(present[:, None], rows, -1)).ravel()

    @staticmethod
    def name(topology: Topology, span: Span, index: tuple[int, ...]) -> LimitName:
        """The element."""
        block = topology.blocks[span.block]
        element = block.elements[moved_elements(topology, block)[index[0]]]
        return LimitName("collapse", f"element {topology.elements[element]}")

    def _clearances(self, shape: Float[Array, "shapes"]) -> Float[Array, "elements corners"]:
        assert self.block.moved is not None
        nodes = take(jnp.asarray(self.block.nodes), self.block.moved)
        return clearances(take(moved_coordinates(self.assembly.structure, shape), nodes))
