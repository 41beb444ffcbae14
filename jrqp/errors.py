"""What jrqp raises and warns about."""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class ModelError(ValueError):
    """Bad input. The message names the place and the cause."""


class ModelWarning(UserWarning):
    """Input that can be solved but may not be what was meant."""


class AuditWarning(ModelWarning):
    """A structure would fail in a way that its limits do not cover."""


TENSION_ONLY = (
    "a brace that goes slack is not supported, since a member must carry its force either way. The usual way "
    "round: model one diagonal of each cross, with a `k` of 0.01, so that it carries in compression what its "
    "mate would in tension; and order twice as many"
)


def asks_tension_only(word: object) -> bool:
    """Whether an unknown key, type or header seems to ask for a member that carries only tension."""
    return bool(
        re.search(r"tension.?only|only.?tension|no.?compression|^cable$|slack", str(word), re.I)
    )


def suggest(word: object, known: Iterable[str]) -> str:
    """A hint to append to a message: the known word nearest to `word`, if any is near."""
    by_case = {name.lower(): name for name in known}
    nearest = get_close_matches(str(word).lower(), by_case, n=1, cutoff=0.5)
    return f"; did you mean {by_case[nearest[0]]!r}?" if nearest else ""


def list_names(names: Iterable[str], most: int = 8) -> str:
    """Quoted names for a message, cut short after `most`."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest


class PlacedError(ModelError):
    """An error at a path of keys in the model, which a reader can turn into a row or a line."""

    def __init__(self, path: tuple[str | int, ...], cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.path)
        return f"{place.removeprefix('.')}: {self.cause}" if place else self.cause


# The packages that can lie between a user's call and a note.
_INSIDE = ("jrqp", "jax", "numpy", "contextlib", "functools")
_record: ContextVar[list[str] | None] = ContextVar("record", default=None)


@contextmanager
def recorded_notes() -> Iterator[list[str]]:
    """A context whose notes are also kept in a list."""
    token = _record.set(notes := list[str]())
    try:
        yield notes
    finally:
        _record.reset(token)


def note(message: str, category: type[ModelWarning] = ModelWarning) -> None:
    """Tell the user about input that was accepted."""
    if (notes := _record.get()) is not None:
        notes.append(message)
    warnings.warn(message, category, stacklevel=_depth_of_user())


def _depth_of_user() -> int:
    """The `stacklevel`, for the caller, of the user's own line. Python shows that line with a warning."""
    depth = 0
    frame = inspect.currentframe()
    while (
        frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE
    ):
        frame, depth = frame.f_back, depth + 1
    return depth


def printable(text: str) -> str:
    """`text` with its control characters spelt out, so that a name cannot command the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
