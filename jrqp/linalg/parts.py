"""Small dense parts of a large matrix, and moving rows between the two."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.arrays import Either, take

# A longer sum of rows takes longer to compile than it saves.
LONGEST_UNROLLED = 24


class Parts(NamedTuple):
    """Small matrices and the rows that they add to. A row equal to the matrix's size is dropped."""

    rows: Int[Array, "parts k"]
    values: Float[Array, "parts k k"]


def gather(vectors: Float[Array, "size ..."], rows: Int[Either, "..."]) -> Float[Array, "..."]:
    """The entries of `vectors` at `rows`, with zero for a dropped row."""
    widths = [(0, int(axis == 0), 0) for axis in range(vectors.ndim)]
    padded = lax.pad(vectors, np.zeros((), vectors.dtype), widths)
    return take(padded, rows, clip=False)


def times_each(
    values: Float[Array, "... k k"], vectors: Float[Array, "... k n"]
) -> Float[Array, "... k n"]:
    """`values @ vectors`. Many very small products are faster written out."""
    if values.shape[-1] > 6 or values.size < 2**13:
        return values @ vectors
    terms = [values[..., k, None] * vectors[..., k, None, :] for k in range(values.shape[-1])]
    return sum(terms[1:], terms[0])


def scatter(total: Float[Array, "size ..."], rows: Int[Array, "..."], values: Array) -> Array:
    """`total` with `values` added at `rows`; dropped rows are left out."""
    return total.at[rows].add(values, mode="drop", wrap_negative_indices=False)


def combine_rows(
    weights: Float[Array, "m k"], places: Int[Array, "m k"], rows: Float[Array, "size n"]
) -> Float[Array, "m n"]:
    """A sparse product: for each line of `places`, the weighted sum of those rows."""
    total = jnp.zeros((len(places), rows.shape[1]))
    if len(rows) and (terms := places.shape[1]) > LONGEST_UNROLLED:
        width = next(width for width in range(LONGEST_UNROLLED // 2, 0, -1) if not terms % width)
        runs = tuple(
            array.reshape(len(places), -1, width).swapaxes(0, 1) for array in (weights, places)
        )
        return lax.scan(
            lambda total, run: (total + combine_rows(run[0], run[1], rows), None), total, runs
        )[0]
    # Unrolled, the sum fuses with the gathers, and no (m, k, n) array is formed.
    for weight, place in (
        zip(jnp.unstack(weights, axis=1), jnp.unstack(places, axis=1), strict=True)
        if len(rows)
        else ()
    ):
        total += weight[:, None] * take(rows, place)
    return total
