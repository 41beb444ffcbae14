"""What the columns of a sweep's table name in a model, and the leaves that they set."""

import copy
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jrqp.errors import ModelError, suggest
from jrqp.formats.checks.schema import validate
from jrqp.formats.document.build import read_leaves
from jrqp.formats.shorthand import spelt_out
from jrqp.keys.declared import KEYS
from jrqp.keys.key import axis_of
from jrqp.keys.lookup import AXES, BY_PATH, Document, declared_parts, keys_below, read_names
from jrqp.keys.values import DIRECTIONS, directions
from jrqp.model.model import Model, topology_of

Path = tuple[str | int, ...]

# Any number in a model may be set to either, as far as the schema is concerned.
_PROBES = (0.25, 0.375)
_OTHER_NAMES = {"moment": "rz", "mz": "rz", "mx": "rx", "my": "ry"}
_SPELT_OUT = re.compile(
    r"\.\s*area_loads\b|^\s*(diaphragms|sds|national\.(psi\w*|gamma_[GQ]))\b", re.IGNORECASE
)
_LOADS = [key for key in KEYS if key.loads and key.leaf]


class Effect(NamedTuple):
    """What one column does: it sets, or multiplies, the entries of a leaf under `mask`."""

    column: int
    leaf: str
    mask: np.ndarray
    multiplies: bool


class Variation(NamedTuple):
    """The leaves that a table varies, as they are where no column sets them; and the effects in order."""

    leaves: dict[str, np.ndarray]
    effects: list[Effect]

    def fields(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The leaves for these rows of numbers."""
        fields = {
            name: np.repeat(leaf[None], len(rows), axis=0) for name, leaf in self.leaves.items()
        }
        for column, leaf, mask, multiplies in self.effects:
            values = rows[:, column].reshape(-1, *(1,) * mask.ndim)
            np.copyto(fields[leaf], fields[leaf] * values if multiplies else values, where=mask)
        return fields


def read_variation(document: Document, model: Model, headers: Sequence[str]) -> Variation:
    """Find each column's entries by changing its number in the document and seeing what moves."""
    varied, paths = copy.deepcopy(spelt_out(document)[0]), []
    for header in headers:
        try:
            if _SPELT_OUT.search(header):
                raise ModelError(
                    "this is spelt out on loading, so it cannot vary; vary the load case's `factor`"
                )
            paths.append(_resolve(varied, header))
            if paths[-1] in paths[:-1]:
                raise ModelError("another column names the same number")
            if not _is_factor(paths[-1]):
                _set(varied, paths[-1], _probe(paths[-1], 0))
                validate(varied)
        except ModelError as error:
            raise ModelError(f"column {header!r}: {error}") from None
    base = read_leaves(varied, topology_of(model))
    effects: list[Effect] = []
    for column, path in enumerate(paths):
        if _is_factor(path):
            for key in (key for key in _LOADS if key.leaf in base):
                names, leaf = topology_of(model).names[key.axes[0]], key.leaf or ""
                cases = np.array([name if isinstance(name, str) else name[1] for name in names])
                mask = (cases == path[1]).reshape(-1, *(1,) * (base[leaf].ndim - 1))
                effects.append(Effect(column, leaf, mask, True))
            continue
        _set(varied, path, _probe(path, 1))
        moved = read_leaves(varied, topology_of(model))
        _set(varied, path, _probe(path, 0))
        found = [
            Effect(column, name, mask, False)
            for name in base
            if (mask := np.asarray(moved[name] != base[name])).any()
        ]
        if not found:
            raise ModelError(f"column {headers[column]!r}: this number has no effect on the model")
        effects += found
    effects.sort(key=lambda effect: effect.multiplies)
    return Variation({effect.leaf: base[effect.leaf] for effect in effects}, effects)


def _probe(path: Path, which: int) -> float:
    """One of two values in a key's range."""
    return _PROBES[which] + (path[-1] == "ratio")


def _is_factor(path: Path) -> bool:
    return path[0] == "load_cases" and path[2:] == ("factor",)


def _resolve(document: Document, header: str) -> Path:
    """The keys that a header spells. Containers that it passes through are made if missing."""
    rest = re.sub(r"\s*\.\s*", ".", re.sub(r"\[\s*(\d+)\s*\]", r".\1", header.strip()))
    path: list[str | int] = []
    here: Any = document
    axes = len(next(iter(document["nodes"].values())))
    while rest:
        if isinstance(here, list | tuple):
            word, _, rest = rest.partition(".")
            way, ways = _OTHER_NAMES.get(word.lower(), word.lower()), directions(axes)
            key: Any = (
                int(word)
                if word.isdecimal()
                else ways.index(way)
                if way in ways
                else len(ways) + len(here)
            )
            if path[-2:-1] == ["forces"] and len(here) <= key < len(ways):
                assert isinstance(here, list)
                here += [0.0] * (len(ways) - len(here))
            if key >= len(here):
                raise ModelError(
                    f"{'.'.join(map(str, path))} has no entry {word!r}; entries count from 0"
                )
            here = here[key]
        elif isinstance(here, dict):
            key = _longest_start(rest, _known_keys(document, here, tuple(path)))
            rest = rest[len(key) + 1 :]
            if rest and key not in here:
                declared = BY_PATH.get(".".join(declared_parts((*path, key)) or ()))
                here[key] = (
                    [0.0] * axes
                    if declared and declared.value and "vector" in declared.value.told
                    else {}
                )
            here = here.get(key)
        else:
            raise ModelError(f"{'.'.join(map(str, path))} has nothing under it")
        path.append(key)
    if here is not None and not isinstance(here, float):
        raise ModelError(
            "this does not name one number that can vary; see the docs for examples such as materials.steel.E"
        )
    return tuple(path)


def _known_keys(document: Document, here: Document, path: Path) -> list[str]:
    """The keys that an object has, and those that it could be given."""
    known, parts = list(here), declared_parts(path)
    if (declared := BY_PATH.get(".".join(parts or ()))) and declared.value and declared.value.width:
        return list(DIRECTIONS)
    for part in () if parts is None else keys_below(parts):
        axis = axis_of(part)
        known += [part] if axis is None else read_names(document)[axis] if part[0] == "{" else []
    return known + ["factor"] * (parts == AXES["case"].parts)


def _longest_start(text: str, keys: Sequence[str]) -> str:
    """The key that `text` starts with. Names may hold dots, and the exact case wins."""
    for fold in (str, str.lower):
        if matches := [key for key in keys if (fold(text) + ".").startswith(fold(key) + ".")]:
            return max(matches, key=len)
    word = text.partition(".")[0]
    raise ModelError(f"the model has no {word!r}{suggest(word, keys[:2000])}")


def _set(holder: Any, path: Path, value: float) -> None:
    key, *rest = path
    if not rest:
        holder[key] = value
        return
    if isinstance(holder[key], tuple):
        holder[key] = list(holder[key])
    _set(holder[key], tuple(rest), value)
