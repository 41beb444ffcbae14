"""What all codes need of an I, a box and a tube."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp

from jrqp.codes.member import Number
from jrqp.sections.section import FAMILIES, Section

Lazy = Callable[[], Number]


def by_family(section: Section, i: Lazy, box: Lazy, tube: Lazy) -> Number:
    """The value for the section's own family. If that is known while tracing, the others are not traced."""
    if isinstance(section.family, int):
        return (i, box, tube)[section.family - 1]()
    is_box, is_tube = (section.family == FAMILIES[name] for name in ("box", "tube"))
    return jnp.where(is_tube, tube(), jnp.where(is_box, box(), i()))


def turned(section: Section) -> Section:
    """A box with its axes exchanged."""
    pairs = (("Iz", "Iy"), ("Sz", "Sy"), ("Zz", "Zy"), ("h", "b"), ("web", "flange"))
    swaps = {new: getattr(section, old) for pair in pairs for new, old in (pair, pair[::-1])}
    return dataclasses.replace(section, **swaps)
