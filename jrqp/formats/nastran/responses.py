"""SOL 200's objective and constraints, as limits of the model."""

from math import inf, pi, sqrt
from typing import Any

from jrqp.errors import ModelError, note
from jrqp.formats.nastran.bulk import Bulk, look_up
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.control import Choice, Control, Subcase
from jrqp.formats.nastran.grids import Grids
from jrqp.formats.nastran.groups import Group
from jrqp.formats.nastran.lines import Line
from jrqp.formats.nastran.modes import read_range
from jrqp.formats.nastran.parts import Part
from jrqp.formats.nastran.stress_items import at_corners

# Nastran's own stand-in for a bound that is not given.
UNBOUNDED = 1e20
# An upper limit on a buckling factor that is this many times the lower one only fills its field.
FAR_FACTOR = 100

# For each element and static subcase: the least and the largest stress, and a card that set them.
Stresses = dict[tuple[int, str], tuple[float, float, Card]]


def read_limits(
    bulk: Bulk,
    grids: Grids,
    parts: dict[int, Part],
    groups: dict[str, Group],
    control: Control,
) -> dict[str, Any]:
    """The limits on displacements, frequencies and buckling. Those on stress go into the groups' entries."""
    subcases = control.subcases
    responses, static = bulk.by_id("DRESP1"), [s.name for s in subcases if s.analysis == "STATICS"]
    others = bulk.by_id("DRESP2")
    cornered: set[int] = set()
    factors: dict[int, tuple[float, Card]] = {}
    stresses: Stresses = {}
    displacements: dict[tuple, list[str]] = {}
    frequencies: list[dict[str, Any]] = []
    for subcase in subcases:
        _check_objective(responses, subcase.choices.get("DESOBJ"))
        for card, choice in _constraints(bulk, subcase):
            if card.integer(1, "RID") in others:
                raise card.refuse("a limit on a DRESP2 is not supported")
            response = look_up(responses, card, 1, "DRESP1")
            kind, low, high = (
                response.text(2),
                card.real(2, "LALLOW", -UNBOUNDED),
                card.real(3, "UALLOW", UNBOUNDED),
            )
            if kind in ("FREQ", "EIGN"):
                frequencies += [
                    limit for limit in _frequency(response, low, high) if limit not in frequencies
                ]
            elif kind == "LAMA":
                mode = response.integer(5, "the mode (ATTA)", 1)
                factors[mode] = max(low, factors.get(mode, (0, card))[0]), card
                if high < FAR_FACTOR * max(low, 1):
                    raise card.refuse("an upper limit on a buckling factor is not supported")
            elif kind not in ("STRESS", "DISP"):
                raise response.refuse(f"a limit on {kind} is not supported")
            elif subcase.name not in static:
                if not static or choice.own or response.text(6):
                    raise response.refuse(
                        f"subcase {subcase.name} is not static, and a limit on the {kind} of a mode is not supported"
                    )
            elif kind == "DISP":
                for key in _displacements(response, grids, low, high):
                    displacements.setdefault(key, []).append(subcase.name)
            else:
                for number in _stressed(response, parts):
                    if at_corners(response, parts[number].card, control.stress_output):
                        cornered.add(number)
                    old = stresses.get((number, subcase.name), (-inf, inf))
                    stresses[number, subcase.name] = (max(low, old[0]), min(high, old[1]), card)
    for name, group in groups.items():
        shells = all(parts[number].section.kind == "shell" for number in group.elements)
        group.entry |= _allowables(name, group, static, stresses, shells)
        if cornered & group.elements.keys():
            group.entry.setdefault("shell", {})["stress_at"] = "corners"
    if any(parts[number].section.kind == "beam" for number, _ in stresses):
        note(
            "a limit on a beam's stress holds for the whole normal stress, at every point all along it"
        )
    _check_mode_numbers(bulk, subcases, frequencies)
    limits = {"displacement": _gathered(displacements, static), "frequency": frequencies}
    return {key: entries for key, entries in limits.items() if entries} | _buckling(factors)


def _buckling(factors: dict[int, tuple[float, Card]]) -> dict[str, Any]:
    least = factors[1][0] if 1 in factors else 0
    for mode, (low, card) in factors.items():
        if low > least:
            raise card.refuse(
                f"a limit on buckling mode {mode} above that on the first is not supported"
            )
    return {"buckling": {"min": least}} if least > 0 else {}


def _check_objective(responses: dict[int, Card], choice: Choice | None) -> None:
    if choice is not None and (
        choice.set not in responses or responses[choice.set].text(2) != "WEIGHT"
    ):
        raise ModelError(
            f"{choice.line.place}: DESOBJ = {choice.set}: the objective must be a DRESP1 of WEIGHT"
        )
    if choice is not None:
        card = responses[choice.set]
        if not 1 <= card.integer(5, "ATTA", 3) == card.integer(6, "ATTB", 3) <= 3:
            raise card.refuse("only the weight itself is supported, not its moments or inertias")


