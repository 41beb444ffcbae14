"""Limits that each depend on one element in one situation, and are differentiated that way."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jrqp.arrays import index_array, take, where_present
from jrqp.elements import Element
from jrqp.limits.family import Rows, Span
from jrqp.limits.local import LocalLimits
from jrqp.limits.usage import (
    ORDERS,
    plain_usage,
    rough_usage_hessian,
    usage_gradient,
    usage_hessian,
    usage_slopes,
)
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.block import ElementBlock
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.readings import Hessians, Slopes
from jrqp.sqp.functions import Curvature, Point

T = TypeVar("T")

# With up to this many rows, a truss's Hessian is quicker to take as a whole.
FEW_ROWS = 1500


class Checks(NamedTuple):
    """Calls of `usage_of`: the situation and the element of each, whether it is real, and its own numbers."""

    situation: Int[Array, "checks"]
    element: Int[Array, "checks"]
    present: Bool[Array, "checks"] | None
    extra: tuple[PyTree, ...] = ()


class ElementLimits(LocalLimits):
    """Rows that are values of a function of one element. Each call of that is a check.

    Attributes:
        options: What `usage_of` is given after the element, and before the numbers of its check.
        reads_bending: Whether that needs the moments or the deflections along a beam.
        checks: Every one of its checks.
        places: The places of each check's dimensions and displacements among the readings.
    """

    options: tuple = ()
    reads_bending = True

    def __init__(self, assembly: Assembly, span: Span, checks: Checks) -> None:
        super().__init__(assembly, span)
        self.checks = checks
        wiring, readings = assembly.structure.wiring.blocks[span.block], assembly.readings
        groups = take(index_array(wiring.groups), checks.element)
        unknowns = take(index_array(wiring.unknowns), checks.element)
        self.places = jnp.hstack(
            [
                take(jnp.asarray(assembly.structure.slot_sources()), groups),
                readings.places(checks.situation[:, None], unknowns),
            ]
        )

    @staticmethod
    @abstractmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Array:
        """Use over allowed, from the arguments of the element's own functions."""

    @abstractmethod
    def of_all(self, function: Callable[..., T], x: Point) -> T:
        """A function like `plain_usage` for every check, with zero for padding."""

    @abstractmethod
    def by_check(self, rows: Array) -> Array:
        """From an entry for each row to those of each check, shaped as `usage_of` gives them."""

    @abstractmethod
    def by_row(self, checks: Array) -> Array:
        """The inverse of `by_check`. Any further axes stay last."""

    @abstractmethod
    def check_of(self, rows: Int[Array, "k"]) -> tuple[Int[Array, "k"], Array]:
        """The check of each row, and a 1 at its place among the values of that."""

    @property
    def rule(self) -> tuple[type, tuple]:
        """All that the code of one check depends on, besides its element."""
        return type(self), self.options

    def order_of(self, function: Callable) -> int | None:
        """How many derivatives of a beam's bending a function like `plain_usage` takes."""
        return ORDERS[function] if self.reads_bending else None

    def block(self, x: Point) -> ElementBlock:
        """The block at this shape."""
        return self.assembly.at(x.a).blocks[self.span.block]

    def checks_at(self, x: Point) -> Checks:
        """Its checks, whose own numbers may follow the shape."""
        return self.checks

    def picked(self, function: Callable, x: Point, checks: Checks) -> Element:
        """The element of each check, as that function needs it."""
        block = self.block(x)
        loads = block.loads_at(x.a, x.u.reshape(self.assembly.u_shape), self.order_of(function))
        return block.picked(loads, checks.situation, checks.element)

    def of_some(
        self,
        function: Callable[..., T],
        x: Point,
        checks: Checks,
        places: Array,
        elements: Element,
        *weights: Array,
        **options: Any,
    ) -> T:
        """A function like `plain_usage` for some checks, with zero for padding."""
        block, both = self.block(x), take(self.assembly.readings.at(x), places)
        given = jnp.split(both, [block.variables.shape[1]], axis=1)
        found: T = block.each(
            function,
            *given,
            elements,
            *weights,
            self.rule,
            *checks.extra,
            light=self.affine,
            **{"needed": checks.present} | options,
        )
        return where_present(checks.present, found)

    def _of_chosen(
        self,
        function: Callable[..., Array],
        x: Point,
        chosen: Array,
        weights: Array,
        **options: Any,
    ) -> tuple[Array, Array]:
        checks, places = jax.tree.map(
            lambda leaf: take(leaf, chosen), (self.checks_at(x), self.places)
        )
        elements = self.picked(function, x, checks)
        return self.of_some(function, x, checks, places, elements, weights, **options), places

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return self.by_row(self.of_all(plain_usage, x)) - 1

    def linearised(self, x: Point) -> tuple[Rows, Slopes]:
        """By as many JVPs as an element has arguments."""
        usage, slopes = self.of_all(usage_slopes, x)
        places = jnp.expand_dims(self.places, range(1, usage.ndim))
        return self.by_row(usage) - 1, Slopes(
            self.by_row(slopes), self.by_row(jnp.broadcast_to(places, slopes.shape))
        )

    def hessians(self, x: Point, weights: Rows, rough: bool = False) -> Hessians | None:
        """The Hessians of the checks with multipliers, which are hardly more than the variables."""
        if self.affine:
            return None
        weights = self.by_check(weights)
        # XLA selects float32 quickly, but sorts all of float64.
        pulls = jnp.sum(jnp.abs(weights).reshape(len(weights), -1), axis=1).astype(np.float32)
        pulls, chosen = lax.top_k(pulls, min(len(pulls), 2 * x.a.size + 16))
        like = jax.ShapeDtypeStruct(self.places.shape[1:] * 2, weights.dtype)
        rough = rough and self.reads_bending and bool(self.assembly.structure.setup.second)
        values, places = self._of_chosen(
            rough_usage_hessian if rough else usage_hessian,
            x,
            chosen,
            take(weights, chosen),
            needed=pulls != 0,
            like=like,
        )
        return Hessians(where_present(pulls != 0, values), places)

    def reduced_rows(
        self, x: Point, Z: Float[Array, "u a"], chosen: Int[Array, "k"]
    ) -> Float[Array, "k a"]:
        """Each row from its own element's gradient and that element's rows of Z."""
        assembly = self.assembly
        slopes = Slopes(*self._of_chosen(usage_gradient, x, *self.check_of(chosen)))
        rows = slopes.reduced(assembly.readings, Z)
        if assembly.is_fixed:
            return rows
        return rows.at[:, assembly.sizing :].add(
            assembly.shape_columns(lambda a: self.rows(Point(a, x.u))[chosen], x.a)
        )

    def curvature(self, x: Point, weights: Rows, follow: Float[Array, "u a+1"]) -> Curvature | None:
        """From its `hessians`, unless it has few rows or the shape moves."""
        if not self.assembly.is_fixed or weights.size <= max(FEW_ROWS, 2 * x.a.size + 16):
            return super().curvature(x, weights, follow)
        hessians = self.hessians(x, weights)
        return hessians and hessians.curvature(self.assembly.readings, follow)
