"""Several seeded starts: the lightest design, and the distinct optima found."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jrqp.arrays import namespace
from jrqp.design.result import Design, Optima
from jrqp.model.model import Model
from jrqp.precision import default_tolerance, float_type
from jrqp.sqp.functions import A

# Sizes are multiplied by e to a normal number with this deviation.
SIZE_SPREAD = 1.0
# Shape variables move up to this share of their range.
SHAPE_SPREAD = 0.25


class Scatter(NamedTuple):
    """How one start differs from the given one."""

    factor: Float[np.ndarray, "... a"]
    shift: Float[np.ndarray, "... a"]
    moves: Bool[np.ndarray, "..."]

    def apply(self, a: A) -> A:
        """The scattered start."""
        moved: A = a * self.factor + self.shift
        return moved


def scatters(model: Model, variables: int, count: int, seed: int) -> Scatter:
    """`count` starts, of which the first is the given one. More starts only add to fewer."""
    shapes = 0 if model.shape_start is None else len(model.shape_start)
    sizing, moves, dtype = variables - shapes, np.arange(count) > 0, float_type()
    sizes = np.random.default_rng([seed, 0]).normal(0, SIZE_SPREAD, (count, sizing))
    factor = np.exp(np.pad(sizes, ((0, 0), (0, shapes))) * moves[:, None]).astype(dtype)
    shift = np.zeros((count, variables), dtype)
    if shapes:
        shares = np.random.default_rng([seed, 1]).uniform(
            -SHAPE_SPREAD, SHAPE_SPREAD, (count, shapes)
        )
        spans = (model.shape_upper - model.shape_lower)[None, :]
        of_shapes = (shares * moves[:, None]).astype(dtype) * spans
        shift = namespace(spans).hstack([shift[:, :sizing], of_shapes])
    return Scatter(factor, shift, moves)


def best_of(results: tuple[Design, Array]) -> tuple[Design, Array]:
    """Out of a batch, the lightest converged design or else the least violating, with its `optima`."""
    xp, designs = namespace(results), results[0]
    objective = xp.where(designs.converged, designs.objective, xp.inf)
    violation = xp.nan_to_num(designs.violation, nan=xp.inf)
    best = xp.argmin(xp.where(xp.any(designs.converged), objective, violation))
    design, rest = jax.tree.map(lambda lanes: lanes[best], results)
    with np.errstate(invalid="ignore"):
        return dataclasses.replace(design, optima=_distinct(designs, objective)), rest


def _distinct(designs: Design, objective: Array) -> Optima:
    """Group the converged designs by objective, so that mirror images count as one optimum."""
    xp, total = namespace(designs), len(objective)
    order = xp.argsort(objective, stable=True)
    ranked = objective[order]
    apart = xp.diff(ranked, prepend=-xp.inf) > 10 * default_tolerance() * xp.abs(ranked)
    optimum = xp.where(xp.isfinite(ranked), xp.cumsum(apart) - 1, total)
    edges = xp.searchsorted(optimum, xp.arange(total + 1))
    count, firsts = xp.diff(edges).astype(np.int32), order[xp.minimum(edges[:-1], total - 1)]

    def of_firsts(values: Array) -> Array:
        used = (count > 0).reshape(-1, *(1,) * (values.ndim - 1))
        kept: Array = xp.where(used, values[firsts], xp.nan)
        return kept

    return Optima(
        of_firsts(designs.weight),
        of_firsts(designs.sizes),
        of_firsts(designs.shape),
        count,
        of_firsts(designs.dimensions),
    )
