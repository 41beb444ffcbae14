"""Room on Python's stack for tracing, which is deep.

CPython keeps its frames in chunks of 16 kB. It asks the system for a chunk whenever a call crosses the end of
one, and gives that back on return, which costs a tenth of tracing.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def with_room(function: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
    """Call it from a frame of just over 1 MB. That gets a chunk of 2 MB, whose rest holds all deeper frames."""
    return function(*arguments, **options)


with_room.__code__ = with_room.__code__.replace(co_stacksize=2**17)
