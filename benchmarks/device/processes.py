"""Trials in processes of their own: they compile side by side, and are then timed one at a time.

So a crash ends only its own trial, each has its own peak of memory, and none disturbs another's clock.
"""

import multiprocessing
import os
import time
import traceback
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import jax

from jrqp.threads import cores

Figures = dict[str, Any]


class Trial(NamedTuple):
    """`prepare` compiles, and returns the function that measures."""

    prepare: Callable[[], Callable[[], Figures]]
    on_cpu: bool = False
    x64: bool = True


def _serve(trial: Trial, pipe: Connection) -> None:
    try:
        warnings.simplefilter("ignore")
        jax.config.update("jax_enable_x64", trial.x64)
        if trial.on_cpu:
            jax.config.update("jax_platforms", "cpu")
        measure = trial.prepare()
        pipe.send({})
        pipe.recv()
        pipe.send(measure())
    except Exception as error:
        traceback.print_exc()
        pipe.send({"error": f"{type(error).__name__}: {error}"[:500]})


def _reply(pipe: Connection, deadline: float) -> Figures:
    try:
        wait = None if deadline == float("inf") else max(deadline - time.monotonic(), 0)
        return pipe.recv() if pipe.poll(wait) else {"error": "out of time"}
    except (EOFError, ConnectionError):
        return {"error": "its process crashed"}


def run(
    trials: Mapping[Hashable, Trial], seconds: float, compiling: float = 0.7
) -> Iterator[tuple[Any, Figures]]:
    """The figures of each trial, in order, within so many seconds. One that fails has only an `error`.

    `compiling` may take this share of the time that is left. The rest is kept for measuring.
    """
    # The processes share the card, and each starts with nothing compiled.
    os.environ.update(XLA_PYTHON_CLIENT_PREALLOCATE="false", JRQP_CACHE="0")
    context, deadline = multiprocessing.get_context("spawn"), time.monotonic() + seconds
    waiting = iter(trials.items())
    while wave := dict(islice(waiting, cores())):
        now, pipes, processes = time.monotonic(), {}, {}
        for name, trial in wave.items():
            pipes[name], theirs = context.Pipe()
            processes[name] = context.Process(target=_serve, args=(trial, theirs), daemon=True)
            processes[name].start()
            theirs.close()
        compiled_by = now + compiling * (deadline - now)
        failures = {name: _reply(pipe, compiled_by) for name, pipe in pipes.items()}
        for name in filter(failures.get, wave):
            processes[name].kill()
        for name, pipe in pipes.items():
            if not failures[name]:
                pipe.send(None)
            figures = failures[name] or _reply(pipe, deadline)
            processes[name].kill()
            processes[name].join()
            yield name, figures
