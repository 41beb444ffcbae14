"""The solver's vector a, from what users give and from what a design holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jrqp.arrays import namespace, to_floats
from jrqp.design.result import Design
from jrqp.errors import ModelError, list_names, suggest
from jrqp.model.chosen import places_of, with_properties
from jrqp.model.model import Model, topology_of
from jrqp.sqp.functions import A

ByName = ArrayLike | list[float] | Mapping[str, float]
Sections = Mapping[str, Any]


def variables_of(design: Design, sources: Int[np.ndarray, "sizing"] | None) -> A:
    """The variables of a design, whose sizing variables have these `sources`, or else are its sizes."""
    xp, sizes = namespace(design.sizes, sources), design.sizes
    if sources is not None:
        sizes = xp.concatenate([sizes, design.dimensions], axis=-1)[..., sources]
    a: A = xp.concatenate([sizes, design.shape], axis=-1)
    return a


def sources_of(model: Model) -> Int[np.ndarray, "sizing"] | None:
    """For each sizing variable, its place among the groups and then the dimensions; None if all are plain."""
    return None if (sizing := topology_of(model).sizing) is None else sizing.sources


def read_variables(
    model: Model,
    sizes: ByName | Design | None,
    shape: ByName | None,
    sections: Sections | None = None,
) -> A:
    """The solver's variables, from a user's sizes, shape and sections.

    What is not given is at its start, or else at its least.
    """
    sources = sources_of(model)
    if isinstance(sizes, Design):
        if shape is not None or sections is not None:
            raise ModelError("sizes: is a design, which has its own shape and sections")
        if (sizes.sizes.shape, sizes.shape.shape) != ((len(model.groups),), (len(model.shapes),)):
            raise ModelError(
                f"the design has sizes of shape {sizes.sizes.shape}, but the model has {len(model.groups)} groups"
            )
        return variables_of(sizes, sources)
    shaped = [g for g, name in zip(model.groups, topology_of(model).shape_of, strict=True) if name]
    if isinstance(sizes, Mapping):
        unset = {group: 0.0 for group in shaped if group not in map(str, sizes)}
        sizes, shaped = {**unset, **sizes}, [group for group in shaped if group not in unset]
    if sizes is not None and sections is None and shaped:
        raise ModelError(
            f"sizes: an area does not size the section of {list_names(shaped)}; give `sections` too, or a design"
        )
    parts = [
        _by_name(
            "sizes", _start(model.start, model.lower) if sizes is None else sizes, model.groups
        )
    ]
    if sources is not None or sections:
        parts.append(_dimensions(model, sections or {}))
        parts = [namespace(parts).concatenate(parts)[sources]]
    if model.shapes or shape is not None:
        parts.append(_by_name("shape", model.shape_start if shape is None else shape, model.shapes))
    a: A = namespace(parts).concatenate(parts) if len(parts) > 1 else parts[0]
    return a


def with_sections(
    model: Model, sizes: ByName | Design | None, sections: Sections | None
) -> tuple[Model, Sections | None]:
    """The model with the sections that a design or `sections` takes from tables, and the other `sections`."""
    topology = topology_of(model)
    if not topology.choices:
        return model, sections
    if isinstance(sizes, Design) and sizes.dimensions.shape == model.dimensions.shape:
        found = {group: sizes.dimensions[places_of(topology, group)] for group in topology.choices}
        return with_properties(model, found), sections
    found, rest = {}, dict(sections or {})
    for group in (group for group in list(rest) if str(group) in topology.choices):
        profiles = topology.choices[str(group)]
        try:
            found[str(group)] = profiles.values[profiles.place_of(str(rest.pop(group)))]
        except ValueError as error:
            raise ModelError(f"sections: group {group!r} {error}") from None
    return with_properties(model, found), None if sections is None else rest


def _start(start: Array, lower: Array) -> Array:
    start, lower = to_floats(start), to_floats(lower)
    return namespace(start, lower).where(start > 0, start, lower)


def _dimensions(model: Model, sections: Sections) -> Float[Array, "dimensions"]:
    topology = topology_of(model)
    known = {name: place for place, name in enumerate(model.dimension_names)}
    sources = sources_of(model)
    is_free = np.isin(len(model.groups) + np.arange(len(known)), [] if sources is None else sources)
    given = {}
    for group, dimensions in sections.items():
        if not isinstance(dimensions, Mapping) or str(group) not in dict(model.dimension_names):
            hint = suggest(group, model.groups) if str(group) not in model.groups else ""
            raise ModelError(
                f"sections: {group!r} must be a group with a shape, and be given its dimensions{hint}"
            )
        for name, value in dimensions.items():
            if (str(group), name) not in known or not is_free[known[str(group), name]]:
                raise ModelError(f"sections: group {group!r} has no free dimension {name!r}")
            given[known[str(group), name]] = value
    assert topology.sizing is not None
    starts = _start(model.dimension_start, model.dimension_lower)
    return (
        to_floats([given.get(place, starts[place]) for place in range(len(known))])
        if given
        else starts
    )


def _by_name(what: str, values: Any, names: tuple[str, ...]) -> Float[Array, "names"]:
    if isinstance(values, Mapping):
        values, known = {str(name): value for name, value in values.items()}, set(names)
        if unknown := [name for name in values if name not in known]:
            raise ModelError(f"{what}: unknown name {unknown[0]!r}{suggest(unknown[0], names)}")
        if missing := [name for name in names if name not in values]:
            raise ModelError(f"{what}: no value for {list_names(missing)}")
        values = [values[name] for name in names]
    array = to_floats(values)
    if np.shape(array) not in ((), (len(names),)):
        raise ModelError(f"{what}: expected {len(names)} values, got shape {array.shape}")
    whole: Array = namespace(array).broadcast_to(array, (len(names),))
    return whole
