"""Cholesky of a block-tridiagonal matrix, by `lax.scan` over its blocks."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jrqp.arrays import diagonal
from jrqp.linalg import lapack
from jrqp.linalg.factor import Factor, lost_pivot

Block = Float[Array, "width width"]
Blocks = Float[Array, "blocks width width"]
Sides = Float[Array, "width k"]


def factor_banded(middle: Blocks, left: Blocks, size: int) -> Factor:
    """Factor the matrix with these blocks on its diagonal and to the left of it.

    Only the first `size` rows are real; the rest pad the last block and must be zero.
    """
    blocks, width, _ = middle.shape
    padding = jnp.arange(blocks * width).reshape(blocks, width) >= size
    identity = jnp.eye(width, dtype=middle.dtype)

    def eliminate(previous: Block, row: tuple) -> tuple[Block, tuple]:
        block, beside, padded = row
        block = block + jnp.diag(padded.astype(block.dtype))
        coupling = lapack.solve_lower(previous, beside.T).T
        lower = lapack.cholesky(block - coupling @ coupling.T)
        return lower, (lower, coupling, lost_pivot(diagonal(lower) ** 2, diagonal(block)))

    _, (lowers, couplings, lost) = lax.scan(eliminate, identity, (middle, left, padding))

    def forward(previous: Sides, row: tuple) -> tuple[Sides, Sides]:
        lower, coupling, sides = row
        solved = lapack.solve_lower(lower, sides - coupling @ previous)
        return solved, solved

    def backward(carried: Sides, row: tuple) -> tuple[Sides, Sides]:
        lower, coupling, sides = row
        solved = lapack.solve_lower_transposed(lower, sides - carried)
        return coupling.T @ solved, solved

    def solve(sides: Float[Array, "size k"]) -> Float[Array, "size k"]:
        rows = jnp.pad(sides, ((0, blocks * width - size), (0, 0))).reshape(blocks, width, -1)
        zero = jnp.zeros_like(rows[0])
        _, rows = lax.scan(forward, zero, (lowers, couplings, rows))
        _, rows = lax.scan(backward, zero, (lowers, couplings, rows), reverse=True)
        return rows.reshape(blocks * width, -1)[:size]

    return Factor(solve, solve, jnp.any(lost))
