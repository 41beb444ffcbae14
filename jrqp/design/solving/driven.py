"""A solve driven from Python, on two programs that serve every layout of a similar size.

`survey` analyses a point, first to begin and then to judge the end; `advance` takes the steps.
"""

import copy
import dataclasses
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from jrqp.autodiff import is_traced
from jrqp.compiling.executable import Executable, forget_if_replaced
from jrqp.compiling.program import compiled, known_values
from jrqp.design.outline import Outline
from jrqp.design.result import Design
from jrqp.design.solving import multistart
from jrqp.design.solving.conclusion import Check, check, conclude, with_derivative
from jrqp.design.solving.first_guess import (
    Guess,
    WarmStart,
    analysed,
    first_guess,
    in_range,
    starting_state,
)
from jrqp.design.solving.padding import Padding
from jrqp.design.solving.problem import Task
from jrqp.design.solving.settings import Settings
from jrqp.design.solving.workers import in_parallel, keep_going
from jrqp.limits.rows import spans_of
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.counts import HEAVY_SECONDS, Counts, counts_for, seconds_to_solve
from jrqp.mechanics.structure import Structure, numbers_of
from jrqp.model.model import Model, topology_of
from jrqp.precision import float_type
from jrqp.sqp.functions import Point, U
from jrqp.sqp.iteration import blank_state
from jrqp.sqp.loop import Recorder, advance, drive
from jrqp.sqp.progress import Show
from jrqp.sqp.state import Options, State
from jrqp.threads import lapack_threads

Result = tuple[Design, U]

# Matrices up to this size gain nothing from a limit on LAPACK's threads, which takes time to set.
UNTHREADED = 64
# With this much solving ahead, a frame's optimised code is begun at once, beside its quick code.
LONG_SECONDS = 10.0


@compiled
def survey(task: Task, guess: Guess, options: Options) -> tuple[State, Check]:
    """The state at a guess, and the check of it."""
    assembly = Assembly(task.structure)
    nlp = task.nlp(assembly)
    here = analysed(assembly, nlp, guess)
    rows = None
    if task.structure.setup.frequency_modes:
        # A guess that is to be scaled is no end, so its check need not wait for modes.
        unknown = jnp.full(nlp.limits.count(here.x), jnp.nan)
        rows = lax.cond(guess.rescale, lambda: unknown, lambda: here.all_rows(nlp))
    state = starting_state(task, nlp, guess, here, options)
    return state, check(task, assembly, nlp, here, rows)


@compiled
def _survey_lanes(tasks: Task, guesses: Guess, options: Options) -> tuple[State, Check]:
    return jax.vmap(survey.function, (0, 0, None))(tasks, guesses, options)


@compiled
def _advance_lanes(tasks: Task, states: State, steps: Int[Array, ""]) -> State:
    return jax.vmap(advance.function, (0, 0, None))(tasks, states, steps)


class Lane(NamedTuple):
    """One search, padded and with NumPy leaves."""

    task: Task
    guess: Guess
    in_range: Bool[Array, ""]


