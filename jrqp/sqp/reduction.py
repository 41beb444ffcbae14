"""Steps 1, 2 and 5: linearise, eliminate u, and substitute back (§2.3 and appendix A)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.arrays import worst
from jrqp.linalg.factor import Factor
from jrqp.sqp.functions import A, Curvature, Point, U
from jrqp.sqp.problem import NLP
from jrqp.sqp.state import Levels, Scalar


class Reduction(NamedTuple):
    """The problem linearised at `x`, with u eliminated by Δu = u₀ + Z Δa."""

    x: Point
    levels: Levels
    gradient: Point  # f_A and f_u
    factor: Factor  # of G_u
    follow: Float[Array, "u a+1"]  # [Z u₀]
    reduced_gradient: A  # f_A + Zᵀ f_u
    room: Float[Array, "limits"]  # ĥ = -h - h_u u₀
    violation: Scalar  # the most that -ĥ is above zero

    @property
    def Z(self) -> Float[Array, "u a"]:
        """-G_u⁻¹ G_A: how u follows a."""
        return self.follow[:, :-1]

    @property
    def u0(self) -> U:
        """-G_u⁻¹ g: the change in u that meets the equations at fixed a."""
        return self.follow[:, -1]


def evaluate(nlp: NLP, x: Point) -> Levels:
    """f, g and h at `x`."""
    return Levels(nlp.objective.value(x)[0], nlp.equations.value(x), nlp.limits.value(x))


def reduce(nlp: NLP, x: Point, factor: Factor) -> Reduction:
    """Linearise at `x`. The one `factor` of G_u gives Z and u₀."""
    levels = evaluate(nlp, x)
    gradient = nlp.objective.gradient(x, jnp.ones(1))
    sides = jnp.concatenate([nlp.equations.jacobian_a(x), levels.g[:, None]], axis=1)
    follow = factor.solve(-sides)
    reduced_gradient = gradient.a + (gradient.u @ follow)[:-1]
    _, shift = jax.jvp(lambda u: nlp.limits.value(Point(x.a, u)), (x.u,), (follow[:, -1],))
    room = -levels.h - shift
    return Reduction(
        x, levels, gradient, factor, follow, reduced_gradient, room, worst(-room, initial=0)
    )


def reduce_hessian(
    reduction: Reduction, curvature: Curvature | None
) -> tuple[Float[Array, "a a"], A]:
    """Ĥ = TᵀH T, and q = f_A + Zᵀf_u + TᵀH t."""
    if curvature is None:
        return jnp.zeros(reduction.x.a.shape * 2), reduction.reduced_gradient
    projected = curvature.projected
    return projected[:, :-1], reduction.reduced_gradient + projected[:, -1]


def substitute_back(
    reduction: Reduction,
    curvature: Curvature | None,
    change: A,
    limits_pull: Point,
) -> tuple[Point, U]:
    """The whole step, and μ = -G_u⁻ᵀ (f_u + (H Δx)_u + h_uᵀη), given the gradient of ηᵀh."""
    pull = reduction.gradient.u + limits_pull.u
    if curvature is not None:
        pull += curvature.pull(change)
    mu = reduction.factor.solve_transposed(-pull[:, None])[:, 0]
    return Point(change, reduction.follow @ jnp.append(change, 1)), mu
