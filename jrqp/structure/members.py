"""The elements of one block, with their type's functions mapped over elements and load cases."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.autodiff import is_traced
from jrqp.errors import ModelError
from jrqp.linalg.assembled import Parts, gather, scatter
from jrqp.structure.elements.bar import BAR
from jrqp.structure.elements.base import Element, Nodal, Scalar
from jrqp.structure.model import Model
from jrqp.structure.topology import Block

Sizes = Float[Array, "elements"]
Local = Float[Array, "cases elements k"]

LARGEST_FOLDED = 2000
# A linear map with up to this many entries is applied faster as a dense table than by element.
LARGEST_TABLE = 50_000


def index_array(indices: Int[np.ndarray, "..."]) -> Int[Array, "..."]:
    """Static indices for JAX. Large ones are hidden from XLA, whose constant folding is slow."""
    array = jnp.asarray(indices, jnp.int32)
    return lax.optimization_barrier(array) if indices.size > LARGEST_FOLDED else array


class Members:
    """One block of a model's elements, placed at `coordinates`."""

    def __init__(self, model: Model, block: Block, coordinates: Float[Array, "nodes axes"]) -> None:
        topology = model._topology
        self.block, self.kind, self.model = block, block.kind, model
        self.groups, self.nodes = index_array(block.groups), index_array(block.nodes)
        self.block_unknowns = topology.unknowns_of(block)
        self.unknowns = index_array(self.block_unknowns)
        self.scale = None if model.scale is None else model.scale[index_array(block.elements)]
        self.density = self.of_group(model.density)
        self._nodal_shape = (block.nodes.shape[1], topology.freedoms_of(block))
        self._line_loads = None
        if model.line_loads is not None:
            self._line_loads = model.line_loads[:, index_array(block.elements)]
        points = gather(coordinates, self.nodes)
        by_group = ("modulus", "poisson", "section_inertia", "section_modulus", "buckling")
        self.element = Element(
            points=points,
            geometry=None if self.kind.geometry is None else jax.vmap(self.kind.geometry)(points),
            line_load=None,
            **{name: self.of_group(getattr(model, name)) for name in by_group},
        )

    def of_group(self, values: Any) -> Any:
        """Each element's entry of an array by group."""
        if values is None or np.array_equal(self.block.groups, np.arange(len(values))):
            return values
        return values.at[self.groups].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def sizes(self, group_sizes: Float[Array, "groups"]) -> Sizes:
        """The linking of eq. (6)."""
        return self.scaled(self.of_group(group_sizes))

    def scaled(self, values: Sizes) -> Sizes:
        """`values` times each element's scale."""
        return values if self.scale is None else values * self.scale

    def local(self, u: Float[Array, "cases unknowns"]) -> Local:
        """Each element's displacements."""
        return jax.vmap(gather, (0, None))(u, self.unknowns)

    def add_up(self, total: Float[Array, "cases unknowns"], values: Local) -> Array:
        """`total` with each element's values added at its unknowns."""
        return jax.vmap(scatter, (0, None, 0))(total, self.unknowns, values)

    def weights(self, sizes: Sizes) -> Sizes:
        """Density times volume."""
        return self.density * jax.vmap(self.kind.volume)(sizes, self.element)

    def forces(self, sizes: Sizes, u: Local) -> Local:
        """Each element's share of K u - p: its internal forces, less its line load and its weight."""
        forces = self._in_every_case(jax.grad(self.kind.energy, argnums=1), sizes, u)
        if self.model.gravity is not None:
            gravity = jnp.pad(self.model.gravity, ((0, 0), (0, int(self.kind.rotations))))
            shares = self.weights(sizes) / self._nodal_shape[0]
            forces -= shares[None, :, None, None] * gravity[:, None, None, :]
        return forces.reshape(u.shape)

    def stresses(self, sizes: Sizes, u: Local) -> Float[Array, "cases elements points"]:
        """The stresses that are limited."""
        return self._in_every_case(lambda *given: jnp.ravel(self.kind.stress(*given)), sizes, u)

    def stress_table(self) -> Float[Array, "unknowns elements"] | None:
        """For a few bars, whose stress is linear in u alone: the stress per unit of each unknown."""
        count, size = len(self.unknowns), self.model._topology.size
        if self.kind is not BAR or not 0 < size * count <= LARGEST_TABLE:
            return None
        at_rest = jnp.zeros((count, *self._nodal_shape))
        slopes = jax.vmap(jax.grad(self.kind.stress, argnums=1))(
            jnp.ones(count), at_rest, self.element
        )
        where = jnp.zeros((size, count)).at[self.block_unknowns, np.arange(count)[:, None]]
        return where.add(slopes.reshape(self.unknowns.shape), mode="drop")

    def stiffness(self, sizes: Sizes, u: Float[Array, "elements k"] | None = None) -> Parts:
        """The tangent stiffness of each element, at `u` or at rest."""
        return self._hessians(self.kind.energy, sizes, u)

    def mass(self, sizes: Sizes) -> Parts:
        """The mass matrix of each element, in the unit of the weight."""
        topology, consistent = self.model._topology, self.kind.motion

        def kinetic(weight: Scalar, u: Nodal, element: Element) -> Scalar:
            if consistent is None or topology.lumped_mass:
                return weight * jnp.sum(u[:, : topology.axes] ** 2) / (2 * len(u))
            return weight * consistent(u, element) / 2

        return self._hessians(kinetic, self.weights(sizes), None)

    def _hessians(
        self, function: Callable, amounts: Sizes, u: Float[Array, "elements k"] | None
    ) -> Parts:
        def of_one(amount: Scalar, flat: Float[Array, "k"], element: Element) -> Scalar:
            return function(amount, flat.reshape(self._nodal_shape), element)

        at = jnp.zeros(self.unknowns.shape) if u is None else u
        return Parts(
            self.unknowns, jax.vmap(jax.hessian(of_one, argnums=1))(amounts, at, self.element)
        )

    def _in_every_case(self, function: Callable, sizes: Sizes, u: Local) -> Array:
        def in_one_case(u: Float[Array, "elements k"], line_load: Any) -> Array:
            element = dataclasses.replace(self.element, line_load=line_load)
            return jax.vmap(function)(sizes, u.reshape(len(u), *self._nodal_shape), element)

        return jax.vmap(in_one_case)(u, self._line_loads)


def check_element_types(model: Model) -> None:
    """Trace the functions of each element type once, to refuse a faulty one by name."""
    for block in model._topology.blocks:

        def evaluate(model: Model, block: Block = block) -> tuple[Array, ...]:
            part = Members(model, block, model.coordinates)
            sizes, u = part.sizes(model.lower), jnp.zeros((len(model.cases), *part.unknowns.shape))
            return (
                jax.vmap(block.kind.volume)(sizes, part.element),
                part.forces(sizes, u),
                part.stresses(sizes, u),
            )

        traced = jax.make_jaxpr(evaluate)(model)
        if traced.out_avals[0].ndim != 1:
            raise ModelError(f"element type {block.name!r}: volume must return one number")
        if is_traced(list(traced.consts)):
            raise ModelError(
                f"element type {block.name!r}: its functions close over a traced value; "
                "read such numbers from `element`, and set them with `model.replace`"
            )
