"""The modes of a `Pencil` with the largest κ, with no derivative. Values that cannot be trusted are NaN."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.compiling.mapped import apart
from jrqp.linalg import lapack
from jrqp.linalg.pencil import Pencil, Vectors, dots
from jrqp.linalg.shifted import NEGLIGIBLE, Shifted
from jrqp.precision import as_float, epsilon, float_type, tiny

Roots = Float[Array, "size 1"]  # of the diagonal of K

DENSE_BELOW = 330
MOST_ROUNDING = 0.02
MOST_SWEEPS = 150
# The iteration carries this many more vectors than are wanted.
SPARE_VECTORS = 4
# After so many sweeps it stops sharpening the modes that limit nothing: those with a κ under this share of
# the largest, for a mass; or of the shift, for a geometric stiffness.
SWEEPS_FOR_ALL, LIGHT, REMOTE = 20, 1e-4, 0.05


class Modes(NamedTuple):
    """Descending κ and K-orthonormal vectors, with no derivative."""

    values: Float[Array, "modes"]
    vectors: Float[Array, "size modes"]


def iterated_width(pencil: Pencil, count: int) -> int | None:
    """How many modes are found by iteration; None if the problem is small, and all are found at once."""
    small = pencil.stiffness.bandwidth is None and pencil.size < DENSE_BELOW
    return None if small or 4 * (count + SPARE_VECTORS) > pencil.size else count + SPARE_VECTORS


def lowest_modes(
    pencil: Pencil, count: int, start: Vectors | None = None, stirring: float = 0
) -> Modes:
    """At least `count` modes. With no `start`, they are proven to be the first.

    An iteration goes on from `start`, with that share of noise, unless it is zero.
    """
    pencil = pencil.frozen()
    roots, like = _roots(pencil), partial(jax.ShapeDtypeStruct, dtype=float_type())
    if (width := iterated_width(pencil, count)) is None:
        modes, trusted = _all_modes(pencil)
    else:
        truth = jax.ShapeDtypeStruct((), bool)
        results = Modes._make([like((width,)), like((pencil.size, width))]), truth, like(())
        first = jnp.zeros((pencil.size, width)) if start is None else start
        modes, trusted, shift = apart(
            _first_modes, pencil, count, first, as_float(stirring), like=results
        )
        if start is None:
            shift = shift if pencil.indefinite else None
            trusted &= apart(_misses_none, pencil, modes.values[:count], shift, like=truth)
    # A mode's strain energy, 1, is what is left of terms of this size, each of which is rounded.
    trusted &= epsilon() * jnp.sum((roots[:, 0] * modes.vectors[:, 0]) ** 2) <= MOST_ROUNDING
    return Modes(jnp.where(trusted, modes.values, jnp.nan), modes.vectors)


def _roots(pencil: Pencil) -> Roots:
    own = pencil.stiffness.main_diagonal()
    return jnp.sqrt(jnp.pad(own, (0, pencil.size - len(own)), constant_values=1))[:, None]


def _first_modes(
    pencil: Pencil, count: int, start: Vectors, stirring: Float[Array, ""]
) -> tuple[Modes, Bool[Array, ""], Float[Array, ""]]:
    """The modes, whether they converged, and for a geometric stiffness a shift above them."""
    factor, noise = pencil.stiffness.factor(), _noise(pencil.size, 3 * start.shape[1])
    relieve: Callable[[Vectors], Vectors] = partial(pencil.on_top, factor.solve)
    singular, shift, roots = factor.singular, None, _roots(pencil)
    if pencil.indefinite:
        shifted = Shifted(pencil)
        shift, shifted_factor = shifted.just_above(jnp.max(jnp.nan_to_num(pencil.quotients(start))))
        relieve = shifted.solver(shift, shifted_factor)
        singular = singular | shifted_factor.singular

    basis = jnp.split(relieve(noise * roots), 3, axis=1)
    first = basis[0] * lax.rsqrt(dots(basis[0], pencil.stiff(basis[0])))[None]
    basis[0] = jnp.where(dots(start, start)[None] > 0, start + stirring * first, first)
    modes, trusted = _iterate(pencil, count, relieve, shift, roots, basis)
    return modes, trusted & ~singular, jnp.zeros(()) if shift is None else shift


def _all_modes(pencil: Pencil) -> tuple[Modes, Bool[Array, ""]]:
    stiffness, extra = pencil.stiffness.dense(), pencil.size - pencil.stiffness.size
    stiffness = jax.scipy.linalg.block_diag(stiffness, jnp.eye(extra)) if extra else stiffness
    values, vectors = _ritz(stiffness, pencil.other.dense())
    blurred = pencil.stiffness.factor().singular
    if pencil.indefinite:
        # Each κ is off by the rounding of the largest in magnitude, which may be of a taut member.
        blurred |= epsilon() * -values[-1] > jnp.maximum(0.01 * values[0], NEGLIGIBLE)
    return Modes(values, vectors), ~blurred


def _noise(rows: int, columns: int) -> Vectors:
    """A hash of each entry's place, between ±1/2. `jax.random` is ten times as slow to run and compile."""
    bits = jnp.arange(1, rows * columns + 1, dtype=jnp.uint32).reshape(rows, columns)
    for _ in range(3):
        bits = (bits ^ (bits >> 16)) * jnp.uint32(0x45D9F3B)
    return as_float(bits >> 8) / 2**24 - 0.5


