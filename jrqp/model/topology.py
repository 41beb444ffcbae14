"""All that is static in a model: its contents, and the numbering of the unknowns that they imply."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jrqp.codes import CODES
from jrqp.elements import BUILT_IN
from jrqp.model.bracing.result import Bracing
from jrqp.model.contents import Block, Contents
from jrqp.model.links import Fold, Links, folds_of, read_links
from jrqp.model.ordering import narrow_order
from jrqp.sections.profiles import TABLE
from jrqp.sections.shapes import SHAPES

Names = tuple[str, ...]

# From this many unknowns on, bands are the faster: see benchmarks/scaling.py.
BANDED_FROM = 300
NARROWEST_BAND = 16
# A beam has this many modes between its nodes that jrqp finds to 1%.
OWN_MODES = 12
# The ends of beams that share no rate of twist with another.
FREE_TO_WARP, FLAT = -1, -2


class Plane(NamedTuple):
    """For a plane truss in space: three nodes that span the plane, and those to be held in it."""

    spanning: tuple[int, ...]
    held: Int[np.ndarray, "held"]


@dataclass(frozen=True, eq=False, repr=False)
class Topology(Contents):
    """All of a `Model` but its numbers. It hashes by content.

    Attributes:
        plane: For a plane truss given in space.
        loose: The node and the freedom of each that is held because nothing resists it.
        undrilled: The shells whose nodes are all fixed against turning about its normal.
        border: The nodes that are numbered after the band.
        bracing: Where its members are braced and carried, if a code or a limit asks.
        warps: For a limit on buckling, what `warping.find_warps` gives.
        most_sections: A cap on different sections besides those of the file.
        banded: Whether to factor K in bands; None to go by its size.
    """

    plane: Plane | None = None
    loose: tuple[tuple[int, int], ...] = ()
    bracing: Bracing | None = None
    banded: bool | None = None
    undrilled: tuple[int, ...] = ()
    border: tuple[int, ...] = ()
    warps: tuple[tuple[int, int, int], ...] = ()
    most_sections: int | None = None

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
    def _key(self) -> tuple:
        plane = self.plane and (self.plane.spanning, self.plane.held.tolist())
        layout: tuple = (
            self.names,
            self.words,
            self.axes,
            plane,
            self.loose,
            self.bracing and self.bracing.digest(),
            self.banded,
        )
        layout += (
            self.undrilled,
            self.border,
            self.warps,
            self.up,
            self.pushed,
            self.most_sections,
        )
        spelt = repr((layout, self.spare_materials, [p.names for p in self.choices.values()]))
        functions = (*self.kinds.values(), *self.section_shapes.values(), *self.codes.values())
        return hashlib.sha256(spelt.encode()).digest(), *functions

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """A place for what later layers derive from it."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # What is built in is told by its identity, which a copy loses.
        known = {x: x for x in (*BUILT_IN.values(), *SHAPES.values(), *CODES.values(), TABLE)}
        for name in ("kinds", "section_shapes", "codes"):
            state[name] = {key: known.get(each, each) for key, each in state[name].items()}
        vars(self).update(state)

    @cached_property
    def links(self) -> Links | None:
        """None if it has none."""
        return read_links(self) if self.has_links else None

    @cached_property
    def tied(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The freedoms that follow others."""
        tied = np.zeros_like(self.supports)
        tied.ravel()[self.links.tied if self.links else []] = True
        return tied

    @cached_property
    def met(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The freedoms that some element meets."""
        met = np.zeros_like(self.supports)
        for block in self.blocks:
            met[block.nodes, : self.freedoms_of(block)] = True
        return met

    @cached_property
    def connected(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The freedoms that some element or link meets."""
        if (links := self.links) is None:
            return self.met
        met = np.append(self.met, False)
        met[np.concatenate([links.tied, links.sources, links.sprung.ravel()])] = True
        return met[:-1].reshape(self.met.shape)

    @property
    def used(self) -> Bool[np.ndarray, "nodes"]:
        """The nodes that some element or link meets."""
        return np.asarray(self.connected.any(axis=1))

    @cached_property
    def free(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The freedoms that are unknowns."""
        free = self.connected & ~self.supports
        for freedom in self.loose:
            free[freedom] = False
        return free

    @cached_property
    def size(self) -> int:
        """The number of unknowns in one load case."""
        return int(self.free.sum())

    @cached_property
    def warp_ends(self) -> Int[np.ndarray, "elements 2"]:
        """`warps`, for every element."""
        ends, listed = np.full((len(self.elements), 2), FREE_TO_WARP), np.array(self.warps, int)
        listed = listed.reshape(-1, 3)
        ends[listed[:, 0]] = listed[:, 1:]
        return ends

    @property
    def free_ends(self) -> Bool[np.ndarray, "elements ways"]:
        """Those that the analysis does not cover. One that leans covers sway, but not across a plane model."""
        assert self.bracing is not None
        covered = self.leans & (np.arange(self.bracing.free.shape[1]) < self.axes - 1)
        return np.asarray(self.bracing.free & ~covered)

    @property
    def most_modes(self) -> int:
        """How many natural frequencies can be asked for."""
        return self.size - int(self.tied.sum()) + OWN_MODES * self.has_own_modes

    @property
    def is_banded(self) -> bool:
        """Whether K is factored in bands."""
        return self.size >= BANDED_FROM if self.banded is None else self.banded

    @cached_property
    def _parts(self) -> list[Int[np.ndarray, "parts k"]]:
        """The slots of each part of K: the blocks, and then the links' springs."""
        return [*map(self.slots_of, self.blocks), *([self.links.sprung] if self.links else [])]

    @cached_property
    def folds(self) -> tuple[tuple[Fold, ...], ...]:
        """For each of those, how the ties change it."""
        if self.links is None:
            return ()
        return tuple(folds_of(self.links, slots, self.supports.size) for slots in self._parts)

    @cached_property
    def mass_folds(self) -> tuple[tuple[Fold, ...], Int[np.ndarray, "distant"]]:
        """How the ties change a mass at each node; and the nodes for which that would leave the band."""
        assert self.links is not None
        slots = np.arange(self.supports.size).reshape(self.supports.shape)
        folds, distant = [], [np.zeros(0, np.int32)]
        for fold in folds_of(self.links, slots, slots.size):
            near = self._spreads(fold.slots) <= (self.bandwidth or self.size)
            folds += [Fold(*(array[near] for array in fold))] * bool(near.any())
            distant.append(fold.which[~near])
        return tuple(folds), np.concatenate(distant)

    @cached_property
    def couplings(self) -> list[Int[np.ndarray, "parts k"]]:
        """The slots that each part of K couples, once the tied ones are replaced."""
        if self.links is None:
            return self._parts
        plain = [slots[~np.isin(slots, self.links.tied).any(axis=1)] for slots in self._parts]
        return plain + [fold.slots for folds in self.folds for fold in folds]

    @property
    def cliques(self) -> list[Int[np.ndarray, "parts k"]]:
        """The nodes that each part of K couples."""
        return [slots // len(self.directions) for slots in self.couplings]

    @property
    def leading(self) -> Bool[np.ndarray, "nodes freedoms"]:
        """The unknowns that are not tied."""
        return self.free & ~self.tied

    @cached_property
    def unknowns(self) -> Int[np.ndarray, "nodes freedoms"]:
        """The place of each freedom among the unknowns, or `size` if it is none. Tied ones come last."""
        order, leading = np.arange(len(self.nodes)), self.leading
        if self.is_banded:
            inside = ~np.isin(order, self.border)
            order = narrow_order(self.cliques, leading.any(axis=1) & inside)
            order = np.concatenate([order[inside[order]], np.flatnonzero(~inside)])
        places = np.empty(self.free.shape, np.int32)
        places[order] = np.cumsum(leading[order]).reshape(leading.shape) - 1
        places[self.tied] = np.arange(leading.sum(), self.size)
        return np.where(self.free, places, self.size).astype(np.int32)

    def unknowns_of(self, block: Block) -> Int[np.ndarray, "elements k"]:
        """The unknowns of each element, node by node."""
        return self.unknowns.ravel()[self.slots_of(block)]

    @property
    def border_size(self) -> int:
        """How many unknowns the border has."""
        return int(self.leading[list(self.border)].sum()) if self.is_banded else 0

    @cached_property
    def bandwidth(self) -> int | None:
        """The widest spread of the band's unknowns in one part of K, or None if K is dense."""
        if not self.is_banded:
            return None
        widest = (int(self._spreads(slots).max(initial=0)) for slots in self.couplings)
        return max(NARROWEST_BAND, *widest)

    def _spreads(self, slots: Int[np.ndarray, "parts k"]) -> Int[np.ndarray, "parts"]:
        """How far apart the band's unknowns are in each part."""
        rows, end = (
            np.append(self.unknowns, self.size)[slots],
            self.leading.sum() - self.border_size,
        )
        return np.asarray(np.where(rows < end, rows, 0).max(axis=1) - rows.min(axis=1))
