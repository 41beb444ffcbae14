"""Limits on the drift between a member's ends, and on its deflection over its span."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jrqp.arrays import divided, index_array, take
from jrqp.elements import Element
from jrqp.elements.beam.bending import dot
from jrqp.elements.beam.stresses import sag
from jrqp.limits.by_element import Checks, ElementLimits, T
from jrqp.limits.family import LimitName, Span
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.structure import Structure
from jrqp.model.targets import targets_in_block
from jrqp.model.topology import Topology
from jrqp.sqp.functions import Point


class _RatioLimits(ElementLimits):
    """Distances of at most a length over a ratio. Rows are by (target, point)."""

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
        return self.of_some(function, x, self.checks_at(x), self.places, elements)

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


class _Ends(NamedTuple):
    """The two nodes that a span's deflection is measured between."""

    points: Float[Array, "... 2 axes"]
    is_cantilever: Bool[Array, "..."]  # from the first
    turned: Float[Array, "... 2 axes axes"] | None
    settled: Float[Array, "... 2 axes"] | None


class DeflectionLimits(_RatioLimits):
    """How far any point of a beam is from the chord of its span. A cantilever's root stands for its chord."""

    limit = "deflection"

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(assembly, span)
        wiring = assembly.structure.wiring
        self.spanned: Int[Array, "checks 3"] | None = None
        if (spans := wiring.blocks[span.block].spans) is not None:
            situation, element, _, (_, level) = self.checks
            self.spanned = index_array(spans)[element, level]
            unknowns = take(index_array(wiring.unknowns), self.spanned[:, :2])[..., : assembly.axes]
            further = assembly.readings.places(
                situation[:, None], unknowns.reshape(len(element), -1)
            )
            self.places = jnp.hstack([self.places, further])

    def checks_at(self, x: Point) -> Checks:
        """With the ends of each span, unless every element is a span of its own."""
        if self.spanned is None:
            return self.checks
        assembly, nodes = self.assembly.at(x.a), self.spanned[:, :2]
        axes, turned, settled = assembly.axes, assembly.turned, assembly.settled()
        ends = _Ends(
            take(assembly.coordinates, nodes),
            self.spanned[:, 2] > 0,
            None if turned is None else take(jnp.asarray(turned)[:, :axes, :axes], nodes),
            None if settled is None else settled[self.checks.situation[:, None], nodes, :axes],
        )
        return self.checks._replace(extra=(self.checks.extra[0], ends))

    @classmethod
    def points(cls, structure: Structure, block: int) -> int:
        """Two humps in each segment, and the places where those meet; in a longer span, its ends too."""
        plane, spanned = structure.axes == 2, structure.wiring.blocks[block].spans is not None
        return 4 * structure.segments(block) - (2 if plane else 1) + spanned * (4 if plane else 2)

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Array:
        """Use over allowed."""
        if len(extra) == 2:
            return sag(size, u, element) * (extra[0] / element.geometry.length)
        ratio, ends, moves = extra
        moves = moves.reshape(ends.points.shape)
        moves = moves if ends.settled is None else moves + ends.settled
        moves = moves if ends.turned is None else dot(ends.turned, moves[:, None])
        chord = ends.points[1] - ends.points[0]
        square = dot(chord, chord)
        shares = dot(element.points - ends.points[:1], chord[None]) / square * ~ends.is_cantilever
        apart = u[:, : len(chord)] - moves[:1] - shares[:, None] * (moves[1:] - moves[:1])
        length = jnp.sqrt(square) * jnp.where(ends.is_cantilever, 2, 1)
        return sag(size, u, element, apart) * (ratio / length)
