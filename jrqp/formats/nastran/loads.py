"""The load cases that the subcases select."""

from typing import Any

import numpy as np

from jrqp.errors import ModelError, note
from jrqp.formats.nastran.accepted import OTHER_LOADS, SELECTED
from jrqp.formats.nastran.bulk import Bulk
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.control import Choice, Subcase
from jrqp.formats.nastran.element_loads import Case, read_temperatures
from jrqp.formats.nastran.grids import Grids
from jrqp.formats.nastran.links import one_component
from jrqp.formats.nastran.parts import Part
from jrqp.formats.nastran.supports import enforced, selected_supports

_AT_GRIDS = ("FORCE", "FORCE1", "FORCE2", "MOMENT", "MOMENT1", "MOMENT2")
_ON_ELEMENTS = {
    "PLOAD": Case.add_pload,
    "PLOAD1": Case.add_pload1,
    "PLOAD2": Case.add_pload2,
    "PLOAD4": Case.add_pload4,
}
DEEPEST_LOAD = 4
LOADS = (_AT_GRIDS[0], "DAREA", "GRAV", *_AT_GRIDS[1:], *_ON_ELEMENTS, "SPCD", *OTHER_LOADS)


def default_subcases(bulk: Bulk) -> list[Subcase]:
    """The subcases of a file of bulk data alone: one for each load set that no LOAD card combines."""
    for card in bulk.all(*SELECTED):
        raise card.refuse("there is no case control to say whether it is used")
    combined = {card.integer(i + 1, "L") for card in bulk.all("LOAD") for i in card.terms(2)}
    loads = {n: cards[0] for n, cards in bulk.by_set("LOAD", *LOADS).items() if n not in combined}
    supports = bulk.by_set("SPCADD") or bulk.by_set("SPC", "SPC1")
    if len(supports) > 1:
        raise [*supports.values()][1][0].refuse(
            "there are several sets of supports, and no case control to choose one"
        )
    shared = {}
    for number, cards in supports.items():
        shared["SPC"] = Choice(number, cards[0].line)
    subcases = [
        Subcase(str(n), "STATICS", shared | {"LOAD": Choice(n, card.line)})
        for n, card in loads.items()
    ]
    return subcases or [Subcase("1", "MODES", shared)]


def _static_loads(
    bulk: Bulk, subcases: list[Subcase]
) -> list[tuple[Subcase, list[tuple[float, Card]]]]:
    sets, combinations = bulk.by_set(*LOADS), bulk.by_id("LOAD")
    return [
        (subcase, _selected_loads(sets, combinations, subcase.choices.get("LOAD")))
        for subcase in subcases
        if subcase.analysis == "STATICS"
    ]


def has_moments(bulk: Bulk, subcases: list[Subcase]) -> bool:
    """Whether any subcase selects a moment, or turns a support."""
    for subcase, loads in _static_loads(bulk, subcases):
        supports = selected_supports(bulk, choice) if (choice := subcase.choices.get("SPC")) else []
        for card in [*(card for _, card in loads), *supports]:
            if card.name.startswith("MOMENT") or (
                card.name in ("DAREA", "SPC", "SPCD")
                and any(
                    {*card.text(i)} & {*"456"} and card.real(i + 1, "its value", 0) for i in (2, 5)
                )
            ):
                return True
    return False


