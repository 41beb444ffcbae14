"""`Source`: a document together with where each part of it came from."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from jrqp.errors import ModelError, PlacedError
from jrqp.keys.lookup import Document


class ModeRange(NamedTuple):
    """The lowest `most` natural frequencies between two, in Hz; with None, all of them."""

    most: int | None
    low: float = 0.0
    high: float = inf


@dataclass
class Source:
    """What a reader returns.

    Attributes:
        document: The model, in the form of the JSON file.
        files: Every file that was read, the main one first.
        places: The row or line behind a path of keys, for messages.
        modes: Which frequencies the file asks an analysis for.
        write_sizes: If the format has a place for optimised sizes: writes a copy with them in it.
    """

    document: Document
    files: list[Path] = field(default_factory=list)
    places: dict[tuple[str | int, ...], str] = field(default_factory=dict)
    modes: ModeRange | None = None
    write_sizes: Callable[[Mapping[str, Any], Path], None] | None = None

    def place_of(self, path: tuple[str | int, ...]) -> str | None:
        """The row or line nearest to a path of keys, or else the file."""
        prefixes = (path[:length] for length in range(len(path), 0, -1))
        return next(
            (self.places[p] for p in prefixes if p in self.places),
            str(self.files[0]) if self.files else None,
        )

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Put the file, and the row or line if known, before the message of an error."""
        try:
            yield
        except PlacedError as error:
            place = self.place_of(error.path)
            raise ModelError(f"{place}: {error}" if place else str(error)) from None
