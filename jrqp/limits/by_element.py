"""Limits that each depend on one element in one situation, and are differentiated that way."""

from abc import abstractmethod
from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import divided, take
from jrqp.compiling.program import Static
from jrqp.elements import Element
from jrqp.limits.family import LimitName, Limits, Rows, Span
from jrqp.linalg.parts import combine_rows, gather, scatter
from jrqp.mechanics.assembly import Layout
from jrqp.mechanics.members import Members
from jrqp.mechanics.physics import Physics
from jrqp.model.topology import Topology
from jrqp.sqp.functions import A, Curvature, Point, Search, Smooth, U

T = TypeVar("T")
Usage = Float[Array, "sides situations elements points"]

# A bar's Hessians are taken from only the rows that have multipliers if there are more rows than this.
FEW_ROWS = 1500


class Checks(NamedTuple):
    """Some calls of `usage_of`: the situation and the element of each, and whether it is real."""

    situation: Int[Array, "k"]
    element: Int[Array, "k"]
    present: Bool[Array, "k"] | None
    extra: tuple[Array, ...] = ()


class Slopes(NamedTuple):
    """Derivatives in the dimensions and then the displacements of elements, and where those are."""

    values: Float[Array, "k ..."]
    variables: Int[Array, "k slots"]  # -1 for a dimension that is fixed
    situation: Int[Array, "k"]
    unknowns: Int[Array, "k freedoms"]


def _usage(
    physics: Physics, dimensions: Array, u: Array, element: Element, rule: Static, *extra: Array
) -> Array:
    family, options = rule.value
    usage: Array = family.usage_of(
        physics, *physics.arguments(dimensions, u, element), *options, *extra
    )
    return usage


def _of_both(physics: Physics, slots: int, *others: Any) -> Callable[[Array], Array]:
    """`_usage` as a function of one vector, of the dimensions and then the displacements."""
    return lambda both: physics.call(_usage, *jnp.split(both, [slots]), *others)


def _usage_slopes(
    physics: Physics, dimensions: Array, u: Array, *others: Any
) -> tuple[Array, Array]:
    usage = _of_both(physics, len(dimensions), *others)
    slopes, values = jax.jacfwd(lambda both: (usage(both),) * 2, has_aux=True)(
        jnp.append(dimensions, u)
    )
    return values, slopes


def _weighted(
    physics: Physics,
    dimensions: Array,
    u: Array,
    element: Element,
    weights: Array,
    order: Static[int],
    *others: Any,
) -> Array:
    """The gradient or the Hessian of a weighted sum of an element's rows."""
    usage = _of_both(physics, len(dimensions), element, *others)
    derivative = jax.grad if order.value == 1 else jax.hessian
    found: Array = derivative(
        lambda both: jnp.sum(jnp.where(weights == 0, 0, weights * usage(both)))
    )(jnp.append(dimensions, u))
    return found


class ElementLimits(Limits):
    """Rows that are values of a function of one element. Each call of it is a check."""

    # What `usage_of` is given after the element, and before any numbers of its check.
    options: tuple = ()

    @staticmethod
    @abstractmethod
    def usage_of(physics: Physics, size: Array, u: Array, element: Element, *extra: Any) -> Array:
        """Use over allowed, from the arguments of the element's own functions."""

    @abstractmethod
    def checks(self, chosen: Int[Array, "k"]) -> Checks:
        """Some of its checks."""

    @abstractmethod
    def by_check(self, rows: Array) -> Array:
        """From an entry for each row to one for each check, shaped like `usage_of`."""

    @abstractmethod
    def by_row(self, checks: Array) -> Array:
        """The inverse. Any further axes stay last."""

    @abstractmethod
    def check_of(self, rows: Int[Array, "k"]) -> tuple[Int[Array, "k"], Array]:
        """The check of each row, and a 1 at its place among the values of that."""

    @property
    def rule(self) -> Static:
        """All that code for one check depends on, besides its element."""
        return Static((type(self), self.options))

    def members(self, x: Point) -> Members:
        """The block at this shape."""
        return self.layout.assembly(x.a).members[self.span.block]

    def _each(self, function: Callable[..., T], x: Point, checks: Checks, *given: Any) -> T:
        """A function of one element for some checks, with zero for padding."""
        part = self.members(x)
        picked = part.picked(x.a, x.u.reshape(self.layout.u_shape), *checks[:2])
        found: T = part.each(function, *picked, *given, self.rule, *checks.extra, light=self.affine)
        if (present := checks.present) is None:
            return found
        return jax.tree.map(
            lambda y: jnp.where(present.reshape(-1, *(1,) * (y.ndim - 1)), y, 0), found
        )

    def _every_check(self) -> Checks:
        return self.checks(
            jnp.arange(len(self.by_check(np.zeros(prod(self.span.shape)))), dtype=np.int32)
        )

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return self.by_row(self._each(_usage, x, self._every_check())) - 1

    def _placed(self, x: Point, checks: Checks, values: Array) -> Slopes:
        part = self.members(x)
        variables = take(part.variables, checks.element)
        variables = jnp.where(variables < self.layout.sizing, variables, -1)
        return Slopes(values, variables, checks.situation, take(part.unknowns, checks.element))

    def reduced_rows(
        self, x: Point, Z: Float[Array, "u a"], chosen: Int[Array, "k"]
    ) -> Float[Array, "k a"]:
        """Each row from its own element's derivatives and that element's rows of Z."""
        layout, (places, units) = self.layout, self.check_of(chosen)
        checks = self.checks(places)
        gradients = self._each(_weighted, x, checks, units, Static(1))
        rows = _reduce(layout, x, Z, self._placed(x, checks, gradients))
        if layout.fixed:
            return rows
        return rows.at[:, layout.sizing :].add(
            layout.shape_columns(lambda a: self.rows(Point(a, x.u))[chosen], x.a)
        )

    @property
    def is_tabulated(self) -> bool:
        """A beam's or a shell's rows are long to compile, so their slopes are taken once and kept as a table."""
        return bool(self.layout.fixed) and self.layout.structure.kind(self.span.block).rotations

    def near(self, x: Point, search: Search | None = None) -> Smooth:
        """From all rows and their slopes, by as many JVPs as an element has arguments."""
        if not self.is_tabulated:
            return self
        checks = self._every_check()
        values, slopes = self._each(_usage_slopes, x, checks)
        return _Tabulated(self, x, values - 1, self._placed(x, checks, slopes))

    def curvature(self, x: Point, weights: Rows, follow: Float[Array, "u a+1"]) -> Curvature | None:
        """From the small Hessian of each check that has a multiplier."""
        layout, n = self.layout, x.a.size
        few = weights.size <= max(FEW_ROWS, 2 * n + 16) and not self.is_tabulated
        if self.affine or not layout.fixed or few:
            return super().curvature(x, weights, follow)
        weights = self.by_check(weights)
        pulls = jnp.sum(jnp.abs(weights).reshape(len(weights), -1), axis=1).astype(np.float32)
        chosen = lax.top_k(pulls, min(len(pulls), 2 * n + 16))[1]
        checks = self.checks(chosen)
        hessians = self._each(_weighted, x, checks, take(weights, chosen), Static(2))
        _, variables, situation, unknowns = self._placed(x, checks, hessians)
        hessians = jnp.where(take(pulls, chosen)[:, None, None] == 0, 0, hessians)
        amounts, places = layout.fixed.loading.spread(
            jnp.repeat(situation, unknowns.shape[1]),
            unknowns.reshape(-1, 1),
            jnp.ones((unknowns.size, 1)),
            layout.u_shape[1],
        )
        of_u = combine_rows(amounts, places, follow).reshape(*unknowns.shape, n + 1)
        moves = jnp.concatenate([jax.nn.one_hot(variables, n + 1), of_u], axis=1)
        pulls = hessians @ moves

        def pull(change: A) -> U:
            local = pulls[:, variables.shape[1] :] @ jnp.append(change, 1)
            return scatter(jnp.zeros_like(x.u), places, amounts * local.reshape(-1, 1))

        return Curvature(moves.reshape(-1, n + 1)[:, :n].T @ pulls.reshape(-1, n + 1), pull)


