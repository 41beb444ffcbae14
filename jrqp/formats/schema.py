"""The format `jrqp/1`: which keys a document has, and what each may hold."""

from collections.abc import Mapping
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NotRequired, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from jrqp.errors import ModelError, PlacedError, suggest

FORMAT = "jrqp/1"
Document = dict[str, Any]
T = TypeVar("T")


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


Id = Annotated[str, Field(min_length=1), BeforeValidator(_as_id, json_schema_input_type=str | int)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0), BeforeValidator(_not_boolean)]
NotNegative = Annotated[float, Field(allow_inf_nan=False, ge=0), BeforeValidator(_not_boolean)]
Poisson = Annotated[float, Field(gt=-1, le=0.5), BeforeValidator(_not_boolean)]
Vector = Annotated[list[Number], Field(min_length=2, max_length=3)]
Law = tuple[Positive, Number]
Direction = Literal["x", "y", "z", "rz"]
ByName = Annotated[dict[Id, T], BeforeValidator(_distinct_keys)]
SomeByName = Annotated[dict[Id, T], Field(min_length=1), BeforeValidator(_distinct_keys)]
Some = Annotated[list[T], Field(min_length=1)]
closed = with_config(ConfigDict(extra="forbid"))


def _all_as_none(value: Any) -> Any:
    if isinstance(value, str) and value != "all":
        raise ValueError('should be a list of nodes or "all"')
    return None if isinstance(value, str) else value


@closed
class Material(TypedDict):
    """Elastic constants, density and allowable stresses."""

    E: Positive
    density: NotRequired[NotNegative]
    nu: NotRequired[Poisson]
    tension: NotRequired[Positive]
    compression: NotRequired[Positive]


@closed
class Section(TypedDict):
    """I = c·A^p and S = d·A^q."""

    inertia: Law
    modulus: Law


@closed
class Group(TypedDict):
    """One size variable."""

    material: Id
    min: Positive
    max: NotRequired[Positive]
    start: NotRequired[Positive]
    tension: NotRequired[Positive]
    compression: NotRequired[Positive]
    buckling: NotRequired[Positive]
    section: NotRequired[Section]
    catalog: NotRequired[Some[Positive]]


@closed
class Element(TypedDict):
    """A bar, beam or membrane."""

    type: str
    nodes: Some[Id]
    group: Id
    scale: NotRequired[Positive]


@closed
class LoadCase(TypedDict):
    """Loads that act together."""

    forces: NotRequired[ByName[Vector]]
    gravity: NotRequired[Vector]
    line_loads: NotRequired[ByName[Vector]]


@closed
class DisplacementLimit(TypedDict):
    """A range for some displacements."""

    nodes: Annotated[
        Some[Id] | None,
        BeforeValidator(_all_as_none, json_schema_input_type=list[str | int] | Literal["all"]),
    ]
    directions: Some[Direction]
    max: Number
    min: NotRequired[Number]
    cases: NotRequired[Some[Id]]


@closed
class FrequencyLimit(TypedDict):
    """A range for one natural frequency, in Hz."""

    mode: Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
    min: NotRequired[Positive]
    max: NotRequired[Positive]


@closed
class Limits(TypedDict):
    """Limits other than on stress."""

    displacement: NotRequired[list[DisplacementLimit]]
    frequency: NotRequired[list[FrequencyLimit]]


@closed
class ShapeSet(TypedDict):
    """A coordinate that becomes offset + factor * value."""

    node: Id
    direction: Literal["x", "y", "z"]
    factor: NotRequired[Number]
    offset: NotRequired[Number]


@closed
class ShapeVariable(TypedDict):
    """One configuration variable."""

    start: Number
    min: Number
    max: Number
    sets: Some[ShapeSet]


@closed
class ModelFile(TypedDict):
    """A structure, its loads, its limits and what may be varied."""

    format: Literal["jrqp/1"]
    title: NotRequired[str]
    notes: NotRequired[Annotated[str | list[str], Field(union_mode="left_to_right")]]
    units: NotRequired[dict[str, str]]
    materials: SomeByName[Material]
    nodes: SomeByName[Vector]
    supports: NotRequired[ByName[list[Direction]]]
    groups: SomeByName[Group]
    elements: SomeByName[Element]
    load_cases: NotRequired[ByName[LoadCase]]
    masses: NotRequired[ByName[NotNegative]]
    mass_factor: NotRequired[Positive]
    mass_matrix: NotRequired[Literal["consistent", "lumped"]]
    limits: NotRequired[Limits]
    shape: NotRequired[ByName[ShapeVariable]]


_KEYS_UNDER: dict[tuple[str, int], Any] = {
    ("materials", 3): Material,
    ("groups", 3): Group,
    ("groups", 4): Section,
    ("elements", 3): Element,
    ("load_cases", 3): LoadCase,
    ("limits", 2): Limits,
    ("displacement", 4): DisplacementLimit,
    ("frequency", 4): FrequencyLimit,
    ("shape", 3): ShapeVariable,
    ("shape", 5): ShapeSet,
}


@cache
def _adapter() -> TypeAdapter:
    return TypeAdapter(ModelFile)


def json_schema() -> dict[str, Any]:
    """The JSON Schema of the model file."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_adapter().json_schema()}


def validate(raw: Any) -> Document:
    """A checked copy of `raw`, with every id a string and every number a float."""
    if not isinstance(raw, Mapping):
        raise ModelError(f"a model must be a JSON object, not {type(raw).__name__}")
    if not isinstance(found := raw.get("format", FORMAT), str) or found != FORMAT:
        raise PlacedError(
            ("format",), f"this version of jrqp reads {FORMAT!r}, not {_brief(found)}"
        )
    try:
        document: Document = _adapter().validate_python(_without_nulls(raw))
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        raise _explain(min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")) from None
    for limit in document.get("limits", {}).get("displacement", []):
        limit["nodes"] = limit["nodes"] or "all"
    return document


def _without_nulls(value: Any, depth: int = 0, named: bool = False) -> Any:
    """`value` without its null keys: null for an optional key means that it is not given."""
    if isinstance(value, list) and depth < 5 and value and isinstance(value[0], Mapping):
        return [_without_nulls(item, depth + 1) for item in value]
    if not isinstance(value, Mapping) or depth >= 5:
        return value
    return {
        key: _without_nulls(item, depth + 1, not named and key not in ("limits", "section"))
        for key, item in value.items()
        if named or item is not None
    }


def _brief(value: Any) -> str:
    text = repr(value) if not isinstance(value, Mapping | list) or len(value) < 9 else "this"
    return text if len(text) <= 60 else text[:57] + "..."


def _explain(error: Any) -> PlacedError:
    path = tuple(key for key in error["loc"] if key != "[key]")
    if error["type"] == "extra_forbidden":
        under = path[1] if path[0] == "limits" and len(path) > 2 else path[0]
        keys = _KEYS_UNDER.get((under, len(path)), ModelFile).__annotations__
        hint = suggest(path[-1], keys) or f"; the keys here are {', '.join(keys)}"
        return PlacedError(path, f"unknown key{hint}")
    if error["type"] == "missing":
        hint = f'; write "format": "{FORMAT}"' if path == ("format",) else ""
        return PlacedError(path, f"is missing{hint}")
    cause = (
        error["msg"]
        .removeprefix("Value error, ")
        .removeprefix("Input ")
        .replace(" after validation", "")
    )
    return PlacedError(path, f"{cause[0].lower()}{cause[1:]} (found {_brief(error['input'])})")
