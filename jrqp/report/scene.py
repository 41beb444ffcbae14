"""What the report's view draws, as data for its script. Arrays are float32, in base 64."""

import base64
from typing import Any

import numpy as np

from jrqp.design.wording.table import shown, unit_of
from jrqp.elements import BUILT_IN
from jrqp.elements.beam.bending import VERTICAL
from jrqp.errors import printable
from jrqp.mechanics.diagrams import FORCE_NAMES, STATIONS
from jrqp.model.model import topology_of
from jrqp.model.supports import in_space
from jrqp.report.listings import STRESS, supported_nodes
from jrqp.report.marks import all_marks
from jrqp.report.results import Results

# With more lines than this, each is drawn through fewer of its stations.
MANY_LINES = 1000


def _packed(values: Any) -> str:
    return base64.b64encode(np.nan_to_num(np.asarray(values, "<f4")).tobytes()).decode()


def _spatial(vectors: Any) -> np.ndarray:
    return np.asarray(
        in_space(vectors.reshape(-1, vectors.shape[-1])).reshape(*vectors.shape[:-1], 3)
    )


class _Lines:
    """The elements of two nodes, each drawn through some stations."""

    def __init__(self, results: Results, points: np.ndarray) -> None:
        blocks = [block for block in topology_of(results.model).blocks if block.nodes.shape[1] == 2]
        self.elements = np.concatenate([np.zeros(0, int), *(block.elements for block in blocks)])
        self.ends = np.concatenate([np.zeros((0, 2), int), *(block.nodes for block in blocks)])
        self.bend = (
            results.by_element(lambda block: block.kind is BUILT_IN["beam"])[self.elements] > 0
        )
        self.stations = np.arange(0, STATIONS, 5 if len(self.ends) > MANY_LINES else 1)
        self.at = self.stations[None, :, None] / (STATIONS - 1)
        self.spans = points[self.ends[:, 1]] - points[self.ends[:, 0]]

    def straight(self, values: np.ndarray) -> np.ndarray:
        """Between those at the nodes."""
        first, second = values[self.ends.T][:, :, None]
        return np.asarray(first + self.at * (second - first))

    def curved(self, mode: np.ndarray, axes: int) -> np.ndarray:
        """The cubics that the motion of the nodes gives."""
        moves, turns = (
            _spatial(mode[:, :axes]),
            np.pad(mode[:, axes:], ((0, 0), (3 + axes - mode.shape[1], 0))),
        )
        chord = moves[self.ends[:, 1]] - moves[self.ends[:, 0]]
        chord -= (
            self.spans
            * (np.sum(chord * self.spans, axis=1) / np.sum(self.spans**2, axis=1))[:, None]
        )
        first, second = ((np.cross(turns[end], self.spans) - chord)[:, None] for end in self.ends.T)
        bulge = self.at * (1 - self.at) * ((1 - self.at) * first - self.at * second)
        return np.asarray(self.straight(moves) + bulge * self.bend[:, None, None])

    def tension_sides(self, results: Results) -> dict[str, np.ndarray]:
        """For each moment, the side that a positive one stretches."""
        along = self.spans / np.linalg.norm(self.spans, axis=1, keepdims=True)
        if topology_of(results.model).axes == 2:
            return {"Mz": np.cross(along, [0, 0, 1])}
        up = np.where(np.hypot(*along.T[:2])[:, None] > VERTICAL, [0, 0, 1.0], [1.0, 0, 0])
        if (given := results.model.up) is not None:
            up = np.where(given[self.elements].any(axis=1, keepdims=True), given[self.elements], up)
        side = np.cross(along, up)
        side /= np.linalg.norm(side, axis=1, keepdims=True)
        return {"Mz": np.cross(along, side), "My": side}


