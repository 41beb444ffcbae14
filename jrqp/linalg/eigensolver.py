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
from jrqp.linalg.lobpcg import SHARP, Effort, Iteration, massless, ritz
from jrqp.linalg.pencil import Pencil, Vectors, dots
from jrqp.linalg.shifted import NEGLIGIBLE, Shifted
from jrqp.precision import as_float, epsilon, float_type

Roots = Float[Array, "size 1"]  # of the diagonal of K

DENSE_BELOW = 330
MOST_ROUNDING = 0.02
# The iteration carries this many more vectors than are wanted.
SPARE_VECTORS = 4


class Modes(NamedTuple):
    """Descending κ and K-orthonormal vectors, with no derivative."""

    values: Float[Array, "modes"]
    vectors: Float[Array, "size modes"]


# Modes, whether they converged, and for a geometric stiffness a shift above them.
Found = tuple[Modes, Bool[Array, ""], Float[Array, ""]]


def iterated_width(pencil: Pencil, count: int) -> int | None:
    """How many modes are found by iteration; None if the problem is small, and all are found at once."""
    small = pencil.stiffness.bandwidth is None and pencil.size < DENSE_BELOW
    return None if small or 4 * (count + SPARE_VECTORS) > pencil.size else count + SPARE_VECTORS


def lowest_modes(
    pencil: Pencil, count: int, start: Modes | None = None, effort: Effort = SHARP
) -> Modes:
    """At least `count` of a pencil's lowest modes. With no `start`, they are proven to be the first.

    An iteration goes on from the vectors of `start`, unless they are zero. If it has values, and those still
    hold, it is the answer as it is.
    """
    pencil = pencil.frozen()
    roots, like = _roots(pencil), partial(jax.ShapeDtypeStruct, dtype=float_type())
    if (width := iterated_width(pencil, count)) is None:
        modes, trusted = _all_modes(pencil)
    else:
        truth = jax.ShapeDtypeStruct((), bool)
        results = Modes._make([like((width,)), like((pencil.size, width))]), truth, like(())
        first = start or Modes(jnp.zeros(width), jnp.zeros((pencil.size, width)))
        modes, trusted, shift = apart(
            _first_modes, pencil, count, first, jax.tree.map(as_float, effort), like=results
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


def _first_modes(pencil: Pencil, count: int, start: Modes, effort: Effort) -> Found:
    reached = jnp.nan_to_num(pencil.quotients(start.vectors))
    holds = jnp.max(jnp.abs(reached - start.values)) < epsilon() ** 0.7 * jnp.max(start.values)
    found: Found = lax.cond(
        holds,
        lambda: (start, jnp.array(True), jnp.zeros(())),
        lambda: _iterated(pencil, count, start.vectors, jnp.max(reached), effort),
    )
    return found


def _iterated(
    pencil: Pencil, count: int, start: Vectors, reached: Float[Array, ""], effort: Effort
) -> Found:
    factor, noise = pencil.stiffness.factor(), _noise(pencil.size, 2 * start.shape[1])
    relieve: Callable[[Vectors], Vectors] = partial(pencil.on_top, factor.solve)
    singular, shift, roots = factor.singular, None, _roots(pencil)
    if pencil.indefinite:
        shifted = Shifted(pencil)
        shift, shifted_factor = shifted.just_above(reached)
        relieve = shifted.solver(shift, shifted_factor)
        singular = singular | shifted_factor.singular

    first, beside = jnp.split(relieve(noise * roots), 2, axis=1)
    first *= lax.rsqrt(dots(first, pencil.stiff(first)))[None]
    first = jnp.where(dots(start, start)[None] > 0, start + effort.stirring * first, first)
    values, vectors, trusted = Iteration(pencil, count, relieve, shift, roots, effort).run(
        first, beside
    )
    return Modes(values, vectors), trusted & ~singular, jnp.zeros(()) if shift is None else shift


def _all_modes(pencil: Pencil) -> tuple[Modes, Bool[Array, ""]]:
    stiffness, extra = pencil.stiffness.dense(), pencil.size - pencil.stiffness.size
    stiffness = jax.scipy.linalg.block_diag(stiffness, jnp.eye(extra)) if extra else stiffness
    values, vectors = ritz(stiffness, pencil.other.dense())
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


def _misses_none(
    pencil: Pencil, values: Float[Array, "count"], shift: Float[Array, ""] | None
) -> Bool[Array, ""]:
    """Whether no other κ is a margin above the last of these; or with a `shift`, above the first."""
    shifted, margin = Shifted(pencil), max(1e-3, epsilon() ** 0.25)
    if shift is not None:
        bound = jnp.maximum(values[0] * (1 + margin), shifted.least_shift())
        return ~shifted.factor(bound).singular
    # A bound that falls on one of the values could not be counted either way.
    bounds = jnp.maximum(values[-1], massless(values)) * (
        1 + margin * np.arange(1, 4, dtype=float_type())
    )
    bound = bounds[jnp.argmax(jnp.min(jnp.abs(bounds[:, None] - values[None]), axis=1))]
    return shifted.count_above(bound) <= jnp.sum(values > bound)
