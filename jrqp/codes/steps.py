"""Names for the steps of a design code, so that the function that checks a member can also print its calculation."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from jax.ad_checkpoint import checkpoint_name

from jrqp.codes.member import Number

LENGTH, AREA, FORCE, MOMENT, STRESS = (
    "length",
    "length^2",
    "force",
    "force*length",
    "force/length^2",
)


class Step(NamedTuple):
    """A symbol, or one for each entry of a vector; the clause that it is from; and its kind of unit."""

    symbols: tuple[str, ...]
    clause: str
    unit: str


_steps: ContextVar[list[Step] | None] = ContextVar("steps", default=None)


def named(symbol: str | tuple[str, ...], value: Number, clause: str = "", unit: str = "") -> Number:
    """The value, unchanged. Commas part the symbols of a vector, unless those are given as a tuple."""
    if (steps := _steps.get()) is None:
        return value
    steps.append(
        Step(tuple(symbol.split(",")) if isinstance(symbol, str) else symbol, clause, unit)
    )
    marked: Number = checkpoint_name(value, str(len(steps) - 1))
    return marked


@contextmanager
def recording() -> Iterator[list[Step]]:
    """A context in which `named` marks each value in a trace with its place in this list."""
    token = _steps.set(steps := list[Step]())
    try:
        yield steps
    finally:
        _steps.reset(token)
