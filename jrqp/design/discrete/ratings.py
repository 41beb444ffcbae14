"""The members that govern each table's choice, and how much of each section their present forces would use."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import maximum, take, worst
from jrqp.codes.member import Forces, Lengths
from jrqp.compiling.mapped import WIDE, mapped
from jrqp.compiling.program import compiled
from jrqp.elements import Element
from jrqp.limits.code import member_forces, own_demands
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.codes import ReadCode, Steel
from jrqp.mechanics.demands import euler_lengths, largest, lengths_of, steel_of
from jrqp.mechanics.formulation import Formulation, Freedoms, Slots
from jrqp.mechanics.readings import Slopes
from jrqp.sections.profiles import PROPERTIES
from jrqp.sections.section import Section
from jrqp.sqp.functions import Point

Properties = Float[Array, "... properties"]

# Of each table, so many of the most used checks are followed, and the worst in each clause.
MOST_USED = 10


class Allowed(NamedTuple):
    """What limits a member besides a code, as the use that a unit of force makes of a unit section."""

    tension: Array
    compression: Array
    shear: Array | None
    euler: Float[Array, "... 2"] | None
    buckling: Array | None


class Check(NamedTuple):
    """One flange of one bar or beam in one situation, and a factor on what it uses."""

    forces: Forces
    lengths: Lengths
    steel: Steel
    code: Int[Array, "..."]
    allowed: Allowed
    factor: Float[Array, "..."]


def _ratios(codes: tuple[ReadCode, ...], properties: Properties, check: Check) -> Float[Array, "n"]:
    """In each clause. Without a code it is an estimate, since the largest forces may lie apart."""
    section = Section(**dict(zip(PROPERTIES, jnp.unstack(properties), strict=True)))
    forces, lengths, steel, code, allowed, factor = check
    bending = forces.Mz / section.Sz + forces.My / section.Sy
    ratios = [
        (forces.tension / section.area + bending) * allowed.tension,
        (forces.compression / section.area + bending) * allowed.compression,
    ]
    if allowed.buckling is not None:
        ratios.append(forces.compression * allowed.buckling / section.area**2)
    ratios = [jnp.where(code > 0, 0, ratio) for ratio in ratios]
    for place, each in enumerate(codes, 1):
        found = each.ratios(section, steel, lengths, forces, False)
        ratios += [jnp.where(code == place, maximum(states), 0) for states in found]
    if allowed.euler is not None:
        ratios += [*(forces.compression * allowed.euler / jnp.stack([section.Iz, section.Iy]))]
    if allowed.shear is not None:
        parts = zip(forces[4:7], (section.Qy, section.Qz, section.St), strict=True)
        ratios.append(sum(force / jnp.where(x > 0, x, 1) for force, x in parts) * allowed.shear)
    return jnp.stack(ratios) * factor


def _rated(
    codes: tuple[ReadCode, ...], properties: Properties, check: Check
) -> tuple[Array, Forces]:
    """The ratios, and the gradient of the largest in the forces."""

    def most(forces: Forces) -> tuple[Array, Array]:
        ratios = _ratios(
            codes, properties, check._replace(forces=forces._replace(Cb=check.forces.Cb))
        )
        return maximum(ratios), ratios

    gradient, ratios = jax.grad(most, has_aux=True)(check.forces)
    return ratios, gradient


@compiled
def use_of(
    codes: tuple[ReadCode, ...], sections: Float[Array, "tables options properties"], checks: Check
) -> Float[Array, "tables options"]:
    """The most that any of each table's checks would use of each of its sections."""

    def of_table(own: tuple[Properties, Check]) -> Array:
        each = jax.vmap(jax.vmap(partial(_ratios, codes), (0, None), 1), (None, 0))
        return worst(each(*own), axis=(0, 1))

    found: Array = lax.map(of_table, (sections, checks))
    return found


def _pulled(
    formulation: Formulation, dimensions: Slots, u: Freedoms, element: Element, weights: Forces
) -> Float[Array, "slots+k"]:
    """The gradient of a weighted sum of an element's own forces."""

    def forces(dimensions: Slots, u: Freedoms) -> Forces:
        return largest(own_demands(formulation, dimensions, u, element, len(weights.Cb)).forces)

    return jnp.concatenate(jax.vjp(forces, dimensions, u)[1](weights))


def _allowed(element: Element) -> Allowed:
    euler = buckling = None
    if element.euler is not None:
        euler = (element.euler * euler_lengths(element)) ** 2 / (np.pi**2 * element.modulus)
    if element.buckling is not None:
        buckling = element.geometry.length**2 / (element.buckling * element.modulus)
    shear = None if element.shear is None else 1 / element.shear
    return Allowed(1 / element.tension, 1 / element.compression, shear, euler, buckling)


