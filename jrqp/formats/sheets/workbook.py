"""Rows of cells from an .xlsx workbook, and back."""

import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils.cell import range_boundaries

from jrqp.errors import ModelError, note
from jrqp.formats.files import LARGEST_FILE, check_readable
from jrqp.formats.output import SEAL
from jrqp.formats.sheets.cells import Percent, Row, Uncalculated, is_blank

MOST_ROWS = 1_048_576
MOST_CELLS = 20_000_000
LONGEST_TEXT = 32_767

# How a writer that calculates nothing asks the spreadsheet to.
_NOT_CALCULATED = re.compile(
    rb"""<(\w+:)?(sheetC|c)alcPr\b[^>]*\b((fullCalcOnLoad|forceFullCalc)=["'](1|true)"""
    rb"""|(calcCompleted|calcOnSave|calcId)=["'](0|false)["'])"""
)
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def read_workbook(path: Path, wanted: Callable[[str], int | None]) -> dict[str, list[Row]]:
    """The rows of each sheet: as many as are `wanted` for its title, or with None all."""
    check_readable(path)
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            archive = stack.enter_context(zipfile.ZipFile(path))
            if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
                raise ModelError(
                    f"{path}: unpacks to more than the limit of {LARGEST_FILE // 2**20} MiB"
                )
            formulas = stale = False
            for part in map(archive.read, archive.namelist()):
                formulas |= b"</f>" in part or b":f>" in part
                stale |= bool(_NOT_CALCULATED.search(part))
            books = [
                stack.enter_context(
                    closing(
                        openpyxl.load_workbook(
                            stack.enter_context(path.open("rb")), True, data_only=values
                        )
                    )
                )
                for values in (True, False)[: 1 + formulas]
            ]
            return {
                sheet.title: _unmerged(
                    list(_rows(path, [book[sheet.title] for book in books], stale)),
                    # openpyxl does not tell of merged cells when it reads a stream.
                    _MERGED.findall(archive.read(sheet._worksheet_path)),
                )
                if (count := wanted(sheet.title)) is None
                else [*islice(_rows(path, [sheet], stale), count)]
                for sheet in books[0].worksheets
            }
    except ModelError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part happens to cause
        raise ModelError(
            f"{path}: is not a readable .xlsx workbook ({type(error).__name__}: {error})"
        ) from None


def _rows(path: Path, views: list[Any], stale: bool) -> Iterator[Row]:
    """The rows of a sheet's values, checked against its formulas if there is a second view."""
    for view in views:
        view.reset_dimensions()
    values = ([*map(_value, cells)] for cells in views[0].iter_rows())
    typed = views[1].iter_rows(values_only=True) if views[1:] else repeat(())
    place, count = f"{path}, sheet {views[0].title}", 0
    doubted = False
    for number, (cells, sources) in enumerate(zip(values, typed, strict=False), 1):
        count += len(cells)
        if number > MOST_ROWS or count > MOST_CELLS:
            raise ModelError(
                f"{place}: is larger than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
            )
        row = list(cells)
        for column, (cell, source) in enumerate(zip(cells, sources, strict=False)):
            formula = getattr(source, "text", source)
            if cell == source or not (isinstance(formula, str) and formula.startswith("=")):
                continue
            # Such writers save nothing, or zero, for a formula.
            if (cell is None and '""' not in formula) or (stale and not cell):
                row[column] = Uncalculated(formula)
            elif stale and not doubted:
                doubted = True
                note(
                    f"{place}, row {number}: the workbook asks to be calculated again, so the saved "
                    f"value of {formula} may be out of date; open the workbook and save it"
                )
        if not all(map(is_blank, row)):
            yield Row(number, row)


def _value(cell: Any) -> Any:
    is_share = type(cell.value) in (int, float) and cell.has_style and "%" in cell.number_format
    return Percent(cell.value) if is_share else cell.value


def _unmerged(rows: list[Row], merged: list[bytes]) -> list[Row]:
    """The rows with each merged cell's value in all the cells that it covers."""
    numbers, widest = [row.number for row in rows], max((len(row.cells) for row in rows), default=0)
    for reference in merged:
        left, top, right, bottom = range_boundaries(reference.decode())
        first = bisect_left(numbers, top)
        if numbers[first : first + 1] != [top] or len(rows[first].cells) < left:
            continue
        value, columns = rows[first].cells[left - 1], range(left - 1, min(right, widest))
        for place in range(first, bisect_right(numbers, bottom)):
            number, cells, copied = rows[place]
            cells += [None] * (columns.stop - len(cells))
            cells[columns.start : columns.stop] = [value] * len(columns)
            rows[place] = Row(number, cells, copied.union(columns[place == first :]))
    return rows


def write_workbook(grids: Mapping[str, list[list[Any]]], path: Path) -> None:
    """Write sheets, each with a bold header that stays in view."""
    for name, rows in grids.items():
        for text in (cell for row in rows for cell in row if isinstance(cell, str)):
            if len(text) > LONGEST_TEXT or ILLEGAL_CHARACTERS_RE.search(text):
                raise ModelError(
                    f"sheet {name}: a workbook cannot hold the text {text[:40]!r}; use JSON or CSV"
                )
    book = openpyxl.Workbook(write_only=True)
    try:
        _fill(book, grids)
        book.save(path)
    except OSError:
        # A sheet left open would print its own traceback when it is collected.
        for sheet in book.worksheets:
            with suppress(Exception):
                sheet.close()
        raise
    # A program that saves the workbook again drops the archive's comment, and so makes it the user's.
    with zipfile.ZipFile(path, "a") as archive:
        archive.comment = SEAL.encode()


def _fill(book: openpyxl.Workbook, grids: Mapping[str, list[list[Any]]]) -> None:
    for name, (header, *rows) in grids.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for letter in "ABCDEFGHIJKL":
            sheet.column_dimensions[letter].width = 15
        titles = [_cell(sheet, title) for title in header]
        for title in titles:
            title.font = Font(bold=True)
        sheet.append(titles)
        for row in rows:
            sheet.append([None if value is None else _cell(sheet, value) for value in row])


def _cell(sheet: Any, value: Any) -> Any:
    # openpyxl would round a float to 16 digits, and take some text for an error code.
    cell = WriteOnlyCell(sheet, value if isinstance(value, str) else repr(value))
    cell.data_type = "s" if isinstance(value, str) else "n"
    return cell
