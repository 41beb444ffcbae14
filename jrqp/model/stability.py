"""Whether a structure can stand, decided on loading from its geometry alone."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jrqp.elements import BUILT_IN
from jrqp.errors import PlacedError, note
from jrqp.model.link_factors import LinkFactors
from jrqp.model.loose import find_loose
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model, topology_of
from jrqp.model.strains import Strains, free_motion
from jrqp.model.topology import Plane, Topology

FLAT = 1e-5


def check_stability(model: Model, coordinates: Points) -> Topology:
    """Refuse a mechanism. Returns the topology with what is held for want of anything to resist it."""
    topology = topology_of(model)
    for entry, mode in enumerate(topology.frequency_modes):
        if mode > topology.most_modes:
            raise PlacedError(
                ("limits", "frequency", entry, "mode"),
                f"the structure has only {topology.most_modes} modes",
            )
    # What strains a user's own element is unknown here; the solver reports a singular K.
    if not topology.size or any(block.kind not in BUILT_IN.values() for block in topology.blocks):
        return topology
    if (
        not (topology.supports & topology.connected).any()
        and model.springs is None
        and not topology.has_links
    ):
        raise PlacedError(("supports",), "there are none, so every node moves freely")
    _check_links(model, coordinates)
    strains, plane = Strains(model, coordinates), None
    holds = topology.setting("analysis.hold_unresisted")
    truss = len(topology.directions) == topology.axes == 3 and not topology.inclined
    if truss and not holds and (found := _find_plane(model, coordinates)):
        plane, normal = found
        _check_loads_in_plane(model, plane, normal)
        slots = 3 * plane.held[:, None] + np.arange(3)
        strains.rows.append((slots, np.broadcast_to(normal, slots.shape)))
    matrix = strains.matrix()
    lacking = topology.released.any() or topology.words["groups.{group}.shell.carries"]
    if (holds or lacking or topology.has_links) and (loose := find_loose(model, strains, matrix)):
        topology = dataclasses.replace(topology, loose=loose)
    slots = np.flatnonzero(topology.leading)
    if len(slots) and (motion := free_motion(matrix, slots)) is not None:
        remedy = "add members or supports" + ", or remove releases" * bool(topology.released.any())
        by_node = np.zeros(topology.supports.shape)
        by_node.ravel()[slots] = motion
        raise PlacedError(
            (), f"the structure is a mechanism: {_describe(topology, by_node)}; {remedy}"
        )
    if plane is None:
        return topology
    note(
        f"this is a plane truss given in space; its nodes are held in the plane normal to {_vector(normal)}"
    )
    return dataclasses.replace(topology, plane=plane)


def _check_links(model: Model, coordinates: Points) -> None:
    topology, links = topology_of(model), topology_of(model).links
    if links is None:
        return
    for node, way in np.argwhere(
        topology.tied & (False if model.springs is None else model.springs > 0)
    ):
        raise PlacedError(
            ("springs", model.nodes[node], topology.directions[way]),
            "a link ties this direction; give the node a spring link to the ground instead",
        )
    if not len(links.shares):
        return
    firsts = np.unique(links.shares[:, 0], return_index=True)[1]
    amounts, motions = np.linalg.eigh(LinkFactors(links, model, coordinates).spreading()[0][firsts])
    undecided = np.sum(motions**2 * (amounts < 1e-12)[:, None, :], axis=2) > 1e-10
    named = topology.column("spread_links.{spread}.directions")
    for link, way in np.argwhere(undecided):
        if topology.directions[way] in (named[link] or topology.directions):
            raise PlacedError(
                ("spread_links", topology.names["spread"][link]),
                f"its nodes do not determine {topology.directions[way]}; add one off their line, or "
                "let them take moments",
            )


def _describe(
    topology: Topology, by_node: Float[np.ndarray, "nodes freedoms"], most: int = 6
) -> str:
    amounts = np.linalg.norm(by_node, axis=1)
    moving = np.flatnonzero(amounts > 1e-4 * amounts.max())
    shown = np.sort(moving[np.argsort(-amounts[moving], kind="stable")[:most]])

    def how(node: int) -> str:
        shift = by_node[node, : topology.axes]
        distance = np.linalg.norm(shift)
        return (
            f"moves along {_vector(shift / distance)}"
            if distance > 1e-6 * amounts[node]
            else "turns"
        )

    rest = f", and {len(moving) - most} more nodes move" if len(moving) > most else ""
    return ", ".join(f"node {topology.nodes[node]!r} {how(node)}" for node in shown) + rest


def _vector(direction: np.ndarray) -> str:
    return "(" + ", ".join(f"{value + 0:g}" for value in direction.round(3)) + ")"


def _find_plane(model: Model, coordinates: Points) -> tuple[Plane, np.ndarray] | None:
    """The plane of all nodes and its normal, if there is one and some node is free to leave it."""
    used, stays = np.flatnonzero(topology_of(model).used), topology_of(model).supports
    stays = stays if model.springs is None else stays | (model.springs > 0)
    offsets = coordinates[used] - coordinates[used[0]]
    far = np.linalg.norm(offsets, axis=1).argmax()
    normals, extent = np.cross(offsets[far], offsets), np.linalg.norm(offsets[far])
    aside = np.linalg.norm(normals, axis=1).argmax()
    if np.linalg.norm(normals[aside]) <= FLAT * extent**2:
        return None
    normal = normals[aside] / np.linalg.norm(normals[aside])
    held = used[(np.abs(normal) * stays[used]).max(axis=1) <= FLAT]
    if np.abs(offsets @ normal).max() > FLAT * extent or not len(held):
        return None
    return Plane(tuple(used[[0, far, aside]].tolist()), held), normal * np.sign(
        normal[np.abs(normal).argmax()]
    )


def _check_loads_in_plane(model: Model, plane: Plane, normal: np.ndarray) -> None:
    def leaves(vectors: np.ndarray) -> np.ndarray:
        return np.abs(vectors @ normal) > 10 * FLAT * np.linalg.norm(vectors, axis=-1)

    cause = f"out of the plane of this plane truss, along {_vector(normal)}, where nothing holds it"
    for case, place in np.argwhere(leaves(np.asarray(model.forces)[:, plane.held]))[:1]:
        node = model.nodes[plane.held[place]]
        raise PlacedError(
            ("load_cases", model.cases[case], "forces", node), f"loads node {node!r} {cause}"
        )
    if model.gravity is not None and (pulling := leaves(model.gravity)).any():
        node = model.nodes[plane.held[0]]
        raise PlacedError(
            ("load_cases", model.cases[pulling.argmax()], "gravity"), f"pulls node {node!r} {cause}"
        )
