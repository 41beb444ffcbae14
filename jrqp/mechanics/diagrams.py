"""What goes on inside the elements, for results: forces and deflections along members, and corner stresses."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import maximum
from jrqp.elements import Element
from jrqp.elements.bar import BAR
from jrqp.elements.beam import BEAM
from jrqp.elements.beam.bending import Bent
from jrqp.elements.beam.stresses import sag
from jrqp.elements.shell import SHELL
from jrqp.elements.shell.state import resultants
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.formulation import Formulation, Freedoms, Slots
from jrqp.precision import epsilon, float_type
from jrqp.sqp.functions import Point

STATIONS = 21
# The forces along a member in the plane, and in space.
FORCE_NAMES = {2: ("N", "Vy", "Mz"), 3: ("N", "Vy", "Vz", "T", "My", "Mz")}
SHELL_FORCE_NAMES = ("Nx", "Ny", "Nxy", "Mx", "My", "Mxy", "Qx", "Qy")


class Diagrams(NamedTuple):
    """The forces and deflections along members, by situation and element. `Analysis` documents them."""

    forces: Float[Array, "... stations components"]
    deflections: Float[Array, "... stations axes"]
    sag: Float[Array, "..."]


def _diagrams(
    formulation: Formulation, dimensions: Slots, flat: Freedoms, bare: Element
) -> Diagrams:
    size, u, element = formulation.arguments(dimensions, flat, bare)
    axes = element.points.shape[1]
    at = np.linspace(0, 1, STATIONS, dtype=float_type())
    moved = u[:1, :axes] + at[:, None] * (u[-1:, :axes] - u[:1, :axes])
    if formulation.kind is not BEAM:
        forces = jnp.zeros((STATIONS, len(FORCE_NAMES[axes])))
        if formulation.kind is BAR:
            forces = forces.at[:, 0].set(BAR.axial_force(size, u, element))
        return Diagrams(forces, moved, jnp.zeros(()))
    # Just inside its ends, so that a point load there is the node's.
    beam, inside = Bent(size, u, element), np.clip(at, 16 * epsilon(), 1 - 16 * epsilon())
    shears, moments = -beam.shear(inside), beam.moment(at)
    rest = (
        [moments[0]] if axes == 2 else [jnp.full(STATIONS, beam.torque()), -moments[1], moments[0]]
    )
    return Diagrams(
        jnp.stack([beam.tension(inside), *shears, *rest], axis=1),
        moved + beam.deflection(at).T @ beam.normals,
        maximum(sag(size, u, element)),
    )


def _of_all(assembly: Assembly, x: Point, function: Callable[..., tuple]) -> list[Array]:
    """The results of a function of a block and of one of its elements, by situation and element."""
    assembly, u = assembly.at(x.a), x.u.reshape(assembly.u_shape)
    every = tuple(range(assembly.structure.setup.situations))
    blocks = [block.in_situations(function, x.a, u, every) for block in assembly.blocks]
    return [assembly.by_element(list(field)) for field in zip(*blocks, strict=True)]


def diagrams(assembly: Assembly, x: Point) -> Diagrams:
    """The diagrams of all elements."""
    return Diagrams(*_of_all(assembly, x, _diagrams))


def shell_results(assembly: Assembly, x: Point) -> list[Array]:
    """The forces of each shell, and its largest stress at a corner. Other elements have zeros."""
    return _of_all(assembly, x, _shell_results)


def _shell_results(
    formulation: Formulation, dimensions: Slots, flat: Freedoms, bare: Element
) -> tuple[Array, Array]:
    if formulation.kind is SHELL:
        return resultants(*formulation.arguments(dimensions, flat, bare))
    return jnp.zeros(len(SHELL_FORCE_NAMES)), jnp.zeros(())
