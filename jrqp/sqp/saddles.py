"""The second-order test: a point that meets the KKT conditions may still be a saddle or a maximum."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.precision import epsilon, tiny
from jrqp.sqp.functions import A, Point
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction
from jrqp.sqp.scaling import Units, step_bounds
from jrqp.sqp.state import Saddle

# This many squarings tell apart curvatures that differ by a thousandth of the largest.
SQUARINGS = 14
# The share of a unit step by which a saddle is left. Newton's steps double it from there.
PUSH = 0.05
# A limit that is just met may bar one way, so each is tried.
TRIES = 2


class Descent(NamedTuple):
    """A scaled direction of unit length that keeps the working set, and whether L curves down along it."""

    direction: A
    found: Bool[Array, ""]


def free_directions(nlp: NLP, directions: Float[Array, "a+1 a"]) -> Float[Array, "a+1 a"]:
    """The QP's directions, without the variables that cannot move."""
    return jnp.where((nlp.lower < nlp.upper)[None, :], directions, 0)


def negative_curvature(
    hessian: Float[Array, "a a"], directions: Float[Array, "a+1 a"], wanted: Bool[Array, ""]
) -> Descent:
    """The direction of least curvature among the mixtures of `directions`, by powers of a shifted matrix."""

    def square(carry: tuple) -> tuple:
        # The first round sets the matrix up, so that nothing is done unless it is wanted.
        power, rounds = carry
        projected = lax.cond(rounds == 0, shifted, lambda: power)
        power = projected @ projected
        return power / jnp.maximum(jnp.trace(power), tiny()), rounds + 1

    def shifted() -> Array:
        projected = directions @ hessian @ directions.T
        return jnp.eye(len(projected)) - projected / jnp.maximum(jnp.linalg.norm(projected), tiny())

    count = len(directions)
    start = jnp.zeros((count, count)), jnp.int32(0)
    power, _ = lax.while_loop(lambda carry: wanted & (carry[1] < SQUARINGS), square, start)
    direction = (power @ (jnp.cos(jnp.arange(count, dtype=power.dtype)) + 2)) @ directions
    direction /= jnp.maximum(jnp.sqrt(direction @ direction), tiny())
    return Descent(direction, direction @ hessian @ direction < -(epsilon() ** 0.25))


def is_new(saddle: Saddle, objective: Array, units: Units) -> Bool[Array, ""]:
    """Whether this point is lower than the last saddle."""
    return objective < saddle.objective - epsilon() ** 0.4 * units.f


def leave(
    nlp: NLP, reduction: Reduction, descent: Descent, units: Units, saddle: Saddle
) -> tuple[Point, Saddle]:
    """A point a little way down from a saddle: one way the first time, and the other the second."""
    x, tries = reduction.x, jnp.where(is_new(saddle, reduction.levels.f, units), 0, saddle.tries)
    # Whatever sign rounding gave it, the first try goes up in its largest entry.
    leading = descent.direction[jnp.argmax(jnp.floor(1000 * jnp.abs(descent.direction) + 0.5))]
    push = jnp.where((leading > 0) == (tries == 0), PUSH, -PUSH) * descent.direction
    change = jnp.clip(push, *step_bounds(nlp, x, units.a)) * units.a
    moved = Point(x.a + change, x.u + reduction.follow @ jnp.append(change, 1))
    return moved, Saddle(reduction.levels.f, tries + 1)
