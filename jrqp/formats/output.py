"""Output that is written whole or not at all, and replaces only earlier output."""

import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jrqp.errors import ModelError
from jrqp.formats.files import reporting

# Each format that has a place for a comment carries this. Once the file is written, its checksum replaces the zeros.
MARK = "jrqp output; a later run may replace it"
SEAL = f"{MARK} #00000000"

# Whether a file that exists is plainly jrqp's own.
IsOwn = Callable[[Path], bool]


def _checksum(data: bytes) -> tuple[int, bytes] | None:
    """Where a file's seal has its checksum, and that of all else in the file."""
    if (start := data.rfind(SEAL[:-8].encode())) < 0:
        return None
    place = start + len(SEAL) - 8
    return place, b"%08x" % zlib.crc32(data[:place] + data[place + 8 :])


def is_marked(path: Path) -> bool:
    """Whether a file holds the `MARK` and, if it is sealed, has not been edited since."""
    found = _checksum(data := path.read_bytes())
    return data.startswith(found[1], found[0]) if found else MARK.encode() in data


def _seal(path: Path) -> None:
    data = path.read_bytes()
    if SEAL.encode() in data and (found := _checksum(data)):
        with path.open("r+b") as file:
            file.seek(found[0])
            file.write(found[1])


def refuse_overwriting(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs under any name, or that has no folder to go in."""
    with reporting(output):
        for source in inputs:
            if output.exists() and source.exists() and output.samefile(source):
                raise ModelError(f"{output}: is an input, and jrqp never writes over one")
        folder = output.resolve().parent
        if not folder.is_dir():
            raise ModelError(f"{output}: its folder does not exist")
        refuse_read_only(folder)


def refuse_read_only(path: Path) -> None:
    """Also for the superuser, whom the system would not stop."""
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise ModelError(f"{path}: is read-only")


def check_replaceable(path: Path, is_own: IsOwn = is_marked) -> None:
    """Refuse a name that is taken, unless by an empty file or by jrqp's own output."""
    with reporting(path):
        if not path.exists():
            return
        if not path.is_file():
            raise ModelError(f"{path}: is not a file")
        refuse_read_only(path)
        if path.stat().st_size and not is_own(path):
            raise ModelError(
                f"{path}: exists, and is not a file as jrqp wrote it; delete it, or choose another name"
            )


@contextmanager
def written_whole(path: Path, is_own: IsOwn = is_marked) -> Iterator[Path]:
    """A scratch path that becomes `path` if the block succeeds, and vanishes if it does not."""
    check_replaceable(path, is_own)
    with reporting(path):
        target = path.resolve()
        with tempfile.TemporaryDirectory(prefix=".jrqp-", dir=target.parent) as folder:
            yield (scratch := Path(folder, target.name))
            if is_own is is_marked:
                _seal(scratch)
            if target.exists():
                with suppress(AttributeError, PermissionError):  # Windows has no owners
                    os.chown(scratch, target.stat().st_uid, target.stat().st_gid)
                shutil.copymode(target, scratch)
            os.replace(scratch, target)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write a file whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_bytes(text.encode(encoding))