class Job:
    """A model made ready for a program of some lengths."""

    def __init__(self, model: Model, settings: Settings, counts: Counts) -> None:
        self.settings, self.counts = settings, counts
        self.task = Task.read(model, settings.objective, settings.limits, self.counts)
        self.exact = Structure.of(model, like=self.task.structure)
        self.outline = Outline(topology_of(model), spans_of(self.exact))
        self.padding = Padding.between(self.exact, self.outline.spans, self.task)

    @classmethod
    def of(cls, model: Model, settings: Settings) -> "Job":
        """The job of one model, on its own lengths and on jrqp's code as it is now."""
        forget_if_replaced()
        return cls(model, settings, counts_for(topology_of(model)))

    def known(self) -> "Job":
        """The same job with no derivative."""
        job = copy.copy(self)
        job.task, job.exact = known_values((self.task, self.exact))
        return job

    def lanes(self, warm: WarmStart | None, numbers: Model | None = None) -> list[Lane]:
        """A lane for each start, of the model or of a variant with these numbers."""
        task, (_, _, starts, seed, *_) = known_values(self.task), self.settings
        if numbers is None:
            numbers = known_values(self.exact.numbers)
        else:
            padded = dataclasses.replace(task.structure, numbers=numbers_of(numbers, self.counts))
            task = dataclasses.replace(task, structure=padded)
        exact = dataclasses.replace(known_values(self.exact), numbers=numbers)
        scatters: Any = [None]
        if starts > 1:
            variables = len(self.padding.places.bounds)
            scattered = multistart.scatters(numbers, variables, starts, seed)
            scatters = map(multistart.Scatter, *scattered)
        with np.errstate(all="ignore"):
            guesses = [first_guess(exact, known_values(warm), each) for each in scatters]
            return [Lane(task, self.padding.pad(g), in_range(exact)) for g in guesses]

    def prepare(self, lane: Lane, solves: int = 1) -> None:
        """Have both programs compiled side by side, as well as that many solves repay."""
        seconds = solves * seconds_to_solve(self.counts)
        setup = self.exact.setup
        in_stages = self.exact.bends
        # Several solves share the cores, so they need more work to repay it.
        enough = HEAVY_SECONDS * (3 if solves > 1 else 1)
        repays = seconds > (LONG_SECONDS if in_stages else enough)
        optimised = repays and not in_stages
        # The larger goes first, so that XLA works on it while the other is traced.
        options = jax.tree.structure(self.settings.options)
        state = _state_shapes(self.padding.lengths, options, float_type())
        first = survey.like(*lane[:2], self.settings.options)
        if setup.modes or setup.buckling_modes:  # only tracing tells how large their hints are
            state = first.prepare(optimised).results[0]
        steps = advance.like(lane.task, state, np.int32(0)).prepare(optimised)
        first.prepare(optimised)
        if repays:
            steps.improve()
        if repays and solves > 1:
            first.improve()

    def search(self, lane: Lane, show: Show | None = None) -> Result:
        """The end of one lane, still padded."""
        options, recorder = self.settings.options, Recorder(self.settings.history, show)
        state, _ = survey.on(None, *lane[:2], options)
        # A step takes about a tenth of a solve, and quick code is slower by a few times.
        steps = max(1, int(1 / seconds_to_solve(self.counts)))
        state = drive(lane.task, state, recorder.watch, steps=steps, alive=keep_going)
        found = survey.on(None, lane.task, lane.guess.ended_at(state.a), options)[1]
        state, found = jax.tree.map(np.asarray, (state, found))
        return conclude(state, found, lane.in_range, recorder.history(state)), found.u

    def finish(self, results: list[Result]) -> Design:
        """The model's design, from the ends of its lanes. Its leaves are NumPy's unless they are traced."""
        design, u = results[0] if len(results) == 1 else multistart.best_of(stacked(results))
        if is_traced(self.task):
            tol = self.settings.options.tolerance
            design = with_derivative(design, self.task, u, tol)
        return dataclasses.replace(self.padding.crop(design), _outline=self.outline)


@lru_cache(maxsize=64)
def _state_shapes(lengths: tuple[int, ...], options: Any, dtype: np.dtype) -> State:
    (equations, rows, variables), given = lengths, options.unflatten([dtype.type(0), np.int32(0)])
    x = Point(np.zeros(variables, dtype), np.zeros(equations, dtype))  # type: ignore[arg-type]
    shapes: State = jax.eval_shape(lambda x, given: blank_state(x, rows, given), x, given)
    return shapes


def stacked(trees: list[PyTree]) -> PyTree:
    """Pytrees of NumPy leaves as one batch."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def solve_one(
    job: Job,
    warm: WarmStart | None,
    show: Show | None = None,
    progress: Callable[[int, int], None] | None = None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Design:
    """Solve a job. With one start `show` sees each step; with more `progress` counts the starts.

    What is to be done `meanwhile` is done while XLA compiles.
    """
    lanes = job.lanes(warm)
    job.prepare(lanes[0], len(lanes))
    meanwhile()
    if len(lanes) > 1:
        return job.finish(list(in_parallel(job.search, lanes, progress)))
    if max(job.counts["unknown"], job.counts["sizing"]) <= UNTHREADED:
        return job.finish([job.search(lanes[0], show)])
    with lapack_threads(1):
        return job.finish([job.search(lanes[0], show)])


def program_side_by_side(lane: Lane, options: Options, width: int) -> Executable:
    """The larger of the programs for that many lanes like this one."""
    tasks, guesses, _ = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct((width, *x.shape[1:]), x.dtype), stacked([lane])
    )
    states = _survey_lanes.like(tasks, guesses, options).prepare().results[0]
    return _advance_lanes.like(tasks, states, np.int32(0)).prepare()


def search_side_by_side(
    lanes: list[Lane], options: Options, width: int, device: jax.Device
) -> Iterator[Result]:
    """The ends of up to `width` lanes, as one `vmap` on a device."""
    tasks, guesses, sound = stacked([*lanes, *lanes[-1:] * (width - len(lanes))])
    tasks = jax.device_put(tasks, device)
    states, _ = _survey_lanes.on(device, tasks, guesses, options)
    states = jax.device_get(drive(tasks, states, None, device, _advance_lanes, alive=keep_going))
    found = jax.device_get(_survey_lanes.on(device, tasks, guesses.ended_at(states.a), options)[1])
    for place in range(len(lanes)):
        state, checked = jax.tree.map(lambda leaf, place=place: leaf[place], (states, found))
        yield conclude(state, checked, sound[place], None), checked.u
