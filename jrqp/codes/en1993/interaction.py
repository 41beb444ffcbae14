"""EN 1993-1-1, 6.3.3: a member in bending and compression, with the factors of annex B."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jrqp.codes.en1993.buckling import Strut
from jrqp.codes.en1993.classes import Class
from jrqp.codes.en1993.member import Member, step
from jrqp.codes.families import by_family
from jrqp.codes.member import Number

# A member with this many times its Nb,Rd has failed, and the factors would only hide by how much.
FAILED = 1.5


class Factors(NamedTuple):
    """The interaction factors. kzy has a value for each of its branches."""

    kyy: Number
    kyz: Number
    kzy: Sequence[Number]
    kzz: Number


def annex_b(
    member: Member, of_class: Class, compression: Number, strong: Strut, weak: Strut
) -> Factors:
    """Table B.1; and for an I, which can twist, table B.2."""
    context = member.context
    ny, nz = (
        step(f"n{axis}", jnp.minimum(compression / strut.resistance, FAILED), "table B.1")
        for axis, strut in (("y", strong), ("z", weak))
    )
    ly, lz = jnp.minimum(strong.slenderness, 1), jnp.minimum(weak.slenderness, 1)

    def by_class(symbol: str, plastic: Number, elastic: Number, table: str = "table B.1") -> Number:
        if not member.literal:
            # Some elastic factors are the smaller, and a ramp must not lead below the code's own value.
            elastic = jnp.where(member.section.rolled > 0, elastic, jnp.maximum(elastic, plastic))
        return of_class.up_to(2, step(symbol, plastic, table), step(symbol, elastic, table))

    kyy = by_class(
        "kyy", context.Cm_strong * (1 + (ly - 0.2) * ny), context.Cm_strong * (1 + 0.6 * ly * ny)
    )
    growth = by_family(member.section, lambda: 2 * lz - 0.6, lambda: lz - 0.2, lambda: lz - 0.2)
    kzz = by_class(
        "kzz", context.Cm_weak * (1 + growth * nz), context.Cm_weak * (1 + 0.6 * lz * nz)
    )

    def kzy(slenderness: Number) -> Number:
        def of_i() -> Number:
            relief = slenderness * nz / (context.Cm_lateral - 0.25)
            plastic = 1 - 0.1 * relief
            stocky = jnp.minimum(0.6 + weak.slenderness, plastic)
            plastic = jnp.where(weak.slenderness < 0.4, stocky, plastic)
            return by_class("kzy", plastic, 1 - 0.05 * relief, "table B.2")

        return by_family(member.section, of_i, *[lambda: by_class("kzy", 0.6 * kyy, 0.8 * kyy)] * 2)

    branches = member.branches(jnp.minimum, weak.slenderness, jnp.ones(()))
    return Factors(kyy, by_class("kyz", 0.6 * kzz, 1.0 * kzz), [*map(kzy, branches)], kzz)


def clause_6_3_3(
    factors: Factors, struts: tuple[Number, Number], strong: Sequence[Number], weak: Number
) -> tuple[Number, Number]:
    """Equations (6.61) and (6.62), from the shares of Nb,Rd about each axis, of Mb,Rd, and of Mz,Rk/γM1."""
    first = [struts[0] + factors.kyy * share + factors.kyz * weak for share in strong]
    second = [
        struts[1] + kzy * share + factors.kzz * weak for share in strong for kzy in factors.kzy
    ]
    return jnp.stack(first), jnp.stack(second)
