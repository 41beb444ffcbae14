"""Sizes from catalogs: branch and bound over batches of continuous solves, with a local search.

The continuous problems are not convex, so their optima only guide the search and prove nothing.
"""

import dataclasses
import heapq
from collections.abc import Callable, Iterable
from itertools import count, permutations
from typing import Any, NamedTuple

import jax
import numpy as np

from jrqp.autodiff import is_traced, under_transformation
from jrqp.design.batches.direct import solve_concrete
from jrqp.design.batches.lanes import Lanes
from jrqp.design.batches.plans import choose_plan
from jrqp.design.result import Design
from jrqp.design.solving.driven import Job, solve_one
from jrqp.design.solving.first_guess import WarmStart, given_start
from jrqp.design.solving.multistart import scatters
from jrqp.design.solving.settings import Settings
from jrqp.design.variables import sources_of, variables_of
from jrqp.errors import ModelError
from jrqp.model.chosen import catalog_sizes
from jrqp.model.model import Model
from jrqp.status import Status

ROUND = 64
FEWEST_ROOTS = 16
MOST_NEIGHBOURS = 512
# A relaxation that needs more steps than this is as a rule infeasible.
MOST_STEPS = 50
ON_CATALOG = 1e-6
WORTHWHILE = 1e-6


class Box(NamedTuple):
    """A branch of the search: each catalog's first and last choice allowed, and the sizes to start from."""

    first: np.ndarray
    last: np.ndarray
    a: Any


class Result(NamedTuple):
    """A box with its continuous optimum as the start. The objective is infinite if none was found."""

    objective: float
    violation: float
    box: Box


def search_catalog(
    model: Model,
    warm: WarmStart | None,
    settings: Settings,
    budget: int,
    progress: Callable[[int, int], None] | None,
) -> Design:
    """The lightest design found whose sizes are in their catalogs."""
    search = (
        None if under_transformation(model, warm) else _Search(model, settings, budget, progress)
    )
    if search is None or is_traced(search.job.task):
        raise ModelError(
            "a catalog search is driven from Python, so it cannot run under jit, vmap or grad; "
            "use model.replace(catalog=None) for the continuous problem"
        )
    roots = search.solve(search.root_boxes(warm))
    search.branch_and_bound(roots)
    if search.best is None:
        nearest = min(roots, key=lambda root: (root.objective, root.violation))
        search.solve([search.rounded_up(nearest.box)])
    found = search.best or search.least_violating
    assert found is not None

    lower, upper = search.bounds([found.box])
    final = search.model.replace(lower=lower[0], upper=upper[0])
    design = solve_one(Job.of(final, settings._replace(starts=1)), WarmStart(found.box.a, None))
    if search.best is None and search.open:
        design = dataclasses.replace(
            design, status=jax.device_put(np.int32(Status.ITERATION_LIMIT))
        )
    relaxed = search.lightest_relaxed
    with np.errstate(invalid="ignore"):
        gap = np.asarray((design.objective - relaxed) / abs(relaxed), design.objective.dtype)
    result: Design = jax.device_put(dataclasses.replace(design, gap=gap))
    return result


