"""Dense linear algebra as plain loops, since a kernel cannot call LAPACK or a matrix library.

Each step works on whole rows, or multiplies by one vector: XLA vectorises both.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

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
PANEL = 16


def repeat(count: int, step: Callable[[Index, T], T], start: T) -> T:
    """`lax.fori_loop`, as a `while` with a 32-bit counter."""
    # A constant beside a lone operation is a buffer to set up on every call; in a pair it is inlined.
    result: T = lax.while_loop(
        lambda carry: lax.abs(carry[0]) < count,
        lambda carry: (lax.abs(carry[0]) + 1, step(*carry)),
        (jnp.int32(0), start),
    )[1]
    return result


def get(array: Array, index: Index, axis: int = 0) -> Array:
    """A row, or with `axis` a column."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def put(array: Array, index: Index, row: Array) -> Array:
    """`array` with one row replaced."""
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _whole_registers(rows: Float[Array, "m k"]) -> Float[Array, "m width"]:
    return jnp.pad(rows, ((0, 0), (0, -rows.shape[1] % SIMD)))


def matmul(left: Float[Array, "m k"], right: Float[Array, "k n"]) -> Float[Array, "m n"]:
    """The product, a row at a time."""
    if right.shape[1] < SIMD < len(left):
        return matmul(right.T, left.T).T
    padded = _whole_registers(right)
    blank = jnp.zeros((len(left), padded.shape[1]), left.dtype)
    rows = repeat(len(left), lambda i, product: put(product, i, get(left, i) @ padded), blank)
    return rows[:, : right.shape[1]]


def cholesky(matrix: Square) -> Square:
    """The lower factor, from the lower triangle. It is NaN from the first failed pivot on."""
    n, columns = len(matrix), _whole_registers(matrix.T)
    upper = columns[:0]

    def step(start: int, i: Index, block: Float[Array, "stop width"]) -> Float[Array, "stop width"]:
        row = get(columns[start:, start:], i) - get(block, i, axis=1) @ block
        ahead = np.arange(len(row), dtype=np.int32) >= i
        return put(block, start + i, jnp.where(ahead, row * lax.rsqrt(get(row, i)), 0))

    # A panel of rows needs neither the rows below it nor the columns to its left.
    for start in range(0, n, PANEL):
        count = min(PANEL, n - start)
        block = repeat(count, partial(step, start), jnp.pad(upper[:, start:], ((0, count), (0, 0))))
        upper = jnp.vstack([upper, jnp.pad(block[start:], ((0, 0), (start, 0)))])
    return upper[:, :n].T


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
    padded = _whole_registers(sides)
    return repeat(n, solve_row, jnp.zeros_like(padded))[:, :width]


