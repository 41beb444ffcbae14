"""Equilibrium where links tie some unknowns to others.

The solver's u keeps the tied ones, so that elements and limits need know nothing of links. With r the
plain residual, g = Tᵀ r(T u) + (u - T u): balance where u is free, and the link itself where it is tied.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.linalg.factor import Factor
from jrqp.linalg.ties import Ties
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.equilibrium import Columns, Equilibrium
from jrqp.sqp.functions import Curvature, Equations, Point, U


def plain_equilibrium(assembly: Assembly) -> Equilibrium:
    """A model's equations, element by element."""
    return TiedEquilibrium(assembly) if assembly.structure.setup.tied else Equilibrium(assembly)


class TiedEquilibrium(Equilibrium):
    """Equilibrium with tied unknowns. G_u is [TᵀK T, 0; -T, I], so the factors of its first block solve it."""

    def _ties(self, x: Point) -> Ties:
        ties = self.assembly.at(x.a).ties
        assert ties is not None
        return ties

    def _followed(self, x: Point) -> Point:
        linked = self.assembly.at(x.a).linked
        assert linked is not None
        return Point(x.a, linked.followed(x.u.reshape(self.assembly.u_shape)).ravel())

    def _each(self, function: Callable[[Array], Array], vectors: Array) -> Array:
        """A function of one state's columns, for a vector or for columns of all states."""
        if not vectors.size:
            return vectors
        by_state = vectors.reshape(*self.assembly.u_shape, -1)
        return jax.vmap(function)(by_state).reshape(vectors.shape)

    def _residual(self, x: Point) -> U:
        followed = self._followed(x)
        return self._each(self._ties(x).collect, super()._residual(followed)) + x.u - followed.u

    def sizing_columns(self, x: Point) -> Columns:
        """The part of G_A for the sizes."""
        return self._each(self._ties(x).collect, super().sizing_columns(self._followed(x)))

    def factor(self, x: Point) -> Factor:
        """G_u."""
        ties, inner = self._ties(x), super().factor(self._followed(x))

        def solve(sides: Columns) -> Columns:
            return self._each(ties.spread, inner.solve(sides)) + self._each(ties.own, sides)

        def solve_transposed(sides: Columns) -> Columns:
            return inner.solve_transposed(self._each(ties.collect, sides)) + self._each(
                ties.own, sides
            )

        return Factor(solve, solve_transposed, inner.singular)

    def curvature(self, x: Point, weights: U, follow: Float[Array, "u a+1"]) -> Curvature | None:
        """At a fixed shape T is constant, and only wraps the plain Hessian."""
        if not self.assembly.is_fixed:
            return Equations.curvature(self, x, weights, follow)
        ties = self._ties(x)
        weights, follow = (self._each(ties.spread, jnp.asarray(v)) for v in (weights, follow))
        plain = super().curvature(self._followed(x), weights, follow)
        return plain and Curvature(
            plain.projected, lambda change: self._each(ties.collect, plain.pull(change))
        )
