"""Modes in a form that autodiff can differentiate twice.

The eigensolver itself is never differentiated. Its vectors are corrected to first order in K and
B, and their Rayleigh quotients are then exact to third order.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.linalg.eigensolver import Modes
from jrqp.linalg.pencil import Pencil, Vectors, dots, overlaps
from jrqp.linalg.shifted import Shifted
from jrqp.precision import epsilon

MOST_TERMS = 100
# Modes whose κ differ by less than this share count as repeated: they do not correct each other.
REPEATED = 1e-4


def _easing(pencil: Pencil, modes: Modes, held: Vectors) -> Callable[[Vectors], Array]:
    """From loads to a rough response in the other modes, and K times that. `held` is K times these."""
    known = modes.vectors
    if pencil.indefinite:
        shifted = Shifted(pencil)
        shift = jnp.maximum(2 * jnp.max(modes.values), shifted.least_shift())
        relieve, stiff = shifted.solver(shift, shifted.factor(shift)), pencil.products()[0]

        def past_tension(loads: Vectors) -> Float[Array, "2 size k"]:
            moved = relieve(loads - held @ overlaps(known, loads))
            moved -= known @ overlaps(held, moved)
            return jnp.stack([moved, stiff(moved)])

        return past_tension
    factor = pencil.stiffness.factor()

    def by_stiffness(loads: Vectors) -> Float[Array, "2 size k"]:
        along = overlaps(known, loads)
        return jnp.stack([pencil.on_top(factor.solve, loads) - known @ along, loads - held @ along])

    return by_stiffness


class _Terms(NamedTuple):
    """Conjugate gradients so far, for each column of loads."""

    solved: Vectors
    residual: Vectors
    direction: Float[Array, "2 size k"]  # and K times it
    square: Float[Array, "k"]  # of the last residual, or zero once a column has ended
    first: Float[Array, "k"]  # that of the loads
    done: Bool[Array, ""]
    number: Int[Array, ""]


def _remainder(
    pencil: Pencil, modes: Modes, rough: Float[Array, ""] | None
) -> Callable[[Array, Vectors], Vectors]:
    """From κ and loads to (κK - B)⁻¹ of them on all other `modes`, by conjugate gradients.

    They stop at the share `rough` of the loads, if one is given.
    """
    known, other, held = modes.vectors, pencil.other.product(), pencil.stiff(modes.vectors)
    eased, tolerance = _easing(pencil, modes, held), epsilon() ** 0.5 if rough is None else rough

    def solve(at: Array, sides: Vectors) -> Vectors:
        def step(last: _Terms) -> _Terms:
            relieved = eased(last.residual)
            square = dots(last.residual, relieved[0])
            first = jnp.where(last.number == 0, jnp.abs(square), last.first)
            turn = jnp.where(last.square > 0, square / last.square, 0)
            direction = relieved + turn[None, None] * last.direction
            image = direction[1] * at[None, :] - other(direction[0])
            curvature = dots(direction[0], image)
            going = (last.square != 0) & (square > tolerance**2 * first) & (curvature > 0)
            length = jnp.where(going, square / curvature, 0)[None, :]
            residual, done = last.residual - length * image, ~jnp.any(going)
            if rough is not None:
                # One mixture of all the residuals tells how large they are, for the price of one column.
                mixed = residual @ jnp.where(going, signs * lax.rsqrt(first), 0)[:, None]
                done = dots(mixed, eased(mixed)[0])[0] <= tolerance**2 * jnp.sum(first > 0)
            solved, square = last.solved + length * direction[0], jnp.where(going, square, 0)
            return _Terms(solved, residual, direction, square, first, done, last.number + 1)

        sides -= held @ overlaps(known, sides)
        zeros, ones = jnp.zeros((2, *sides.shape)), jnp.ones(sides.shape[1])
        signs = np.random.default_rng(0).choice([-1, 1], len(ones)).astype(ones.dtype)
        start = _Terms(zeros[0], sides, zeros, ones, ones, jnp.array(False), jnp.int32(0))
        end = lax.while_loop(lambda last: ~last.done & (last.number < MOST_TERMS), step, start)
        return end.solved

    return solve


def _inverse_gaps(modes: Modes, count: int) -> Float[Array, "all count"]:
    """One over κ of each of the first modes less that of each mode, or zero where they are repeated."""
    gaps = modes.values[None, :count] - modes.values[:, None]
    noise = jnp.maximum(
        epsilon() ** 0.5 * jnp.max(modes.values), 8 * epsilon() * jnp.max(jnp.abs(modes.values))
    )
    apart = jnp.abs(gaps) > jnp.maximum(REPEATED * jnp.abs(modes.values[:count]), noise)[None, :]
    return jnp.where(apart, 1 / gaps, 0)


def corrections(
    pencil: Pencil, modes: Modes, count: int, rough: Float[Array, ""] | None
) -> Callable[[Array, Vectors], Vectors]:
    """A function from one of the first `count` modes, and loads on it, to how all further modes correct it."""
    inverses, beyond = _inverse_gaps(modes, count)[count:], modes.vectors[:, count:]
    rest = None
    if len(modes.values) < pencil.size:
        rest = _remainder(pencil, modes, rough)

    def correct(mode: Array, loads: Vectors) -> Vectors:
        found = beyond @ (overlaps(beyond, loads) * inverses[:, mode, None])
        return found if rest is None else found + rest(modes.values[mode, None], loads)

    return correct


class Subspace(NamedTuple):
    """K and B in the space of some modes, which stays smooth where those modes cross each other.

    Column j of `corrections` is how the others correct mode j. It is zero, but its derivative is not.
    """

    stiffness: Float[Array, "k k"]
    other: Float[Array, "k k"]
    corrections: Float[Array, "k k"]

    def quotients(self, vectors: Float[Array, "k count"]) -> Float[Array, "count"]:
        """The Rayleigh quotient κ of each vector."""
        return dots(vectors, self.other @ vectors) / dots(vectors, self.stiffness @ vectors)

    def vectors(self) -> Float[Array, "k k"]:
        """The modes themselves."""
        return jnp.eye(len(self.other)) + self.corrections


def subspace(pencil: Pencil, modes: Modes, count: int, corrected: bool = True) -> Subspace:
    """The space of the first `count` modes. If not `corrected`, only its first derivatives are right."""
    values, spanning = modes.values[:count], modes.vectors[:, :count]
    shares = jnp.zeros((count, count))
    if corrected:
        residual = pencil.other.times(spanning) - pencil.stiff(spanning) * values[None, :]
        residual -= lax.stop_gradient(residual)
        shares = (modes.vectors.T @ residual) * _inverse_gaps(modes, count)
        outside = jnp.arange(len(shares))[:, None] >= count
        spanning += modes.vectors @ jnp.where(outside, shares, 0)
        if len(modes.values) < pencil.size:
            rest = _remainder(pencil.frozen(), modes, None)
            spanning += lax.custom_linear_solve(
                lambda x: x, residual, lambda _, sides: rest(values, sides), symmetric=True
            )
    return Subspace(
        spanning.T @ pencil.stiff(spanning),
        spanning.T @ pencil.other.times(spanning) + 0 * values[0],  # NaN if they were not found
        shares[:count],
    )


def within(stiffness: Float[Array, "k k"], other: Float[Array, "k k"], modes: Modes) -> Subspace:
    """The space of the first modes from K and B in it, corrected by those modes alone."""
    count = len(other)
    residual = other - stiffness * modes.values[None, :count]
    shares = (residual - lax.stop_gradient(residual)) * _inverse_gaps(modes, count)[:count]
    return Subspace(stiffness, other + 0 * modes.values[0], shares)
