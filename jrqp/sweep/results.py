"""A sweep's results: a CSV file that only ever grows by whole lines, so that a kill loses none.

Each line ends in the sweep's mark: the version of this format, and a fingerprint of the model,
the table and the options. Processes of one job write part files, which are merged at the end.
"""

import csv
import glob
import heapq
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from jrqp.errors import ModelError
from jrqp.formats.files import reporting
from jrqp.formats.output import refuse_read_only, written_whole
from jrqp.formats.sheets.cells import CsvFile, decimal_mark, is_blank, read_number

FORMAT = "jrqp-sweep/1"


def as_line(cells: Sequence[Any]) -> bytes:
    """One line of CSV. Line breaks in names become spaces, so that a line is always a row."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(
        [re.sub(r"[\r\n]", " ", c) if isinstance(c, str) else c for c in cells]
    )
    return text.getvalue().encode()


class Results:
    """The file `path` and its parts, of a sweep of `length` rows. Making one reads what is done."""

    def __init__(self, path: Path, header: Sequence[str], fingerprint: str, length: int) -> None:
        self.path, self.length = path, length
        self.mark = f"{FORMAT}:{fingerprint[:16]}"
        self._names = ["row", "status", *header, "sweep"]
        self._header = as_line(self._names)
        self._run = 1 + max((run for run, _ in self._parts()), default=0)
        self.done = np.zeros(length, bool)
        for file in self._files():
            refuse_read_only(file)
            for row, _ in self._lines(file):
                self.done[row - 1] = True

    def append(self, rows: Iterable[Sequence[Any]], process: int | None) -> None:
        """Add rows for good. A lone process adds to the file itself, unless parts are ahead of it."""
        alone = process is None and self._run == 1
        file = (
            self.path
            if alone
            else self.path.with_name(f"{self.path.name}.part{self._run}-{process or 0}")
        )
        if alone and file.exists() and self._was_saved_again(file):
            with written_whole(file, self._is_own) as scratch, scratch.open("wb") as stream:
                stream.write(self._header)
                stream.writelines(line for _, line in self._lines(file))
        with reporting(file), file.open("a+b") as stream:
            stream.truncate(_whole_lines(stream))
            header = b"" if stream.seek(0, os.SEEK_END) else self._header
            stream.write(header + b"".join(as_line([*row, self.mark]) for row in rows))
            stream.flush()
            os.fsync(stream.fileno())

    def finish(self) -> Counter[str]:
        """Merge the parts, if they now hold every row, and count the rows by status."""
        parts = [file for _, file in self._parts()]
        if parts:
            with written_whole(self.path, self._is_own) as scratch, scratch.open("wb") as stream:
                stream.write(self._header)
                merged = groupby(
                    heapq.merge(*map(self._lines, self._files())), key=lambda entry: entry[0]
                )
                count = sum(bool(stream.write(next(copies)[1])) for _, copies in merged)
                if count < self.length:
                    raise ModelError(
                        f"{self.path}: {self.length - count} rows are missing; all processes must share this folder"
                    )
                stream.flush()
                os.fsync(stream.fileno())
            for file in parts:
                file.unlink()
        return Counter(line.split(b",", 2)[1].decode() for _, line in self._lines(self.path))

    def _is_own(self, file: Path) -> bool:
        """Each of these has been read through, and anything else in it refused."""
        return file in self._files()

    def _parts(self) -> list[tuple[int, Path]]:
        files = sorted(self.path.parent.glob(f"{glob.escape(self.path.name)}.part*"))
        return [
            (int(match[1]), file)
            for file in files
            if (match := re.search(r"\.part(\d+)-\d+$", file.name))
        ]

    def _files(self) -> list[Path]:
        return [self.path] * self.path.exists() + [file for _, file in self._parts()]

    def _was_saved_again(self, file: Path) -> bool:
        with reporting(file), file.open("rb") as stream:
            return not self._header.startswith(stream.readline(len(self._header)))

    def _as_written(self, file: Path) -> Iterator[bytes]:
        """The lines of a file that a spreadsheet has saved, in its own encoding, marks and delimiter."""
        saved, width = CsvFile(file), len(self._names)
        figures = range(self._names.index("weight"), width - 1)
        mark = decimal_mark(
            (c for row in saved.rows() for c in row.cells[figures[0] : width - 1]), saved.usual_mark
        )
        for row in saved.rows():
            cells = row.cells[:width] if all(map(is_blank, row.cells[width:])) else row.cells
            for place in (0, *figures[: len(cells) - figures[0]]):
                with suppress(ValueError, IndexError):
                    cells[place] = f"{read_number(cells[place], mark)!r}".removesuffix(".0")
            yield as_line(cells)

    def _lines(self, file: Path) -> Iterator[tuple[int, bytes]]:
        """The whole lines of a file, each with its row number. A torn last line is not one."""
        other = ModelError(
            f"{file}: holds something other than results of this model, table and options; give another --out"
        )
        ending, last = f",{self.mark}".encode(), 0
        with reporting(file), file.open("rb") as stream:
            lines = self._as_written(file) if self._was_saved_again(file) else iter(stream)
            if not self._header.startswith(next(lines, b"")):
                raise other
            for number, line in enumerate(lines, 2):
                if not line.endswith(b"\n"):
                    return
                row = line.partition(b",")[0]
                if not line.rstrip().endswith(ending):
                    raise other
                if (
                    not row.isdigit()
                    or not last < int(row) <= self.length
                    or (file == self.path and int(row) != last + 1)
                ):
                    raise ModelError(
                        f"{file}, line {number}: rows were removed or reordered, so the sweep cannot go on from it"
                    )
                last = int(row)
                yield last, line


def _whole_lines(stream: Any) -> int:
    """The length of a file up to its last line end."""
    end: int = stream.seek(0, os.SEEK_END)
    while end:
        start = stream.seek(max(0, end - 2**16))
        if (found := stream.read(end - start).rfind(b"\n")) >= 0:
            return int(start + found + 1)
        end = start
    return 0
