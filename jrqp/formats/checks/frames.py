"""Checks on the parts of a document that only frames have: sections, hinges, and their supports and loads."""

from collections.abc import Mapping
from typing import Any

from jrqp.elements import BUILT_IN, ElementType
from jrqp.elements.base import NativeType
from jrqp.errors import PlacedError, note, suggest
from jrqp.formats.checks.shells import check_outlined
from jrqp.keys.lookup import AXES, BY_PATH, Document, given, keys_below
from jrqp.keys.values import directions
from jrqp.sections.shapes import Shape

BAR, BEAM = BUILT_IN["bar"], BUILT_IN["beam"]
_LAWS = ("inertia", "modulus")
_SECTION = AXES["dimension"].parts[:-1]


def check_sections(document: Document, shapes: Mapping[str, Shape]) -> None:
    """Each group is sized in one way, and a shape has its dimensions and room for a possible section."""
    for name, group in document["groups"].items():
        path, section = ("groups", name), group.get("section", {})
        if "table" in section:
            for key in [key for key in ("min", "max", "start", "catalog") if key in group]:
                raise PlacedError((*path, key), "a group with a table is sized by its section")
            for key in [key for key in section if key not in ("table", "choose", "name")]:
                raise PlacedError((*path, "section", key), "does not go with a table")
            continue
        for key in [key for key in ("choose", "name") if key in section]:
            raise PlacedError((*path, "section", key), "needs a table")
        if "shape" in section:
            for key in [key for key in ("min", "max", "start", "catalog") if key in group]:
                raise PlacedError((*path, key), "a group with a shape is sized by its dimensions")
            _check_shape((*path, "section"), section, shapes)
            if shapes[section["shape"]].outlined:
                check_outlined(document, name)
            continue
        if "min" not in group:
            raise PlacedError((*path, "min"), "is missing")
        for key in ("ratios", *_LAWS) if "section" in group else ():
            if (key in section) != (key in _LAWS):
                raise PlacedError(
                    (*path, "section", key), "is missing" if key in _LAWS else "needs a shape"
                )


def _check_shape(path: tuple, section: dict[str, Any], shapes: Mapping[str, Shape]) -> None:
    if (name := section["shape"]) not in shapes:
        hint = suggest(name, shapes) or f"; the shapes are {', '.join(shapes)}"
        raise PlacedError((*path, "shape"), f"unknown shape {name!r}{hint}")
    names, ranges = shapes[name].dimensions, {}
    for key in section:
        if key in _LAWS or key not in (*names, *keys_below(_SECTION)):
            hint = suggest(key, ["ratios"]) or f"; the dimensions of {name} are {', '.join(names)}"
            raise PlacedError((*path, key), f"unknown key{hint}")
    for key in names:
        if key not in section:
            raise PlacedError((*path, key), "is missing")
        entry = (
            section[key]
            if isinstance(section[key], dict)
            else dict.fromkeys(("min", "max"), section[key])
        )
        low, high = ranges[key] = entry["min"], entry.get("max", float("inf"))
        if low > high:
            raise PlacedError((*path, key), f"min {low:g} is above max {high:g}")
    quotients = [(path, *rule, "leaves no possible section") for rule in shapes[name].rules]
    for ratio, most in section.get("ratios", {}).items():
        pair = [part.strip() for part in ratio.split("/")]
        if len(pair) != 2 or not set(pair) <= set(names):
            raise PlacedError(
                (*path, "ratios", ratio), f"must be a quotient of two of {', '.join(names)}"
            )
        quotients.append(((*path, "ratios", ratio), pair[0], pair[1], most, "cannot be met"))
    for place, above, below, most, cause in quotients:
        if (least := ranges[above][0] / ranges[below][1]) > most * (1 + 1e-12):
            raise PlacedError(
                place, f"{cause}: {above}/{below} is at least {least:g}, and may be {most:g}"
            )


