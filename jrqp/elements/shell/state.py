"""A shell at given displacements: its energy, its stresses, and what its modes need."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.elements.base import Element, Nodal, Scalar, shear_modulus
from jrqp.elements.membrane import equivalent_stress
from jrqp.elements.shell.facet import (
    bend_weights,
    bulges,
    gradient,
    shapes_at_points,
    split,
    tilts,
)
from jrqp.precision import float_type

SHEAR_FACTOR = 5 / 6
# The penalties on drilling, over G·t·A: on the mean of the nodes, and on each node's part besides.
# A stiffer one locks a curved shell, and a softer one lets a warped one hinge. The plate's own
# rigidity is added to the second, since that cannot lock.
MEAN_DRILLING = {3: 1e-2, 4: 1e-1}
NODAL_DRILLING = 1e-3
# DKMQ is too soft where its twist varies, which this many times the rigidity in twisting makes up for.
# It leaves uniform curvature and the bending of a strip as they are.
VARYING_TWIST = 4


def _times(matrices: Float[Array, "points rows k"], amounts: Float[Array, "k"]) -> Array:
    return jnp.sum(matrices * amounts[None, None], axis=2)


def _hooke(strains: Float[Array, "... 3"], element: Element) -> Float[Array, "... 3"]:
    (x, y, shear), nu = jnp.moveaxis(strains, -1, 0), element.poisson
    stresses = jnp.stack([x + nu * y, y + nu * x, (1 - nu) / 2 * shear], axis=-1)
    return element.modulus / (1 - nu**2) * stresses


def _flag(element: Element, name: str) -> Any:
    """1 unless the element lacks this kind of stiffness."""
    return 1 - element._flags.get(name, 0)


def _of_middle(u: Nodal, element: Element) -> Nodal:
    """The motion of the middle surface. One that does not bend turns only as its nodes move."""
    facet, moves, turns = element.geometry, u[:, :3], u[:, 3:]
    if "limp" in element._flags:
        slope = facet.areas @ gradient(facet.gradients, moves @ facet.axes[2:].T)[:, 0]
        own = (slope[1] * facet.axes[0] - slope[0] * facet.axes[1]) / jnp.sum(facet.areas)
        turns = jnp.where(element._flags["limp"] > 0, own[None], turns)
    elif element.offset is None:
        return u
    if element.offset is not None:
        moves += element.offset * jnp.cross(turns, facet.axes[2][None])
    return jnp.hstack([moves, turns])


class Strained:
    """The strains of a shell, at its points."""

    def __init__(self, thickness: Scalar, u: Nodal, element: Element) -> None:
        facet, self.element, self.thickness = element.geometry, element, thickness
        self.strains = strains = split(facet.strains @ _of_middle(u, element).ravel(), len(u))
        self.mean = strains.mean
        if element.temperature is not None:
            self.mean -= element.expansion * element.temperature * np.array([1, 1, 0], float_type())
        factor = 1 if element.inertia_factor is None else element.inertia_factor
        self.inertia = factor * thickness**3 / 12
        share = SHEAR_FACTOR if element.shear_factor is None else element.shear_factor
        # The give in shear, over that in bending, of a strip along each edge.
        give = (share > 0) / (jnp.where(share > 0, share, 1) * shear_modulus(element) * thickness)
        self.lengths = jnp.sqrt(jnp.sum(facet.edges**2, axis=1))
        stiff = 12 * element.modulus * self.inertia / ((1 - element.poisson**2) * self.lengths**2)
        bent = strains.shears / (1 + give * stiff)
        self.give, self.bulges = give, -1.5 * bent
        self.shear_forces = _times(facet.shear_fields, stiff * bent)
        self.curvatures = strains.curvatures + _times(facet.bulge_curvatures, self.bulges)

    def membrane_stresses(self) -> Float[Array, "points 3"]:
        """The stresses of the middle surface."""
        element = self.element
        bends = element.modulus * _times(element.geometry.bend_stresses, self.strains.bends)
        return _flag(element, "slack") * (_hooke(self.mean, element)[None] + bends)

    def bending_stresses(self) -> Float[Array, "points 3"]:
        """For a unit of distance from the middle."""
        return _flag(self.element, "limp") * _hooke(self.curvatures, self.element)


def volume(thickness: Scalar, element: Element) -> Scalar:
    """Thickness times area."""
    return thickness * jnp.sum(element.geometry.areas)


def _tributary(element: Element) -> Float[Array, "nodes"]:
    return element.geometry.areas @ shapes_at_points(len(element.points))


def energy(thickness: Scalar, u: Nodal, element: Element) -> Scalar:
    """Stretching, bending, shearing and drilling, less the work of its pressure and its weight."""
    facet, shell = element.geometry, Strained(thickness, u, element)
    area, bends, drills = jnp.sum(facet.areas), shell.strains.bends, shell.strains.drills
    stretching = area * jnp.sum(shell.mean * _hooke(shell.mean, element))
    stretching += element.modulus * bend_weights(facet.bend_stresses, facet.areas) @ bends**2
    bending = shell.inertia * jnp.sum(shell.curvatures * _hooke(shell.curvatures, element), axis=1)
    bending += shell.give * jnp.sum(shell.shear_forces**2, axis=1)
    if len(u) == 4:
        widths = 2 * area / (shell.lengths[:2] + shell.lengths[2:])
        twists = jnp.sum(((shell.bulges[:2] + shell.bulges[2:]) / widths) ** 2)
        bending += (
            VARYING_TWIST * shell.inertia * element.modulus / (2 + 2 * element.poisson) * twists
        )
    spin, solid = jnp.mean(drills), thickness * area * element.modulus / (2 + 2 * element.poisson)
    nodal = NODAL_DRILLING * solid + element.modulus * shell.inertia
    drilling = MEAN_DRILLING[len(u)] * solid * spin**2 + nodal * jnp.mean((drills - spin) ** 2)
    total: Scalar = (
        _flag(element, "slack") * thickness * stretching
        + _flag(element, "limp") * facet.areas @ bending
        + _flag(element, "undrilled") * drilling
    ) / 2
    loads = [] if element.pressure is None else [element.pressure * facet.axes[2]]
    loads += [] if element.gravity is None else [element.density * thickness * element.gravity]
    if not loads:
        return total
    return total - _tributary(element) @ _of_middle(u, element)[:, :3] @ sum(loads)


def _on_faces(shell: Strained, places: Array) -> Float[Array, "faces places"]:
    """Von Mises' stress, where `places` weights the values at the points."""
    faces = np.array([-0.5, 0.5], float_type())
    faces = faces if shell.element.faces is None else shell.element.faces
    middle, slope = places @ shell.membrane_stresses(), places @ shell.bending_stresses()
    return equivalent_stress(middle[None] + shell.thickness * faces[:, None, None] * slope[None])