def _faces(results: Results) -> dict[str, Any]:
    triangles, owners, edges = [np.zeros((0, 3), int)], [np.zeros(0, int)], [np.zeros((0, 2), int)]
    for block in (block for block in topology_of(results.model).blocks if block.nodes.shape[1] > 2):
        for corner in range(2, block.nodes.shape[1]):
            triangles.append(block.nodes[:, [0, corner - 1, corner]])
            owners.append(block.elements)
        edges.append(
            np.stack([block.nodes, np.roll(block.nodes, 1, axis=1)], axis=2).reshape(-1, 2)
        )
    return {
        "triangles": _packed(np.concatenate(triangles)),
        "owners": _packed(np.concatenate(owners)),
        "edges": _packed(np.unique(np.sort(np.concatenate(edges)), axis=0)),
    }


def _modes(results: Results, lines: _Lines) -> list[dict[str, Any]]:
    model, analysis, axes = results.model, results.analysis, topology_of(results.model).axes
    names = [
        f"Mode {k}: {shown(value)} Hz" for k, value in enumerate(analysis.frequencies.tolist(), 1)
    ]
    shapes = [*analysis._details.vibration] if names else []
    if analysis.buckling_factors is not None:
        factors = zip(
            topology_of(model).strength, analysis._details.mode_factors.tolist(), strict=True
        )
        names += [
            f"Buckling in {model.combinations[place]}: factor {shown(x)}" for place, x in factors
        ]
        shapes += [*analysis._details.buckling]
    shapes = [shape[: len(model.nodes)] / (np.abs(shape).max() or 1) for shape in shapes]
    return [
        {
            "name": printable(name),
            "moves": _packed(_spatial(s[:, :axes])),
            "along": _packed(lines.curved(s, axes)),
        }
        for name, s in zip(names, shapes, strict=True)
    ]


def scene(results: Results) -> dict[str, Any]:
    """All that the report's view draws, as data for its script."""
    model, analysis, topology = results.model, results.analysis, topology_of(results.model)
    points = _spatial(analysis.coordinates)
    lines = _Lines(results, points)
    sides = lines.tension_sides(results) if analysis.forces is not None else {}
    cases = []
    for place, name in enumerate(model.combinations):
        moves = _spatial(analysis.displacements[place, :, : topology.axes])
        own = np.ix_(lines.elements, lines.stations)
        along = (
            lines.straight(moves)
            if analysis.deflections is None
            else _spatial(analysis.deflections[place][own])
        )
        moments = {
            way: analysis.forces[place][own][..., FORCE_NAMES[topology.axes].index(way)]
            for way in sides
        }
        arrays = {
            "moves": moves,
            "along": along,
            "usage": results.usage[place],
            "stress": analysis.stresses[place],
        }
        cases.append(
            {"name": printable(name)} | {key: _packed(x) for key, x in (arrays | moments).items()}
        )
    units = {"length": "length", "area": "length^2", "stress": STRESS, "moment": "force*length"}
    linked = np.zeros((0, 2))
    if (links := topology.links) is not None:
        linked = np.concatenate(
            [
                links.pairs,
                links.shares[:, 1:3],
                links.connectors[links.connectors[:, 1] < len(points)],
            ]
        )
    return {
        "points": _packed(points),
        "flat": bool(np.ptp(points[topology.used, 2]) == 0),
        "extent": float(np.ptp(points[topology.used], axis=0).max()) or 1.0,
        "names": [
            printable(f"{e}, group {g}")
            for e, g in zip(model.elements, model.element_groups, strict=True)
        ],
        "sizes": _packed(results.sizes),
        "surfaces": _packed(results.surfaces),
        "usage": _packed(analysis.utilization),
        "lines": _packed(lines.elements),
        "stations": _packed(lines.straight(points)),
        "perLine": len(lines.stations),
        "sides": {way: _packed(side) for way, side in sides.items()},
        "faces": _faces(results),
        "links": _packed(linked),
        "supports": _packed(
            [n for n in supported_nodes(model) if topology.supports[n, : topology.axes].any()]
        ),
        "cases": cases,
        "governing": results.governing_situation,
        "modes": _modes(results, lines),
        "marks": all_marks(results, points),
        "units": {name: printable(unit_of(unit, model.units)) for name, unit in units.items()},
    }
