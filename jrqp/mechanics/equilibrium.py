"""g = K(a) u - p as the solver's equations, differentiated element by element.

An element depends on only its own few dimensions, so a JVP along one slot of all elements at once
gives every element's own derivative; scattering these gives G_A and the Hessian.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import worst
from jrqp.linalg.factor import Factor
from jrqp.linalg.parts import Parts, combine_rows, gather, scatter
from jrqp.mechanics.assembly import Layout
from jrqp.mechanics.members import Local, Members
from jrqp.mechanics.physics import Physics
from jrqp.mechanics.readings import Hessians
from jrqp.precision import default_tolerance, is_coarse
from jrqp.sqp.functions import A, Curvature, Equations, Point, U, sum_curvatures

Columns = Float[Array, "u k"]

FEW_VARIABLES = 128
# An analysis in float32 is corrected up to so many times, and fails if it is still off by this share.
MOST_REFINEMENTS, ROUGHEST = 12, 1e-2


class Equilibrium(Equations):
    """The equilibrium of a model in all its load cases."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(self._residual, layout.u_shape[0] * layout.u_shape[1])
        self.layout = layout
        kinds, self.second = layout.structure.kinds, bool(layout.structure.form.second)
        self.linear = all(kind.value.linear for kind in kinds) and not self.second

    def _residual(self, x: Point) -> U:
        layout = self.layout
        return layout.assembly(x.a).residual(x.a, x.u.reshape(layout.u_shape)).ravel()

    def jacobian_a(self, x: Point) -> Float[Array, "u a"]:
        """G_A."""
        layout, total = self.layout, self.sizing_columns(x)
        if layout.fixed:
            return total
        return jnp.hstack([total, layout.shape_columns(lambda a: self.value(Point(a, x.u)), x.a)])

    def sizing_columns(self, x: Point) -> Columns:
        """The part of G_A for the sizes."""
        layout = self.layout
        total = jnp.zeros((*layout.u_shape, layout.sizing))
        for part in layout.assembly(x.a).members:
            slopes = part.in_states(Physics.force_slopes, x.a, x.u.reshape(layout.u_shape), order=1)
            where = total.at[:, part.unknowns[:, None], part.variables[:, :, None]]
            total = where.add(slopes, mode="drop", wrap_negative_indices=False)
        return total.reshape(x.u.size, layout.sizing)

    def factor(self, x: Point) -> Factor:
        """G_u is K once for each state, so one factorisation serves them all if K is constant."""
        states, unknowns = self.layout.u_shape
        if not (self.linear or not x.u.size):
            return self._factor_each(x)
        factor = self._factor_once(x)

        def solve(sides: Columns) -> Columns:
            if not sides.size:
                return sides
            by_state = sides.reshape(states, unknowns, -1).swapaxes(0, 1)
            solved = factor.solve(by_state.reshape(unknowns, -1))
            return solved.reshape(unknowns, states, -1).swapaxes(0, 1).reshape(sides.shape)

        return Factor(solve, solve, factor.singular)

    def _factor_once(self, x: Point) -> Factor:
        return self.layout.assembly(x.a).stiffness(x.a).factor()

    def _factor_each(self, x: Point) -> Factor:
        """A state whose stiffness is not positive definite is past buckling, and counts as singular."""
        layout, u = self.layout, x.u.reshape(self.layout.u_shape)
        assembly = layout.assembly(x.a)

        def of_state(matrices: list[list[Array]]) -> Factor:
            symmetric, *general = (
                assembly.with_springs(
                    [*map(Parts, (part.unknowns for part in assembly.members), own)]
                )
                for own in matrices
            )
            factor = symmetric.factor()
            if not general:
                return factor
            whole = general[0].factor(symmetric=False)
            return whole._replace(singular=whole.singular | factor.singular)

        found = [part.in_states(Physics.tangents, x.a, u, order=1) for part in assembly.members]
        factors = lax.map(of_state, [*zip(*(matrices for matrices, _ in found), strict=True)])
        singular = jnp.any(factors.singular)
        for part, (_, buckled) in zip(assembly.members, found, strict=True):
            singular |= jnp.any(part.real(buckled, axis=1))

        def each(solves: Any) -> Any:
            return lambda sides: lax.map(
                lambda pair: pair[0](pair[1]), (solves, sides.reshape(*u.shape, -1))
            ).reshape(sides.shape)

        return Factor(each(factors.solve), each(factors.solve_transposed), singular)

    def at_step(self, count: Int[Array, ""]) -> Equations:
        """The first is of first order: at rest, a heated or settled member would seem to have buckled."""
        return type(self)(self.layout.with_second_order(count > 0)) if self.second else self

    def settle(self, x: Point) -> tuple[U, Bool[Array, ""]]:
        """An analysis: one solve, or Newton's method if an element is nonlinear."""
        if not self.linear:
            return super().settle(x)
        at_rest = Point(x.a, jnp.zeros_like(x.u))
        factor = self.factor(at_rest)
        if is_coarse() and x.u.size:
            return self._refined(at_rest, factor)
        return factor.solve(-self.value(at_rest)[:, None])[:, 0], ~factor.singular

    def _refined(self, at_rest: Point, factor: Factor) -> tuple[U, Bool[Array, ""]]:
        """Iterative refinement. An element takes out its rigid motion first, so g is far sharper than K."""

        def correct(carry: tuple) -> tuple:
            u, first, _, count = carry
            residual = self.value(Point(at_rest.a, u))
            change = factor.solve(-residual[:, None])[:, 0]
            # By energy, which is free of units, and for each state, however small its loads.
            work = jnp.abs(jnp.sum((change * residual).reshape(self.layout.u_shape), axis=1))
            first = jnp.where(count == 0, work, first)
            return (
                u + change,
                first,
                worst(work / jnp.where(first == 0, 1, first)) ** 0.5,
                count + 1,
            )

        start = at_rest.u, jnp.zeros(self.layout.u_shape[0]), jnp.ones(()), jnp.int32(0)
        u, _, error, _ = lax.while_loop(
            lambda carry: (carry[2] > default_tolerance()) & (carry[3] < MOST_REFINEMENTS),
            correct,
            start,
        )
        return u, ~factor.singular & (error <= ROUGHEST)

    def _hessians(self, part: Members, x: Point, weights: U) -> Hessians:
        """Where g is not linear, each situation is a state of its own."""
        u, mu = x.u.reshape(self.layout.u_shape), part.local(weights.reshape(self.layout.u_shape))
        of_u = self.layout.readings.places(
            jnp.arange(len(u), dtype=jnp.int32)[:, None, None], part.unknowns[None]
        )
        places = jnp.concatenate(
            [jnp.broadcast_to(part.sources, (len(u), *part.sources.shape)), of_u], axis=2
        )
        like = jax.ShapeDtypeStruct(places.shape[2:] * 2, u.dtype)
        values = part.in_states(Physics.force_hessian, x.a, u, mu, order=2, like=like)
        return Hessians.of(part.real(values, axis=1), places)

    def curvature(self, x: Point, weights: U, follow: Float[Array, "u a+1"]) -> Curvature | None:
        """With linear elements at a fixed shape, H_uu is zero and H_AA has a block for each group."""
        layout = self.layout
        if not layout.fixed:
            return super().curvature(x, weights, follow)
        if not self.linear:
            tables = (self._hessians(part, x, weights) for part in layout.fixed.members if x.u.size)
            return sum_curvatures(table.curvature(layout.readings, follow) for table in tables)
        n, parts = layout.sizing, layout.fixed.members
        mixed, slopes = jnp.zeros((n, n + 1)), []
        for part in parts if x.u.size else []:
            u, mu = x.u.reshape(layout.u_shape), part.local(weights.reshape(layout.u_shape))
            seconds = part.in_states(Physics.force_curvature, x.a, u, mu)
            by_dimension, by_u = (
                jnp.sum(seconds[0], axis=0).swapaxes(0, 1),
                jnp.moveaxis(seconds[1], 2, 0),
            )
            rows = jax.vmap(partial(_combine_cases, part, follow=follow))(by_u)
            if not (part.kind.proportional and layout.structure.wiring.sizing is None):
                # Half of H_AA, since the transpose is added.
                units = jnp.eye(n + 1).at[n].set(0)
                rows += jax.vmap(combine_rows, (0, None, None))(
                    by_dimension / 2, part.variables, units
                )
            mixed += _by_variable(part.variables.T.ravel(), rows.reshape(-1, n + 1))
            slopes.append((part, by_u))

        def pull(change: A) -> U:
            total = jnp.zeros(layout.u_shape)
            for part, by_u in slopes:
                changes = gather(change, part.variables).T[:, None, :, None]
                total = part.add_up(total, sum((by_u * changes)[1:], by_u[0] * changes[0]))
            return total.ravel()

        return Curvature(with_transpose(mixed), pull)


