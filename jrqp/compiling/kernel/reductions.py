"""Short reductions, written without XLA's `reduce`.

On every call of a program, the runtime sets up three buffers for each `reduce` in it, and twenty for an
`argmax`. For a ten-bar truss, that would take as long as the solve itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.arrays import take
from jrqp.compiling.kernel.loops import Index, get, repeat, scatter

# Up to this many entries are combined by halves.
SHORT = 48
# A longer search looks at this many entries in each trip of its loop.
STRIDE = 4


def is_short(array: Any) -> bool:
    """Whether a reduction of this array is written out."""
    return bool(0 < array.size <= SHORT)


def by_halves(
    combine: Callable, whole: Callable[..., Array], overlap: bool = True
) -> Callable[..., Array]:
    """The reduction `whole`. Halves of an odd length `overlap`, or else one is padded with zero."""

    def reduction(array: Array, *, axes: Sequence[int], **_: Any) -> Array:
        if not is_short(array):
            return whole(array, axes)
        kept = [length for axis, length in enumerate(array.shape) if axis not in axes]
        rows = jnp.moveaxis(array, axes, range(len(axes))).reshape(-1, *kept)
        while len(rows) > 1:
            half = math.ceil(len(rows) / 2)
            if len(rows) % 2 and not overlap:
                rows = jnp.pad(rows, [(0, 1)] + [(0, 0)] * len(kept))
            rows = combine(rows[:half], rows[-half:])
        return rows[0]

    return reduction


def place_of(stays: Callable, whole: Callable[..., Array]) -> Callable[..., Array]:
    """`argmax` or `argmin`, where the best so far `stays` against the next entry. The first NaN wins."""

    def reduction(array: Array, *, axes: Sequence[int], index_dtype: Any) -> Array:
        def step(i: Index, best: tuple[Array, Index]) -> tuple[Array, Index]:
            value, place = best
            # A place past the end reads the last entry again, which changes nothing.
            for here in (i * stride + k for k in range(stride)):
                kept = stays(value, entry := get(array, here)) | (value != value)
                value, place = lax.select(kept, value, entry), lax.select(kept, place, here)
            return value, place

        if array.ndim > 1:
            return whole(array, axes[0], index_dtype)
        stride = 1 if is_short(array) else STRIDE
        _, place = repeat(math.ceil(len(array) / stride), step, (array[0], jnp.int32(0)))
        return place.astype(index_dtype)

    return reduction


def top_k(values: Float[Array, "n"], *, k: int, **_: Any) -> list[Array]:
    """The `k` largest values and their places, by counting those ahead of each. NaN counts as largest."""
    index = jnp.arange(len(values), dtype=jnp.int32)
    keys = jnp.where(jnp.isnan(values), jnp.inf, values)

    def count(i: Index, ranks: Int[Array, "n"]) -> Int[Array, "n"]:
        ahead = (get(keys, i) > keys) | ((get(keys, i) == keys) & (i < index))
        return ranks + ahead.astype(ranks.dtype)

    ranks = repeat(len(values), count, jnp.zeros_like(index))
    places = scatter(jnp.zeros_like(index), ranks, index, add=False)[:k]
    return [take(values, places), places]
