"""The model file as JSON text."""

import json
import re
import zlib
from itertools import accumulate
from pathlib import Path
from typing import Any

from jrqp.errors import ModelError, PlacedError
from jrqp.formats.files import check_readable, read_text
from jrqp.formats.output import written_whole
from jrqp.keys.lookup import Document

DEEPEST_NESTING = 32


class _Repeating(dict):
    """An object that had the key `repeated` twice."""

    repeated: str


def read_json(path: Path) -> Any:
    """Parse a file, refusing repeated keys, which JSON parsers silently drop."""
    text, _ = read_text(path)
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]+', "", text)
    if max(accumulate(1 if b in "[{" else -1 for b in brackets), default=0) > DEEPEST_NESTING:
        raise ModelError(f"{path}: is nested deeper than the limit of {DEEPEST_NESTING} levels")
    repeats = []

    def make_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        made = dict(pairs)
        if len(made) < len(pairs):
            made = _Repeating(made)
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    made.repeated = key
                seen.add(key)
            repeats.append(made)
        return made

    try:
        raw = json.loads(text, object_pairs_hook=make_object)
    except json.JSONDecodeError as error:
        raise ModelError(
            f"{path}, line {error.lineno}, column {error.colno}: broken JSON: {error.msg}"
        ) from None
    except ValueError:
        raise ModelError(f"{path}: holds a number with too many digits") from None
    if repeats:
        _refuse_repeat(raw, ())
    return raw


def _refuse_repeat(value: Any, path: tuple[str | int, ...]) -> None:
    if isinstance(value, _Repeating):
        raise PlacedError((*path, value.repeated), "this key is repeated")
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _refuse_repeat(item, (*path, key))


def write_json(document: Document, path: Path) -> None:
    """Write a document with one node, group or element on a line."""
    levels = {"units": 0, "load_cases": 3}
    lines = (
        f'  "{key}": {_spread(value, levels.get(key, 1), 1)}' for key, value in document.items()
    )
    with written_whole(path, is_as_written) as scratch:
        scratch.write_bytes(_sealed(("{\n" + ",\n".join(lines) + "\n}").encode()))


def _sealed(data: bytes) -> bytes:
    """With its checksum as spaces and tabs at the end: JSON has no comments, and every parser skips these."""
    return data + f"{zlib.crc32(data):032b}\n".replace("0", " ").replace("1", "\t").encode()


def is_as_written(path: Path) -> bool:
    """Whether a file is from `write_json`, and has not been edited since."""
    check_readable(path)
    return (data := path.read_bytes()) == _sealed(data.rstrip())


def _spread(value: Any, levels: int, indent: int) -> str:
    if not (levels and value and isinstance(value, dict)):
        return json.dumps(_tidy(value), ensure_ascii=False, allow_nan=False)
    margin = "  " * (indent + 1)
    lines = (
        f"{margin}{_spread(key, 0, 0)}: {_spread(item, levels - 1, indent + 1)}"
        for key, item in value.items()
    )
    return "{\n" + ",\n".join(lines) + "\n" + "  " * indent + "}"


def _tidy(value: Any) -> Any:
    """Whole numbers without their ".0"."""
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tidy(item) for item in value]
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        else value
    )
