"""A better start for a model with hundreds of sizes, by optimality criteria.

A step of the SQP costs the cube of the number of sizes, and from a uniform start most of its steps only
find out which members carry the load. Rounds of resizing find that too, for one analysis each. A round
raises the multiplier of each limit that is passed, and lowers the others. Then it enlarges each size whose
material relieves the limits by more than it costs, and shrinks the others.

The outcome is only a start: the SQP goes on from it, and judges the end as always.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import select, worst
from jrqp.sqp.functions import A, Point, U
from jrqp.sqp.problem import NLP
from jrqp.sqp.state import Multipliers, Scalar

Rows = Float[Array, "limits"]

MOST_ROUNDS = 250
# In each round a multiplier is multiplied by this power of its limit's usage.
MULTIPLIER_POWER = 2
# The sizes feel a further power of the usage, which damps the swing between them and the multipliers.
DAMPING_POWER = 6
# A size is multiplied by a power of its worth, which falls when the size turns back and else recovers.
HIGHEST_POWER, LOWEST_POWER, FALL, RECOVERY = 0.5, 1e-3, 0.6, 1.15
# The multiplier of a limit that is just met stays above this share of a mean size's cost, so that it
# can soon grow again. That floor falls off with this power of the usage.
FLOOR, FLOOR_POWER = 1e-3, 16
# A limit starts in the QP's working set if its usage is above this, and its multiplier is off the floor.
NEARLY_MET = 0.99
# The rounds end when the error is below the first of these, and are thrown away if it ends above the second.
SETTLED, UNSETTLED = 1e-3, 0.5


class Start(NamedTuple):
    """A point in equilibrium, and its multipliers if they are known."""

    x: Point
    multipliers: Multipliers | None


class _Round(NamedTuple):
    """What a round found at the sizes that it analysed, and how it changes them."""

    x: Point
    multipliers: Multipliers  # of the limits that seem to govern
    error: Scalar  # the larger of the violation and the sizes' mean distance from a worth of 1
    next_sizes: A
    every_multiplier: Rows
    powers: A
    log_worth: A
    number: Int[Array, ""]


def resized(nlp: NLP, start: Start, wanted: Bool[Array, ""]) -> Start:
    """A start near an optimum, if that is `wanted` and the rounds come to rest; or else the one given.

    The equations must be linear in u, and the objective linear in the sizes.
    """
    x, rows = start.x, jnp.zeros(nlp.limits.count(start.x))
    none = Multipliers(jnp.zeros_like(x.u), rows, jnp.zeros_like(x.a))
    powers = jnp.full_like(x.a, HIGHEST_POWER / 2)
    first = _Round(x, none, jnp.ones(()), x.a, rows + 1, powers, none.bounds, jnp.int32(0))
    costs = nlp.objective.gradient(x, jnp.ones(1)).a
    last = lax.while_loop(
        lambda last: wanted & (last.error > SETTLED) & (last.number < MOST_ROUNDS),
        lambda last: _resize(nlp, costs, last),
        first,
    )
    given = none if start.multipliers is None else start.multipliers
    return select(last.error < UNSETTLED, Start(last.x, last.multipliers), Start(x, given))


def _resize(nlp: NLP, costs: A, last: _Round) -> _Round:
    unloaded = Point(last.next_sizes, jnp.zeros_like(last.x.u))
    factor = nlp.equations.factor(unloaded)
    x = unloaded._replace(u=factor.solve(-nlp.equations.value(unloaded)[:, None])[:, 0])
    usage, total = 1 + nlp.limits.value(x), costs @ x.a

    bounded = jnp.clip(usage, 0.3, 1.5)
    floor = FLOOR * total / jnp.sum(costs > 0)
    every = jnp.maximum(
        last.every_multiplier * bounded**MULTIPLIER_POWER,
        jnp.where(last.number == 0, 0, floor * jnp.minimum(bounded, 1.2) ** FLOOR_POWER),
    )
    felt = every * bounded ** jnp.where(last.number == 0, 0, DAMPING_POWER)
    pull = nlp.limits.gradient(x, felt)
    mu: U = factor.solve_transposed(-pull.u[:, None])[:, 0]
    relief = -pull.a - nlp.equations.gradient(x, mu).a
    # The first multipliers have no scale yet. It is that at which all material together is worth its cost.
    scale = jnp.where(last.number == 0, total / (relief @ x.a), 1)

    # A padded size costs nothing, and stays as it is.
    worth = jnp.where(costs > 0, scale * relief / costs, 1)
    log_worth = jnp.log(jnp.clip(worth, 0.25, 4))
    powers = last.powers * jnp.where(log_worth * last.log_worth < 0, FALL, RECOVERY)
    powers = jnp.clip(powers, LOWEST_POWER, HIGHEST_POWER)
    sizes = jnp.clip(x.a * jnp.exp(powers * log_worth), nlp.lower, nlp.upper)

    held = ((x.a <= nlp.lower) & (worth < 1)) | ((x.a >= nlp.upper) & (worth > 1))
    governs = (usage > NEARLY_MET) & (every > 2 * floor)
    multipliers = Multipliers(
        scale * mu, jnp.where(governs, scale * felt, 0), jnp.where(held, (worth - 1) * costs, 0)
    )
    unrest = jnp.sqrt((costs * x.a) @ jnp.where(held, 0, log_worth**2) / total)
    error = jnp.where(factor.singular, jnp.nan, jnp.maximum(worst(usage) - 1, unrest))
    return _Round(x, multipliers, error, sizes, scale * every, powers, log_worth, last.number + 1)
