"""How a beam in space buckles sideways and in twist: what its moments do as its sections turn.

The theory is Vlasov's, with loads at the shear centre. A moment at a node is semitangential, which
keeps a joint in equilibrium as it turns. The rate of twist is a polynomial. Where the beam runs on into
another, or is clamped, that rate is a freedom of its end; elsewhere the end is free to warp.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Legendre
from scipy.linalg import null_space

from jrqp.arrays import take
from jrqp.elements.base import Element, Nodal, Scalar, shear_modulus
from jrqp.elements.beam.bending import Bent, deformation, dot, flexibility
from jrqp.precision import float_type, reciprocal
from jrqp.sections.outlined import Outlined
from jrqp.sections.thin import Forces, wagner

# The shapes of the rate of twist, besides an even one.
TWISTS = 6


def _polynomials() -> list[Legendre]:
    return [Legendre.basis(k, domain=[0, 1]) * (2 * k + 1) ** 0.5 for k in range(1, TWISTS + 1)]


def end_count(element: Element) -> int:
    """How many rates of twist at its ends are freedoms in buckling."""
    return 2 * ("warped" in element._flags)


def shape_count(element: Element) -> int:
    """How many interior shapes it twists in."""
    return ("twists" in element._flags) * (TWISTS + (element._released is not None))


class _Rates(NamedTuple):
    """Rates of twist in terms of `_polynomials`, for ends that are tied: none, the first, the second, both."""

    own: Float[np.ndarray, "4 shapes rates"]  # no rate at a tied end, and no work on each other
    curved: Float[np.ndarray, "4 shapes"]  # the integral of the square of the slope of each
    ends: Float[np.ndarray, "4 2 rates"]  # a unit rate at one tied end
    coupled: Float[np.ndarray, "4 2 shapes"]  # the integral of the slopes of one of each
    between: Float[np.ndarray, "4 2 2"]  # and of two of `ends`


@cache
def _rates(dtype: np.dtype) -> _Rates:
    basis = _polynomials()
    slopes = np.array([[(a.deriv() * b.deriv()).integ(lbnd=0)(1) for a in basis] for b in basis])
    at_ends, found = np.array([[rate(end) for rate in basis] for end in (0, 1)]), []
    for tied in ((0, 0), (1, 0), (0, 1), (1, 1)):
        held = at_ends * np.array(tied)[:, None]
        free, ends = null_space(held), np.linalg.pinv(held).T
        curved, mix = np.linalg.eigh(free.T @ slopes @ free)
        own, curved = (
            np.pad((free @ mix).T, ((0, sum(tied)), (0, 0))),
            np.pad(curved, (0, sum(tied))),
        )
        found.append((own, curved, ends, ends @ slopes @ own.T, ends @ slopes @ ends.T))
    return _Rates(*(np.array(table, dtype) for table in zip(*found, strict=True)))


class _Twist:
    """The twist along a beam, from that of its nodes and the rates at its tied ends."""

    def __init__(self, u: Nodal, warps: Float[Array, "ends"], element: Element) -> None:
        length, along = element.geometry
        self.nodes = dot(u[:, 3:], along[None])
        self.uniform = shear_modulus(element) * element._section.J / length
        self.warping = element.modulus * element._thin.warping / length**3
        tables = _rates(float_type())
        self.tables = _Rates(*(table[0] for table in tables))
        self.excess = None
        if len(warps):
            tied = element._flags["warped"].astype(np.int32)
            self.tables = jax.tree.map(lambda table: take(jnp.asarray(table), tied), tables)
            self.excess = length * warps - dot(along, u[1, 3:] - u[0, 3:])
        self.give = reciprocal(self.uniform + self.warping * self.tables.curved)

    def rates(self, amounts: Float[Array, "twists"]) -> Float[Array, "twists"]:
        """The rate of twist less its mean, times the length, in terms of `_polynomials`."""
        own = amounts * jnp.sqrt(self.give)
        if self.excess is None:
            return own @ self.tables.own
        own -= self.warping * self.give * (self.excess @ self.tables.coupled)
        return own @ self.tables.own + self.excess @ self.tables.ends

    def end_energy(self) -> Scalar:
        """What its tied ends add to the strain energy of an even twist."""
        tables, excess = self.tables, self.excess
        relief = jnp.sum(self.give * (self.warping * (excess @ tables.coupled)) ** 2)
        held = self.uniform * jnp.sum((excess @ tables.ends) ** 2)
        return (held + self.warping * (excess @ tables.between @ excess) - relief) / 2


def warping_energy(u: Nodal, warps: Float[Array, "2"], element: Element) -> Scalar:
    """The strain energy of warping, which the static analysis leaves out."""
    return _Twist(u, warps, element).end_energy()


class Curves(NamedTuple):
    """The bent shapes at both ends and then at Gauss's points."""

    places: Float[np.ndarray, "points"]
    weights: Float[np.ndarray, "points"]
    slopes: Float[np.ndarray, "shapes points"]
    curvatures: Float[np.ndarray, "shapes points"]


