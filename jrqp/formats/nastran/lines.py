"""The lines of a deck, with its INCLUDE statements followed."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jrqp.errors import ModelError
from jrqp.formats.files import LARGEST_FILE, read_text, reporting

DEEPEST_INCLUDE = 20
MOST_INCLUDES = 10_000

_INCLUDE = re.compile(r"\s{0,7}include\b\s*(.*)", re.IGNORECASE)


class Line(NamedTuple):
    """One line as it stands in its file, line end included."""

    text: str
    file: Path
    number: int

    @property
    def place(self) -> str:
        """For messages."""
        return f"{self.file}, line {self.number}"

    @property
    def content(self) -> str:
        """Without its comment, in capitals, and with tabs as spaces to the next field."""
        return self.text.partition("$")[0].rstrip().expandtabs(8).upper()


class Deck:
    """All lines up to the end of the main file. An INCLUDE becomes a comment, followed by its file."""

    def __init__(self, path: Path) -> None:
        self.files: list[Path] = []
        self.encoding, self._length, self._ended = "utf-8", 0, False
        self.lines = list(self._read(path, ()))

    def _read(self, path: Path, above: tuple[Path, ...]) -> Iterator[Line]:
        # Code pages differ only in comments and titles, which change no number.
        text, encoding = read_text(path, quiet=True)
        self.encoding = self.encoding if self.files else encoding
        self.files.append(path)
        self._length += len(text)
        if self._length > LARGEST_FILE or len(self.files) > MOST_INCLUDES:
            raise ModelError(
                f"{self.files[0]}: includes more than the limit of {MOST_INCLUDES:,} "
                f"files or {LARGEST_FILE // 2**20} MiB"
            )
        lines = (
            Line(t, path, n)
            for n, t in enumerate(re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text), 1)
        )
        for line in lines:
            if self._ended or not (statement := _INCLUDE.match(line.text)):
                self._ended |= line.text.lstrip()[:7].upper() == "ENDDATA"
                yield (
                    line
                    if line.text[-1] in "\r\n" or not above
                    else line._replace(text=line.text + "\n")
                )
                continue
            name, parts = statement[1].strip(), [line]
            while (
                name[:1] in ("'", '"')
                and name[0] not in name[1:]
                and len(parts) < 20
                and (more := next(lines, None))
            ):
                name += more.text.strip()
                parts.append(more)
            yield from (part._replace(text=f"$ {part.text.rstrip()}\n") for part in parts)
            yield from self._read(self._resolve(name, line, (*above, path)), (*above, path))

    def _resolve(self, written: str, line: Line, above: tuple[Path, ...]) -> Path:
        name = (
            written[1:].partition(written[0])[0]
            if written[:1] in ("'", '"')
            else written.partition("$")[0].strip()
        )
        name = name.replace("\\", "/").replace("\0", "")
        with reporting(line.file):
            found = next(
                (p for p in (line.file.parent / name, self.files[0].parent / name) if p.is_file()),
                None,
            )
            if found is None:
                raise ModelError(f"{line.place}: INCLUDE: cannot find {name!r}")
            if any(found.samefile(outer) for outer in above):
                raise ModelError(f"{line.place}: INCLUDE loop: {name!r} is being read already")
        if len(above) > DEEPEST_INCLUDE:
            raise ModelError(
                f"{line.place}: INCLUDE is nested deeper than the limit of {DEEPEST_INCLUDE}"
            )
        return found
