"""SOL 200's design variables, and the sizes and dimensions that follow them."""

from collections import Counter
from dataclasses import dataclass, field
from math import inf, isclose
from typing import Any

from jrqp.errors import note
from jrqp.formats.nastran.bulk import Bulk, look_up
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.parts import SIZE, Part, Property

# Where a deck gives no least size, it is this share of the starting one.
DEFAULT_LEAST = 0.01
MOST_CHOICES = 10_000
_DESIGNED = ("PROD", "PSHELL", "PBARL", "PBEAML", "PBAR", "PBEAM")
_FACES = {"Z1": 8, "12": 8, "Z2": 9, "13": 9}


@dataclass(eq=False)
class Variable:
    """One independent variable, and the fields in the deck that follow it, each a card, a field and a scale."""

    name: str
    card: Card
    place: int
    start: float
    low: float = -inf
    high: float = inf
    catalog: list[float] = field(default_factory=list)
    group: str | None = None
    fields: list[tuple[Card, int, float]] = field(default_factory=list)
    ranges: list[tuple[Card, int, float]] = field(default_factory=list)  # of each lower bound
    coefficients: list[tuple[Card, int]] = field(default_factory=list)  # that were PVAL

    def bound(self, card: Card, low: int, scale: float) -> None:
        """Tighten the bounds by two fields of a card, which bound `scale` times the variable."""
        self.ranges.append((card, low, scale))
        self.low = max(self.low, card.real(low, "its lower bound", -inf) / scale)
        self.high = min(self.high, card.real(low + 1, "its upper bound", inf) / scale)

    def follow(self, section: Property, dimension: str, scale: float) -> None:
        """Have a property's dimension be `scale` times the variable."""
        self.fields += [(section.card, index, scale) for index in section.fields[dimension]]
        self.fields += [
            (section.card, index, scale * share) for index, share in section.faces.items()
        ]

    def range(self, scale: float) -> dict[str, Any]:
        """The start and the bounds of a multiple of it."""
        found = {"start": scale * self.start, "min": scale * self.low}
        return found | ({"max": scale * self.high} if self.high < 1e20 else {})


# For each property that is designed: the variable and the scale of each such dimension.
Relations = dict[Property, dict[str, tuple[Variable, float]]]


def _read_variables(bulk: Bulk) -> dict[int, tuple[Variable, float]]:
    """For each DESVAR, the independent variable that it is a multiple of."""
    cards = bulk.by_id("DESVAR")
    links = {int(look_up(cards, c, 1, "DESVAR").text(0)): c for c in bulk.by_id("DLINK").values()}
    labels, independent = Counter(card.text(1) for card in cards.values()), {}
    for place, (number, card) in enumerate(cards.items()):
        discrete = card.text(6) and _is_discrete(bulk)
        if number in links and discrete:
            raise card.refuse("a DDVAL on a dependent variable is not supported")
        if number not in links:
            name = (
                card.text(1) if labels[card.text(1)] == 1 and card.text(1) else f"DESVAR {number}"
            )
            choices = _choices(look_up(bulk.by_id("DDVAL"), card, 6, "DDVAL")) if discrete else []
            independent[number] = (
                Variable(name, card, place, card.real(2, "XINIT"), catalog=choices),
                1.0,
            )
    found = independent | {
        number: _one_term(card, 2, 4, cards, independent, card.real(3, "CMULT", 1))
        for number, card in links.items()
    }
    for number, (variable, scale) in found.items():
        variable.bound(cards[number], 3, scale)
        variable.fields.append((cards[number], 2, scale))
    return found


