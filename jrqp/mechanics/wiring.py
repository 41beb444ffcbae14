"""`Wiring`: a layout as index arrays with no names, padded to given lengths.

A padded element repeats a real one but meets no unknown, a padded unknown is held by a unit spring,
and a padded variable has no element and no room to move. So none of them changes an answer.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jrqp.codes.grades import GRADES, THICKNESSES
from jrqp.compiling.fingerprint import fingerprint
from jrqp.elements.beam import BEAM
from jrqp.elements.shell import SHELL
from jrqp.mechanics.counts import Counts, exact_counts, moved_elements
from jrqp.mechanics.moment_shapes import stations_on
from jrqp.mechanics.setup import Setup, codes_by_group, setup_of
from jrqp.mechanics.widening import Widening, widening_of
from jrqp.model.bracing.result import BOTTOM, TOP
from jrqp.model.contents import Block
from jrqp.model.links import Fold, Links
from jrqp.model.sizing import Sizing
from jrqp.model.targets import targets, targets_in_block
from jrqp.model.topology import FREE_TO_WARP, Topology


class BlockWiring(NamedTuple):
    """The index arrays of one block of elements. A mask is None where nothing is padded."""

    elements: Int[np.ndarray, "elements"]
    nodes: Int[np.ndarray, "elements nodes"]
    groups: Int[np.ndarray, "elements"]
    unknowns: Int[np.ndarray, "elements k"]  # `size` for a freedom that is no unknown
    present: Bool[np.ndarray, "elements"] | None
    moved: Int[np.ndarray, "moved"] | None  # those that a shape variable moves
    moved_present: Bool[np.ndarray, "moved"] | None
    released: Bool[np.ndarray, "elements 3 2"] | None  # by plane or twist, and end
    # For each point or partial load on an element: its entry among those, and its load case.
    patches: tuple[Int[np.ndarray, "elements patches"], ...] | None
    targets: dict[str, tuple[np.ndarray, np.ndarray | None]]  # of drift and deflection, with masks
    codes: Int[np.ndarray, "elements"] | None
    # As in `Bracing`. They are None where each element is a whole member, or a whole span.
    segments: Int[np.ndarray, "elements ways+1"] | None
    quarters: Float[np.ndarray, "elements 2 3"] | None
    spans: Int[np.ndarray, "elements 2 3"] | None
    stations: Float[np.ndarray, "elements 2 diagrams stations"] | None  # for a `Context`
    flags: dict[str, np.ndarray]  # by name, the elements with a trait that some have


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Wiring:
    """A structure's connections, supports and linking, as index arrays with no names.

    Attributes:
        unknowns: (node, freedom): the place among the unknowns.
        freedoms: The inverse, into the flattened (node, freedom).
        spare: 1 for each padded unknown.
        supports: (node, freedom).
        idle: The variables of groups with no elements.
        order: For each element, its place among those of all blocks.
        limited: For each limited displacement: its entry, situation, node and direction.
        limited_present: Which of those are real.
        shape_sets: The variable, the node and the axis of each.
        spanning: For a plane truss in space, three nodes that span it.
        held: The unknowns of the nodes to be held in that plane.
        sizing: Unless each group has one plain size.
        links: If it has any.
        folds: And how they change each part of K, and last the masses at the nodes.
        distant: The nodes whose masses they spread beyond the band, which have no fold.
        widening: The unknowns of buckling, if warping adds to them.
        grades: For each group, thicknesses and the share of the yield stress that is lost beyond each.
        own_axes: Which limited displacements are along their node's own axes, if any are.
    """

    setup: Setup = field(metadata={"static": True})
    blocks: tuple[BlockWiring, ...]
    unknowns: Int[np.ndarray, "nodes freedoms"]
    freedoms: Int[np.ndarray, "unknowns"]
    spare: Bool[np.ndarray, "unknowns"] | None
    supports: Bool[np.ndarray, "nodes freedoms"]
    idle: Bool[np.ndarray, "sizing"] | None
    order: Int[np.ndarray, "elements"]
    limited: Int[np.ndarray, "limited 4"]
    limited_present: Bool[np.ndarray, "limited"] | None
    shape_sets: Int[np.ndarray, "sets 3"]
    spanning: Int[np.ndarray, "3"] | None
    held: Int[np.ndarray, "held 3"] | None
    sizing: Sizing | None
    links: Links | None
    folds: tuple[tuple[Fold, ...], ...]
    distant: Int[np.ndarray, "distant"] | None
    widening: Widening | None
    grades: Float[np.ndarray, "groups 2 steps"] | None
    own_axes: Bool[np.ndarray, "limited"] | None


@jax.tree_util.register_static
class FixedWiring:
    """A wiring that code is specialised to."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the arrays."""
        return fingerprint(jax.tree.flatten(self.wiring))

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FixedWiring) and self.digest == other.digest


