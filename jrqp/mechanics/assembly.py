"""A whole structure at one shape: its weight, K, M, and the residual g = K u - p."""

import copy
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.arrays import index_array, split, take
from jrqp.elements import Element
from jrqp.linalg.assembled import Assembled
from jrqp.linalg.parts import Parts, gather
from jrqp.mechanics.block import ElementBlock
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.linked import Linked
from jrqp.mechanics.loading import Loading, leaning
from jrqp.mechanics.readings import Readings
from jrqp.mechanics.sections import section_of
from jrqp.mechanics.structure import Structure
from jrqp.model.supports import carrying, node_frames, of_freedoms
from jrqp.sqp.functions import A, Point

Displacements = Float[Array, "states unknowns"]
ByNode = Float[Array, "cases nodes freedoms"]


def moved_coordinates(
    structure: Structure, shape: Float[Array, "shapes"]
) -> Float[Array, "nodes axes"]:
    """The coordinates with the shape variables applied."""
    numbers = structure.numbers
    coordinates = jnp.asarray(numbers.coordinates)
    if not structure.shapes:
        return coordinates
    variables, nodes, axes = structure.wiring.shape_sets.T
    moved = numbers.shape_offset + numbers.shape_factor * take(shape, variables)
    return coordinates.at[nodes, axes].set(moved)


def group_sizes(structure: Structure, a: A) -> Float[Array, "groups"]:
    """The area or thickness of each group."""
    if (sizing := structure.wiring.sizing) is None:
        return a[: structure.sizing]

    def area(slots: Array, shape: Array) -> Array:
        found: Array = section_of(
            structure.sections, slots, Element(None, None, _shape=shape), ("area",)
        ).area
        return found

    return jax.vmap(area)(structure.slots(a), jnp.asarray(sizing.shape))


