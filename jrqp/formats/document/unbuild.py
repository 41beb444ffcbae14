"""From a `Model` back to a document."""

import copy
import json
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np

from jrqp.keys.declared import KEYS
from jrqp.keys.key import Index, Key, Path
from jrqp.keys.lookup import AXES, BY_PATH, Document
from jrqp.model.chosen import chosen_names, present_dimensions
from jrqp.model.model import Model, topology_of


def to_document(model: Model) -> Document:
    """The document that loads as `model`, with whatever numbers `replace` has put in it."""
    topology, document = topology_of(model), dict[str, Any]()
    for key in KEYS:
        found: Any = ()
        if key.axes == ("material",):
            continue
        if key in AXES.values():
            for place in range(topology.length(key.axes[0])):
                _put(document, key.path_at((place,), topology.names), {})
        if key.leaf is not None:
            found = _numbers(model, key)
        elif key.value is not None:
            found = topology.words[key.path].items()
        for index, value in found:
            _put(document, key.path_at(index, topology.names), value)
    for group, name in chosen_names(
        topology, topology.choices and present_dimensions(model)
    ).items():
        section = document["groups"][group]["section"]
        kept = {key: section[key] for key in ("table", "choose") if key in section}
        names = topology.choices[group].names
        if name != names[0] and "choose" not in kept:
            kept["choose"] = ["all"]
        named = name != names[0] or len(names) == 1
        document["groups"][group]["section"] = kept | ({"name": name} if named else {})
    document["materials"] = _materials(model, document["groups"])
    for combination in document.get("combinations", {}).values():
        combination.setdefault("factors", dict.fromkeys(model.cases[:1], 0.0))
    return copy.deepcopy(document)


def with_design(document: Document, sizes: Any, sections: dict[str, Any], shape: Any) -> Document:
    """A copy that starts at a design."""
    document = copy.deepcopy(document)
    for (name, group), size in zip(document["groups"].items(), sizes.tolist(), strict=True):
        if name not in sections and "min" in group:
            group["start"] = size
        if isinstance(section := sections.get(name, {}), str):
            if "name" not in group["section"]:
                group["section"].setdefault("choose", ["all"])
            group["section"]["name"] = section
            continue
        for dimension, value in section.items():
            group["section"][dimension]["start"] = float(value)
    for entry, value in zip(document.get("shape", {}).values(), shape.tolist(), strict=True):
        entry["start"] = value
    return document


def _put(holder: Any, path: Path, value: Any) -> None:
    for step, below in pairwise(path):
        holder = (
            holder[step]
            if isinstance(step, int)
            else holder.setdefault(step, [] if isinstance(below, int) else {})
        )
    if isinstance(holder, list):
        holder.append(value)
    else:
        holder[path[-1]] = value


def _numbers(model: Model, key: Key) -> Iterator[tuple[Index, Any]]:
    """The entries of a key's leaf, but for those that stand for "not given"."""
    assert key.leaf is not None and key.value is not None
    if (leaf := getattr(model, key.leaf)) is None:
        return
    leaf, width = np.asarray(leaf), key.value.width
    differs = np.ones(leaf.shape, bool) if key.absent is None else leaf != key.absent
    for index in map(tuple, np.argwhere(differs.any(axis=-1) if width else differs).tolist()):
        # Through text, so that a float32 of 0.1 is written as 0.1.
        value = np.asarray(leaf[index]).astype(str).astype(float).tolist()
        if width == "longest":
            value = [number for number in value if number != key.absent]
        elif "by direction" in key.value.told:
            value = {
                way: x for way, x in zip(topology_of(model).directions, value, strict=True) if x
            }
        elif width == "freedom" and not any(value[topology_of(model).axes :]):
            value = value[: topology_of(model).axes]
        yield index, value


def _materials(model: Model, groups: dict[str, dict]) -> dict[str, Any]:
    """The materials. A number that all groups of one share moves from them to it."""
    topology = topology_of(model)
    keys = {key.parts[2:]: key for key in KEYS if key.axes == ("material",) and key.leaf}
    shared = [path for path in keys if ".".join(["groups.{group}", *path]) in BY_PATH]
    own = {path: dict(_numbers(model, key)) for path, key in keys.items() if path not in shared}
    own["grade",] = {(place,): grade for place, grade in enumerate(topology.grades) if grade}
    materials = dict.fromkeys(topology.names["material"]) | json.loads(topology.spare_materials)
    variants: dict[tuple, str] = {}
    users: dict[str, list[dict]] = {}
    for place, (name, group) in enumerate(groups.items()):
        constants = {
            path[0]: values[(place,)] for path, values in own.items() if (place,) in values
        }
        # Groups that shared a material but no longer share its numbers each get a copy.
        if (variant := (group["material"], *constants.items())) not in variants:
            material = group["material"]
            while materials.get(material) is not None or (
                material != group["material"] and material in materials
            ):
                material += f" ({name})"
            variants[variant], materials[material] = material, constants
        group["material"] = variants[variant]
        users.setdefault(variants[variant], []).append(group)
    for (material, sharing), path in product(users.items(), shared):
        _move_if_shared(sharing, materials[material], path)
    return materials


def _move_if_shared(groups: list[Document], material: Document, path: tuple[str, ...]) -> None:
    holders = [group.get(path[0], {}) if path[1:] else group for group in groups]
    if len(values := {holder.get(path[-1]) for holder in holders}) > 1 or None in values:
        return
    _put(material, path, values.pop())
    for group, holder in zip(groups, holders, strict=True):
        del holder[path[-1]]
        if not holder:
            del group[path[0]]
