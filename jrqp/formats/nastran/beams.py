"""CBAR and CBEAM. An offset end, or one that is free to slide, gets a node of its own and a rigid link."""

import numpy as np

from jrqp.formats.nastran.beam_sections import read_beam_section
from jrqp.formats.nastran.bulk import Bulk, look_up
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.draft import Draft
from jrqp.formats.nastran.grids import Grids, axes_along
from jrqp.formats.nastran.parts import Part, Property
from jrqp.keys.values import DIRECTIONS

_KINDS = {"CBAR": ("BAROR", "PBAR", "PBARL"), "CBEAM": ("BEAMOR", "PBEAM", "PBEAML")}
_HINGES = {4: "t", 5: "my", 6: "mz"}


def read_beams(bulk: Bulk, grids: Grids, draft: Draft) -> dict[int, Part]:
    """A deck's bars and beams, by element id."""
    beams, materials = {}, bulk.by_id("MAT1")
    for name, (default, *properties) in _KINDS.items():
        cards, defaults, known = bulk.by_id(name), bulk.all(default), dict[int, Property]()
        sections = bulk.by_id(*properties) if cards else {}
        if len(defaults) > 1:
            raise defaults[1].refuse("a deck may have only one")
        for number, given in cards.items():
            card = _with_defaults(given, defaults[0]) if defaults else given
            section = bulk.used(look_up(sections, card, 1, " or ".join(properties), number))
            if id(section) not in known:
                known[id(section)] = read_beam_section(
                    section, look_up(materials, section, 1, "MAT1")
                )
            beams[number] = _beam(
                Part.on(card, grids, range(2, 4), known[id(section)]), grids, draft
            )
    return beams


def _with_defaults(card: Card, defaults: Card) -> Card:
    fields = [card.text(index) for index in range(max(len(card.fields), 8))]
    for group in ((1,), (4, 5, 6), (7,)):
        if not any(fields[index] for index in group):
            for index in group:
                fields[index] = defaults.text(index)
    return Card(card.name, card.line, fields)


def _beam(part: Part, grids: Grids, draft: Draft) -> Part:
    card, lacks = part.card, part.section.lacks
    if card.integer(16, "SA", 0) or card.integer(17, "SB", 0):
        raise card.refuse("warping (SA and SB) is not supported")
    systems = card.text(7) if card.text(7).isalpha() else "GGG"
    if len(systems) != 3 or systems[0] not in "GB" or set(systems[1:]) - set("GOE"):
        raise card.refuse(f"OFFT {systems} is not known")
    if card.text(7) and not card.text(7).isalpha() and card.real(7, "BIT"):
        raise card.refuse("a built-in twist is not supported")
    up = grids.orientation(card, 4, part.grids[0], systems[0] == "B")
    offsets = np.array([card.vector(10, "WA"), card.vector(13, "WB")])
    for end in np.flatnonzero(offsets.any(axis=1)).tolist():
        own = systems[1 + end] != "G"
        offsets[end] = offsets[end] @ (
            axes_along(card, part.points, up) if own else grids.directions(part.grids[end])
        )
    part.points = part.points + offsets
    pins = [card.components(8, "PA") | lacks - {1, 4}, card.components(9, "PB") | lacks]
    if 1 in pins[0]:
        pins[1] -= lacks & {1}
    part.entry["up"] = up.tolist()
    if any(hinges := [[_HINGES[c] for c in sorted(own) if c > 3] for own in pins]):
        part.entry["releases"] = hinges
    for end, slides in enumerate(own & {1, 2, 3} for own in pins):
        if slides or offsets[end].any():
            name = f"{card.name} {card.text(0)} {'AB'[end]}"
            link = {"node": part.entry["nodes"][end], "nodes": [name]}
            if slides:
                link["directions"] = [way for c, way in enumerate(DIRECTIONS, 1) if c not in slides]
                draft.put(
                    "node_axes", name, axes_along(card, part.points, up)[:2].ravel().tolist(), card
                )
            draft.put("nodes", name, part.points[end].tolist(), card)
            draft.put("rigid_links", name, link, card)
            part.entry["nodes"][end] = name
    return part
