"""Dense factorisations that are safe under `vmap`.

On the CPU, jax 0.10.2 deadlocks when two batched LAPACK calls run at once. These wrappers run the
lanes of a batch one after another there, and keep the batched call on other platforms. None of
them can be differentiated: callers differentiate the equations that they solve instead.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Int, PyTree

F = TypeVar("F", bound=Callable[..., Any])


def _lane_by_lane(function: F, *, solves_columns: bool = False) -> F:
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, batched: list[bool], *arguments: Array) -> tuple[PyTree, PyTree]:
        def one_lane(lane: list[Array]) -> PyTree:
            own = iter(lane)
            return wrapped(
                *(next(own) if b else x for x, b in zip(arguments, batched, strict=True))
            )

        def in_turn() -> PyTree:
            return lax.map(one_lane, [x for x, b in zip(arguments, batched, strict=True) if b])

        def at_once() -> PyTree:
            return jax.vmap(function, [0 if b else None for b in batched])(*arguments)

        if solves_columns and not any(batched[:-1]):
            # One matrix for all lanes: their right-hand sides are just more columns.
            *matrix, sides = arguments
            _, rows, columns = sides.shape
            solved = wrapped(*matrix, sides.swapaxes(0, 1).reshape(rows, size * columns))
            return solved.reshape(rows, size, columns).swapaxes(0, 1), True
        result = lax.platform_dependent(cpu=in_turn, default=at_once)
        return result, jax.tree.map(lambda _: True, result)

    return cast(F, wrapped)


@_lane_by_lane
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor, or NaN if the matrix is not positive definite."""
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


@partial(_lane_by_lane, solves_columns=True)
def solve_lower(lower: Float[Array, "n n"], sides: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """L⁻¹ B."""
    return lax.linalg.triangular_solve(lower, sides, left_side=True, lower=True)


@partial(_lane_by_lane, solves_columns=True)
def solve_lower_transposed(
    lower: Float[Array, "n n"], sides: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """L⁻ᵀ B."""
    return lax.linalg.triangular_solve(lower, sides, left_side=True, lower=True, transpose_a=True)


@_lane_by_lane
def lu(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Int[Array, "n"]]:
    """The packed LU factors and the pivots."""
    return jax.scipy.linalg.lu_factor(matrix)


@partial(_lane_by_lane, solves_columns=True)
def lu_solve(
    packed: Float[Array, "n n"], pivots: Int[Array, "n"], sides: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """A⁻¹ B."""
    return jax.scipy.linalg.lu_solve((packed, pivots), sides)


@partial(_lane_by_lane, solves_columns=True)
def lu_solve_transposed(
    packed: Float[Array, "n n"], pivots: Int[Array, "n"], sides: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """A⁻ᵀ B."""
    return jax.scipy.linalg.lu_solve((packed, pivots), sides, trans=1)


@_lane_by_lane
def qr(matrix: Float[Array, "m n"]) -> tuple[Float[Array, "m n"], Float[Array, "n n"]]:
    """The thin QR factors."""
    return lax.linalg.qr(matrix, full_matrices=False)


@_lane_by_lane
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n"], Float[Array, "n n"]]:
    """Ascending eigenvalues, and eigenvectors as columns."""
    vectors, values = lax.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors


@_lane_by_lane
def svd(
    matrix: Float[Array, "m n"],
) -> tuple[Float[Array, "m n"], Float[Array, "n"], Float[Array, "n n"]]:
    """U, the descending singular values, and Vᵀ, for m ≥ n."""
    left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
    return left, values, right
