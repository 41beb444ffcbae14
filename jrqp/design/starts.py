"""Several seeded starts as one batch: the lightest design, and the distinct optima found."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jrqp.design.result import Design, Optima
from jrqp.precision import default_tolerance
from jrqp.sqp.functions import A
from jrqp.structure.model import Model

# Sizes are multiplied by e to a normal number with this deviation.
SIZE_SPREAD = 1.0
# Shape variables move up to this share of their range.
SHAPE_SPREAD = 0.25


class Scatter(NamedTuple):
    """How one start differs from the given one."""

    factor: A
    shift: A
    moves: Bool[Array, ""]

    def apply(self, a: A) -> A:
        """The scattered start."""
        return a * self.factor + self.shift


def scatters(model: Model, count: int, seed: int) -> Scatter:
    """`count` starts, of which the first is the given one. More starts only add to fewer."""
    groups, shapes = len(model.groups), len(model.shapes)
    moves = np.arange(count) > 0
    sizes = np.random.default_rng([seed, 0]).normal(0, SIZE_SPREAD, (count, groups))
    factor = np.exp(np.pad(sizes, ((0, 0), (0, shapes))) * moves[:, None])
    shift = jnp.zeros((count, groups + shapes))
    if shapes:
        shares = np.random.default_rng([seed, 1]).uniform(
            -SHAPE_SPREAD, SHAPE_SPREAD, (count, shapes)
        )
        shift = shift.at[:, groups:].set(
            shares * moves[:, None] * (model.shape_upper - model.shape_lower)[None, :]
        )
    return Scatter(jnp.asarray(factor), shift, jnp.asarray(moves))


def best_of(
    search: Callable[[Scatter], tuple[Design, Array]], model: Model, count: int, seed: int
) -> tuple[Design, Array]:
    """The lightest converged result of `search`, or else the least violating, with its `optima`."""
    lanes = scatters(model, count, seed)
    results = lax.map(search, lanes) if jax.default_backend() == "cpu" else jax.vmap(search)(lanes)
    designs = results[0]
    objective = jnp.where(designs.converged, designs.objective, jnp.inf)
    violation = jnp.nan_to_num(designs.violation, nan=jnp.inf)
    best = jnp.argmin(jnp.where(jnp.any(designs.converged), objective, violation))
    design, rest = jax.tree.map(lambda lanes: lanes[best], results)
    return dataclasses.replace(design, optima=_distinct(designs, objective)), rest


def _distinct(designs: Design, objective: Array) -> Optima:
    """Group the converged designs by objective, so that mirror images count as one optimum."""
    order = jnp.argsort(objective)
    ranked = objective[order]
    converged = jnp.isfinite(ranked)
    new = converged & (
        jnp.diff(ranked, prepend=-jnp.inf) > 10 * default_tolerance() * jnp.abs(ranked)
    )
    count = (
        jnp.zeros(len(order), jnp.int32).at[jnp.cumsum(new) - 1].add(converged.astype(jnp.int32))
    )
    firsts = order[jnp.nonzero(new, size=len(order))[0]]
    used = count > 0
    return Optima(
        jnp.where(used, designs.weight[firsts], jnp.nan),
        jnp.where(used[:, None], designs.sizes[firsts], jnp.nan),
        jnp.where(used[:, None], designs.shape[firsts], jnp.nan),
        count,
    )
