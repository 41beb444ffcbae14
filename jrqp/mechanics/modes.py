"""The eigenproblems of a structure: its natural frequencies, and its buckling factors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jrqp.arrays import index_array, take
from jrqp.elements.beam.buckling import ORDER, ORDER_WITH_PATCHES
from jrqp.linalg.assembled import Assembled
from jrqp.linalg.eigensolver import lowest_modes
from jrqp.linalg.modes import subspace
from jrqp.linalg.parts import Parts, gather
from jrqp.linalg.pencil import Pencil
from jrqp.linalg.ties import Ties
from jrqp.mechanics.assembly import Assembly, Displacements
from jrqp.mechanics.block import ElementBlock, Loads
from jrqp.mechanics.formulation import Formulation
from jrqp.model.link_leverage import link_leverage
from jrqp.model.supports import INERTIA_TENSOR, of_freedoms
from jrqp.precision import epsilon, tiny
from jrqp.sqp.functions import A

MOST_ORDER = 20


def vibration_order(mode: int) -> int:
    """The interior shapes that hold a mode to 1%, even if one member makes all the modes up to it."""
    return min(3 * mode // 2 + 2, MOST_ORDER)


class Eigenproblem(NamedTuple):
    """Vibration in modes up to the `highest`; or with a `situation`, buckling under its loads."""

    highest: int = 0
    situation: Int[Array, ""] | None = None

    @property
    def vibrating(self) -> bool:
        """Whether B is a mass. Otherwise it is minus a geometric stiffness."""
        return self.situation is None

    def order_of(self, block: ElementBlock) -> int:
        """How many interior shapes of each kind a block's elements need."""
        if self.vibrating:
            return vibration_order(self.highest)
        return ORDER if block.wiring.patches is None else ORDER_WITH_PATCHES

    def state_of(
        self, block: ElementBlock, u: Displacements | None
    ) -> tuple[Float[Array, "elements k"], Loads]:
        """The displacements and the loads that their share of B is of."""
        if self.situation is None or u is None:
            return jnp.zeros(block.unknowns.shape), {}
        loads = {
            name: take(values, self.situation) for name, values in block.situation_loads.items()
        }
        return gather(take(block.loading.situations(u), self.situation), block.unknowns), loads

    def factor(self, assembly: Assembly) -> Float[Array, ""] | None:
        """The factor on the masses, if there is one."""
        return assembly.numbers.mass_factor if self.vibrating else None

    def pencil(self, assembly: Assembly, a: A, u: Displacements | None = None) -> Pencil:
        """K and B."""
        found = []
        for block in assembly.blocks:
            at, loads = self.state_of(block, u)
            asked = self.vibrating, self.order_of(block)
            found.append(
                block.matrices(
                    Formulation.mode_matrix, block.dimensions(a), *asked, u=at, loads=loads
                )
            )
        found += (
            _point_masses(assembly) if u is None or self.vibrating else self._links(assembly, a, u)
        )
        if (factor := self.factor(assembly)) is not None:
            found = [Parts(rows, factor * values) for rows, values in found]
        stiffness, distant = assembly.stiffness(a), None
        ties, linked, others = stiffness.ties, assembly.linked, found[len(assembly.blocks) :]
        if ties is not None and linked is not None and others:
            ties = ties._replace(folds=[*ties.folds, linked.mass_folds])
            if self.vibrating and len(far := linked.distant):
                distant = Parts(*(take(array, far) for array in others[0]))
        if not self.vibrating and assembly.wiring.widening is not None:
            stiffness, found, ties = _with_warping(assembly, a, stiffness, found, ties)
        other = _with_interiors(assembly, stiffness, found)._replace(ties=ties)
        return Pencil(stiffness, other, len(assembly.blocks), not self.vibrating, distant)

    def is_by_element(self, assembly: Assembly) -> bool:
        """Whether only the elements' own matrices change with the point."""
        links, widened = assembly.wiring.links, assembly.wiring.widening is not None
        plain = self.vibrating or links is None or not (len(links.pairs) or widened)
        return assembly.is_fixed and plain

    def _links(self, assembly: Assembly, a: A, u: Displacements) -> list[Parts]:
        """Minus the geometric stiffness of the rigid links, by node."""
        if (linked := assembly.linked) is None or not len(linked.links.pairs):
            return []
        assert self.situation is not None
        forces = take(assembly.loading.situations(assembly.on_links(a, u)), self.situation)
        depth = assembly.wiring.setup.link_depth
        values = -jnp.asarray(
            link_leverage(linked.links, depth, forces, assembly.coordinates, assembly.turned)
        )
        return [Parts(index_array(assembly.wiring.unknowns), values.at[linked.distant].set(0))]


