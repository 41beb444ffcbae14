"""Rows of cells from an .xlsx workbook, and back."""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from itertools import repeat
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

from jrqp.errors import ModelError
from jrqp.formats.cells import Row, is_blank
from jrqp.formats.files import LARGEST_FILE, check_readable

MOST_ROWS = 1_048_576
MOST_CELLS = 20_000_000
LONGEST_TEXT = 32_767


def read_workbook(path: Path, wanted: Mapping[str, Any], key: Any) -> dict[str, list[Row] | None]:
    """The rows of each sheet whose title, reduced by `key`, is wanted; None for the others."""
    check_readable(path)
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            with zipfile.ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
                    raise ModelError(
                        f"{path}: unpacks to more than the limit of {LARGEST_FILE // 2**20} MiB"
                    )
                formulas = any(
                    b"</f>" in archive.read(n) or b":f>" in archive.read(n)
                    for n in archive.namelist()
                )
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
                sheet.title: list(_rows(path, [book[sheet.title] for book in books]))
                if key(sheet.title) in wanted
                else None
                for sheet in books[0].worksheets
            }
    except ModelError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part happens to cause
        raise ModelError(
            f"{path}: is not a readable .xlsx workbook ({type(error).__name__}: {error})"
        ) from None


def _rows(path: Path, views: list[Any]) -> Iterator[Row]:
    """The rows of a sheet's values, checked against its formulas if there is a second view."""
    for view in views:
        view.reset_dimensions()
    values, typed = [*(view.iter_rows(values_only=True) for view in views), repeat(())][:2]
    place, count = f"{path}, sheet {views[0].title}", 0
    for number, (cells, sources) in enumerate(zip(values, typed, strict=False), 1):
        count += len(cells)
        if number > MOST_ROWS or count > MOST_CELLS:
            raise ModelError(
                f"{place}: is larger than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
            )
        for cell, source in zip(cells, sources, strict=False):
            if (
                cell is None
                and isinstance(source, str)
                and source.startswith("=")
                and '""' not in source
            ):
                raise ModelError(
                    f"{place}, row {number}: the formula {source} has no saved value; open the workbook and save it"
                )
        if not all(map(is_blank, cells)):
            yield Row(number, list(cells))


def write_workbook(grids: Mapping[str, list[list[Any]]], path: Path) -> None:
    """Write sheets, each with a bold header that stays in view."""
    for name, rows in grids.items():
        for text in (cell for row in rows for cell in row if isinstance(cell, str)):
            if len(text) > LONGEST_TEXT or ILLEGAL_CHARACTERS_RE.search(text):
                raise ModelError(
                    f"sheet {name}: a workbook cannot hold the text {text[:40]!r}; use JSON or CSV"
                )
    book = openpyxl.Workbook(write_only=True)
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
    book.save(path)


def _cell(sheet: Any, value: Any) -> Any:
    # openpyxl would round a float to 16 digits, and take some text for an error code.
    cell = WriteOnlyCell(sheet, value if isinstance(value, str) else repr(value))
    cell.data_type = "s" if isinstance(value, str) else "n"
    return cell
