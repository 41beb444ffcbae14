"""Work shared out among threads, which all stop at Ctrl-C."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import TypeVar

import jax

from jrqp.devices import default_device
from jrqp.threads import cores, lapack_threads

T = TypeVar("T")
R = TypeVar("R")

_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def keep_going() -> bool:
    """Whether anyone still waits for the work of this thread."""
    abandoned = _abandoned.get()
    return abandoned is None or not abandoned.is_set()


def in_parallel(
    function: Callable[[T], R],
    items: Sequence[T],
    progress: Callable[[int, int], None] | None = None,
    workers: int | None = None,
) -> Iterator[R]:
    """`function` of each item, in order, with a thread for each core."""
    workers = max(1, min(workers or cores(), len(items)))
    x64, device, context = bool(jax.enable_x64.value), default_device(), copy_context()
    context.run(_abandoned.set, abandoned := threading.Event())

    def work(item: T) -> R:
        # The caller may have chosen these in a context, which is local to its thread.
        with jax.enable_x64(x64), jax.default_device(device):
            return context.copy().run(function, item)

    pool = ThreadPoolExecutor(workers)
    try:
        with lapack_threads(workers):
            for done, result in enumerate(pool.map(work, items), 1):
                if progress is not None:
                    progress(done, len(items))
                yield result
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
