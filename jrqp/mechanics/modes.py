"""The eigenproblems of a structure: its natural frequencies, and its buckling factors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jrqp.arrays import take
from jrqp.compiling.program import Static
from jrqp.elements.beam.buckling import ORDER, ORDER_WITH_PATCHES
from jrqp.linalg.assembled import Assembled
from jrqp.linalg.eigensolver import lowest_modes
from jrqp.linalg.modes import subspace
from jrqp.linalg.parts import Parts, gather
from jrqp.linalg.pencil import Pencil
from jrqp.mechanics.assembly import Assembly, Displacements
from jrqp.mechanics.members import Members
from jrqp.mechanics.physics import Physics
from jrqp.mechanics.wiring import index_array
from jrqp.model.supports import INERTIA_TENSOR, of_freedoms
from jrqp.precision import epsilon, tiny
from jrqp.sqp.functions import A

MOST_ORDER = 20


def vibration_order(mode: int) -> int:
    """The interior shapes that hold a mode to 1%, even if one member makes all the modes up to it."""
    return min(3 * mode // 2 + 2, MOST_ORDER)


def _pencil(
    assembly: Assembly, a: A, matrices: Callable[[Members], Parts], others: list[Parts]
) -> Pencil:
    """K, and these matrices of elements, whose interior shapes are numbered after the unknowns."""
    size, found = assembly.wiring.form.size, [matrices(part) for part in assembly.members] + others
    inner = [values.shape[1] - rows.shape[1] for rows, values in found]
    starts = size + np.cumsum(
        [0, *(len(part.rows) * n for part, n in zip(found, inner, strict=True))]
    )
    parts, total = [], int(starts[-1])
    for place, (rows, values) in enumerate(found):
        if inner[place]:
            values = assembly.members[place].real(values)
        own = jnp.arange(starts[place], starts[place + 1], dtype=np.int32).reshape(
            len(rows), inner[place]
        )
        rows = rows if total == size else jnp.hstack([jnp.where(rows < size, rows, total), own])
        parts.append(Parts(rows, assembly.in_plane(values)))
    stiffness = assembly.stiffness(a)
    band = stiffness.bandwidth if total == size and not stiffness.border else None
    ties, distant, linked = assembly.ties, None, assembly.linked
    if ties is not None and linked is not None and others:
        ties = ties._replace(folds=[*ties.folds, linked.mass_folds])
        if len(far := linked.distant):
            distant = Parts(*(take(array, far) for array in others[0]))
    other = Assembled(parts, total, band, ties=ties, definite=False)
    return Pencil(stiffness, other, len(assembly.members), distant=distant)


def _bodies(assembly: Assembly) -> Float[Array, "nodes freedoms freedoms"]:
    """The masses at the nodes, as rigid bodies."""
    numbers, carried = assembly.numbers, assembly.to_masses()
    own = jnp.zeros((len(carried), 6, 6))
    if numbers.masses is not None:
        own = own.at[:, :3, :3].set(numbers.masses[:, None, None] * jnp.eye(3)[None])
    if numbers.inertias is not None:
        own = own.at[:, 3:, 3:].set(numbers.inertias[:, INERTIA_TENSOR])
    carried = carried if assembly.turned is None else carried @ assembly.turned
    return carried.mT @ of_freedoms(own, assembly.axes, carried.shape[1]) @ carried


def vibration(assembly: Assembly, a: A, highest: int) -> Pencil:
    """K and M, with the point masses, fit for modes up to the `highest`."""
    numbers, axes, points = assembly.numbers, assembly.axes, []
    factor = 1 if numbers.mass_factor is None else numbers.mass_factor
    tied = numbers.masses is not None and assembly.ties is not None
    if tied or numbers.inertias is not None or numbers.mass_offsets is not None:
        points.append(Parts(index_array(assembly.wiring.unknowns), factor * _bodies(assembly)))
    elif numbers.masses is not None:
        unknowns = index_array(assembly.wiring.unknowns[:, :axes])
        points.append(Parts(unknowns, factor * numbers.masses[:, None, None] * jnp.eye(axes)[None]))

    def masses(part: Members) -> Parts:
        rows, values = part.matrices(
            Physics.mass, part.dimensions(a), Static(vibration_order(highest))
        )
        return Parts(rows, factor * values)

    return _pencil(assembly, a, masses, points)


def buckling(assembly: Assembly, a: A, u: Displacements, situation: Int[Array, ""]) -> Pencil:
    """K, and minus the geometric stiffness of the axial forces in one situation."""
    displaced = assembly.loading.situations(u)[situation]

    def softenings(part: Members) -> Parts:
        loads = {name: values[situation] for name, values in part.situation_loads.items()}
        order = ORDER if part.wiring.patches is None else ORDER_WITH_PATCHES
        local = gather(displaced, part.unknowns)
        return part.matrices(
            Physics.softening, part.dimensions(a), Static(order), u=local, loads=loads
        )

    return _pencil(assembly, a, softenings, [])._replace(indefinite=True)


def hertz(kappa: Float[Array, "..."]) -> Float[Array, "..."]:
    """The frequency of a mode with κ = 1/ω². A mode with no mass is very high."""
    # Its second derivative must not overflow there.
    return jnp.maximum(kappa, tiny() ** 0.35) ** -0.5 / (2 * np.pi)


def _largest(
    pencil: Pencil, count: int
) -> tuple[Float[Array, "count"], Float[Array, "count unknowns"]]:
    """The largest κ, or zero where rounding is all that is left of one; and their modes."""
    known = min(count, pencil.size)
    space = subspace(pencil, modes := lowest_modes(pencil, known), known)
    kappa = jnp.where(modes.values[:known] == 0, 0, space.quotients(space.vectors()))
    kappa = jnp.pad(kappa, (0, count - known))
    shapes = jnp.pad(modes.vectors[: pencil.stiffness.size, :known].T, ((0, count - known), (0, 0)))
    return jnp.where(kappa <= epsilon() ** 0.9 * jnp.max(jnp.abs(kappa)), 0, kappa), shapes


def vibration_modes(
    assembly: Assembly, a: A, count: int
) -> tuple[Float[Array, "count"], Displacements]:
    """The lowest `count` natural frequencies, infinite for a mode with no mass; and their shapes."""
    kappa, shapes = _largest(vibration(assembly, a, count), count)
    return jnp.where(kappa == 0, jnp.inf, hertz(kappa)), shapes


def buckling_modes(
    assembly: Assembly, a: A, u: Displacements
) -> tuple[Float[Array, "situations"], Displacements]:
    """The least factor on each situation for strength at which it buckles, or infinity; and that shape."""
    situations = jnp.array(assembly.wiring.form.buckled, np.int32)
    kappa, shapes = jax.vmap(lambda situation: _largest(buckling(assembly, a, u, situation), 1))(
        situations
    )
    return jnp.where(kappa == 0, jnp.inf, 1 / jnp.where(kappa == 0, 1, kappa))[:, 0], shapes[:, 0]
