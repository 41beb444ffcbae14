"""The yield stress that a material's `grade` stands for, and the units that the Eurocodes' figures need."""

from jrqp.codes.grades import GRADES
from jrqp.errors import PlacedError
from jrqp.formats.sheets import units
from jrqp.keys.key import Path
from jrqp.keys.lookup import Document


def scales_of(document: Document) -> tuple[float, float]:
    """One MPa and one mm in its own units; NaN where it names none that are known."""
    stress, length = (
        units.conversion(units.parse(unit), kind, document.get("units", {}))
        for unit, kind in (("MPa", "force/length^2"), ("mm", "length"))
    )
    return float(stress or "nan"), float(length or "nan")


def require_units(document: Document, path: Path) -> None:
    """Refuse the key at `path` unless MPa and mm can be converted."""
    if not min(scale > 0 for scale in scales_of(document)):
        raise PlacedError(path, "needs units.length and units.force, such as m and kN")


def with_grades(document: Document) -> Document:
    """The document with a `yield` for each material that has only a grade: that of its thinnest plates."""
    materials = dict(document["materials"])
    for name, material in materials.items():
        if "grade" in material:
            require_units(document, ("materials", name, "grade"))
            materials[name] = {
                "yield": GRADES[material["grade"]][0] * scales_of(document)[0]
            } | material
    return document | {"materials": materials}
