"""Checks on the parts of a document that name a design code."""

from collections.abc import Mapping

import numpy as np

from jrqp.codes import CODES
from jrqp.codes.member import Code
from jrqp.elements import BUILT_IN, ElementType
from jrqp.errors import PlacedError, note, suggest
from jrqp.keys.lookup import Document
from jrqp.sections.profiles import Profiles
from jrqp.sections.section import FAMILIES, SHEAR

BAR, BEAM = BUILT_IN["bar"], BUILT_IN["beam"]


def check_codes(
    document: Document,
    kinds: Mapping[str, ElementType],
    codes: Mapping[str, Code],
    choices: Mapping[str, Profiles],
) -> None:
    """A code must cover its group's members and sections, and a table must have what they need."""
    analysis, members = document.get("analysis", {}), dict[str, set[ElementType]]()
    direct = analysis.get("method") == "direct"
    if direct and analysis.get("order", 2) != 2:
        raise PlacedError(("analysis", "order"), "the direct analysis is of second order")
    for element in document["elements"].values():
        members.setdefault(element["group"], set()).add(kinds[element["type"]])
    for name, group in document["groups"].items():
        path, material, own = (
            ("groups", name),
            document["materials"][group["material"]],
            members.get(name, set()),
        )
        if "yield" not in material and ("code" in group or (direct and BEAM in own)):
            needs = f"the code of group {name!r}" if "code" in group else "the direct analysis"
            raise PlacedError(
                ("materials", group["material"], "yield"), f"is missing, and {needs} needs it"
            )
        if name in choices and BEAM in own:
            needed = SHEAR[:2] * analysis.get("shear_deformation", False)
            needed += SHEAR[2:] * ("shear" in material | group)
            if not all(choices[name].column(key).all() for key in needed):
                raise PlacedError(
                    (*path, "section"), "for shear, each of its sections needs a shape"
                )
        if "code" not in group:
            for key in (key for key in ("k", "unbraced", "gyration") if key in group):
                raise PlacedError((*path, key), "is for a group with a code")
            if name in choices and not {"tension", "compression"} & {*material, *group}:
                note(
                    f"group {name!r} has no code and no allowable stress, so its strength is not checked"
                )
        elif group["code"] not in codes:
            hint = suggest(group["code"], codes) or f"; the codes are {', '.join(codes)}"
            raise PlacedError((*path, "code"), f"unknown code {group['code']!r}{hint}")
        elif cause := _not_covered(group, codes[group["code"]], own, choices.get(name)):
            raise PlacedError((*path, "code"), f"{group['code']} {cause}")


def _not_covered(
    group: Document, code: Code, kinds: set[ElementType], table: Profiles | None
) -> str:
    section = group.get("section", {})
    if kinds - {BAR, BEAM}:
        return "is for bars and beams"
    if "gyration" in group and section:
        return "takes `gyration` only for a bar that has no section"
    if code is CODES["AISC-ASD89"]:
        if BEAM in kinds:
            return "is for bars, and checks no bending"
        return "" if section or "gyration" in group else "needs a section, or `gyration`"
    covered = section.get("shape") in FAMILIES if table is None else np.all(table.column("family"))
    return "covers only sections of shape I, box or tube" * (
        code is CODES["AISC360"] and not covered
    )
