"""Paint needs a surface, and a cap on sections needs tables."""

from collections.abc import Mapping

from jrqp.elements import BUILT_IN, ElementType
from jrqp.errors import PlacedError
from jrqp.keys.lookup import AXES, Document, given
from jrqp.sections.perimeters import PERIMETERS
from jrqp.sections.profiles import Profiles
from jrqp.sections.shapes import SHAPES, Shape

_MEMBERS, _SURFACES = (
    [BUILT_IN[name] for name in pair] for pair in (("bar", "beam"), ("membrane", "shell"))
)


def check_prices(
    document: Document,
    kinds: Mapping[str, ElementType],
    shapes: Mapping[str, Shape],
    choices: Mapping[str, Profiles],
) -> None:
    """Refuse a rate that cannot be applied, and a cap that counts nothing."""
    for name, kind in dict.fromkeys(
        (x["group"], kinds[x["type"]]) for x in document["elements"].values()
    ):
        group = document["groups"][name]
        rates = document["materials"][group["material"]].get("rates", {}) | group.get("rates", {})
        if not rates.get("paint") or kind in _SURFACES:
            continue
        shape = group.get("section", {}).get("shape")
        known = shape in PERIMETERS and shapes[shape] is SHAPES[shape]
        if kind not in _MEMBERS or not (
            choices[name].column("family").all() if name in choices else known
        ):
            raise PlacedError(
                ("groups", name),
                "has a price for paint, but no surface that jrqp knows; "
                f"give it a shape out of {', '.join(PERIMETERS)}, "
                "or a `rates.paint` of 0",
            )
    for path, cap in given(document, AXES["variety"]):
        if not choices:
            raise PlacedError(path, "counts the sections of tables, but no group has one")
        for name in (name for name in cap.get("groups", ()) if name not in choices):
            raise PlacedError((*path, "groups"), f"group {name!r} has no table")
