"""The paper's Hessian: damped BFGS kept as a sum of vectors, and never formed (appendix C)."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jrqp.arrays import split
from jrqp.precision import tiny
from jrqp.sqp.functions import Curvature, Point
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction
from jrqp.sqp.scaling import Units
from jrqp.sqp.state import Multipliers, Pairs


def no_pairs(x: Point, most: int) -> Pairs:
    """An empty memory, which `restarted` fills in on the first step."""
    size = x.a.size + x.u.size
    return Pairs(jnp.ones(size), jnp.zeros((2 * most, size)), jnp.int32(0))


def restarted(pairs: Pairs, reduction: Reduction, units: Units, asked: Bool[Array, ""]) -> Pairs:
    """Start afresh if asked or full, from the identity in scaled variables."""
    restart = asked | (2 * pairs.stored == len(pairs.vectors))
    response = jnp.maximum(jnp.sum((reduction.Z * units.a[None, :]) ** 2), tiny())
    of_u = jnp.full(reduction.x.u.size, 1 / response)
    initial = units.f * jnp.concatenate([units.a**-2, of_u])
    return Pairs(
        jnp.where(restart, initial, pairs.initial),
        jnp.where(restart, 0, pairs.vectors),
        jnp.where(restart, 0, pairs.stored),
    )


def times(pairs: Pairs, columns: Float[Array, "a+u k"]) -> Float[Array, "a+u k"]:
    """H times `columns`."""
    signs = jnp.tile(jnp.array([-1.0, 1.0]), len(pairs.vectors) // 2)[:, None]
    return pairs.initial[:, None] * columns + pairs.vectors.T @ (signs * (pairs.vectors @ columns))


def curvature(pairs: Pairs, reduction: Reduction) -> Curvature:
    """The reduced form of H, which costs no more than its vectors' products with Z."""
    n = reduction.x.a.size
    product = times(pairs, jnp.concatenate([jnp.eye(n, n + 1), reduction.follow]))
    return Curvature.from_product(Point(*split(product, n)), reduction.follow)


def update(pairs: Pairs, delta: Float[Array, "a+u"], gamma: Float[Array, "a+u"]) -> Pairs:
    """Add the pair for a step δ that changed ∇L by γ, damped so that H stays positive definite."""
    stretched = times(pairs, delta[:, None])[:, 0]
    sigma, measured = delta @ stretched, delta @ gamma
    theta = jnp.where(measured >= 0.2 * sigma, 1, 0.8 * sigma / (sigma - measured))
    zeta = theta * gamma + (1 - theta) * stretched
    pair = jnp.stack([stretched / jnp.sqrt(sigma), zeta / jnp.sqrt(delta @ zeta)])
    usable = jnp.isfinite(pair).all()
    rows = 2 * pairs.stored + jnp.arange(2, dtype=jnp.int32)
    vectors = pairs.vectors.at[rows].set(jnp.where(usable, pair, 0))
    return Pairs(pairs.initial, vectors, pairs.stored + usable.astype(jnp.int32))


def learn(pairs: Pairs, nlp: NLP, old: Point, new: Point, multipliers: Multipliers) -> Pairs:
    """Update with the step from `old` to `new`, both gradients taken at the new multipliers."""

    def lagrangian_gradient(x: Point) -> Float[Array, "a+u"]:
        return (
            jnp.concatenate(nlp.objective.gradient(x, jnp.ones(1)))
            + jnp.concatenate(nlp.equations.gradient(x, multipliers.equations))
            + jnp.concatenate(nlp.limits.gradient(x, multipliers.limits))
        )

    delta = jnp.concatenate(new) - jnp.concatenate(old)
    return update(pairs, delta, lagrangian_gradient(new) - lagrangian_gradient(old))
