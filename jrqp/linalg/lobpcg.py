"""Knyazev's LOBPCG: the best modes in the span of the present ones, their last moves and their residuals.

The modes and their moves stay K-orthonormal, so their products with K and B can be carried from sweep
to sweep without loss. Only the residuals are multiplied anew.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jrqp.linalg import lapack
from jrqp.linalg.pencil import Pencil, Vectors, dots, overlaps
from jrqp.precision import epsilon, tiny

MOST_SWEEPS = 150
# After so many sweeps it stops sharpening the modes that limit nothing: those with a κ under this share of
# the largest, for a mass; or of the shift, for a geometric stiffness.
SWEEPS_FOR_ALL, LIGHT, REMOTE = 20, 1e-4, 0.05
# A mode is well beyond another if its κ is under this share of the other's.
WELL_BEYOND = 0.95


class Effort(NamedTuple):
    """How far an iteration goes. With zeros, it goes as far as rounding lets it.

    Attributes:
        stirring: The share of noise that is added to its start.
        share: It may stop at this share of its first error; and at less of one that is small.
        binding: If not zero, the modes well beyond this many need only their values, whose errors are the squares.
    """

    stirring: Float[ArrayLike, ""]
    share: Float[ArrayLike, ""]
    binding: Float[ArrayLike, ""] = 0


SHARP = Effort(0, 0)


class _Space(NamedTuple):
    """Some vectors, and K and B times them."""

    vectors: Vectors
    stiff: Vectors
    other: Vectors


class _Sweep(NamedTuple):
    """The modes and then their moves; and their worst errors, of those worth sharpening and of those that count."""

    space: _Space
    values: Float[Array, "width"]
    residuals: Vectors
    errors: Float[Array, "2"]
    number: Array


def massless(values: Float[Array, "k"]) -> Float[Array, ""]:
    """The κ under which an iteration cannot tell a mode from one with no mass."""
    return epsilon() ** 0.75 * values[0] + tiny()


def ritz(stiffness: Float[Array, "k k"], other: Float[Array, "k k"]) -> tuple[Array, Array]:
    """All modes of a small dense pencil, by descending κ."""
    lower = lapack.cholesky(stiffness)
    values, vectors = lapack.eigh(lapack.solve_lower(lower, lapack.solve_lower(lower, other).T))
    return values[::-1], lapack.solve_lower_transposed(lower, vectors[:, ::-1])


class Iteration:
    """LOBPCG for the first `count` modes. `relieve` is the inverse of K, or with a `shift` that of σK - B."""

    def __init__(
        self,
        pencil: Pencil,
        count: int,
        relieve: Callable[[Vectors], Vectors],
        shift: Float[Array, ""] | None,
        roots: Float[Array, "size 1"],
        effort: Effort,
    ) -> None:
        self.effort = effort
        self.count, self.relieve, self.shift, self.roots = count, relieve, shift, roots
        self.products = pencil.products()
        self.sharp, self.passable = epsilon() ** 0.55, epsilon() ** 0.25

    def run(
        self, start: Vectors, beside: Vectors
    ) -> tuple[Float[Array, "width"], Vectors, Bool[Array, ""]]:
        """The κ and the modes, from a `start` and as many other vectors; and whether it converged."""
        width = start.shape[1]
        space = self._space(self._orthonormal(jnp.hstack([start, beside])))
        first = self._best_in(space, width, jnp.int32(0))
        goal = self.effort.share * jnp.minimum(first.errors[0], 1) ** 1.5
        last = lax.while_loop(
            lambda at: (at.errors[0] > goal + self.sharp) & (at.number < MOST_SWEEPS),
            self._sweep,
            first,
        )
        values = last.values
        if self.shift is None:
            values = jnp.where(values <= massless(values), 0, values)
        return values, last.space.vectors[:, :width], last.errors[1] <= goal + self.passable

    def _orthonormal(self, vectors: Vectors) -> Vectors:
        """By the diagonal of K. Where the vectors repeat each other, it adds new ones."""
        return lapack.orthonormal(self.roots * vectors) / self.roots

    def _space(self, vectors: Vectors) -> _Space:
        return _Space(vectors, *(product(vectors) for product in self.products))

    def _sweep(self, at: _Sweep) -> _Sweep:
        def outside(vectors: Vectors) -> Vectors:
            return vectors - at.space.vectors @ overlaps(at.space.stiff, vectors)

        new = self._space(outside(self._orthonormal(outside(at.residuals))))
        space = _Space(*(jnp.hstack(both) for both in zip(at.space, new, strict=True)))
        return self._best_in(space, len(at.values), at.number)

    def _best_in(self, space: _Space, width: int, sweeps: Array) -> _Sweep:
        """The first `width` vectors of the space are the modes so far."""
        stiffness = overlaps(space.vectors, space.stiff)
        values, mixtures = ritz(stiffness, overlaps(space.vectors, space.other))
        values, best, rest = values[:width], mixtures[:, :width], mixtures[:, width:]
        kept = jnp.hstack([best, rest @ lapack.orthonormal(rest.T @ stiffness[:, :width])])
        space = _Space(*(each @ kept for each in space))
        unbalanced = space.other[:, :width] - space.stiff[:, :width] * values[None]
        # Over the values, so that their squares stay within float32.
        if self.shift is None:
            unbalanced /= jnp.maximum(values, massless(values))[None]
        else:
            unbalanced /= jnp.sqrt(self.shift)
        residuals = self.relieve(unbalanced)
        errors = jnp.sqrt(jnp.abs(dots(residuals, unbalanced)))
        last_binding = jnp.sum(
            jnp.where(jnp.arange(1, width + 1) == self.effort.binding, values, 0)
        )
        beyond = (last_binding > 0) & (values < WELL_BEYOND * last_binding)
        errors = jnp.where(beyond, errors * jnp.minimum(errors, 1), errors)
        worst = (errors * self._weights(values, sweeps < SWEEPS_FOR_ALL))[:, : self.count]
        return _Sweep(space, values, residuals, worst.max(axis=1), sweeps + 1)

    def _weights(self, values: Array, early: Array) -> Float[Array, "2 width"]:
        """How much each mode's error counts: for going on, and for having converged."""
        if self.shift is not None:
            counted = values > REMOTE * self.shift
            return jnp.stack([counted | early, counted]).astype(values.dtype)
        counted = values > massless(values)
        share = jnp.maximum(values, massless(values)) / (LIGHT * values[0] + tiny())
        eased = jnp.where(early, jnp.minimum(share, 1), 0)
        weights = jnp.maximum(eased, counted * (self.sharp / self.passable / 2))
        return jnp.stack([jnp.where(values > LIGHT * values[0], 1, weights), counted])
