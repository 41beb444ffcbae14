"""A pin-ended bar, in the plane or in space. Its size is its area."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.elements.base import Element, MemberType, Nodal, Scalar


class Chord(NamedTuple):
    """The straight line between an element's two nodes."""

    length: Scalar
    direction: Float[Array, "axes"]


def chord(points: Float[Array, "2 axes"]) -> Chord:
    """The length and the unit vector from the first node to the second."""
    span = points[1] - points[0]
    length = jnp.sqrt(jnp.sum(span * span))
    return Chord(length, span / length)


def volume(area: Scalar, element: Element) -> Scalar:
    """Area times length."""
    return area * element.geometry.length


def stress(area: Scalar, u: Nodal, element: Element) -> Scalar:
    """The axial stress, positive in tension."""
    length, direction = element.geometry
    # Python's sum unrolls, so that XLA fuses it; a reduction over two or three entries is slow.
    elastic = element.modulus / length * sum(direction * (u[1] - u[0]))
    if element.temperature is None:
        return elastic
    return elastic - element.modulus * element.expansion * element.temperature


def axial_force(area: Scalar, u: Nodal, element: Element) -> Scalar:
    """Positive in tension."""
    return area * stress(area, u, element)


def _swing(u: Nodal, element: Element) -> Scalar:
    """How much shorter a bar's span gets as it turns."""
    (length, direction), moved = element.geometry, u[1] - u[0]
    return sum((moved - direction * sum(direction * moved)) ** 2) / (2 * length)


def leverage(
    area: Scalar, u: Nodal, _: Array, element: Element, order: int, loaded: Nodal
) -> Scalar:
    """The work of the axial force of the displacements `loaded`, as the bar turns by `u`."""
    return axial_force(area, loaded, element) * _swing(u, element)


def energy(area: Scalar, u: Nodal, element: Element) -> Scalar:
    """σ²/2E over the volume, and in second order the work of its axial force as it turns."""
    strained = stress(area, u, element) ** 2 * (volume(area, element) / (2 * element.modulus))
    return strained if element._axial is None else strained + element._axial * _swing(u, element)


def motion(u: Nodal, element: Element) -> Scalar:
    """The mean square of a displacement that varies linearly along the bar."""
    return jnp.sum(u[0] ** 2 + u[0] * u[1] + u[1] ** 2) / 3


def coupled_motion(u: Nodal, element: Element) -> Scalar:
    """Nastran's: lumped across the bar, and along it halfway between lumped and consistent."""
    return jnp.sum(u**2) / 2 - sum(element.geometry.direction * (u[1] - u[0])) ** 2 / 12


def euler_stress(area: Scalar, element: Element) -> Scalar:
    """k·E·A/L²."""
    return element.buckling * element.modulus * area / element.geometry.length**2


BAR = MemberType(
    2,
    volume,
    energy,
    stress,
    geometry=chord,
    motion=motion,
    critical_stress=euler_stress,
    linear=True,
    proportional=True,
    axial_force=axial_force,
    leverage=leverage,
    motions={"coupled": coupled_motion, "coupmass": coupled_motion},
)
