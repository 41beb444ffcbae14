"""What `limits.buckling` asks of single members: of bars between their nodes, and of the walls of shapes."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jrqp.arrays import maximum
from jrqp.elements import Element
from jrqp.elements.bar import BAR
from jrqp.elements.base import MemberType
from jrqp.elements.beam.bending import Bent
from jrqp.limits.family import Span
from jrqp.limits.strength import StrengthLimits
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.structure import Structure
from jrqp.precision import reciprocal
from jrqp.sections.thin import Forces, rigidity_of, strut_usage, wall_usage

# Along a beam, or along each part of one between its point loads.
STATIONS, STATIONS_OF_PART = 17, 9


def _moduli(element: Element) -> tuple[Array, Array]:
    return element.modulus, rigidity_of(element.modulus, element.poisson, element.shear_modulus)


class LocalBucklingLimits(StrengthLimits):
    """Limits on the buckling of one member. It uses the factor asked for, over that at which it buckles."""


class BarBucklingLimits(LocalBucklingLimits):
    """The compression of a bar against Euler's load, by whatever figure it has for that."""

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """A run for each block of bars, if the model gives any of those figures."""
        numbers = structure.numbers
        laws = numbers.buckling, numbers.gyration, numbers.section_inertia
        known = bool(structure.sections) or any(law is not None for law in laws)
        for block, wiring in enumerate(structure.wiring.blocks):
            if numbers.min_buckling is not None and known and structure.kind(block) is BAR:
                counts = len(structure.setup.strength), len(wiring.nodes)
                points = 2 if structure.sections else 1
                yield Span(cls, (1, *counts, points), block, ("buckling between nodes",))

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Float[Array, "1 points"]:
        """With shapes, about each axis."""
        length = element.geometry.length
        if element.euler is not None:
            length *= jnp.where(element.euler > 0, element.euler, 1)
        waves, inverses = (np.pi / length) ** 2 * element.modulus, [jnp.zeros(1)]

        def of_law(law: Array, times: float, plus: float) -> Array:
            inertia = jnp.where(law[0] > 0, law[0], 1) ** times * size ** (times * law[1] + plus)
            return jnp.where(law[0] > 0, reciprocal(waves * inertia), 0)[None]

        if element.buckling is not None:
            squashed = element.geometry.length**2 * reciprocal(element.modulus * size**2)
            inverses.append((squashed * (1 / element.buckling))[None])
        if element.gyration is not None:
            inverses.append(of_law(element.gyration, 2, 1))
        if element.section_inertia is not None:
            inverses.append(of_law(element.section_inertia, 1, 0))
        if formulation.shapes:
            section, thin = element._section, formulation.thin(element)
            shaped = reciprocal(waves * jnp.stack([section.Iz, section.Iy]))
            if thin.eccentricity is not None:
                shaped = strut_usage(section, thin, length, *_moduli(element))
            inverses.append(jnp.where(element._shape > 0, shaped, 0))
        inverse = maximum(jnp.stack(jnp.broadcast_arrays(*inverses)), 0)
        usage: Array = (
            -element._least_factor * formulation.kind.axial_force(size, u, element) * inverse
        )
        return usage[None]


class WallLimits(LocalBucklingLimits):
    """Each wall of a bar or a beam as a plate."""

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """A run for each block of members, if any shape has walls."""
        walls = max((shape.walls for shape in structure.sections), default=0)
        for block, wiring in enumerate(structure.wiring.blocks):
            kind = structure.kind(block)
            if (
                structure.numbers.min_buckling is not None
                and walls
                and isinstance(kind, MemberType)
            ):
                counts = len(structure.setup.strength), len(wiring.nodes)
                points = walls * (3 if kind.rotations else 1)
                yield Span(cls, (1, *counts, points), block, ("wall buckling",))

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Float[Array, "1 points"]:
        """A beam has a row for each end, and one for the worst place between them."""
        bends, none = formulation.kind.rotations, jnp.zeros((2, 1))
        if bends:
            beam = Bent(size, u, element)
            at = beam.stations(STATIONS if element._patches is None else STATIONS_OF_PART).ravel()
            planes = (0, 2 - len(beam.bending)), (0, 0)
            bending = jnp.pad(beam.moment(at), planes), jnp.pad(beam.shear(at), planes)
            forces = Forces(beam.tension(at), *bending, beam.torque()[None])
        else:
            forces = Forces(
                formulation.kind.axial_force(size, u, element)[None], none, none, none[0]
            )
        usage = wall_usage(element._section, formulation.thin(element), forces, *_moduli(element))
        usage *= element._least_factor
        if bends:
            usage = jnp.stack([usage[:, 0], maximum(usage[:, 1:-1], 1), usage[:, -1]])
        return jnp.reshape(usage, (1, -1))
