"""What a report needs of an analysis besides its public fields."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import take, worst
from jrqp.codes.member import Forces, Lengths
from jrqp.elements import Element
from jrqp.limits.family import Limits
from jrqp.limits.serviceability import DeflectionLimits
from jrqp.limits.strength import StrengthLimits
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.block import ElementBlock
from jrqp.mechanics.codes import Steel
from jrqp.mechanics.demands import coded_section, largest, lengths_of, steel_of
from jrqp.model.model import totals_of
from jrqp.precision import epsilon
from jrqp.sections.section import Section
from jrqp.sqp.functions import Point


class Checked(NamedTuple):
    """The arguments of a code, by element. The forces are by situation for strength first, and some by flange."""

    section: Section
    steel: Steel
    lengths: Lengths
    forces: Forces


class Details(NamedTuple):
    """What a report needs of an analysis besides its public fields. The arrays are still padded.

    Attributes:
        totals: By element, its weight, and any cost and carbon.
        usage: (situation for strength, element): the most that any check uses.
        applied: (situation, axis): the sum of all loads.
        vibration: (mode, node, freedom): the shape for each frequency.
        buckling: Likewise, for each situation for strength.
        mode_factors: The buckling factor of each of those shapes. A single member's may be less.
        deflections: By block, the share of its limit that each target of `limits.deflection` uses.
        members: By block with a code, what that is given of each element.
    """

    totals: dict[str, Float[Array, "elements"]]
    usage: Float[Array, "situations elements"] | None
    applied: Float[Array, "situations axes"]
    vibration: Float[Array, "modes nodes freedoms"] | None
    buckling: Float[Array, "situations nodes freedoms"] | None
    mode_factors: Float[Array, "situations"] | None
    deflections: dict[int, Float[Array, "targets"]]
    members: dict[int, Checked]


def usage_by_check(
    assembly: Assembly, x: Point, families: dict[StrengthLimits, Array]
) -> tuple[tuple[str, ...], Float[Array, "checks situations elements"]]:
    """The names of the checks of strength, and how much each uses."""
    checks = tuple(dict.fromkeys(label for family in families for label in family.span.labels))
    strength, assembly = assembly.structure.setup.strength, assembly.at(x.a)
    usage = [jnp.zeros((len(checks), len(strength), len(part.nodes))) for part in assembly.blocks]
    for family, used in families.items():
        places, block = np.array([*map(checks.index, family.span.labels)]), family.span.block
        usage[block] = usage[block].at[places].max(worst(used, axis=3))
    every = assembly.by_element([each.reshape(-1, each.shape[2]) for each in usage])
    return checks, every.reshape(len(checks), len(strength), -1)


def governing(
    usage: Float[Array, "checks situations elements"], strength: tuple[int, ...]
) -> tuple[Array, Array]:
    """Each element's worst check and situation. Of checks that tie, the first is the simplest."""
    every = usage.reshape(-1, usage.shape[2])
    first = jnp.argmax(every >= (1 - epsilon() ** 0.5) * jnp.max(every, axis=0)[None], axis=0)
    check, case = jnp.divmod(first.astype(np.int32), len(strength))
    return check, take(jnp.array(strength), case)


def details(
    assembly: Assembly,
    x: Point,
    usage: Array | None,
    rows: dict[Limits, Array],
    forces: dict[int, Forces],
    vibration: Array | None,
    buckling: Array | None,
    mode_factors: Array | None,
) -> Details:
    """Gather the `Details` of an analysis.

    It takes the usage by check, each family's rows, each block's forces, and the modes as rows of unknowns.
    """
    assembly = assembly.at(x.a)
    return Details(
        {
            name: assembly.by_element(
                [b.totals(b.dimensions(x.a), name)[None] for b in assembly.blocks]
            )[0]
            for name in totals_of(assembly.numbers)
        },
        None if usage is None else jnp.max(usage, axis=0),
        assembly.applied(x.a, x.u.reshape(assembly.u_shape)),
        None if vibration is None else assembly.shapes_by_node(vibration),
        None if buckling is None else assembly.shapes_by_node(buckling),
        mode_factors,
        {
            family.span.block: 1 + worst(family.by_check(values), axis=1)
            for family, values in rows.items()
            if isinstance(family, DeflectionLimits)
        },
        {block: _checked(assembly.blocks[block], x.a, own) for block, own in forces.items()},
    )


def _checked(block: ElementBlock, a: Array, forces: Forces) -> Checked:
    def of_one(dimensions: Array, element: Element) -> tuple[Section, Steel, Lengths]:
        section = coded_section(block.formulation.sized(dimensions, element)[1]._section, element)
        steel = steel_of(element)
        return (
            section,
            Steel(steel.of(section), None, steel.national),
            lengths_of(element, forces.Cb.shape[2]),
        )

    return Checked(*jax.vmap(of_one)(block.dimensions(a), block.element), largest(forces))
