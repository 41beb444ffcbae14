"""From rows of cells to a document."""

import json
import re
from collections.abc import Collection, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any

from jrqp.elements import BUILT_IN
from jrqp.errors import ModelError, note, suggest
from jrqp.formats.document.source import Source
from jrqp.formats.sheets.cells import Percent, decimal_mark, read_name, read_number
from jrqp.formats.sheets.column_units import read_factors
from jrqp.formats.sheets.headers import Grid, Table, read_table
from jrqp.formats.sheets.layout import NEXT, SETTINGS, SHEETS, Column, Sheet, Step
from jrqp.formats.sheets.space import settle_space
from jrqp.keys.declared import FORMAT
from jrqp.keys.key import Key
from jrqp.keys.lookup import AXES
from jrqp.keys.values import COUNT, RATIO, spelling_among, without_length
from jrqp.sections.shapes import SHAPES

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
# A row of the sheet `model` that keeps a flat frame in space.
AXES_SETTING = Key("axes", COUNT, "")


class _Slots(dict):
    """A list that is being filled by position."""


def from_grids(grids: Mapping[str, Grid], source: Source) -> None:
    """Fill the document of `source`, and its places, from sheets by name."""
    tables = [read_table(sheet, grids[sheet.name]) for sheet in SHEETS if sheet.name in grids]
    numeric = (
        record.get(column.header)
        for table in tables
        for column in table.columns
        if column.kind == "number"
        for _, record in table.records
    )
    reader = _Reader(source, decimal_mark(numeric, ""), tables)
    settings = [table for table in tables if table.sheet.name == "model"]
    for table in settings:
        reader.read(table, {})
    others = tables[len(settings) :]
    for table, factors in zip(
        others, read_factors(others, source.document.get("units", {})), strict=True
    ):
        reader.read(table, factors)
    settle_space(source)
    source.document = {"format": FORMAT} | _finished(source.document, source, ())


class _Reader:
    """Puts rows in a document. Vectors are kept by the names of their parts until the space is known."""

    def __init__(self, source: Source, mark: str | None, tables: list[Table]) -> None:
        self.source, self.document, self.mark = source, source.document, mark
        # Naming a load case or a combination makes it, unless those have a sheet of their own.
        self.made_by_naming = {"load_cases", "combinations", "tables"} - {
            t.sheet.path[0] for t in tables if t.records and len(t.sheet.path) == 2
        }

    def read(self, table: Table, factors: Mapping[str, Fraction]) -> None:
        mark = table.grid.usual_mark if self.mark == "" else self.mark
        for number, record in table.records:
            place = f"{table.grid.label}, row {number}"
            try:
                if table.sheet.name == "model":
                    path = self._set(record, mark)
                else:
                    path = self._enter(
                        table.sheet, record, self._entry(table, record, mark, factors)
                    )
            except ValueError as error:
                raise ModelError(f"{place}: {error}") from None
            for length in range(2 if len(path) > 1 else 1, len(path) + 1):
                self.source.places.setdefault(path[:length], place)
        if table.sheet.owner is not None and table.sheet.owner.loads and table.sheet.owner.value:
            _note_blank_loads(table, mark)

    def _entry(
        self,
        table: Table,
        record: dict[str, Any],
        mark: str | None,
        factors: Mapping[str, Fraction],
    ) -> Any:
        """The value that a row's cells make up."""
        first = next(iter(table.sheet.columns[0].path), None)
        holder: dict = {"entry": _Slots() if isinstance(first, int) else {}}
        for column in (column for column in table.columns if column.header in record):
            try:
                value = self._value(column, record[column.header], mark)
            except ValueError as error:
                raise ValueError(f"{column.header}: {error}") from None
            # A cell that shows 25% holds 0.25 already.
            is_share = isinstance(record[column.header], Percent) and not column.unit
            if factors.get(column.header, 1) != 1 and not is_share:
                value = float(Fraction(repr(value)) * factors[column.header])
            _put(holder, ("entry", *column.path), value)
        if table.sheet.name == "groups" and 0 in holder["entry"].get("k", ()):
            holder["entry"]["k"].setdefault(1, max(holder["entry"]["k"][0], 1.0))
        if table.sheet.name == "members":
            holder["entry"].setdefault("type", "bar")
            for end in (0, 1) if "releases" in holder["entry"] else ():
                holder["entry"]["releases"].setdefault(end, [])
        return holder["entry"]

    def _enter(self, sheet: Sheet, record: dict[str, Any], entry: Any) -> tuple[Step, ...]:
        """Put an entry where its row says, and return that path."""
        path: list[Step] = []
        parent = self.document
        for part, below in zip(sheet.path, (*sheet.path[1:], None), strict=True):
            if part[0] == "{" and part[1:-1] not in record:
                raise ValueError(f"{part[1:-1]} is empty")
            step = read_name(record[part[1:-1]]) if part[0] == "{" else part
            path.append(len(parent) if part == NEXT else step)
            if below is None:
                break
            if part[0] == "{" and step not in parent and path[0] not in self.made_by_naming:
                raise ValueError(f"unknown {part[1:-1]} {step!r}{suggest(step, parent)}")
            parent = parent.setdefault(step, _Slots() if below == NEXT else {})
        if path[-1] in parent and not sheet.adds_up:
            raise ValueError(f"{path[-1]!r} is listed twice")
        if entry != {} or sheet.name != "supports":
            name: Any = path[-1]
            parent[name] = _sum(parent[name], entry) if name in parent else entry
        return tuple(path)

    def _set(self, record: dict[str, Any], mark: str | None) -> tuple[Step, ...]:
        """A row of the sheet `model`, such as "title", "units.length" or "notes.2"."""
        if "key" not in record:
            raise ValueError("key is empty")
        typed = read_name(record["key"])
        name, _, rest = typed.partition(".")
        name = re.sub(r"[\s_]+", "_", name.strip().lower())
        key = {path.lower(): key for path, key in (SETTINGS | {"axes": AXES_SETTING}).items()}.get(
            name if name in ("units", "notes") else f"{name}.{rest.lower()}".strip(".")
        )
        if key is None or key.value is None:
            raise ValueError(f"unknown key {typed!r}{suggest(typed, SETTINGS)}")
        if "value" not in record:
            return key.parts
        value, holder = (
            self._value(Column("", key.value.cell, (), (), key), record["value"], mark),
            self.document,
        )
        path: tuple[Step, ...] = key.parts
        if rest and name in ("units", "notes"):
            listed = holder.setdefault(name, {} if name == "units" else _Slots())
            known = rest.strip().lower() in ("length", "force", "weight", "temperature")
            path = (
                name,
                len(listed) if name == "notes" else rest.strip().lower() if known else rest,
            )
        _put(holder, path, value)
        return key.parts

    def _value(self, column: Column, cell: Any, mark: str | None) -> Any:
        if column.kind == "number":
            is_ratio = column.key is not None and column.key.value is RATIO
            return read_number(without_length(cell) if is_ratio else cell, mark)
        text = str(cell) if column.kind == "flag" and isinstance(cell, bool) else read_name(cell)
        if column.kind == "name":
            return text
        value = column.key.value if column.key else None
        if column.kind == "flag":
            return _FLAGS.get(text.lower(), text)
        if column.kind == "word":
            # The schema respells a word that it has the choices for.
            is_free = value is None or value.annotation is str
            return spelling_among((*BUILT_IN, *SHAPES), text) if is_free else text
        if column.kind == "words":
            return re.findall(r"r[xyz]|[xyz](?=r[xyz]|[xyz\W]|$)|\w+", text.lower())
        assert value is not None
        if "all" in value.told and text.lower() == "all":
            return "all"
        if text.startswith("["):
            try:
                return json.loads(text)
            except RecursionError:
                raise ValueError("is nested too deeply") from None
        if value.refers is None:
            return [
                *filter(None, re.split(r"\s*[,;]\s*" if re.search("[,;]", text) else r"\s+", text))
            ]
        axes = value.refers.split(" or ")
        return _names_in(text, [self.document.get(AXES[axis].parts[0], {}) for axis in axes])