class Assembly:
    """A structure inside a program, at one shape: its elements and loads, placed and ready to be summed.

    The solver's a is the sizes and then the shape variables. Its methods read only the sizes, so where
    the shape can move, take `at(a)` first.
    """

    def __init__(self, structure: Structure, shape: Float[Array, "shapes"] | None = None) -> None:
        self.structure, self.numbers, self.wiring = structure, structure.numbers, structure.wiring
        self.sizing = structure.sizing
        self.u_shape = structure.u_shape
        self.loading = Loading(structure)
        self.readings = Readings(structure, self.loading)
        # With no shape variables the geometry is computed once, outside the solver's loop.
        self.is_fixed = not structure.shapes
        self.is_second_order = bool(structure.setup.second)
        self.coordinates = moved_coordinates(
            structure, self.numbers.shape_start if shape is None else shape
        )
        self.axes = self.coordinates.shape[1]
        numbers = self.numbers
        self.turned = node_frames(numbers, self.wiring.unknowns.shape[1])
        self.blocks = [
            ElementBlock(structure, block, self.coordinates, self.loading, self.turned)
            for block in range(len(structure.kinds))
        ]
        loads = jnp.asarray(numbers.forces)
        if numbers.masses is not None and numbers.gravity is not None:
            dead = numbers.masses[None, :, None] * numbers.gravity[:, None, :]
            if numbers.mass_offsets is None:
                loads = loads.at[:, :, : self.axes].add(dead)
            else:
                loads += jnp.sum(dead[..., None] * self.to_masses()[None, :, : self.axes], axis=2)
        loads = self.loading.states(loads)
        if self.loading.leans is not None:
            leant = leaning(loads[:, :, : self.axes], self.loading.leans[:, None])
            loads = loads.at[:, :, : self.axes].set(leant)
        # Along the axes of each node.
        self.nodal_loads = self._turn(loads, back=True)
        self.loads = self._at_unknowns(self.nodal_loads)
        spare = self.wiring.spare
        self.springs = None if spare is None else jnp.asarray(spare, self.loads.dtype)
        if numbers.springs is not None:
            springs = self._at_unknowns(jnp.asarray(numbers.springs)[None])[0]
            self.springs = springs if self.springs is None else springs + self.springs
        self.plane_springs, self.linked = self._plane_springs(), None
        if self.wiring.links is not None:
            settled = self._settled_states()
            settled = None if settled is None else settled.reshape(len(settled), -1)
            self.linked = Linked(structure, self.coordinates, settled)
        self.ties = self.linked.ties if self.linked else None

    def at(self, a: A) -> "Assembly":
        """The structure at the shape in `a`."""
        if self.is_fixed:
            return self
        return Assembly(self.structure, self.shape(a))

    def in_first_order(self, a: A) -> "Assembly":
        """A copy that stays at the shape in `a`, and in which axial forces do not act on the deflections."""
        assembly = copy.copy(self.at(a))
        assembly.is_fixed, assembly.is_second_order = True, False
        assembly.blocks = [block.in_first_order() for block in assembly.blocks]
        return assembly

    def sizes(self, a: A) -> Float[Array, "groups"]:
        """The area or thickness of each group."""
        return group_sizes(self.structure, a)

    def dimensions(self, a: A) -> Float[Array, "dimensions"]:
        """The dimensions of all shapes, fixed or free."""
        if (sizing := self.structure.wiring.sizing) is None:
            return jnp.zeros(0)
        every = jnp.concatenate([self.numbers.lower, self.numbers.dimensions])
        return every.at[sizing.sources].set(a[: self.sizing])[len(self.numbers.lower) :]

    def shape(self, a: A) -> Float[Array, "shapes"]:
        """The shape variables in `a`."""
        return split(a, self.sizing)[1]

    def shape_columns(self, function: Callable[[A], Array], a: A) -> Float[Array, "rows shapes"]:
        """The Jacobian of `function` of a in the shape variables."""
        return jax.jacfwd(lambda shape: function(a.at[self.sizing :].set(shape)))(self.shape(a))

    def example(self) -> Point:
        """A point of the right shapes, for tracing."""
        return Point(jnp.ones(self.sizing + self.structure.shapes), jnp.zeros(self.u_shape).ravel())

    def to_masses(self) -> Float[Array, "nodes freedoms freedoms"]:
        """From the motion of each node to that of the centre of its mass."""
        offsets = self.numbers.mass_offsets
        offsets = jnp.zeros_like(self.coordinates) if offsets is None else jnp.asarray(offsets)
        return jnp.asarray(of_freedoms(carrying(offsets), self.axes, self.wiring.unknowns.shape[1]))

    def _at_unknowns(self, values: ByNode) -> Displacements:
        flat = values.reshape(len(values), self.wiring.unknowns.size)
        return gather(flat.T, index_array(self.wiring.freedoms)).T

    def _turn(self, values: ByNode, back: bool = False) -> ByNode:
        """From the axes of each node to the global ones, or back."""
        if self.turned is None:
            return values
        turned = self.turned.mT if back else self.turned
        return jnp.sum(turned[None] * values[:, :, None], axis=3)

    def total(self, a: A, name: str = "weight") -> Float[Array, ""]:
        """Its weight, its cost or its carbon."""
        return jnp.sum(
            jnp.concatenate([block.totals(block.dimensions(a), name) for block in self.blocks])
        )

    def residual(self, a: A, u: Displacements) -> Displacements:
        """g = K u - p."""
        total = -self.loads if self.springs is None else self.springs[None, :] * u - self.loads
        for block in self.blocks:
            total = block.add_up(total, block.forces(a, u))
        total = total if self.linked is None else self.linked.with_springs(total, u)
        return total + self.plane_forces(u) if self.plane_springs else total

    def stiffness(self, a: A) -> Assembled:
        """K with no load on the structure."""
        return self.with_springs(
            [
                block.matrices(Formulation.elastic_stiffness, block.dimensions(a))
                for block in self.blocks
            ]
        )

    def with_springs(self, parts: list[Parts]) -> Assembled:
        """The sum of these matrices of the blocks, and of all springs."""
        parts = parts + self.plane_springs + ([self.linked.springs()] if self.linked else [])
        return self._assembled(parts)._replace(diagonal=self.springs, ties=self.ties)

    def in_plane(self, freedoms: int) -> Float[Array, "k k"] | None:
        """For a plane truss in space, the projector onto its plane. What is held must bring no modes of its own."""
        if not self.plane_springs:
            return None
        projector = jnp.eye(3) - jnp.outer(self._normal(), self._normal())
        return jnp.kron(jnp.eye(freedoms // 3), projector)

    def settled(self) -> ByNode | None:
        """How far the supports move in each situation, along their own axes."""
        found: ByNode | None = self.loading.situations(self._settled_states())
        return found

    def _settled_states(self) -> ByNode | None:
        if self.numbers.settlements is None:
            return None
        moved: ByNode = self.loading.states(
            jnp.where(self.wiring.supports[None], self.numbers.settlements, 0)
        )
        return moved

    def by_node(self, u: Displacements) -> ByNode:
        """The displacements of every node in each situation."""
        nodal = jax.vmap(gather, (0, None))(
            self.loading.situations(u), index_array(self.wiring.unknowns)
        )
        nodal = nodal if (settled := self.settled()) is None else nodal + settled
        return self._turn(nodal)[: self.wiring.setup.situations]

    def unknowns_of(self, displacements: ByNode) -> Displacements:
        """The inverse of `by_node`, where each situation is a state."""
        return self._at_unknowns(self._turn(displacements, back=True))

    def by_element(
        self, blocks: list[Float[Array, "cases members"]]
    ) -> Float[Array, "cases elements"]:
        """Values for each block's elements, put in the order of the file."""
        return take(
            jnp.concatenate(blocks, axis=1).swapaxes(0, 1), index_array(self.wiring.order)
        ).swapaxes(0, 1)

    def shapes_by_node(self, modes: Displacements) -> ByNode:
        """Modes as the motion of every node."""
        modes = modes if self.ties is None else self.ties.spread(modes.T).T
        return self._turn(jax.vmap(gather, (0, None))(modes, index_array(self.wiring.unknowns)))

    def _unbalanced(self, a: A, u: Displacements) -> ByNode:
        """What the elements put on each node, less its loads."""
        total = -self.nodal_loads
        for block in self.blocks:
            forces = block.real(block.forces(a, u), axis=1)
            freedoms = forces.shape[2] // block.nodes.shape[1]
            total = total.at[:, block.nodes, :freedoms].add(
                forces.reshape(len(u), *block.nodes.shape, freedoms)
            )
        return total

    def on_links(self, a: A, u: Displacements) -> ByNode:
        """In each state, the force that rigid links or supports put on each node."""
        assert self.linked is not None
        unbalanced = self._unbalanced(a, u)
        flat = self.linked.with_spring_forces(unbalanced.reshape(len(u), -1), u)
        return flat.reshape(unbalanced.shape)

    def applied(self, a: A, u: Displacements) -> Float[Array, "situations axes"]:
        """The sum of all loads, in which the elements' own forces cancel."""
        total = self._turn(self.loading.situations(self._unbalanced(a, u)))[
            : self.wiring.setup.situations
        ]
        real = jnp.any(
            self.wiring.supports | (self.wiring.unknowns < self.wiring.setup.size), axis=1
        )
        return -jnp.sum(jnp.where(real[None, :, None], total[..., : self.axes], 0), axis=1)

    def reactions(self, a: A, u: Displacements) -> ByNode:
        """The forces that the supports and springs put on the structure, in each situation."""
        total = self._unbalanced(a, u)
        if self.linked is not None and len(u):
            total = self.linked.passed_on(total.reshape(len(u), -1), u).reshape(total.shape)
        total = jnp.where(self.wiring.supports[None], total, 0)
        if self.numbers.springs is not None:
            nodal = jax.vmap(gather, (0, None))(u, index_array(self.wiring.unknowns))
            total -= self.numbers.springs[None] * nodal
        return self._turn(self.loading.situations(total))[: self.wiring.setup.situations]

    def plane_forces(self, u: Displacements) -> Displacements:
        """What it takes to hold a plane truss in its plane: nothing, unless it is pushed out."""
        return self._assembled(self.plane_springs).times(u.T).T

    def _assembled(self, parts: list[Parts]) -> Assembled:
        setup = self.wiring.setup
        return Assembled(parts, setup.size, setup.bandwidth, border=setup.border)

    def _normal(self) -> Float[Array, "3"]:
        assert self.wiring.spanning is not None
        origin, first, second = take(self.coordinates, self.wiring.spanning)
        normal = jnp.cross(first - origin, second - origin)
        return normal / jnp.linalg.norm(normal)

    def _plane_springs(self) -> list[Parts]:
        """Springs across the plane of a plane truss given in space, as stiff as a light member."""
        if (held := self.wiring.held) is None:
            return []
        stiffness = jnp.max(
            self.numbers.modulus
            * group_sizes(self.structure, jnp.asarray(self.structure.bounds()[0]))
        ) / jnp.max(jnp.ptp(self.coordinates, axis=0))
        spring = 100 * stiffness * jnp.outer(self._normal(), self._normal())
        return [Parts(index_array(held), jnp.broadcast_to(spring, (len(held), 3, 3)))]
