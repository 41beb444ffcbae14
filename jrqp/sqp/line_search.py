"""Step 6: the step length, by the watchdog rule (appendix B, step 4)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jrqp.arrays import select
from jrqp.narrowing import loop
from jrqp.precision import epsilon
from jrqp.sqp.functions import Point
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction
from jrqp.sqp.scaling import Units
from jrqp.sqp.state import Levels, Multipliers, Scalar, Watchdog

SUFFICIENT_DECREASE = 1e-4
SHORTEST_STEP = 1e-4
# The paper allows one step from the best point that lowers only L; a few help on long valleys.
RELAXED_STEPS = 3

Rows = Float[Array, "u+limits"]


class Found(NamedTuple):
    """The step length found, zero if none, with f there and how much L fell against the forecast."""

    length: Scalar
    objective: Scalar
    agreement: Scalar
    watchdog: Watchdog
    hints: PyTree  # of the limits there


def advance(nlp: NLP, x: Point, step: Point, length: Scalar) -> Point:
    """x + length · step, with rounding kept inside the bounds."""
    return Point(jnp.clip(x.a + length * step.a, nlp.lower, nlp.upper), x.u + length * step.u)


def reweigh(weights: Rows, multipliers: Rows) -> Rows:
    """Powell's rule for the weights ν of the merit function."""
    return jnp.maximum(jnp.abs(multipliers), (weights + jnp.abs(multipliers)) / 2)


def search(
    nlp: NLP,
    reduction: Reduction,
    step: Point,
    xi: Scalar,
    multipliers: Multipliers,
    watchdog: Watchdog,
    units: Units,
    restoring: Bool[Array, ""],
    hints: PyTree,
    narrowing: bool,
) -> Found:
    """Backtrack until the merit Ψ falls or, soon after the best point so far, the Lagrangian does.

    While restoring, the limits are measured from an allowance that the step shrinks by ξ, and the
    allowance is charged for: that is the merit of minimising the worst violation.
    """
    here = reduction.levels
    stacked = jnp.concatenate([multipliers.equations, multipliers.limits])
    weights = reweigh(watchdog.weights, stacked)
    allowance = jnp.where(restoring, reduction.violation, 0)
    reward = jnp.where(restoring, xi * units.f, 0)

    def excess(levels: Levels, allowed: Scalar) -> Rows:
        return jnp.concatenate([jnp.abs(levels.g), jnp.maximum(levels.h - allowed, 0)])

    def pull(levels: Levels) -> Scalar:
        return stacked @ jnp.where(stacked == 0, 0, jnp.concatenate([levels.g, levels.h]))

    excess_here, pull_here = excess(here, allowance), pull(here)
    merit_here = here.f + weights @ excess_here
    descent = jnp.concatenate(reduction.gradient) @ jnp.concatenate(step)
    slope = jnp.minimum(descent - xi * (merit_here - here.f) - reward, 0)
    goal = jnp.where(restoring, allowance, here.f)
    best_penalty = weights @ watchdog.best_excess
    best = jnp.where(
        restoring, goal <= watchdog.best_goal, merit_here <= watchdog.best_goal + best_penalty
    )
    since = jnp.where(best, 0, watchdog.steps_since)
    noise = 100 * epsilon() * (jnp.abs(here.f) + units.f)

    def try_shorter(carry: tuple) -> tuple:
        length = carry[0]
        x = advance(nlp, reduction.x, step, length)
        limits, found = nlp.limits.trial(x, hints)
        levels = Levels(nlp.objective.value(x)[0], nlp.equations.value(x), limits)
        merit = levels.f + weights @ excess(levels, allowance * (1 - length * xi)) - length * reward
        rise, lagrangian_rise = merit - merit_here, levels.f + pull(levels) - here.f - pull_here
        relaxed = (since < RELAXED_STEPS) & (lagrangian_rise < 0) & (rise < units.f)
        falls = rise <= SUFFICIENT_DECREASE * length * slope + noise
        accepted = (falls | relaxed) & (rise > -jnp.inf)
        parabola = -slope * length / (2 * (rise - slope * length))
        shorter = length * jnp.where(parabola > 0.2, jnp.minimum(parabola, 0.5), 0.2)
        return jnp.where(accepted, length, shorter), accepted, levels.f, lagrangian_rise, found

    start = (jnp.ones(()), jnp.array(False), here.f, jnp.zeros(()), hints)
    length, accepted, objective, lagrangian_rise, found = loop(
        lambda carry: ~carry[1] & (carry[0] > SHORTEST_STEP), try_shorter, start, narrowing
    )
    forecast = length * (descent - xi * pull_here)
    return Found(
        jnp.where(accepted, length, 0),
        objective,
        jnp.where((forecast < -noise) & ~restoring, lagrangian_rise / forecast, 1),
        Watchdog(weights, *select(best, (goal, excess_here), watchdog[1:3]), since + 1),
        select(accepted, found, hints),
    )
