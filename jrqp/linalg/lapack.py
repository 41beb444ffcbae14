"""Dense factorisations that are safe under `vmap`.

On the CPU, jax 0.10.2 deadlocks when two batched LAPACK calls run at once. These wrappers run the
lanes of a batch one after another there, and keep the batched call on other platforms. None of
them can be differentiated: callers differentiate the equations that they solve instead.
"""

from functools import partial

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.linalg.lane_by_lane import lane_by_lane
from jrqp.precision import full_precision


@lane_by_lane
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower factor, or NaN if the matrix is not positive definite."""
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


@partial(lane_by_lane, solves_columns=True)
def solve_lower(lower: Float[Array, "n n"], sides: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """L⁻¹ B."""
    return lax.linalg.triangular_solve(lower, sides, left_side=True, lower=True)


@partial(lane_by_lane, solves_columns=True)
def solve_lower_transposed(
    lower: Float[Array, "n n"], sides: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """L⁻ᵀ B."""
    return lax.linalg.triangular_solve(lower, sides, left_side=True, lower=True, transpose_a=True)


@lane_by_lane
def lu(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Int[Array, "n"]]:
    """The packed LU factors and the pivots."""
    return jax.scipy.linalg.lu_factor(matrix)


@partial(lane_by_lane, solves_columns=True)
def lu_solve(
    packed: Float[Array, "n n"], pivots: Int[Array, "n"], sides: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """A⁻¹ B."""
    return jax.scipy.linalg.lu_solve((packed, pivots), sides)


@partial(lane_by_lane, solves_columns=True)
def lu_solve_transposed(
    packed: Float[Array, "n n"], pivots: Int[Array, "n"], sides: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """A⁻ᵀ B."""
    return jax.scipy.linalg.lu_solve((packed, pivots), sides, trans=1)


def _without_q(matrix: Float[Array, "m n"]) -> Float[Array, "m n"]:
    return jnp.triu(jnp.linalg.qr(matrix, mode="raw")[0].T)


@partial(lane_by_lane, side_by_side=_without_q)
def triangular(matrix: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """The R of QR, for m ≤ n. A GPU would form Q matrix by matrix."""
    return lax.linalg.qr(matrix, full_matrices=False)[1]


def _formed_by_lapack(matrix: Float[Array, "m n"]) -> Float[Array, "m n"]:
    return lax.linalg.qr(matrix, full_matrices=False)[0]


def from_reflectors(matrix: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """The thin Q of QR, as I - V T Vᵀ. A GPU's own routine for it runs matrix by matrix."""
    packed, weights = jnp.linalg.qr(matrix, mode="raw")
    identity, used = jnp.eye(len(matrix), matrix.shape[1], dtype=matrix.dtype), weights != 0
    vectors = jnp.where(used[None], jnp.tril(packed.T, -1) + identity, 0)
    with full_precision():
        inverse = jnp.triu(vectors.T @ vectors, 1) + jnp.diag(1 / jnp.where(used, weights, 1))
        amounts = lax.linalg.triangular_solve(inverse, vectors[: len(weights)].T, left_side=True)
        return identity - vectors @ amounts


orthonormal = lane_by_lane(from_reflectors, on_cpu=_formed_by_lapack)


@lane_by_lane
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, "n"], Float[Array, "n n"]]:
    """Ascending eigenvalues, and eigenvectors as columns."""
    vectors, values = lax.linalg.eigh(matrix, symmetrize_input=False)
    return values, vectors
