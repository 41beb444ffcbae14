"""Elements and their properties, as all kinds of card give them; and the simplest kind, rods."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jrqp.formats.nastran.bulk import Bulk, look_up
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.grids import Grids

# The name of an area or a thickness, among the dimensions of a property.
SIZE = ""


@dataclass(eq=False)
class Property:
    """A property card, or a CONROD.

    Attributes:
        card: It.
        kind: The type of its elements.
        material: Its MAT1.
        values: Its dimensions by name, or just its `SIZE`.
        fields: For each of those, the fields that hold it.
        names: What DVPREL1 may call them.
        carried: Its nonstructural mass.
        shape: That of its section, if it has dimensions.
        entry: The further keys of its group.
        lacks: The components of a beam's ends that it has no stiffness for.
        faces: Fields that are in proportion to its size, each with that share.
    """

    card: Card
    kind: str
    material: Card
    values: dict[str, float]
    fields: dict[str, list[int]]
    names: dict[str, str]
    carried: float
    shape: str = ""
    entry: dict[str, Any] = field(default_factory=dict)
    lacks: frozenset[int] = frozenset()
    faces: dict[int, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Such as "PROD 4"."""
        return f"{self.card.name} {self.card.text(0)}"


@dataclass
class Part:
    """An element card, with its grids and its property.

    Attributes:
        card: It.
        grids: Its grids.
        section: Its property.
        points: Where its ends or corners are.
        entry: Its keys in the document, but for its type and its group.
        scale: Its size over its property's.
        own_size: Whether it gives its size itself, so that no variable may set that.
    """

    card: Card
    grids: tuple[int, ...]
    section: Property
    points: np.ndarray
    entry: dict[str, Any]
    scale: float = 1.0
    own_size: bool = False

    @classmethod
    def on(cls, card: Card, grids: Grids, fields: range, section: Property) -> "Part":
        """On the grids that these fields name."""
        numbers = tuple(grids.number(card, index) for index in fields)
        points = np.array([grids.points[number] for number in numbers])
        return cls(card, numbers, section, points, {"nodes": [*map(grids.node, numbers)]})

    @property
    def extent(self) -> float:
        """Its length, or its area."""
        first, second, *rest = self.points
        if not rest:
            return float(np.linalg.norm(second - first))
        return float(np.linalg.norm(np.cross(rest[0] - first, rest[-1] - second)) / 2)


def read_rods(bulk: Bulk, grids: Grids) -> dict[int, Part]:
    """A deck's rods, by element id."""
    sections, materials, rods = bulk.by_id("PROD"), bulk.by_id("MAT1"), {}
    known: dict[int, Property] = {}
    for number, card in bulk.by_id("CROD", "CONROD").items():
        own = card.name == "CONROD"
        section = card if own else look_up(sections, card, 1, "PROD", number)
        area = 4 if own else 2
        if id(section) not in known:
            known[id(section)] = Property(
                section,
                "bar",
                look_up(materials, section, area - 1, "MAT1"),
                {SIZE: section.real(area, "A")},
                {SIZE: [area]},
                dict.fromkeys(("A", "-3"), SIZE),
                section.real(area + 3, "NSM", 0),
            )
        rods[number] = Part.on(card, grids, range(2 - own, 4 - own), known[id(section)])
    return rods


def torsion_constant(rod: Part) -> float:
    """The J of a rod."""
    return rod.section.card.real(rod.section.fields[SIZE][0] + 1, "J", 0)
