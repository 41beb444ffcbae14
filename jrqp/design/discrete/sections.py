"""The search of tables, from start to end: on the model itself, or on a stand-in that the model confirms."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jrqp.autodiff import is_traced, under_transformation
from jrqp.design.discrete.calibration import calibrate, in_first_order
from jrqp.design.discrete.rounds import Search
from jrqp.design.result import Design, with_holders
from jrqp.design.solving.driven import Job
from jrqp.design.solving.first_guess import WarmStart, given_start
from jrqp.design.solving.settings import Settings
from jrqp.errors import ModelError, note
from jrqp.limits.rows import spans_of
from jrqp.model.model import Model, topology_of
from jrqp.status import Status

# The search ends after this many rounds that found nothing lighter, for each start.
PATIENCE = 8
# On a stand-in: before it is first calibrated, and after each later time.
STAND_IN_PATIENCE = (1, 3, 2, 2, 2, 2)
# It stands in for large models alone, whose forces change little with any one choice.
STAND_IN_BATCH = 6
# From this many elements times situations on, an analysis in second order is worth a stand-in.
COSTLY = 600
# Until one has been timed, an analysis of the model is taken to last this many of a stand-in's rounds.
CONFIRMING_ROUNDS = 4
# If a stand-in's design buckles, its members are taken to use this many times as much.
RESCUE = 1.3

# It is told the analyses so far, the budget, and the seconds that are left if it finds nothing lighter.
# Those are None while it compiles.
Progress = Callable[[int, int, float | None], None]


def search_tables(
    model: Model, warm: WarmStart | None, settings: Settings, budget: int, progress: Progress
) -> Design:
    """The lightest design found whose sections are from their tables."""
    job, single = None, settings._replace(starts=1, history=0)
    if not under_transformation(model, warm):
        job = Job.of(model.replace(catalog=None), single)
    if job is None or is_traced(job.task):
        raise ModelError(
            "the search for sections is driven from Python, so it cannot run under jit, vmap or grad; "
            "give each group the `name` of one section, and no `choose`"
        )
    search = Search(model, job, np.random.default_rng(settings.seed))
    topology, stand_in = topology_of(model), None
    costly = len(topology.elements) * len(topology.situations) >= COSTLY
    # A user's function may read the situations, which a stand-in has fewer of.
    plain = not (search.options.continuous or callable(settings.objective) or settings.limits)
    if topology.is_second_order and costly and plain:
        twin = in_first_order(model)
        stand_in = Search(
            twin, Job.of(twin.replace(catalog=None), single), search.random, STAND_IN_BATCH
        )
    a = np.asarray(given_start(job.exact) if warm is None else warm.a)
    run = _Run(search, stand_in, a, settings.starts, budget, progress)
    try:
        run.search(search.options.starts(a, warm is not None))
    except KeyboardInterrupt:
        run.finish_early()
        note(f"stopped after {run.analyses} analyses; this is the best design so far")
        budget = 0
    design = job.finish([search.best.result])
    changes: dict[str, Any] = {"iterations": np.int32(run.analyses)}
    if not design.converged and run.analyses >= budget:
        changes["status"] = np.int32(Status.ITERATION_LIMIT)
    design = dataclasses.replace(design, **changes)
    return with_holders(
        jax.device_put(design), run.holders() if design.converged and budget else None
    )


@dataclasses.dataclass
class _Run:
    """The searches on a model and on any stand-in, which share a budget."""

    exact: Search
    stand_in: Search | None
    a: np.ndarray
    starts: int
    budget: int
    progress: Progress
    confirming: float | None = None  # the seconds that the model's last analysis took

    @property
    def analyses(self) -> int:
        return self.exact.analyses + (self.stand_in.analyses if self.stand_in else 0)

    def search(self, starts: list[np.ndarray]) -> None:
        """If a stand-in does not settle it, the model's own search goes on from what that found."""
        if self.stand_in is None or not self._settled_on(self.stand_in, starts):
            self._improve(self.exact, starts, PATIENCE)

    def finish_early(self) -> None:
        """After Ctrl-C. Only the model's own analysis can pass a design."""
        if self.stand_in is not None and self.stand_in.trials:
            self.exact.analyse([self.stand_in.best.options], self.a)
        if not self.exact.trials:
            raise KeyboardInterrupt

    def holders(self) -> dict[str, str] | None:
        """Of the best design, from a search that has linearised before, so that nothing more is compiled."""
        best = self.exact.best.options
        for search in filter(None, (self.stand_in, self.exact)):
            if search.centres and search.options.key(best) in search.trials:
                return search.holders(best)
        return None

    def _improve(self, search: Search, starts: list[np.ndarray], patience: int) -> None:
        """Within the budget. A stand-in leaves one analysis of that for the model itself."""
        left = self.budget - self.analyses - (search is self.stand_in)
        budget = search.analyses + left
        search.analyse(starts[: max(left, not search.trials)], self.a)
        for rounds in search.rounds(patience * self.starts, budget):
            self.progress(self.analyses, self.budget, self._seconds_left(search, rounds))
            if search is self.stand_in:
                # All compiling is then over, before any time is forecast.
                self.exact.prepare(search.best.options, self.a)

    def _seconds_left(self, search: Search, rounds: int) -> float | None:
        """For so many more rounds; and after a stand-in's, for what confirms them."""
        if search.seconds is None:
            return None
        if search is self.exact:
            return rounds * search.seconds
        confirming = self.confirming or CONFIRMING_ROUNDS * search.seconds
        left = rounds * search.seconds + confirming
        if search.factors is None:  # a second turn always follows the first
            left += STAND_IN_PATIENCE[1] * self.starts * search.seconds + confirming
        return left

    def _settled_on(self, stand_in: Search, starts: list[np.ndarray]) -> bool:
        """Search, confirm and calibrate in turn, until the model passes the design, or fails it as foreseen."""
        for turn, patience in enumerate(STAND_IN_PATIENCE):
            self._improve(stand_in, starts, patience)
            best = stand_in.best
            if (trial := self.exact.trials.get(self.exact.options.key(best.options))) is not None:
                return bool(trial.design.converged) or not best.design.converged
            start = time.perf_counter()
            trial, rows = self.exact.trial(best.options, self.a)
            self.exact.enter(trial)
            self.confirming = time.perf_counter() - start
            if (turn and trial.design.converged) or self.analyses + 2 >= self.budget:
                return True
            rough = stand_in.trial(best.options, self.a)[1]
            assert rows is not None and rough is not None
            before = np.ones_like(rough) if stand_in.factors is None else stand_in.factors
            factors = RESCUE * before
            if np.isfinite(rows).all() and np.isfinite(rough).all():
                factors = calibrate(_with_rows(self.exact, rows), _with_rows(stand_in, rough))
            # Factors that only grow cannot lead back to a design that has failed.
            stand_in.restart(np.maximum(factors, before) if turn else factors)
            starts = [best.options]
        return False


def _with_rows(search: Search, rows: np.ndarray) -> tuple:
    return search.job.outline.topology, spans_of(search.job.task.structure), rows