def _underflows(square: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether a sum of squares is so small that terms which matter may have been lost."""
    precision = jnp.finfo(square.dtype)
    return square < precision.tiny / precision.eps


def _reflection(vector: Float[Array, "n"], i: Index) -> tuple[Float[Array, "n"], Float[Array, ""]]:
    """The v and w of Householder's I - w v vᵀ that clears `vector` after entry i."""
    index = np.arange(len(vector), dtype=np.int32)
    tail, head = jnp.where(index >= i, vector, 0), get(vector, i)
    square = tail @ tail
    length = jnp.copysign(jnp.sqrt(square), head)
    weight = jnp.where(_underflows(square), 0, 1 / (length * (head + length)))
    return jnp.where(index == i, head + length, tail), weight


def triangular(matrix: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """The R of QR for k ≥ n, by Householder's reflections."""
    n, width = matrix.shape

    def reflect(i: Index, rows: Float[Array, "n width"]) -> Float[Array, "n width"]:
        normal, weight = _reflection(get(rows, i, axis=1), i)
        return rows - jnp.outer(normal * weight, normal @ rows)

    return jnp.triu(repeat(n - 1, reflect, _whole_registers(matrix))[:, :width])


def qr(matrix: Float[Array, "n k"]) -> tuple[Square, Float[Array, "n k"]]:
    """Q comes from a loop of its own, which XLA drops where it is not used."""
    n = len(matrix)
    both = triangular(jnp.hstack([matrix[:, :n], jnp.eye(n, dtype=matrix.dtype)]))
    return both[:, n:].T, triangular(matrix)


def eigh(matrix: Square) -> tuple[Square, Float[Array, "n"]]:
    """Eigenvectors as columns, and ascending eigenvalues, by the QL method with implicit shifts."""
    n, precision = len(matrix), jnp.finfo(matrix.dtype)
    index = np.arange(n, dtype=np.int32)
    matrix = jnp.where(np.tri(n, dtype=bool), matrix, matrix.T)
    size = jnp.maximum(jnp.max(jnp.abs(matrix)), precision.tiny)

    def first_block(form: _Tridiagonal) -> tuple[Index, Index]:
        coupled = jnp.abs(form.beside) > precision.eps
        first = jnp.min(jnp.where(coupled, index, n))
        return first, jnp.min(jnp.where(coupled | (index < first), n, index))

    def sweep(carry: tuple) -> tuple:
        form = _chase(*carry[:3])
        return form, *first_block(form), carry[3] + 1

    start = _tridiagonalise(matrix / size)
    form, *_ = lax.while_loop(
        lambda carry: (carry[1] < n) & (carry[3] < MOST_SWEEPS * n),
        sweep,
        (start, *first_block(start), jnp.int32(0)),
    )
    order = _ascending_order(form.diagonal)
    return form.rows[order, :n].T, form.diagonal[order] * size


class _Tridiagonal(NamedTuple):
    """The matrix `rows`ᵀ T `rows`. The last entry beside T's diagonal is zero."""

    diagonal: Float[Array, "n"]
    beside: Float[Array, "n"]
    rows: Float[Array, "n width"]


def _tridiagonalise(matrix: Square) -> _Tridiagonal:
    n = len(matrix)

    def reflect(i: Index, both: tuple[Square, Square]) -> tuple[Square, Square]:
        matrix, rows = both
        normal, weight = _reflection(get(matrix, i), i + 1)
        image = weight * (normal @ matrix)
        image -= weight / 2 * (image @ normal) * normal
        return (
            matrix - jnp.outer(normal, image) - jnp.outer(image, normal),
            rows - jnp.outer(normal * weight, normal @ rows),
        )

    matrix, rows = repeat(n - 2, reflect, (matrix, jnp.eye(n, n + -n % SIMD, dtype=matrix.dtype)))
    return _Tridiagonal(
        diagonal(matrix),
        jnp.pad(matrix.ravel(), (0, 1))[1 :: n + 1] * (np.arange(n) < n - 1).astype(matrix.dtype),
        rows,
    )


def _chase(old: _Tridiagonal, first: Index, last: Index) -> _Tridiagonal:
    """One step with Wilkinson's shift on a block: rotations that chase a bulge up from its end."""
    top, coupling = get(old.diagonal, first), get(old.beside, first)
    slope = (get(old.diagonal, first + 1) - top) / (2 * coupling)
    shift = top - coupling / (slope + jnp.copysign(jnp.sqrt(slope**2 + 1), slope))

    def rotate(carry: tuple) -> tuple:
        i, new, row, sine, cosine, pivot, moved = carry
        bulge, beside = sine * get(old.beside, i), cosine * get(old.beside, i)
        square = bulge**2 + pivot**2
        turns, length = ~_underflows(square), jnp.sqrt(square)
        sine, cosine = jnp.where(turns, bulge / length, 0), jnp.where(turns, pivot / length, 1)
        below, above = get(old.diagonal, i + 1) - moved, get(old.rows, i)
        mixed = (get(old.diagonal, i) - below) * sine + 2 * cosine * beside
        new = _Tridiagonal(
            put(new.diagonal, i + 1, below + sine * mixed),
            put(new.beside, i + 1, jnp.where(i + 1 < last, length, 0)),
            put(new.rows, i + 1, sine * above + cosine * row),
        )
        row = cosine * above - sine * row
        return i - 1, new, row, sine, cosine, cosine * mixed - beside, sine * mixed

    one = jnp.ones_like(top)
    start = last - 1, old, get(old.rows, last), one, one, get(old.diagonal, last) - shift, 0 * one
    _, new, row, _, _, pivot, moved = lax.while_loop(lambda c: c[0] >= first, rotate, start)
    return _Tridiagonal(
        put(new.diagonal, first, top - moved),
        put(new.beside, first, pivot),
        put(new.rows, first, row),
    )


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
