"""The name of a group, where a load or a limit asks for elements. An element's own name wins."""

from collections import defaultdict
from typing import Any

import numpy as np

from jrqp.errors import PlacedError
from jrqp.keys.key import Path
from jrqp.keys.lookup import Document


class _Groups:
    """Puts the elements of a group in place of its name, in the parts of one document."""

    def __init__(self, document: Document) -> None:
        self.elements, self.groups = document["elements"], document["groups"]
        self.members: dict[str, list[str]] = defaultdict(list)

    def is_group(self, name: str) -> bool:
        return name not in self.elements and name in self.groups

    def named(self, path: Path, name: str) -> list[str]:
        if not self.is_group(name):
            return [name]
        for element, entry in () if self.members else self.elements.items():
            self.members[entry["group"]].append(element)
        if name not in self.members:
            raise PlacedError(path, f"group {name!r} has no elements")
        return self.members[name]

    def listed(self, path: Path, entry: Document) -> Document:
        if entry["elements"] == "all" or not any(map(self.is_group, entry["elements"])):
            return entry
        names = (each for name in entry["elements"] for each in self.named(path, name))
        return entry | {"elements": list(dict.fromkeys(names))}

    def summed(self, path: Path, loads: dict[str, Any]) -> dict[str, Any]:
        if not any(map(self.is_group, loads)):
            return loads
        found: dict[str, Any] = {}
        for name, load in loads.items():
            for element in self.named((*path, name), name):
                if np.shape(before := found.get(element, load)) != np.shape(load):
                    raise PlacedError(
                        (*path, name), f"has not as many values as the other load on {element!r}"
                    )
                found[element] = np.add(before, load).tolist() if element in found else load
        return found

    def case(self, path: Path, case: Document) -> Document:
        case = dict(case)
        for key in case.keys() & {"line_loads", "temperatures", "pressures"}:
            case[key] = self.summed((*path, key), case[key])
        for key in case.keys() & {"point_loads", "partial_loads"}:
            case[key] = [
                load | {"element": element}
                for place, load in enumerate(case[key])
                for element in self.named((*path, key, place), load["element"])
            ]
        return case


def with_group_names(document: Document) -> Document:
    """The document with elements wherever it names their group. Loads on one element add up."""
    groups, document = _Groups(document), dict(document)

    def each(path: Path, entries: list[Document]) -> list[Document]:
        return [groups.listed((*path, k, "elements"), entry) for k, entry in enumerate(entries)]

    if "braces" in document:
        document["braces"] = each(("braces",), document["braces"])
    if limits := document.get("limits"):
        keys = limits.keys() & {"drift", "deflection"}
        document["limits"] = limits | {key: each(("limits", key), limits[key]) for key in keys}
    if cases := document.get("load_cases"):
        document["load_cases"] = {n: groups.case(("load_cases", n), x) for n, x in cases.items()}
    return document
