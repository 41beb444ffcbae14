"""A structure near one design, as a sum of terms that each depend on one group's choice.

A member's check is evaluated exactly for every section, at its present forces. How those forces and
all other limits follow the stiffness of each group comes from their derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import maximum, worst
from jrqp.codes.member import Forces
from jrqp.compiling.program import Static, compiled
from jrqp.design.solving.problem import Task
from jrqp.elements import Element
from jrqp.elements.base import with_fields
from jrqp.limits.code import clause_ratios
from jrqp.limits.spectral import SpectralLimits
from jrqp.limits.strength import StrengthLimits
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.block import ElementBlock
from jrqp.mechanics.demands import forces_of, largest, own_length
from jrqp.mechanics.formulation import Formulation, Freedoms, Slots
from jrqp.mechanics.structure import Structure
from jrqp.precision import tiny
from jrqp.sections.profiles import PROPERTIES
from jrqp.sections.section import Section
from jrqp.sqp.functions import Point

# Members that are within a few percent of a group's worst share in its derivative.
SHARPNESS = 30
MOST_CANDIDATE_ROWS = 4096
# Rows are kept that could come to govern when each variable changes by about this share.
REACH = 0.3


class Choices(NamedTuple):
    """What can be chosen. Each choice sets up to four of the solver's variables.

    Attributes:
        variables: (choice, slot), with -1 for none.
        values: (choice, option, slot).
        linear: (choice): whether it is a shape variable, which has no reciprocal.
        sections: (table, option, property), for the first choices, which are from tables.
        table_of: For each group of the structure, its place among those, or their number.
    """

    variables: Int[np.ndarray, "choices slots"]
    values: Float[np.ndarray, "choices options slots"]
    linear: Bool[np.ndarray, "choices"]
    sections: Float[np.ndarray, "tables options properties"]
    table_of: Int[np.ndarray, "groups"]


class Approximation(NamedTuple):
    """Row 0 is the objective over its present value, and the rest are limits that must not pass zero."""

    base: Float[Array, "rows"]
    effects: Float[Array, "choices options rows"]
    distances: Float[Array, "choices options"]


def _rating(structure: Structure, section: Section, element: Element, forces: Forces) -> Array:
    """A member's utilisation. Without a code it is an estimate, since the largest forces may lie apart."""
    bending = forces.Mz / section.Sz + forces.My / section.Sy
    ratios = [
        (forces.tension / section.area + bending) / element.tension,
        (forces.compression / section.area + bending) / element.compression,
    ]
    if element.buckling is not None:
        critical = (
            element.buckling * element.modulus * (section.area / element.geometry.length) ** 2
        )
        ratios.append(jnp.where(jnp.isfinite(critical), forces.compression / critical, 0))
    if element._code is not None:
        ratios = [jnp.where(element._code > 0, 0, ratio) for ratio in ratios]
        ratios += clause_ratios(structure.codes, section, element, forces)
    if element.euler is not None:
        weakest = np.pi**2 * element.modulus * jnp.minimum(section.Iz, section.Iy)
        ratios.append(forces.compression * (element.euler * own_length(element)) ** 2 / weakest)
    if element.shear is not None:
        parts = zip(forces[4:7], (section.Qy, section.Qz, section.St), strict=True)
        ratios.append(sum(force / jnp.where(x > 0, x, 1) for force, x in parts) / element.shear)
    return maximum(jnp.concatenate([*map(jnp.ravel, ratios)]))


def _demands(formulation: Formulation, dimensions: Slots, flat: Freedoms, bare: Element) -> Forces:
    return largest(
        forces_of(*formulation.arguments(dimensions, flat, bare), formulation.kind.rotations)
    )


class _Tabled:
    """The members of one block, by the table that each takes its section from."""

    def __init__(self, assembly: Assembly, block: int, choices: Choices) -> None:
        self.assembly, self.block, self.count = assembly, block, len(choices.sections)
        wiring = assembly.structure.wiring.blocks[block]
        self.table = choices.table_of[wiring.groups]
        if wiring.present is not None:
            self.table = jnp.where(wiring.present, self.table, self.count)

    def demands(self, x: Point) -> tuple[Element, Forces]:
        """By situation and element."""
        block: ElementBlock = self.assembly.at(x.a).blocks[self.block]

        u, strength = x.u.reshape(self.assembly.u_shape), self.assembly.structure.setup.strength
        loads = jax.tree.map(lambda leaf: leaf[np.array(strength)], block.situation_loads)
        elements = jax.vmap(
            lambda own: block.formulation.reduced(with_fields(block.element, **own)),
            axis_size=len(strength),
        )(loads)
        return elements, block.in_situations(_demands, x.a, u, strength, needed=None)

    def ratings(
        self, sections: Float[Array, "tables properties"], demands: tuple[Element, Forces]
    ) -> Array:
        """By situation and element, if each table gave this section."""
        own = sections[jnp.minimum(self.table, self.count - 1)]
        section = Section(**dict(zip(PROPERTIES, own.T, strict=True)))
        rate = jax.vmap(lambda *given: _rating(self.assembly.structure, *given))
        return jax.vmap(rate, (None, 0, 0))(section, *demands)

    def worst(self, ratings: Array) -> Float[Array, "tables"]:
        """The largest for each table."""
        return jnp.zeros(self.count).at[self.table].max(worst(ratings, axis=0), mode="drop")


