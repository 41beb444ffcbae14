"""The state of a beam: its deformation, its end moments, and its forces and deflection along it.

Arrays run over the planes of bending: along local y, and in space also along local z. A moment is
rigidity times curvature. In second order, `column.py` solves each plane with its axial force.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import Either, namespace, unrolled_sum
from jrqp.elements.base import Element, Nodal, Scalar, shear_modulus
from jrqp.elements.beam.column import (
    Along,
    Column,
    Responses,
    moment_and_deflection,
    unit_responses,
)
from jrqp.elements.beam.span import Patches, Stations, chebyshev
from jrqp.elements.beam.taylor import Taylor
from jrqp.precision import float_type, reciprocal
from jrqp.sections.outlined import Outlined

# A beam this near to vertical has its depth along x.
VERTICAL = 1e-3
# In second order a beam is solved in this many pieces: with no loads along it, and with some.
FEW_PIECES, PIECES = 4, 7


def dot(first: Array, second: Array) -> Array:
    """The dot product over the last axis."""
    return unrolled_sum(first * second)


def local_axes(element: Element) -> Float[Array, "planes axes"]:
    """The unit vectors of local y and, in space, of local z."""
    along = element.geometry.direction
    if len(along) == 2:
        return jnp.stack([-along[1], along[0]])[None]
    up = jnp.where(along[0] ** 2 + along[1] ** 2 > VERTICAL**2, np.eye(3)[2], np.eye(3)[0]).astype(
        along.dtype
    )
    if element.up is not None:
        up = jnp.where(jnp.any(element.up != 0), element.up, up)
    depth = up - along * dot(along, up)
    depth /= jnp.sqrt(dot(depth, depth))
    return jnp.stack([depth, jnp.cross(along, depth)])


def across(element: Element) -> Float[Array, "planes axes"]:
    """Local y and z, or the principal axes nearest to them."""
    if not isinstance(element._section, Outlined):
        normals: Array = element._normals
        return normals
    depth, side = element._normals
    cos, sin = jnp.cos(element._section.angle), jnp.sin(element._section.angle)
    return jnp.stack([cos * depth + sin * side, cos * side - sin * depth])


class Deformation(NamedTuple):
    """What is left of a beam's motion without the rigid part, which cancels here, before rounding."""

    stretch: Scalar
    twist: Scalar | None
    tilt: Float[Array, "planes"]  # of the chord
    turns: Float[Array, "planes 2"]  # minus the first end's slope from the chord, and the second's


def deformation(u: Nodal, element: Element) -> Deformation:
    """How a beam is deformed, from the displacements of its nodes."""
    (length, along), normals = element.geometry, across(element)
    (first, second), turned = jnp.split(u, [len(along)], axis=1)
    stretch, tilt = dot(along, second - first), dot(normals, (second - first)[None]) / length
    signs = np.array([[-1, 1]], float_type())
    if len(along) == 2:
        return Deformation(stretch, None, tilt, (turned.T - tilt[:, None]) * signs)
    # A slope in one plane is a turn about the normal of the other.
    slopes = dot((normals[::-1] * -signs.T)[:, None], turned[None])
    first, second = turned
    return Deformation(stretch, dot(along, second - first), tilt, (slopes - tilt[:, None]) * signs)


def axial_force(area: Scalar, u: Nodal, element: Element) -> Scalar:
    """The mean along the beam, positive in tension."""
    length, along = element.geometry
    first, second = jnp.split(u, [len(along)], axis=1)[0]
    strain = dot(along, second - first) / length
    if isinstance(element._section, Outlined):
        curvatures = jnp.sum(deformation(u, element).turns, axis=1) / length
        strain -= dot(element._section.centroid, curvatures)
    if element.temperature is not None:
        strain -= element.expansion * element.temperature
    return element.modulus * area * strain


def rigidities(element: Element) -> tuple[Float[Array, "planes"], Float[Array, "planes"] | None]:
    """EI, and the shear's give 1/(G·As) or None, for each plane."""
    section, planes = element._section, len(element.geometry.direction) - 1
    bending = element.modulus * jnp.stack([section.Iz, section.Iy][:planes])
    if element._softening is not None:
        bending *= element._softening
    if section.Ay is None:
        return bending, None
    return bending, reciprocal(
        shear_modulus(element) * jnp.stack([section.Ay, section.Az][:planes])
    )


def torsional_stiffness(element: Element) -> Scalar:
    """GJ/L, or zero if an end is released."""
    stiffness = shear_modulus(element) * element._section.J / element.geometry.length
    return (
        stiffness
        if element._released is None
        else jnp.where(element._released[2].any(), 0, stiffness)
    )


def flexibility(element: Element) -> tuple[Array, Array]:
    """The turn of an end for a moment of EI/L there, and for one at the other end."""
    length, (bending, give) = element.geometry.length, rigidities(element)
    sheared: Any = (
        np.zeros(len(bending), float_type()) if give is None else give * bending / length**2
    )
    return 1 / 3 + sheared, 1 / 6 - sheared


