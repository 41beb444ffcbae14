"""The adjustment of π, which the paper leaves open (§3.2)."""

import jax.numpy as jnp

from jrqp.sqp.state import Scalar

SMALLEST_PI = 0.01
LARGEST_PI = 1e8
GOOD_AGREEMENT = 0.25


def adjust_pi(pi: Scalar, step_length: Scalar, agreement: Scalar) -> Scalar:
    """Raise π after a bad step, hold it after a fair one, and lower it to zero after good ones.

    `agreement` is the change in the Lagrangian over its linear forecast: ½ for a Newton step on a
    quadratic.
    """
    raised = jnp.maximum(pi / jnp.clip(step_length, 0.1, 0.5), SMALLEST_PI)
    lowered = jnp.where(pi < SMALLEST_PI / 2, 0, pi / 5)
    return jnp.where(step_length < 1, raised, jnp.where(agreement > GOOD_AGREEMENT, lowered, pi))
