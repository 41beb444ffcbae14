"""Where the search for a structure's sizes begins."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.precision import tiny
from jrqp.sqp.functions import A, Point
from jrqp.structure.assembly import Layout
from jrqp.structure.model import Model
from jrqp.structure.problem import lower_bounds, static_limits, upper_bounds
from jrqp.structure.tabulated import equilibrium_of

MOST_ANALYSES = 6
CLOSE_ENOUGH = 0.01


def given_start(model: Model) -> A:
    """The model's start. A group with none takes the geometric mean of the others, or one size for all."""
    given = model.start > 0
    mean = jnp.exp(
        jnp.sum(jnp.log(jnp.where(given, model.start, 1)))
        / jnp.maximum(jnp.sum(given, dtype=model.start.dtype), 1)
    )
    sizes = jnp.where(
        given, model.start, jnp.where(jnp.any(given), mean, 10 * jnp.max(model.lower))
    )
    return jnp.concatenate([sizes, model.shape_start]) if model.shapes else sizes


def analysed_start(model: Model, a: A, rescale: Bool[Array, ""] | bool) -> Point:
    """`a` within its bounds and in equilibrium, with all sizes scaled until the worst limit is just met."""
    layout = Layout(model)
    equilibrium, families = equilibrium_of(layout), static_limits(layout)
    lower, upper = lower_bounds(model), upper_bounds(model)
    is_size = jnp.arange(a.size) < layout.groups
    # Frequencies do not follow a common factor, so a start that they may govern is never shrunk.
    shrinks = model.cases and not model._topology.frequency_modes

    def analyse(carry: tuple) -> tuple:
        _, growth, last_growth, last_use, count = carry
        at = jnp.clip(jnp.where(is_size, a * jnp.exp(growth), a), lower, upper)
        u, stands = equilibrium.settle(Point(at, jnp.zeros_like(carry[0].u)))
        x = Point(at, jnp.where(stands, u, 0))
        worst = jnp.max(jnp.concatenate([family.value(x) for family in families]), initial=-1)
        use = jnp.log(jnp.maximum(1 + worst, tiny()))
        # A bar's stress falls as 1/size and a beam's faster: the secant finds the power.
        power = jnp.where(count == 0, 1, (last_use - use) / (growth - last_growth))
        target = growth + use / jnp.clip(power, 1, 4)
        target = target if shrinks else jnp.maximum(target, 0)
        going = rescale & stands & (jnp.abs(target - growth) > CLOSE_ENOUGH) & (power > 0.1)
        return x, target, growth, use, jnp.where(going, count + 1, MOST_ANALYSES)

    zero: Float[Array, ""] = jnp.zeros(())
    start = (Point(a, layout.example().u), zero, zero, zero, jnp.int32(0))
    found: Point = lax.while_loop(lambda carry: carry[4] < MOST_ANALYSES, analyse, start)[0]
    return found
