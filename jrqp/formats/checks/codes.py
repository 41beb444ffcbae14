"""Checks on the parts of a document that name a design code."""

from collections.abc import Mapping

import numpy as np

from jrqp.codes import CODES, FOR_FRAMES
from jrqp.codes.member import Code
from jrqp.elements import BUILT_IN, ElementType
from jrqp.errors import PlacedError, note, suggest
from jrqp.formats.shorthand.grades import require_units
from jrqp.keys.lookup import AXES, Document, given
from jrqp.model.topology import Topology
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
    _check_analysis(document)
    _check_national(document, codes)
    _check_braces(document, kinds)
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
        if "depth" in group and name not in choices:
            raise PlacedError(
                (*path, "depth"), "is for a table; a shape has a range for each dimension"
            )
        if "code" in group and "grade" in material and not _is_of_plates(group, choices.get(name)):
            raise PlacedError(
                (*path, "material"), "has a grade, which is for a section of shape I, box or tube"
            )
        if "code" not in group:
            for key in (key for key in ("k", "unbraced", "gyration", "flanges") if key in group):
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


def _check_analysis(document: Document) -> None:
    analysis = document.get("analysis", {})
    if "method" in analysis and analysis.get("order", 2) != 2:
        raise PlacedError(
            ("analysis", "order"), f"the {analysis['method']} analysis is of second order"
        )
    if "sway" in analysis and analysis.get("method") != "EN1993":
        raise PlacedError(("analysis", "sway"), "is for the method EN1993")
    if "sway" not in analysis and analysis.get("method") == "EN1993":
        require_units(document, ("analysis", "method"))


def _check_national(document: Document, codes: Mapping[str, Code]) -> None:
    used = {group.get("code"): name for name, group in document["groups"].items()}
    if "EN1993" in used and codes["EN1993"] is CODES["EN1993"]:
        require_units(document, ("groups", used["EN1993"], "code"))
    if not any(code.takes_context for name, code in codes.items() if name in used):
        for key in document.get("national", ()):
            raise PlacedError(("national", key), "is for groups with the code EN1993")


def _is_of_plates(group: Document, table: Profiles | None) -> bool:
    if table is None:
        return group.get("section", {}).get("shape") in FAMILIES
    return bool(np.all(table.column("family")))


def _check_braces(document: Document, kinds: Mapping[str, ElementType]) -> None:
    elements, groups = document["elements"], document["groups"]
    for path, brace in given(document, AXES["brace"]):
        if not {"holds", "frees"} & brace.keys():
            raise PlacedError(path, "needs `holds` or `frees`")
        for way in {*brace.get("holds", ())} & {*brace.get("frees", ())}:
            raise PlacedError(path, f"both holds and frees {way!r}")
        named = elements if brace["elements"] == "all" else brace["elements"]
        apt = [
            kinds[each["type"]] is BEAM and bool({"code", "euler"} & groups[each["group"]].keys())
            for each in map(elements.get, named)
        ]
        if not (any(apt) if brace["elements"] == "all" else all(apt)):
            name = list(named)[apt.index(False)]
            raise PlacedError((*path, "elements"), f"{name!r} is no beam with a code or `euler`")


def check_splices(topology: Topology) -> None:
    """Rules for splices need splices, between groups with tables."""
    for key in ("same_series", "heavier_below"):
        if not topology.setting(f"splices.{key}"):
            continue
        if topology.bracing is None or not len(topology.bracing.splices):
            note(f"splices.{key}: no column with a code changes its group, so this holds nothing")
            continue
        for group in np.unique(topology.bracing.splices).tolist():
            if (name := topology.groups[group]) not in topology.choices:
                raise PlacedError(
                    ("splices", key), f"group {name!r} of a spliced column has no table"
                )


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
    needs_plates = any(code is CODES[name] for name in FOR_FRAMES)
    return "covers only sections of shape I, box or tube" * (
        needs_plates and not _is_of_plates(group, table)
    )
