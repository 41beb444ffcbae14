"""Core for core: jrqp and its peers all get one core, and BLAS one thread.

With two threads, BLAS makes SLSQP several times slower on small matrices, which would flatter jrqp.
"""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits


def keep_to_one_core() -> None:
    """For this process and those that it starts. Call it before JAX has run anything."""
    if not hasattr(os, "sched_setaffinity"):
        raise SystemExit("this benchmark compares core for core, which needs Linux")
    core = {max(os.sched_getaffinity(0))}
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), core)
    # For libraries that are loaded later, such as IPOPT's.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def script_seconds(arguments: list[str], cache: str) -> float:
    """The seconds that a new Python takes with these arguments, and jrqp's cache in this folder."""
    start = time.perf_counter()
    environment = os.environ | {"JRQP_CACHE_DIR": cache}
    subprocess.run(
        [sys.executable, "-W", "ignore", *arguments],
        env=environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return time.perf_counter() - start


def peak_gigabytes(process: int | str = "self") -> float:
    """A process's peak memory on Linux, or 0 once it ends. `getrusage` would count its parent's."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1e6 if found else 0