def check_members(document: Document, kinds: Mapping[str, ElementType], axes: int) -> None:
    """What an element is given, it must be able to use; and it must have what it needs."""
    analysis, limits = document.get("analysis", {}), document.get("limits", {})
    second = analysis.get("order") == 2 or "method" in analysis
    twists = axes == 3 or analysis.get("shear_deformation")
    for name, element in document["elements"].items():
        path, kind = ("elements", name), kinds[element["type"]]
        group = document["groups"][element["group"]]
        material, shaped = (
            document["materials"][group["material"]],
            bool({"shape", "table"} & group.get("section", {}).keys()),
        )
        if second and kind not in (BAR, BEAM):
            raise PlacedError(
                path, "only bars and beams have the geometric stiffness that second order needs"
            )
        if "buckling" in limits and not isinstance(kind, NativeType):
            raise PlacedError(
                path,
                "only bars, beams and shells have the geometric stiffness that limits.buckling needs",
            )
        if shaped and (kind not in (BAR, BEAM) or element.get("scale", 1) != 1):
            cause = "no scale" if kind in (BAR, BEAM) else "only bars and beams"
            raise PlacedError(path, f"its group has a shape, which takes {cause}")
        if "euler" in group and not (kind is BEAM or (shaped and kind is BAR)):
            raise PlacedError(
                ("groups", element["group"], "euler"),
                f"needs a beam, or a bar with a shape; {name!r} is neither",
            )
        for key in ("up", "releases"):
            if key in element and (kind is not BEAM or (key == "up" and axes == 2)):
                raise PlacedError((*path, key), f"is for beams{' in space' * (key == 'up')}")
        if kind is not BEAM:
            continue
        if len(element.get("up", range(3))) != 3:
            raise PlacedError((*path, "up"), "needs three values")
        if axes == 2 and any(
            moment != "mz" for end in element.get("releases", ()) for moment in end
        ):
            raise PlacedError((*path, "releases"), "a beam in the plane has only mz")
        if twists and not {"nu", "G"} & material.keys():
            raise PlacedError(
                ("materials", group["material"], "nu"), f"is missing, and beam {name!r} needs it"
            )
        if "shear" in material | group and not shaped:
            raise PlacedError(
                ("groups", element["group"], "section"), "a limit on shear needs a shape"
            )


def check_frame_loads(
    document: Document, kinds: Mapping[str, ElementType], axes: int, turning: set[str]
) -> None:
    """Springs, settlements, inclined supports, temperatures and the loads along members."""
    supports, elements = document.get("supports", {}), document["elements"]
    for key in ("springs.{node}", "load_cases.{case}.settlements.{node}"):
        for path, values in given(document, BY_PATH[key]):
            for way in (way for way, value in values.items() if value):
                if way not in directions(axes)[: 6 if path[-1] in turning else axes]:
                    raise PlacedError((*path, way), f"node {path[-1]!r} has no direction {way!r}")
                if path[0] == "springs" and way in supports.get(path[-1], ()):
                    note(
                        f"springs: node {path[-1]!r} is fixed in {way}, so its spring there does nothing"
                    )
                elif path[0] != "springs" and way not in supports.get(path[-1], ()):
                    raise PlacedError((*path, way), "only a fixed direction can settle")
    for node, normal in document.get("support_normals", {}).items():
        if len(normal) != axes or not any(normal):
            raise PlacedError(("support_normals", node), f"needs {axes} values, not all zero")
    for path, _ in given(document, BY_PATH["load_cases.{case}.temperatures.{element}"]):
        material = document["groups"][elements[path[-1]]["group"]]["material"]
        if kinds[elements[path[-1]]["type"]] not in BUILT_IN.values():
            raise PlacedError(path, "an element type of your own takes no temperature")
        if "alpha" not in document["materials"][material]:
            raise PlacedError(
                ("materials", material, "alpha"),
                f"is missing, and the temperature of {path[-1]!r} needs it",
            )
    for axis, vector in (("point", "force"), ("partial", "load")):
        for path, load in given(document, AXES[axis]):
            if kinds[elements[load["element"]]["type"]] is not BEAM:
                raise PlacedError((*path, "element"), f"only beams take {axis} loads")
            if len(load[vector]) != axes:
                raise PlacedError(
                    (*path, vector),
                    f"has {len(load[vector])} values, but nodes have {axes} coordinates",
                )
            if axis == "partial" and load["from"] >= load["to"]:
                raise PlacedError(path, "must end after it starts")


def check_frame_limits(document: Document, kinds: Mapping[str, ElementType], axes: int) -> None:
    """Drift and deflection need members; and with combinations, some must be for strength."""
    for limit, cause in (
        ("drift", "has no two ends"),
        ("deflection", "is no beam, so it stays straight"),
    ):
        for path, entry in given(document, AXES[limit]):
            named = document["elements"] if entry["elements"] == "all" else entry["elements"]
            apt = [
                kinds[element["type"]] is BEAM or (limit == "drift" and len(element["nodes"]) == 2)
                for element in map(document["elements"].get, named)
            ]
            if not (any(apt) if entry["elements"] == "all" else all(apt)):
                raise PlacedError((*path, "elements"), f"{list(named)[apt.index(False)]!r} {cause}")
            if axes == 2 and "z" in entry.get("directions", ()):
                raise PlacedError(
                    (*path, "directions"), "nodes with 2 coordinates have no direction 'z'"
                )
    combinations, cases = document.get("combinations", {}), document.get("load_cases", {})
    strength = (
        any(c.get("use") != "service" for c in combinations.values()) if combinations else cases
    )
    if "buckling" in document.get("limits", {}) and not strength:
        raise PlacedError(
            ("limits", "buckling"), "needs a load case, or a combination for strength"
        )
    if combinations and not strength:
        note("combinations: none is for strength, so no stress is limited")
    used = {case for combination in combinations.values() for case in combination["factors"]}
    if combinations and (idle := [case for case in cases if case not in used]):
        note(f"load cases that are in no combination are not checked: {', '.join(map(repr, idle))}")