def fixed_wiring(topology: Topology) -> FixedWiring:
    """The wiring with no padding, as a constant."""
    if "fixed" not in topology.memo:
        topology.memo["fixed"] = FixedWiring(wire(topology, exact_counts(topology)))
    fixed: FixedWiring = topology.memo["fixed"]
    return fixed


def wire(topology: Topology, counts: Counts) -> Wiring:
    """The wiring at these lengths."""
    key = ("wiring", *counts.values())
    if key not in topology.memo:
        topology.memo[key] = _wire(topology, counts)
    wiring: Wiring = topology.memo[key]
    return wiring


def _wire(topology: Topology, counts: Counts) -> Wiring:
    size, exact = counts["unknown"], counts == exact_counts(topology)

    def padded(array: Any, axis: str, fill: Any = None) -> np.ndarray:
        array = np.asarray(array)
        dtype = bool if array.dtype == bool else np.int32
        whole = np.empty((counts[axis], *array.shape[1:]), dtype)
        whole[: len(array)], whole[len(array) :] = array, array[:1] if fill is None else fill
        return whole

    def mask(count: int, axis: str) -> np.ndarray | None:
        return None if exact else np.arange(counts[axis]) < count

    def renumbered(unknowns: np.ndarray) -> np.ndarray:
        return np.where(unknowns < topology.size, unknowns, size)

    blocks: list[BlockWiring] = []
    order, used = np.zeros(counts["element"], np.int32), np.zeros(counts["group"], bool)
    codes = codes_by_group(topology)
    for place, block in enumerate(topology.blocks):
        axis = f"block {place}"
        moved = moved_elements(topology, block) if topology.shapes else np.zeros(0)
        order[block.elements] = sum(len(b.elements) for b in blocks) + np.arange(len(block.nodes))
        used[block.groups] = True
        released, patches = topology.released[block.elements], _patches(topology, block)
        segments, quarters, spans = _members(topology, block, counts[axis])
        blocks.append(
            BlockWiring(
                padded(block.elements, axis),
                padded(block.nodes, axis),
                padded(block.groups, axis),
                padded(renumbered(topology.unknowns_of(block)), axis, size),
                mask(len(block.nodes), axis),
                padded(moved, f"moved {place}") if len(moved) else None,
                mask(len(moved), f"moved {place}") if len(moved) else None,
                padded(released, axis) if released.any() else None,
                patches and tuple(padded(array, axis) for array in patches),
                {
                    limit: (padded(rows, name), mask(len(rows), name))
                    for limit in ("drift", "deflection")
                    if counts[name := f"targets {limit} {place}"]
                    for rows in [targets_in_block(topology, limit, place)]
                },
                padded(codes[block.groups], axis) if codes[block.groups].any() else None,
                segments,
                quarters,
                spans,
                _stations(topology, block, counts[axis]),
                {
                    name: padded(own, axis)
                    for name, own in _flags(topology, block).items()
                    if own.any()
                },
            )
        )
    limited = targets(topology, "displacement")
    own_axes = np.array(topology.column("limits.displacement.[displacement].own_axes"), bool)
    freedoms = np.argsort(topology.unknowns, axis=None, kind="stable")[: topology.size]
    plane, sizing = topology.plane, topology.sizing
    if sizing is not None:
        owners = np.argwhere(sizing.variables < len(sizing.sources))
        used = used[owners[np.argsort(sizing.variables[tuple(owners.T)]), 0]]
    return Wiring(
        setup=setup_of(topology, counts),
        blocks=tuple(blocks),
        unknowns=padded(renumbered(topology.unknowns), "node", size),
        freedoms=padded(freedoms, "unknown", counts["node"] * len(topology.directions)),
        spare=None if exact else np.arange(size) >= topology.size,
        supports=padded(topology.supports, "node", False),
        idle=None if exact and used.all() else ~used,
        order=order,
        limited=padded(limited, "limited", 0),
        limited_present=mask(len(limited), "limited"),
        shape_sets=topology.shape_sets,
        spanning=plane and np.array(plane.spanning, np.int32),
        held=plane and padded(renumbered(topology.unknowns[plane.held]), "held", size),
        sizing=sizing,
        links=topology.links,
        folds=topology.folds and (*topology.folds, topology.mass_folds[0]),
        distant=topology.links and topology.mass_folds[1],
        widening=widening_of(topology),
        grades=_grades(topology, counts["group"]),
        own_axes=padded(own_axes[limited[:, 0]], "limited", False) if own_axes.any() else None,
    )