def read_load_cases(
    bulk: Bulk, grids: Grids, parts: dict[int, Part], subcases: list[Subcase], mass_factor: float
) -> dict[str, Any]:
    """A load case for each static subcase."""
    cases: dict[str, Any] = {}
    buckles = any(subcase.analysis == "BUCKLING" for subcase in subcases)
    follows = "FOLLOWK" not in bulk.parameters or bulk.parameters["FOLLOWK"].text(1) == "YES"
    for subcase, loads in _static_loads(bulk, subcases):
        case, choices = Case(grids, parts, follows), subcase.choices
        for factor, card in loads:
            if bulk.used(card).name in _AT_GRIDS:
                case.push(grids.number(card, 1), factor * _vector(card, grids), card.name[0] == "M")
                case.unturning += [card] * card.name[-1].isdigit()
            elif card.name in _ON_ELEMENTS:
                _ON_ELEMENTS[card.name](case, factor, card)
            elif card.name == "DAREA":
                for index in (index for index in (1, 4) if card.text(index)):
                    grid, (turning, axis) = (
                        grids.number(card, index),
                        divmod(one_component(card, index + 1) - 1, 3),
                    )
                    force = card.real(index + 2, "A") * grids.directions(grid)[axis]
                    case.push(grid, factor * force, bool(turning))
            elif card.name == "GRAV" and (system := grids.system(card, 1)).kind == "R":
                case.gravity += (
                    factor
                    * mass_factor
                    * card.real(2, "A")
                    * np.array(card.vector(3, "N"))
                    @ system.axes
                )
            elif card.name != "SPCD":
                cause = (
                    "its CID must be rectangular"
                    if card.name == "GRAV"
                    else "this kind of load is not supported"
                )
                raise card.refuse(f"subcase {subcase.name} selects it, and {cause}")
        cases[subcase.name] = entry = case.entry()
        for card in case.unturning[:1] if buckles and follows else ():
            note(
                f"{card.line.place}: {card.name}: in Nastran's buckling this load turns with the structure, "
                "but here it keeps its direction, so the factor may be too high"
            )
        if moved := enforced(
            bulk, grids, choices.get("SPC"), [load for load in loads if load[1].name == "SPCD"]
        ):
            entry["settlements"] = moved
        if "TEMPERATURE" in choices:
            entry["temperatures"] = read_temperatures(
                bulk, grids, parts, choices["TEMPERATURE"], choices.get("INITIAL")
            )
    return cases


def _vector(card: Card, grids: Grids) -> np.ndarray:
    """A force or a moment: by its components, along the line of two grids, or across two such lines."""
    if not card.name[-1].isdigit():
        axes = grids.system(card, 2).directions(grids.points[grids.number(card, 1)])
        return np.asarray(card.real(3, "F") * np.array(card.vector(4, "N")) @ axes)
    points = [grids.points[grids.number(card, 3 + k)] for k in range(2 * int(card.name[-1]))]
    way = points[1] - points[0]
    way = way if len(points) == 2 else np.cross(way, points[3] - points[2])
    if not way.any():
        raise card.refuse("its grids give it no direction")
    return np.asarray(card.real(2, "F") * way / np.linalg.norm(way))


def _selected_loads(
    sets: dict[int, list[Card]], combinations: dict[int, Card], choice: Choice | None
) -> list[tuple[float, Card]]:
    if choice is None:
        return []
    if choice.set not in combinations and choice.set not in sets:
        raise ModelError(f"{choice.line.place}: LOAD = {choice.set}: no card defines this load set")
    own = [(1.0, load) for load in sets.get(choice.set, [])]
    if (card := combinations.get(choice.set)) is None:
        return own
    # A LOAD card does not combine enforced displacements, so those share its id.
    for _, other in own:
        if other.name != "SPCD":
            raise card.refuse(f"a {other.name} card has the same set id")
    return own + _combined(sets, combinations, card, ())


def _combined(
    sets: dict[int, list[Card]], combinations: dict[int, Card], card: Card, above: tuple[Card, ...]
) -> list[tuple[float, Card]]:
    """The loads of a LOAD card, which may combine other LOAD cards."""
    if card in above or len(above) > DEEPEST_LOAD:
        raise card.refuse("it combines itself, or LOAD cards are nested too deeply")
    terms = [
        (card.real(1, "S") * card.real(i, "Si"), card.integer(i + 1, "Li")) for i in card.terms(2)
    ]
    if missing := [str(n) for _, n in terms if n not in sets and n not in combinations]:
        raise card.refuse(
            f"no card defines load set{'s' * (len(missing) > 1)} {' and '.join(missing)}"
        )
    factors: dict[int, tuple[float, Card]] = {}
    for factor, number in terms:
        own = [(1.0, load) for load in sets.get(number, [])]
        if not own:
            own = _combined(sets, combinations, combinations[number], (*above, card))
        for share, load in own:
            factors[id(load)] = factors.get(id(load), (0.0,))[0] + factor * share, load
    return list(factors.values())
