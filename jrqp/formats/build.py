"""From a validated document to a `Model`."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jrqp.formats.references import check_references
from jrqp.formats.schema import Document
from jrqp.structure.elements import ElementType
from jrqp.structure.geometry_checks import check_geometry
from jrqp.structure.model import Model
from jrqp.structure.stability import check_stability
from jrqp.structure.topology import Block, DisplacementLimit, Topology

Leaves = dict[str, np.ndarray | None]


def build_model(document: Document, kinds: Mapping[str, ElementType]) -> Model:
    """Check a document as a structure, and turn it into arrays."""
    check_references(document, kinds)
    topology = _topology(document, kinds)
    leaves: Any = read_leaves(document, topology)
    draft = Model(topology, **leaves)
    # Numbers too large to square end in a refusal below, so NumPy need not warn of them.
    with np.errstate(all="ignore"):
        coordinates = check_geometry(draft)
        plane = check_stability(draft, coordinates)
    model: Model = jax.device_put(
        dataclasses.replace(draft, _topology=dataclasses.replace(topology, plane=plane))
    )
    return model


def _places(names: Any) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def _topology(document: Document, kinds: Mapping[str, ElementType]) -> Topology:
    nodes, groups = _places(document["nodes"]), _places(document["groups"])
    cases, limits = _places(document.get("load_cases", {})), document.get("limits", {})
    members: dict[tuple[str, int], list[list[int]]] = {}
    for place, element in enumerate(document["elements"].values()):
        row = [place, groups[element["group"]], *(nodes[node] for node in element["nodes"])]
        members.setdefault((element["type"], len(row)), []).append(row)
    tables = {key: np.array(rows, np.int32) for key, rows in members.items()}
    blocks = tuple(
        Block(name, kinds[name], t[:, 0], t[:, 2:], t[:, 1]) for (name, _), t in tables.items()
    )

    axes = len(next(iter(document["nodes"].values())))
    directions = [*"xyz"[:axes]] + ["rz"] * any(block.kind.rotations for block in blocks)
    supports = np.zeros((len(nodes), len(directions)), bool)
    for node, fixed in document.get("supports", {}).items():
        supports[nodes[node]] = [direction in fixed for direction in directions]

    shapes = document.get("shape", {})
    sets = [
        (variable, nodes[target["node"]], directions.index(target["direction"]))
        for variable, entry in enumerate(shapes.values())
        for target in entry["sets"]
    ]
    materials = tuple(group["material"] for group in document["groups"].values())
    labels: Document = {
        key: document[key] for key in ("title", "notes", "units") if key in document
    }
    used = set(materials)
    labels["materials"] = {
        name: None if name in used else m for name, m in document["materials"].items()
    }
    return Topology(
        nodes=tuple(nodes),
        groups=tuple(groups),
        elements=tuple(document["elements"]),
        cases=tuple(cases),
        shapes=tuple(shapes),
        axes=axes,
        blocks=blocks,
        supports=supports,
        displacement_limits=tuple(
            DisplacementLimit(
                None if limit["nodes"] == "all" else tuple(nodes[node] for node in limit["nodes"]),
                tuple(limit["directions"]),
                tuple(cases[case] for case in limit["cases"]) if "cases" in limit else None,
            )
            for limit in limits.get("displacement", [])
        ),
        frequency_modes=tuple(limit["mode"] for limit in limits.get("frequency", [])),
        shape_sets=np.array(sets, np.int32).reshape(-1, 3),
        lumped_mass=document.get("mass_matrix") == "lumped",
        plane=None,
        materials=materials,
        labels=json.dumps(labels),
    )


def read_leaves(document: Document, topology: Topology) -> Leaves:
    """The numbers of a document, as the leaves of a `Model`."""
    groups = [
        document["materials"][group["material"]] | group for group in document["groups"].values()
    ]
    sections = [group.get("section", {}) for group in groups]
    cases = list(document.get("load_cases", {}).values())
    displacement, frequency = (
        document.get("limits", {}).get(key, []) for key in ("displacement", "frequency")
    )
    shapes = list(document.get("shape", {}).values())
    sets = [target for variable in shapes for target in variable["sets"]]
    longest = max(len(group.get("catalog", [])) for group in groups)

    def column(entries: Any, key: str, default: Any = None) -> np.ndarray:
        return np.array([entry.get(key, default) for entry in entries], float)

    def optional(entries: Any, key: str, default: Any = None) -> np.ndarray | None:
        return column(entries, key, default) if any(key in entry for entry in entries) else None

    def by_case(key: str, names: tuple[str, ...], width: int) -> np.ndarray:
        table, places = np.zeros((len(cases), len(names), width)), _places(names)
        for case, entry in enumerate(cases):
            for name, vector in entry.get(key, {}).items():
                table[case, places[name], : len(vector)] = vector[:width]
        return table

    def when(present: Any, make: Callable[[], Any]) -> np.ndarray | None:
        return np.array(make(), float) if present else None

    return {
        "coordinates": np.array(list(document["nodes"].values()), float),
        "forces": by_case("forces", topology.nodes, len(topology.directions)),
        "modulus": column(groups, "E"),
        "density": column(groups, "density", 0),
        "tension": column(groups, "tension", np.inf),
        "compression": column(groups, "compression", np.inf),
        "lower": column(groups, "min"),
        "upper": column(groups, "max", np.inf),
        "start": column(groups, "start", 0),
        "max_displacement": column(displacement, "max"),
        "min_displacement": optional(displacement, "min", -np.inf),
        "scale": optional(document["elements"].values(), "scale", 1),
        "poisson": optional(groups, "nu", 0),
        "section_inertia": optional(sections, "inertia", (0, 0)),
        "section_modulus": optional(sections, "modulus", (0, 0)),
        "buckling": optional(groups, "buckling", np.inf),
        "gravity": optional(cases, "gravity", [0] * topology.axes),
        "line_loads": when(
            any(case.get("line_loads") for case in cases),
            lambda: by_case("line_loads", topology.elements, topology.axes),
        ),
        "masses": when(
            document.get("masses"), lambda: [document["masses"].get(n, 0) for n in topology.nodes]
        ),
        "mass_factor": when("mass_factor" in document, lambda: document["mass_factor"]),
        "min_frequency": optional(frequency, "min", 0),
        "max_frequency": optional(frequency, "max", np.inf),
        "shape_start": optional(shapes, "start"),
        "shape_lower": optional(shapes, "min"),
        "shape_upper": optional(shapes, "max"),
        "shape_factor": when(sets, lambda: column(sets, "factor", 1)),
        "shape_offset": when(sets, lambda: column(sets, "offset", 0)),
        "catalog": when(
            longest,
            lambda: [([*group.get("catalog", [])] + [0] * longest)[:longest] for group in groups],
        ),
    }