def read_relations(bulk: Bulk, parts: dict[int, Part]) -> Relations:
    """How the DVPREL1 cards tie properties to design variables."""
    cards, variables, faces = bulk.by_id("DESVAR"), _read_variables(bulk), []
    sections = {id(part.section.card): part.section for part in parts.values()}
    tables = {
        name: bulk.by_id(name) for name in {c.text(1) for c in bulk.all("DVPREL1")} & {*_DESIGNED}
    }
    relations: Relations = {}
    for card in bulk.by_id("DVPREL1").values():
        if card.text(1) not in tables:
            raise card.refuse(f"{card.text(3)} of a {card.text(1)} cannot be designed")
        holder = look_up(tables[card.text(1)], card, 2, card.text(1))
        if (section := sections.get(id(holder))) is None:
            # No element has this property, so it is only written back.
            size = {"PROD": "A", "PSHELL": "T"}.get(holder.name)
            if size is None or card.text(3) in _FACES:
                continue
            names = dict.fromkeys((size, "-3"), SIZE)
            section = Property(
                holder, "", holder, {SIZE: holder.real(2, size)}, {SIZE: [2]}, names, 0
            )
        if holder.name == "PSHELL" and card.text(3) in _FACES:
            faces.append((card, section))
            continue
        dimension = _dimension(card, section)
        if from_property := card.text(9) == "PVAL":
            card.fields[9] = repr(section.values[dimension])
        variable, scale = found = _one_term(card, 6, 8, cards, variables, 1.0)
        own = relations.setdefault(section, {})
        if dimension in own and (own[dimension] != found or not card.text(3).endswith(")")):
            raise card.refuse(f"another DVPREL1 sets {card.text(3)} of {section.label}")
        own[dimension] = found
        variable.bound(card, 4, scale)
        variable.follow(section, dimension, scale)
        variable.coefficients += [(card, 9)] * from_property
    for card, section in faces:
        _check_face(card, section, relations, variables)
    for variable in dict.fromkeys(v for own in relations.values() for v, _ in own.values()):
        if variable.low <= 0:
            variable.low = min(variable.catalog or [DEFAULT_LEAST * variable.start])
            note(
                f"{variable.card.line.place}: DESVAR {variable.name} has no positive lower "
                f"bound, so it is given {variable.low:g}"
            )
    return relations


def _dimension(card: Card, section: Property) -> str:
    """The one that a DVPREL1 names, or gives the number of a field of."""
    if (name := card.text(3)) in section.names:
        return section.names[name]
    row, column = divmod(int(name), 10) if name.isdecimal() else (0, 0)
    for dimension, fields in section.fields.items():
        if column >= 2 and 8 * row + column - 2 in fields:
            return dimension
    raise card.refuse(f"{name} of a {card.text(1)} cannot be designed")


def _check_face(
    card: Card,
    section: Property,
    relations: Relations,
    variables: dict[int, tuple[Variable, float]],
) -> None:
    """Z1 and Z2 keep their share of the thickness anyway, and a DVPREL1 may only say the same."""
    index, (variable, scale) = (
        _FACES[card.text(3)],
        relations.get(section, {}).get(SIZE, (None, 1.0)),
    )
    own, factor = variables.get(card.integer(8, "DVID"), (None, 1.0))
    share = factor * card.real(9, "its coefficient") / scale
    if own is not variable or card.real(6, "C0", 0) or card.filled(10):
        share = inf
    if not isclose(share, section.faces.get(index, index - 8.5), rel_tol=1e-4):
        raise card.refuse(
            "Z1 and Z2 can be designed only as the share of the thickness that they have"
        )


def _is_discrete(bulk: Bulk) -> bool:
    """Whether DDVAL is followed, which DISCOD = 0 turns off."""
    return all(
        card.integer(index + 1, "DISCOD")
        for card in bulk.all("DOPTPRM")
        for index in card.terms(0)
        if card.text(index) == "DISCOD"
    )


def _one_term(
    card: Card,
    constant: int,
    first: int,
    variables: dict[int, Card],
    known: dict[int, tuple[Variable, float]],
    factor: float,
) -> tuple[Variable, float]:
    """The variable and scale of a linear relation, which must be a positive multiple of one variable."""
    terms = list(card.terms(first))
    if card.real(constant, "C0", 0) or len(terms) != 1:
        raise card.refuse("only a multiple of one design variable, with C0 zero, is supported")
    number = int(look_up(variables, card, terms[0], "DESVAR").text(0))
    if number not in known:
        raise card.refuse(f"DESVAR {number} is itself dependent")
    variable, scale = known[number]
    if (scale := scale * factor * card.real(terms[0] + 1, "its coefficient")) <= 0:
        raise card.refuse("its coefficient must be positive")
    return variable, scale


def _choices(card: Card) -> list[float]:
    """The values of a DDVAL, with each "a THRU b BY step" spelt out."""
    values: list[float] = []
    places = card.filled(1)
    while places:
        words = [card.text(index) for index in places[:5]]
        if words[1:2] != ["THRU"]:
            values.append(card.real(places.pop(0), "DVAL"))
            continue
        if words[3:4] != ["BY"] or len(words) < 5:
            raise card.refuse("THRU needs BY and a step")
        first, last, step = (card.real(index, "DVAL") for index in places[:5:2])
        if not step or not 0 <= (last - first) / step < MOST_CHOICES:
            raise card.refuse(
                f"its step must lead from the first value to the last in under {MOST_CHOICES:,} steps"
            )
        values += [
            *(
                float(f"{first + k * step:.14g}")
                for k in range(int((last - first) / step + 1 - 1e-9))
            ),
            last,
        ]
        places = places[5:]
    return values