def end_curvatures(
    turns: Array, element: Element, unit: Float[Array, "planes"] | float = 1
) -> Float[Array, "planes 2"]:
    """The moments that turn the ends so, where those are not released, if EI/L is `unit`."""
    own, other = flexibility(element)
    if element._released is not None:
        released = element._released[: len(turns)]
        turns, other = jnp.where(released, 0, turns), jnp.where(released.any(axis=1), 0, other)
    determinant, same = (own - other) * (own + other), np.eye(2, dtype=bool)[None]
    stiffness = namespace(other).where(same, own[:, None, None], -other[:, None, None])
    # Unlike written-out terms, a sum is not computed again by XLA for each station that reads it.
    return jnp.sum(stiffness * (unit / determinant)[:, None, None] * turns[:, None], axis=2)


def own_loads(
    area: Scalar, element: Element
) -> tuple[Patches, Float[Array, "patches axes"]] | None:
    """The loads along a beam as whole forces, its weight among them; None if the model has none."""
    spread = [] if element.line_load is None else [element.line_load]
    spread += [] if element.gravity is None else [element.density * area * element.gravity]
    whole: Any = np.array([[0.0, 1.0]] * bool(spread), float_type()).reshape(-1, 2)
    forces = [element.geometry.length * sum(spread)[None]] if spread else []  # type: ignore[index]
    if element._patches is not None:
        whole, forces = jnp.concatenate([whole, element._patches]), [*forces, element._patch_forces]
    return (Patches(*whole.T), jnp.concatenate(forces)) if forces else None


def _weighted(amounts: Float[Array, "rows patches"], shapes: Any) -> Array:
    """`amounts @ shapes`, unrolled."""
    if len(shapes) == 1:
        product: Array = amounts * shapes[0][None]
        return product
    return unrolled_sum(amounts[:, :, None] * namespace(shapes).stack(shapes)[None], axis=1)


