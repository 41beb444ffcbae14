"""The loop over iterations: as one program, or driven from Python a few steps at a time."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jrqp.compiling.program import Compiled, compiled
from jrqp.narrowing import loop
from jrqp.sqp.iteration import iterate
from jrqp.sqp.problem import NLP, Posed
from jrqp.sqp.solution import History, history_entry
from jrqp.sqp.state import State
from jrqp.status import Status

# Python gets control back about this often, or else after every step, to hear Ctrl-C. Each call takes its
# scratch memory from the system anew, which for a large model costs a third as much as a step.
HEARTBEAT_SECONDS = 0.5

Watch = Callable[[State, State], None]


def run(
    nlp: NLP, state: State, length: int, pause: Int[Array, ""] | None = None
) -> tuple[State, History | None]:
    """Iterate until the solve ends or has taken `pause` steps, and record `length` of them."""

    def one_step(carry: tuple[State, History | None]) -> tuple[State, History | None]:
        before, record = carry
        after = iterate(nlp, before)
        if record is not None:
            entry = history_entry(before, after)
            record = jax.tree.map(lambda r, e: r.at[before.iterations].set(e), record, entry)
        return after, record

    def unfinished(carry: tuple[State, History | None]) -> Bool[Array, ""]:
        running = carry[0].running
        return running if pause is None else running & (carry[0].iterations < pause)

    blank = history_entry(state, state) if length else None
    record = jax.tree.map(lambda e: jnp.full((length, *e.shape), jnp.nan), blank)
    return loop(unfinished, one_step, (state, record), state._options.narrowing)


@compiled
def advance(posed: Posed, state: State, steps: Int[Array, ""]) -> State:
    """Take up to `steps` more."""
    return run(posed.nlp(), state, 0, state.iterations + steps)[0]


def drive(
    posed: Posed,
    state: State,
    watch: Watch | None,
    device: jax.Device | None = None,
    stepper: Compiled[State] = advance,
    steps: int = 1,
    alive: Callable[[], bool] = lambda: True,
) -> State:
    """Iterate to the end from Python, at first `steps` at a time. `watch` sees every step."""
    steps = 1 if watch else steps
    while np.any(np.asarray(state.status) == Status.RUNNING) and alive():
        start = time.perf_counter()
        before, state = state, stepper.on(device, posed, state, np.int32(steps))
        if watch:
            watch(before, state)
        else:
            pace = HEARTBEAT_SECONDS / (time.perf_counter() - start)
            steps = int(np.clip(steps * pace, 1, 1000))
    return state


class Recorder:
    """What a driven solve has been through: kept if `length` is not zero, and shown if asked."""

    def __init__(self, length: int, show: Callable[[int, History], None] | None) -> None:
        self.length, self.show, self.entries = length, show, list[History]()
        self.watch = self._watch if length or show else None

    def _watch(self, before: State, after: State) -> None:
        self.entries.append(jax.tree.map(np.asarray, history_entry(before, after)))
        if self.show:
            self.show(len(self.entries) - 1, self.entries[-1])

    def history(self, like: State) -> History | None:
        """The entries, and NaN after them."""
        if not self.length:
            return None

        def column(first: np.ndarray, *values: np.ndarray) -> np.ndarray:
            whole = np.full((self.length, *first.shape), np.nan, first.dtype)
            whole[: len(values)] = np.reshape(values, (-1, *first.shape))
            return whole

        blank = jax.tree.map(np.asarray, history_entry(like, like))
        history: History = jax.tree.map(column, blank, *self.entries)
        return history
