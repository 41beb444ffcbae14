"""The rounds of a search of tables. Only analyses decide what is feasible, and which design is best."""

import time
from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.compiling.program import Static, compiled
from jrqp.design.discrete.annealing import Chains, Pool, anneal, neighbours
from jrqp.design.discrete.approximation import Approximation, approximate
from jrqp.design.discrete.holders import (
    LIGHTEST,
    SPLICE,
    STRENGTH,
    VARIETY,
    blocking_rows,
    could_be_lighter,
)
from jrqp.design.discrete.options import Options
from jrqp.design.discrete.ratings import use_of
from jrqp.design.result import Design
from jrqp.design.solving.conclusion import Check, check, unsearched
from jrqp.design.solving.driven import Job, Lane, Result
from jrqp.design.solving.first_guess import Analysed
from jrqp.design.solving.problem import Task
from jrqp.design.solving.workers import in_parallel
from jrqp.mechanics.assembly import Assembly
from jrqp.model.model import Model, topology_of
from jrqp.sqp.functions import A, Point

BATCH = 12
MOST_KEPT_ROWS = 96
# In a model this small, one choice can move its forces far from any forecast, and analyses cost little.
FEW_ELEMENTS = 40
# A round that finds no lighter design still counts if it gains this share in merit.
NOTABLE = 0.02
# While a failing design has under this share of the best's merit, the search goes on for so many more rounds.
FAR_BETTER, GRACE = 0.75, 8
# What a violation costs when designs are ranked, as a multiple of the objective.
PENALTIES = (0.5, 2.0, 20.0)


@compiled
def analyse(task: Task, a: A) -> tuple[Check, Float[Array, "rows"]]:
    """The check of a design, and all its limits."""
    assembly = Assembly(task.structure)
    nlp = task.nlp(assembly)
    a = jnp.clip(a, nlp.lower, nlp.upper)
    u, stands = nlp.equations.settle(Point(a, jnp.zeros_like(assembly.example().u)))
    here = Analysed.of(nlp, Point(a, jnp.where(stands, u, 0)), stands)
    rows = here.all_rows(nlp)
    return check(task, assembly, nlp, here, rows), jnp.where(stands, rows, jnp.nan)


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

    @property
    def merit(self) -> float:
        """The objective, with a price on any violation."""
        design = self.design
        return float(design.objective + PENALTIES[1] * abs(design.objective) * design.violation)


