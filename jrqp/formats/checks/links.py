"""Checks on the parts of a document that join nodes without an element, or give them axes or inertia."""

import numpy as np

from jrqp.errors import PlacedError
from jrqp.keys.key import Path
from jrqp.keys.lookup import AXES, BY_PATH, Document, given
from jrqp.keys.values import directions
from jrqp.model.supports import INERTIA_TENSOR

KINDS = ("rigid_links", "spread_links", "spring_links", "equations")


def has_links(document: Document) -> bool:
    """Whether anything but elements joins its nodes."""
    return any(document.get(kind) for kind in KINDS)


def check_links(document: Document, axes: int) -> set[str]:
    """Refuse a faulty link or equation. Return the nodes that the links meet, all of which may turn."""
    met: set[str] = set()
    for axis in ("rigid", "spread", "share", "connector", "term"):
        for path, entry in given(document, AXES[axis]):
            own, others = entry.get("node"), entry.get("nodes", [])
            met.update(others, [own] if own else [])
            if own in others:
                raise PlacedError((*path, "nodes"), f"names {own!r}, the link's own node")
            sprung = [way for way, value in entry.get("stiffness", {}).items() if value]
            for way in (*entry.get("directions", ()), *sprung, entry.get("direction", "x")):
                if way not in directions(axes):
                    raise PlacedError(
                        path, f"nodes with {axes} coordinates have no direction {way!r}"
                    )
    for path, link in given(document, AXES["spread"]):
        if not link.get("nodes") and not link.get("shares"):
            raise PlacedError((*path, "nodes"), "is missing")
    for path, link in given(document, AXES["connector"]):
        if len(link["nodes"]) > 2 or len(set(link["nodes"])) < len(link["nodes"]):
            raise PlacedError((*path, "nodes"), "needs two different nodes, or one")
    for path, equation in given(document, AXES["equation"]):
        if "stiffness" not in equation and not equation["terms"][0]["factor"]:
            raise PlacedError((*path, "terms", 0, "factor"), "the term that follows needs a factor")
    _check_vectors(document, axes)
    return met


def _check_vectors(document: Document, axes: int) -> None:
    def entries(*keys: str) -> list[tuple[Path, list[float]]]:
        return [entry for key in keys for entry in given(document, BY_PATH[key])]

    for path, offset in entries("mass_offsets.{node}", "spring_links.{connector}.offset"):
        if len(offset) != axes:
            raise PlacedError(path, f"has {len(offset)} values, but nodes have {axes} coordinates")
    for path, pair in entries("node_axes.{node}", "spring_links.{connector}.axes"):
        if axes == 2:
            raise PlacedError(path, "is for a model in space")
        first, second = np.reshape(pair, (2, 3)) / (np.abs(pair).max() or 1)
        if not np.linalg.norm(np.cross(first, second)) > 1e-6 * np.linalg.norm(
            first
        ) * np.linalg.norm(second):
            raise PlacedError(path, "needs two vectors that are not along one line")
        if path[0] == "node_axes" and path[1] in document.get("support_normals", {}):
            raise PlacedError(path, "this node has a support normal too; give one of the two")
    for path, inertia in entries("inertias.{node}"):
        moments = np.linalg.eigvalsh(
            np.array(inertia)[INERTIA_TENSOR] / (np.abs(inertia).max() or 1)
        )
        if moments[0] < -1e-6:
            raise PlacedError(path, "has a negative moment of inertia about some axis")
