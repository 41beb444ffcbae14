"""Which of the solver's variables size which group, where groups have sections of several."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jrqp.sections.profiles import PROPERTIES, TABLE, TABLE_NAME
from jrqp.sections.shapes import Shape

DIMENSION = "groups.{group}.section.<dimension>"


class Sizing(NamedTuple):
    """The plain sizes come first among the variables, and then the free dimensions.

    Attributes:
        sources: For each variable, its place among the groups followed by the dimensions.
        variables: (group, slot): the variable in it, or their number if it holds none.
        fixed: (group, slot): otherwise, the dimension in it.
        shape: For each group, 0 for a plain size, or else 1 more than its place among the shapes.
        ratios: For each limit on a quotient: its group, its two slots, and its place in the bounds.
        rules: The bounds that keep sections possible, which follow those of the file.
        profile: (group, property): the dimensions that hold a section from a table; None if none is.
    """

    sources: Int[np.ndarray, "variables"]
    variables: Int[np.ndarray, "groups slots"]
    fixed: Int[np.ndarray, "groups slots"]
    shape: Int[np.ndarray, "groups"]
    ratios: Int[np.ndarray, "quotients 4"]
    rules: Float[np.ndarray, "rules"]
    profile: Int[np.ndarray, "groups properties"] | None


def read_sizing(
    names: Mapping[str, tuple],
    shape_of: list[str | None],
    shapes: Mapping[str, Shape],
    free: list[bool],
) -> Sizing:
    """The `Sizing` of a model, from the names on each axis, each group's shape, and which dimensions are free."""
    groups = {name: place for place, name in enumerate(names["group"])}
    sources = [place for place, shape in enumerate(shape_of) if shape is None]
    sources += [len(groups) + place for place, is_free in enumerate(free) if is_free]
    variable_of = {source: variable for variable, source in enumerate(sources)}
    slots = max((len(shape.dimensions) for shape in shapes.values()), default=1)
    variables = np.full((len(groups), slots), len(sources), np.int32)
    fixed = np.zeros_like(variables)

    def slot(group: int, dimension: str) -> int:
        return shapes[shape_of[group] or ""].dimensions.index(dimension.strip())

    for group in (group for group in groups.values() if group in variable_of):
        variables[group, 0] = variable_of[group]
    profile = np.zeros((len(groups), len(PROPERTIES)), np.int32) if TABLE_NAME in shapes else None
    for place, (_, name, _, dimension) in enumerate(names["dimension"]):
        if profile is not None and shape_of[groups[name]] == TABLE_NAME:
            profile[groups[name], PROPERTIES.index(dimension)] = place
            if dimension not in TABLE.dimensions:
                continue
        at = groups[name], slot(groups[name], dimension)
        variables[at], fixed[at] = variable_of.get(len(groups) + place, len(sources)), place
    quotients: list[Any] = [(groups[path[1]], *path[-1].split("/")) for path in names["ratio"]]
    rules: list[Any] = [
        (g, *rule) for g, name in enumerate(shape_of) if name for rule in shapes[name].rules
    ]
    ratios = [
        (group, slot(group, above), slot(group, below), place)
        for place, (group, above, below, *_) in enumerate([*quotients, *rules])
    ]
    return Sizing(
        np.array(sources, np.int32),
        variables,
        fixed,
        np.array(
            [0 if name is None else 1 + list(shapes).index(name) for name in shape_of], np.int32
        ),
        np.array(ratios, np.int32).reshape(-1, 4),
        np.array([rule[3] for rule in rules], np.float32),
        profile,
    )