def _with_warping(
    assembly: Assembly, a: A, stiffness: Assembled, found: list[Parts], ties: Ties | None
) -> tuple[Assembled, list[Parts], Ties | None]:
    """K, the parts of B and its ties, with the rates of twist among the unknowns."""
    widening = assembly.wiring.widening
    assert widening is not None
    places, warps = jax.tree.map(index_array, (widening.places, widening.warps))
    stiffness = stiffness.widened(places, widening.size, warps)
    parts, found = [*stiffness.parts], [Parts(take(places, rows), values) for rows, values in found]
    for place, block in enumerate(assembly.blocks):
        if warps[place] is not None:
            rows, values = parts[place]
            own = block.matrices(Formulation.warping_stiffness, block.dimensions(a)).values
            parts[place], found[place] = Parts(rows, values + own), Parts(rows, found[place].values)
    stiffness = stiffness._replace(parts=parts, bandwidth=widening.bandwidth)
    return stiffness, found, ties and ties.widened(places, widening.size, warps)


def _with_interiors(assembly: Assembly, stiffness: Assembled, found: list[Parts]) -> Assembled:
    """B, from the matrices of the blocks and then of the nodes. Interior shapes are numbered after K's rows."""
    size = stiffness.size
    inner = [values.shape[1] - rows.shape[1] for rows, values in found]
    starts = size + np.cumsum(
        [0, *(len(part.rows) * n for part, n in zip(found, inner, strict=True))]
    )
    parts, total = [], int(starts[-1])
    for place, (rows, values) in enumerate(found):
        if inner[place]:
            values = assembly.blocks[place].real(values)
        own = jnp.arange(starts[place], starts[place + 1], dtype=np.int32).reshape(
            len(rows), inner[place]
        )
        rows = rows if total == size else jnp.hstack([jnp.where(rows < size, rows, total), own])
        keep = assembly.in_plane(values.shape[1])
        parts.append(Parts(rows, values if keep is None else keep[None] @ values @ keep[None]))
    band = stiffness.bandwidth if total == size and not stiffness.border else None
    return Assembled(parts, total, band, definite=False)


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


def _point_masses(assembly: Assembly) -> list[Parts]:
    numbers, axes = assembly.numbers, assembly.axes
    tied = numbers.masses is not None and assembly.ties is not None
    if tied or numbers.inertias is not None or numbers.mass_offsets is not None:
        return [Parts(index_array(assembly.wiring.unknowns), _bodies(assembly))]
    if numbers.masses is None:
        return []
    unknowns = index_array(assembly.wiring.unknowns[:, :axes])
    return [Parts(unknowns, numbers.masses[:, None, None] * jnp.eye(axes)[None])]


def hertz(kappa: Float[Array, "..."]) -> Float[Array, "..."]:
    """The frequency of a mode with κ = 1/ω². A mode with no mass is very high."""
    # Its second derivative must not overflow there.
    return jnp.maximum(kappa, tiny() ** 0.35) ** -0.5 / (2 * np.pi)


def largest_modes(
    pencil: Pencil, count: int
) -> tuple[Float[Array, "count"], Float[Array, "count size"]]:
    """The largest κ, or zero where rounding is all that is left of one; and their modes."""
    known = min(count, pencil.size)
    space = subspace(pencil, modes := lowest_modes(pencil, known), known)
    kappa = jnp.where(modes.values[:known] == 0, 0, space.quotients(space.vectors()))
    kappa = jnp.pad(kappa, (0, count - known))
    shapes = jnp.pad(modes.vectors[:, :known].T, ((0, count - known), (0, 0)))
    return jnp.where(kappa <= epsilon() ** 0.9 * jnp.max(jnp.abs(kappa)), 0, kappa), shapes


def own_rows(assembly: Assembly, problem: Eigenproblem, mode: Float[Array, "size ..."]) -> Array:
    """The rows of a mode that are the structure's own unknowns, without interior shapes or warping."""
    if problem.vibrating or (widening := assembly.wiring.widening) is None:
        return mode[: assembly.wiring.setup.size]
    return take(mode, index_array(widening.places[:-1]))


def vibration_modes(
    assembly: Assembly, a: A, count: int
) -> tuple[Float[Array, "count"], Displacements]:
    """The lowest `count` natural frequencies, infinite for a mode with no mass; and their shapes."""
    problem = Eigenproblem(count)
    kappa, modes = largest_modes(problem.pencil(assembly, a), count)
    return jnp.where(kappa == 0, jnp.inf, hertz(kappa)), own_rows(assembly, problem, modes.T).T
