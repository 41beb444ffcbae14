"""Limits that every element of a block must meet in every situation for strength."""

from collections.abc import Callable
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jrqp.arrays import divided, index_array
from jrqp.compiling.mapped import WIDE
from jrqp.limits.by_element import Checks, ElementLimits, T
from jrqp.limits.family import LimitName, Rows, Span
from jrqp.limits.usage import plain_usage
from jrqp.mechanics.assembly import Assembly
from jrqp.model.topology import Topology
from jrqp.sqp.functions import Point

Usage = Float[Array, "sides situations elements points"]


class StrengthLimits(ElementLimits):
    """Rows by (side, situation for strength, element, point), whose `usage_of` is (side, point)."""

    def __init__(self, assembly: Assembly, span: Span) -> None:
        structure, (_, situations, elements, _) = assembly.structure, span.shape
        present = structure.wiring.blocks[span.block].present
        checks = Checks(
            index_array(np.repeat(structure.setup.strength, elements)),
            index_array(np.tile(np.arange(elements), situations)),
            None if present is None else jnp.tile(present, situations),
        )
        super().__init__(assembly, span, checks)

    def _by_situation(self, function: Callable[..., T], x: Point, **options: Any) -> T:
        block, u = self.block(x), x.u.reshape(self.assembly.u_shape)
        found: T = block.in_situations(
            function,
            x.a,
            u,
            self.assembly.structure.setup.strength,
            self.rule,
            order=self.order_of(function),
            **options,
        )
        return block.real(found, axis=1)

    def of_all(self, function: Callable[..., T], x: Point) -> T:
        """By situation and then element."""
        found: T = jax.tree.map(
            lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self._by_situation(function, x)
        )
        return found

    def usage(self, x: Point) -> Usage:
        """Use over allowed, for all."""
        return self._by_situation(plain_usage, x, width=WIDE).transpose(2, 0, 1, 3)

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return self.usage(x).ravel() - 1

    def by_check(self, rows: Array) -> Array:
        """By situation and then element."""
        sides, situations, elements, points = self.span.shape
        return rows.reshape(sides, situations * elements, points).swapaxes(0, 1)

    def by_row(self, checks: Array) -> Array:
        """With the side first."""
        return checks.swapaxes(0, 1).reshape(prod(self.span.shape), *checks.shape[3:])

    def check_of(self, rows: Int[Array, "k"]) -> tuple[Int[Array, "k"], Array]:
        """The check of each row, and a 1 at its side and point."""
        sides, situations, elements, points = self.span.shape
        side, rest = divided(rows, situations * elements * points)
        check, point = divided(rest, points)
        return check, jax.nn.one_hot(side * points + point, sides * points).reshape(
            -1, sides, points
        )

    @staticmethod
    def name(topology: Topology, span: Span, index: tuple[int, ...]) -> LimitName:
        """The side and the group, and then the element and the situation."""
        (side, situation, element, _), block = index, topology.blocks[span.block]
        when = topology.situation_name(topology.strength[situation])
        return LimitName(
            f"{span.labels[side]} in group {topology.groups[block.groups[element]]}",
            f"element {topology.elements[block.elements[element]]}, {when}",
        )
