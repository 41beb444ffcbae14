"""What the report's view can mark on a structure: local axes and normals, loads with their values, and braces."""

from typing import Any, NamedTuple

import numpy as np

from jrqp.design.wording.table import shown, unit_of
from jrqp.elements.beam import BEAM
from jrqp.elements.shell import SHELL
from jrqp.elements.shell.facet import plane_axes
from jrqp.errors import printable
from jrqp.model.bracing.result import WAYS, Reason
from jrqp.model.members import members_of
from jrqp.model.model import topology_of
from jrqp.model.supports import in_space
from jrqp.report.results import Results
from jrqp.report.steel_tables import brace_points

# A view can hold no more marks of one kind; of loads, the largest are kept.
MOST_MARKS = 3000


class Marks(NamedTuple):
    """Strokes from some places, each of a length of up to 1, and with a label at its end."""

    colour: str
    places: np.ndarray
    strokes: np.ndarray
    labels: list[str]

    def data(self) -> dict[str, Any]:
        """For the page's script."""
        kept = np.argsort(-np.linalg.norm(self.strokes, axis=1), kind="stable")[:MOST_MARKS]
        rounded = (np.char.mod("%.5g", x[kept]).astype(float).tolist() for x in self[1:3])
        labels = [printable(self.labels[place]) for place in kept]
        return dict(
            zip(("places", "strokes"), rounded, strict=True), colour=self.colour, labels=labels
        )


def axes(results: Results, points: np.ndarray) -> list[Marks]:
    """Local x and y of each beam, and x and the normal of each shell."""
    topology, found = topology_of(results.model), []
    beams = members_of(results.model, results.analysis.coordinates, BEAM)
    each = [(points[beams.ends].mean(axis=1), beams.axes[:, 0], beams.axes[:, 1], "y")]
    for block in (block for block in topology.blocks if block.kind is SHELL):
        own = plane_axes(points[block.nodes])
        each.append((points[block.nodes].mean(axis=1), own[:, 0], own[:, 2], "n"))
    for places, along, across, name in (own for own in each if len(own[0])):
        found.append(Marks("#c62828", places, along, ["x"] * len(places)))
        found.append(Marks("#2e7d32", places, across, [name] * len(places)))
    return found


def loads(results: Results, points: np.ndarray, case: int) -> list[Marks]:
    """Arrows for the loads of one case, but for its gravity. Each kind of load has its own scale."""
    model, topology, found = results.model, topology_of(results.model), []
    first, last, middles = np.zeros((3, len(model.elements), 3))
    normals = np.zeros_like(middles)
    for block in topology.blocks:
        corners = points[block.nodes]
        first[block.elements], last[block.elements] = corners[:, 0], corners[:, -1]
        middles[block.elements] = corners.mean(axis=1)
        if block.kind is SHELL:
            normals[block.elements] = plane_axes(corners)[:, 2]

    def add(places: np.ndarray, vectors: np.ndarray, unit: str, colour: str = "#c2185b") -> None:
        vectors = np.asarray(in_space(np.asarray(vectors, float)))
        sizes = np.linalg.norm(vectors, axis=1)
        if (acts := sizes > 1e-9 * sizes.max(initial=0)).any():
            labels = [
                f"{shown(size)} {unit_of(unit, model.units)}".rstrip()
                for size in sizes[acts].tolist()
            ]
            strokes = (
                vectors[acts]
                / sizes[acts, None]
                * np.maximum(sizes[acts] / sizes.max(), 0.3)[:, None]
            )
            found.append(Marks(colour, places[acts], -strokes, labels))

    add(points, model.forces[case, :, : topology.axes], "force")
    moments = model.forces[case, :, topology.axes :]
    add(points, np.pad(moments, ((0, 0), (3 - moments.shape[1], 0))), "force*length", "#6a1b9a")
    if model.line_loads is not None:
        add(middles, model.line_loads[case], "force/length", "#1f5fa8")
    if model.pressures is not None:
        add(middles, model.pressures[case, :, None] * normals, "force/length^2", "#1f5fa8")
    for axis, vectors, shares, unit in (
        ("point", model.point_forces, (model.point_places,), "force"),
        (
            "partial",
            model.partial_loads,
            (model.partial_starts, model.partial_ends),
            "force/length",
        ),
    ):
        if vectors is not None:
            on = topology.find(
                "element", topology.column(f"load_cases.{{case}}.{axis}_loads.[{axis}].element")
            )
            in_case = np.array([path[1] == model.cases[case] for path in topology.names[axis]])
            places = first[on] + np.mean(shares, axis=0)[:, None] * (last[on] - first[on])
            add(places, vectors * in_case[:, None], unit)
    return found


def braces(results: Results, points: np.ndarray) -> list[Marks]:
    """The braces that are assumed, and those that are given, with what each holds."""
    found = []
    for reason, colour in ((Reason.ASSUMED, "#e69500"), (Reason.GIVEN, "#1f5fa8")):
        held: dict[int, set[int]] = {}
        for (node, _), reasons in brace_points(results.model).items():
            if reason in reasons:
                held.setdefault(node, set()).update(np.flatnonzero(reasons == reason).tolist())
        if held:
            labels = [" ".join(WAYS[way] for way in sorted(ways)) for ways in held.values()]
            found.append(Marks(colour, points[list(held)], np.zeros((len(held), 3)), labels))
    return found


def all_marks(results: Results, points: np.ndarray) -> list[dict[str, Any]]:
    """Each set that has any, under its name."""
    sets = {
        "Local axes and normals": axes(results, points),
        "Assumed and given braces": braces(results, points),
    }
    for place, case in enumerate(results.model.cases):
        sets[f"Loads of {case}"] = loads(results, points, place)
    return [
        {"name": printable(name), "marks": [each.data() for each in marks]}
        for name, marks in sets.items()
        if marks
    ]
