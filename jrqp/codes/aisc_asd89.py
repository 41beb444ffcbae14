"""The allowable axial stresses of AISC's specification of 1989."""

import jax.numpy as jnp
import numpy as np

from jrqp.codes.member import Forces, Lengths, Material, Ratios
from jrqp.codes.steps import named
from jrqp.sections.section import Section


def e2_allowable_stress(material: Material, slenderness: jnp.ndarray) -> jnp.ndarray:
    """Equation E2-1 up to Cc, and Euler's stress over 23/12 beyond."""
    share = slenderness / named("Cc", jnp.sqrt(2 * np.pi**2 * material.E / material.Fy), "E2")
    x = jnp.minimum(share, 1)
    stocky = (1 - x**2 / 2) / (5 / 3 + 3 * x / 8 - x**3 / 8)
    return jnp.where(
        share < 1,
        named("Faz,Fay", material.Fy * stocky, "E2-1", "force/length^2"),
        named("Faz,Fay", material.Fy * 6 / (23 * share**2), "E2-2", "force/length^2"),
    )


def aisc_asd89(section: Section, material: Material, lengths: Lengths, forces: Forces) -> Ratios:
    """A bar's axial stress over the allowable one, in tension and in compression."""
    radii = jnp.sqrt(jnp.stack([section.Iz, section.Iy]) / section.area)
    slenderness = named("λz,λy", jnp.stack([lengths.strong, lengths.weak]) / radii, "E2")
    allowed = e2_allowable_stress(material, slenderness)
    return {
        "D1 tension": forces.tension / (0.6 * material.Fy * section.area),
        "E2 compression": forces.compression / (allowed * section.area),
    }