def _by_variable(variables: Array, rows: Float[Array, "k a+1"]) -> Float[Array, "a a+1"]:
    """The sum of the rows of each variable. XLA scatters rows one at a time, so a product is faster for a few."""
    n = rows.shape[1] - 1
    if n > FEW_VARIABLES:
        return scatter(jnp.zeros((n, n + 1)), variables, rows)
    return jax.nn.one_hot(variables, n, axis=0) @ rows


def with_transpose(mixed: Float[Array, "a a+1"]) -> Float[Array, "a a+1"]:
    """From H_Au [Z u₀] to its sum with Zᵀ [H_uA 0]."""
    return mixed + jnp.pad(mixed[:, :-1].T, ((0, 0), (0, 1)))


def _combine_cases(
    part: Members, weights: Local, follow: Float[Array, "u n"]
) -> Float[Array, "elements n"]:
    """For each element, the weighted sum of the rows of `follow` at its unknowns, over all cases."""
    cases, size = len(weights), len(follow) // len(weights)
    weights = jnp.where(part.unknowns[None] < size, weights, 0)
    places = part.unknowns[None] + size * jnp.arange(cases, dtype=jnp.int32)[:, None, None]
    weights, places = (
        array.swapaxes(0, 1).reshape(weights.shape[1], -1) for array in (weights, places)
    )
    return combine_rows(weights, places, follow)
