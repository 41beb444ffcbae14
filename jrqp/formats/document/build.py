"""From a validated document to a `Model`."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jrqp.codes.member import Code
from jrqp.elements import ElementType
from jrqp.formats.checks.codes import check_codes, check_splices
from jrqp.formats.checks.plausible import check_slips, note_absurd_numbers
from jrqp.formats.checks.prices import check_prices
from jrqp.formats.checks.references import check_references
from jrqp.formats.document.section_choices import expanded, read_choices
from jrqp.formats.shorthand import spelt_out
from jrqp.formats.shorthand.grades import scales_of
from jrqp.formats.shorthand.levels import upward_of
from jrqp.keys.declared import KEYS
from jrqp.keys.key import Key, indexed
from jrqp.keys.lookup import BY_LEAF, BY_PATH, Document, Settled, given, read_names
from jrqp.model.bracing.find import find_bracing
from jrqp.model.geometry_checks import check_geometry, note_empty_cases
from jrqp.model.joints import arranged
from jrqp.model.model import Model, with_leaves
from jrqp.model.notional import with_pushes
from jrqp.model.sizing import DIMENSION
from jrqp.model.stability import check_stability
from jrqp.model.topology import Topology
from jrqp.model.warping import find_warps
from jrqp.sections.profiles import TABLE, TABLE_NAME, Profiles
from jrqp.sections.shapes import Shape

# Keys with numbers, of which the layout must know where they are given.
_IN_THE_LAYOUT = (
    "groups.{group}.gyration",
    "groups.{group}.section.inertia",
    "support_normals.{node}",
    "node_axes.{node}",
    "equations.{equation}.stiffness",
)


def build_model(
    document: Document,
    kinds: Mapping[str, ElementType],
    shapes: Mapping[str, Shape],
    codes: Mapping[str, Code],
) -> Model:
    """Check a document as a structure, and turn it into arrays."""
    check_slips(document)
    document, spread = spelt_out(document)
    document = Settled(document)
    check_references(document, kinds, shapes)
    choices = read_choices(document)
    check_codes(document, kinds, codes, choices)
    check_prices(document, kinds, shapes, choices)
    topology = _topology(
        expanded(document, choices), kinds, {**shapes, TABLE_NAME: TABLE}, codes, choices
    )
    topology = dataclasses.replace(topology, spread=spread)
    draft = Model(topology, **read_leaves(document, topology))
    # Numbers too large to square end in a refusal below, so NumPy need not warn of them.
    with np.errstate(all="ignore"):
        coordinates = check_geometry(draft)
        topology = check_stability(draft, coordinates)
        note_empty_cases(draft)
        if bracing := find_bracing(with_leaves(draft, {"_topology": topology}), coordinates):
            topology = dataclasses.replace(topology, bracing=bracing)
        check_splices(topology)
        note_absurd_numbers(draft, coordinates)
        if topology.leans:
            topology = with_pushes(with_leaves(draft, {"_topology": topology}), coordinates)
        if topology.words["limits.buckling"] and (warps := find_warps(draft, coordinates)):
            topology = dataclasses.replace(topology, warps=warps)
        topology = arranged(with_leaves(draft, {"_topology": topology}), coordinates)
        draft = with_leaves(draft, {"_topology": topology})
    model: Model = jax.device_put(draft)
    # Under `jit` the leaves no longer show it.
    topology.memo["precision"] = model.modulus.dtype
    return model


def _topology(
    document: Document,
    kinds: Mapping[str, ElementType],
    shapes: Mapping[str, Shape],
    codes: Mapping[str, Code],
    choices: Mapping[str, Profiles],
) -> Topology:
    names = read_names(document)
    places = {axis: {name: i for i, name in enumerate(listed)} for axis, listed in names.items()}
    words = {}
    for key in KEYS:
        if key.value is not None and key.leaf is None:
            tidy = key.value.tidy or (lambda word: word)
            found = ((index, tidy(x)) for index, x in indexed(key, given(document, key), places))
            words[key.path] = dict(sorted(entry for entry in found if entry[1] != key.absent))
    dimensions = indexed(BY_PATH[DIMENSION], given(document, BY_PATH[DIMENSION]), places)
    words[DIMENSION] = {index: "free" for index, x in dimensions if isinstance(x, Mapping)}
    words["limits.buckling"] = {(): "given"} if "buckling" in document.get("limits", {}) else {}
    for path in _IN_THE_LAYOUT:
        listed = indexed(BY_PATH[path], given(document, BY_PATH[path]), places)
        words[path] = dict.fromkeys(sorted(index for index, _ in listed), "given")
    # A group's present section is in its dimensions.
    words["groups.{group}.section.name"] = {}
    used = {group["material"] for group in document["groups"].values()}
    types = dict.fromkeys(element["type"] for element in document["elements"].values())
    return Topology(
        names=names,
        words=words,
        axes=len(next(iter(document["nodes"].values()))),
        kinds={name: kinds[name] for name in types},
        section_shapes={
            name: shapes[name] for name in words["groups.{group}.section.shape"].values()
        },
        codes={name: codes[name] for name in words["groups.{group}.code"].values()},
        choices=choices,
        up=upward_of(document),
        scales=scales_of(document)
        if words["groups.{group}.code"] or words["analysis.method"]
        else (1, 1),
        spare_materials=json.dumps(
            {name: entry for name, entry in document["materials"].items() if name not in used}
        ),
    )


def read_leaves(document: Document, topology: Topology) -> dict[str, np.ndarray]:
    """The numbers of a document, as the leaves of a `Model` that are not None."""
    leaves: dict[str, np.ndarray] = {}
    document = expanded(document, topology.choices)
    for key in KEYS:
        if key.leaf is None:
            continue
        found = _entries(document, key, topology)
        kept = key.kept == "always" or (key.kept == "entries" and topology.length(key.axes[0]))
        if key.leaf not in leaves and (found or kept):
            longest = (
                max((np.size(x) for _, x in found), default=0) if "longest" in key.leaf_axes else 0
            )
            shape = [longest if a == "longest" else topology.length(a) for a in key.leaf_axes]
            leaves[key.leaf] = np.full(shape, BY_LEAF[key.leaf].absent or 0, float)
        for index, x in found:
            if isinstance(x, list | tuple):
                row = leaves[key.leaf][index]
                row[: len(x)] = x[: len(row)]
            elif not isinstance(x, Mapping):
                leaves[key.leaf][index] = x
            elif "freedom" in key.leaf_axes:
                leaves[key.leaf][index] = [x.get(direction, 0) for direction in topology.directions]
    return leaves


def _entries(document: Document, key: Key, topology: Topology) -> list[tuple[tuple, Any]]:
    if not (entries := given(document, key)):
        return []
    found = list(indexed(key, entries, topology.places))
    if key.axes != ("material",):
        return found
    of_material, place = dict(found), topology.places["material"]
    users = enumerate((place[name],) for name in topology.materials)
    return [((group,), of_material[index]) for group, index in users if index in of_material]
