"""Checks on what a document says of shells, and of beams whose sections need not be symmetric."""

from collections.abc import Mapping

from jrqp.elements import BUILT_IN, ElementType
from jrqp.errors import PlacedError, note
from jrqp.keys.lookup import BY_PATH, Document, given

BEAM, SHELL = BUILT_IN["beam"], BUILT_IN["shell"]


def check_shells(document: Document, kinds: Mapping[str, ElementType]) -> None:
    """What is said of a shell or of a beam must be said of one."""
    elements = document["elements"]
    for key in ("load_cases.{case}.pressures.{element}", "elements.{element}.offset"):
        for path, _ in given(document, BY_PATH[key]):
            element = elements[path[-1] if path[0] == "load_cases" else path[1]]
            if kinds[element["type"]] is not SHELL:
                raise PlacedError(path, f"is for shells, and this is a {element['type']}")
    for name, kind in (("shell", SHELL), ("beam", BEAM)):
        found = given(document, BY_PATH[f"groups.{{group}}.{name}"])
        groups = (
            {e["group"] for e in elements.values() if kinds[e["type"]] is kind} if found else ()
        )
        for path, _ in found:
            if path[1] not in groups:
                raise PlacedError(path, f"applies to {name}s, and this group has none")
    for path, beam in given(document, BY_PATH["groups.{group}.beam"]):
        _check_beam(document, path[1], beam)


def _check_beam(document: Document, name: str, beam: Document) -> None:
    path, section = ("groups", name, "beam"), document["groups"][name].get("section", {})
    shape = section.get("shape", "")
    if len(next(iter(document["nodes"].values()))) == 2:
        raise PlacedError(path, "is for beams in space")
    for key in (key for key in ("Iyz", "points", "centroid") if key in beam and shape != "general"):
        raise PlacedError((*path, key), "is for the shape 'general'")
    if beam.get("axis") == "shear centre" and not shape.startswith("nastran "):
        raise PlacedError((*path, "axis"), "is for the 'nastran' shapes")
    if any(beam.get("shear_factors", ())) and not document.get("analysis", {}).get(
        "shear_deformation"
    ):
        raise PlacedError((*path, "shear_factors"), "needs analysis.shear_deformation")
    if "Iyz" in beam:
        strong, weak = (
            x["min"] if isinstance(x, dict) else x for x in (section["Iz"], section["Iy"])
        )
        if beam["Iyz"] ** 2 >= strong * weak:
            raise PlacedError((*path, "Iyz"), "its square must be less than Iz times Iy")


# The shapes whose centroid is their shear centre, and those whose principal axes are not y and z.
_CENTRED = ("box", "box1", "i1", "h", "cross", "z")
_SKEW = ("nastran l", "nastran z")


def check_outlined(document: Document, name: str) -> None:
    """What a group cannot have with a shape whose stress is found at points of its outline."""
    path, group = ("groups", name), document["groups"][name]
    shape, beam = group["section"]["shape"], group.get("beam", {})
    limits = document["materials"][group["material"]] | group
    if len(next(iter(document["nodes"].values()))) == 2:
        raise PlacedError((*path, "section", "shape"), f"{shape!r} is for models in space")
    if "shear" in limits:
        raise PlacedError((*path, "section", "shape"), f"{shape!r} takes no limit on shear")
    even = shape == "nastran i" and all(
        group["section"][a] == group["section"][b] and not isinstance(group["section"][a], dict)
        for a, b in (("d2", "d3"), ("d5", "d6"))
    )
    aside = any(beam.get("centroid", ())) or (
        beam.get("axis") == "shear centre" and shape.split()[-1] not in _CENTRED and not even
    )
    for element, entry in (
        document["elements"].items() if aside or shape in _SKEW or beam.get("Iyz") else ()
    ):
        for end in entry.get("releases", ()) if entry["group"] == name else ():
            if len({"my", "mz"} & {*end}) == 1 or (aside and {"my", "mz"} & {*end}):
                cause = (
                    "no hinge, since its centroid is off its axis"
                    if aside
                    else "my and mz together"
                )
                raise PlacedError(("elements", element, "releases"), f"its section allows {cause}")
    if (
        shape == "general"
        and not any(beam.get("points", ()))
        and {"tension", "compression"} & limits.keys()
    ):
        note(
            f"group {name!r} has no stress points, so only its axial stress is limited, not its bending"
        )
