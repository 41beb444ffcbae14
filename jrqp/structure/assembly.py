"""A whole structure at one shape: its weight, K, M, and the residual g = K u - p."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import split
from jrqp.linalg.assembled import Assembled, Parts, gather
from jrqp.sqp.functions import Point
from jrqp.structure.members import Members, index_array
from jrqp.structure.model import Model, PerGroup

Displacements = Float[Array, "cases unknowns"]
ByNode = Float[Array, "cases nodes freedoms"]


def moved_coordinates(model: Model, shape: Float[Array, "shapes"]) -> Float[Array, "nodes axes"]:
    """The coordinates with the shape variables applied."""
    if not model.shapes:
        return model.coordinates
    variables, nodes, axes = model._topology.shape_sets.T
    return model.coordinates.at[nodes, axes].set(
        model.shape_offset + model.shape_factor * shape[variables]
    )


class Assembly:
    """A model at one value of its shape variables."""

    def __init__(self, model: Model, shape: Float[Array, "shapes"]) -> None:
        self.model, self.topology = model, model._topology
        self.coordinates = moved_coordinates(model, shape)
        self.members = [Members(model, block, self.coordinates) for block in self.topology.blocks]
        self.nodal_loads = model.forces
        if model.masses is not None and model.gravity is not None:
            dead = model.masses[None, :, None] * model.gravity[:, None, :]
            self.nodal_loads = model.forces.at[:, :, : self.topology.axes].add(dead)
        places = np.argsort(self.topology.unknowns, axis=None)[: self.topology.size]
        flat = self.nodal_loads.reshape(len(model.cases), self.topology.unknowns.size)
        self.loads = flat[:, index_array(places)]
        self.plane_springs = self._plane_springs()

    def weight(self, sizes: PerGroup) -> Float[Array, ""]:
        """The sum of density times volume."""
        return jnp.sum(jnp.concatenate([part.weights(part.sizes(sizes)) for part in self.members]))

    def residual(self, sizes: PerGroup, u: Displacements) -> Displacements:
        """g = K u - p."""
        total = -self.loads
        for part in self.members:
            forces = part.forces(part.sizes(sizes), part.local(u))
            total = part.add_up(total, forces)
        return total + self.plane_forces(u) if self.plane_springs else total

    def stiffness(self, sizes: PerGroup, u: Float[Array, "unknowns"] | None = None) -> Assembled:
        """K, or the tangent stiffness at `u`."""
        parts = [
            part.stiffness(part.sizes(sizes), None if u is None else gather(u, part.unknowns))
            for part in self.members
        ]
        return self._assembled(parts + self.plane_springs)

    def mass(self, sizes: PerGroup) -> Assembled:
        """M, with the point masses."""
        model, axes = self.model, self.topology.axes
        parts = [part.mass(part.sizes(sizes)) for part in self.members]
        if model.masses is not None:
            unknowns = index_array(self.topology.unknowns[:, :axes])
            parts.append(Parts(unknowns, model.masses[:, None, None] * jnp.eye(axes)[None]))
        if self.topology.plane is not None:
            # Motion out of the plane is held, so it must bring no modes of its own.
            in_plane = jnp.eye(3) - jnp.outer(self._normal(), self._normal())
            keep = [jnp.kron(jnp.eye(part.rows.shape[1] // 3), in_plane) for part in parts]
            parts = [
                Parts(rows, k[None] @ values @ k[None])
                for k, (rows, values) in zip(keep, parts, strict=True)
            ]
        factor: Any = 1 if model.mass_factor is None else model.mass_factor
        return self._assembled([Parts(rows, factor * values) for rows, values in parts])

    def by_node(self, u: Displacements) -> ByNode:
        """The displacements of every node, zero where it is fixed."""
        return jax.vmap(gather, (0, None))(u, index_array(self.topology.unknowns))

    def by_element(
        self, blocks: list[Float[Array, "cases members"]]
    ) -> Float[Array, "cases elements"]:
        """Values for each block's elements, put in the order of the file."""
        order = np.argsort(np.concatenate([block.elements for block in self.topology.blocks]))
        return (
            blocks[0]
            if len(blocks) == 1
            else jnp.concatenate(blocks, axis=1)[:, index_array(order)]
        )

    def reactions(self, sizes: PerGroup, u: Displacements) -> ByNode:
        """The forces that the supports put on the structure."""
        total = -self.nodal_loads
        for part in self.members:
            forces = part.forces(part.sizes(sizes), part.local(u))
            freedoms = self.topology.freedoms_of(part.block)
            total = total.at[:, part.nodes, :freedoms].add(
                forces.reshape(len(u), *part.nodes.shape, freedoms)
            )
        return jnp.where(self.topology.supports[None], total, 0)

    def plane_forces(self, u: Displacements) -> Displacements:
        """What it takes to hold a plane truss in its plane: nothing, unless it is pushed out."""
        return self._assembled(self.plane_springs).times(u.T).T

    def _assembled(self, parts: list[Parts]) -> Assembled:
        return Assembled(parts, self.topology.size, self.topology.bandwidth)

    def _normal(self) -> Float[Array, "3"]:
        assert self.topology.plane is not None
        origin, first, second = self.coordinates[np.array(self.topology.plane.spanning)]
        normal = jnp.cross(first - origin, second - origin)
        return normal / jnp.linalg.norm(normal)

    def _plane_springs(self) -> list[Parts]:
        """Springs across the plane of a plane truss given in space, as stiff as a light member."""
        if (plane := self.topology.plane) is None:
            return []
        stiffness = jnp.max(self.model.modulus * self.model.lower) / jnp.max(
            jnp.ptp(self.coordinates, axis=0)
        )
        spring = 100 * stiffness * jnp.outer(self._normal(), self._normal())
        unknowns = index_array(self.topology.unknowns[plane.held])
        return [Parts(unknowns, jnp.broadcast_to(spring, (len(plane.held), 3, 3)))]


class Layout:
    """How the solver's vectors map onto a model: a is the sizes and then the shape variables."""

    def __init__(self, model: Model) -> None:
        self.model, self.groups = model, len(model.groups)
        self.u_shape = (len(model.cases), model._topology.size)
        # With no shape variables the geometry is computed once, outside the solver's loop.
        self.fixed = None if model.shapes else Assembly(model, jnp.zeros(0))

    def assembly(self, a: Float[Array, "a"]) -> Assembly:
        """The structure at the shape in `a`."""
        return self.fixed or Assembly(self.model, self.shape(a))

    def sizes(self, a: Float[Array, "a"]) -> PerGroup:
        """The sizes in `a`."""
        return a[: self.groups]

    def shape(self, a: Float[Array, "a"]) -> Float[Array, "shapes"]:
        """The shape variables in `a`."""
        return split(a, self.groups)[1]

    def shape_columns(self, function: Any, a: Float[Array, "a"]) -> Float[Array, "rows shapes"]:
        """The Jacobian of `function` of a in the shape variables."""
        return jax.jacfwd(lambda shape: function(a.at[self.groups :].set(shape)))(self.shape(a))

    def example(self) -> Point:
        """A point of the right shapes, for tracing."""
        return Point(
            jnp.ones(self.groups + len(self.model.shapes)), jnp.zeros(self.u_shape).ravel()
        )
