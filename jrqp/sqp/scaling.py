"""Units in which the variables and the objective are of order one, whatever the user's are."""

from typing import NamedTuple

import jax.numpy as jnp

from jrqp.sqp.functions import A, Point
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction
from jrqp.sqp.state import Memory, Scalar

# While feasibility is being restored, all of the violation is worth this many objectives.
RESTORATION_WEIGHT = 1e4
DEFAULT_MOVE = 10.0


class Units(NamedTuple):
    """A unit change in each variable, the change in f that it makes, and the steepest so far."""

    a: A
    f: Scalar
    steepest: Scalar


def starting_magnitudes(a: A) -> A:
    """The size of each variable, for problems that give no scale. A zero borrows from the others."""
    largest = jnp.max(jnp.abs(a))
    return jnp.where(jnp.abs(a) > 1e-6 * largest, jnp.abs(a), jnp.where(largest > 0, largest, 1))


def variable_scale(nlp: NLP, x: Point, magnitudes: A) -> A:
    """A typical change in each variable."""
    if nlp.scale is not None:
        return jnp.broadcast_to(nlp.scale.value(x), x.a.shape)
    span = nlp.upper - nlp.lower
    return jnp.minimum(jnp.maximum(jnp.abs(x.a), magnitudes), jnp.where(span > 0, span, jnp.inf))


def choose_units(nlp: NLP, reduction: Reduction, memory: Memory) -> Units:
    """The units for one step."""
    scale = variable_scale(nlp, reduction.x, memory.magnitudes)
    slope = jnp.sqrt(jnp.sum((reduction.reduced_gradient * scale) ** 2))
    steepest = jnp.maximum(memory.steepest, slope)
    # The gradient vanishes at an interior optimum, so it cannot be the only measure.
    unit = jnp.maximum(slope, jnp.clip(1, 1e-9 * steepest, 1e-3 * steepest))
    unit = jnp.where(unit > 0, unit, 1)
    return Units(scale, jnp.where(memory.restoring, RESTORATION_WEIGHT * unit, unit), steepest)


def step_bounds(nlp: NLP, x: Point, scale: A) -> tuple[A, A]:
    """The bounds and the move limit, as bounds on the scaled step."""
    move = DEFAULT_MOVE * scale if nlp.move is None else nlp.move.value(x)
    down, up = move.reshape(2, -1) if move.size == 2 * x.a.size else (move, move)
    return jnp.maximum(nlp.lower - x.a, -down) / scale, jnp.minimum(nlp.upper - x.a, up) / scale
