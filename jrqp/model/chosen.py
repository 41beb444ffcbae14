"""What a model's groups may choose from catalogs and tables, and the sections that they have taken."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jrqp.arrays import namespace
from jrqp.autodiff import is_traced
from jrqp.errors import ModelError
from jrqp.model.model import Model, topology_of, with_leaves
from jrqp.model.topology import Topology
from jrqp.sections.profiles import PROPERTIES


def places_of(topology: Topology, group: str) -> np.ndarray:
    """Where the properties of a group's section are among the dimensions."""
    first = topology.places["dimension"]["groups", group, "section", PROPERTIES[0]]
    return first + np.arange(len(PROPERTIES))


def open_groups(topology: Topology) -> list[str]:
    """The groups that have several sections to choose from."""
    return [group for group, profiles in topology.choices.items() if len(profiles.names) > 1]


def section_caps(topology: Topology) -> list[tuple[list[str], int]]:
    """Each cap on different sections: the groups that it counts, and the most."""
    caps = [
        *zip(
            *(topology.column(f"limits.sections.[variety].{key}") for key in ("groups", "max")),
            strict=True,
        )
    ]
    caps += [(None, topology.most_sections)] if topology.most_sections else []
    return [(groups or [*topology.choices], most) for groups, most in caps]


def is_discrete(model: Model) -> bool:
    """Whether it has catalogs, or sections to choose."""
    return model.catalog is not None or bool(open_groups(topology_of(model)))


def catalog_sizes(model: Model) -> dict[int, np.ndarray]:
    """By the place of each group with a catalog, its sizes between min and max, in order."""
    if model.catalog is None:
        return {}
    lower, upper, table = map(np.asarray, (model.lower, model.upper, model.catalog))
    found = {}
    for group in np.flatnonzero(table.any(axis=1)).tolist():
        sizes = np.unique(table[group])
        found[group] = sizes[(sizes >= lower[group]) & (sizes <= upper[group])]
        if not len(found[group]):
            raise ModelError(
                f"groups.{model.groups[group]}.catalog: has no size between min and max"
            )
    return found


def present_dimensions(model: Model) -> np.ndarray:
    """Each dimension's fixed value, or else its start."""
    return np.where(np.asarray(model.dimensions) > 0, model.dimensions, model.dimension_start)


def chosen_names(topology: Topology, dimensions: Any) -> dict[str, Any]:
    """By group, the name of the section that these dimensions hold; for a batch, an array of names."""
    found = {}
    for group, profiles in topology.choices.items():
        # A traced design has no choice, since the search cannot be traced.
        place = (
            0
            if is_traced(dimensions)
            else profiles.nearest(np.asarray(dimensions)[..., places_of(topology, group)])
        )
        found[group] = np.array(profiles.names)[place] if np.ndim(place) else profiles.names[place]
    return found


def with_properties(model: Model, properties: Mapping[str, Any]) -> Model:
    """The model with these properties for the sections of some groups."""
    if not properties:
        return model
    topology, xp = topology_of(model), namespace(model.dimensions, properties)
    places = np.concatenate([places_of(topology, group) for group in properties])
    source, free = np.zeros((2, len(model.dimensions)), int)
    source[places] = np.arange(len(places))
    assert topology.sizing is not None
    free[
        topology.sizing.sources[topology.sizing.sources >= len(model.groups)] - len(model.groups)
    ] = 1
    new = xp.concatenate(list(properties.values()))[source].astype(model.dimensions.dtype)
    changes = np.isin(np.arange(len(new)), places)
    leaves = {
        leaf: xp.where(changes & (free == (leaf != "dimensions")), new, getattr(model, leaf))
        for leaf in ("dimensions", "dimension_lower", "dimension_upper", "dimension_start")
    }
    return with_leaves(model, leaves)
