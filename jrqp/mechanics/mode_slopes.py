"""How KΦ and BΦ change near a point for given modes Φ, element by element, at a fixed shape."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jrqp.arrays import take
from jrqp.autodiff import pulled_back
from jrqp.elements import Element
from jrqp.elements.base import with_fields
from jrqp.linalg.parts import gather, scatter
from jrqp.linalg.pencil import Pencil
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.formulation import Formulation, Freedoms, Slots
from jrqp.mechanics.modes import Eigenproblem
from jrqp.sqp.functions import Point

# For K and for B: a row for each mode, with an element's freedoms and then its interior shapes.
Pair = Float[Array, "2 modes rows"]


def _products(
    formulation: Formulation,
    dimensions: Slots,
    u: Freedoms,
    element: Element,
    shapes: Pair,
    vibrating: bool,
    order: int,
) -> Pair:
    """An element's two matrices times its share of the modes."""
    energy = Formulation.kinetic_energy if vibrating else Formulation.buckling_energy
    stiff = jax.vmap(lambda shape: formulation.elastic_forces(dimensions, shape, element))(
        shapes[0, :, : len(u)]
    )
    if not vibrating and "warped" in element._flags:
        warping = jax.vmap(formulation.warping_forces, (None, 0, None))
        stiff = jnp.pad(stiff, ((0, 0), (0, 2))) + warping(
            dimensions, shapes[0, :, : len(u) + 2], element
        )
    other = jax.vmap(
        jax.grad(lambda shape: energy(formulation, dimensions, u, element, shape, order))
    )(shapes[1])
    return jnp.stack([jnp.pad(stiff, ((0, 0), (0, shapes.shape[2] - stiff.shape[1]))), other])


def _of_varying(
    formulation: Formulation, dimensions: Slots, u: Freedoms, *others: PyTree
) -> tuple[Callable, Array]:
    """`_products` as a function of what it depends on, and that: the dimensions, and for buckling then u."""
    if others[-2]:
        return lambda at: formulation.call(_products, at, u, *others), dimensions
    return (
        lambda both: formulation.call(_products, *jnp.split(both, [len(dimensions)]), *others),
        jnp.concatenate([dimensions, u]),
    )


def _product_slopes(*given: PyTree) -> Float[Array, "2 modes rows varying"]:
    products, at = _of_varying(*given)
    slopes: Array = jax.jacfwd(products)(at)
    return slopes


def _product_hessian(
    formulation: Formulation,
    dimensions: Slots,
    u: Freedoms,
    element: Element,
    weights: Pair,
    *others: PyTree,
) -> Float[Array, "varying varying"]:
    products, at = _of_varying(formulation, dimensions, u, element, *others)
    hessian: Array = jax.jacfwd(lambda at: pulled_back(products, (at,), weights)[0])(at)
    return hessian


class BlockModes(NamedTuple):
    """One block's part in one eigenproblem. It is a pytree, so `vmap` can make one for each situation.

    Attributes:
        rows: Each element's rows in the vectors of the eigenproblem.
        places: The places of the readings that its matrices depend on.
        shapes: Its share of the modes.
        slopes: The derivatives of its matrices times that.
    """

    rows: Int[Array, "elements rows"]
    places: Int[Array, "elements varying"]
    shapes: Float[Array, "elements 2 modes rows"]
    slopes: Float[Array, "elements 2 modes rows varying"]


class ModeSlopes:
    """The slopes of the products of one eigenproblem at `x`."""

    def __init__(self, assembly: Assembly, problem: Eigenproblem, x: Point) -> None:
        self.assembly = assembly
        self.readings = assembly.readings
        self.problem = problem
        self.x = x
        self.u = x.u.reshape(assembly.u_shape)

    def _each(self, function: Callable, block: int, *pairs: Array, **options: Any) -> Array:
        part, problem = self.assembly.blocks[block], self.problem
        u, loads = problem.state_of(part, self.u)
        element = with_fields(part.element, **loads)
        asked = (problem.vibrating, problem.order_of(part))
        found = part.each(
            function,
            part.dimensions(self.x.a),
            u,
            element,
            *pairs,
            *asked,
            needed=part.wiring.present,
            **options,
        )
        return part.real(found)

    def _as_other(self, pairs: Array, scaled: bool) -> Array:
        """B is its elements' matrices kept in a plane truss's plane, and times any factor on the masses."""
        keep, factor = self.assembly.in_plane(pairs.shape[3]), self.problem.factor(self.assembly)
        if keep is not None:
            pairs = pairs.at[:, 1].set(jnp.einsum("ij,emj...->emi...", keep, pairs[:, 1]))
        return pairs if factor is None or not scaled else pairs.at[:, 1].multiply(factor)

    def blocks(self, pencil: Pencil, modes: Float[Array, "size modes"]) -> list[BlockModes]:
        """The table of each block."""
        ties, found = self.assembly.ties, []
        modes = modes if ties is None else ties.spread(modes)
        for block, part in enumerate(self.assembly.blocks):
            rows, places = pencil.other.parts[block].rows, part.sources
            if (situation := self.problem.situation) is not None:
                places = jnp.hstack([places, self.readings.places(situation, part.unknowns)])
            shapes = self._as_other(jnp.stack([gather(modes, rows).mT] * 2, axis=1), False)
            like = jax.ShapeDtypeStruct((*shapes.shape[1:], places.shape[1]), shapes.dtype)
            slopes = self._as_other(self._each(_product_slopes, block, shapes, like=like), True)
            found.append(BlockModes(rows, places, shapes, slopes))
        return found

    def changes(
        self, blocks: list[BlockModes], size: int, change: Point
    ) -> Float[Array, "2 size modes"]:
        """How KΦ and BΦ change with the point."""
        moved = self.readings.changes(change)
        total = jnp.zeros((size, *blocks[0].shapes.shape[1:3]))
        for rows, places, _, slopes in blocks:
            total = scatter(total, rows, jnp.einsum("epmrv,ev->erpm", slopes, take(moved, places)))
        return self._collected(total).swapaxes(0, 1)

    def changes_by_size(
        self, blocks: list[BlockModes], size: int
    ) -> Float[Array, "2 modes size a"]:
        """The changes for a unit of each variable, where they do not depend on u."""
        total = jnp.zeros((*blocks[0].shapes.shape[1:3], size, self.x.a.size))
        for rows, places, _, slopes in blocks:
            where = total.at[:, :, rows[:, :, None], places[:, None]]
            total = where.add(jnp.moveaxis(slopes, 0, 2), mode="drop", wrap_negative_indices=False)
        return jnp.moveaxis(self._collected(jnp.moveaxis(total, 2, 0)), 0, 2)

    def _collected(self, total: Array) -> Array:
        if (ties := self.assembly.ties) is None:
            return total
        return ties.collect(total.reshape(len(total), -1)).reshape(total.shape)

    def hessians(
        self, blocks: list[BlockModes], pulls: Float[Array, "2 modes modes"]
    ) -> list[Array]:
        """For each element, the Hessian of ΦᵀKΦ and ΦᵀBΦ summed with these weights."""
        found = []
        for block, (_, places, shapes, _) in enumerate(blocks):
            weights = self._as_other(pulls.mT[None] @ shapes, True)
            like = jax.ShapeDtypeStruct(places.shape[1:] * 2, shapes.dtype)
            found.append(self._each(_product_hessian, block, weights, shapes, like=like))
        return found
