"""A sweep's table, read as a stream so that its length does not matter."""

import hashlib
import re
from collections.abc import Iterator
from itertools import filterfalse, islice
from pathlib import Path

import numpy as np

from jrqp.errors import ModelError, note
from jrqp.formats.files import check_readable
from jrqp.formats.sheets.cells import (
    CsvFile,
    Row,
    decimal_mark,
    header_key,
    is_blank,
    read_name,
    read_number,
    refuse_data_above,
)
from jrqp.formats.sheets.layout import REMARKS
from jrqp.keys.declared import KEYS

HEADER_WITHIN = 20
LABELS = ("id", "name", "label")

_TOP_KEYS = {key.parts[0] + (r"\s*\." if key.parts[1:] else r"\s*$") for key in KEYS if key.leaf}
_NAMES_A_NUMBER = re.compile(rf"\s*({'|'.join(sorted(_TOP_KEYS))})", re.IGNORECASE)
_TOTAL = re.compile(r"\s*((grand|sub)[ -]?)?(totals?|sum)\s*:?\s*", re.IGNORECASE)


class Table:
    """Rows of numbers under headers that name numbers in a model, and perhaps a column of labels.

    Making one reads it through, so that a bad cell is found before any solve.
    """

    def __init__(self, path: Path) -> None:
        check_readable(path, np.inf)
        self._file = CsvFile(path)
        top = list(islice(self._file.rows(), HEADER_WITHIN))
        if not top:
            raise ModelError(f"{path}: is empty")
        self._skip = 1 + next(
            (i for i, row in enumerate(top) if any(map(_NAMES_A_NUMBER.match, row.cells))), 0
        )
        header = top[self._skip - 1]
        self.place = f"{path}, row {header.number}"
        named = {
            column: cell.strip() for column, cell in enumerate(header.cells) if not is_blank(cell)
        }
        self.label = next(
            (column for column, name in named.items() if header_key(name) in LABELS), None
        )
        self._columns = {
            column: name
            for column, name in named.items()
            if column != self.label and header_key(name) not in REMARKS
        }
        self.titles = [cell for row in top[: self._skip - 1] for cell in row.cells]
        for row in top[: self._skip - 1]:
            refuse_data_above(str(path), row, self._columns, self._columns)
        self._named, self._totals = named.keys(), set[int]()
        self.headers = list(self._columns.values())
        if not any(map(_NAMES_A_NUMBER.match, self.headers)):
            raise ModelError(
                f"{self.place}: no header names a number in the model, such as "
                "materials.steel.E or load_cases.wind.factor"
            )

        numeric = (
            cell
            for row in self._rows()
            for column, cell in enumerate(row.cells)
            if column in self._columns
        )
        self._mark = decimal_mark(numeric, self._file.usual_mark)
        digest, self.length = (
            hashlib.sha256(repr([header.lower() for header in self.headers]).encode()),
            0,
        )
        for labels, numbers in self.blocks(4096):
            digest.update(repr(labels).encode() + numbers.tobytes())
            self.length += len(labels)
        self.digest = digest.hexdigest()
        for number in sorted(self._totals)[:3]:
            note(f"{path}, row {number}: is a total, so it is not solved")
        if not self.length:
            raise ModelError(f"{path}: has no rows under its header")

    def blocks(self, length: int) -> Iterator[tuple[list[str], np.ndarray]]:
        """The labels and numbers of `length` rows at a time."""
        rows = self._rows()
        while block := list(islice(rows, length)):
            labels = [
                ""
                if self.label is None
                else read_name([*row.cells, *[""] * (self.label + 1)][self.label])
                for row in block
            ]
            yield labels, np.array([self._numbers(row) for row in block])

    def _rows(self) -> Iterator[Row]:
        return filterfalse(self._is_total, islice(self._file.rows(), self._skip, None))

    def _is_total(self, row: Row) -> bool:
        first = next((cell for cell in row.cells if not is_blank(cell)), "")
        label = row.cells[self.label : self.label + 1] if self.label is not None else []
        if total := any(map(_TOTAL.fullmatch, [first, *label])):
            self._totals.add(row.number)
        return total

    def _numbers(self, row: Row) -> list[float]:
        place, numbers = f"{self._file.path}, row {row.number}", []
        for column, cell in enumerate(row.cells):
            if column not in self._named and not is_blank(cell):
                raise ModelError(f"{place}: {cell[:40]!r} is in a column with no header")
        for column, header in self._columns.items():
            if column >= len(row.cells) or is_blank(row.cells[column]):
                raise ModelError(f"{place}: {header} is empty")
            try:
                numbers.append(read_number(row.cells[column], self._mark))
            except ValueError as error:
                raise ModelError(f"{place}: {header}: {error}") from None
        return numbers
