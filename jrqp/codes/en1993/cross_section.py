"""EN 1993-1-1, 6.2: the resistance of a cross-section."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jrqp.codes.en1993.classes import Class, clause_6_2_2_5_area, clause_6_2_2_5_moduli
from jrqp.codes.en1993.member import Member, step
from jrqp.codes.families import by_family
from jrqp.codes.member import Forces, Number
from jrqp.codes.steps import AREA, FORCE, MOMENT

# A share of a resistance that is taken away stops here, so that what is left can divide.
NEARLY_ALL = 0.999
# Shares of a resistance under this are lifted to it where their powers would have no slope.
LEAST = 1e-4


class Resistances(NamedTuple):
    """To an axial force, and to the moments about y and z."""

    N: Number
    My: Number
    Mz: Number


def _resultant(first: Number, second: Number) -> Number:
    square = first**2 + second**2
    return jnp.where(square > LEAST**4, jnp.sqrt(jnp.maximum(square, LEAST**4)), 0)


def clause_6_2_3(member: Member) -> Number:
    """Npl,Rd of the gross section."""
    return step(
        "Npl,Rd", member.section.area * member.material.Fy / member.context.gamma_M0, "(6.6)", FORCE
    )


def squash_load(member: Member, of_class: Class, symbol: str) -> Number:
    """NRk, by table 6.7."""
    areas = member.section.area, clause_6_2_2_5_area(member)
    return of_class.up_to(
        3, *(step(symbol, x * member.material.Fy, "table 6.7", FORCE) for x in areas)
    )


def table_6_7(member: Member, of_class: Class) -> Resistances:
    """The characteristic resistances: plastic, elastic or of the effective section."""
    section, moments = member.section, []
    moduli = (section.Zz, section.Zy), (section.Sz, section.Sy), clause_6_2_2_5_moduli(member)
    for axis, *by_class in zip("yz", *moduli, strict=True):
        plastic, elastic, effective = (
            step(f"M{axis},Rk", modulus * member.material.Fy, "table 6.7", MOMENT)
            for modulus in by_class
        )
        moments.append(of_class.up_to(2, plastic, of_class.up_to(3, elastic, effective)))
    return Resistances(squash_load(member, of_class, "NRk"), *moments)


def _with_roots(member: Member) -> Number:
    """The area of an I's web, out to the middle of each flange."""
    section = member.section
    return section.area - (2 * section.b - section.tw - 2 * member.root_radius) * section.tf


def clause_6_2_6(member: Member) -> tuple[Number, Number]:
    """Vpl,Rd along z, which is the depth, and along y."""
    section, eta, rolled = member.section, member.context.eta, member.section.rolled > 0
    web = member.web_depth * section.tw

    def of_i() -> Number:
        flanges = 2 * section.b * section.tf
        with_roots = _with_roots(member)
        return jnp.stack(
            [jnp.where(rolled, jnp.maximum(with_roots, eta * web), eta * web), flanges]
        )

    def of_box() -> Number:
        by_sides = section.area * jnp.stack([section.h, section.b]) / (section.h + section.b)
        return jnp.where(rolled, by_sides, jnp.stack([2 * eta * web, section.area - 2 * web]))

    areas = by_family(section, of_i, of_box, lambda: jnp.stack([2 * section.area / np.pi] * 2))
    strength = member.material.Fy / (jnp.sqrt(3.0) * member.context.gamma_M0)
    deep, wide = (
        step(
            f"Vpl,{axis},Rd", step(f"Av,{axis}", area, "6.2.6(3)", AREA) * strength, "(6.18)", FORCE
        )
        for axis, area in zip("zy", areas, strict=True)
    )
    return deep, wide


def shear_use(member: Member, forces: Forces) -> Number:
    """The shears along z and y over Vpl,Rd. A tube takes their resultant."""
    deep, wide = clause_6_2_6(member)
    shares = jnp.stack([forces.Vy / deep, forces.Vz / wide])
    return by_family(
        member.section, lambda: shares, lambda: shares, lambda: jnp.stack([_resultant(*shares)] * 2)
    )


def shear_buckling_use(member: Member, forces: Forces) -> Number:
    """The shears over Vb,Rd of EN 1993-1-5, 5.2, where 6.2.6(6) asks, with stiffeners only at the supports."""
    section, context = member.section, member.context

    def use(axis: str, shear: Number, depth: Number, webs: int) -> Number:
        slenderness = step(
            f"λw,{axis}", depth / (86.4 * section.tw * member.epsilon), "EN 1993-1-5, (5.5)"
        )
        share = step(
            f"χw,{axis}", member.least(0.83 / slenderness, context.eta), "EN 1993-1-5, table 5.1"
        )
        strength = (
            share
            * member.material.Fy
            * webs
            * depth
            * section.tw
            / (jnp.sqrt(3.0) * context.gamma_M1)
        )
        applies = depth / section.tw > 72 * member.epsilon / context.eta
        applies = applies if member.literal else applies | (section.rolled == 0)
        return jnp.where(
            applies, shear / step(f"Vb,{axis},Rd", strength, "EN 1993-1-5, (5.2)", FORCE), 0
        )

    return by_family(
        section,
        lambda: jnp.stack([use("z", forces.Vy, member.web_depth, 1), jnp.zeros(())]),
        lambda: jnp.stack(
            [
                use("z", forces.Vy, member.web_depth, 2),
                use("y", forces.Vz, section.b - 2 * section.tw, 2),
            ]
        ),
        lambda: jnp.zeros(2),
    )


