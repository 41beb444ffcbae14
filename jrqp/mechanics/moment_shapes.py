"""The factors of a `Context` that follow from the shape of a member's moments between its braces."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jrqp.arrays import constant, maximum
from jrqp.model.bracing.result import BOTTOM, STRONG, TOP, WEAK, Bracing
from jrqp.precision import float_type, tiny

Diagram = Float[Array, "stations"]

# The stations of a diagram are evenly spaced. These many take in the middle, the thirds and the quarters.
STATIONS = constant(np.linspace(0, 1, 13))
# The ways that have diagrams. That for the weak axis is of the other moment.
DIAGRAMS = constant([STRONG, WEAK, TOP, BOTTOM])
MOST_C1, SWEEPS = 2.7, 5
# Cm where a member sways, by the note to table B.3.
SWAYING = 0.9


def stations_on(
    bracing: Bracing, elements: np.ndarray
) -> Float[np.ndarray, "elements 2 diagrams stations"]:
    """Where each station lies along each element; and the sign of its moment there, or zero if it is off it.

    That for a flange is positive where it presses the flange.
    """
    first, second = np.moveaxis(bracing.reach[elements][:, DIAGRAMS, :, None], 2, 0)
    nudged = np.clip(STATIONS - 1e-6, 1e-9, 1)  # so that one at a node lies on one element
    lies_on = (np.minimum(first, second) < nudged) & (nudged < np.maximum(first, second))
    top = bracing.top[elements, None]
    signs = np.hstack([bracing.signs[elements], top, -top])[..., None]
    return np.stack([np.clip((STATIONS - first) / (second - first), 0, 1), signs * lies_on], axis=1)


def _scaled(diagram: Diagram) -> tuple[Diagram, Bool[Array, ""]]:
    """Over its largest size, and whether there is any moment. With none it is uniform."""
    most = maximum(jnp.abs(diagram))
    bent = most > tiny() ** 0.25
    return jnp.where(bent, diagram / jnp.where(bent, most, 1), 1), bent


def _influence(free: Bool[Array, ""]) -> Float[Array, "stations stations"]:
    """The twist at each station for a torque at another, scaled so that a uniform moment gives its exact C1."""
    step, near = STATIONS[1], np.minimum.outer(STATIONS, STATIONS)
    forks = (
        near * (1 - np.maximum.outer(STATIONS, STATIONS)) * 4 * np.sin(np.pi * step / 2) ** 2 / step
    )
    cantilever = near * 16 * np.sin(np.pi * step / 4) ** 2 / step
    return jnp.where(free, cantilever.astype(float_type()), forks.astype(float_type()))


def critical_factor(diagram: Diagram, free: Bool[Array, ""], one_flange: bool) -> Float[Array, ""]:
    """C1, from the twist φ that solves GJ·φ'' + M²·φ/EI = 0, by the power method. Warping would only raise it.

    For `one_flange` it is of the largest moment that presses that. With a `free` end it is at most 1.
    """
    shape, influence = _scaled(diagram)[0], _influence(free)
    weights = (shape**2 + 1e-4) * np.append(np.ones(len(STATIONS) - 1), 0.5).astype(float_type())
    twist = jnp.sin(jnp.where(free, np.pi / 2, np.pi) * STATIONS.astype(float_type()))
    for _ in range(SWEEPS):
        torques = weights * twist
        last, twist = twist, jnp.sum(influence * torques[None], axis=1)
        growth = jnp.sum(torques * twist) / jnp.sum(torques * last)
        twist /= growth
    factor = jax.lax.rsqrt(growth)
    between_forks = jnp.clip(factor * maximum(shape) if one_flange else factor, 1, MOST_C1)
    return jnp.where(free, jnp.minimum(factor, 1), between_forks)


def _off_chord(shape: Diagram) -> Diagram:
    return shape - shape[0] - (shape[-1] - shape[0]) * STATIONS.astype(float_type())


def table_6_6(diagram: Diagram, of_c1: Float[Array, ""]) -> Float[Array, ""]:
    """kc of EN 1993-1-1: the table's own for each of its diagrams, and interpolated between them.

    No row of the table is more than 0.025 under 1/√C1, so no other diagram is let further under it.
    """
    shape = _scaled(diagram)[0]
    apart, end = jnp.abs(_off_chord(shape)), jnp.maximum(jnp.abs(shape[0]), jnp.abs(shape[-1]))
    psi, bulge = shape[0] * shape[-1] / jnp.maximum(end**2, 1e-6), maximum(apart)
    # Each load has rows for pinned ends, for one that is fixed, and for both.
    even = 0.94 - end * (0.03 + 0.01 * jnp.maximum(psi, 0))
    point = 0.86 - end * (0.04 + 0.05 * jnp.maximum(psi, 0))
    # A parabola fills two thirds of the box around it, and the triangle under a point load half.
    fill = jnp.sum(apart) * STATIONS[1].item() / jnp.maximum(bulge, 1e-6)
    loaded = point + (even - point) * jnp.clip((fill - 0.5) / 0.16, 0, 1)
    linear = 1 / (1.33 - 0.33 * psi)
    return jnp.maximum(linear + jnp.minimum(bulge, 1) * (loaded - linear), of_c1 - 0.025)


def table_b3(diagram: Diagram) -> Float[Array, ""]:
    """Cm of EN 1993-1-1, as for an even load. Ms is that of the station furthest from the chord, moved to midspan."""
    shape = _scaled(diagram)[0]
    first, last = shape[0], shape[-1]
    apart = _off_chord(shape)
    above, below = maximum(apart), maximum(-apart)
    span = (first + last) / 2 + jnp.where(above >= below, above, -below)
    is_first = jnp.abs(first) >= jnp.abs(last)
    end, other = jnp.where(is_first, first, last), jnp.where(is_first, last, first)
    has_end, at_end = jnp.abs(end) > 1e-6, jnp.abs(end) >= jnp.abs(span)
    reversal = jnp.minimum(jnp.where(has_end, other, 0) / jnp.where(has_end, end, 1), 0)
    alpha = jnp.where(at_end, span, end) / jnp.where(at_end, end, span)
    of_end = jnp.where(alpha >= 0, 0.2 + 0.8 * alpha, 0.1 * (1 - reversal) - 0.8 * alpha)
    of_span = 0.95 + 0.05 * alpha * jnp.where(alpha < 0, 1 + 2 * reversal, 1)
    return jnp.where(at_end, jnp.maximum(of_end, 0.4), of_span)


def shape_factors(
    diagrams: Float[Array, "2+flanges stations"],
    free: Bool[Array, "2+flanges"],
    sways: Bool[Array, "2"],
    known: Bool[Array, "2+flanges"],
    kc_from_c1: Bool[Array, ""],
) -> Float[Array, "flanges 5"]:
    """C1, the three Cm and kc of a `Context`, for each flange. They are 1 where the braces are not `known`."""
    flanges = len(diagrams) - 2
    moments = jax.vmap(table_b3)(diagrams)
    moments = jnp.where(free | jnp.pad(sways, (0, flanges)), jnp.maximum(moments, SWAYING), moments)
    moments = jnp.where(known, moments, 1)
    critical = jax.vmap(partial(critical_factor, one_flange=flanges == 2))(diagrams[2:], free[2:])
    axes = jnp.broadcast_to(moments[None, :2], (flanges, 2))
    critical = jnp.where(known[2:], critical, 1)
    of_c1 = jax.lax.rsqrt(jnp.maximum(critical, 1))
    tabled = jnp.where(known[2:] & ~free[2:], jax.vmap(table_6_6)(diagrams[2:], of_c1), 1)
    kc = jnp.where(kc_from_c1, of_c1, tabled)
    return jnp.hstack([critical[:, None], moments[2:, None], axes, kc[:, None]])
