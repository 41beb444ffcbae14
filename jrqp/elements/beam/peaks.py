"""The extremes of a function along a beam, from its values at Chebyshev stations.

Where an extreme lies is found with no derivative. One Newton step from there, which does carry
derivatives, then makes the value's first two exact.
"""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jrqp.precision import epsilon, float_type, tiny

GRID = 9
NEWTON_STEPS = 4


def vertex(samples: Float[Array, "... 3"]) -> Float[Array, "..."]:
    """A parabola's value at its vertex, or at the end nearest to that; if it is straight, in the middle."""
    first, middle, last = jnp.unstack(samples, axis=-1)
    bend, slope = first + last - 2 * middle, (last - first) / 2
    straight = jnp.abs(bend) <= 1e3 * epsilon() * (jnp.abs(first) + jnp.abs(last)) + tiny()
    inside = ~straight & (jnp.abs(slope) < jnp.abs(bend))
    at_end = jnp.where(straight, middle, jnp.where(slope * bend < 0, last, first))
    return jnp.where(inside, middle - slope**2 / (2 * jnp.where(inside, bend, 1)), at_end)


@cache
def _to_powers(count: int) -> np.ndarray:
    """From values at the stations to the coefficients of powers of t, which runs from -1 to 1."""
    return np.linalg.inv(np.vander(-np.cos(np.linspace(0, np.pi, count)), increasing=True))


def _weights(t: Array, count: int) -> Float[Array, "count"]:
    """Of the samples, in the value at t."""
    powers = [jnp.ones_like(t), t, *(t**power for power in range(2, count))]
    return jnp.sum(jnp.stack(powers)[:, None] * _to_powers(count).astype(float_type()), axis=0)


def peak(
    function: Callable[[Float[Array, "parts"]], Array], samples: Float[Array, "parts count"]
) -> Float[Array, ""]:
    """The highest hump of a function of some smooth curves. With no hump, its value in the middle."""
    count, frozen = samples.shape[1], lax.stop_gradient(samples)

    def value(t: Array, of: Array) -> Array:
        return function(jnp.sum(of * _weights(t, count)[None], axis=1))

    def value_and_slope(t: Array, of: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda t: value(t, of), (t,), (jnp.ones_like(t),))

    def shape_at(t: Array) -> tuple[Array, Array, Array]:
        (height, slope), (_, bend) = jax.jvp(
            lambda t: value_and_slope(t, frozen), (t,), (jnp.ones_like(t),)
        )
        return lax.stop_gradient((height, slope, bend))

    grid = jnp.linspace(-1, 1, GRID)
    heights = lax.stop_gradient(jax.vmap(value, (0, None))(grid, frozen))
    noise = 1e3 * epsilon() * jnp.max(jnp.abs(heights)) + tiny()
    # An end counts as a hump if the curve bends down beside it.
    humps = jnp.pad(heights[:-2] + heights[2:] - 2 * heights[1:-1] < -noise, 1, mode="edge")
    start = jnp.where(humps.any(), grid[jnp.argmax(jnp.where(humps, heights, -jnp.inf))], 0)

    def newton(step: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        _, slope, bend = shape_at(t := carry[0])
        bend = jnp.where(humps.any() & (bend < -noise), bend, -jnp.inf)
        return jnp.clip(t - jnp.clip(slope / bend, -2 / GRID, 2 / GRID), -1, 1), bend

    t, bend = lax.fori_loop(0, NEWTON_STEPS, newton, (start, jnp.zeros_like(start)))
    height, slope = value_and_slope(t, samples)
    reach = jnp.abs(lax.stop_gradient(slope) / bend)
    return height - slope**2 * jnp.where((jnp.abs(t) < 1) & (reach < 0.01), 0.5 / bend, 0)
