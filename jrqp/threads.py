"""How many threads LAPACK may use on the CPU. Its idle threads spin, and so starve XLA's own."""

import os
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lapack_threads(solves_at_once: int) -> AbstractContextManager:
    """A context in which LAPACK takes at most half of each solve's share of the cores."""
    pools = _pools()
    present = min((pool["num_threads"] for pool in pools.info()), default=1)
    limiter: AbstractContextManager = pools.limit(
        limits=max(1, min(present, cores() // (2 * solves_at_once)))
    )
    return limiter


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX uses this LAPACK, and it must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")