def _check_mode_numbers(bulk: Bulk, subcases: list[Subcase], limits: list[dict[str, Any]]) -> None:
    """Nastran numbers modes from the start of a range, so there must be none below it."""
    least = max((limit.get("min", 0) for limit in limits if limit["mode"] == 1), default=0)
    for subcase in subcases if limits else ():
        if subcase.analysis == "MODES" and (low := read_range(bulk, subcase).low) > max(least, 0):
            raise ModelError(
                f"{subcase.choices['METHOD'].line.place}: METHOD: limits on modes that are numbered "
                f"from {low:g} Hz are not supported; start the range at zero"
            )


def _constraints(bulk: Bulk, subcase: Subcase) -> list[tuple[Card, Choice]]:
    sets, unions, found = bulk.by_set("DCONSTR"), bulk.by_id("DCONADD"), []
    for choice in (
        subcase.choices[command] for command in ("DESSUB", "DESGLB") if command in subcase.choices
    ):
        union = unions.get(choice.set)
        named: list[tuple[int, Line]] = [choice[:2]] if union is None or choice.set in sets else []
        named += [(union.integer(i, "DC"), union.line) for i in union.filled(1)] if union else []
        for number, line in named:
            if number not in sets:
                raise ModelError(f"{line.place}: there is no DCONSTR in set {number}")
            found += [(card, choice) for card in sets[number]]
    return found


def _frequency(response: Card, low: float, high: float) -> list[dict[str, Any]]:
    bounds = {key: value for key, value in (("min", low), ("max", high)) if 0 < value < UNBOUNDED}
    if high <= 0:
        raise response.refuse("its upper limit must be positive")
    if response.text(2) == "EIGN":
        bounds = {key: sqrt(value) / (2 * pi) for key, value in bounds.items()}
    return [{"mode": response.integer(5, "the mode (ATTA)"), **bounds}] if bounds else []


def _displacements(response: Card, grids: Grids, low: float, high: float) -> list[tuple]:
    components = response.components(5, "ATTA")
    if not components or not response.filled(7):
        raise response.refuse("a DISP response needs its components and at least one grid")
    found = []
    for grid in (grids.number(response, index) for index in response.filled(7)):
        for component in sorted(components):
            basic = grids.basic_ways(grid, {component})
            for way, sign in (basic or {grids.own_ways(grid, {component})[0]: 1.0}).items():
                found.append(
                    (
                        *((low, high) if sign > 0 else (-high, -low)),
                        way,
                        not basic,
                        grids.node(grid),
                    )
                )
    return found


def _gathered(displacements: dict[tuple, list[str]], static: list[str]) -> list[dict[str, Any]]:
    """One entry for all nodes that share a range, a direction and their subcases."""
    entries: dict[tuple, dict[str, Any]] = {}
    for (low, high, axis, own, node), named in displacements.items():
        cases = list(dict.fromkeys(named))
        entry = {"nodes": [], "directions": [axis], "max": high} | (
            {"own_axes": True} if own else {}
        )
        entry |= ({} if low == -high else {"min": low}) | (
            {} if cases == static else {"cases": cases}
        )
        entries.setdefault((low, high, axis, own, *cases), entry)["nodes"].append(node)
    return list(entries.values())


def _stressed(response: Card, parts: dict[int, Part]) -> list[int]:
    """The elements that a response is of. PBAR and PBEAM stand for those from the library too."""
    kind, known = response.text(3), dict[int, list[int]]()
    for number, part in parts.items():
        if kind == "ELEM":
            known[number] = [number]
        elif part.section.card.name.removesuffix("L") == kind.removesuffix("L"):
            known.setdefault(int(part.section.card.text(0)), []).append(number)
    named = [response.integer(index, "ATTi") for index in response.filled(7)] or list(known)
    missing = [str(number) for number in named if number not in known]
    if missing or not named:
        raise response.refuse(f"no element has the {kind} id {''.join(missing[:1])}".rstrip())
    return [element for number in named for element in known[number]]


def _allowables(
    name: str, group: Group, static: list[str], stresses: Stresses, shells: bool
) -> dict[str, float]:
    found = [stresses.get((number, case)) for number in group.elements for case in static]
    if not (given := next(filter(None, found), None)):
        return {}
    low, high, card = given
    if any(entry is None or entry[shells:2] != given[shells:2] for entry in found):
        raise card.refuse(
            f"stress limits that differ between subcases, or among the elements of {name}, are not supported"
        )
    # Von Mises' stress is never negative.
    low = -UNBOUNDED if shells and low <= 0 else low
    if not low < 0 < high:
        raise card.refuse("a stress range must include zero")
    return {
        key: value for key, value in (("tension", high), ("compression", -low)) if value < UNBOUNDED
    }
