"""Which elements share a size or a section: those that SOL 200 links, or else those of one property."""

from dataclasses import dataclass, field
from typing import Any

from jrqp.errors import note
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.parts import SIZE, Part, Property
from jrqp.formats.nastran.variables import DEFAULT_LEAST, Relations, Variable


@dataclass
class Group:
    """A group: its entry in the document, and what it stands for in the deck."""

    card: Card
    entry: dict[str, Any]
    # For its size or each free dimension: the variable, and the value for a unit of that.
    variables: dict[str, tuple[Variable, float]] = field(default_factory=dict)
    elements: dict[int, float] = field(default_factory=dict)  # with their scales


def read_groups(parts: dict[int, Part], relations: Relations) -> dict[str, Group]:
    """The groups of a deck's elements, by name. In a design deck, what no variable sets stays as it is."""
    groups: dict[str, Group] = {}
    found: dict[Property, tuple[str, float]] = {}
    for number, part in parts.items():
        section = part.section
        if section not in found:
            found[section] = _place(section, relations, groups)
        name, scale = found[section]
        if part.own_size and section in relations:
            raise part.card.refuse("it gives its own thicknesses, so no variable can set them")
        groups[name].elements[number] = scale * part.scale
    if not relations:
        sized = "area or thickness" if any(p.kind == "shell" for p in found) else "area"
        fixed = "; the sections of beams are fixed" * any(p.kind == "beam" for p in found)
        note(
            f"the deck has no design variables: each property is a group that starts at its {sized}, "
            f"may shrink to 1% of it, and has no limits until you give some{fixed}"
        )
    # The variables come first, in their own order.
    order = {
        name: min(v.place for v, _ in g.variables.values())
        for name, g in groups.items()
        if g.variables
    }
    return dict(sorted(groups.items(), key=lambda pair: order.get(pair[0], float("inf"))))


def _place(section: Property, relations: Relations, groups: dict[str, Group]) -> tuple[str, float]:
    """The name of a property's group, which is added if it is new; and the property's scale in it."""
    own, scale = relations.get(section, {}), 1.0
    entry: dict[str, Any] = {"material": str(int(section.material.text(0)))}
    entry |= {key: dict(value) for key, value in section.entry.items() if value}
    name = (
        section.label
        if relations or section.card.name == "CONROD"
        else str(int(section.card.text(0)))
    )
    name, card = section.label if name in groups else name, section.card
    if section.shape:
        ranges = {key: variable.range(factor) for key, (variable, factor) in own.items()}
        entry["section"] = {"shape": section.shape} | section.values | ranges
    elif own:
        variable, scale = own[SIZE]
        name, card, own = variable.name, variable.card, {SIZE: (variable, 1.0)}
        entry |= variable.range(1.0) | ({"catalog": variable.catalog} if variable.catalog else {})
    elif relations:
        entry |= dict.fromkeys(("start", "min", "max"), section.values[SIZE])
    else:
        variable = Variable(name, card, len(groups), section.values[SIZE])
        variable.follow(section, SIZE, 1.0)
        own = {SIZE: (variable, 1.0)}
        entry |= {"start": variable.start, "min": DEFAULT_LEAST * variable.start}
    for variable, _ in own.values():
        if variable.group is None:
            continue
        other = groups[variable.group]
        if (other.entry, other.variables) == (entry, own):
            return variable.group, scale
        cause = "materials" if other.entry["material"] != entry["material"] else "kinds or sections"
        raise variable.card.refuse(
            f"it sizes elements of different {cause}, which is not supported"
        )
    for variable, _ in own.values():
        if variable.group is not None or (section.shape and variable.catalog):
            cause = (
                "a DDVAL on a dimension" if variable.catalog else "one variable for two dimensions"
            )
            raise variable.card.refuse(f"{cause} is not supported")
        variable.group = name
    groups[name] = Group(card, entry, own)
    return name, scale
