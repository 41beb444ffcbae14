"""g = K(a) u - p as the solver's equations, differentiated element by element.

An element depends on only its own few dimensions, so a JVP along one slot of all elements at once
gives every element's own derivative; scattering these gives G_A and the Hessian.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.arrays import worst
from jrqp.linalg.factor import Factor
from jrqp.linalg.parts import Parts, combine_rows, gather, scatter
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.block import ElementBlock, Local
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.readings import Hessians
from jrqp.precision import default_tolerance, is_coarse
from jrqp.sqp.functions import A, Curvature, Equations, Point, U, sum_curvatures

Columns = Float[Array, "u k"]

FEW_VARIABLES = 128
# An analysis in float32 is corrected up to so many times, and fails if it is still off by this share.
MOST_REFINEMENTS, ROUGHEST = 12, 1e-2


class Equilibrium(Equations):
    """The equilibrium of a model in all its load cases."""

    def __init__(self, assembly: Assembly, rough: bool = False) -> None:
        super().__init__(self._residual, assembly.u_shape[0] * assembly.u_shape[1])
        self.assembly, self.rough = assembly, rough
        kinds, self.second = assembly.structure.kinds, assembly.is_second_order
        self.linear = all(kind.value.linear for kind in kinds) and not self.second

    def _residual(self, x: Point) -> U:
        assembly = self.assembly
        return assembly.at(x.a).residual(x.a, x.u.reshape(assembly.u_shape)).ravel()

    def jacobian_a(self, x: Point) -> Float[Array, "u a"]:
        """G_A."""
        assembly, total = self.assembly, self.sizing_columns(x)
        if assembly.is_fixed:
            return total
        return jnp.hstack([total, assembly.shape_columns(lambda a: self.value(Point(a, x.u)), x.a)])

    def sizing_columns(self, x: Point) -> Columns:
        """The part of G_A for the sizes."""
        assembly = self.assembly
        total = jnp.zeros((*assembly.u_shape, assembly.sizing))
        for block in assembly.at(x.a).blocks:
            slopes = block.in_states(
                Formulation.force_slopes, x.a, x.u.reshape(assembly.u_shape), order=1
            )
            where = total.at[:, block.unknowns[:, None], block.variables[:, :, None]]
            total = where.add(slopes, mode="drop", wrap_negative_indices=False)
        return total.reshape(x.u.size, assembly.sizing)

    def factor(self, x: Point) -> Factor:
        """G_u is K once for each state, so one factorisation serves them all if K is constant."""
        states, unknowns = self.assembly.u_shape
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
        return self.assembly.at(x.a).stiffness(x.a).factor()

    def _factor_each(self, x: Point) -> Factor:
        """A state whose stiffness is not positive definite is past buckling, and counts as singular."""
        assembly, u = self.assembly.at(x.a), x.u.reshape(self.assembly.u_shape)

        def of_state(matrices: list[list[Array]]) -> Factor:
            symmetric, *general = (
                assembly.with_springs(
                    [*map(Parts, (block.unknowns for block in assembly.blocks), own)]
                )
                for own in matrices
            )
            factor = symmetric.factor()
            if not general:
                return factor
            whole = general[0].factor(symmetric=False)
            return whole._replace(singular=whole.singular | factor.singular)

        found = [
            block.in_states(Formulation.tangents, x.a, u, order=1) for block in assembly.blocks
        ]
        factors = lax.map(of_state, [*zip(*(matrices for matrices, _ in found), strict=True)])
        singular = jnp.any(factors.singular)
        for block, (_, buckled) in zip(assembly.blocks, found, strict=True):
            singular |= jnp.any(block.real(buckled, axis=1))

        def each(solves: Any) -> Any:
            return lambda sides: lax.map(
                lambda pair: pair[0](pair[1]), (solves, sides.reshape(*u.shape, -1))
            ).reshape(sides.shape)

        return Factor(each(factors.solve), each(factors.solve_transposed), singular)

    def for_search(self) -> Equations:
        """In second order, its curvature takes a beam's responses as linear in the axial force."""
        return type(self)(self.assembly, rough=True) if self.second else self

    def _in_first_order(self, x: Point) -> U:
        """All states, on one factorisation. At rest, a heated or settled member would seem to have buckled."""
        linear = type(self)(self.assembly.in_first_order(x.a))
        at_rest, loading = Point(x.a, jnp.zeros_like(x.u)), self.assembly.loading
        u = linear.factor(at_rest).solve(-linear.value(at_rest)[:, None])[:, 0]
        if loading.reductions is None:
            return u
        return (u.reshape(self.assembly.u_shape) / loading.reductions[:, None]).ravel()

    def settle(self, x: Point) -> tuple[U, Bool[Array, ""]]:
        """An analysis: one solve, or Newton's method if an element is nonlinear or it is of second order."""
        if not self.linear:
            return super().settle(
                Point(x.a, self._in_first_order(x)) if self.second and x.u.size else x
            )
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
            work = jnp.abs(jnp.sum((change * residual).reshape(self.assembly.u_shape), axis=1))
            first = jnp.where(count == 0, work, first)
            return (
                u + change,
                first,
                worst(work / jnp.where(first == 0, 1, first)) ** 0.5,
                count + 1,
            )

        start = at_rest.u, jnp.zeros(self.assembly.u_shape[0]), jnp.ones(()), jnp.int32(0)
        u, _, error, _ = lax.while_loop(
            lambda carry: (carry[2] > default_tolerance()) & (carry[3] < MOST_REFINEMENTS),
            correct,
            start,
        )
        return u, ~factor.singular & (error <= ROUGHEST)

    def _hessians(self, block: ElementBlock, x: Point, weights: U) -> Hessians:
        """Where g is not linear, each situation is a state of its own."""
        u = x.u.reshape(self.assembly.u_shape)
        mu = block.local(weights.reshape(self.assembly.u_shape))
        of_u = self.assembly.readings.places(
            jnp.arange(len(u), dtype=jnp.int32)[:, None, None], block.unknowns[None]
        )
        places = jnp.concatenate(
            [jnp.broadcast_to(block.sources, (len(u), *block.sources.shape)), of_u], axis=2
        )
        like = jax.ShapeDtypeStruct(places.shape[2:] * 2, u.dtype)
        order = 1 if self.rough else 2
        values = block.in_states(Formulation.force_hessian, x.a, u, mu, order=order, like=like)
        return Hessians.of(block.real(values, axis=1), places)

    def curvature(self, x: Point, weights: U, follow: Float[Array, "u a+1"]) -> Curvature | None:
        """With linear elements at a fixed shape, H_uu is zero and H_AA has a block for each group."""
        assembly = self.assembly
        if not assembly.is_fixed:
            return super().curvature(x, weights, follow)
        if not self.linear:
            tables = (self._hessians(block, x, weights) for block in assembly.blocks if x.u.size)
            return sum_curvatures(table.curvature(assembly.readings, follow) for table in tables)
        n = assembly.sizing
        mixed, slopes = jnp.zeros((n, n + 1)), []
        for block in assembly.blocks if x.u.size else []:
            u, mu = x.u.reshape(assembly.u_shape), block.local(weights.reshape(assembly.u_shape))
            seconds = block.in_states(Formulation.force_curvature, x.a, u, mu)
            by_dimension = jnp.sum(seconds[0], axis=0).swapaxes(0, 1)
            by_u = jnp.moveaxis(seconds[1], 2, 0)
            rows = jax.vmap(partial(_combine_cases, block, follow=follow))(by_u)
            if not (block.kind.proportional and assembly.structure.wiring.sizing is None):
                # Half of H_AA, since the transpose is added.
                units = jnp.eye(n + 1).at[n].set(0)
                rows += jax.vmap(combine_rows, (0, None, None))(
                    by_dimension / 2, block.variables, units
                )
            mixed += _by_variable(block.variables.T.ravel(), rows.reshape(-1, n + 1))
            slopes.append((block, by_u))

        def pull(change: A) -> U:
            total = jnp.zeros(assembly.u_shape)
            for block, by_u in slopes:
                changes = gather(change, block.variables).T[:, None, :, None]
                total = block.add_up(total, sum((by_u * changes)[1:], by_u[0] * changes[0]))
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
    block: ElementBlock, weights: Local, follow: Float[Array, "u n"]
) -> Float[Array, "elements n"]:
    """For each element, the weighted sum of the rows of `follow` at its unknowns, over all cases."""
    cases, size = len(weights), len(follow) // len(weights)
    weights = jnp.where(block.unknowns[None] < size, weights, 0)
    places = block.unknowns[None] + size * jnp.arange(cases, dtype=jnp.int32)[:, None, None]
    weights, places = (
        array.swapaxes(0, 1).reshape(weights.shape[1], -1) for array in (weights, places)
    )
    return combine_rows(weights, places, follow)
