"""Rows of cells from a CSV file, and numbers and names from cells, however they were typed."""

import csv
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from jrqp.errors import ModelError
from jrqp.formats.files import encoding_of, reporting

_DELIMITERS = (";", "\t", ",", "|")
_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?\d{1,3}(,\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?\d{1,3}(\.\d{3})+(,\d*)?", re.ASCII),
}
_WHOLE = re.compile(r"(-?\d+)[.,]0+", re.ASCII)


class Row(NamedTuple):
    """A row that is not empty, with its number in the file. A merged cell's value is `copied`."""

    number: int
    cells: list[Any]
    copied: frozenset[int] = frozenset()


class Percent(float):
    """A number that its cell shows as a percentage. It is a share already."""


class Uncalculated(NamedTuple):
    """A formula whose value was never saved. It is refused if anything reads it."""

    formula: str

    def __str__(self) -> str:
        return f"the formula {self.formula} has no saved value; open the workbook and save it"


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def header_key(cell: Any) -> str:
    """A header without its case, stray spaces or a unit in brackets."""
    text = re.sub(r"\s*[(\[].*[)\]]\s*$", "", str("" if cell is None else cell))
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", text).lower()


class CsvFile:
    """A CSV file in any common encoding and with any common delimiter, read as a stream."""

    def __init__(self, path: Path, *, quiet: bool = False) -> None:
        self.path = path
        with reporting(path):
            self.encoding = encoding_of(path.read_bytes(), path, quiet=quiet)
            with path.open(encoding=self.encoding, newline="") as stream:
                head = [
                    line
                    for line in islice(iter(lambda: stream.readline(2**16), ""), 200)
                    if line.strip()
                ]
        declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE) if head else None
        self.skip = int(declared is not None)
        self.delimiter = (
            declared[1] if declared else max(_DELIMITERS, key=lambda mark: _regularity(head, mark))
        )

    @property
    def usual_mark(self) -> str:
        """The decimal mark that goes with the delimiter."""
        return "," if self.delimiter == ";" else "."

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""
        with reporting(self.path), self.path.open(encoding=self.encoding, newline="") as stream:
            reader = csv.reader(stream, delimiter=self.delimiter, skipinitialspace=True)
            try:
                filled = (Row(reader.line_num, cells) for cells in reader if "".join(cells).strip())
                yield from map(self._with_quotes_closed, islice(filled, self.skip, None))
            except csv.Error as error:
                raise ModelError(f"{self.path}, row {reader.line_num}: {error}") from None

    def _with_quotes_closed(self, row: Row) -> Row:
        """An inch mark or a ditto mark opens a quote, which would swallow the next rows."""
        for place, cell in enumerate(row.cells[2:], 2):
            for line in cell.splitlines()[1:]:
                if line.count(self.delimiter) >= place - 1 and f"{self.delimiter} " not in line:
                    raise ModelError(
                        f'{self.path}, row {row.number - cell.count(chr(10))}: a " opens a cell that takes in '
                        f'the row {line[:40]!r}; write it as """"'
                    )
        return row


def refuse_data_above(
    label: str, row: Row, filled: Collection[int], numbers: Collection[int]
) -> None:
    """Refuse a title row with all the columns `filled`, and only numbers among `numbers`: sorting can leave one."""
    cells = {place: cell for place, cell in enumerate(row.cells) if not is_blank(cell)}
    figures = [cell for place, cell in cells.items() if place in numbers]
    is_figure = [not isinstance(x, str) or _PLAIN.fullmatch(_tidy(x)) for x in figures]
    if {*filled} <= cells.keys() and all(is_figure) and (figures or len(filled) > 2):
        raise ModelError(f"{label}, row {row.number}: is data, but stands above the header")


def _regularity(lines: list[str], delimiter: str) -> tuple[bool, int]:
    """How well a delimiter explains some lines: whether it splits a header, and how many lines agree."""
    try:
        rows = [cells for cells in csv.reader(lines, delimiter=delimiter) if len(cells) > 1]
    except csv.Error:
        return False, 0
    widths = Counter(map(len, rows))
    headers = [
        cells
        for cells in rows[:20]
        if all(re.match(r"\s*($|[^\d\s+\-.,])", cell) for cell in cells)
    ]
    return bool(headers), max((widths[len(cells)] for cells in headers or rows), default=0)


def _tidy(text: str) -> str:
    return _GROUPING.sub("", text.strip().removeprefix("'").replace("\u2212", "-"))


def _proven_mark(text: str) -> str | None:
    """The decimal mark of a number that can be read in one way only."""
    if _EITHER_WAY.fullmatch(text):
        return None
    if _PLAIN.fullmatch(text):
        return next((mark for mark in ".," if mark in text), None)
    return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)), None)


def decimal_mark(cells: Iterable[Any], usual: str) -> str | None:
    """The decimal mark that these cells prove, `usual` if they prove none, or None if they mix both."""
    marks = {
        _proven_mark(_tidy(c)) for c in cells if isinstance(c, str) and ("," in c or "." in c)
    } - {None}
    return usual if not marks else marks.pop() if len(marks) == 1 else None


def read_number(cell: Any, mark: str | None) -> float:
    """The number in a cell. Raises `ValueError` with the cause if it holds none, or may be either of two."""
    if isinstance(cell, Uncalculated):
        raise ValueError(str(cell))
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        text = repr(cell)
    elif isinstance(cell, str):
        text = _tidy(cell)
        if _EITHER_WAY.fullmatch(text) and (mark is None or mark not in text):
            whole, point = re.sub("[.,]", "", text), text.replace(",", ".")
            raise ValueError(
                f"{cell.strip()!r} may be {whole} or {point}; write it as {whole}, or add a last 0"
            )
        if _PLAIN.fullmatch(text):
            text = text.replace(",", ".").lower().replace("d", "e")
        elif proven := _proven_mark(text):
            text = text.replace("," if proven == "." else ".", "").replace(",", ".")
        else:
            raise ValueError(f"{cell.strip()[:40]!r} is not a number")
    else:
        raise ValueError(f"holds the {type(cell).__name__} {cell}, not a number")
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:40]!r} is not a finite number")
    return number


def read_name(cell: Any) -> str:
    """The name in a cell. 1.0 is 1, as spreadsheets save it; after an apostrophe, text is taken as it is."""
    if isinstance(cell, Uncalculated):
        raise ValueError(str(cell))
    if isinstance(cell, str) and cell.startswith("'"):
        return cell[1:]
    if isinstance(cell, bool) or not isinstance(cell, str | int | float):
        raise ValueError(
            f"holds the {type(cell).__name__} {cell}, not a name; format the cell as text"
        )
    text = str(cell).strip()
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def write_name(name: str) -> str:
    """A cell that `read_name` gives back as `name`, and that no spreadsheet takes for a formula."""
    plain = name and name[0] not in "=+-@'" and name == read_name(name)
    return name if plain else f"'{name}"
