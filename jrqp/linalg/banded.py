"""Cholesky and LU of a block-tridiagonal matrix, by `lax.scan` over its blocks."""

import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jrqp.arrays import diagonal
from jrqp.linalg import lapack
from jrqp.linalg.factor import Factor, factor_general, lost_pivot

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

    # Each block's factor is kept inverted, so that a solve is only products, which XLA runs well.
    def eliminate(previous: Block, row: tuple) -> tuple[Block, tuple]:
        block, beside, padded = row
        block = block + jnp.diag(padded.astype(block.dtype))
        coupling = beside @ previous.T
        lower = lapack.cholesky(block - coupling @ coupling.T)
        inverse = lapack.solve_lower(lower, identity)
        return inverse, (inverse, coupling, lost_pivot(diagonal(lower) ** 2, diagonal(block)))

    _, (inverses, couplings, lost) = lax.scan(eliminate, identity, (middle, left, padding))

    solve = Partial(solve_bidiagonal, inverses, couplings, inverses.mT, couplings.mT)
    return Factor(solve, solve, jnp.any(lost))


def factor_banded_general(middle: Blocks, left: Blocks, above: Blocks, size: int) -> Factor:
    """Factor a matrix that also has blocks `above` its diagonal. Rows are exchanged only within a block."""
    blocks, width, _ = middle.shape
    padding = jnp.arange(blocks * width).reshape(blocks, width) >= size
    identity = jnp.eye(width, dtype=middle.dtype)

    def eliminate(previous: Block, row: tuple) -> tuple[Block, tuple]:
        block, beside, over, padded = row
        coupling = previous @ over
        factor = factor_general(block + jnp.diag(padded.astype(block.dtype)) - beside @ coupling)
        inverse = factor.solve(identity)
        return inverse, (inverse, coupling, factor.singular)

    _, (inverses, couplings, lost) = lax.scan(eliminate, identity, (middle, left, above, padding))
    return Factor(
        Partial(solve_bidiagonal, inverses, left, None, couplings),
        Partial(solve_bidiagonal, None, couplings.mT, inverses.mT, left.mT),
        jnp.any(lost),
    )


def solve_bidiagonal(
    lower: Blocks | None,
    left: Blocks,
    upper: Blocks | None,
    above: Blocks,
    sides: Float[Array, "size k"],
) -> Float[Array, "size k"]:
    """Solve with two block-bidiagonal factors, whose diagonal blocks are given inverted; None is I."""
    (blocks, width, _), size = left.shape, len(sides)

    def forward(previous: Sides, row: tuple) -> tuple[Sides, Sides]:
        inverse, coupling, sides = row
        solved = sides - coupling @ previous
        solved = solved if inverse is None else inverse @ solved
        return solved, solved

    def backward(carried: Sides, row: tuple) -> tuple[Sides, Sides]:
        inverse, coupling, sides = row
        solved = sides - carried if inverse is None else inverse @ (sides - carried)
        return coupling @ solved, solved

    rows = jnp.pad(sides, ((0, blocks * width - size), (0, 0))).reshape(blocks, width, -1)
    zero = jnp.zeros_like(rows[0])
    _, rows = lax.scan(forward, zero, (lower, left, rows))
    _, rows = lax.scan(backward, zero, (upper, above, rows), reverse=True)
    return rows.reshape(blocks * width, -1)[:size]
