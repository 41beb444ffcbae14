"""AISC 360-16, by load and resistance factor design, for an I, a box or a tube."""

from typing import NamedTuple

import jax.numpy as jnp

from jrqp.codes import aisc360_axial as axial
from jrqp.codes import aisc360_flexure as flexure
from jrqp.codes.aisc360_axial import by_family, root
from jrqp.codes.member import Forces, Lengths, Material, Number, Ratios
from jrqp.sections.section import Section

PHI = 0.9


class Strengths(NamedTuple):
    """Design strengths. Compression is by axis, and Mz by yielding, lateral and local buckling."""

    tension: Number
    compression: Number
    Mz: Number
    My: Number
    Vy: Number
    Vz: Number


def strengths(section: Section, material: Material, lengths: Lengths, Cb: Number) -> Strengths:
    """Each from the clause for the section's family."""
    given, sideways, braced = (
        (section, material),
        (flexure.turned(section), material),
        lengths.unbraced,
    )
    plastic = material.Fy * section.Zz

    # Each gives Mn in lateral and in local buckling, Mn about y, and φVn along y and along z.
    def of_i() -> Number:
        moments = flexure.f2_lateral_torsional(*given, braced, Cb), flexure.f3_flange(*given)
        shears = axial.g2_shear(*given), PHI * axial.g6_shear(*given)
        return jnp.stack([*moments, flexure.f6_weak_axis(*given), *shears])

    def of_box() -> Number:
        moments = flexure.f7_lateral_torsional(*given, braced, Cb), flexure.f7_local(*given)
        weak = (
            flexure.f7_local(*sideways),
            flexure.f7_lateral_torsional(*sideways, lengths.member, 1),
        )
        shears = (PHI * axial.g4_shear(*given, wall) for wall in (section.web, section.flange))
        return jnp.stack([*moments, jnp.minimum(*weak), *shears])

    def of_tube() -> Number:
        local, shear = flexure.f8_local(*given), PHI * axial.g5_shear(*given, lengths.member)
        return jnp.stack([2 * plastic, local, local, shear, shear])

    lateral, local, weak, along_y, along_z = by_family(section, of_i, of_box, of_tube)
    return Strengths(
        PHI * axial.d2_yielding(*given),
        PHI * axial.e3_compression(*given, lengths.strong, lengths.weak),
        PHI * jnp.stack([plastic, lateral, local]),
        PHI * jnp.minimum(weak, material.Fy * section.Zy),
        along_y,
        along_z,
    )


def h1_interaction(axial: Number, bending: Number) -> tuple[Number, Number]:
    """Its two lines. They meet where one gives way to the other, so to ask for both is the same rule."""
    return axial + 8 / 9 * bending, axial / 2 + bending


def b4_range(section: Section, material: Material, bent: Number) -> Number:
    """Slenderness over the most that these clauses cover: not F4, F5, or a box's slender webs."""
    unit = root(material)
    return by_family(
        section,
        lambda: bent * section.web / (3.76 * unit),
        lambda: bent * jnp.maximum(section.web, section.flange) / (5.70 * unit),
        lambda: section.web / (0.45 * unit**2),
    )


def aisc360(section: Section, material: Material, lengths: Lengths, forces: Forces) -> Ratios:
    """Demand over design strength."""
    strength = strengths(section, material, lengths, forces.Cb)
    pull, push = forces.tension / strength.tension, forces.compression / strength.compression
    strong, weak = forces.Mz / strength.Mz, forces.My / strength.My
    first, second = h1_interaction(jnp.maximum(pull, push)[:, None], (strong + weak)[None, :])
    return {
        "D2 tension": pull,
        "E3/E7 compression": push,
        "F yielding": strong[0],
        "F lateral-torsional buckling": strong[1],
        "F local buckling": strong[2],
        "F weak axis": weak,
        "G shear": jnp.stack([forces.Vy / strength.Vy, forces.Vz / strength.Vz]),
        "H1-1a": first,
        "H1-1b": second,
        "B4 slenderness beyond the clauses covered": b4_range(
            section, material, jnp.where(forces.Mz + forces.My > 0, 1.0, 0.0)
        ),
    }
