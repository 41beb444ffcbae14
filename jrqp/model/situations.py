"""The situations that limits apply to: the combinations, or without any the load cases."""

from collections.abc import Mapping
from typing import NamedTuple


class Lean(NamedTuple):
    """An axis and a sign; and whether those only stand for the resultant of the lateral loads."""

    axis: int
    sign: int
    follows: bool = False


class Situation(NamedTuple):
    """One set of loads and what it is checked for.

    Attributes:
        name: For results and messages.
        source: The combination or load case that it is.
        row: The place of that.
        strength: Whether stress, codes and buckling are limited in it.
        service: Whether it is for stiffness alone.
        lean: The way that any notional loads point.
    """

    name: str
    source: str
    row: int
    strength: bool
    service: bool
    lean: Lean | None = None


def read_situations(
    cases: tuple[str, ...], combinations: tuple[str, ...], uses: list[str]
) -> tuple[Situation, ...]:
    """The combinations, or else the load cases, that a model is limited in, in the order of the file."""
    if not combinations:
        return tuple(Situation(name, name, row, True, False) for row, name in enumerate(cases))
    return tuple(
        Situation(name, name, row, use == "strength", use == "service")
        for row, (name, use) in enumerate(zip(combinations, uses, strict=True))
    )


def with_notional_loads(
    situations: tuple[Situation, ...],
    level_axes: list[int],
    pushed: Mapping[int, Lean],
    named: list[list[str] | None],
) -> tuple[Situation, ...]:
    """Each one for strength, leaning; and as it is, if a limit on stiffness needs it.

    As in the user note to AISC 360's C2.2b, it leans the way that it is `pushed`, or else each way in turn.
    """
    for_all = None in named and not any(situation.service for situation in situations)
    wanted, found = {name for names in named for name in names or ()}, []
    each_way = [Lean(axis, sign) for axis in level_axes for sign in (1, -1)]
    for situation in situations:
        if not situation.strength or for_all or situation.source in wanted:
            found.append(situation._replace(strength=False))
        leans = [pushed[situation.row]] if situation.row in pushed else each_way
        for lean in leans if situation.strength else ():
            name = f"{situation.name} {'+' if lean.sign > 0 else '-'}{'xyz'[lean.axis]}"
            found.append(situation._replace(name=name, lean=lean))
    return tuple(found)
