"""The exact Hessian of the Lagrangian, and how an indefinite one is made fit for the QP."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.arrays import cross_product, diagonal
from jrqp.linalg import lapack
from jrqp.narrowing import loop, unless
from jrqp.precision import epsilon
from jrqp.sqp.functions import Curvature, sum_curvatures
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction
from jrqp.sqp.state import Multipliers, Scalar

Square = Float[Array, "a a"]

# Below this KKT residual the working set is taken to have settled.
NEAR = 0.1
STIFFENING = 32
STIFFEST = 1e5


def exact_curvature(nlp: NLP, reduction: Reduction, multipliers: Multipliers) -> Curvature | None:
    """H [T t] for L = f + μᵀg + ηᵀh."""
    terms = (
        (nlp.objective, jnp.ones(1)),
        (nlp.equations, multipliers.equations),
        (nlp.limits, multipliers.limits),
    )
    return sum_curvatures(
        term.curvature(reduction.x, weights, reduction.follow) for term, weights in terms
    )


def make_definite(
    hessian: Square, normals: Float[Array, "rows a"], pi: Scalar, kkt: Scalar, narrowing: bool
) -> tuple[Square, Square, Bool[Array, ""]]:
    """A positive definite stand-in B for Ĥ + πI, R with RᵀR = B⁻¹, and whether Cholesky gave them.

    All are in scaled variables. Near a solution, curvature is added along the `normals` of the working
    set until Cholesky succeeds. That leaves the step Newton's while the set holds. Further out it
    would slow the release of a constraint, so there negative eigenvalues are mirrored instead.
    """
    identity = jnp.eye(len(hessian))
    hessian = (hessian + hessian.T) / 2
    # The floor bounds steps along flat directions, and shrinks fast enough to keep Newton's rate.
    floor = jnp.clip(0.01 * kkt, epsilon() ** 0.55, 1e-3)
    across = jnp.where(kkt < NEAR, cross_product(normals, normals), 0)
    stiffest = jnp.where(kkt < NEAR, STIFFEST, 1)

    def stiffen(carry: tuple) -> tuple:
        matrix = hessian + carry[0] * across + (pi + floor) * identity
        lower = lapack.cholesky(matrix)
        return carry[0] * STIFFENING, matrix, lower, jnp.all(diagonal(lower) ** 2 > floor / 2)

    def mirror() -> tuple[Square, Square]:
        values, vectors = lapack.eigh(hessian + STIFFENING * across)
        values = jnp.abs(values) + floor + pi
        return (vectors * values[None, :]) @ vectors.T, vectors.T * lax.rsqrt(values)[:, None]

    _, matrix, lower, definite = loop(
        lambda carry: ~carry[3] & (carry[0] <= stiffest),
        stiffen,
        (jnp.ones(()), hessian, hessian, jnp.array(False)),
        narrowing,
    )
    stand_in, root = unless(
        definite, lambda: (matrix, lapack.solve_lower(lower, identity)), mirror, narrowing
    )
    return stand_in, root, definite