class Bent:
    """A beam at given displacements. With `element._axial`, that force acts on its deflection."""

    def __init__(self, area: Scalar, u: Nodal, element: Element) -> None:
        self.element, self.length, self.area, self.u = element, element.geometry.length, area, u
        self.deformation, self.normals = deformation(u, element), across(element)
        self.bending, self.give = rigidities(element)
        self.loads, self.axial = own_loads(area, element), element._axial
        # The curvature, times the length, of a unit moment.
        self.compliance = self.length * reciprocal(self.bending)
        if self.loads is not None:
            self.patches, forces = self.loads
            self.pulls = dot(forces, element.geometry.direction[None])
            self.pushes = dot(self.normals[:, None], forces[None])
        if self.axial is not None:
            self.edges: Stations = chebyshev(1 + (FEW_PIECES if self.loads is None else PIECES))
            if element._patches is not None:
                self.edges = jnp.sort(jnp.concatenate([self.edges, element._patches.ravel()]))
            if self.loads is not None:
                # A load along a tilted chord pushes across it.
                self.pushes -= self.deformation.tilt[:, None] * (element._second * self.pulls)[None]
            return
        self.unloaded = self.deformation.turns
        if self.loads is not None:
            turns = _weighted(self.pushes, self.patches.turns())
            self.unloaded -= turns * (self.length * self.compliance)[:, None]
        self.moments = end_curvatures(self.unloaded, element, self.bending / self.length)

    def _column_numbers(self) -> dict[str, Float[Array, "planes"]]:
        """The few numbers through which its dimensions and displacements act on how each plane responds."""
        unit, element = self.length * self.compliance, self.element
        numbers = {"tension": self.axial * unit}
        if element.line_load is not None or element.gravity is not None:
            numbers["even pull"] = element._second * self.pulls[0] * unit
        if element._patches is not None:
            numbers["unit"] = element._second * unit
        if self.give is not None:
            numbers["give"] = self.give * self.bending / self.length**2
        return numbers

    def columns(self, order: int) -> Taylor:
        """In second order, how each plane responds to the turns of its ends and to its loads."""
        numbers = self._column_numbers()
        released = self.element._released
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        shears = Along._make([np.zeros((0, len(middles)), float_type())] * 2)
        if self.loads is not None:
            shears = Along._make([self.patches.shear(middles), self.patches.density(middles)])

        def responses(released: Array | None, few: Array) -> tuple[Responses, Array]:
            own = dict(zip(numbers, few, strict=True))
            pulls = [own["even pull"][None]] if "even pull" in own else []
            pulls += [own["unit"] * self.pulls[len(pulls) :]] if "unit" in own else []
            middle, slope = (
                _weighted(jnp.concatenate(pulls)[None], shape)[0]
                if pulls
                else jnp.zeros(len(middles))
                for shape in shears
            )
            tension = Along(own["tension"] - middle, -slope)
            return unit_responses(self.edges, tension, shears, own.get("give", 0), released)

        return jax.vmap(lambda released, few: Taylor.of(partial(responses, released), few, order))(
            None if released is None else released[: len(self.bending)],
            jnp.stack([*numbers.values()], axis=1),
        )

    @cached_property
    def column(self) -> Column:
        """In second order, each plane as it is."""
        numbers = self._column_numbers()
        columns = self.element._columns
        amounts = self.deformation.turns
        if self.loads is not None:
            amounts = jnp.hstack([amounts, self.pushes * (self.length * self.compliance)[:, None]])

        def of_plane(taylor: Taylor, few: Array, amounts: Array, give: Array) -> Column:
            return taylor(few).column(amounts, give)

        give = numbers.get("give", jnp.zeros(len(amounts)))
        return jax.vmap(of_plane)(
            columns or self.columns(0), jnp.stack([*numbers.values()], axis=1), amounts, give
        )

    def _second_order_at(self, at: Stations) -> tuple[Array, Array]:
        return jax.vmap(partial(moment_and_deflection, self.edges, at))(self.column)

    def deflection(self, at: Stations) -> Float[Array, "planes stations"]:
        """The distance from the chord."""
        if self.axial is not None:
            return self.length * self._second_order_at(at)[1]
        cubics = [-at * (1 - at) * (2 - at) / 6, -at * (1 - at) * (1 + at) / 6]
        bent = _weighted(self.moments, cubics)
        if self.loads is not None:
            bent += self.length * _weighted(self.pushes, self.patches.deflection(at))
        bent *= (self.length * self.compliance)[:, None]
        if self.loads is not None and self.give is not None:
            bent -= (
                self.give[:, None] * self.length * _weighted(self.pushes, self.patches.moment(at))
            )
        return bent

    def moment(self, at: Stations) -> Float[Array, "planes stations"]:
        """Rigidity times curvature."""
        if self.axial is not None:
            return (self.bending / self.length)[:, None] * self._second_order_at(at)[0]
        moment = _weighted(self.moments, [1 - at, at])
        if self.loads is None:
            return moment
        return moment + self.length * _weighted(self.pushes, self.patches.moment(at))

    def shear(self, at: Stations) -> Float[Array, "planes stations"]:
        """The force across the chord."""
        if self.axial is None:
            of_ends = (self.moments[:, 1] - self.moments[:, 0]) / self.length
        else:
            of_ends = self.column.shear * self.bending / self.length**2
        shear: Array = of_ends[:, None] * np.ones((1, len(at)), float_type())
        return (
            shear if self.loads is None else shear + _weighted(self.pushes, self.patches.shear(at))
        )

    def tension(self, at: Stations) -> Float[Array, "stations"]:
        """The axial force."""
        mean = jnp.full(len(at), axial_force(self.area, self.u, self.element))
        return (
            mean
            if self.loads is None
            else mean - _weighted(self.pulls[None], self.patches.shear(at))[0]
        )

    def torque(self) -> Scalar:
        """About local x; zero in the plane."""
        twist = self.deformation.twist
        return jnp.zeros(()) if twist is None else torsional_stiffness(self.element) * twist

    def stations(self, count: int) -> Float[Either, "segments count"]:
        """Stations from end to end of each part of the beam on which its loads are smooth."""
        shares = chebyshev(count)
        if self.element._patches is None:
            return shares[None]  # in NumPy it costs no operations
        # A point load is two places at once, so each part stops just short of it.
        cuts = self.element._cuts
        edge = 16 * np.finfo(shares.dtype).eps
        return (
            cuts[:-1, None]
            + (cuts[1:] - cuts[:-1])[:, None] * np.clip(shares, edge, 1 - edge)[None]
        )


def energy(area: Scalar, u: Nodal, element: Element) -> Scalar:
    """Stretching, bending and twisting, less the work of the beam's own loads."""
    beam, axes = Bent(area, u, element), len(element.geometry.direction)
    length, (_, twist, tilt, _) = beam.length, beam.deformation
    tension = axial_force(area, u, element)
    total = tension * (tension * reciprocal(element.modulus * area)) * length / 2
    if twist is not None:
        total += beam.torque() * twist / 2
    if beam.axial is None:
        total += jnp.sum(beam.moments * beam.unloaded) / 2
    else:
        total += jnp.sum(beam.bending / length * beam.column.energy)
        total += beam.axial * length * jnp.sum(tilt**2) / 2
    if beam.loads is None:
        return total
    patches, forces = beam.loads
    if element._lean is not None:
        forces -= dot(forces, element._lean[1:])[:, None] * element._lean[:1]
    first, second = jnp.split(u, [axes], axis=1)[0]
    carried = first[None] + patches.far_share[:, None] * (second - first)[None]
    return total - jnp.sum(forces * carried)