def _members(topology: Topology, block: Block, count: int) -> list[np.ndarray | None]:
    """Its `segments`, `quarters` and `spans`. A padded element is a member of its own."""
    if (bracing := topology.bracing) is None or block.kind is not BEAM:
        return [None] * 3
    own = np.arange(count)
    rows = block.elements[np.where(own < len(block.nodes), own, 0)]
    segments = np.searchsorted(block.elements, bracing.segments[rows]).astype(np.int32)
    segments[len(block.nodes) :] = own[len(block.nodes) :, None]
    spans, is_cut = bracing.spans[rows].astype(np.int32), (segments != own[:, None]).any()
    ends = np.sort(bracing.spans[block.elements, :, :2], axis=2)
    has_spans = spans[..., 2].any() or (ends != np.sort(block.nodes)[:, None]).any()
    return [
        segments if is_cut else None,
        bracing.quarters[rows].astype(np.float32) if is_cut else None,
        spans if has_spans else None,
    ]


def _stations(topology: Topology, block: Block, count: int) -> np.ndarray | None:
    if topology.bracing is None or block.kind is not BEAM or not topology.takes_context:
        return None
    rows = np.pad(
        block.elements, (0, count - len(block.elements)), constant_values=block.elements[0]
    )
    return stations_on(topology.bracing, rows).astype(np.float32)


def _grades(topology: Topology, count: int) -> np.ndarray | None:
    if not (topology.codes and any(topology.grades)):
        return None
    steps = np.zeros((count, 3, len(THICKNESSES)))
    steps[:, 0] = np.array(THICKNESSES) * topology.scales[1]
    for group, grade in enumerate(topology.grades):
        steps[group, 1] = -np.diff(GRADES[grade]) / GRADES[grade][0] if grade else 0
        steps[group, 2] = GRADES[grade][0] if grade else 0
    return steps.astype(np.float32)


def _brace_flags(topology: Topology, block: Block) -> dict[str, np.ndarray]:
    if (bracing := topology.bracing) is None or not codes_by_group(topology)[block.groups].any():
        return {}
    free, segments = topology.free_ends[block.elements], bracing.segments[block.elements]
    unalike = (segments[:, TOP] != segments[:, BOTTOM]) | (free[:, TOP] != free[:, BOTTOM])
    return {"free": free, "flanged": unalike, "inverted": bracing.top[block.elements] < 0}


def _flags(topology: Topology, block: Block) -> dict[str, np.ndarray]:
    def groups(key: str, word: str) -> np.ndarray:
        return topology.groups_with(key, word)[block.groups]

    if block.kind is BEAM:
        return _brace_flags(topology, block) | {
            "on_shear_centre": groups("beam.axis", "shear centre"),
            "twists": np.full(len(block.elements), _buckles_in_twist(topology)),
            # 1 if its first end is not free to warp, and 2 more if its second is not.
            "warped": (topology.warp_ends[block.elements] != FREE_TO_WARP) @ np.array([1, 2]),
        }
    if block.kind is not SHELL:
        return {}
    limp, slack = groups("shell.carries", "membrane"), groups("shell.carries", "bending")
    return {
        "limp": limp,
        "slack": slack,
        "undrilled": limp | slack | np.isin(block.elements, topology.undrilled),
        "at_corners": groups("shell.stress_at", "corners"),
    }


def _buckles_in_twist(topology: Topology) -> bool:
    """Beams that are alike about every axis do not, but a link turns their moments into sway."""
    shaped = not all(shape.circular for shape in topology.section_shapes.values())
    asked = topology.axes == 3 and bool(topology.words["limits.buckling"])
    return asked and (shaped or topology.has_links)


def _patches(topology: Topology, block: Block) -> tuple[np.ndarray, np.ndarray] | None:
    """The point and partial loads on each element. An entry past the last is no load."""
    loads = [
        (path[1], element)
        for kind in ("point", "partial")
        for path, element in zip(
            topology.names[kind],
            topology.column(f"load_cases.{{case}}.{kind}_loads.[{kind}].element"),
            strict=True,
        )
    ]
    own: dict[int, list[tuple[int, int]]] = (
        {element: [] for element in block.elements.tolist()} if loads else {}
    )
    for entry, (case, element) in enumerate(loads):
        own.get(topology.places["element"][element], []).append(
            (entry, topology.places["case"][case])
        )
    if not (most := max(map(len, own.values()), default=0)):
        return None
    table = np.array([(found + [(len(loads), 0)] * most)[:most] for found in own.values()])
    return table[..., 0], table[..., 1]
