"""Writing a folder with a CSV file for each sheet.

CSV has no place for a mark, so a hidden file lists the digest of each sheet as it was written.
"""

import csv
import hashlib
import io
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from jrqp.errors import ModelError
from jrqp.formats.files import reporting
from jrqp.formats.output import MARK, check_replaceable, refuse_read_only, written_whole

DIGESTS = ".jrqp-sheets"
_OF_WINDOWS = ("Thumbs.db", "desktop.ini")


def _entry(name: str, data: bytes) -> bytes:
    return f"{hashlib.sha256(data).hexdigest()}  {name}\n".encode(errors="replace")


def _is_listed(file: Path) -> bool:
    listing = file.with_name(DIGESTS)
    return listing.is_file() and _entry(file.name, file.read_bytes()) in listing.read_bytes()


def own_sheets(folder: Path) -> list[Path]:
    """The files that a new model would replace. A folder that holds any others is refused."""
    with reporting(folder):
        refuse_read_only(folder)
        found = folder.iterdir() if folder.exists() else ()
        files = [x for x in found if x.name[0] != "." and x.name not in _OF_WINDOWS]
        for file in files:
            if not (file.is_file() and _is_listed(file)):
                raise ModelError(
                    f"{folder}: holds {file.name!r}, which is no sheet of a model as jrqp wrote it; "
                    "choose a new folder"
                )
            refuse_read_only(file)
    check_replaceable(folder / DIGESTS)
    return files


def _as_csv(rows: list[list[Any]]) -> bytes:
    csv.writer(stream := io.StringIO()).writerows(rows)
    # The byte-order mark makes Excel read the file as UTF-8.
    return (text := stream.getvalue()).encode("utf-8" if text.isascii() else "utf-8-sig")


def write_folder(grids: Mapping[str, list[list[Any]]], folder: Path) -> None:
    """No file is replaced before all are written."""
    old = own_sheets(folder)
    with reporting(folder), ExitStack() as stack:
        sheets = {f"{name}.csv": _as_csv(rows) for name, rows in grids.items()}
        listing = b"".join([f"# {MARK}\n".encode(), *map(_entry, sheets, sheets.values())])
        folder.mkdir(exist_ok=True)
        stack.enter_context(written_whole(folder / DIGESTS)).write_bytes(listing)
        for name, data in sheets.items():
            stack.enter_context(written_whole(folder / name, _is_listed)).write_bytes(data)
        for file in old:
            if file.name not in sheets:
                file.unlink()