def _turns(twist: Array, slopes: Array) -> Array:
    """About local x, y and z."""
    return jnp.stack([twist, -slopes[1], slopes[0]], axis=-1)


def moment_leverage(
    area: Scalar,
    u: Nodal,
    warps: Float[Array, "ends"],
    bent: Float[Array, "2 shapes"],
    amounts: Float[Array, "twists"],
    element: Element,
    curves: Curves,
    loaded: Nodal,
) -> Scalar:
    """The second-order work of the forces at `loaded`, besides the axial force's on the slopes."""
    (places, weights), length = curves[:2], element.geometry.length
    twist, beam, moved = (
        _Twist(u, warps, element),
        Bent(area, loaded, element),
        deformation(u, element),
    )
    ends, released = twist.nodes, element._released
    if released is not None:
        # A released end follows the other, and has a shape of its own.
        free = jnp.stack([released[2, 0] & ~released[2, 1], released[2, 1]])
        ends = jnp.where(free, ends[::-1] + amounts[-1] * jnp.sqrt(reciprocal(twist.uniform)), ends)
    rates = twist.rates(amounts[:TWISTS])
    table = np.array(
        [[(r(places), r.integ(lbnd=0)(places))[k] for r in _polynomials()] for k in (0, 1)]
    )
    rate, angle = rates @ table.astype(float_type())
    rate, angle = rate + (ends[1] - ends[0]), angle + ends[0] * (1 - places) + ends[1] * places

    curvature = bent @ curves.curvatures
    sheared = (flexibility(element)[0] - 1 / 3) * (bent[:, 0] - bent[:, 1])
    slope = (moved.tilt - sheared)[:, None] + bent @ curves.slopes

    tension, moments, torque = beam.tension(places), beam.moment(places), beam.torque()
    about_centre = about_nodes = moments
    if isinstance(element._section, Outlined):
        about_centre = moments - element._thin.eccentricity[:, None] * tension[None]
        about_nodes = moments - element._section.centroid[:, None] * tension[None]
    work = angle * (about_centre[0] * curvature[1] - about_centre[1] * curvature[0])
    work -= torque * (slope[0] * curvature[1] - slope[1] * curvature[0]) / 2
    forces = Forces(tension, moments, moments, tension)
    work += wagner(element._section, element._thin, forces) * rate**2 / (2 * length)

    at_ends, signs = (about_centre - about_nodes / 2)[:, :2], np.array([1, -1], float_type())
    outer = angle[:2] * (at_ends[0] * slope[1, :2] - at_ends[1] * slope[0, :2])
    if released is not None:
        # Across a hinge, the moments that it does carry turn with it.
        of_nodes = _turns(twist.nodes, moved.tilt[:, None] - moved.turns * signs[None])
        jumps = jnp.cross(of_nodes, _turns(angle[:2], slope[:, :2]))
        outer -= dot(_turns(jnp.full(2, torque), about_nodes[:, :2]), jumps) / 2
    return jnp.sum(work * weights) + jnp.sum(outer * signs)
