"""PBAR, PBARL, and PBEAM and PBEAML of constant section."""

from typing import Any

from jrqp.errors import note
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.materials import elastic
from jrqp.formats.nastran.parts import Property
from jrqp.sections.shapes import SHAPES

_STATION = ("YES", "YESA", "NO")
_TAPERED = "its section varies along it, which is not supported"
# An area of zero is released, and stands as this share of the root of the largest inertia.
_NO_AREA = 1e-9


def read_beam_section(card: Card, material: Card) -> Property:
    """The property of a PBAR, PBARL, PBEAM or PBEAML."""
    readers = {"PBAR": _pbar, "PBEAM": _pbeam, "PBARL": _from_library, "PBEAML": _from_library}
    section = readers[card.name](card, material)
    beam = section.entry["beam"]
    if not elastic(material).shear:
        section.lacks |= {4}
        beam["shear_factors"] = [0.0, 0.0]
    if card.name.startswith("PBEAM"):
        beam["twist_mass"] = 1.0
    return section


def _numbers(card: Card, start: int, count: int, label: str) -> list[float]:
    return [card.real(index, label, 0) for index in range(start, start + count)]


def _general(
    card: Card, material: Card, places: list[int], carried: int, beam: dict[str, Any]
) -> Property:
    """From the fields of A, I1, I2 and J. What is zero is released, so any number may stand for it."""
    labels, names = ("A", "I1", "I2", "J"), SHAPES["general"].dimensions
    given = [card.real(index, label, 0) for index, label in zip(places, labels, strict=True)]
    if min(given) < 0 or not max(given):
        raise card.refuse("A, I1, I2 and J must be zero or more, and not all zero")
    inertia = max(given[1:]) or given[0] ** 2 / 12
    values = [given[0] or _NO_AREA * inertia**0.5, *(value or inertia for value in given[1:])]
    if not all(given[1:3]):
        note(
            f"{card.line.place}: {card.name} {card.text(0)}: with no I1 or I2, it is hinged in that plane"
        )
    designed = {label: name for label, name, x in zip(labels, names, given, strict=True) if x}
    return Property(
        card,
        "beam",
        material,
        dict(zip(names, values, strict=True)),
        {
            name: [index]
            for name, index in zip(names, places, strict=True)
            if name in designed.values()
        },
        designed | {f"{label}({end})": name for label, name in designed.items() for end in "AB"},
        card.real(carried, "NSM", 0),
        "general",
        {
            "beam": {
                key: x
                for key, x in beam.items()
                if key == "shear_factors" or x not in (0, [0, 0], [0] * 8)
            }
        },
        frozenset(component for component, x in zip((1, 6, 5, 4), given, strict=True) if not x),
    )


def _pbar(card: Card, material: Card) -> Property:
    product = card.real(18, "I12", 0)
    factors = [0.0, 0.0] if product else _numbers(card, 16, 2, "K")
    beam = {
        "points": _numbers(card, 8, 8, "a stress point"),
        "Iyz": product,
        "shear_factors": factors,
    }
    return _general(card, material, [2, 3, 4, 5], 6, beam)


def _pbeam(card: Card, material: Card) -> Property:
    at, points, stations = 8, [0.0] * 8, []
    if card.text(at) not in _STATION:
        at, points = 16, _numbers(card, 8, 8, "a stress point")
    while (output := card.text(at)) in _STATION:
        stations.append(at)
        if any(
            card.text(at + k) and card.real(at + k, "") != card.real(k, "", 0) for k in range(2, 8)
        ):
            raise card.refuse(_TAPERED)
        if output == "YES" and any(own := _numbers(card, at + 8, 8, "a stress point")):
            if any(points) and own != points:
                raise card.refuse(_TAPERED)
            points = own
        at += 16 if output == "YES" else 8
    centroid = _numbers(card, at + 12, 2, "N")
    if any(card.real(at + 14 + k, "N", centroid[k]) != centroid[k] for k in (0, 1)):
        raise card.refuse(_TAPERED)
    if any(_numbers(card, at + 4, 2, "NSI")) or (
        card.real(7, "NSM", 0) and any(_numbers(card, at + 8, 4, "M"))
    ):
        raise card.refuse("a nonstructural mass with an inertia or an offset is not supported")
    if card.filled(at + 16):
        raise card.refuse(f"{card.text(card.filled(at + 16)[0])} is one field too many")
    factors = [card.real(at + k, "K", 1) for k in (0, 1)]
    beam = {
        "points": points,
        "Iyz": card.real(5, "I12", 0),
        "shear_factors": factors,
        "centroid": centroid,
    }
    section = _general(card, material, [2, 3, 4, 6], 7, beam)
    for fields in section.fields.values():
        fields += [start + fields[0] for start in stations if card.text(start + fields[0])]
    return section


def _from_library(card: Card, material: Card) -> Property:
    if card.text(2) not in ("", "MSCBML0", "MSCBMLO"):
        raise card.refuse(f"the group {card.text(2)} is not supported")
    if (shape := f"nastran {card.text(3).lower()}") not in SHAPES:
        raise card.refuse(f"the type {card.text(3) or 'blank'} is not supported")
    names = SHAPES[shape].dimensions
    values = [card.real(8 + k, f"DIM{k + 1}") for k in range(len(names))]
    fields = {name: [8 + k] for k, name in enumerate(names)}
    carried = card.real(8 + len(names), "NSM", 0)
    if card.name == "PBARL" and (surplus := card.filled(9 + len(names))):
        raise card.refuse(f"{card.text(surplus[0])} is one field too many for a {card.text(3)}")
    for start in range(11 + len(names), len(card.fields), len(names) + 3):
        for k, value in enumerate([*values, carried]):
            if card.real(start + k, "DIM", value) != value:
                raise card.refuse(_TAPERED)
            if card.text(start + k) and k < len(names):
                fields[names[k]].append(start + k)
    return Property(
        card,
        "beam",
        material,
        dict(zip(names, values, strict=True)),
        fields,
        {f"DIM{k}{end}": name for k, name in enumerate(names, 1) for end in ("", "(A)", "(B)")},
        carried,
        shape,
        {
            "beam": {"axis": "shear centre"}
            if card.name == "PBEAML" and SHAPES[shape].outlined
            else {}
        },
    )
