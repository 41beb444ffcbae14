"""Dense linear algebra as plain loops, since a kernel cannot call LAPACK or a matrix library.

Each step works on whole rows, or multiplies by one vector: XLA vectorises both.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import diagonal

T = TypeVar("T")
Index = Int[Array, ""]
Square = Float[Array, "n n"]

MOST_SWEEPS = 30
# Rows are padded to fill whole registers of this many numbers.
SIMD = 4


def repeat(count: int, step: Callable[[Index, T], T], start: T) -> T:
    """`lax.fori_loop`, as a `while` with a 32-bit counter."""
    result: T = lax.while_loop(
        lambda carry: carry[0] < count,
        lambda carry: (carry[0] + 1, step(*carry)),
        (jnp.int32(0), start),
    )[1]
    return result


def get(array: Array, index: Index, axis: int = 0) -> Array:
    """A row, or with `axis` a column."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def put(array: Array, index: Index, row: Array) -> Array:
    """`array` with one row replaced."""
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def matmul(left: Float[Array, "m k"], right: Float[Array, "k n"]) -> Float[Array, "m n"]:
    """The product, a row at a time."""
    if right.shape[1] < SIMD < len(left):
        return matmul(right.T, left.T).T
    blank = jnp.zeros((len(left), right.shape[1]), left.dtype)
    return repeat(len(left), lambda i, product: put(product, i, get(left, i) @ right), blank)


def cholesky(matrix: Square) -> Square:
    """The lower factor, from the lower triangle. It is NaN from the first failed pivot on."""
    index, columns = np.arange(len(matrix), dtype=np.int32), matrix.T

    def step(i: Index, upper: Square) -> Square:
        row = get(columns, i) - get(upper, i, axis=1) @ upper
        return put(upper, i, jnp.where(index >= i, row * lax.rsqrt(get(row, i)), 0))

    return repeat(len(matrix), step, jnp.zeros_like(matrix)).T


def substitute(triangle: Square, sides: Float[Array, "n k"], lower: bool) -> Float[Array, "n k"]:
    """Forward or back substitution. The other triangle must be finite."""
    (n, width), index = sides.shape, np.arange(len(sides), dtype=np.int32)
    inverse = 1 / diagonal(triangle)

    def solve_row(count: Index, solved: Float[Array, "n k"]) -> Float[Array, "n k"]:
        i = count if lower else n - 1 - count
        return put(solved, i, (get(padded, i) - get(triangle, i) @ solved) * get(inverse, i))

    def eliminate(count: Index, rest: Float[Array, "k n"]) -> Float[Array, "k n"]:
        i = count if lower else n - 1 - count
        column = jnp.where(index > i if lower else index < i, get(triangle.T, i), 0)
        return rest - jnp.outer(get(rest, i, axis=1) * get(inverse, i), column)

    if width < SIMD:
        return (repeat(n - 1, eliminate, sides.T) * inverse[None, :]).T
    padded = jnp.pad(sides, ((0, 0), (0, -width % SIMD)))
    return repeat(n, solve_row, jnp.zeros_like(padded))[:, :width]


def qr(matrix: Square) -> tuple[Square, Square]:
    """Householder's reflections, applied to the matrix and the identity side by side."""
    n = len(matrix)
    index = np.arange(n, dtype=np.int32)

    def reflect(i: Index, both: Float[Array, "n width"]) -> Float[Array, "n width"]:
        column = jnp.where(index >= i, get(both, i, axis=1), 0)
        head = get(column, i)
        length = jnp.copysign(jnp.sqrt(column @ column), head)
        normal = jnp.where(index == i, head + length, column)
        weight = jnp.where(length == 0, 0, 1 / (length * (head + length)))
        return both - jnp.outer(normal * weight, normal @ both)

    identity = jnp.eye(n, n + -2 * n % SIMD, dtype=matrix.dtype)
    both = repeat(n - 1, reflect, jnp.hstack([matrix, identity]))
    return both[:, n : 2 * n].T, jnp.triu(both[:, :n])


def eigh(matrix: Square) -> tuple[Square, Float[Array, "n"]]:
    """Eigenvectors as columns, and ascending eigenvalues, by Jacobi's rotations in parallel order."""
    count = len(matrix)
    half = (count + 1) // 2
    n, dtype = 2 * half, matrix.dtype
    # Row i meets row i + half. Then, as in a round-robin tournament, all but one move on a seat.
    seats = np.r_[0, half, 1 : half - 1, half + 1 : n, half - 1] if half > 1 else np.arange(2)
    pairs, partners = seats % half, (seats + half) % n
    signs = np.where(seats < half, -1, 1).astype(dtype)

    def rotate_all_pairs(_: Index, both: tuple[Square, Square]) -> tuple[Square, Square]:
        entries = both[0].ravel()
        diagonal, coupling = entries[:: n + 1], 2 * entries[half : half * (n + 1) : n + 1]
        gap = diagonal[half:] - diagonal[:half]
        across = gap + jnp.copysign(jnp.sqrt(gap**2 + coupling**2), gap)
        tangent = jnp.where(across == 0, 0, coupling / across)
        cosine = lax.rsqrt(1 + tangent**2)
        own, other = cosine[pairs, None], (signs * (tangent * cosine)[pairs])[:, None]

        def turn(rows: Square) -> Square:
            return own * rows[seats] + other * rows[partners]

        return turn(turn(both[0]).T), turn(both[1])

    def unfinished(carry: tuple[tuple[Square, Square], Index]) -> Bool[Array, ""]:
        (rotated, _), sweeps = carry
        off = jnp.where(np.eye(n, dtype=bool), 0, rotated).ravel()
        return (off @ off > float(jnp.finfo(dtype).eps) ** 1.7) & (sweeps < MOST_SWEEPS)

    matrix = jnp.where(np.tri(count, dtype=bool), matrix, matrix.T)
    size = jnp.maximum(jnp.max(jnp.abs(matrix)), jnp.finfo(dtype).tiny)
    start = jnp.pad(matrix / size, (0, n - count)), jnp.eye(n, dtype=dtype)
    (rotated, vectors), _ = lax.while_loop(
        unfinished,
        lambda carry: (repeat(n - 1, rotate_all_pairs, carry[0]), carry[1] + 1),
        (start, jnp.int32(0)),
    )
    values = rotated.ravel()[:: n + 1][:count] * size
    order = _ascending_order(values)
    return vectors[order, :count].T, values[order]


def _ascending_order(values: Float[Array, "n"]) -> Int[Array, "n"]:
    index = np.arange(len(values), dtype=np.int32)
    mine, others = values[:, None], values[None, :]
    ahead = jnp.where(index[None, :] < index[:, None], others <= mine, others < mine)
    ranks = jnp.sum(ahead, axis=1, dtype=np.int32)
    return jnp.max(jnp.where(ranks[None, :] == index[:, None], index[None, :], 0), axis=1)


def scatter(
    total: Float[Array, "size"], places: Int[Array, "k"], values: Float[Array, "k"], add: bool
) -> Float[Array, "size"]:
    """Set or add `values` at `places`. A place equal to the size is dropped."""

    def step(k: Index, total: Array) -> Array:
        place, value = get(places, k), get(values, k)
        return put(total, place, get(total, place) + value if add else value)

    return repeat(len(places), step, jnp.pad(total, (0, 1)))[:-1]
