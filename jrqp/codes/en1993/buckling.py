"""EN 1993-1-1, 6.3.1 and 6.3.2: the buckling of a strut, and that of a beam sideways."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jrqp.codes.en1993.member import STIFFNESS_RATIO, Member, step
from jrqp.codes.families import by_family
from jrqp.codes.member import Lengths, Number
from jrqp.codes.steps import FORCE, MOMENT
from jrqp.sections.section import HOT_FINISHED

# The imperfection factors of the curves, from table 6.1.
A0, A, B, C, D = 0.13, 0.21, 0.34, 0.49, 0.76


class Strut(NamedTuple):
    """A member in one way of buckling: its slenderness λ̄, and its resistance Nb,Rd."""

    slenderness: Number
    resistance: Number


def table_6_2(member: Member) -> tuple[Number, Number]:
    """The imperfection factors about y and z. A hollow section not known to be hot-finished is cold-formed."""
    section, context = member.section, member.context
    is_s460, is_hot = context.nominal_Fy >= 459.5 * context.MPa, section.rolled == HOT_FINISHED

    def curves(usual: tuple[float, float], in_s460: tuple[float, float]) -> Number:
        return jnp.where(is_s460, jnp.array(in_s460), jnp.array(usual))

    def of_i() -> Number:
        thickness = section.tf / context.mm
        rolled = jnp.where(thickness <= 100.001, curves((B, C), (A, A)), curves((D, D), (C, C)))
        is_tall = (section.h > 1.200001 * section.b) & (thickness <= 40.001)
        rolled = jnp.where(is_tall, curves((A, B), (A0, A0)), rolled)
        return jnp.where(
            section.rolled > 0,
            rolled,
            member.up_to(thickness / 40, jnp.array((B, C)), jnp.array((C, D))),
        )

    hollow = jnp.where(is_hot, curves((A, A), (A0, A0)), C)
    strong, weak = by_family(
        section, of_i, lambda: jnp.where(section.rolled > 0, hollow, B), lambda: hollow
    )
    return step("αy", strong, "table 6.2"), step("αz", weak, "table 6.2")


def _warping(member: Member) -> Number:
    section = member.section
    return step("Iw", section.Iy * section.ho**2 / 4, "of an I", "length^6")


def critical_forces(member: Member, lengths: Lengths) -> tuple[Number, Number, Number]:
    """Ncr about y, about z, and by 6.3.1.4 in twist, which does not govern a hollow section."""
    section, E = member.section, member.material.E
    strong = step("Ncr,y", np.pi**2 * E * section.Iz / lengths.strong**2, "6.3.1.2", FORCE)
    weak = step("Ncr,z", np.pi**2 * E * section.Iy / lengths.weak**2, "6.3.1.2", FORCE)

    def of_i() -> Number:
        resisting = E * (
            section.J / STIFFNESS_RATIO + np.pi**2 * _warping(member) / lengths.twist**2
        )
        return step("Ncr,T", resisting * section.area / (section.Iz + section.Iy), "6.3.1.4", FORCE)

    return strong, weak, by_family(section, of_i, lambda: weak, lambda: weak)


def clause_6_3_1(
    member: Member, squash: Number, critical: Number, imperfection: Number, way: str
) -> Strut:
    """A strut's slenderness and resistance, from NRk and Ncr. Its steps are named after the `way`."""
    slenderness = step(f"λ{way}", jnp.sqrt(squash / critical), "(6.50)")
    phi = step(
        f"Φ{way}", 0.5 * (1 + imperfection * (slenderness - 0.2) + slenderness**2), "6.3.1.2"
    )
    share = step(
        f"χ{way}", member.least(1 / (phi + jnp.sqrt(phi**2 - slenderness**2)), 1), "(6.49)"
    )
    return Strut(
        slenderness, step(f"Nb,{way},Rd", share * squash / member.context.gamma_M1, "(6.47)", FORCE)
    )


def critical_moment(member: Member, unbraced: Number) -> Number:
    """Mcr between forks, with the load at the shear centre."""
    section, E = member.section, member.material.E
    euler = step("Ncr,LT", np.pi**2 * E * section.Iy / unbraced**2, "6.3.2.2", FORCE)
    warping = by_family(
        section, lambda: _warping(member) / section.Iy, *[lambda: jnp.zeros(())] * 2
    )
    arm = jnp.sqrt(warping + E * section.J / (STIFFNESS_RATIO * euler))
    return step("Mcr", member.context.C1 * euler * arm, "6.3.2.2", MOMENT)


def table_6_5(member: Member) -> Number:
    """αLT. A box gets curve d."""
    section = member.section

    def of_i() -> Number:
        curves = (jnp.where(section.rolled > 0, *pair) for pair in ((B, C), (C, D)))
        return member.up_to(section.h / (2 * section.b), *curves)

    return step("αLT", by_family(section, of_i, *[lambda: jnp.array(D)] * 2), "table 6.5")


def clause_6_3_2_3(member: Member, slenderness: Number) -> tuple[Number, Number]:
    """χLT, and that over f. Neither is held to 1 yet."""
    context, square = member.context, slenderness**2
    phi = 0.5 * (1 + table_6_5(member) * (slenderness - context.lambda_LT0) + context.beta * square)
    phi = step("ΦLT", phi, "6.3.2.3")
    share = 1 / (phi + jnp.sqrt(jnp.maximum(phi**2 - context.beta * square, 1e-6)))
    share = step("χLT", member.least(share, 1 / square), "(6.57)")
    f = step(
        "f",
        1 - 0.5 * (1 - context.kc) * jnp.maximum(1 - 2 * (slenderness - 0.8) ** 2, 0),
        "6.3.2.3(2)",
    )
    return share, member.least(jnp.where(context.modified > 0, share / f, share), 1 / square)


def clause_6_3_2(member: Member, moment: Number, unbraced: Number) -> Sequence[Number]:
    """Mb,Rd from My,Rk. A tube, and a box that is no deeper than wide, do not buckle sideways."""
    section = member.section
    slenderness = step("λLT", jnp.sqrt(moment / critical_moment(member, unbraced)), "6.3.2.2")
    share = clause_6_3_2_3(member, slenderness)[1]
    covered = by_family(
        section,
        lambda: share,
        lambda: jnp.where(section.Iz > 1.001 * section.Iy, share, 2),
        lambda: jnp.array(2.0),
    )
    return [
        step(
            "Mb,Rd",
            step("χLT,mod", each, "(6.58)") * moment / member.context.gamma_M1,
            "(6.55)",
            MOMENT,
        )
        for each in member.branches(jnp.minimum, covered, jnp.ones(()))
    ]
