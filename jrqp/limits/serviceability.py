"""Limits on the drift between a member's ends, and on its deflection between them."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from jrqp.arrays import divided, take
from jrqp.elements import Element
from jrqp.elements.beam.stresses import sag
from jrqp.limits.by_element import Checks, ElementLimits, T
from jrqp.limits.family import LimitName, Span
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.structure import Structure
from jrqp.mechanics.wiring import index_array
from jrqp.model.targets import targets_in_block
from jrqp.model.topology import Topology
from jrqp.sqp.functions import Point


class _RatioLimits(ElementLimits):
    """Distances of at most an element's length over a ratio. Rows are by (target, point)."""

    limit: str

    def __init__(self, assembly: Assembly, span: Span) -> None:
        targets, present = assembly.structure.wiring.blocks[span.block].targets[self.limit]
        entries, situation, element, direction = index_array(targets.T)
        ratios = take(jnp.asarray(getattr(assembly.numbers, f"{self.limit}_ratio")), entries)
        real = None if present is None else jnp.asarray(present)
        super().__init__(assembly, span, Checks(situation, element, real, (ratios, direction)))
        # Unless they depend on the point, they are picked once, outside the solver's loop.
        self.elements = None
        if assembly.is_fixed and not (self.reads_bending and assembly.structure.setup.second):
            block = assembly.blocks[span.block]
            self.elements = block.picked(block.situation_loads, situation, element)

    @classmethod
    def points(cls, structure: Structure, block: int) -> int:
        """How many rows each target has."""
        return 2

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """A run for each block that has targets."""
        for block, wiring in enumerate(structure.wiring.blocks):
            if cls.limit in wiring.targets:
                yield Span(
                    cls, (len(wiring.targets[cls.limit][0]), cls.points(structure, block)), block
                )

    def of_all(self, function: Callable[..., T], x: Point) -> T:
        """By target."""
        elements = self.elements or self.picked(function, x, self.checks)
        return self.of_some(function, x, self.checks, self.places, elements)

    def by_check(self, rows: Array) -> Array:
        """By target."""
        return rows.reshape(self.span.shape)

    def by_row(self, checks: Array) -> Array:
        """Target after target."""
        return checks.reshape(-1, *checks.shape[2:])

    def check_of(self, rows: Int[Array, "k"]) -> tuple[Int[Array, "k"], Array]:
        """The target of each row, and a 1 at its point."""
        target, point = divided(rows, self.span.shape[1])
        return target, jax.nn.one_hot(point, self.span.shape[1])

    @staticmethod
    def name(topology: Topology, span: Span, index: tuple[int, ...]) -> LimitName:
        """The entry, and then the element and the situation."""
        limit: str = span.family.limit  # type: ignore[attr-defined]
        entry, situation, element, direction = targets_in_block(topology, limit, span.block)[
            index[0]
        ]
        way = f" in {'+-'[index[1]]}{topology.directions[direction]}" if limit == "drift" else ""
        name = topology.elements[topology.blocks[span.block].elements[element]]
        return LimitName(
            f"{limit} limit {entry + 1}",
            f"element {name}{way}, {topology.situation_name(situation)}",
        )


class DriftLimits(_RatioLimits):
    """How far the ends move against each other along a global axis, either way."""

    limit = "drift"
    reads_bending = False

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(assembly, span)
        self.affine = assembly.is_fixed

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Array:
        """Use over allowed."""
        (ratio, direction), moved = extra, u[1] - u[0]
        drift = jnp.sum(jnp.where(jnp.arange(len(moved), dtype=np.int32) == direction, moved, 0))
        usage = drift * ratio / jnp.linalg.norm(element.points[1] - element.points[0])
        return jnp.stack([usage, -usage])


class DeflectionLimits(_RatioLimits):
    """How far any point of a beam is from its chord."""

    limit = "deflection"

    @classmethod
    def points(cls, structure: Structure, block: int) -> int:
        """Two humps in each segment, and the places where those meet."""
        return 4 * structure.segments(block) - (2 if structure.axes == 2 else 1)

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Array:
        """Use over allowed."""
        usage: Array = sag(size, u, element) * extra[0] / element.geometry.length
        return usage
