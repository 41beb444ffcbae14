"""Which sheets are a model's, and which of the others were meant to be."""

from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path

from jrqp.errors import ModelError
from jrqp.formats.sheets.cells import header_key, is_blank
from jrqp.formats.sheets.headers import HEADER_WITHIN, Grid, identify
from jrqp.formats.sheets.layout import BY_NAME, FIRST_SHEETS, REMARKS, SHEETS, Sheet


def _headers(sheet: Sheet, grid: Grid) -> list[list[str | None]]:
    """For each of the top rows, the header of `sheet` that each filled cell means."""
    known = sheet.headers()
    return [
        [identify(cell, known)[0] for cell in row.cells if not is_blank(cell)]
        for row in grid.rows[:HEADER_WITHIN]
    ]


def _has_headers(sheet: Sheet, grid: Grid) -> bool:
    return any(len({*row} - {None}) > 1 or (row and all(row)) for row in _headers(sheet, grid))


def is_ours(title: str, grid: Grid) -> bool:
    """Whether a sheet has one of our names, and our headers too."""
    sheet = BY_NAME.get(header_key(title))
    return sheet is not None and (sheet.name in FIRST_SHEETS or _has_headers(sheet, grid))


def refuse_if_meant(path: Path, title: str, grid: Grid, present: Collection[str]) -> None:
    """Refuse a sheet that is not ours, if its name or its headers nearly are."""
    key = header_key(title)
    if key.startswith(REMARKS):
        return
    # A workbook with only the first sheets may be older than the names of the others.
    is_later = not {*present} <= {*FIRST_SHEETS}
    near = [BY_NAME[name] for name in get_close_matches(key, BY_NAME, cutoff=0.8)]
    alike = [
        sheet
        for name, sheet in BY_NAME.items()
        if name.removesuffix("s") in key or name.startswith(key)
    ]
    meant = [
        *(sheet for sheet in near if _has_headers(sheet, grid)),
        *(sheet for sheet in near[:1] if sheet.name in FIRST_SHEETS or (is_later and grid.rows)),
        *(sheet for sheet in alike if _is_laid_out(sheet, grid, 2)),
        *(sheet for sheet in SHEETS if sheet.name not in present and _is_laid_out(sheet, grid, 3)),
    ]
    if not meant:
        return
    columns = ", ".join([*meant[0].keys, *(column.header for column in meant[0].columns)][:12])
    cause = (
        f"the sheet {title!r} needs the columns {columns}"
        if BY_NAME.get(key) is meant[0]
        else f"unknown sheet {title!r}; did you mean {meant[0].name!r}?"
    )
    raise ModelError(f"{path}: {cause} (to have a sheet skipped, start its name with 'notes')")


def _is_laid_out(sheet: Sheet, grid: Grid, fewest: int) -> bool:
    """Whether a row has the sheet's keys, and no more than one cell that is not among its headers."""
    return any(
        {*sheet.keys} <= {*row} and row.count(None) <= 1 and len({*row} - {None}) >= fewest
        for row in _headers(sheet, grid)
    )