def _checks_of(assembly: Assembly, place: int, x: Point, factors: Array) -> Check:
    """Of one block, by situation for strength, element and flange, in a row."""
    flanges = assembly.structure.flanges(place)

    def of_one(element: Element, forces: Forces, factor: Array) -> Check:
        lengths = lengths_of(element, flanges)
        code: Any = np.int32(0) if element._code is None else element._code
        rest = steel_of(element), code, _allowed(element), factor
        return jax.vmap(
            lambda Mz, Cb, unbraced: Check(
                forces._replace(Mz=Mz, Cb=Cb), lengths._replace(unbraced=unbraced), *rest
            )
        )(forces.Mz, forces.Cb, lengths.unbraced)

    forces = largest(member_forces(assembly, place, x))
    checks = jax.vmap(jax.vmap(of_one), (None, 0, 0))(
        assembly.blocks[place].element, forces, factors
    )
    flat: Check = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[3:]), checks)
    return flat


class Governing:
    """For each table, the few checks that its choice depends on.

    Args:
        assembly: At the shape of `x`.
        x: A point in equilibrium.
        table_of: For each group, its table, or else their number.
        present: The section of each table.
        factors: For each block of bars or beams, by situation for strength and element.

    Attributes:
        tables: For each of those blocks, the table of each element.
        checks: By table. One that is not the table's own has a factor of zero.
        used: By table, what its present section uses in the first of those.
    """

    def __init__(
        self,
        assembly: Assembly,
        x: Point,
        table_of: Int[Array, "groups"],
        present: Properties,
        factors: dict[int, Float[Array, "situations elements"]],
    ) -> None:
        self.assembly, self.x, structure, count = assembly, x, assembly.structure, len(present)
        self.tables, self._shapes = dict[int, Array](), dict[int, tuple[int, ...]]()
        for place, own in factors.items():
            wiring, self._shapes[place] = (
                structure.wiring.blocks[place],
                (*own.shape, structure.flanges(place)),
            )
            tables = take(table_of, wiring.groups)
            self.tables[place] = (
                tables if wiring.present is None else jnp.where(wiring.present, tables, count)
            )
        by_block = [_checks_of(assembly, place, x, own) for place, own in factors.items()]
        checks = jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *by_block)
        spread = (
            jnp.broadcast_to(self.tables[p][None, :, None], s) for p, s in self._shapes.items()
        )
        tables = jnp.concatenate([*map(jnp.ravel, spread)])
        arguments = structure.codes, take(present, tables), checks
        ratios, gradients = mapped(
            _rated, arguments, ("", "k", "k"), "k", structure.bends, width=WIDE
        )
        is_own: Bool[Array, "tables checks"] = tables[None] == jnp.arange(count)[:, None]
        used = worst(ratios, axis=1)
        ranked = jnp.where(is_own, used[None], -1).astype(np.float32)
        self._most_used = lax.top_k(ranked, min(MOST_USED, len(tables)))[1]
        by_clause = lax.map(lambda own: jnp.argmax(jnp.where(own[:, None], ratios, -1), 0), is_own)
        chosen = jnp.hstack([self._most_used, by_clause.astype(np.int32)])
        is_own = jnp.take_along_axis(is_own, chosen, 1)
        self.checks: Check = jax.tree.map(lambda leaf: take(leaf, chosen), checks)
        self.checks = self.checks._replace(factor=self.checks.factor * is_own)
        self.used = jnp.where(is_own, take(used, chosen), 0)[:, : self._most_used.shape[1]]
        self._gradients = jax.tree.map(lambda leaf: take(leaf, self._most_used.ravel()), gradients)

    def slopes(self, follow: Float[Array, "u a"]) -> Float[Array, "tables checks a"]:
        """Of `used`, through each element's own forces. Those of its member's other pieces are taken to stay."""
        assembly, x, readings = self.assembly, self.x, self.assembly.readings
        u, strength = x.u.reshape(assembly.u_shape), jnp.array(assembly.structure.setup.strength)
        total, which = jnp.zeros((self.used.size, follow.shape[1])), self._most_used.ravel()
        for place, shape in self._shapes.items():
            block, inside = assembly.blocks[place], (which >= 0) & (which < np.prod(shape))
            inside &= self.used.ravel() > 0
            situation, element, flange = jnp.unravel_index(jnp.where(inside, which, 0), shape)
            situation, which = take(strength, situation), which - np.int32(np.prod(shape))
            unknowns = readings.places(situation[:, None], take(block.unknowns, element))
            places = jnp.hstack([take(block.sources, element), unknowns])
            given = jnp.split(take(readings.at(x), places), [block.sources.shape[1]], axis=1)
            on_flange = jax.nn.one_hot(flange, shape[2]) * self._gradients.Mz[:, None]
            weights = self._gradients._replace(
                Mz=on_flange, Cb=jnp.repeat(0 * self._gradients.Cb[:, None], shape[2], axis=1)
            )
            elements = block.picked(block.loads_at(x.a, u, 1), situation, element)
            values = jnp.where(inside[:, None], block.each(_pulled, *given, elements, weights), 0)
            total += Slopes(values, places).reduced(readings, follow)
        return total.reshape(*self.used.shape, -1)

    def most(
        self, place: int, usage: Float[Array, "situations elements"]
    ) -> Float[Array, "tables"]:
        """The largest for each table, in one block."""
        return jnp.zeros(len(self.used)).at[self.tables[place]].max(worst(usage, 0), mode="drop")
