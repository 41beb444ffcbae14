"""A factored matrix: factor once, solve often."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from jrqp.arrays import diagonal
from jrqp.linalg import lapack
from jrqp.precision import epsilon, tiny

Solve = Callable[[Float[Array, "n k"]], Float[Array, "n k"]]


class Factor(NamedTuple):
    """Solves with a matrix and its transpose, which mean nothing if it is `singular`.

    It is a pytree, so `vmap` can make one for each of several matrices.
    """

    solve: Solve
    solve_transposed: Solve
    singular: Bool[Array, ""]


def lost_pivot(pivots: Float[Array, "..."], scale: Float[Array, "..."] | float) -> Bool[Array, ""]:
    """Whether elimination cancelled a pivot down to rounding. A finite factor alone proves nothing."""
    return ~jnp.all(jnp.abs(pivots) > epsilon() ** 0.8 * scale)


def _solve_definite(lower: Array, sides: Float[Array, "n k"]) -> Float[Array, "n k"]:
    return lapack.solve_lower_transposed(lower, lapack.solve_lower(lower, sides))


def _solve_scaled(
    solve: Callable, before: Array, after: Array, sides: Array
) -> Float[Array, "n k"]:
    solved: Array = after * solve(before * sides)
    return solved


def factor_definite(matrix: Float[Array, "n n"], scale: Float[Array, "n"] | None = None) -> Factor:
    """Cholesky, for a symmetric positive definite matrix. Pivots are judged by `scale`, or its diagonal."""
    scale = diagonal(matrix) if scale is None else scale
    lower = lapack.cholesky(matrix)
    solve = Partial(_solve_definite, lower)
    return Factor(solve, solve, lost_pivot(diagonal(lower) ** 2, scale))


def factor_general(matrix: Float[Array, "n n"]) -> Factor:
    """LU, for any square matrix. Rows and columns are scaled first, so units do not matter."""
    if not len(matrix):
        return Factor(Partial(jnp.asarray), Partial(jnp.asarray), jnp.array(False))
    rows = 1 / jnp.maximum(jnp.abs(matrix).max(axis=1, keepdims=True), tiny())
    columns = 1 / jnp.maximum(jnp.abs(matrix * rows).max(axis=0)[:, None], tiny())
    packed, pivots = lapack.lu(matrix * rows * columns.T)
    return Factor(
        Partial(_solve_scaled, Partial(lapack.lu_solve, packed, pivots), rows, columns),
        Partial(_solve_scaled, Partial(lapack.lu_solve_transposed, packed, pivots), columns, rows),
        lost_pivot(diagonal(packed), 1.0),
    )