class _Search:
    """The open boxes, and the best design so far."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        budget: int,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self.model, self.settings = model.replace(catalog=None), settings
        options = dataclasses.replace(settings.options, max_iterations=np.int32(MOST_STEPS))
        self.job = Job.of(self.model, settings._replace(options=options, starts=1, history=0))
        self.plan = choose_plan(self.model, self.job.settings, ROUND, None, None)
        self.budget, self.progress, self.spent = budget, progress, 0
        self.lower, self.upper = np.asarray(model.lower), np.asarray(model.upper)
        sizes = catalog_sizes(model)
        self.groups, self.choices = np.array(list(sizes), int), list(sizes.values())
        sources = sources_of(model)
        self.variables = self.groups if sources is None else np.searchsorted(sources, self.groups)
        self.open: list[tuple[float, int, Box]] = []
        self.best: Result | None = None
        self.least_violating: Result | None = None
        self.lightest_relaxed = np.inf
        self.tried: set[bytes] = set()
        self.tickets = count()

    def root_boxes(self, warm: WarmStart | None) -> list[Box]:
        """The whole catalogs, from several starts."""
        start: Any = given_start(self.job.exact) if warm is None else np.asarray(warm.a)
        starts = scatters(
            self.job.exact.numbers,
            len(start),
            min(self.budget, max(self.settings.starts, FEWEST_ROOTS)),
            self.settings.seed,
        )
        last = np.array([len(choices) - 1 for choices in self.choices])
        return [Box(0 * last, last, a) for a in np.asarray(starts.apply(start[None, :]))]

    def branch_and_bound(self, roots: list[Result]) -> None:
        """Split the lightest open boxes; between rounds, dive from one and search around the best."""
        self.keep({f"{root.objective:.5e}": root for root in roots}.values())
        polished = None
        for rounds in count():
            lightest = [heapq.heappop(self.open) for _ in range(min(ROUND // 2, len(self.open)))]
            boxes = [box for objective, _, box in lightest if objective < self.to_beat]
            if not boxes or self.spent >= self.budget:
                self.open = lightest if boxes else []
                return
            if rounds % 8 == 0:
                self.dive(boxes[:8])
            self.keep(self.solve([half for box in boxes for half in self.halves(box)]))
            while self.best is not polished and self.spent < self.budget:
                polished = self.best
                self.solve(self.neighbours())

    def dive(self, boxes: list[Box]) -> None:
        """Follow the lighter half of each box down to a catalog design."""
        while boxes and self.spent < self.budget:
            results = self.solve([half for box in boxes for half in self.halves(box)])
            lighter = (
                min(pair, key=lambda r: r.objective)
                for pair in zip(results[::2], results[1::2], strict=True)
            )
            boxes = [
                r.box for r in lighter if r.objective < self.to_beat and not self.is_decided(r.box)
            ]

    @property
    def to_beat(self) -> float:
        """The objective that a box must be below to be of interest."""
        return (
            np.inf
            if self.best is None
            else self.best.objective - WORTHWHILE * abs(self.best.objective)
        )

    def keep(self, results: Iterable[Result]) -> None:
        """Put the promising results among the open boxes."""
        for result in results:
            if result.objective < self.to_beat and not self.is_decided(result.box):
                heapq.heappush(self.open, (result.objective, next(self.tickets), result.box))

    def solve(self, boxes: list[Box]) -> list[Result]:
        """Solve boxes as one batch, and take note of those that are one catalog design."""
        if not boxes:
            return []
        lower, upper = self.bounds(boxes)
        lanes = Lanes(
            {"lower": lower, "upper": upper}, WarmStart(np.stack([box.a for box in boxes]), None)
        )
        designs = jax.device_get(solve_concrete(self.job, lanes, self.plan))
        objectives = np.where(designs.converged, designs.objective, np.inf)
        violations = np.nan_to_num(designs.violation, nan=np.inf)
        variables = variables_of(designs, sources_of(self.model))
        results = [
            Result(float(objective), float(violation), box._replace(a=a))
            for objective, violation, box, a in zip(
                objectives, violations, boxes, variables, strict=True
            )
        ]
        self.lightest_relaxed = min(self.lightest_relaxed, objectives.min())
        for result in filter(lambda result: self.is_decided(result.box), results):
            if result.objective < self.to_beat:
                self.best = result
            if self.least_violating is None or result.violation < self.least_violating.violation:
                self.least_violating = result
        self.spent += len(boxes)
        if self.progress is not None:
            self.progress(min(self.spent, self.budget), self.budget)
        return results

    def bounds(self, boxes: list[Box]) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on all sizes in each box."""
        lower, upper = np.tile(self.lower, (len(boxes), 1)), np.tile(self.upper, (len(boxes), 1))
        first, last = np.stack([box.first for box in boxes]), np.stack([box.last for box in boxes])
        for place, (group, choices) in enumerate(zip(self.groups, self.choices, strict=True)):
            lower[:, group], upper[:, group] = choices[first[:, place]], choices[last[:, place]]
        return lower, upper

    def positions(self, box: Box) -> np.ndarray:
        """Where each size lies in its catalog, as a fractional index."""
        pairs = zip(box.a[self.variables], self.choices, strict=True)
        return np.array(
            [np.interp(size, choices, np.arange(len(choices))) for size, choices in pairs]
        )

    def is_decided(self, box: Box) -> bool:
        """Whether a box holds one choice for each group."""
        return bool(np.all(box.first == box.last))

    def rounded_up(self, box: Box) -> Box:
        """The catalog design just above a box's optimum."""
        chosen = np.ceil(np.nan_to_num(self.positions(box)) - ON_CATALOG).astype(int)
        return Box(chosen, chosen, box.a)

    def halves(self, box: Box) -> tuple[Box, Box]:
        """Split at the size that rounding would move the most."""
        positions = self.positions(box)
        nearest = [choices[round(p)] for choices, p in zip(self.choices, positions, strict=True)]
        off = np.abs(box.a[self.variables] - nearest)
        off = np.where(off > ON_CATALOG * box.a[self.variables], off, 0)
        if not off.any():
            chosen = positions.round().astype(int)
            return Box(chosen, chosen, box.a), self.rounded_up(box)
        split = np.arange(len(off)) == off.argmax()
        below = np.floor(positions).astype(int)
        return box._replace(last=np.where(split, below, box.last)), box._replace(
            first=np.where(split, below + 1, box.first)
        )

    def neighbours(self) -> list[Box]:
        """Designs not yet tried with one size of the best a step down, and perhaps another a step up."""
        assert self.best is not None
        chosen, steps = self.best.box.first, np.eye(len(self.groups), dtype=int)
        last = np.array([len(choices) - 1 for choices in self.choices])
        found: list[Box] = []
        pairs = (steps[up] - steps[down] for down, up in permutations(np.flatnonzero(last), 2))
        for change in (change for changes in (-steps, pairs) for change in changes):
            near = chosen + change
            if np.all((near >= 0) & (near <= last)) and near.tobytes() not in self.tried:
                self.tried.add(near.tobytes())
                found.append(Box(near, near, self.best.box.a))
            if len(found) >= min(MOST_NEIGHBOURS, self.budget - self.spent):
                break
        return found
