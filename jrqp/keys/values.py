"""What a key may hold: its type and range for the schema, and its cells for a sheet."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

T = TypeVar("T")
Cell = Literal["number", "name", "word", "names", "words", "flag"]
DIRECTIONS = ("x", "y", "z", "rx", "ry", "rz")
RELEASES = ("mz", "my", "t")
MOST_NODES = 27


class Value(NamedTuple):
    """A type of value.

    Attributes:
        annotation: For pydantic.
        told: How the docs describe it.
        cell: What its cells hold.
        parts: If it takes several cells: the name of each, and its place in the value.
        width: The last axis of its leaf: a length, "axis", "freedom" or "longest".
        in_range: The test of its range, for numbers that may be traced.
        refers: The axis whose names it must be among.
        tidy: Its one spelling, if it has several.
    """

    annotation: Any
    told: str
    cell: Cell = "number"
    parts: Mapping[str, Any] | None = None
    width: int | str | None = None
    in_range: Callable[[Any], Any] | None = None
    refers: str | None = None
    tidy: Callable[[Any], Any] | None = None


def directions(axes: int) -> tuple[str, ...]:
    """The freedoms of a node that turns, in the plane or in space."""
    return ("x", "y", "rz") if axes == 2 else ("x", "y", "z", "rx", "ry", "rz")


def _as_id(value: Any) -> Any:
    if isinstance(value, str | bool):
        return value
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    return str(int(value)) if whole else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _distinct_keys(value: Any) -> Any:
    if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):
        seen = set()
        for key in map(_as_id, value):
            if key in seen:
                raise ValueError(f"has the key {key!r} twice")
            seen.add(key)
    return value


def _all_as_none(value: Any) -> Any:
    if isinstance(value, str) and value != "all":
        raise ValueError('should be a list of names or "all"')
    return None if isinstance(value, str) else value


def _for_both_axes(value: Any) -> Any:
    listed = list(value) if isinstance(value, list | tuple) else [value]
    return listed * 2 if len(listed) == 1 else listed


# Other names for a word, in capitals and with no marks. Another edition of a code is not one.
_ALSO = {
    "EN1993": r"(BS|DIN|NF|NEN)?EN1993(11)?(2005)?(A12014)?|EC3|EUROCODE3",
    "EN1990": r"(BS|DIN|NF|NEN)?EN1990(2002)?|EC0|EUROCODE0",
    "AISC360": r"(ANSI)?AISC360(16)?(LRFD)?",
    "ASCE7": r"ASCE(SEI)?7(16)?",
    "dead": r"(DEAD|PERMANENT)(LOAD)?",
    "live": r"(LIVE|IMPOSED)(LOAD)?",
    "roof": r"ROOF(LIVE)?(LOAD)?",
    "snow": r"SNOW(LOAD)?",
    "wind": r"WIND(LOAD)?",
    "earthquake": r"(EARTHQUAKE|SEISMIC)(LOAD)?",
    "strength": r"STRENGTH|ULS",
    "service": r"SERVICE|SERVICEABILITY|SLS",
}
# Toughness and delivery, such as J2+N. No such steel is weaker than its plain grade.
_QUALITY = r"([JK][R0-6]|G[1-4]|AR|L1|[NMQLWHCP])*"


def spelling_among(known: Collection[str], typed: Any) -> Any:
    """The word that is meant, whatever its case, spaces and marks; or else what was typed."""
    if not isinstance(typed, str) or typed in known:
        return typed
    plain = re.sub(r"[\s_:/+\-–]", "", typed.upper())
    for word in known:
        own = re.escape(re.sub(r"[\s_:/+\-–]", "", word.upper()))
        pattern = _ALSO.get(word) or own + _QUALITY * bool(re.fullmatch(r"S\d{3}", word))
        # A sign before a direction is no mark.
        if re.fullmatch(pattern, plain) and typed.strip()[0] not in "+-–":
            return word
    return typed


def without_length(value: Any) -> Any:
    """360 for "L/360", and likewise for H, span or 1."""
    pattern = r"\s*(l|h|span|height|1)\s*[/:]\s*(?=\d)"
    found = re.match(pattern, value, re.IGNORECASE) if isinstance(value, str) else None
    return value[found.end() :] if found else value


def _right_way_up(ratio: float) -> float:
    if ratio < 1:
        raise ValueError(
            f"is the length over the limit, so write {1 / ratio:.4g} or L/{1 / ratio:.4g}"
        )
    return ratio


def _number(kind: type = float, **limits: Any) -> Any:
    return Annotated[kind, Field(**limits), BeforeValidator(_not_boolean)]


Id = Annotated[str, Field(min_length=1), BeforeValidator(_as_id, json_schema_input_type=str | int)]


def some(item: Any, most: int | None = None, least: int = 1) -> Any:
    """The annotation of a list that is not empty."""
    return Annotated[list[item], Field(min_length=least, max_length=most)]


def by_name(item: Any, least: int | None = None, name: Any = Id) -> Any:
    """The annotation of an object whose keys are names."""
    return Annotated[dict[name, item], Field(min_length=least), BeforeValidator(_distinct_keys)]


NUMBER = Value(_number(allow_inf_nan=False), "number")
POSITIVE = Value(_number(allow_inf_nan=False, gt=0), "> 0", in_range=lambda x: x > 0)
NOT_NEGATIVE = Value(_number(allow_inf_nan=False, ge=0), "≥ 0", in_range=lambda x: x >= 0)
RATIO = Value(
    Annotated[POSITIVE.annotation, BeforeValidator(without_length), AfterValidator(_right_way_up)],
    '≥ 1, or as `"L/360"`',
    in_range=lambda x: x >= 1,
)
POISSON = Value(_number(gt=-1, le=0.5), "> -1, ≤ 0.5", in_range=lambda x: (x > -1) & (x <= 0.5))
COUNT = Value(_number(int, ge=1), "1, 2, ...")
SIZES = Value(some(POSITIVE.annotation), "list, > 0", width="longest")
VECTOR = Value(
    some(NUMBER.annotation, 3, 2), "vector", parts={"x": 0, "y": 1, "z": 2}, width="axis"
)
FORCE = Value(
    some(NUMBER.annotation, 6, 2),
    "vector",
    parts={"x": 0, "y": 1, "z": 2, "mx": 3, "my": 4, "moment": 5},
    width="freedom",
)
SHARE = Value(_number(ge=0, le=1), "0 to 1", in_range=lambda x: (x >= 0) & (x <= 1))
ORDER = Value(_number(int, ge=1, le=2), "1 or 2")
FLAG = Value(StrictBool, "true or false", "flag")
LAW = Value(
    tuple[POSITIVE.annotation, NUMBER.annotation],  # type: ignore[name-defined]
    "[factor, power]",
    parts={"factor": 0, "power": 1},
    width=2,
)
FACTORS = Value(
    Annotated[
        some(POSITIVE.annotation, 2, 2),
        BeforeValidator(_for_both_axes, json_schema_input_type=float | list[float]),
    ],
    "> 0, or [strong, weak]",
    parts={"strong": 0, "weak": 1},
    width=2,
    in_range=POSITIVE.in_range,
)
WISHES = Value(some(Id), "names", "names")
TEXT = Value(str, "text", "name")
LINES = Value(Annotated[str | list[str], Field(union_mode="left_to_right")], "text or list", "name")
LABELS = Value(dict[str, str], "names", "name")


def one_of(*choices: Any) -> Value:
    """One of some words."""
    annotation = Annotated[Literal[choices], BeforeValidator(partial(spelling_among, choices))]  # type: ignore[valid-type]
    return Value(annotation, ", ".join(f"`{choice}`" for choice in choices), "word")


def several_of(*choices: str, least: int = 1) -> Value:
    """A list of some words."""
    one = one_of(*choices)
    listed = some(one.annotation) if least else list[one.annotation]  # type: ignore[name-defined]
    return Value(listed, f"list of {one.told}", "words")


def numbers(names: str, number: Value = NUMBER) -> Value:
    """A list of so many numbers, each with a name."""
    parts = {name: place for place, name in enumerate(names.split())}
    listed = some(number.annotation, len(parts), len(parts))
    return number._replace(
        annotation=listed, told=f"[{', '.join(parts)}]", parts=parts, width=len(parts)
    )


def by_direction(number: Value) -> Value:
    """A number for some of a node's directions, by their names."""
    return number._replace(
        annotation=dict[Literal[DIRECTIONS], number.annotation],  # type: ignore[valid-type,name-defined]
        told=f"{number.told} by direction",
        parts={direction: direction for direction in DIRECTIONS},
        width="freedom",
    )


def name_of(axis: str) -> Value:
    """The name of a node, a group or the like."""
    return Value(Id, "name", "name", refers=axis)


def names_of(axis: str, or_all: bool = False) -> Value:
    """A list of names, or with `or_all` the word "all"."""
    if not or_all:
        return Value(some(Id), "names", "names", refers=axis)
    choice = BeforeValidator(_all_as_none, json_schema_input_type=list[str | int] | Literal["all"])
    return Value(Annotated[some(Id) | None, choice], 'names or `"all"`', "names", refers=axis)


CORNERS = names_of("node")._replace(
    cell="name", parts={str(place + 1): place for place in range(MOST_NODES)}
)
HELD = several_of(*DIRECTIONS, least=0)._replace(
    tidy=lambda held: [direction for direction in DIRECTIONS if direction in held]
)
_MOMENTS = several_of(*RELEASES, least=0)
HINGES = Value(
    some(_MOMENTS.annotation, 2, 2),
    f"for each end, a {_MOMENTS.told}",
    "words",
    parts={"1": 0, "2": 1},
    tidy=lambda ends: [[moment for moment in RELEASES if moment in end] for end in ends],
)
