"""The outer perimeter of a section, which is what is painted."""

from collections.abc import Callable, Mapping
from math import pi

from jrqp.arrays import namespace
from jrqp.sections.section import FAMILIES, Length

PERIMETERS: dict[str, Callable[..., Length]] = {
    "round": lambda d: pi * d,
    "tube": lambda d, t: pi * d,
    "rectangle": lambda h, b: 2 * (h + b),
    "box": lambda h, b, t: 2 * (h + b),
    "I": lambda h, b, tw, tf: 2 * h + 4 * b - 2 * tw,
}


def perimeter_of_profile(properties: Mapping[str, Length]) -> Length:
    """The perimeter of a section from a table, less its four rounded corners, whose radius its flat web gives."""
    h, b, tw, tf, web, family = (
        properties[name] for name in ("h", "b", "tw", "tf", "web", "family")
    )
    where, curved = namespace(h).where, (h - web * tw) / 2
    of_i = PERIMETERS["I"](h, b, tw, tf) - (8 - 2 * pi) * (curved - tf)
    of_box = PERIMETERS["box"](h, b, tw) - (8 - 2 * pi) * curved * (curved > 1.01 * tw)
    return where(family == FAMILIES["I"], of_i, where(family == FAMILIES["box"], of_box, pi * h))
