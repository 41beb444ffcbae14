"""Output that is written whole or not at all, and replaces only earlier output."""

import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jrqp.errors import ModelError
from jrqp.formats.files import reporting

# Each format that has a place for a comment carries this.
MARK = "jrqp output; a later run may replace it"

# Whether a file that exists is plainly jrqp's own.
IsOwn = Callable[[Path], bool]


def is_marked(path: Path) -> bool:
    """Whether a file holds the `MARK`."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.find(MARK.encode()) >= 0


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
            if target.exists():
                with suppress(AttributeError, PermissionError):  # Windows has no owners
                    os.chown(scratch, target.stat().st_uid, target.stat().st_gid)
                shutil.copymode(target, scratch)
            os.replace(scratch, target)


def write_text(path: Path, text: str, is_own: IsOwn = is_marked, encoding: str = "utf-8") -> None:
    """Write a file whole or not at all."""
    with written_whole(path, is_own) as scratch:
        scratch.write_bytes(text.encode(encoding))
