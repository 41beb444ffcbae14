"""Nastran decks of rods, beams and shells."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jrqp.errors import ModelError, note
from jrqp.formats.document.source import Source
from jrqp.formats.nastran import loads, supports
from jrqp.formats.nastran.beams import read_beams
from jrqp.formats.nastran.bulk import Bulk
from jrqp.formats.nastran.cards import read_cards
from jrqp.formats.nastran.control import Control, Subcase, read_control, shared_choice
from jrqp.formats.nastran.draft import Draft
from jrqp.formats.nastran.grids import Grids
from jrqp.formats.nastran.groups import Group, read_groups
from jrqp.formats.nastran.lines import Deck
from jrqp.formats.nastran.links import coincident_pairs, read_links
from jrqp.formats.nastran.masses import offset_of, read_masses
from jrqp.formats.nastran.materials import read_material
from jrqp.formats.nastran.modes import check_dynamics, read_mass_matrix, read_modes
from jrqp.formats.nastran.parts import Part, read_rods
from jrqp.formats.nastran.responses import read_limits
from jrqp.formats.nastran.shells import SHELLS, read_shells
from jrqp.formats.nastran.springs import SPRINGS, read_springs
from jrqp.formats.nastran.variables import read_relations
from jrqp.formats.nastran.write_back import write_sizes
from jrqp.keys.declared import FORMAT

_DESIGN_CARDS = ("DESVAR", "DVPREL1", "DLINK", "DDVAL", "DRESP1", "DCONSTR", "DCONADD")


@np.errstate(all="ignore")  # a number that overflows is refused as not finite later
def read_nastran(path: Path) -> Source:
    """Read a deck. What would change the answer and cannot be honoured is refused by name and line."""
    deck = Deck(path)
    control = read_control(deck.lines)
    bulk = Bulk([*read_cards(deck.lines, control.bulk_start), *control.parameters])
    subcases = control.subcases or loads.default_subcases(bulk)
    grids, draft = Grids(bulk), Draft()
    truss = _join_if_truss(bulk, grids, subcases)
    for number, point in grids.points.items():
        if grids.node(number) == str(number):
            draft.put("nodes", number, point.tolist(), grids.cards[number])
    rods = read_rods(bulk, grids)
    bulk.by_id("CROD", "CONROD", "CBAR", "CBEAM", *SHELLS)
    if not (parts := rods | read_beams(bulk, grids, draft) | read_shells(bulk, grids)):
        raise ModelError(f"{path}: has no CROD or CONROD, and no beam or shell")
    heated = any("TEMPERATURE" in s.choices for s in subcases if s.analysis == "STATICS")
    if not truss:
        read_links(bulk, grids, draft, shared_choice(subcases, "MPC"), heated)
        read_springs(bulk, grids, draft, rods)

    relations = read_relations(bulk, parts) if control.designs else {}
    groups = read_groups(parts, relations)
    limits = _read_limits(bulk, grids, parts, groups, control)
    factor = bulk.parameters["WTMASS"].real(1, "its value") if "WTMASS" in bulk.parameters else 1.0
    cases = loads.read_load_cases(bulk, grids, parts, subcases, factor)
    supports.read_supports(bulk, grids, subcases, draft, not truss)
    read_masses(bulk, grids, parts, draft, not truss)
    modes = read_modes(bulk, subcases)
    if vibrates := modes is not None or "frequency" in limits:
        held = supports.held_components(bulk, grids, subcases[0].choices.get("SPC"))
        check_dynamics(
            bulk, {g for g, (fixed, _) in held.items() if truss and not fixed >= {4, 5, 6}}
        )
    analysis = {
        "shear_deformation": _add_elements(bulk, parts, groups, draft, heated),
        "hold_unresisted": supports.needs_holding(bulk, control, draft, truss),
    }
    document: dict[str, Any] = {
        "format": FORMAT,
        "title": control.title or None,
        "supports": {},
        **draft.entries,
        "load_cases": cases,
        "analysis": {key: True for key, on in analysis.items() if on} or None,
        "mass_factor": None if factor == 1 else factor,
        "mass_matrix": read_mass_matrix(bulk, parts, vibrates),
        "limits": limits or None,
        "keep_start": (bool(relations) and not truss) or None,
    }
    bulk.note_skipped(path)
    return Source(document, deck.files, draft.places, modes, partial(write_sizes, deck, groups))


def _join_if_truss(bulk: Bulk, grids: Grids, subcases: list[Subcase]) -> bool:
    """Whether nothing turns. Grids that rigid links join in one place then become one node."""
    if bulk.all("CBAR", "CBEAM", "RBE3", *SHELLS, *SPRINGS) or shared_choice(subcases, "MPC"):
        return False
    if loads.has_moments(bulk, subcases) or any(
        offset_of(c, grids).any() for c in bulk.all("CONM2")
    ):
        return False
    pairs = coincident_pairs(bulk, grids)
    for leader, follower in pairs or ():
        grids.join(leader, follower)
    return pairs is not None


def _read_limits(
    bulk: Bulk, grids: Grids, parts: dict[int, Part], groups: dict[str, Group], control: Control
) -> dict[str, Any]:
    if not control.subcases and (unselected := bulk.all("DCONSTR")):
        raise unselected[0].refuse(
            "there is no case control to select it; add DESSUB or DESGLB before BEGIN BULK"
        )
    if control.designs:
        limits = read_limits(bulk, grids, parts, groups, control)
    else:
        limits = {}
        bulk.skipped.update(card.name for card in bulk.all(*_DESIGN_CARDS))
    if buckling := [subcase for subcase in control.subcases if subcase.analysis == "BUCKLING"]:
        # A least factor is what makes an analysis give them.
        limits.setdefault("buckling", {"min": 1.0})
        static = [subcase.name for subcase in control.subcases if subcase.analysis == "STATICS"]
        named = {
            str(s.choices["STATSUB"].set) if "STATSUB" in s.choices else "".join(static[:1])
            for s in buckling
        }
        if named - {*static}:
            raise ModelError(
                f"buckling subcase {buckling[0].name}: it needs a static subcase for its loads"
            )
        if len(named) < len(static):
            note(
                "buckling is checked under every static subcase, not only those that STATSUB names"
            )
    return limits


def _add_elements(
    bulk: Bulk, parts: dict[int, Part], groups: dict[str, Group], draft: Draft, heated: bool
) -> bool:
    """Add the materials, the groups and the elements. Returns whether any beam deforms in shear."""
    kinds: dict[int, set[str]] = {}
    for part in parts.values():
        kinds.setdefault(int(part.section.material.text(0)), set()).add(part.section.kind)
    for number, card in bulk.by_id("MAT1").items():
        if number in kinds:
            draft.put("materials", number, read_material(card, kinds[number], heated), card)
    beams = [group.entry for group in groups.values() if "section" in group.entry]
    shears = any(any(entry.get("beam", {}).get("shear_factors", [1])) for entry in beams)
    for entry in () if shears else beams:
        del entry["beam"]["shear_factors"]
        if not entry["beam"]:
            del entry["beam"]
    members: dict[int, dict[str, Any]] = {}
    for name, group in groups.items():
        draft.put("groups", name, group.entry, group.card)
        members |= {
            n: {"group": name} | ({} if s == 1 else {"scale": s}) for n, s in group.elements.items()
        }
    for number, part in parts.items():
        draft.put(
            "elements",
            number,
            {"type": part.section.kind} | part.entry | members[number],
            part.card,
        )
    return shears