def _reduce(layout: Layout, x: Point, Z: Array, table: Slopes) -> Float[Array, "k a"]:
    slopes, variables, situation, unknowns = table
    slots, loading = variables.shape[1], layout.assembly(x.a).loading
    rows = combine_rows(
        *loading.spread(situation, unknowns, slopes[:, slots:], layout.u_shape[1]), Z
    )
    for slot in range(slots):
        rows += slopes[:, slot, None] * jax.nn.one_hot(variables[:, slot], x.a.size)
    return rows


class _Tabulated(Smooth):
    """Rows near a point, from their values and slopes there, by check."""

    def __init__(self, limits: ElementLimits, x: Point, here: Array, table: Slopes) -> None:
        super().__init__(self._linear, limits.count(x))
        self.limits, self.x, self.here, self.table = limits, x, here, table

    def _linear(self, x: Point) -> Rows:
        layout, (slopes, variables, situation, unknowns) = self.limits.layout, self.table
        u = layout.assembly(x.a).loading.situations((x.u - self.x.u).reshape(layout.u_shape))
        moves = jnp.pad(u, ((0, 0), (0, 1)))[situation[:, None], unknowns]
        changes = gather(x.a - self.x.a, jnp.where(variables < 0, x.a.size, variables))
        rises = jnp.einsum("k...z,kz->k...", slopes, jnp.hstack([changes, moves]))
        return self.limits.by_row(self.here + rises)

    def reduced_rows(self, x: Point, Z: Array, chosen: Int[Array, "k"]) -> Float[Array, "k a"]:
        """Some rows of `reduced`."""
        places, slopes = (
            self.limits.check_of(chosen)[0],
            take(self.limits.by_row(self.table.values), chosen),
        )
        table = Slopes(slopes, *(take(part, places) for part in self.table[1:]))
        return _reduce(self.limits.layout, x, Z, table)

    def curvature(self, x: Point, weights: Rows, follow: Array) -> Curvature | None:
        """That of the limits themselves."""
        return self.limits.curvature(x, weights, follow)


class StrengthLimits(ElementLimits):
    """Rows by (side, situation for strength, element, point), whose `usage_of` is (side, point)."""

    def usage(self, x: Point) -> Usage:
        """Use over allowed, for all."""
        part, strength = self.members(x), self.layout.structure.form.strength
        usage = part.in_situations(
            _usage, x.a, x.u.reshape(self.layout.u_shape), strength, self.rule
        )
        return part.real(usage, axis=1).transpose(2, 0, 1, 3)

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return self.usage(x).ravel() - 1

    def by_check(self, rows: Array) -> Array:
        """By situation and element."""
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

    def checks(self, chosen: Int[Array, "k"]) -> Checks:
        """Some of its checks."""
        structure, (situation, element) = self.layout.structure, divided(chosen, self.span.shape[2])
        present = structure.wiring.blocks[self.span.block].present
        return Checks(
            take(jnp.array(structure.form.strength, np.int32), situation),
            element,
            None if present is None else take(present, element),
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
