"""What a model says besides its numbers: names, connections and supports."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jrqp.codes.member import Code
from jrqp.elements import BUILT_IN, ElementType
from jrqp.keys.key import Index
from jrqp.keys.lookup import BY_PATH
from jrqp.keys.values import RELEASES, directions
from jrqp.model.situations import Lean, Situation, read_situations, with_notional_loads
from jrqp.model.sizing import DIMENSION, Sizing, read_sizing
from jrqp.sections.profiles import Profiles
from jrqp.sections.shapes import Shape

Names = tuple[str, ...]


class Block(NamedTuple):
    """The elements of one type and node count."""

    name: str
    kind: ElementType
    elements: Int[np.ndarray, "elements"]
    nodes: Int[np.ndarray, "elements nodes"]
    groups: Int[np.ndarray, "elements"]


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """The names and the words of a model, and what they say.

    Attributes:
        names: Those on each axis of the declared keys.
        words: For each key that has no leaf, its values by index.
        axes: The number of coordinates.
        kinds: The element types in use.
        section_shapes: The shapes in use.
        codes: The design codes in use.
        choices: For each group with a table, the sections that it may take.
        spare_materials: JSON of those that no group uses.
        up: The axis that points up or down, and its sign.
        scales: One MPa and one mm in its units, if it has a code or a method of analysis.
        pushed: With notional loads, the combinations with lateral loads, and which way those point.
        spread: What became of each load on an area, for the report.
    """

    names: Mapping[str, tuple[Any, ...]]
    words: Mapping[str, Mapping[Index, Any]]
    axes: int
    kinds: Mapping[str, ElementType]
    section_shapes: Mapping[str, Shape]
    codes: Mapping[str, Code]
    choices: Mapping[str, Profiles]
    spare_materials: str
    up: tuple[int, int]
    scales: tuple[float, float] = (1, 1)
    pushed: tuple[tuple[int, Lean], ...] = ()
    spread: tuple[tuple[Any, ...], ...] = ()

    def length(self, axis: str | int) -> int:
        """The length of an axis of a leaf."""
        if isinstance(axis, int):
            return axis
        if axis in self.names:
            return len(self.names[axis])
        return self.axes if axis == "axis" else len(self.directions)

    @cached_property
    def places(self) -> dict[str, dict[Any, int]]:
        """For each axis, the place of each name."""
        return {
            axis: {name: place for place, name in enumerate(listed)}
            for axis, listed in self.names.items()
        }

    def setting(self, path: str) -> Any:
        """The value of a key that a document has once."""
        return self.words[path].get((), BY_PATH[path].absent)

    def column(self, path: str) -> list[Any]:
        """The values of a key with one axis, for each entry of that."""
        key, words = BY_PATH[path], self.words[path]
        return [words.get((place,), key.absent) for place in range(self.length(key.axes[0]))]

    def find(self, axis: str, names: Any) -> Int[np.ndarray, "names"]:
        """The places of some names on an axis; of all, for None or "all"."""
        if names is None or names == "all":
            return np.arange(self.length(axis))
        return np.array([self.places[axis][name] for name in names], int)

    @property
    def nodes(self) -> Names:
        """The names of the nodes."""
        return self.names["node"]

    @property
    def groups(self) -> Names:
        """The names of the groups."""
        return self.names["group"]

    @property
    def elements(self) -> Names:
        """The names of the elements."""
        return self.names["element"]

    @property
    def cases(self) -> Names:
        """The names of the load cases."""
        return self.names["case"]

    @property
    def shapes(self) -> Names:
        """The names of the shape variables."""
        return self.names["variable"]

    @cached_property
    def materials(self) -> list[str]:
        """The material of each group."""
        return self.column("groups.{group}.material")

    @cached_property
    def frequency_modes(self) -> tuple[int, ...]:
        """The mode that each entry of `limits.frequency` is on."""
        return tuple(self.column("limits.frequency.[frequency].mode"))

    @cached_property
    def has_links(self) -> bool:
        """Whether anything but elements joins its nodes."""
        return any(self.names[axis] for axis in ("rigid", "spread", "connector", "equation"))

    @cached_property
    def directions(self) -> Names:
        """The names of a node's freedoms."""
        turns = any(kind.rotations for kind in self.kinds.values()) or self.has_links
        return directions(self.axes)[: 6 if turns else self.axes]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The elements, sorted by type and node count."""
        nodes, groups = self.places["node"], self.places["group"]
        columns = (self.column(f"elements.{{element}}.{key}") for key in ("type", "nodes", "group"))
        members: dict[tuple[str, int], list[list[int]]] = {}
        for place, (name, corners, group) in enumerate(zip(*columns, strict=True)):
            row = [place, groups[group], *(nodes[node] for node in corners)]
            members.setdefault((name, len(row)), []).append(row)
        tables = ((name, np.array(rows, np.int32)) for (name, _), rows in members.items())
        return tuple(
            Block(name, self.kinds[name], t[:, 0], t[:, 2:], t[:, 1]) for name, t in tables
        )

    @cached_property
    def supports(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The freedoms that are fixed."""
        fixed = np.zeros((len(self.nodes), len(self.directions)), bool)
        for node, held in self.words["supports.{node}"].items():
            fixed[node] = [direction in held for direction in self.directions]
        return fixed

    @cached_property
    def shape_sets(self) -> Int[np.ndarray, "sets 3"]:
        """The variable, node and axis of each coordinate that a shape variable sets."""
        columns = (self.column(f"shape.{{variable}}.sets.[set].{k}") for k in ("node", "direction"))
        sets = [
            (self.places["variable"][path[1]], self.places["node"][node], "xyz".index(direction))
            for path, node, direction in zip(self.names["set"], *columns, strict=True)
        ]
        return np.array(sets, np.int32).reshape(-1, 3)

    @cached_property
    def inclined(self) -> list[int]:
        """The nodes with axes of their own."""
        return [
            n for key in ("support_normals", "node_axes") for (n,) in self.words[key + ".{node}"]
        ]

    @cached_property
    def released(self) -> Bool[np.ndarray, "elements 3 2"]:
        """Whether each end is free in bending about z, about y, and in torsion."""
        free = np.zeros((len(self.elements), len(RELEASES), 2), bool)
        for element, ends in self.words["elements.{element}.releases"].items():
            free[element] = [[moment in end for end in ends] for moment in RELEASES]
        return free

    @cached_property
    def shape_of(self) -> list[Any]:
        """The shape of each group, or None."""
        return self.column("groups.{group}.section.shape")

    @cached_property
    def code_of(self) -> list[Any]:
        """The code of each group, or None."""
        return self.column("groups.{group}.code")

    def groups_with(self, key: str, word: str) -> Bool[np.ndarray, "groups"]:
        """Whether each group has this word for one of its keys."""
        return np.array([own == word for own in self.column(f"groups.{{group}}.{key}")], bool)

    @property
    def has_own_modes(self) -> bool:
        """Whether any element vibrates in shapes beyond those of its nodes."""
        beam: Any = BUILT_IN["beam"]
        return beam in self.kinds.values() and self.setting("mass_matrix") not in beam.motions

    @property
    def is_direct(self) -> bool:
        """Whether it is analysed by the direct method."""
        return bool(self.setting("analysis.method") == "direct")

    @property
    def leans(self) -> bool:
        """Whether its method of analysis has notional loads, which stand for a frame that is out of plumb."""
        return self.setting("analysis.method") is not None

    @property
    def takes_context(self) -> bool:
        """Whether any of its codes is given a `Context`."""
        return any(code.takes_context for code in self.codes.values())

    @cached_property
    def grades(self) -> list[str | None]:
        """The grade of each group's material, or None."""
        grades = self.column("materials.{material}.grade")
        return [grades[self.places["material"][name]] for name in self.materials]

    @property
    def is_second_order(self) -> bool:
        """Whether axial forces act on the deflections."""
        return self.leans or self.setting("analysis.order") == 2

    @cached_property
    def sizing(self) -> Sizing | None:
        """None if each group has one plain size."""
        if not self.section_shapes:
            return None
        free = [(place,) in self.words[DIMENSION] for place in range(self.length("dimension"))]
        return read_sizing(self.names, self.shape_of, self.section_shapes, free)

    @cached_property
    def situations(self) -> tuple[Situation, ...]:
        """The combinations, or without any the load cases."""
        uses = self.column("combinations.{combination}.use")
        found = read_situations(self.cases, self.names["combination"], uses)
        if not self.leans:
            return found
        limits = (f"limits.{k}.[{k}].cases" for k in ("displacement", "drift", "deflection"))
        named = [names for path in limits for names in self.column(path)]
        level_axes = [axis for axis in range(self.axes) if axis != self.up[0]]
        return with_notional_loads(found, level_axes, dict(self.pushed), named)

    @property
    def strength(self) -> tuple[int, ...]:
        """The places of the situations for strength."""
        return tuple(place for place, situation in enumerate(self.situations) if situation.strength)

    def situation_name(self, place: int) -> str:
        """For messages."""
        return f"{'combination' if self.names['combination'] else 'case'} {self.situations[place].name}"

    def freedoms_of(self, block: Block) -> int:
        """How many freedoms of each node the elements of `block` use."""
        return len(self.directions) if block.kind.rotations else self.axes

    def slots_of(self, block: Block) -> Int[np.ndarray, "elements k"]:
        """The freedoms of each element, among those of all nodes in a row."""
        slots = block.nodes[:, :, None] * len(self.directions) + np.arange(self.freedoms_of(block))
        return slots.reshape(len(slots), -1)
