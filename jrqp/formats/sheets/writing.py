"""From a document to rows of cells."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from jrqp.formats.sheets import units
from jrqp.formats.sheets.cells import read_name, write_name
from jrqp.formats.sheets.layout import SETTINGS, SHEETS, Column, Sheet
from jrqp.formats.sheets.space import is_taken_for_plane
from jrqp.keys.lookup import Document, given

# These are written even when empty, so that any model serves as a template.
ALWAYS = ("supports", "load_cases", "loads", "displacement_limits")
# These have many columns, of which only the usual ones are written when empty.
SPARSE = ("groups", "table_sections")
USUAL = ("min", "max", "start", "tension", "compression", "buckling")


def to_grids(document: Document) -> dict[str, list[list[Any]]]:
    """The sheets that a document needs, each a header and then its rows."""
    axes = len(next(iter(document["nodes"].values())))
    turns = any(element["type"] != "bar" for element in document["elements"].values())
    unused = (
        {"z", "gravity z", "mx", "my", "rx", "ry", "up x", "up y", "up z"} if axes == 2 else set()
    )
    if not turns:
        unused |= {"mx", "my", "up x", "up y", "up z", "releases 1", "releases 2"} | (
            {"moment"} if axes == 3 else set()
        )
    grids = {}
    for sheet in SHEETS:
        entries = list(_settings(document) if sheet.owner is None else _entries(document, sheet))
        columns = [column for column in sheet.columns if column.header not in unused]
        if sheet.name == "members":
            most = max(len(element["nodes"]) for _, element in entries)
            columns = [c for c in columns if c.path[0] != "nodes" or int(c.path[1]) < most]
        if sheet.name in SPARSE:
            used = (
                c for c in columns if any(_cell(entry, c, axes) is not None for _, entry in entries)
            )
            columns = sorted({*used, *(c for c in columns if c.header in USUAL)}, key=columns.index)
        if entries or sheet.name in ALWAYS:
            grids[sheet.name] = _rows(sheet, columns, entries, axes)
    return grids


def with_units(
    grids: dict[str, list[list[Any]]], labels: Mapping[str, str]
) -> dict[str, list[list[Any]]]:
    """The sheets with a unit in each header, so that numbers keep their meaning if the model's units change."""

    def heading(name: str, kind: str) -> str:
        text = re.sub(r"[A-Za-z]+", lambda base: labels.get(base[0], "?"), kind).replace("^", "")
        exact = (
            kind and " or " not in kind and units.conversion(units.parse(text), kind, labels) == 1
        )
        return f"{name} ({text})" if exact and "?" not in text and text[0] != "1" else name

    kinds = {
        sheet.name: {column.header: column.unit for column in sheet.columns} for sheet in SHEETS
    }
    # A table of the user's may have a unit of its own.
    kinds["table_sections"] = {}
    return {
        name: [[heading(x, kinds[name].get(x, "")) for x in header], *rows]
        for name, (header, *rows) in grids.items()
    }


def _rows(
    sheet: Sheet, columns: list[Column], entries: list[tuple[tuple[str, ...], Any]], axes: int
) -> list[list[Any]]:
    header = [*sheet.keys, *(column.header for column in columns)]
    return [
        header,
        *(
            [*map(write_name, keys), *(_cell(entry, c, axes) for c in columns)]
            for keys, entry in entries
        ),
    ]


def _settings(document: Document) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, key in SETTINGS.items():
        for _, value in given(document, key):
            if isinstance(value, dict | list):
                parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
                yield from (((f"{name}.{part}",), text) for part, text in parts)
            else:
                yield (name,), str(value).lower() if isinstance(value, bool) else value
    if len(next(iter(document["nodes"].values()))) == 3 and is_taken_for_plane(document):
        yield ("axes",), 3


def _entries(document: Document, sheet: Sheet) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each entry of a sheet, with the names that lead to it."""
    assert sheet.owner is not None
    for path, value in given(document, sheet.owner):
        names = tuple(name for name, part in zip(path, sheet.path, strict=False) if part[0] == "{")
        yield from ((names, each) for each in (value if len(sheet.path) > len(path) else [value]))


def _cell(entry: Any, column: Column, axes: int) -> Any:
    # In the plane, a moment is a force's third value.
    in_plane = axes == 2 and column.header == "moment"
    for key in (*column.path[:-1], 2) if in_plane else column.path:
        if key not in (
            range(len(entry))
            if isinstance(entry, list | tuple)
            else entry
            if isinstance(entry, dict)
            else ()
        ):
            return None
        entry = entry[key]
    if isinstance(entry, dict) or entry == []:
        return None
    if isinstance(entry, list):
        simple = all(
            re.fullmatch(r"[^\s,;\[']+", n) and n == read_name(n) and n.lower() != "all"
            for n in entry
        )
        entry = " ".join(entry) if simple else json.dumps(entry, ensure_ascii=False)
    if isinstance(entry, str):
        return write_name(entry)
    return int(entry) if float(entry).is_integer() and abs(entry) < 1e15 else entry
