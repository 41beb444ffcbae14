"""Text files as people save them, and output that is written whole or not at all."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from jrqp.errors import ModelError, note

LARGEST_FILE = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turn the operating system's complaints about `path` into a `ModelError`."""
    try:
        yield
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror or error}") from None
    except UnicodeError as error:
        raise ModelError(f"{path}: is not valid text ({error})") from None


def check_readable(path: Path, largest: float = LARGEST_FILE) -> None:
    """Refuse what is no plain file, or is larger than any real model."""
    with reporting(path):
        size = path.stat().st_size
        if not path.is_file():
            raise ModelError(f"{path}: is not a file")
    if size > largest:
        raise ModelError(f"{path}: is larger than the limit of {largest / 2**20:.0f} MiB")


def detect_encoding(path: Path, *, quiet: bool = False) -> str:
    """The encoding that the file marks or proves. Anything else is taken as Windows-1252, with a note."""
    with path.open("rb") as stream:
        head = stream.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        for encoding in ("utf-8", "cp1252", "latin-1"):
            if _decodes(stream, encoding):
                break
    if encoding != "utf-8" and not quiet:
        note(
            f"{path}: is not UTF-8, so it was read as {encoding}; if names look wrong, save it as UTF-8"
        )
    return encoding


def _decodes(stream: IO[bytes], encoding: str) -> bool:
    stream.seek(0)
    try:
        for _ in codecs.iterdecode(iter(lambda: stream.read(2**20), b""), encoding):
            pass
    except UnicodeDecodeError:
        return False
    return True


def read_text(path: Path, *, quiet: bool = False) -> tuple[str, str]:
    """The text of a file with its line ends as they are, and its encoding."""
    check_readable(path)
    with reporting(path):
        encoding = detect_encoding(path, quiet=quiet)
        return path.read_bytes().decode(encoding), encoding


def refuse_overwriting(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs under any name, or that has no folder to go in."""
    with reporting(output):
        for source in inputs:
            if output.exists() and source.exists() and output.samefile(source):
                raise ModelError(f"{output}: is an input, and jrqp never writes over one")
        if not output.resolve().parent.is_dir():
            raise ModelError(f"{output}: its folder does not exist")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """A scratch path that becomes `path` if the block succeeds, and vanishes if it does not."""
    with reporting(path):
        target = path.resolve()
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise ModelError(f"{path}: is not a file")
        folder = Path(tempfile.mkdtemp(prefix=".jrqp-", dir=target.parent))
        try:
            yield folder / target.name
            os.replace(folder / target.name, target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write a file whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_bytes(text.encode(encoding))