@compiled
def approximate(
    task: Task, x: Point, choices: Choices, present: Int[Array, "tables"], kept: Static[int]
) -> Approximation:
    """At a point in equilibrium, with the `present` option of each table, and `kept` other limits."""
    structure, assembly, count = task.structure, Assembly(task.structure), len(choices.sections)
    nlp, sections = task.nlp(assembly), choices.sections[jnp.arange(count), present]
    blocks = [
        _Tabled(assembly, block, choices)
        for block in range(len(structure.kinds))
        if structure.setup.strength and hasattr(structure.kind(block), "axial_force")
    ]
    demands = [block.demands(x) for block in blocks]

    def most_used(sections: Array) -> Array:
        each = (b.worst(b.ratings(sections, d)) for b, d in zip(blocks, demands, strict=True))
        return worst(jnp.stack([jnp.full(count, tiny() ** 0.1), *each]), axis=0)

    own = lax.map(most_used, choices.sections.swapaxes(0, 1)).T
    now, used = own[jnp.arange(count), present], jnp.zeros(count)
    others: list[tuple[Callable[[Point], Array], Array | bool]] = []
    for family in nlp.limits.leaves():
        if isinstance(family, StrengthLimits):
            block = _Tabled(assembly, family.span.block, choices)
            used = jnp.maximum(used, block.worst(worst(family.usage(x), axis=(0, 3))))
            if structure.setup.smooth or count < len(choices.table_of):
                tabled = jnp.broadcast_to((block.table < count)[:, None], family.span.shape)
                others.append((family.value, tabled.ravel()))
        else:
            # Modes are found once, and not again for the derivatives.
            near = family.near(x) if isinstance(family, SpectralLimits) else family
            others.append((near.value, False))

    def rows(x: Point) -> Array:
        soft = jnp.full(count, tiny() ** 0.5)
        for block in blocks:
            shares = block.ratings(sections, block.demands(x)) / now[block.table % count][None]
            shares = jnp.where((block.table < count)[None], shares, 0)
            soft = soft.at[block.table].add(jnp.sum(shares**SHARPNESS, axis=0), mode="drop")
        limits = (jnp.where(skipped, -1, value(x)) for value, skipped in others)
        return jnp.concatenate([nlp.objective.value(x), jnp.log(soft) / SHARPNESS, *limits])

    follow = nlp.equations.factor(x).solve(-nlp.equations.jacobian_a(x))
    values, linear = jax.linearize(rows, x)
    slopes = lax.map(linear, Point(jnp.eye(x.a.size), follow.T), batch_size=min(x.a.size, 4)).T
    chosen = (
        1 + count + _governing(values[1 + count :], slopes[1 + count :] * x.a[None], kept.value)
    )
    slopes = jnp.vstack([slopes[:1] / jnp.abs(values[0]), slopes[1 : 1 + count], slopes[chosen]])
    effects, distances = _effects(slopes, x, choices, jnp.arange(len(slopes)) - 1 < count)
    own = jnp.log(own * jnp.where(used > 0, used / now, 1)[:, None])
    effects = effects.at[jnp.arange(count), :, 1 + jnp.arange(count)].add(own)
    base = jnp.concatenate([jnp.sign(values[:1]), jnp.zeros(count), values[chosen]])
    return Approximation(base, jnp.nan_to_num(effects, nan=1e3), distances)


def _governing(values: Array, slopes: Array, count: int) -> Int[Array, "count"]:
    """Rows that are each the most able to rise above zero and above those taken before."""
    if len(values) <= count:
        return jnp.arange(len(values), dtype=np.int32)
    spread = REACH * jnp.sum(jnp.abs(slopes), axis=1)
    near = lax.top_k((values + spread).astype(np.float32), min(len(values), MOST_CANDIDATE_ROWS))[1]
    values, slopes = values[near], slopes[near]

    def take(room: Array, _: None) -> tuple[Array, Array]:
        row = jnp.argmax(room)
        apart = REACH * jnp.sum(jnp.abs(slopes - slopes[row][None]), axis=1)
        return jnp.minimum(room, values - values[row] + apart).at[row].set(-jnp.inf), near[row]

    return lax.scan(take, values + spread[near], length=count)[1]


def _effects(
    slopes: Float[Array, "rows a"], x: Point, choices: Choices, logarithmic: Bool[Array, "rows"]
) -> tuple[Array, Array]:
    """A limit that falls with a size does so as its reciprocal, and weight rises in proportion.

    The force that a member draws goes by ratios of stiffness, and so by logarithms.
    """
    real, linear = choices.variables >= 0, choices.linear[:, None, None]
    slopes = jnp.where(real[None], slopes[:, choices.variables], 0)
    here = jnp.where(real, x.a[choices.variables], 1)[:, None]
    step = jnp.where(real[:, None], choices.values - here, 0)
    growth = jnp.where(linear, 1, 1 + step / jnp.where(linear, 1, here))
    by_logarithm = jnp.where(linear, step, here * jnp.log(growth))
    rising = jnp.where((jnp.arange(step.shape[2]) == 0)[None, None], step, by_logarithm)

    def along(changes: Array, slopes: Array) -> Array:
        return jnp.einsum("jcp,rjp->jcr", changes, slopes)

    usual = along(rising, jnp.maximum(slopes, 0)) + along(step / growth, jnp.minimum(slopes, 0))
    logarithmic = logarithmic.at[0].set(False)[None, None]
    distances = jnp.sum(jnp.log(growth) ** 2, axis=2) / jnp.sum(real, axis=1)[:, None]
    return jnp.where(logarithmic, along(by_logarithm, slopes), usual), distances
