"""Whether a model from sheets lies in the plane, and what its vectors and support words then mean."""

from typing import Any

from jrqp.errors import ModelError, note
from jrqp.formats.checks.links import has_links
from jrqp.formats.document.source import Source
from jrqp.keys.declared import KEYS
from jrqp.keys.lookup import BY_PATH, Document, given
from jrqp.keys.values import directions

# Sheets fill a vector by these places, whatever the space: x, y, z, rx, ry, rz.
_IN_PLANE = (0, 1, 5)
_PINNED = ("pinned", "pin", "hinged", "hinge")
_FIXED = ("fixed", "fix", "clamped", "encastre", "all")
_VECTORS = [
    key
    for key in KEYS
    if key.value and key.value.width in ("axis", "freedom") and "vector" in key.value.told
]
_BY_DIRECTION = [key for key in KEYS if key.value and "by direction" in key.value.told]


def settle_space(source: Source) -> None:
    """Give every vector its length, and spell out `pinned` and `fixed`."""
    document = source.document
    nodes = list(document.get("nodes", {}).values())
    types = {element.get("type") for element in document.get("elements", {}).values()}
    axes = 3 if nodes and 2 in nodes[0] else 2
    if flattened := document.pop("axes", None) != 3 and axes == 3 and is_taken_for_plane(document):
        if {"buckling", "frequency"} & document.get("limits", {}).keys():
            note(
                f"{source.files[0]}: every z is zero, so this is read as a plane frame, with no modes out of "
                "its plane; to keep it in space, set 'axes' to 3 in the sheet 'model'"
            )
        axes = 2
        for node in nodes:
            node.pop(2, None)
    for key in _VECTORS:
        for path, vector in given(document, key) if key.leaf != "coordinates" else ():
            turns = key.value is not None and key.value.width == "freedom"
            places = (range(6) if axes == 3 else _IN_PLANE)[: 6 if turns else axes]
            if wrong := [place for place in vector if vector[place] and place not in places]:
                raise ModelError(
                    f"{source.place_of(path)}: has a value in {directions(3)[wrong[0]]}, "
                    "but the nodes have only x and y"
                )
            # A load needs only the components that are not zero.
            length = len(places) if any(p in vector for p in places[axes:]) else axes
            values = [vector.get(place, 0.0) for place in places[:length]]
            vector.clear()
            vector.update(enumerate(values))
    for key in _BY_DIRECTION:
        for _, values in given(document, key):
            for way in [way for way, value in values.items() if not value]:
                del values[way]
    everything = (
        directions(axes)
        if types - {"bar", "membrane"} or has_links(document)
        else directions(axes)[:axes]
    )
    for held in document.get("supports", {}).values():
        spelt = [
            direction
            for word in held
            for direction in (
                everything[:axes] if word in _PINNED else everything if word in _FIXED else [word]
            )
        ]
        held[:] = [word for word in spelt if not (flattened and word == "z")]
    for limit in document.get("limits", {}).get("displacement", {}).values() if flattened else ():
        limit["directions"] = [word for word in limit.get("directions", []) if word != "z"]


def is_taken_for_plane(document: Document) -> bool:
    """Whether it is more than a truss, all z are zero, and nothing acts or holds out of that plane."""
    types = {element.get("type") for element in document.get("elements", {}).values()}
    if not types & {"beam", "membrane"} or "shell" in types or "node_axes" in document:
        return False

    def parts(vector: Any) -> Any:
        return vector.items() if isinstance(vector, dict) else enumerate(vector)

    vectors = (vector for key in _VECTORS for _, vector in given(document, key))
    if any(value and place in (2, 3, 4) for vector in vectors for place, value in parts(vector)):
        return False
    held = (word for _, words in given(document, BY_PATH["supports.{node}"]) for word in words)
    sprung = (
        way for key in _BY_DIRECTION for _, of in given(document, key) for way in of if of[way]
    )
    hinges = given(document, BY_PATH["elements.{element}.releases"])
    released = (moment for _, ends in hinges for _, end in parts(ends) for moment in end)
    return not (
        {"rx", "ry"}.intersection(held) or {"z", "rx", "ry", "t", "my"} & {*sprung, *released}
    )
