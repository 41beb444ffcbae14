"""The header of a sheet: which column is which, in what unit, and the rows under it."""

import re
from difflib import get_close_matches
from typing import Any, NamedTuple

from jrqp.errors import TENSION_ONLY, ModelError, asks_tension_only, list_names, note, suggest
from jrqp.formats.sheets import units
from jrqp.formats.sheets.cells import Row, header_key, is_blank, refuse_data_above
from jrqp.formats.sheets.layout import REMARKS, SHEETS, Column, Sheet
from jrqp.keys import buildings, eurocodes, prices, shells_and_links

HEADER_WITHIN = 20

_NO_UNIT = ("", "-", "–", "—", "unit", "units")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]\s*$")
_LATER_KEYS = (*shells_and_links.KEYS, *buildings.KEYS, *eurocodes.KEYS, *prices.KEYS)
# A column with one of these words is meant to have an effect, so it is never taken for the user's own.
_MEANT = frozenset(
    """area thickness size section load force moment pressure udl magnitude value stress allowable
    yield strength modulus inertia hinge release pin pinned fixed fixity support restraint spring
    stiffness limit min max temperature settlement unit units direction dir dof combination factor
    fx fy fz mx my mz ux uy uz dx dy dz wx wy wz qx qy qz gravity active""".split()  # noqa: SIM905
) | {
    header_key(column.header)
    for sheet in SHEETS
    for column in sheet.columns
    # Stored sheets may have a column of their own, such as "Weight", that is named like these.
    if column.kind != "word" and column.key not in _LATER_KEYS
}
# What other programs call a member's lengths and its turn about its axis.
_OF_MEMBERS = ("kz", "lb", "lu", "lcr", "lcry", "lcrz", "rotation", "roll")


class Grid(NamedTuple):
    """One sheet as read: what to call it in messages, its rows, and its file's usual decimal mark."""

    label: str
    rows: list[Row]
    usual_mark: str
    title: str = ""


class Table(NamedTuple):
    """The columns that a sheet has, their units as typed, and its rows by number and header."""

    sheet: Sheet
    grid: Grid
    place: str
    columns: list[Column]
    units: dict[str, str]
    titles: list[str]
    records: list[tuple[int, dict[str, Any]]]


def read_table(sheet: Sheet, grid: Grid) -> Table:
    """Find the header. Rows above it are titles, and one beside it may give the units."""
    if not grid.rows:
        return Table(sheet, grid, grid.label, [], {}, [], [])
    known = sheet.headers()
    scores = [
        len({identify(cell, known)[0] for cell in row.cells} - {None})
        for row in grid.rows[:HEADER_WITHIN]
    ]
    top = scores.index(max(scores))
    header, place = grid.rows[top], f"{grid.label}, row {grid.rows[top].number}"
    if not scores[top]:
        raise ModelError(
            f"{place}: found no header; the columns of {sheet.name} are {', '.join(_expected(sheet))}"
        )
    headers, typed = _read_header(sheet, header, place)
    numeric = {column.header for column in sheet.columns if column.kind == "number"}
    above, below = grid.rows[:top], grid.rows[top + 1 :]
    if below and (found := _units_in(below[0], header, headers, numeric)):
        below = below[1:]
    elif above and (found := _units_in(above[-1], header, headers, numeric)):
        above = above[:-1]
    else:
        found = {}
    for name in found.keys() & typed.keys():
        if units.parse(found[name]) != units.parse(typed[name]):
            raise ModelError(
                f"{place}: the column {name!r} is in {typed[name]} and in {found[name]}"
            )
    titles = [grid.title, *(cell for row in above for cell in row.cells if isinstance(cell, str))]
    records = [(row.number, record) for row in below if (record := _record(grid, row, headers))]
    for row in above if records else ():
        filled = [c for c, name in enumerate(headers) if all(name in x for _, x in records)]
        figures = [c for c, name in enumerate(headers) if name in numeric]
        refuse_data_above(grid.label, row, filled, figures)
    if "k strong" in headers:
        # A plain `k` is for both axes. That of the strong axis alone must not shorten the weak one.
        both = str(header.cells[headers.index("k strong")]).strip(" ()[]-").lower() == "k"
        for record in (record for _, record in records if both and "k strong" in record):
            record.setdefault("k weak", record["k strong"])
        headers.append("k weak")
    columns = [column for column in sheet.columns if column.header in headers]
    return Table(sheet, grid, place, columns, typed | found, titles, records)


def _expected(sheet: Sheet) -> list[str]:
    shown = (c.header for c in sheet.columns if not re.search(r"\d\d|[5-9]", c.header))
    return [*sheet.keys, *shown]


