"""AISC 360-16, chapter F: the nominal moment Mn in each limit state.

None but yielding is capped at Mp. The least of them is the same, and each stays smooth where an
optimum tends to lie, at the limit of a compact plate or of a short brace.
"""

import jax.numpy as jnp
import numpy as np

from jrqp.codes.aisc360_axial import kc, root
from jrqp.codes.member import Material, Number
from jrqp.codes.steps import LENGTH, MOMENT, named
from jrqp.sections.section import Section


def _between(
    plastic: Number, elastic: Number, x: Number, compact: Number, slender: Number
) -> Number:
    """The straight line from Mp to the moment at which buckling becomes elastic."""
    return plastic - (plastic - elastic) * (jnp.minimum(x, slender) - compact) / (slender - compact)


def _unless_within(
    literal: bool, x: Number, limit: Number, plastic: Number, symbol: str, moment: Number
) -> Number:
    """In the `literal` form, a limit state does not apply up to a limit."""
    if not literal:
        return moment
    return jnp.where(x <= limit, named(symbol, plastic, "does not apply", MOMENT), moment)


def f2_lateral_torsional(
    section: Section,
    material: Material,
    plastic: Number,
    unbraced: Number,
    Cb: Number,
    literal: bool,
) -> Number:
    """Mn of an I in lateral-torsional buckling about its strong axis."""
    (E, Fy), twist = material, named("j", section.J / (section.Sz * section.ho), "F2")
    Lp, strain = 1.76 * jnp.sqrt(section.Iy / section.area) * root(material), 0.7 * Fy / E
    Lr = 1.95 * section.rts / strain * jnp.sqrt(twist + jnp.sqrt(twist**2 + 6.76 * strain**2))
    Lp, Lr = named("Lp", Lp, "F2-5", LENGTH), named("Lr", Lr, "F2-6", LENGTH)
    x = jnp.maximum(unbraced, Lr) / section.rts
    elastic = np.pi**2 * E * section.Sz / x**2 * jnp.sqrt(1 + 0.078 * twist * x**2)
    inelastic = _between(plastic, 0.7 * Fy * section.Sz, unbraced, Lp, Lr)
    moment = jnp.where(
        unbraced <= Lr,
        named("Mltb", Cb * inelastic, "F2-2", MOMENT),
        named("Mltb", Cb * elastic, "F2-3", MOMENT),
    )
    return _unless_within(literal, unbraced, Lp, plastic, "Mltb", moment)


def f3_flange(section: Section, material: Material, plastic: Number, literal: bool) -> Number:
    """Local buckling of an I's flange, about the strong axis."""
    (E, Fy), unit, x = material, root(material), section.flange
    slender = jnp.where(section.rolled > 0, 1, 0.95 * jnp.sqrt(kc(section) / 0.7)) * unit
    compact, slender = named("λpf", 0.38 * unit, "B4.1"), named("λrf", slender, "B4.1")
    moment = jnp.where(
        x <= slender,
        named("Mlb", _between(plastic, 0.7 * Fy * section.Sz, x, compact, slender), "F3-1", MOMENT),
        named("Mlb", 0.9 * E * kc(section) * section.Sz / x**2, "F3-2", MOMENT),
    )
    return _unless_within(literal, x, compact, plastic, "Mlb", moment)


def f6_weak_axis(section: Section, material: Material, literal: bool) -> Number:
    """Yielding, or local buckling of an I's flanges."""
    (E, Fy), unit, x = material, root(material), section.flange
    plastic = named("Mpy", Fy * jnp.minimum(section.Zy, 1.6 * section.Sy), "F6-1", MOMENT)
    compact = named("λpf", 0.38 * unit, "B4.1")
    local = jnp.where(
        x <= unit,
        named("Mlby", _between(plastic, 0.7 * Fy * section.Sy, x, compact, unit), "F6-2", MOMENT),
        named("Mlby", 0.69 * E * section.Sy / x**2, "F6-3", MOMENT),
    )
    return jnp.minimum(plastic, _unless_within(literal, x, compact, plastic, "Mlby", local))


def f7_local(section: Section, material: Material, axis: str) -> Number:
    """Local buckling of a box's flange or webs, about z. Its steps are named after that `axis`."""
    Fy, rolled, t = material.Fy, section.rolled > 0, section.tw
    plastic, elastic = Fy * section.Zz, Fy * section.Sz
    x, web = section.flange / root(material), section.web / root(material)
    slender = jnp.where(rolled, 1.40, 1.49)
    beyond = jnp.maximum(x, slender)
    share = jnp.minimum(1.92 / beyond * (1 - jnp.where(rolled, 0.38, 0.34) / beyond), 1)
    share = named(f"ρ{axis}", share, "F7-4")
    # Only the compressed flange loses width, so the neutral axis moves away from it.
    lost, arm = (1 - share) * section.flange * t**2, (section.h - t) / 2
    lost = named(f"ΔA{axis}", lost, "F7-4", "length^2")
    shift = named(f"e{axis}", lost * arm / (section.area - lost), "", LENGTH)
    inertia = section.Iz - lost * (arm**2 + t**2 / 12) - (section.area - lost) * shift**2
    inertia = named(f"Ie{axis}", inertia, "", "length^4")
    flange = jnp.where(
        x <= slender,
        named(f"Mf{axis}", plastic - (plastic - elastic) * (3.57 * x - 4.0), "F7-2", MOMENT),
        named(f"Mf{axis}", Fy * inertia / (section.h / 2 + shift), "F7-3", MOMENT),
    )
    webs = plastic - (plastic - elastic) * (0.305 * jnp.minimum(web, 5.7) - 0.738)
    return jnp.minimum(flange, named(f"Mw{axis}", webs, "F7-6", MOMENT))


def f7_lateral_torsional(
    section: Section, material: Material, unbraced: Number, Cb: Number | float
) -> Number:
    """Mn of a box in lateral-torsional buckling about z, if that is its stronger axis."""
    plastic, elastic = material.Fy * section.Zz, 0.7 * material.Fy * section.Sz
    stiffness = material.E * jnp.sqrt(section.Iy * section.J)
    Lp, Lr = 0.13 * stiffness / plastic, 2 * stiffness / elastic
    inelastic = _between(plastic, elastic, unbraced, Lp, Lr)
    found = Cb * jnp.where(unbraced <= Lr, inelastic, 2 * stiffness / unbraced)
    return jnp.where(section.Iz > section.Iy, found, 2 * plastic)


def f8_local(section: Section, material: Material) -> Number:
    """Local buckling of a tube."""
    (E, Fy), x = material, section.web
    stress = jnp.where(x <= 0.31 * E / Fy, 0.021 * E / x + Fy, 0.33 * E / x)
    return jnp.where(x <= 0.07 * E / Fy, 2 * Fy * section.Zz, stress * section.Sz)
