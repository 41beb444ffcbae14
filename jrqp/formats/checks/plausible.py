"""Numbers that are plainly slips: of sign, or of unit where they are absurd for steel."""

from collections.abc import Iterator

import numpy as np

from jrqp.codes import CODES
from jrqp.errors import PlacedError, note
from jrqp.formats.sheets import units
from jrqp.formats.shorthand.levels import upward_of
from jrqp.keys.lookup import Document
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model, topology_of

# By leaf: what it is called, its kind of unit, and the range of structural steel in a usual unit.
_RANGES = {
    "modulus": ("the modulus E", "force/length^2", "GPa", 150, 250),
    "yield_stress": ("the yield stress", "force/length^2", "MPa", 150, 1000),
    "density": ("the density", "weight/length^3", "kg/m3", 6500, 12000),
    "unbraced": ("`unbraced`", "length", "m", 0.02, 100),
    "unbraced_top": ("`flanges.top`", "length", "m", 0.02, 100),
    "unbraced_bottom": ("`flanges.bottom`", "length", "m", 0.02, 100),
}
LONGEST_MEMBER = 0.2, 150  # m
GRAVITY = 0.2, 5  # g
# E/Fy needs no units.
YIELD_STRAINS = 150, 1500
# The kinds of load that are weights.
WEIGHTS = ("dead", "live", "roof", "snow")
# No analysis of small rotations holds at a deflection of more than its length over this.
LOOSEST_RATIO = 10


def check_slips(document: Document) -> None:
    """Refuse weights that lift: any on an area, or a whole case of them. Note a limit that limits nothing."""
    axis, sign = upward_of(document)
    cause = (
        f"upward, against gravity, since up is {'+' if sign > 0 else '-'}{'xyz'[axis]}. Mend the sign; "
        "or for a true uplift, give the case the kind wind"
    )
    for name, case in document.get("load_cases", {}).items():
        if (kind := case.get("kind")) not in WEIGHTS:
            continue
        pressures = [entry["pressure"] for entry in case.get("area_loads", ())]
        for place, pressure in enumerate(pressures):
            if sign * sum(pressure[axis : axis + 1]) > 0:
                path = ("load_cases", name, "area_loads", place)
                raise PlacedError(path, f"this {kind} load points {cause}")
        loads = [
            *case.get("forces", {}).values(),
            *case.get("line_loads", {}).values(),
            *(entry["force"] for entry in case.get("point_loads", ())),
            *(entry["load"] for entry in case.get("partial_loads", ())),
        ]
        lifts = [sign * sum(load[axis : axis + 1]) for load in (*loads, *pressures)]
        if max(lifts, default=0) > 0 and min(lifts) >= 0:
            raise PlacedError(("load_cases", name), f"all of its {kind} loads point {cause}")
        if max(lifts, default=0) > 0:
            note(f"load_cases.{name}: some of its {kind} loads point upward, against gravity")
    for limit in ("drift", "deflection"):
        for place, entry in enumerate(document.get("limits", {}).get(limit, ())):
            if entry["ratio"] < LOOSEST_RATIO:
                note(
                    f"limits.{limit}[{place}].ratio: allows {1 / entry['ratio']:.0%} of the length; "
                    f"for {entry['ratio']:g}%, write {100 / entry['ratio']:.4g}"
                )


def _outside(
    what: str, value: float, kind: str, unit: str, low: float, high: float, model: Model
) -> Iterator[str]:
    factor = units.conversion(units.parse(unit), kind, model.units)
    if factor is not None and value and not low <= (converted := value / float(factor)) <= high:
        yield f"{what} is {converted:.4g} {unit}, where {low:g} to {high:g} is usual"


def _absurdities(model: Model, coordinates: Points, groups: list[int]) -> Iterator[str]:
    for leaf, (what, *usual) in _RANGES.items():
        for group in groups if getattr(model, leaf) is not None else ():
            value, named = getattr(model, leaf)[group], f"{what} of group {model.groups[group]!r}"
            if found := [*_outside(named, value, *usual, model)]:  # type: ignore[call-arg,arg-type]
                yield from found
                break
    for group in groups:
        if (
            not YIELD_STRAINS[0]
            <= (ratio := model.modulus[group] / model.yield_stress[group])
            <= YIELD_STRAINS[1]
        ):
            yield f"the modulus of group {model.groups[group]!r} is {ratio:.4g} times its yield stress"
            break
    spans = (np.diff(coordinates[b.nodes[:, :2]], axis=1) for b in topology_of(model).blocks)
    longest = max(np.linalg.norm(span, axis=2).max(initial=0) for span in spans)
    yield from _outside("the longest element", longest, "length", "m", *LONGEST_MEMBER, model)
    if model.gravity is not None:
        pull = np.linalg.norm(model.gravity, axis=1).max()
        yield from _outside("gravity", pull, "force/weight", "g", *GRAVITY, model)


def note_absurd_numbers(model: Model, coordinates: Points) -> None:
    """Give a note for each number that is absurd for steel, in the groups that a built-in code checks.

    The model must have NumPy leaves.
    """
    topology = topology_of(model)
    steel = [name for name, code in topology.codes.items() if code is CODES.get(name)]
    if groups := [place for place, name in enumerate(topology.code_of) if name in steel]:
        for absurdity in _absurdities(model, coordinates, groups):
            note(f"{absurdity}, which is absurd for steel; check its unit")
