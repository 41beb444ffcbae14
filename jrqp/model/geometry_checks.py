"""Mistakes in a model's geometry, found on loading. NumPy only, so that nothing is compiled."""

import numpy as np
from jaxtyping import Float

from jrqp.elements import BUILT_IN
from jrqp.elements.shell.facet import plane_axes
from jrqp.errors import PlacedError, list_names, note
from jrqp.keys.declared import KEYS
from jrqp.model.beam_checks import note_beams
from jrqp.model.contents import Block
from jrqp.model.mesh_checks import Points, note_mesh
from jrqp.model.model import Model, topology_of
from jrqp.model.supports import node_frames

# A length below this share of the model's extent is none.
NO_LENGTH = 1e-10


def coordinates_at(model: Model, shape: np.ndarray) -> Points:
    """The coordinates of a model with NumPy leaves, at these values of its shape variables."""
    coordinates = np.array(model.coordinates)
    if model.shapes:
        variables, nodes, axes = topology_of(model).shape_sets.T
        coordinates[nodes, axes] = model.shape_offset + model.shape_factor * shape[variables]
    return coordinates


def check_geometry(model: Model) -> Points:
    """Refuse or note what is wrong with a model of NumPy leaves, and return its starting coordinates."""
    topology, coordinates = topology_of(model), coordinates_at(model, model.shape_start)
    used = topology.used
    extent = float(np.linalg.norm(np.ptp(coordinates[used], axis=0)))
    if not np.isfinite(extent**2 if extent < 1e150 else np.inf):
        raise PlacedError(("nodes",), "the coordinates are too large to compute with")
    for block in topology.blocks:
        _check_sizes(model, block, coordinates[block.nodes], extent)
    _check_unused(model, used)
    _note_twins(model)
    note_mesh(model, coordinates)
    note_beams(model, coordinates)
    return coordinates


def _check_sizes(
    model: Model, block: Block, points: Float[np.ndarray, "elements nodes axes"], extent: float
) -> None:
    def refuse(wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise PlacedError(("elements", model.elements[block.elements[wrong.argmax()]]), cause)

    edges = np.roll(points, -1, axis=1) - points
    if points.shape[1] > 1:
        refuse(
            np.linalg.norm(edges, axis=2).min(axis=1) <= NO_LENGTH * extent,
            "has two nodes in one place, so no length",
        )
    if block.kind is BUILT_IN["shell"]:
        axes = plane_axes(points)
        refuse(
            ~np.isfinite(axes).all(axis=(1, 2)),
            "has no area, or its nodes are not in order around it",
        )
        edges = edges @ axes.mT
    if block.kind in (BUILT_IN["membrane"], BUILT_IN["shell"]):
        before = np.roll(edges, 1, axis=1)
        corners = before[..., 0] * edges[..., 1] - before[..., 1] * edges[..., 0]
        least = NO_LENGTH * np.sum(edges**2, axis=(1, 2))
        refuse(np.abs(corners).max(axis=1) <= least, "has no area")
        crossed = (corners.max(axis=1) > least) & (corners.min(axis=1) < -least)
        refuse(crossed, "is not convex; list its nodes in order around it")


def _check_unused(model: Model, used: np.ndarray) -> None:
    topology = topology_of(model)
    loaded = np.asarray(model.forces).any(axis=2) & ~used & ~topology.supports.all(axis=1)
    if loaded.any():
        case, node = np.argwhere(loaded)[0]
        raise PlacedError(
            ("load_cases", model.cases[case], "forces", model.nodes[node]),
            "loads a node that no element meets",
        )
    for case, node, way in np.argwhere(
        _along_nodes(model) & ~topology.connected & ~topology.supports
    ):
        raise PlacedError(
            ("load_cases", model.cases[case], "forces", model.nodes[node]),
            f"loads {topology.directions[way]}, in which no element or link meets this node",
        )
    if model.masses is not None and (carrying := (model.masses > 0) & ~used).any():
        raise PlacedError(
            ("masses", model.nodes[carrying.argmax()]), "is on a node that no element meets"
        )
    if not used.all():
        note(
            f"nodes that no element meets are ignored: {list_names(model.nodes[n] for n in np.flatnonzero(~used))}"
        )
    idle = np.setdiff1d(
        np.arange(len(model.groups)), np.concatenate([b.groups for b in topology.blocks])
    )
    if len(idle):
        note(
            f"groups with no elements stay at their least size: {list_names(model.groups[g] for g in idle)}"
        )


def _along_nodes(model: Model) -> np.ndarray:
    """Whether each freedom has a load in each case."""
    frames, forces = node_frames(model, model.forces.shape[2]), model.forces
    forces = np.abs(forces if frames is None else np.einsum("cni,nij->cnj", forces, frames))
    return np.asarray(forces > 1e-9 * forces.max(axis=2, keepdims=True))


def _note_twins(model: Model) -> None:
    first: dict[tuple[int, ...], int] = {}
    twins = [
        f"{model.elements[other]!r} and {model.elements[element]!r}"
        for block in topology_of(model).blocks
        for element, nodes in zip(
            block.elements.tolist(), np.sort(block.nodes).tolist(), strict=True
        )
        if (other := first.setdefault(tuple(nodes), element)) != element
    ]
    if twins:
        more = f", as do {len(twins) - 3} more pairs" if len(twins) > 3 else ""
        note(
            f"elements {'; '.join(twins[:3])} join the same nodes{more}; both carry load and have weight"
        )


def note_empty_cases(model: Model) -> None:
    """Tell of load cases with no load."""
    topology, loaded = topology_of(model), np.zeros(len(model.cases), bool)
    for key in KEYS:
        if key.loads and key.leaf and (leaf := getattr(model, key.leaf)) is not None:
            acts = np.any(leaf != 0, axis=tuple(range(1, leaf.ndim)))
            entries = topology.names[key.axes[0]]
            cases = entries if key.axes[0] == "case" else [path[1] for path in entries]
            loaded[topology.find("case", cases)[acts]] = True
    if not loaded.all():
        names = list_names(model.cases[case] for case in np.flatnonzero(~loaded))
        note(f"load cases that are empty, or whose loads are all zero, check nothing: {names}")