def _massless(values: Float[Array, "k"]) -> Float[Array, ""]:
    """The κ under which an iteration cannot tell a mode from one with no mass."""
    return epsilon() ** 0.75 * values[0] + tiny()


def _iterate(
    pencil: Pencil,
    count: int,
    relieve: Callable[[Vectors], Vectors],
    shift: Float[Array, ""] | None,
    roots: Roots,
    start: list[Vectors],
) -> tuple[Modes, Bool[Array, ""]]:
    """Knyazev's LOBPCG: the best vectors in the span of the present ones, their residuals and last moves.

    `relieve` is the inverse of K, or with a `shift` that of σK - B. Also returns whether it converged.
    """
    width, products = start[0].shape[1], pencil.products()
    sharp, passable = epsilon() ** 0.55, epsilon() ** 0.25

    def sweep(carry: tuple) -> tuple:
        _, vectors, residuals, moves, _, sweeps = carry
        basis = lapack.orthonormal(roots * jnp.hstack([vectors, residuals, moves])) / roots
        stiff, other = (product(basis) for product in products)
        values, mixtures = _ritz(basis.T @ stiff, basis.T @ other)
        values, mixtures = values[:width], mixtures[:, :width]
        unbalanced = other @ mixtures - (stiff @ mixtures) * values[None, :]
        # Over the values, so that their squares stay within float32.
        unit = jnp.maximum(values, _massless(values)) if shift is None else jnp.sqrt(shift)[None]
        residuals = relieve(unbalanced / unit[None])
        errors = jnp.sqrt(jnp.abs(dots(residuals, unbalanced / unit[None])))
        early = sweeps < SWEEPS_FOR_ALL
        if shift is None:
            eased = jnp.where(early, jnp.minimum(unit / (LIGHT * values[0] + tiny()), 1), 0)
            weights = jnp.maximum(eased, (values > _massless(values)) * (sharp / passable / 2))
            weights = jnp.where(values > LIGHT * values[0], 1, weights)
            counted = values > _massless(values)
        else:
            counted = values > REMOTE * shift
            weights = counted | early
        worst = jnp.stack([errors * weights, errors * counted])[:, :count].max(axis=1)
        return (
            values,
            basis @ mixtures,
            residuals,
            basis[:, width:] @ mixtures[width:],
            worst,
            sweeps + 1,
        )

    values, vectors, *_, errors, _ = lax.while_loop(
        lambda carry: (carry[4][0] > sharp) & (carry[5] < MOST_SWEEPS),
        sweep,
        (jnp.zeros(width), *start, jnp.ones(2), jnp.int32(0)),
    )
    if shift is None:
        values = jnp.where(values <= _massless(values), 0, values)
    return Modes(values, vectors), errors[1] <= passable


def _misses_none(
    pencil: Pencil, values: Float[Array, "count"], shift: Float[Array, ""] | None
) -> Bool[Array, ""]:
    """Whether no other κ is a margin above the last of these; or with a `shift`, above the first."""
    shifted, margin = Shifted(pencil), max(1e-3, epsilon() ** 0.25)
    if shift is not None:
        bound = jnp.maximum(values[0] * (1 + margin), shifted.least_shift())
        return ~shifted.factor(bound).singular
    # A bound that falls on one of the values could not be counted either way.
    bounds = jnp.maximum(values[-1], _massless(values)) * (
        1 + margin * np.arange(1, 4, dtype=float_type())
    )
    bound = bounds[jnp.argmax(jnp.min(jnp.abs(bounds[:, None] - values[None]), axis=1))]
    return shifted.count_above(bound) <= jnp.sum(values > bound)


def _ritz(stiffness: Float[Array, "k k"], other: Float[Array, "k k"]) -> tuple[Array, Array]:
    lower = lapack.cholesky(stiffness)
    values, vectors = lapack.eigh(lapack.solve_lower(lower, lapack.solve_lower(lower, other).T))
    return values[::-1], lapack.solve_lower_transposed(lower, vectors[:, ::-1])
