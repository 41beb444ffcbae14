"""The yield stress of European steels by thickness, from EN 10025-2, and for S420 and S460 from EN 10025-3."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.codes.member import Material
from jrqp.codes.ramps import share_within
from jrqp.sections.section import Section

# In MPa: up to each of these thicknesses in mm, and then beyond the last.
THICKNESSES = (16, 40, 63, 80, 100, 150)
GRADES = {
    "S235": (235, 225, 215, 215, 215, 195, 175),
    "S275": (275, 265, 255, 245, 235, 225, 205),
    "S355": (355, 345, 335, 325, 315, 295, 275),
    "S420": (420, 400, 390, 370, 360, 340, 320),
    "S460": (460, 440, 430, 410, 400, 380, 370),
}


def at_thickness(
    material: Material, section: Section, steps: Float[Array, "3 steps"], literal: bool
) -> Material:
    """The material with the yield stress of the section's thickest plate.

    The `steps` are thicknesses, the share of Fy that is lost beyond each, and the grade's figure in MPa.
    """
    ratios = jnp.maximum(section.tw, section.tf) / steps[0]
    kept = (ratios <= 1 + 1e-6) if literal else share_within(ratios, section)
    return material._replace(Fy=material.Fy * (1 - jnp.sum(steps[1] * (1 - kept))))
