"""The lowest modes of K φ = λ M φ, in a form that autodiff can differentiate twice.

The eigensolver itself is never differentiated. Its vectors are corrected to first order in K and
M, and their Rayleigh quotients are then exact to third order. Work is in κ = 1/λ, so M may be
singular.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.linalg import lapack
from jrqp.linalg.assembled import Assembled
from jrqp.precision import epsilon

Vectors = Float[Array, "size k"]

MOST_SWEEPS = 300
# Modes whose κ differ by less than this share count as repeated: they do not correct each other.
REPEATED = 1e-4


class Modes(NamedTuple):
    """Descending κ and K-orthonormal vectors, with no derivative; and the rest of the resolvent."""

    values: Float[Array, "modes"]
    vectors: Float[Array, "size modes"]
    remainder: Callable[[Vectors, Float[Array, "k"]], Vectors] | None


def lowest_modes(stiffness: Assembled, mass: Assembled, count: int) -> Modes:
    """At least `count` modes: all of a dense problem, or by subspace iteration on a banded one."""
    stiffness, mass = (m._replace(parts=lax.stop_gradient(m.parts)) for m in (stiffness, mass))
    factor, width = stiffness.factor(), 2 * count + 8
    if stiffness.bandwidth is None or width >= stiffness.size:
        values, vectors = _ritz(stiffness.dense(), mass.dense())
        return Modes(jnp.where(factor.singular, jnp.nan, values), vectors, None)

    def sweep(carry: tuple) -> tuple:
        values, vectors, _, sweeps = carry
        image = factor.solve(mass.times(vectors))
        error = jnp.linalg.norm(image - vectors * values[None, :], axis=0) / jnp.linalg.norm(
            image, axis=0
        )
        basis, _ = lapack.qr(image)
        values, mixtures = _ritz(basis.T @ stiffness.times(basis), basis.T @ mass.times(basis))
        return values, basis @ mixtures, jnp.max(error[:count]), sweeps + 1

    guess = jax.random.normal(jax.random.key(0), (stiffness.size, width))
    values, vectors, error, _ = lax.while_loop(
        lambda carry: (carry[2] > epsilon() ** 0.65) & (carry[3] < MOST_SWEEPS),
        sweep,
        (jnp.zeros(width), guess, jnp.ones(()), jnp.int32(0)),
    )

    def remainder(sides: Vectors, at: Float[Array, "k"]) -> Vectors:
        """(κK - M)⁻¹ on the modes that were not computed, by a series that their small κ makes short."""

        def term(solved: Vectors) -> Vectors:
            load = sides + mass.times(solved)
            return (factor.solve(load) - vectors @ (vectors.T @ load)) / at[None, :]

        def unfinished(carry: tuple) -> Bool[Array, ""]:
            old, new, terms = carry
            change = jnp.linalg.norm(new - old, axis=0) > epsilon() ** 0.5 * jnp.linalg.norm(
                new, axis=0
            )
            return (terms == 0) | (jnp.any(change) & (terms < 60))

        start = (jnp.zeros_like(sides), jnp.zeros_like(sides), jnp.int32(0))
        return lax.while_loop(unfinished, lambda c: (c[1], term(c[1]), c[2] + 1), start)[1]

    trusted = ~factor.singular & (error <= epsilon() ** 0.3)
    return Modes(jnp.where(trusted, values, jnp.nan), vectors, remainder)


class Subspace(NamedTuple):
    """K and M in the space of some modes, which stays smooth where those modes cross each other.

    Column j of `corrections` is how the others correct mode j. It is zero, but its derivative is not.
    """

    stiffness: Float[Array, "k k"]
    mass: Float[Array, "k k"]
    corrections: Float[Array, "k k"]

    def quotients(self, vectors: Float[Array, "k count"]) -> Float[Array, "count"]:
        """The Rayleigh quotient κ of each vector."""
        of_mass = jnp.sum(vectors * (self.mass @ vectors), axis=0)
        return of_mass / jnp.sum(vectors * (self.stiffness @ vectors), axis=0)

    def vectors(self) -> Float[Array, "k k"]:
        """The modes themselves."""
        return jnp.eye(len(self.mass)) + self.corrections


def subspace(stiffness: Assembled, mass: Assembled, modes: Modes, count: int) -> Subspace:
    """The differentiable space of the first `count` modes."""
    values, vectors = modes.values[:count], modes.vectors[:, :count]
    residual = mass.times(vectors) - stiffness.times(vectors) * values[None, :]
    residual -= lax.stop_gradient(residual)
    gaps = values[None, :] - modes.values[:, None]
    apart = jnp.abs(gaps) > REPEATED * values[None, :]
    shares = (modes.vectors.T @ residual) * jnp.where(apart, 1 / gaps, 0)
    outside = jnp.arange(len(gaps))[:, None] >= count
    spanning = vectors + modes.vectors @ jnp.where(outside, shares, 0)
    if (remainder := modes.remainder) is not None:
        spanning += lax.custom_linear_solve(
            lambda x: x, residual, lambda _, sides: remainder(sides, values), symmetric=True
        )
    return Subspace(
        spanning.T @ stiffness.times(spanning), spanning.T @ mass.times(spanning), shares[:count]
    )


def _ritz(stiffness: Float[Array, "k k"], mass: Float[Array, "k k"]) -> tuple[Array, Array]:
    lower = lapack.cholesky(stiffness)
    values, vectors = lapack.eigh(lapack.solve_lower(lower, lapack.solve_lower(lower, mass).T))
    return values[::-1], lapack.solve_lower_transposed(lower, vectors[:, ::-1])
