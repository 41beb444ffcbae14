"""What is static in a model: names, connections and supports, and the numbering they imply."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jrqp.structure.elements import ElementType
from jrqp.structure.ordering import narrow_order

Names = tuple[str, ...]

# From this many unknowns on, bands halve the time of a solve: see benchmarks/scaling.py.
BANDED_FROM = 300
NARROWEST_BAND = 16


class Block(NamedTuple):
    """The elements of one type and node count."""

    name: str
    kind: ElementType
    elements: Int[np.ndarray, "elements"]
    nodes: Int[np.ndarray, "elements nodes"]
    groups: Int[np.ndarray, "elements"]


class DisplacementLimit(NamedTuple):
    """Where one entry of `limits.displacement` applies. None means everywhere."""

    nodes: tuple[int, ...] | None
    directions: Names
    cases: tuple[int, ...] | None


class Plane(NamedTuple):
    """For a plane truss in space: three nodes that span the plane, and those to be held in it."""

    spanning: tuple[int, ...]
    held: Int[np.ndarray, "held"]


@dataclass(frozen=True, eq=False, repr=False)
class Topology:
    """The part of a `Model` that compiled code is specialised to. It hashes by content."""

    nodes: Names
    groups: Names
    elements: Names
    cases: Names
    shapes: Names
    axes: int
    blocks: tuple[Block, ...]
    supports: Bool[np.ndarray, "nodes freedoms"]
    displacement_limits: tuple[DisplacementLimit, ...]
    frequency_modes: tuple[int, ...]
    shape_sets: Int[np.ndarray, "sets 3"]  # variable, node, axis
    lumped_mass: bool
    plane: Plane | None
    materials: Names  # of each group
    labels: str  # JSON of what changes no number: title, notes, units and unused materials
    banded: bool | None = None  # None: by size

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Topology) and self._key == other._key)

    def __repr__(self) -> str:
        counts = (
            f"{len(getattr(self, name))} {name}"
            for name in ("nodes", "elements", "groups", "cases")
        )
        return f"Topology({', '.join(counts)})"

    @cached_property
    def digest(self) -> str:
        """A fingerprint of everything but the element types' code, the same in every process."""
        total = hashlib.sha256()

        def feed(value: Any) -> None:
            if isinstance(value, np.ndarray):
                total.update(repr(value.shape).encode() + value.astype(np.int64).tobytes())
            elif isinstance(value, Block | Plane) or value is self.blocks:
                for part in value:
                    feed(part)
            elif not isinstance(value, ElementType):
                total.update(repr(value).encode())

        for field in fields(self):
            feed(getattr(self, field.name))
        return total.hexdigest()

    @cached_property
    def _key(self) -> tuple:
        return self.digest, *(block.kind for block in self.blocks)

    @property
    def directions(self) -> Names:
        """The names of a node's freedoms."""
        return ("x", "y", "z")[: self.axes] + ("rz",) * (self.supports.shape[1] - self.axes)

    def freedoms_of(self, block: Block) -> int:
        """How many freedoms of each node the elements of `block` use."""
        return self.axes + block.kind.rotations

    @cached_property
    def connected(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The freedoms that some element meets."""
        met = np.zeros_like(self.supports)
        for block in self.blocks:
            met[block.nodes, : self.freedoms_of(block)] = True
        return met

    @property
    def used(self) -> Bool[np.ndarray, "nodes"]:
        """The nodes that some element meets."""
        return self.connected[:, 0]

    @cached_property
    def free(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The freedoms that are unknowns."""
        return self.connected & ~self.supports

    @cached_property
    def size(self) -> int:
        """The number of unknowns in one load case."""
        return int(self.free.sum())

    @property
    def is_banded(self) -> bool:
        """Whether K is factored in bands."""
        return self.size >= BANDED_FROM if self.banded is None else self.banded

    @cached_property
    def unknowns(self) -> Int[np.ndarray, "nodes freedoms"]:
        """The place of each freedom among the unknowns, or `size` if it is none."""
        order = np.arange(len(self.nodes))
        if self.is_banded:
            order = narrow_order([block.nodes for block in self.blocks], self.free.sum(axis=1) > 0)
        places = np.empty(self.free.shape, np.int32)
        places[order] = np.cumsum(self.free[order]).reshape(self.free.shape) - 1
        return np.where(self.free, places, self.size).astype(np.int32)

    def unknowns_of(self, block: Block) -> Int[np.ndarray, "elements k"]:
        """The unknowns of each element, node by node."""
        return self.unknowns[block.nodes, : self.freedoms_of(block)].reshape(len(block.nodes), -1)

    @cached_property
    def bandwidth(self) -> int | None:
        """The widest spread of unknowns in one element, or None if K is dense."""
        if not self.is_banded:
            return None
        spreads = (
            np.where(rows < self.size, rows, 0).max(axis=1) - rows.min(axis=1)
            for rows in map(self.unknowns_of, self.blocks)
        )
        return max(NARROWEST_BAND, *(int(spread.max()) for spread in spreads))

    @cached_property
    def limited_freedoms(self) -> Int[np.ndarray, "rows 4"]:
        """The entry, case, node and direction of each displacement that is limited."""
        found = [np.zeros((0, 4), int)]
        for entry, limit in enumerate(self.displacement_limits):
            cases = range(len(self.cases)) if limit.cases is None else limit.cases
            nodes = range(len(self.nodes)) if limit.nodes is None else limit.nodes
            directions = [self.directions.index(name) for name in limit.directions]
            grid = np.meshgrid(
                *(np.array(v, int) for v in ([entry], cases, nodes, directions)), indexing="ij"
            )
            rows = np.stack(grid, axis=-1).reshape(-1, 4)
            found.append(rows[self.free[rows[:, 2], rows[:, 3]]])
        return np.concatenate(found)