def identify(cell: Any, known: dict[str, str]) -> tuple[str | None, str]:
    """The header that a cell means, if any, and the unit after it."""
    text = "" if cell is None else str(cell).strip()
    if re.match(r"[-−–]\s*\w", text):  # the sign would be lost
        return None, ""
    if (match := _BRACKETED.search(text)) and not units.parse(match[1]):
        if (whole := header_key(text) + header_key(match[1])) in known:  # as in "k (weak)"
            return known[whole], ""
        if units.parse(first := re.split("[,;]", match[1])[0]) and header_key(text) in known:
            return known[header_key(text)], first.strip()
    if (key := header_key(text)) in known:
        return known[key], match[1].strip() if match else ""
    for split in re.finditer(r"\s+in\s+|\s*[,/_]\s*|\s+", text[:80]):
        key, unit = header_key(text[: split.start()]), text[split.end() :]
        if key in known and not unit.isdecimal() and units.parse(unit) and unit:
            return known[key], unit
    return None, ""


def _read_header(sheet: Sheet, row: Row, place: str) -> tuple[list[str | None], dict[str, str]]:
    """The header of each column, which is "" for the user's own; and their units."""
    known, headers, typed, own = sheet.headers(), list[str | None](), dict[str, str](), []
    for column, cell in enumerate(row.cells):
        (header, unit), key = identify(cell, known), header_key(cell)
        if column in row.copied and headers and headers[-1] and header == headers[-1]:
            header, key = None, ""
        if header is not None and header in headers:
            raise ModelError(f"{place}: the column {header!r} is repeated")
        if header is None and key and key not in REMARKS:
            _refuse_if_meant(sheet, str(cell).strip(), place)
            own.append(str(cell).strip())
        headers.append(header or ("" if key else None))
        typed |= {header: unit} if header and unit else {}
    if missing := [key for key in sheet.keys if key not in headers]:
        others = f"; it has {list_names(own)}" if own else ""
        raise ModelError(f"{place}: the column {missing[0]!r} is missing{others}")
    if own:
        note(f"{place}: columns that are no part of a model are ignored: {list_names(own)}")
    return headers, typed


def _refuse_if_meant(sheet: Sheet, text: str, place: str) -> None:
    known, key, expected = sheet.headers(), header_key(text), _expected(sheet)
    words = {
        word.removesuffix("s") for word in re.findall(r"[a-z]+", text.lower().partition("(")[0])
    }
    near = get_close_matches(key, known, n=1, cutoff=0.7) or [
        name
        for name in known
        if len(key) > 2 and (name.startswith(key) or sorted(name) == sorted(key))
    ]
    if (
        near
        or key in _OF_MEMBERS
        or len(key) < 3 > len(sheet.columns[0].header)
        or words & (_MEANT | known.keys())
    ):
        if asks_tension_only(text):
            raise ModelError(f"{place}: column {text!r}: {TENSION_ONLY}")
        hint = suggest(known[near[0]] if near else text, expected)
        raise ModelError(
            f"{place}: unknown column {text!r}{hint or '; the columns are ' + ', '.join(expected)}"
            + ("" if near else "; head a column of your own 'notes'")
        )


def _units_in(
    row: Row, header: Row, headers: list[str | None], numeric: set[str]
) -> dict[str, str]:
    """The unit of each column, if this is a row of units."""
    found, is_known = {}, False
    for name, cell, heading in zip(headers, row.cells, header.cells, strict=False):
        if not name or is_blank(cell) or cell == heading:
            continue
        text = str(cell).strip().strip("()[]").strip()
        if name in numeric and not re.match(r"[+-]?[\d.,]+$|[+-]?[\d.,]+[eE]", text):
            found[name] = text
            is_known |= bool(units.parse(text)) and len(text.strip("-")) > 0
        elif name in numeric or text.lower() not in _NO_UNIT:
            return {}
    # A sheet of names and plain numbers has only dashes there.
    filled = {
        name: str(cell)
        for name, cell in zip(headers, row.cells, strict=False)
        if name and not is_blank(cell)
    }
    if filled and all(text.strip(" ()[]").lower() in _NO_UNIT[1:] for text in filled.values()):
        return found | dict.fromkeys(filled, "-")
    return found if is_known else {}


def _record(grid: Grid, row: Row, headers: list[str | None]) -> dict[str, Any]:
    record = {}
    for column, cell in enumerate(row.cells):
        header = headers[column] if column < len(headers) else None
        if header is None and not is_blank(cell) and column not in row.copied:
            raise ModelError(
                f"{grid.label}, row {row.number}: {str(cell)[:40]!r} is in a column with no header"
            )
        if header and not is_blank(cell):
            record[header] = cell
    # A row that a merged cell only reaches into is no entry.
    own = (c for c, header in enumerate(headers[: len(row.cells)]) if header in record)
    return record if any(column not in row.copied for column in own) else {}
