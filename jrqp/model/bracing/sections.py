"""The sections that braces are judged with, before a design is known."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jrqp.model.bracing.stiffness import Rigidities
from jrqp.model.model import Model, topology_of

BENDING = ("area", "Iz", "Iy", "J")


class Sections(NamedTuple):
    """The section of each element, with its area or else its thickness first."""

    values: Float[np.ndarray, "elements 4"]
    modulus: Float[np.ndarray, "elements"]
    strength: Float[np.ndarray, "elements"]

    def rigidities(self) -> Rigidities:
        """G is taken as steel's share of E."""
        axial, *bending, torsion = self.modulus * self.values.T
        return Rigidities(axial, np.stack(bending, axis=1), torsion / 2.6)

    def squash_or_buckle(self, elements: np.ndarray, plane: int, length: float) -> float:
        """The most that any of these carries over a length, by AISC's column curve."""
        squash = self.strength[elements] * self.values[elements, 0]
        euler = np.pi**2 * self.modulus[elements] * self.values[elements, 1 + plane] / length**2
        ratio = squash / euler
        return 0.9 * float(np.max(np.where(ratio < 2.25, 0.658**ratio * squash, 0.877 * euler)))

    def twist_brace(self, elements: np.ndarray, length: float) -> float:
        """The stiffness that Appendix 6 asks of a torsional brace, for the most moment that an I could carry."""
        (area, strong, weak, torsion), modulus = self.values[elements].T, self.modulus[elements]
        radius, lateral = np.sqrt(strong / area), np.pi**2 * modulus * weak / length**2
        elastic = np.sqrt(lateral * (modulus * torsion / 2.6 + 1.4 * lateral * radius**2))
        moment = 0.9 * np.minimum(elastic, self.strength[elements] * area * radius)
        return float(np.max(2.4 * 2 * length * moment**2 / (0.75 * modulus * weak)))


def _of_group(model: Model, group: int, dimensions: np.ndarray) -> list[float]:
    topology = topology_of(model)
    assert topology.sizing is not None
    shape = topology.section_shapes[topology.shape_of[group]]
    slots = dimensions[topology.sizing.fixed[group]].tolist()
    section = shape.properties(**dict(zip(shape.dimensions, slots, strict=False)))
    return [float(getattr(section, name)) for name in BENDING]


def sections_at(model: Model, variables: Float[np.ndarray, "sizing"]) -> Sections:
    """The sections of a model with NumPy leaves, at these sizing variables."""
    topology, count = topology_of(model), len(model.groups)
    sizing, sizes = topology.sizing, np.array(variables, float)
    if sizing is not None:
        sizes = np.append(model.lower, model.dimensions).astype(float)
        sizes[sizing.sources] = variables
    groups = np.zeros(len(model.elements), int)
    for block in topology.blocks:
        groups[block.elements] = block.groups
    size = sizes[groups] * (1 if model.scale is None else model.scale)
    inertia = size**3 / 12
    if (law := model.section_inertia) is not None:
        inertia = np.where(law[groups, 0] > 0, law[groups, 0] * size ** law[groups, 1], inertia)
    values = np.stack([size, inertia, inertia, inertia], axis=1)
    for group in (group for group in range(count) if topology.shape_of[group]):
        values[groups == group] = _of_group(model, group, sizes[count:])
    strength = np.minimum(model.compression, model.modulus / 200)
    if model.yield_stress is not None:
        strength = np.where(model.yield_stress > 0, model.yield_stress, strength)
    return Sections(values, model.modulus[groups].astype(float), strength[groups].astype(float))


def possible_sections(model: Model) -> tuple[Sections, Sections]:
    """The lightest and the stiffest that the tables offer. Continuous sizes are at their start."""
    topology, sizing = topology_of(model), topology_of(model).sizing
    start = np.where(model.start > 0, model.start, model.lower)
    if sizing is None:
        return (sections_at(model, start),) * 2
    middle = model.dimension_lower * np.minimum(model.dimension_upper, 100 * model.dimension_lower)
    free = np.where(model.dimension_start > 0, model.dimension_start, np.sqrt(middle))
    lightest, stiffest = np.tile(np.append(start, free)[sizing.sources], (2, 1))
    for name, profiles in topology.choices.items():
        if len(profiles.names) > 1:
            places, values = sizing.variables[topology.places["group"][name], :4], profiles.values
            lightest[places] = values[0, :4]
            stiffest[places] = values[np.argmax(values[:, 0] * values[:, 1]), :4]
    return sections_at(model, lightest), sections_at(model, stiffest)
