"""Reading text files as people save them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import chardet

from jrqp.errors import ModelError, note

LARGEST_FILE = 256 * 2**20

# One code page cannot be told from another by a few names, so only the commonest is offered.
_ENCODINGS = "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 latin-1".split()  # noqa: SIM905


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


def encoding_of(data: bytes, path: Path, *, quiet: bool = False) -> str:
    """The encoding of the bytes of `path`. One that is not Unicode's gets a note."""
    encoding = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=_ENCODINGS,
        compat_names=False,
    )["encoding"]
    if encoding is None:
        raise ModelError(f"{path}: is not a text file")
    if not (quiet or encoding.startswith(("ascii", "utf"))):
        note(
            f"{path}: is not UTF-8, so it was read as {encoding}; if names look wrong, save it as UTF-8"
        )
    return encoding


def read_text(path: Path, *, quiet: bool = False) -> tuple[str, str]:
    """The text of a file with its line ends as they are, and its encoding."""
    check_readable(path)
    with reporting(path):
        data = path.read_bytes()
        encoding = encoding_of(data, path, quiet=quiet)
        return data.decode(encoding), encoding
