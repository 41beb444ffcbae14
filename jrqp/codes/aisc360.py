"""AISC 360-16, by load and resistance factor design, for an I, a box or a tube."""

from typing import NamedTuple

import jax.numpy as jnp

from jrqp.codes import aisc360_axial as axial
from jrqp.codes import aisc360_flexure as flexure
from jrqp.codes.aisc360_axial import root
from jrqp.codes.families import by_family, turned
from jrqp.codes.member import Forces, Lengths, Material, Number, Ratios
from jrqp.codes.steps import FORCE, MOMENT, named
from jrqp.sections.section import Section

PHI = 0.9
B4 = "B4 slenderness beyond the clauses covered"


class Strengths(NamedTuple):
    """Design strengths. Compression is by axis, and Mz by yielding, lateral and local buckling."""

    tension: Number
    compression: Number
    Mz: Number
    My: Number
    Vy: Number
    Vz: Number


def strengths(
    section: Section, material: Material, lengths: Lengths, Cb: Number, literal: bool = False
) -> Strengths:
    """Each from the clause for its family. Only the `literal` form keeps each moment within the plastic one."""
    given, sideways, braced = (
        (section, material),
        (turned(section), material),
        lengths.unbraced,
    )
    plastic, weak_plastic = material.Fy * section.Zz, material.Fy * section.Zy

    # Each gives Mn in yielding, in lateral and in local buckling, Mn about y, and φVn along y and along z.
    def of_i() -> Number:
        yielding = named("Mp", plastic, "F2-1", MOMENT)
        lateral = flexure.f2_lateral_torsional(*given, yielding, braced, Cb, literal)
        moments = yielding, lateral, flexure.f3_flange(*given, yielding, literal)
        flanges = named("φVnz", PHI * axial.g6_shear(*given), "G6-1", FORCE)
        return jnp.stack(
            [*moments, flexure.f6_weak_axis(*given, literal), axial.g2_shear(*given), flanges]
        )

    def of_box() -> Number:
        weak = jnp.minimum(
            flexure.f7_local(*sideways, "y"),
            flexure.f7_lateral_torsional(*sideways, lengths.member, 1),
        )
        return jnp.stack(
            [
                named("Mp", plastic, "F7-1", MOMENT),
                named("Mltb", flexure.f7_lateral_torsional(*given, braced, Cb), "F7.4", MOMENT),
                named("Mlb", flexure.f7_local(*given, "z"), "F7", MOMENT),
                named(
                    "Mny",
                    jnp.minimum(
                        named("Mby", weak, "F7", MOMENT), named("Mpy", weak_plastic, "F7-1", MOMENT)
                    ),
                    "F7",
                    MOMENT,
                ),
                named("φVny", PHI * axial.g4_shear(*given, section.web), "G4-1", FORCE),
                named("φVnz", PHI * axial.g4_shear(*given, section.flange), "G4-1", FORCE),
            ]
        )

    def of_tube() -> Number:
        yielding = named("Mp", plastic, "F8-1", MOMENT)
        local = named("Mlb", flexure.f8_local(*given), "F8.2", MOMENT)
        shear = named("φVn", PHI * axial.g5_shear(*given, lengths.member), "G5-1", FORCE)
        weak = jnp.minimum(local, yielding)
        return jnp.stack([yielding, 2 * yielding, local, weak, shear, shear])

    found = by_family(section, of_i, of_box, of_tube)
    strong, (weak, along_y, along_z) = found[:3], found[3:]
    strong = jnp.minimum(strong, strong[0]) if literal else strong
    return Strengths(
        named("φPnt", PHI * axial.d2_yielding(*given), "D2", FORCE),
        named("φPnz,φPny", PHI * axial.e3_compression(*given, lengths), "E1", FORCE),
        named("φMp,φMltb,φMlb", PHI * strong, "F1", MOMENT),
        named("φMny", PHI * weak, "F1", MOMENT),
        along_y,
        along_z,
    )


def h1_interaction(axial: Number, bending: Number) -> tuple[Number, Number]:
    """The two lines of H1. They meet where one gives way to the other, so to ask for both is the same rule."""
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
    """Demand over design strength, in a form that is smooth where an optimum tends to lie."""
    return _ratios(section, material, forces, strengths(section, material, lengths, forces.Cb))


def aisc360_literal(
    section: Section, material: Material, lengths: Lengths, forces: Forces
) -> Ratios:
    """Demand over design strength as the code words it: only the line of H1 that applies, and B4 where it fails."""
    strength = strengths(section, material, lengths, forces.Cb, literal=True)
    found = _ratios(section, material, forces, strength)
    is_high = jnp.maximum(found["D2 tension"], jnp.maximum(*found["E3/E7 compression"])) >= 0.2
    return found | {
        "H1-1a": jnp.where(is_high, found["H1-1a"], 0),
        "H1-1b": jnp.where(is_high, 0, found["H1-1b"]),
        B4: jnp.where(found[B4] > 1, found[B4], 0),
    }


def _ratios(
    section: Section, material: Material, forces: Forces, strength: Strengths
) -> dict[str, Number]:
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
        B4: b4_range(section, material, jnp.where(forces.Mz + forces.My > 0, 1.0, 0.0)),
    }
