"""Standard output and error, on which a failed write is an error like any other."""

import os
from typing import Any, TextIO

from jrqp.errors import ModelError


class Checked:
    """A stream that is flushed at once, so that a full disk or a closed pipe shows while it can be told."""

    def __init__(self, stream: TextIO | None, name: str) -> None:
        self._stream, self._name = stream or open(os.devnull), name  # noqa: SIM115
        self._failure = ""
        if hasattr(self._stream, "reconfigure"):
            self._stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        """Write, or raise a `ModelError` that names the stream: each time, since a caller may swallow one."""
        try:
            count = self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            self._failure = f"{self._name}: {error.strerror or 'is closed'}"
            # Python would try the rest of the buffer again as it ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        if self._failure:
            raise ModelError(self._failure)
        return count
