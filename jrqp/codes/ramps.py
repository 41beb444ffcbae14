"""Steps and corners in a code's rules, as ramps and curves that a search of free dimensions can follow."""

import jax.numpy as jnp

from jrqp.codes.member import Number
from jrqp.sections.section import Section

# A ramp is this share of its limit long, and ends there, so it is on the safe side.
RAMP = 0.08
# A corner is rounded over this much each way, which moves it by a sixth of that.
ROUNDING = 0.03


def share_within(ratio: Number, section: Section) -> Number:
    """1 well within a limit, and 0 beyond it, where the `ratio` to it is over 1. A rolled section keeps the step."""
    t = jnp.clip((1 - ratio) / RAMP, 0, 1)
    return jnp.where(section.rolled > 0, ratio <= 1 + 1e-6, t**3 * (10 - 15 * t + 6 * t**2))


def rounding(gap: Number, section: Section) -> Number:
    """What rounds the least or the greatest of two numbers near 1 that are a `gap` apart. A rolled section has none."""
    near = jnp.maximum(1 - jnp.abs(gap) / ROUNDING, 0)
    return jnp.where(section.rolled > 0, 0, ROUNDING / 6 * near**3)