def clause_6_2_8(member: Member, whole: Resistances, shears: Number) -> tuple[Resistances, Number]:
    """The design resistances that are left where a shear uses over half of its own; and the share left of N's."""
    section, depth = member.section, member.web_depth
    of_webs, of_flanges = (
        jnp.where(
            use > 0.5, step(f"ρV,{axis}", jnp.minimum((2 * use - 1) ** 2, NEARLY_ALL), "(6.29)"), 0
        )
        for axis, use in zip("zy", shears, strict=True)
    )
    area = depth * section.tw
    # The share of the webs in the area, and in each plastic modulus.
    webs = by_family(
        section,
        lambda: jnp.stack(
            [
                _with_roots(member) / section.area,
                area * depth / (4 * section.Zz),
                jnp.zeros(()),
            ]
        ),
        lambda: (
            area
            * jnp.stack(
                [2 / section.area, depth / (2 * section.Zz), (section.b - section.tw) / section.Zy]
            )
        ),
        lambda: jnp.ones(3),
    )
    left = 1 - of_webs * webs - of_flanges * (1 - webs)
    named = (
        ("NRd", "6.2.10", FORCE),
        ("Mc,y,Rd", "6.2.5, 6.2.8", MOMENT),
        ("Mc,z,Rd", "6.2.5, 6.2.8", MOMENT),
    )
    found = (
        step(symbol, share * value / member.context.gamma_M0, *about)
        for (symbol, *about), share, value in zip(named, left, whole, strict=True)
    )
    return Resistances(*found), left[0]


def clause_6_2_9_1(
    member: Member, plastic: Resistances, n: Number, left: Number | float = 1.0
) -> tuple[Number, Number]:
    """MN,Rd about y and z, of class 1 or 2, where the axial force uses the share n of what shear has `left`."""
    section = member.section

    def beside(symbol: str, width: Number) -> Number:
        share = jnp.maximum(1 - 2 * width * section.tf / (left * section.area), LEAST)
        return step(symbol, member.least(share, 0.5), "6.2.9.1(5)")

    def reduced(a: Number) -> Number:
        return member.least((1 - n) / (1 - 0.5 * a), 1)

    def of_i() -> Number:
        a = beside("a", section.b)
        return jnp.stack([reduced(a), 1 - (jnp.maximum(n - a, 0) / (1 - a)) ** 2])

    strong, weak = by_family(
        section,
        of_i,
        lambda: jnp.stack([reduced(beside("aw", section.b)), reduced(beside("af", section.h))]),
        lambda: jnp.stack([1 - jnp.maximum(n, 0 if member.literal else LEAST) ** 1.7] * 2),
    )
    return (
        step("MN,y,Rd", plastic.My * strong, "6.2.9.1", MOMENT),
        step("MN,z,Rd", plastic.Mz * weak, "6.2.9.1", MOMENT),
    )


def equation_6_41(member: Member, n: Number, strong: Number, weak: Number) -> Number:
    """Both moments together, from their shares of MN,Rd. Unless `literal`, it is a root that is 1 where (6.41) is."""
    of_i = step("β41", jnp.maximum(5 * n, 1), "(6.41)")
    of_box = step("α41", jnp.minimum(1.66 / (1 - 1.13 * jnp.minimum(n, 0.81) ** 2), 6), "(6.41)")
    if member.literal:
        return by_family(
            member.section,
            lambda: strong**2 + weak**of_i,
            lambda: strong**of_box + weak**of_box,
            lambda: strong**2 + weak**2,
        )

    def for_i() -> Number:
        half = jnp.where(weak > LEAST, jnp.maximum(weak, LEAST) ** of_i, weak) / 2
        return half + _resultant(half, strong)

    def for_box() -> Number:
        unit = lax.stop_gradient(jnp.maximum(jnp.maximum(strong, weak), LEAST**2))
        first, second = (jnp.maximum(share / unit, LEAST) ** of_box for share in (strong, weak))
        return unit * (first + second) ** (1 / of_box)

    return by_family(member.section, for_i, for_box, lambda: _resultant(strong, weak))


def clause_6_2_9(
    member: Member, of_class: Class, design: Resistances, left: Number, n: Number, forces: Forces
) -> Number:
    """Both moments with an axial force that uses the share n: by 6.2.9.1 if plastic, or else by (6.42) or (6.44)."""
    shares = forces.Mz / design.My, forces.My / design.Mz
    added = shares[0] + shares[1]
    elastic = n + by_family(
        member.section, lambda: added, lambda: added, lambda: _resultant(*shares)
    )
    within = jnp.minimum(n, NEARLY_ALL)
    reduced = clause_6_2_9_1(member, design, within, left)
    strong, weak = forces.Mz / reduced[0], forces.My / reduced[1]
    both = equation_6_41(member, within, strong, weak)
    if member.literal:
        return of_class.up_to(2, jnp.stack([strong, weak, both]), jnp.stack([elastic] * 3))
    # This has no pole where the axial force uses all.
    return jnp.stack([of_class.up_to(2, n + (1 - within) * both, elastic)])
