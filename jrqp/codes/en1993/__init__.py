"""EN 1993-1-1:2005, for an I, a box or a tube. Its y is the strong axis, which is jrqp's z."""

import jax.numpy as jnp

from jrqp.codes.en1993 import buckling, classes, cross_section, interaction
from jrqp.codes.en1993.member import Member, step
from jrqp.codes.families import by_family
from jrqp.codes.member import Context, Forces, Lengths, Material, Number, Ratios
from jrqp.codes.steps import FORCE
from jrqp.sections.section import Section

SLENDER_TUBE = "5.5 a tube of class 4"
# fmt: off
SYMBOLS = (
    ("Iz", "Iy"), ("Iy", "Iz"), ("J", "It"), ("Sz", "Wel,y"), ("Sy", "Wel,z"), ("Zz", "Wpl,y"), ("Zy", "Wpl,z"),
    ("Fy", "fy"), ("Lcz", "Lcr,y"), ("Lcy", "Lcr,z"), ("Lct", "Lcr,T"), ("Lb", "LLT"), ("Pt", "Nt,Ed"),
    ("Pc", "NEd"), ("Mz", "My,Ed"), ("My", "Mz,Ed"), ("Vy", "Vz,Ed"), ("Vz", "Vy,Ed"), ("Cm_strong", "Cmy"),
    ("Cm_weak", "Cmz"), ("Cm_lateral", "CmLT"),
)
# fmt: on


def en1993(
    section: Section, material: Material, lengths: Lengths, forces: Forces, context: Context
) -> Ratios:
    """Demand over resistance, in a form that is smooth where an optimum tends to lie."""
    return _ratios(Member(section, material, context, literal=False), lengths, forces)


def en1993_literal(
    section: Section, material: Material, lengths: Lengths, forces: Forces, context: Context
) -> Ratios:
    """Demand over resistance, with the code's own steps between classes and its own form of each check."""
    return _ratios(Member(section, material, context), lengths, forces)


def _ratios(member: Member, lengths: Lengths, forces: Forces) -> dict[str, Number]:
    """An axial force alone is checked in the class that it gives alone, and all else in that of all the forces."""
    of_class = classes.clause_5_5(member, forces)
    squash = cross_section.squash_load(member, classes.clause_5_5_in_compression(member), "Nc,Rk")
    whole = cross_section.table_6_7(member, of_class)
    slender = classes.clause_5_5_tube(member)
    applies = forces.compression + forces.Mz + forces.My > 0
    return {
        **_of_section(member, of_class, squash, whole, forces),
        **_of_member(member, of_class, squash, whole, lengths, forces),
        SLENDER_TUBE: jnp.where(applies & (slender > 1) if member.literal else applies, slender, 0),
    }


def _of_section(
    member: Member,
    of_class: classes.Class,
    squash: Number,
    whole: cross_section.Resistances,
    forces: Forces,
) -> dict[str, Number]:
    pull = forces.tension / cross_section.clause_6_2_3(member)
    shears = cross_section.shear_use(member, forces)
    buckled = cross_section.shear_buckling_use(member, forces)
    design, left = cross_section.clause_6_2_8(member, whole, jnp.maximum(shears, buckled))
    n = step("n", jnp.maximum(pull / left, forces.compression / design.N), "6.2.9")
    return {
        "6.2.3 tension": pull,
        "6.2.4 compression": forces.compression
        / step("Nc,Rd", squash / member.context.gamma_M0, "6.2.4", FORCE),
        "6.2.5 bending about y": forces.Mz / design.My,
        "6.2.5 bending about z": forces.My / design.Mz,
        "6.2.6 shear": shears,
        "6.2.6 shear buckling": buckled,
        "6.2.9 bending and axial force": cross_section.clause_6_2_9(
            member, of_class, design, left, n, forces
        ),
        "6.2.10 shear and axial force": jnp.where(left < 1, n, 0),
    }


def _of_member(
    member: Member,
    of_class: classes.Class,
    squash: Number,
    whole: cross_section.Resistances,
    lengths: Lengths,
    forces: Forces,
) -> dict[str, Number]:
    critical, (strong, weak) = buckling.critical_forces(member, lengths), buckling.table_6_2(member)

    def struts(load: Number, mark: str) -> list[buckling.Strut]:
        return [
            buckling.clause_6_3_1(member, load, force, imperfection, way + mark)
            for way, force, imperfection in zip("yzT", critical, (strong, weak, weak), strict=True)
        ]

    def unless_hollow(ratio: Number) -> Number:
        return by_family(member.section, lambda: ratio, *[lambda: jnp.zeros(())] * 2)

    # Where the moments give another class than the axial force alone, 6.3.3 takes other struts.
    alone, bent = struts(squash, ""), struts(whole.N, "′")
    if member.literal:
        same = squash == whole.N
        bent = [
            buckling.Strut(*(jnp.where(same, *pair) for pair in zip(*both, strict=True)))
            for both in zip(alone, bent, strict=True)
        ]
    pushes = [forces.compression / strut.resistance for strut in alone]
    about_y, about_z, in_twist = (strut.resistance for strut in bent)
    weakest = by_family(
        member.section, lambda: member.least(about_z, in_twist), *[lambda: about_z] * 2
    )
    sideways = [
        forces.Mz / moment for moment in buckling.clause_6_3_2(member, whole.My, lengths.unbraced)
    ]
    first, second = interaction.clause_6_3_3(
        interaction.annex_b(member, of_class, forces.compression, *bent[:2]),
        (forces.compression / about_y, forces.compression / weakest),
        sideways,
        forces.My * member.context.gamma_M1 / whole.Mz,
    )
    return {
        "6.3.1 buckling about y": pushes[0],
        "6.3.1 buckling about z": pushes[1],
        "6.3.1.4 torsional buckling": unless_hollow(pushes[2]),
        "6.3.2 lateral-torsional buckling": jnp.stack(sideways),
        "6.3.3 (6.61)": first,
        "6.3.3 (6.62)": second,
    }
