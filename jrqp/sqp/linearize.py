"""`linearize`: the residuals and Jacobians of a problem, for users to look at."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from jrqp.arrays import split
from jrqp.compiling.program import compiled
from jrqp.sqp.functions import Point
from jrqp.sqp.problem import Posed, Problem, pose, read_start


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Linearization:
    """The objective f, equations g, limits h and equalities c, with their Jacobians in a and u."""

    f: Float[Array, ""]
    f_A: Float[Array, "a"]
    f_u: Float[Array, "u"]
    g: Float[Array, "u"]
    G_A: Float[Array, "u a"]
    G_u: Float[Array, "u u"]
    h: Float[Array, "limits"]
    h_A: Float[Array, "limits a"]
    h_u: Float[Array, "limits u"]
    c: Float[Array, "equalities"]
    c_A: Float[Array, "equalities a"]
    c_u: Float[Array, "equalities u"]


def linearize(
    problem: Problem, a: ArrayLike, u: ArrayLike | None = None, params: PyTree = None
) -> Linearization:
    """Evaluate a problem and its Jacobians at a point, as dense matrices over the flattened u.

    >>> problem = Problem(lambda a, u, p: a[0], equations=lambda a, u, p: a * u - 6)
    >>> at = linearize(problem, jnp.array([2.0]), jnp.array([3.0]))
    >>> print(at.g, at.G_A, at.G_u)
    [0.] [[3.]] [[2.]]
    """
    point = read_start(problem, a, u, params)
    return _linearize(pose(problem, point, params), point)


@compiled
def _linearize(posed: Posed, point: Point) -> Linearization:
    nlp, x = posed.nlp(), Point(point.a, point.u.ravel())
    rows = (nlp.limits.value(x), *jax.jacfwd(nlp.limits.value)(x))
    pieces = [split(part, len(part) - 2 * nlp.equalities, nlp.equalities) for part in rows]
    return Linearization(
        nlp.objective.value(x)[0],
        *nlp.objective.gradient(x, jnp.ones(1)),
        nlp.equations.value(x),
        nlp.equations.jacobian_a(x),
        jax.jacfwd(nlp.equations.value)(x).u,
        *(piece[0] for piece in pieces),
        *(piece[1] for piece in pieces),
    )
