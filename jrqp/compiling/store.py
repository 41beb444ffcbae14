"""The folder in which compiled programs are kept between runs. A fault in it only costs time."""

import hashlib
import os
import re
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from jrqp.errors import note

DEFAULT_MEGABYTES = 500
_PREFIX = "program-"
_OWN = re.compile(_PREFIX + r"[0-9a-f]{64}(\.\w+\.part)?")


def capacity() -> float:
    """The most bytes that the folder may hold. Zero turns it off."""
    if os.environ.get("JRQP_CACHE", "").lower() in ("0", "off", "false", "no"):
        return 0
    given = os.environ.get("JRQP_CACHE_MB") or DEFAULT_MEGABYTES
    with suppress(ValueError):
        if float(given) >= 0:
            return float(given) * 1e6
    note(f"JRQP_CACHE_MB: {given!r} is no number of megabytes, so {DEFAULT_MEGABYTES} is used")
    return DEFAULT_MEGABYTES * 1e6


def folder() -> Path | None:
    """The cache folder, or None if it is off or unusable."""
    if not capacity():
        return None
    try:
        shared_with_jax = os.environ.get("JAX_COMPILATION_CACHE_DIR")
        path = Path(
            os.environ.get("JRQP_CACHE_DIR")
            or (Path(shared_with_jax, "jrqp") if shared_with_jax else user_cache_path("jrqp"))
        )
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return path


def has(key: str) -> bool:
    """Whether anything is stored under `key`."""
    return (path := folder()) is not None and (path / (_PREFIX + key)).exists()


def read(key: str) -> bytes | None:
    """What was stored under `key`, if it is whole."""
    if (path := folder()) is None:
        return None
    file = path / (_PREFIX + key)
    with suppress(OSError), file.open("rb") as stream:
        # Loading a program runs it, so a file that anyone else could have written is passed over.
        status = os.fstat(stream.fileno())
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return None
        checksum, packed = stream.read(32), stream.read()
        if _checksum(key, packed) == checksum:
            with suppress(OSError):
                os.utime(file)
            return zlib.decompress(packed)
    return None


def write(key: str, data: bytes) -> None:
    """Store `data` in one move, so that other processes see all of it or none."""
    if (path := folder()) is None:
        return
    packed = zlib.compress(data, 1)
    with suppress(OSError):
        handle, scratch = tempfile.mkstemp(prefix=f"{_PREFIX}{key}.", suffix=".part", dir=path)
        try:
            with open(handle, "wb") as stream:
                stream.write(_checksum(key, packed) + packed)
            os.replace(scratch, path / (_PREFIX + key))
        finally:
            Path(scratch).unlink(missing_ok=True)
        _prune(path)


def _checksum(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _prune(path: Path) -> None:
    """Remove the programs unused for longest, until the rest fit."""
    files = []
    # The folder may hold a user's files too.
    for file in (file for file in path.iterdir() if _OWN.fullmatch(file.name)):
        with suppress(OSError):
            status = file.stat()
            files.append((status.st_mtime, status.st_size, file))
    room = capacity()
    for _, size, file in sorted(files, reverse=True):
        room -= size
        if room < 0:
            file.unlink(missing_ok=True)