def _note_blank_loads(table: Table, mark: str | None) -> None:
    """An empty cell is a zero. But a row with no load at all, and a cell left empty, has probably lost one."""
    headers = [column.header for column in table.sheet.columns if column.kind == "number"]
    for number, record in table.records:
        empty = [header for header in headers[:2] if header not in record]
        if empty and not any(read_number(record[h], mark) for h in headers if h in record):
            present = any(column.header == empty[-1] for column in table.columns)
            cause = f"{empty[-1]!r} is empty" if present else f"there is no column {empty[-1]!r}"
            note(f"{table.grid.label}, row {number}: {cause}, so this row gives no load")
            return


def _names_in(text: str, known: list[Collection[str]]) -> list[str]:
    """The names in a list. Commas always part them, and spaces unless that makes a name unknown."""

    def is_known(name: str) -> bool:
        return any(name in names for names in known)

    names: list[str] = []
    for piece in (
        [text] if is_known(text) and re.search("[,;]", text) else re.split(r"[,;\n]", text)
    ):
        words = piece.split()
        # For each number of words from the start, the names that they make up.
        read: dict[int, list[str]] = {0: []}
        for end in range(1, len(words) + 1):
            for start in range(end - 1, max(end - 12, 0) - 1, -1):
                if start in read and is_known(name := read_name(" ".join(words[start:end]))):
                    read.setdefault(end, [*read[start], name])
        stuck = max(read)
        rest = piece.strip() if is_known(piece.strip()) or not stuck else " ".join(words[stuck:])
        names += (
            read[stuck]
            if stuck == len(words)
            else [rest]
            if rest == piece.strip()
            else [*read[stuck], rest]
        )
    return names


def _sum(old: Any, new: Any) -> Any:
    if not isinstance(old, dict):
        return old + new
    return type(old)({part: old.get(part, 0.0) + new.get(part, 0.0) for part in old | new})


def _put(holder: dict, path: tuple[Step, ...], value: Any) -> None:
    for key, below in pairwise(path):
        holder = holder.setdefault(key, _Slots() if isinstance(below, int) else {})
        if not isinstance(holder, dict):
            raise ValueError(f"{key!r} is given both as one value and in parts")
    if holder.get(path[-1]) not in (None, {}):
        raise ValueError(f"{path[-1]!r} is listed twice")
    holder[path[-1]] = value


def _finished(value: Any, source: Source, path: tuple[Step, ...]) -> Any:
    """With every `_Slots` a list."""
    if not isinstance(value, dict):
        return value
    items = {key: _finished(item, source, (*path, key)) for key, item in value.items()}
    if not isinstance(value, _Slots):
        return items
    if gaps := [place for place in range(len(items)) if place not in items]:
        raise ModelError(
            f"{source.place_of(path)}: value {gaps[0] + 1} of {'.'.join(map(str, path))} is empty"
        )
    return [items[place] for place in range(len(items))]
