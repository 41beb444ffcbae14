"""A matrix that is factored but for its last few rows and columns, completed by Schur's complement."""

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jrqp.arrays import diagonal
from jrqp.linalg.factor import Factor, Solve, factor_definite, factor_general

Rows = Float[Array, "border size"]


def with_border(inner: Factor, rows: Rows, columns: Rows | None) -> Factor:
    """The factor of a whole matrix, from that of all but its last `rows`.

    Unless the matrix is symmetric, it also needs its last `columns`, transposed.
    """
    count = rows.shape[1] - len(rows)
    pushed = inner.solve((rows if columns is None else columns)[:, :count].T)
    pulled = pushed if columns is None else inner.solve_transposed(rows[:, :count].T)
    rest = rows[:, count:] - rows[:, :count] @ pushed
    corner = (
        factor_general(rest)
        if columns is not None
        else factor_definite(rest, diagonal(rows[:, count:]))
    )
    return Factor(
        Partial(_solve, inner.solve, corner.solve, pushed, pulled),
        Partial(_solve, inner.solve_transposed, corner.solve_transposed, pulled, pushed),
        inner.singular | corner.singular,
    )


def _solve(inner: Solve, corner: Solve, pushed: Array, pulled: Array, sides: Array) -> Array:
    top = sides[: len(pushed)]
    last = corner(sides[len(pushed) :] - pulled.T @ top)
    return jnp.concatenate([inner(top) - pushed @ last, last])
