"""σK - B, which by Sylvester's law has a negative eigenvalue for each κ above σ.

That count proves that an iteration has missed no mode. And with σ above every κ, its inverse lets
an iteration converge however far below zero the members in tension put the other κ.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.linalg import lapack
from jrqp.linalg.assembled import Assembled
from jrqp.linalg.factor import Factor, Solve
from jrqp.linalg.inertia import factor_indefinite
from jrqp.linalg.parts import Parts, gather, scatter
from jrqp.linalg.pencil import Pencil, Vectors
from jrqp.precision import epsilon, tiny

Shift = Float[Array, ""]

# A κ of a geometric stiffness is one over a factor on the loads. Above this it always counts.
NEGLIGIBLE = 1e-3
# A shift is sought within this factor of the largest κ, in strides of its square.
CLOSE = 4.0
MOST_TRIES = 40


class _Interior(NamedTuple):
    """The further rows of some parts of B, in the basis in which they do not couple to each other."""

    rows: Int[Array, "parts outer"]
    values: Float[Array, "parts inner"]
    basis: Float[Array, "parts inner inner"]
    coupling: Float[Array, "parts outer inner"]


class Shifted:
    """σK - B for any σ. The rows that K lacks are eliminated part by part, which leaves K's own pattern."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.interiors = pencil, dict[int, _Interior]()
        for place in range(pencil.shared):
            rows, values = pencil.stiffness.parts[place].rows, pencil.other.parts[place].values
            if (outer := rows.shape[1]) < values.shape[1]:
                own, basis = jax.vmap(lapack.eigh)(values[:, outer:, outer:])
                self.interiors[place] = _Interior(
                    rows, own, basis, values[:, :outer, outer:] @ basis
                )

    def _condensed(self, shift: Shift) -> Assembled:
        stiffness, other, shared = self.pencil[:3]
        parts = [Parts(rows, shift * values) for rows, values in stiffness.parts]
        for place, (rows, values) in enumerate(parts[:shared]):
            values -= other.parts[place].values[:, : rows.shape[1], : rows.shape[1]]
            if (inner := self.interiors.get(place)) is not None:
                values -= (inner.coupling / (shift - inner.values)[:, None]) @ inner.coupling.mT
            parts[place] = Parts(rows, values)
        parts += [Parts(jnp.minimum(r, stiffness.size), -v) for r, v in other.parts[shared:]]
        diagonal = None if stiffness.diagonal is None else shift * stiffness.diagonal
        return stiffness._replace(parts=parts, diagonal=diagonal, ties=other.ties)

    def _above_inside(self, shift: Shift) -> Int[Array, ""]:
        counts = (
            jnp.sum(~(inner.values < shift), dtype=np.int32) for inner in self.interiors.values()
        )
        return sum(counts, jnp.int32(0))

    def count_above(self, shift: Shift) -> Float[Array, ""]:
        """How many κ are above `shift`; NaN if that cannot be told."""
        stiffness, matrix = self.pencil.stiffness, self._condensed(shift)
        solve, count = factor_indefinite(matrix, shift * stiffness.main_diagonal())
        if (distant := self.pencil.distant) is not None:
            # Masses W·Wᵀ add as many as Wᵀ(σK - B)⁻¹W has eigenvalues above 1 (Haynsworth).
            assert stiffness.ties is not None
            amounts, axes = jax.vmap(lapack.eigh)(distant.values)
            roots = axes * jnp.sqrt(jnp.maximum(amounts, 0))[:, None]
            columns = jnp.einsum("pij,pq->piqj", roots, jnp.eye(len(roots))).reshape(
                *roots.shape[:2], -1
            )
            columns = scatter(jnp.zeros((stiffness.size, amounts.size)), distant.rows, columns)
            columns = stiffness.ties.collect(columns)[: stiffness.ties.free]
            count += jnp.sum(lapack.eigh(columns.T @ solve(columns))[0] > 1)
        return count + self._above_inside(shift)

    def factor(self, shift: Shift) -> Factor:
        """Cholesky's, which is singular unless `shift` is above every κ."""
        outer = self._condensed(shift).factor()
        return outer._replace(singular=outer.singular | (self._above_inside(shift) > 0))

    def solver(self, shift: Shift, factor: Factor) -> Solve:
        """The inverse of the whole of σK - B, from the `factor` of K's own rows."""
        return partial(
            _solve, factor.solve, [*self.interiors.values()], shift, self.pencil.stiffness
        )

    def least_shift(self) -> Shift:
        """A κ below this is no more than the rounding of the members in tension."""
        pencil = self.pencil
        own = pencil.other._replace(ties=None).main_diagonal()
        stiff = pencil.stiffness._replace(ties=None).main_diagonal()
        stiff = jnp.pad(stiff, (0, pencil.size - len(stiff)), constant_values=1)
        scale = jnp.max(jnp.abs(own) / jnp.where(stiff > 0, stiff, jnp.inf))
        return jnp.clip(epsilon() ** 0.6 * scale, tiny() ** 0.5, NEGLIGIBLE)

    def just_above(self, reached: Shift) -> tuple[Shift, Factor]:
        """A shift a little above every κ, and its factor. Some κ is known to have `reached` this."""
        least, factor = self.least_shift(), jax.jit(self.factor)

        def attempt(carry: tuple) -> tuple:
            shift, _, low, high, tries = carry
            shift = jnp.where(
                low > 0, jnp.minimum(jnp.sqrt(low * high), low * CLOSE**2), high / CLOSE**2
            )
            shift = jnp.where(high <= CLOSE * low, high, jnp.maximum(shift, least))
            shift = jnp.where(tries == 0, jnp.where(low > 0, 2 * low, 1), shift)
            found = factor(shift)
            low = jnp.where(found.singular, shift, low)
            high = jnp.where(found.singular, high, shift)
            return shift, found, low, high, tries + 1

        def unfinished(carry: tuple) -> Array:
            shift, found, low, _, tries = carry
            done = ~found.singular & ((shift <= CLOSE * low) | (shift <= least))
            return ((tries == 0) | ~done) & (tries < MOST_TRIES)

        blank = jax.tree.map(
            lambda like: jnp.zeros(like.shape, like.dtype), factor.eval_shape(least)
        )
        low = jnp.where(reached > least, reached, 0)
        start = least, blank, low, jnp.full_like(least, jnp.inf), jnp.int32(0)
        return lax.while_loop(unfinished, attempt, start)[:2]


def _solve(
    outer: Solve, interiors: list[_Interior], shift: Shift, stiffness: Assembled, sides: Vectors
) -> Vectors:
    ties, start = stiffness.ties, stiffness.size
    top, pushed, eased = sides[:start], jnp.zeros_like(sides[:start]), []
    for inner in interiors:
        own = sides[start : (start := start + inner.values.size)].reshape(*inner.values.shape, -1)
        eased.append(inner.basis.mT @ own / (shift - inner.values)[:, :, None])
        pushed = scatter(pushed, inner.rows, inner.coupling @ eased[-1])
    solved = [outer(top + (pushed if ties is None else ties.collect(pushed)))]
    moved = solved[0] if ties is None else ties.spread(solved[0])
    for inner, own in zip(interiors, eased, strict=True):
        own += inner.coupling.mT @ gather(moved, inner.rows) / (shift - inner.values)[:, :, None]
        solved.append((inner.basis @ own).reshape(-1, sides.shape[1]))
    return jnp.concatenate(solved)