def _centre(element: Element) -> Float[Array, "1 points"]:
    return element.geometry.areas[None] / jnp.sum(element.geometry.areas)


def _corners(nodes: int) -> Any:
    return np.linalg.inv(shapes_at_points(nodes))


def stress(thickness: Scalar, u: Nodal, element: Element) -> Float[Array, "points"]:
    """Von Mises' on each face: at the centre, or if its group asks at the corners."""
    places = _centre(element)
    if "at_corners" in element._flags:
        alone = jnp.pad(places, ((0, len(u) - 1), (0, 0)))
        places = jnp.where(element._flags["at_corners"] > 0, _corners(len(u)), alone)
    return _on_faces(Strained(thickness, u, element), places).ravel()


def resultants(thickness: Scalar, u: Nodal, element: Element) -> tuple[Array, Scalar]:
    """A shell's forces, moments and shears for a unit of width at its centre, and its largest corner stress."""
    shell = Strained(thickness, u, element)
    at_points = (
        thickness * shell.membrane_stresses(),
        shell.inertia * shell.bending_stresses(),
        _flag(element, "limp") * shell.shear_forces,
    )
    corners = _on_faces(shell, _corners(len(u))).ravel()
    return (_centre(element) @ jnp.hstack(at_points))[0], corners[jnp.argmax(corners)]


def leverage(
    thickness: Scalar, u: Nodal, _: Array, element: Element, order: int, loaded: Nodal
) -> Scalar:
    """The work of the membrane forces of the displacements `loaded`, and of a pressure that turns with it."""
    facet = element.geometry
    shell = Strained(thickness, u, element)
    shapes = shapes_at_points(len(u))
    moves, turns = (part @ facet.axes.T for part in jnp.split(_of_middle(u, element), 2, axis=1))
    slopes = gradient(facet.gradients, moves)
    # The slope of the plate's own deflection, which sees buckling between its nodes too.
    bulged = bulges(shapes) @ (facet.edges * (shell.bulges / shell.lengths)[:, None])
    own = shell.give * shell.shear_forces - shapes @ tilts(turns) - bulged
    own = jnp.where(_flag(element, "limp") > 0, own, slopes[:, 2])
    x, y = jnp.moveaxis(jnp.concatenate([slopes[:, :2], own[:, None]], axis=1), -1, 0)
    squares = jnp.sum(jnp.stack([x * x, y * y, 2 * x * y], axis=1), axis=2)
    work = thickness * jnp.sum(
        Strained(thickness, loaded, element).membrane_stresses() * squares, 1
    )
    if element.pressure is not None:
        at = shapes @ moves
        swept = at[:, 2] * (slopes[:, 0, 0] + slopes[:, 1, 1]) - jnp.sum(
            at[:, :2] * slopes[:, 2], 1
        )
        work -= element.pressure * swept
    if element.offset is None:
        return facet.areas @ work / 2
    # The offset is an arm at each corner, and the force across the plate pulls along it.
    pulls = jax.grad(energy, 1)(thickness, loaded, element)[:, :3] @ facet.axes[2]
    return (facet.areas @ work - element.offset * pulls @ jnp.sum(turns[:, :2] ** 2, axis=1)) / 2


def _mean_square(moves: Float[Array, "points 3"], element: Element) -> Scalar:
    return _centre(element)[0] @ jnp.sum(moves**2, axis=1)


def motion(u: Nodal, element: Element) -> Scalar:
    """The mean square of its displacement, with each edge bent as its ends turn."""
    facet, shapes, u = element.geometry, shapes_at_points(len(u)), _of_middle(u, element)
    tilt = tilts(u[:, 3:] @ facet.axes.T)
    sags = jnp.sum((jnp.roll(tilt, -1, axis=0) - tilt) * facet.edges, axis=1) / 8
    return _mean_square(
        shapes @ u[:, :3] + jnp.outer(bulges(shapes) @ sags, facet.axes[2]), element
    )


def coupled_motion(u: Nodal, element: Element) -> Scalar:
    """Nastran's, with straight edges."""
    return _mean_square(shapes_at_points(len(u)) @ u[:, :3], element)


def lumped_motion(u: Nodal, element: Element) -> Scalar:
    """Each node has the mass of the part nearest to it."""
    return _tributary(element) @ jnp.sum(u[:, :3] ** 2, axis=1) / jnp.sum(element.geometry.areas)
