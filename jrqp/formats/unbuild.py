"""From a `Model` back to a document."""

import json
from typing import Any

import jax
import numpy as np

from jrqp.formats.schema import FORMAT, Document
from jrqp.structure.model import Model


def to_document(model: Model) -> Document:
    """The document that loads as `model`, with whatever numbers `replace` has put in it."""
    # Through text, so that a float32 of 0.1 is written as 0.1.
    numbers = jax.tree.map(
        lambda leaf: np.asarray(leaf).astype(str).astype(float).tolist(),
        vars(model) | {"_topology": None},
    )
    topology = model._topology
    labels = json.loads(topology.labels)
    materials, groups = _materials_and_groups(model, numbers, labels.pop("materials"))
    elements: list[Any] = [None] * len(model.elements)
    for block in topology.blocks:
        for place, nodes, group in zip(block.elements, block.nodes, block.groups, strict=True):
            named = {
                "type": block.name,
                "nodes": [model.nodes[n] for n in nodes],
                "group": model.groups[group],
            }
            elements[place] = named | _given(numbers, place, scale=("scale", 1))
    document = {
        "format": FORMAT,
        **labels,
        "materials": materials,
        "nodes": dict(zip(model.nodes, numbers["coordinates"], strict=True)),
        "supports": {
            node: [d for d, fixed in zip(topology.directions, row, strict=True) if fixed]
            for node, row in zip(model.nodes, topology.supports, strict=True)
            if row.any()
        },
        "groups": groups,
        "elements": dict(zip(model.elements, elements, strict=True)),
        "load_cases": {
            name: _load_case(model, numbers, case) for case, name in enumerate(model.cases)
        },
        "masses": {
            n: mass for n, mass in zip(model.nodes, numbers["masses"] or [], strict=False) if mass
        },
        "mass_factor": numbers["mass_factor"],
        "mass_matrix": "lumped" if topology.lumped_mass else None,
        "limits": _limits(model, numbers),
        "shape": _shape(model, numbers),
    }
    return {key: value for key, value in document.items() if value not in (None, {})}


def _given(numbers: dict[str, Any], place: int, **keys: tuple[str, Any]) -> dict[str, Any]:
    """For each key, the entry of its leaf, unless that is the value which stands for "not given"."""
    return {
        key: numbers[leaf][place]
        for key, (leaf, absent) in keys.items()
        if numbers[leaf] is not None and numbers[leaf][place] != absent
    }


def _materials_and_groups(
    model: Model, numbers: dict[str, Any], listed: dict[str, Any]
) -> tuple[dict, dict]:
    materials, groups = dict(listed), {}
    variants: dict[tuple, str] = {}
    allowables = {"tension": ("tension", np.inf), "compression": ("compression", np.inf)}
    for place, (name, original) in enumerate(
        zip(model.groups, model._topology.materials, strict=True)
    ):
        constants = _given(
            numbers, place, E=("modulus", None), density=("density", 0), nu=("poisson", None)
        )
        # Groups that shared a material but no longer share its numbers each get a copy.
        if (variant := (original, *constants.items())) not in variants:
            material = original
            while materials.get(material) is not None or (
                material != original and material in materials
            ):
                material += f" ({name})"
            variants[variant], materials[material] = material, constants
        own = _given(
            numbers, place, min=("lower", None), max=("upper", np.inf), start=("start", 0),
            **allowables, buckling=("buckling", np.inf),
        )  # fmt: skip
        laws = _given(
            numbers, place, inertia=("section_inertia", [0, 0]), modulus=("section_modulus", [0, 0])
        )
        catalog = [size for size in numbers["catalog"][place] if size] if numbers["catalog"] else []
        extras = {key: value for key, value in (("section", laws), ("catalog", catalog)) if value}
        groups[name] = {"material": variants[variant], **own, **extras}

    users: dict[str, list[dict]] = {}
    for group in groups.values():
        users.setdefault(group["material"], []).append(group)
    for material, sharing in users.items():
        for key in allowables:
            if key in sharing[0] and all(group.get(key) == sharing[0][key] for group in sharing):
                for group in sharing:
                    materials[material][key] = group.pop(key)
    return materials, groups


def _load_case(model: Model, numbers: dict[str, Any], case: int) -> dict[str, Any]:
    def nonzero(leaf: str, names: tuple[str, ...]) -> dict[str, Any]:
        rows = numbers[leaf][case] if numbers[leaf] else []
        return {name: row for name, row in zip(names, rows, strict=False) if any(row)}

    axes = model._topology.axes
    forces = {
        node: row if any(row[axes:]) else row[:axes]
        for node, row in nonzero("forces", model.nodes).items()
    }
    loads = {
        "forces": forces,
        **_given(numbers, case, gravity=("gravity", [0] * axes)),
        "line_loads": nonzero("line_loads", model.elements),
    }
    return {key: value for key, value in loads.items() if value}


def _limits(model: Model, numbers: dict[str, Any]) -> dict[str, Any]:
    displacement = [
        {
            "nodes": "all" if limit.nodes is None else [model.nodes[node] for node in limit.nodes],
            "directions": list(limit.directions),
            **_given(
                numbers, entry, max=("max_displacement", None), min=("min_displacement", -np.inf)
            ),
            **(
                {}
                if limit.cases is None
                else {"cases": [model.cases[case] for case in limit.cases]}
            ),
        }
        for entry, limit in enumerate(model._topology.displacement_limits)
    ]
    frequency = [
        {
            "mode": mode,
            **_given(numbers, entry, min=("min_frequency", 0), max=("max_frequency", np.inf)),
        }
        for entry, mode in enumerate(model._topology.frequency_modes)
    ]
    return {
        key: value
        for key, value in (("displacement", displacement), ("frequency", frequency))
        if value
    }


def _shape(model: Model, numbers: dict[str, Any]) -> dict[str, Any]:
    leaves = {
        "start": ("shape_start", None),
        "min": ("shape_lower", None),
        "max": ("shape_upper", None),
    }
    shape: dict[str, dict[str, Any]] = {
        name: _given(numbers, place, **leaves) | {"sets": []}
        for place, name in enumerate(model.shapes)
    }
    for entry, (variable, node, axis) in enumerate(model._topology.shape_sets):
        mapping = _given(numbers, entry, factor=("shape_factor", 1), offset=("shape_offset", 0))
        shape[model.shapes[variable]]["sets"].append(
            {"node": model.nodes[node], "direction": "xyz"[axis], **mapping}
        )
    return shape
