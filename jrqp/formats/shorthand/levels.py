"""The nodes at one height, and the floor that is a rigid diaphragm through them."""

import numpy as np
from jaxtyping import Float

from jrqp.errors import PlacedError, suggest
from jrqp.keys.key import Path
from jrqp.keys.lookup import Document
from jrqp.model.upward import upward

# Nodes are at one level, or in one plane, to this share of the model's extent.
LEVEL = 1e-4


def count_axes(document: Document) -> int:
    """The number of coordinates."""
    return len(next(iter(document["nodes"].values())))


def upward_of(document: Document) -> tuple[int, int]:
    """The axis that points up or down, and its sign."""
    axes = count_axes(document)
    pulls = (case.get("gravity", ()) for case in document.get("load_cases", {}).values())
    return upward(np.array([pull for pull in pulls if len(pull) == axes]), axes)


class Nodes:
    """A document's nodes as an array."""

    def __init__(self, document: Document) -> None:
        self.names, self.up = list(document["nodes"]), upward_of(document)[0]
        for name, point in document["nodes"].items():
            if len(point) != count_axes(document):
                raise PlacedError(("nodes", name), "has not as many coordinates as the first node")
        self.places = {name: place for place, name in enumerate(self.names)}
        self.points: Float[np.ndarray, "nodes axes"] = np.array([*document["nodes"].values()])
        self.tolerance = LEVEL * float(np.linalg.norm(np.ptp(self.points, axis=0)))

    def named(self, path: Path, names: list[str]) -> np.ndarray:
        """Their places."""
        for name in (name for name in names if name not in self.places):
            raise PlacedError(path, f"unknown node {name!r}{suggest(name, self.names[:2000])}")
        return np.array([self.places[name] for name in names], int)

    def of_entry(self, path: Path, entry: Document) -> np.ndarray:
        """The places of an entry's `nodes`, or of all at its `level`."""
        if ("level" in entry) == ("nodes" in entry):
            raise PlacedError(path, "needs either a level or nodes")
        if "nodes" in entry:
            return self.named((*path, "nodes"), entry["nodes"])
        heights = self.points[:, self.up]
        gaps = np.abs(heights - entry["level"])
        if gaps.min() > self.tolerance:
            raise PlacedError(
                (*path, "level"),
                f"no node has {'xyz'[self.up]} = {entry['level']:g}; the nearest is at {heights[gaps.argmin()]:g}",
            )
        return np.flatnonzero(gaps <= self.tolerance)


def with_diaphragms(document: Document) -> Document:
    """The document with each diaphragm as a rigid link in its plane, led by the node nearest to its middle."""
    if "diaphragms" not in document:
        return document
    document, nodes = dict(document), Nodes(document)
    links = document["rigid_links"] = dict(document.get("rigid_links", {}))
    axes, up = nodes.points.shape[1], "xyz"[nodes.up]
    directions = [way for way in "xyz"[:axes] if way != up] + [f"r{up}"] * (axes == 3)
    for name, entry in document.pop("diaphragms").items():
        path = ("diaphragms", name)
        places = np.unique(nodes.of_entry(path, entry))
        points, names = nodes.points[places], [nodes.names[place] for place in places]
        if name in links:
            raise PlacedError(path, "has the name of a rigid link")
        if len(places) < 2:
            raise PlacedError(path, f"has only the node {names[0]!r}")
        if np.ptp(points[:, nodes.up]) > 2 * nodes.tolerance:
            raise PlacedError((*path, "nodes"), "are not at one level")
        for node in names:
            if fixed := [x for x in document.get("supports", {}).get(node, ()) if x in directions]:
                raise PlacedError(
                    path,
                    f"its node {node!r} is fixed in {fixed[0]}; give its `nodes` without that one",
                )
        leader = names.pop(int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()))
        links[name] = {"node": leader, "nodes": names, "directions": directions}
    return document
