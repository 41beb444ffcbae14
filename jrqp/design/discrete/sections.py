"""The rounds of the search. Only exact analyses decide what is feasible, and which design is best."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jrqp.autodiff import is_traced, under_transformation
from jrqp.compiling.program import Static
from jrqp.design.discrete.annealing import Chains, anneal
from jrqp.design.discrete.approximation import approximate
from jrqp.design.discrete.options import Options
from jrqp.design.result import Design
from jrqp.design.solving.conclusion import conclude
from jrqp.design.solving.driven import Job, Lane, Result, survey
from jrqp.design.solving.first_guess import WarmStart, given_start
from jrqp.design.solving.settings import Settings
from jrqp.design.solving.workers import in_parallel
from jrqp.errors import ModelError, note
from jrqp.model.model import Model
from jrqp.sqp.functions import Point
from jrqp.status import Status

BATCH = 12
# The search ends after this many rounds that found nothing lighter, for each start.
PATIENCE = 8
MOST_KEPT_ROWS = 96
# What a violation costs when designs are ranked, as a multiple of the objective.
PENALTIES = (0.5, 2.0, 20.0)


class Trial(NamedTuple):
    """A design that was analysed. Its continuous variables, if any, were optimised."""

    options: np.ndarray
    lane: Lane
    result: Result

    @property
    def design(self) -> Design:
        """Still padded."""
        return self.result[0]

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible designs by their objective, and then the others by their violation."""
        if self.design.converged:
            return 0, float(self.design.objective)
        return 1, float(np.nan_to_num(self.design.violation, nan=np.inf))


def search_tables(
    model: Model,
    warm: WarmStart | None,
    settings: Settings,
    budget: int,
    progress: Callable[[int, int], None] | None,
) -> Design:
    """The lightest design found whose sections are from their tables."""
    job = None
    if not under_transformation(model, warm):
        job = Job(model.replace(catalog=None), settings._replace(starts=1, history=0))
    if job is None or is_traced(job.task):
        raise ModelError(
            "the search for sections is driven from Python, so it cannot run under jit, vmap or grad; "
            "give each group the `name` of one section, and no `choose`"
        )
    search = _Search(job, Options(model, job), settings.seed)
    start = np.asarray(given_start(job.exact) if warm is None else warm.a)
    try:
        search.analyse(search.options.starts(start, warm is not None)[:budget], start)
        fruitless = 0
        while fruitless < PATIENCE * settings.starts and len(search.trials) < budget:
            before = search.best.rank
            if not search.round(min(BATCH, budget - len(search.trials))):
                break
            fruitless = 0 if search.best.rank < before else fruitless + 1
            if progress is not None:
                progress(len(search.trials), budget)
    except KeyboardInterrupt:
        if not search.trials:
            raise
        note(f"stopped after {len(search.trials)} analyses; this is the best design so far")
        budget = 0
    design = dataclasses.replace(
        job.finish([search.best.result]), iterations=jax.device_put(np.int32(len(search.trials)))
    )
    if not design.converged and len(search.trials) >= budget:
        design = dataclasses.replace(
            design, status=jax.device_put(np.int32(Status.ITERATION_LIMIT))
        )
    found: Design = jax.device_put(design)
    return found


class _Search:
    """The designs analysed so far, and those at which the structure was linearised."""

    def __init__(self, job: Job, options: Options, seed: int) -> None:
        self.job, self.options, self.random = job, options, np.random.default_rng(seed)
        self.trials: dict[bytes, Trial] = {}
        self.centres: set[bytes] = set()

    @property
    def best(self) -> Trial:
        return min(self.trials.values(), key=lambda trial: trial.rank)

    def analyse(self, designs: list[np.ndarray], a: np.ndarray) -> None:
        """Each design's continuous variables start from `a`."""

        def trial(options: np.ndarray) -> Trial:
            lane = self.options.lane(options, a)
            return Trial(options, lane, self._solve(lane))

        for found in in_parallel(trial, designs):
            self.trials[self.options.key(found.options)] = found

    def _solve(self, lane: Lane) -> Result:
        if self.options.continuous:
            return self.job.search(lane)
        options = self.job.settings.options
        state, found = jax.device_get(survey.on(None, *lane[:2], options))
        status = Status.CONVERGED if found.violation <= options.tolerance else Status.INFEASIBLE
        state = state.replace(status=np.int32(status), kkt=np.zeros_like(state.kkt))
        return conclude(state, found, lane.in_range, None), found.u

    def round(self, count: int) -> bool:
        """Linearise at the most promising design not yet used for that. False if there is none."""

        def merit(key: bytes) -> float:
            design = self.trials[key].design
            return float(design.objective + PENALTIES[1] * abs(design.objective) * design.violation)

        fresh = [key for key in self.trials if key not in self.centres and np.isfinite(merit(key))]
        if not fresh:
            return False
        feasible = self.best.design.converged
        self.centres.add(
            key := min(fresh, key=merit if feasible else lambda k: self.trials[k].rank)
        )
        centre = self.trials[key]
        a: Any = self.options.variables(centre.design)
        choices, real, start = self.options.around(centre.options, a)
        kept = Static(min(MOST_KEPT_ROWS, 16 + 4 * len(start)))
        x = Point(a, centre.result[1])
        near = approximate.on(
            None, centre.lane.task, x, choices, start[: len(choices.sections)], kept
        )
        arguments = near, real, start, Chains.draw(self.random, len(start))
        anneal.like(*arguments).prepare(optimised=real.size > 256)
        pool = jax.device_get(anneal.on(None, *arguments))
        pool = pool._replace(objective=pool.objective * abs(centre.design.objective))
        self.analyse(self._promising(pool, count), a)
        return True

    def _promising(self, pool: Any, count: int) -> list[np.ndarray]:
        """New designs that may beat the best, taken in turn from rankings that fear a violation more or less."""
        best, over = self.best.design, np.maximum(pool.violation, 0)
        hopeful = np.isfinite(pool.objective + over)
        scores = [pool.objective + penalty * np.abs(pool.objective) * over for penalty in PENALTIES]
        if best.converged:
            # Continuous variables move in coarse steps here, so their forecast is on the heavy side.
            slack = 0.02 if self.options.continuous else -1e-9
            hopeful &= pool.objective < best.objective + slack * abs(best.objective)
        else:
            scores[0] = pool.violation
        found: dict[bytes, np.ndarray] = {}
        rankings = [
            iter([p for p in np.argsort(score, kind="stable") if hopeful[p]]) for score in scores
        ]
        for turn in range(count):
            for place in rankings[-1 - turn % len(rankings)]:
                if (
                    key := self.options.key(pool.options[place])
                ) not in self.trials and key not in found:
                    found[key] = pool.options[place]
                    break
        return list(found.values())
