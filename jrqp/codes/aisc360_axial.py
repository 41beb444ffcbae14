"""AISC 360-16, chapters D, E and G: nominal strengths in tension, compression and shear."""

import jax.numpy as jnp
import numpy as np

from jrqp.codes.families import by_family
from jrqp.codes.member import Lengths, Material, Number
from jrqp.codes.steps import FORCE, STRESS, named
from jrqp.sections.section import Section

# G over E, from the specification's 11,200 and 29,000 ksi.
SHEAR_SHARE = 11200 / 29000


def root(material: Material) -> Number:
    """√(E/Fy), the unit of most limits on slenderness."""
    return jnp.sqrt(material.E / material.Fy)


def kc(section: Section) -> Number:
    """The restraint of a welded flange by its web: table B4.1, note a."""
    return named("kc", jnp.clip(4 / jnp.sqrt(section.web), 0.35, 0.76), "B4.1")


def d2_yielding(section: Section, material: Material) -> Number:
    """Pn of the gross section."""
    return named("Pnt", material.Fy * section.area, "D2-1", FORCE)


def e3_critical_stress(material: Material, slenderness: Number) -> Number:
    """Fcr in flexural buckling."""
    elastic = named("Fez,Fey", np.pi**2 * material.E / slenderness**2, "E3-4", STRESS)
    ratio = material.Fy / elastic
    return jnp.where(
        ratio <= 2.25,
        named("Fcrz,Fcry", 0.658**ratio * material.Fy, "E3-2", STRESS),
        named("Fcrz,Fcry", 0.877 * elastic, "E3-3", STRESS),
    )


def e4_slenderness(section: Section, material: Material, length: Number) -> Number:
    """The KL/r at which an I would buckle by bending under the stress at which it twists."""
    warping = named("Cw", section.Iy * section.ho**2 / 4, "E4", "length^6")
    resisting = material.E * (np.pi**2 * warping / length**2 + SHEAR_SHARE * section.J)
    elastic = named("Fet", resisting / (section.Iz + section.Iy), "E4-2", STRESS)
    return named("λt", np.pi * jnp.sqrt(material.E / elastic), "E4")


def e7_effective_area(section: Section, material: Material, stress: Number) -> Number:
    """Ae at the critical stress, with table E7.1's factors."""
    unit, rolled = root(material) * jnp.sqrt(material.Fy / stress), section.rolled > 0

    def lost(
        wall: str,
        slenderness: Number,
        limit: Number | float,
        c1: Number | float,
        c2: Number | float,
    ) -> Number:
        x = named(f"x{wall}z,x{wall}y", c2 * limit * unit / slenderness, "E7-5")
        return jnp.where(x < c2, jnp.maximum(1 - (1 - c1 * x) * x, 0), 0)

    def of_i() -> Number:
        outstand = jnp.where(rolled, 0.56, 0.64 * jnp.sqrt(kc(section)))
        flanges = 2 * section.b * section.tf * lost("f", section.flange, outstand, 0.22, 1.49)
        return flanges + section.web * section.tw**2 * lost("w", section.web, 1.49, 0.18, 1.31)

    def of_box() -> Number:
        wall = [jnp.where(rolled, *pair) for pair in ((1.40, 1.49), (0.20, 0.18), (1.38, 1.31))]
        web, flange = (
            s * lost(n, s, *wall) for n, s in (("w", section.web), ("f", section.flange))
        )
        return 2 * section.tw**2 * (web + flange)

    def of_tube() -> Number:
        return section.area * jnp.maximum(1 / 3 - 0.038 * root(material) ** 2 / section.web, 0)

    lost_area = by_family(section, of_i, of_box, of_tube)
    return named("Aez,Aey", section.area - lost_area, "E7", "length^2")


def e3_compression(section: Section, material: Material, lengths: Lengths) -> Number:
    """Pn for buckling about each axis. Where an I is braced less often in twist, E4 may take the second's place."""
    radii = named(
        "rz,ry", jnp.sqrt(jnp.stack([section.Iz, section.Iy]) / section.area), "", "length"
    )
    slenderness = named("λz,λy", jnp.stack([lengths.strong, lengths.weak]) / radii, "E2")
    strong, weak = slenderness

    def of_i() -> Number:
        twisting = jnp.maximum(weak, e4_slenderness(section, material, lengths.twist))
        return jnp.where(lengths.twist > 1.001 * lengths.weak, twisting, weak)

    slenderness = jnp.stack([strong, by_family(section, of_i, lambda: weak, lambda: weak)])
    stress = e3_critical_stress(material, slenderness)
    return named("Pnz,Pny", stress * e7_effective_area(section, material, stress), "E3-1", FORCE)


def _cv2(slenderness: Number, material: Material, kv: float) -> Number:
    x = slenderness / (kv**0.5 * root(material))
    return jnp.where(x <= 1.37, jnp.minimum(1.10 / x, 1), 1.51 / x**2)


def g2_shear(section: Section, material: Material) -> Number:
    """φVn of an I's web with no stiffeners, since φ depends on the web."""
    x = section.web / root(material)
    factor = 0.9 * jnp.minimum(1.10 * 5.34**0.5 / x, 1)
    stocky = (section.rolled > 0) & (x <= 2.24)
    factor = named("φCv1", jnp.where(stocky, 1, factor), "G2.1")
    return named("φVny", factor * 0.6 * material.Fy * section.h * section.tw, "G2-1", FORCE)


def g4_shear(section: Section, material: Material, slenderness: Number) -> Number:
    """Vn of the two walls of a box that have this slenderness."""
    return 1.2 * material.Fy * slenderness * section.tw**2 * _cv2(slenderness, material, 5)


def g5_shear(section: Section, material: Material, length: Number) -> Number:
    """Vn of a tube, whose shear is taken to fall to zero over no more than its length."""
    short = 1.60 * material.E / (jnp.sqrt(length / section.h) * section.web**1.25)
    stress = jnp.maximum(short, 0.78 * material.E / section.web**1.5)
    return jnp.minimum(stress, 0.6 * material.Fy) * section.area / 2


def g6_shear(section: Section, material: Material) -> Number:
    """Vn of an I's two flanges."""
    return 1.2 * material.Fy * section.b * section.tf * _cv2(section.flange, material, 1.2)
