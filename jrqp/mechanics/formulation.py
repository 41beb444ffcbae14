"""One element in the solver's terms: its type's functions of its dimensions and flat displacements."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jrqp.autodiff import pulled_back
from jrqp.compiling.graph import simplified
from jrqp.elements.base import Element, MemberType, NativeType, Nodal, Scalar, with_fields
from jrqp.elements.beam.bending import Bent
from jrqp.elements.beam.taylor import Taylor
from jrqp.elements.beam.twisting import warping_energy
from jrqp.mechanics.codes import ReadCode
from jrqp.mechanics.kinds import BuiltIn, Own
from jrqp.mechanics.loading import leaning
from jrqp.mechanics.sections import (
    ReadShape,
    has_outlines,
    perimeter_of,
    section_of,
    thin_section,
    wanted_properties,
)
from jrqp.mechanics.structure import Structure
from jrqp.sections.thin import Thin

Slots = Float[Array, "slots"]
Freedoms = Float[Array, "k"]
Matrix = Float[Array, "k k"]

_LOADS = ("line_load", "pressure", "gravity", "_patches", "_second", "temperature")


def _along_slots(function: Callable[[Slots], PyTree], dimensions: Slots) -> PyTree:
    """The change in a function with each of the dimensions, slot first."""

    def along(unit: Slots) -> PyTree:
        return jax.jvp(function, (dimensions,), (unit,))[1]

    units: Any = np.eye(len(dimensions), dtype=dimensions.dtype)
    if len(units) == 1:
        return jax.tree.map(lambda change: change[None], along(units[0]))
    return jax.vmap(along)(units)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Formulation:
    """How the elements of one block behave. Forces and matrices follow from energies by autodiff.

    It holds no size of the model, so the code of its functions serves any model with such elements.
    """

    type: BuiltIn | Own
    shapes: tuple[ReadShape, ...]
    codes: tuple[ReadCode, ...]
    nodal_shape: tuple[int, int] = field(metadata={"static": True})
    wanted: tuple[str, ...] = field(metadata={"static": True})  # the properties of a section
    mass_matrix: str = field(metadata={"static": True})
    shear_deformation: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, structure: Structure, block: int) -> "Formulation":
        """The formulation of a block."""
        wiring, setup, shapes = structure.wiring.blocks[block], structure.setup, structure.sections
        kind, corners = structure.kind(block), wiring.nodes.shape[1]
        freedoms, is_member = wiring.unknowns.shape[1] // corners, isinstance(kind, MemberType)
        bends = is_member and kind.rotations
        wanted = wanted_properties(
            bends and setup.shear_deformation,
            bends and structure.numbers.shear is not None,
            bends and freedoms == 6 and any(shape.circular for shape in shapes),
            is_member and has_outlines(shapes),
        )
        if not (bends or (is_member and shapes)):
            wanted = ("area",)
        if wiring.codes is not None:
            reads = (key for code in structure.codes for key in code.reads)
            thicknesses = () if structure.wiring.grades is None else ("tw", "tf", "rolled")
            wanted = tuple(dict.fromkeys([*wanted, "Iz", "Iy", *reads, *thicknesses]))
        return cls(
            structure.kinds[block],
            shapes,
            structure.codes,
            (corners, freedoms),
            wanted,
            setup.mass_matrix,
            setup.shear_deformation,
        )

    @property
    def kind(self) -> Any:
        """The element type."""
        return self.type.value

    @property
    def is_native(self) -> bool:
        """Whether it is a bar, a beam or a shell."""
        return isinstance(self.kind, NativeType)

    def call(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        """`function(self, *arguments)`; for a beam or a shell, without its repeats and dead ends."""
        return (
            simplified(function, self, *arguments)
            if self.kind.rotations
            else function(self, *arguments)
        )

    def geometry(self, points: Float[Array, "nodes axes"]) -> PyTree:
        """What its type computes once from its nodes."""
        return self.kind.geometry(points)

    @staticmethod
    def reduced(element: Element) -> Element:
        """With the modulus that the direct analysis leaves it."""
        if element._reduction is None:
            return element
        return with_fields(element, modulus=element.modulus * element._reduction)

    def sized(self, dimensions: Slots, element: Element) -> tuple[Scalar, Element]:
        """The size and the `Element` that the functions of its type are given."""
        section = section_of(self.shapes, dimensions, element, self.wanted)
        element = self.reduced(element)
        if self.is_native:
            return section.area, with_fields(element, _section=section, _slots=dimensions)
        return section.area, Element(**{k: v for k, v in vars(element).items() if k[0] != "_"})

    def thin(self, sized: Element) -> Thin:
        """What buckling needs of the section of a sized member."""
        return thin_section(self.shapes, sized._slots, sized, sized._section)

    def nodal(self, u: Freedoms, element: Element, imposed: bool = True) -> Nodal:
        """The displacements of its nodes along the global axes."""
        if imposed and element._imposed is not None:
            u = u + element._imposed
        nodal = u.reshape(self.nodal_shape)
        if (turned := element._turned) is None:
            return nodal
        return jnp.sum(turned * nodal[:, None], axis=2)

    def arguments(
        self, dimensions: Slots, u: Freedoms, element: Element
    ) -> tuple[Scalar, Nodal, Element]:
        """The arguments of its type's functions. In second order the `Element` holds the axial force."""
        (size, sized), nodal = self.sized(dimensions, element), self.nodal(u, element)
        if element._second is not None:
            axial = element._second * self.kind.axial_force(size, nodal, sized)
            sized = with_fields(sized, _axial=axial)
            if element._reduction is not None and self.kind.rotations:
                yields = jnp.where(element.yield_stress > 0, element.yield_stress, element.modulus)
                share = jnp.clip(-axial / (yields * size), 0.5, 0.99)
                softening = jnp.where(element._reduction < 1, 4 * share * (1 - share), 1)
                sized = with_fields(sized, _softening=softening)
        return size, nodal, sized

    def weight(self, dimensions: Slots, element: Element) -> Scalar:
        """Density times volume."""
        return element.density * self.kind.volume(*self.sized(dimensions, element))

    def carbon(self, dimensions: Slots, element: Element) -> Scalar:
        """Its weight times the rate for that."""
        return self.weight(dimensions, element) * (0 if element.carbon is None else element.carbon)

    def cost(self, dimensions: Slots, element: Element) -> Scalar:
        """That of its weight, and of the paint on a member's outside or on both faces of a surface."""
        cost = self.weight(dimensions, element) * (0 if element.price is None else element.price)
        if element.paint is None:
            return cost
        around = (
            perimeter_of(self.shapes, dimensions, element)
            if isinstance(self.kind, MemberType)
            else 2.0
        )
        return cost + element.paint * self.kind.volume(around, self.sized(dimensions, element)[1])

    def _potential(self, u: Freedoms, size: Scalar, sized: Element, element: Element) -> Scalar:
        nodal = self.nodal(u, element)
        energy: Scalar = self.kind.energy(size, nodal, sized)
        # Beams and shells carry their own weight; the nodes of any other element share it equally.
        if element.gravity is None or (self.is_native and self.kind.rotations):
            return energy
        share = element.density * self.kind.volume(size, sized) / len(nodal)
        pull = element.gravity if element._lean is None else leaning(element.gravity, element._lean)
        return energy - share * jnp.sum(nodal[:, : len(pull)] * pull[None])

    def forces(self, dimensions: Slots, u: Freedoms, element: Element) -> Freedoms:
        """Its share of K u - p: its internal forces, less its own loads and its weight."""
        size, _, sized = self.arguments(dimensions, u, element)
        forces: Freedoms = jax.grad(self._potential)(u, size, sized, element)
        return forces

    def force_slopes(
        self, dimensions: Slots, u: Freedoms, element: Element
    ) -> Float[Array, "slots k"]:
        """Its share of G_A."""
        slopes: Array = _along_slots(
            lambda at: self.call(Formulation.forces, at, u, element), dimensions
        )
        return slopes

    def force_curvature(
        self, dimensions: Slots, u: Freedoms, element: Element, mu: Freedoms
    ) -> tuple[Float[Array, "slots slots"], Float[Array, "slots k"]]:
        """How the gradient of μᵀg, in its dimensions and in its displacements, changes with each slot."""
        slopes: tuple[Array, Array] = _along_slots(
            lambda at: self.call(Formulation._force_gradient, at, u, element, mu), dimensions
        )
        return slopes

    def force_hessian(
        self, dimensions: Slots, u: Freedoms, element: Element, mu: Freedoms
    ) -> Float[Array, "slots+k slots+k"]:
        """The Hessian of μᵀg in its dimensions and then its displacements, for a g that is not linear."""

        def gradient(both: Array) -> Array:
            return jnp.concatenate(
                self.call(
                    Formulation._force_gradient, *jnp.split(both, [len(dimensions)]), element, mu
                )
            )

        hessian: Array = jax.jacfwd(gradient)(jnp.concatenate([dimensions, u]))
        return hessian

    def _force_gradient(
        self, dimensions: Slots, u: Freedoms, element: Element, mu: Freedoms
    ) -> tuple[Slots, Freedoms]:
        return pulled_back(
            lambda *given: self.call(Formulation.forces, *given, element), (dimensions, u), mu
        )

    def columns(self, dimensions: Slots, u: Freedoms, element: Element, order: int) -> Taylor:
        """In second order: how a beam responds near its axial force, with derivatives up to that order."""
        return Bent(*self.arguments(dimensions, u, element)).columns(order)

    def elastic_forces(self, dimensions: Slots, u: Freedoms, element: Element) -> Freedoms:
        """Its stiffness with no load on it, times `u`."""
        bare = with_fields(
            element, **dict.fromkeys((*_LOADS, "_imposed") if self.is_native else ())
        )
        if self.is_native:
            forces: Freedoms = self.call(Formulation.forces, dimensions, u, bare)
        else:
            forces = jax.jvp(lambda at: self.forces(dimensions, at, bare), (0 * u,), (u,))[1]
        return forces

    def elastic_stiffness(self, dimensions: Slots, u: Freedoms, element: Element) -> Matrix:
        """Its stiffness with no load on it."""
        matrix: Matrix = jax.jacfwd(self.elastic_forces, argnums=1)(dimensions, u, element)
        return matrix

    def tangents(
        self, dimensions: Slots, u: Freedoms, element: Element
    ) -> tuple[list[Matrix], Bool[Array, ""]]:
        """The Jacobian of its forces. In second order, its symmetric part comes first, with the axial force as given.

        Also whether it buckles between its nodes, which their stiffness does not show.
        """
        matrices = [jax.jacfwd(lambda u: self.call(Formulation.forces, dimensions, u, element))(u)]
        if element._second is not None:
            size, _, sized = self.arguments(dimensions, u, element)
            forces = jax.grad(lambda u: self.call(Formulation._potential, u, size, sized, element))
            matrices.insert(0, jax.jacfwd(forces)(u))
        return matrices, jnp.array(False) if element._columns is None else ~jnp.all(
            element._columns.holds
        )

    def stresses(self, dimensions: Slots, u: Freedoms, element: Element) -> Float[Array, "points"]:
        """Its stresses that are limited."""
        return jnp.ravel(self.kind.stress(*self.arguments(dimensions, u, element)))

    def interior(self, element: Element, order: int, vibrating: bool) -> int:
        """How many shapes of its own it vibrates or buckles in."""
        if not isinstance(self.kind, MemberType) or self.kind.interior is None:
            return 0
        if vibrating and self.mass_matrix in self.kind.motions:
            return 0
        return int(self.kind.interior(element, order, vibrating, self.shear_deformation))

    def kinetic_energy(
        self, dimensions: Slots, u: Freedoms, element: Element, amounts: Array, order: int
    ) -> Scalar:
        """In the unit of weight, at unit frequency, for `amounts` of its freedoms and then its interior shapes."""
        (size, sized), choice = self.sized(dimensions, element), self.mass_matrix
        outer, inner = jnp.split(amounts, [len(u)])
        nodal = self.nodal(outer, element, imposed=False)
        if len(inner):
            return self.kind.kinetic(size, nodal, inner, sized, order)
        motion = None if choice == "lumped" else self.kind.motion
        motion = self.kind.motions.get(choice, motion) if self.is_native else motion
        weight: Scalar = element.density * self.kind.volume(size, sized)
        if motion is None:
            return weight * jnp.sum(nodal[:, : element.points.shape[1]] ** 2) / (2 * len(nodal))
        return weight * motion(nodal, sized) / 2

    def buckling_energy(
        self, dimensions: Slots, u: Freedoms, element: Element, amounts: Array, order: int
    ) -> Scalar:
        """Minus the energy of those `amounts` in the geometric stiffness of its forces at `u`."""
        size, sized = self.sized(dimensions, element)
        outer, inner = jnp.split(amounts, [len(u)])
        nodal, loaded = self.nodal(outer, element, imposed=False), self.nodal(u, element)
        if sized._flags and "twists" in sized._flags:
            sized = with_fields(sized, _thin=self.thin(sized))
        return -self.kind.leverage(size, nodal, inner, sized, order, loaded)

    def warping_forces(self, dimensions: Slots, amounts: Array, element: Element) -> Array:
        """What warping adds to a beam's stiffness, times its freedoms and the rates of twist at its ends."""
        sized = self.sized(dimensions, element)[1]
        sized = with_fields(sized, _thin=self.thin(sized))
        forces: Array = jax.grad(
            lambda at: warping_energy(self.nodal(at[:-2], element, imposed=False), at[-2:], sized)
        )(amounts)
        return forces

    def warping_stiffness(self, dimensions: Slots, u: Freedoms, element: Element) -> Array:
        """The matrix of `warping_forces`."""
        matrix: Array = jax.jacfwd(self.warping_forces, 1)(dimensions, jnp.pad(u, (0, 2)), element)
        return matrix

    def mode_matrix(
        self, dimensions: Slots, u: Freedoms, element: Element, vibrating: bool, order: int
    ) -> Matrix:
        """Its mass, or else minus its geometric stiffness, with its interior shapes last."""
        energy = Formulation.kinetic_energy if vibrating else Formulation.buckling_energy
        at_rest = jnp.zeros(len(u) + self.interior(element, order, vibrating))
        matrix: Matrix = jax.jacfwd(
            jax.grad(lambda shape: energy(self, dimensions, u, element, shape, order))
        )(at_rest)
        return matrix
