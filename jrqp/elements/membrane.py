"""A plane-stress membrane: a constant-strain triangle or a bilinear quadrilateral.

Its size is its thickness.
"""

from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import Same, namespace
from jrqp.elements.base import Element, ElementType, Nodal, Scalar
from jrqp.precision import tiny

_GAUSS = 3**-0.5
# For each node count: the sampling points, whose last is the centre, and their weights.
RULES = {
    3: (((1 / 6, 1 / 6), (2 / 3, 1 / 6), (1 / 6, 2 / 3), (1 / 3, 1 / 3)), (1 / 6,) * 3 + (0,)),
    4: ((*product((-_GAUSS, _GAUSS), repeat=2), (0, 0)), (1.0,) * 4 + (0,)),
}


class Samples(NamedTuple):
    """A membrane's sampling points: the area that each stands for, its shape functions and their gradients."""

    areas: Float[Array, "samples"]
    shapes: Float[Array, "samples nodes"]
    gradients: Float[Array, "samples nodes 2"]


def shape_functions(place: Float[Same, "2"], nodes: int) -> Float[Same, "nodes"]:
    """The shape functions at a place in the element's own coordinates."""
    (r, s), stack = place, namespace(place).stack
    if nodes == 3:
        return stack([1 - r - s, r, s])
    return stack([(1 - r) * (1 - s), (1 + r) * (1 - s), (1 + r) * (1 + s), (1 - r) * (1 + s)]) / 4


def sample(points: Float[Array, "nodes 2"]) -> Samples:
    """Map the sampling points onto the element."""

    def at(place: Float[Array, "2"], weight: Scalar) -> Samples:
        slopes = jax.jacfwd(shape_functions)(place, len(points))
        (a, b), (c, d) = points.T @ slopes
        determinant = a * d - b * c
        inverse = jnp.array([[d, -b], [-c, a]]) / determinant
        return Samples(
            weight * jnp.abs(determinant), shape_functions(place, len(points)), slopes @ inverse
        )

    places, weights = RULES[len(points)]
    return jax.vmap(at)(jnp.array(places), jnp.array(weights))


def _strains_and_stresses(u: Nodal, element: Element) -> tuple[Array, Array]:
    """The components xx, yy and xy at each sampling point."""
    slope = jnp.sum(u[None, :, :, None] * element.geometry.gradients[:, :, None, :], axis=1)
    x, y, shear = slope[:, 0, 0], slope[:, 1, 1], slope[:, 0, 1] + slope[:, 1, 0]
    if element.temperature is not None:
        x, y = (strain - element.expansion * element.temperature for strain in (x, y))
    nu = element.poisson
    stresses = jnp.stack([x + nu * y, y + nu * x, (1 - nu) / 2 * shear]) * (
        element.modulus / (1 - nu**2)
    )
    return jnp.stack([x, y, shear]), stresses


def volume(thickness: Scalar, element: Element) -> Scalar:
    """Thickness times area."""
    return thickness * jnp.sum(element.geometry.areas)


def energy(thickness: Scalar, u: Nodal, element: Element) -> Scalar:
    """½ σ·ε over the volume."""
    strains, stresses = _strains_and_stresses(u, element)
    return thickness * jnp.sum(element.geometry.areas[None, :] * strains * stresses) / 2


def stress(thickness: Scalar, u: Nodal, element: Element) -> Scalar:
    """The von Mises stress at the centre."""
    return equivalent_stress(_strains_and_stresses(u, element)[1][:, -1])


def equivalent_stress(stresses: Float[Same, "... 3"]) -> Float[Same, "..."]:
    """Von Mises', of xx, yy and xy. At zero stress its derivatives are zero, not NaN."""
    xp, (x, y, shear) = namespace(stresses), (stresses[..., part] for part in range(3))
    square = x * x - x * y + y * y + 3 * shear * shear
    unstressed = square < tiny()
    return xp.where(unstressed, 0, xp.sqrt(xp.where(unstressed, 1, square)))


def corner_stresses(
    points: np.ndarray, moves: np.ndarray, modulus: np.ndarray, nu: np.ndarray
) -> Float[np.ndarray, "cases elements corners 3"]:
    """The stresses from the strains at each corner, where its two edges determine them. It is NumPy's."""
    edges, changes = (
        np.stack([np.roll(values, step, axis=-2) - values for step in (-1, 1)], axis=-1)
        for values in (points, moves)
    )
    slopes = changes @ np.linalg.pinv(edges)[None]
    x, y, shear = slopes[..., 0, 0], slopes[..., 1, 1], slopes[..., 0, 1] + slopes[..., 1, 0]
    nu, modulus = nu[:, None], (modulus / (1 - nu**2))[:, None]
    return np.stack(
        [modulus * part for part in (x + nu * y, y + nu * x, (1 - nu) / 2 * shear)], axis=-1
    )


def motion(u: Nodal, element: Element) -> Scalar:
    """The mean square of the interpolated displacement."""
    areas, shapes, _ = element.geometry
    return jnp.sum(areas[:, None] * (shapes @ u) ** 2) / jnp.sum(areas)


MEMBRANE = ElementType(
    (3, 4), volume, energy, stress, geometry=sample, motion=motion, linear=True, proportional=True
)