class Search:
    """The designs of one model that have been analysed so far, and those at which it was linearised.

    Attributes:
        factors: On what each row of its limits uses, if it stands in for another model.
        batch: The most designs that it analyses in a round.
        is_quick: Whether it also analyses designs near its best that are forecast to fail.
        seconds: That its last round took. The first compiles, so it is not timed.
    """

    def __init__(
        self, model: Model, job: Job, random: np.random.Generator, batch: int = BATCH
    ) -> None:
        self.job, self.options, self.random = job, Options(model, job), random
        self.trials: dict[bytes, Trial] = {}
        self.centres: set[bytes] = set()
        self.factors: np.ndarray | None = None
        self.seconds: float | None = None
        topology = topology_of(model)
        self.is_quick = not self.options.continuous and len(topology.elements) <= FEW_ELEMENTS
        self.batch, self.analyses, self._compiled = batch, 0, False

    @property
    def best(self) -> Trial:
        """The lightest that passes, or else the nearest to that."""
        return min(self.trials.values(), key=lambda trial: trial.rank)

    def restart(self, factors: np.ndarray) -> None:
        """With other factors, under which what it has found no longer holds."""
        self.trials, self.centres, self.factors = {}, set(), factors

    def prepare(self, options: np.ndarray, a: np.ndarray) -> None:
        """Trace its analysis now, if it has not been, and leave XLA to compile that in the background."""
        lane = self.options.lane(options, a)
        analyse.like(lane.task, lane.guess.a).prepare()

    def trial(self, options: np.ndarray, a: np.ndarray) -> tuple[Trial, np.ndarray | None]:
        """One design, whose continuous variables start from `a`; and if it has none, its limits as they are."""
        lane = self.options.lane(options, a)
        if self.options.continuous:
            return Trial(options, lane, self.job.search(lane)), None
        found, rows = jax.device_get(analyse.on(None, lane.task, lane.guess.a))
        if self.factors is not None and found.stands:
            scaled = (1 + rows) * self.factors - 1
            found = found._replace(
                violation=scaled.max(initial=0), worst_limit=np.int32(scaled.argmax())
            )
        tolerance = self.job.settings.options.tolerance
        design = unsearched(found, len(a), len(rows), bool(lane.in_range), tolerance)
        return Trial(options, lane, (design, found.u)), rows

    def enter(self, trial: Trial) -> None:
        """Count it among those analysed."""
        self.trials[self.options.key(trial.options)] = trial
        self.analyses += 1

    def analyse(self, designs: list[np.ndarray], a: np.ndarray) -> None:
        """Several, on all cores."""
        for trial, _ in in_parallel(lambda options: self.trial(options, a), designs):
            self.enter(trial)

    def rounds(self, patience: int, budget: int) -> Iterator[int]:
        """Until so many in a row have found nothing better. After each, it gives how many that leaves."""
        left, grace = patience, GRACE
        while left and self.analyses < budget:
            before, start = self._standing(), time.perf_counter()
            if not self._round(min(self.batch, budget - self.analyses)):
                return
            rank, merit = self._standing()
            if rank < before[0] or merit < (1 - NOTABLE) * before[1]:
                left = patience
            elif grace and merit < FAR_BETTER * self.best.merit:
                grace -= 1
            else:
                left -= 1
            self.seconds = time.perf_counter() - start if self._compiled else None
            self._compiled = True
            yield left

    def _standing(self) -> tuple[tuple[float, float], float]:
        return self.best.rank, min(np.nan_to_num(x.merit, nan=np.inf) for x in self.trials.values())

    def _round(self, count: int) -> bool:
        """Linearise at the most promising design not yet used for that. False if there is none."""
        fresh = [
            k for k, x in self.trials.items() if k not in self.centres and np.isfinite(x.merit)
        ]
        if not fresh:
            return False
        order = attrgetter("merit" if self.best.design.converged else "rank")
        self.centres.add(key := min(fresh, key=lambda k: order(self.trials[k])))
        centre, splices = self.trials[key], self.options.splices
        near, real, start = self._around(centre)
        chains = Chains.draw(self.random, partial(splices.allowed, real, start, self.random))
        anneal.like(near, start, chains).prepare(optimised=real.size > 256)
        pool = jax.device_get(anneal.on(None, near, start, chains))
        if self.options.variety.caps:
            pool = self.options.variety.proposals(near, start, chains, pool, self.random)
        if self.is_quick:
            others = neighbours(near, self.best.options, real, self.random)
            pool = jax.tree.map(lambda *both: np.concatenate(both), pool, others)
        pool = pool._replace(objective=pool.objective * abs(centre.design.objective))
        self.analyse(self._promising(pool, count), self.options.variables(centre.design))
        return True

    def _around(self, centre: Trial) -> tuple[Approximation, np.ndarray, np.ndarray]:
        """With NumPy leaves; and which options are real, and those that the centre has."""
        a: Any = self.options.variables(centre.design)
        choices, real, start = self.options.around(centre.options, a)
        task, sections = centre.lane.task, choices.sections
        factors = np.ones_like(centre.design.multipliers) if self.factors is None else self.factors
        kept = Static(min(MOST_KEPT_ROWS, 16 + 3 * len(start)))
        arguments = task, Point(a, centre.result[1]), choices, start[: len(sections)], factors, kept
        # Every section of every table is checked, which repays optimised code at once.
        if (checks := approximate.like(*arguments).prepare().results[1]) is not None:
            use_of.like(task.structure.codes, sections, checks).prepare(real.size > 256)
        near, checks = jax.device_get(approximate.on(None, *arguments))
        used = np.zeros(sections.shape[:2])
        if checks is not None:
            used = np.asarray(use_of.on(None, task.structure.codes, sections, checks))
        if task.minimized == "cost" and self.options.model.paint is not None:
            near = near.with_objective(
                self.options.paint(start, real.shape[1]) / centre.design.objective
            )
        return (
            near.with_sections(used).with_rows(*self.options.splices.rows(real.shape)),
            real,
            start,
        )

    def holders(self, options: np.ndarray) -> dict[str, str]:
        """For each group with a table, what keeps it from a lighter section in a design that it has analysed."""
        near, real, start = self._around(self.trials[self.options.key(options)])
        groups, real_rows = self.options.groups, self.job.padding.places.limits
        limits = (
            self.job.outline.limit_name(row).rule for row in np.searchsorted(real_rows, near.kept)
        )
        names = [LIGHTEST, *[STRENGTH] * len(groups), *limits, *[SPLICE] * len(near.base)]
        free = blocking_rows(near, start, real)
        bound = blocking_rows(
            near, start, self.options.splices.allowed(real, start, self.random, 0)
        )
        found = {
            group: SPLICE if free[place] and not bound[place] else names[bound[place]]
            for place, group in enumerate(groups)
        }
        if self.options.variety.caps:
            capped = zip(groups, could_be_lighter(near, start, real), strict=False)
            found |= {group: VARIETY for group, could in capped if could}
        return found

    def _promising(self, pool: Pool, count: int) -> list[np.ndarray]:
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
                key = self.options.key(
                    options := self.options.splices.mended(np.asarray(pool.options[place]))
                )
                if (
                    key not in self.trials
                    and key not in found
                    and self.options.keeps_rules(options)
                ):
                    found[key] = options
                    break
        return list(found.values())
