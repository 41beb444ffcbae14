"""The least buckling factor of each situation over all ways to buckle, with its kind and its place."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.arrays import index_array, maximum, take
from jrqp.elements.beam import BEAM
from jrqp.elements.beam.twisting import end_count, shape_count
from jrqp.elements.shell import SHELL
from jrqp.limits.local_buckling import LocalBucklingLimits, WallLimits
from jrqp.limits.strength import StrengthLimits, Usage
from jrqp.linalg.parts import gather
from jrqp.linalg.pencil import Pencil
from jrqp.mechanics.assembly import Assembly, Displacements
from jrqp.mechanics.block import ElementBlock
from jrqp.mechanics.modes import Eigenproblem, largest_modes, own_rows
from jrqp.sqp.functions import Point

KINDS = ("flexural", "lateral-torsional", "torsional", "shell", "link", "bar", "wall")
FLEXURAL, LATERAL, TORSIONAL, OF_SHELL, OF_LINK, OF_BAR, OF_WALL = range(len(KINDS))


class Buckling(NamedTuple):
    """The least buckling factor of each situation for strength, with its kind and its place.

    The place is an element, or for a link its leading node.
    """

    factors: Float[Array, "situations"]
    kinds: Int[Array, "situations"]
    places: Int[Array, "situations"]


def _twisting_part(block: ElementBlock, amounts: Float[Array, "elements k"]) -> Array:
    """Of a mode of beams in space, the amounts that twist them."""
    element = block.element
    along = jnp.broadcast_to(element.geometry.direction[:, None], (len(amounts), 2, 3))
    if element._turned is not None:
        along = jnp.einsum("enij,eni->enj", element._turned[..., 3:, 3:], along)
    turns = amounts[:, :12].reshape(-1, 2, 6)[..., 3:]
    turns = along * jnp.sum(turns * along, axis=2, keepdims=True)
    rest = amounts[:, 12:].at[:, end_count(element) : -shape_count(element)].set(0)
    return jnp.hstack([jnp.pad(turns, ((0, 0), (0, 0), (3, 0))).reshape(-1, 12), rest])


def _drivers(assembly: Assembly, pencil: Pencil, mode: Float[Array, "size"]) -> tuple[Array, Array]:
    """The kind of force that does most work in a mode, and where it does most."""
    if (ties := pencil.stiffness.ties) is not None:
        mode = ties.spread(mode[:, None])[:, 0]
    found = []
    for place, (rows, values) in enumerate(pencil.other.parts):
        amounts = gather(mode, rows)
        pushed = jnp.sum(values * amounts[:, None], axis=2)
        work = jnp.sum(amounts * pushed, axis=1)
        if place == len(assembly.blocks):
            found.append((OF_LINK, work, jnp.arange(len(work))))
            continue
        block = assembly.blocks[place]
        elements = index_array(block.wiring.elements)
        if block.kind is BEAM and shape_count(block.element):
            twist = _twisting_part(block, amounts)
            own = jnp.einsum("ei,eij,ej->e", twist, values, twist)
            both = 2 * (jnp.sum(twist * pushed, axis=1) - own)
            found += [(TORSIONAL, own, elements), (LATERAL, both, elements)]
            work -= own + both
        found.append((OF_SHELL if block.kind is SHELL else FLEXURAL, work, elements))
    totals = jnp.stack([jnp.sum(jnp.maximum(work, 0)) for _, work, _ in found])
    places = jnp.stack([take(where, jnp.argmax(work)) for _, work, where in found])
    most = jnp.argmax(totals)
    return take(jnp.array([kind for kind, _, _ in found]), most), take(places, most)


def least_buckling(
    assembly: Assembly, x: Point, strengths: Mapping[StrengthLimits, Usage]
) -> tuple[Buckling, Float[Array, "situations"], Displacements]:
    """The least factors over all ways to buckle; then the factor and the shape of the whole structure's mode.

    A factor is infinite if nothing buckles.
    """

    def of_situation(situation: Array) -> tuple:
        problem = Eigenproblem(situation=situation)
        pencil = problem.pencil(assembly, x.a, x.u.reshape(assembly.u_shape))
        (kappa,), (mode,) = largest_modes(pencil, 1)
        drivers = _drivers(assembly, pencil.frozen(), lax.stop_gradient(mode))
        return kappa, *drivers, own_rows(assembly, problem, mode)

    whole, kinds, places, shapes = jax.vmap(of_situation)(
        jnp.array(assembly.wiring.setup.buckled, jnp.int32)
    )
    kappa = whole
    for family, usage in strengths.items():
        if isinstance(family, LocalBucklingLimits):
            own = maximum(usage[0], 2) / assembly.numbers.min_buckling
            elements = index_array(assembly.wiring.blocks[family.span.block].elements)
            sooner = maximum(own, 1) > kappa
            kappa = jnp.where(sooner, maximum(own, 1), kappa)
            kinds = jnp.where(sooner, OF_WALL if isinstance(family, WallLimits) else OF_BAR, kinds)
            places = jnp.where(sooner, take(elements, jnp.argmax(own, axis=1)), places)
    least, whole = (jnp.where(k == 0, jnp.inf, 1 / jnp.where(k == 0, 1, k)) for k in (kappa, whole))
    return Buckling(least, kinds.astype(jnp.int32), places.astype(jnp.int32)), whole, shapes
