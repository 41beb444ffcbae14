"""`optimize_many`: models of different layouts, solved on a few shared programs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain, islice
from typing import Any

import jax
import numpy as np

from jrqp.autodiff import is_traced
from jrqp.compiling.executable import forget_if_replaced
from jrqp.compiling.program import values_known
from jrqp.design.analysing.audit import audited
from jrqp.design.batches.plans import Plan, PlanName, choose_plan, fitted
from jrqp.design.result import Design
from jrqp.design.solving.driven import Job, Lane, program_side_by_side, search_side_by_side
from jrqp.design.solving.first_guess import WarmStart
from jrqp.design.solving.optimize import optimize
from jrqp.design.solving.settings import Settings, check_optimizable, read_settings, read_warm_start
from jrqp.design.solving.workers import in_parallel
from jrqp.design.variables import ByName
from jrqp.devices import local_devices
from jrqp.errors import ModelError
from jrqp.mechanics.counts import (
    HEAVY_SECONDS,
    Counts,
    exact_counts,
    padded_counts,
    seconds_to_solve,
    unpadded_part,
)
from jrqp.model.chosen import is_discrete
from jrqp.model.model import Model, topology_of
from jrqp.sqp.progress import counting

# One more program is compiled where it saves this many seconds of solving.
COMPILING_SECONDS = 25.0
# Models are made ready this many at a time, which bounds the memory.
SLICE = 4096


def optimize_many(
    models: Iterable[Model],
    *,
    warm_start: Sequence[Design | ByName | None] | None = None,
    plan: PlanName | None = None,
    chunk: int | None = None,
    budget: int = 10_000,
    progress: Callable[[int, int], None] | None = None,
    verbose: bool = False,
    audit: bool = True,
    **options: Any,
) -> list[Design]:
    """Optimise models of different layouts on every core or device, each as `optimize` would.

    Args:
        models: The structures.
        warm_start: One for each model, or None.
        plan: As for `optimize_batch`.
        chunk: Likewise.
        budget: As for `optimize`.
        progress: Called with the number of models done and their total.
        verbose: Whether to show that as a bar on standard error.
        audit: Whether to audit each design, as `optimize` does.
        **options: As for `optimize`.

    >>> designs = optimize_many([jrqp.load("truss10-stress"), jrqp.load("truss10")])
    >>> print([round(float(design.weight)) for design in designs])
    [1593, 5077]
    """
    if isinstance(models, Model):
        raise TypeError("optimize_many takes a list of models; for one, use optimize")
    models, settings = list(models), read_settings(**options)
    given: Sequence[Any] = [None] * len(models) if warm_start is None else warm_start
    if isinstance(given, Design) or len(given) != len(models):
        raise ModelError(f"warm_start: needs one entry for each of the {len(models)} models")
    warm = []
    for place, (model, start) in enumerate(zip(models, given, strict=True)):
        with _naming(place):
            check_optimizable(model)
            warm.append(read_warm_start(model, start))

    # Looking takes a millisecond, so it is done once here and not for each model.
    forget_if_replaced()
    designs: dict[int, Design] = {}
    with counting("designs", verbose, progress) as count:
        # A catalog search fills the hardware by itself, and traced models must stay in this thread.
        direct = values_known()
        shared = [direct and not is_discrete(model) and not is_traced(model) for model in models]
        for counts, places in _classes(models, np.flatnonzero(shared).tolist(), settings.starts):
            for start in range(0, len(places), SLICE):
                part = places[start : start + SLICE]
                jobs = [Job(models[place], settings, counts) for place in part]
                chosen = choose_plan(models[part[0]], settings, len(places), plan, chunk)
                solved = _solve(
                    jobs, [warm[place] for place in part], settings, chosen, len(places)
                )
                for place, design in zip(part, solved, strict=True):
                    designs[place] = jax.device_put(design)
                    if audit:
                        audited(models[place], designs[place], f"models[{place}]: ")
                    count(len(designs), len(models))
        for place in (place for place, is_shared in enumerate(shared) if not is_shared):
            designs[place] = optimize(
                models[place], warm_start=given[place], budget=budget, audit=audit, **options
            )
            count(len(designs), len(models))
    return [designs[place] for place in range(len(models))]


@contextmanager
def _naming(place: int) -> Iterator[None]:
    try:
        yield
    except (ModelError, TypeError) as error:
        kind = ModelError if isinstance(error, ModelError) else TypeError
        raise kind(f"models[{place}]: {error}") from None


def _classes(
    models: list[Model], places: list[int], starts: int
) -> Iterator[tuple[Counts, list[int]]]:
    """The lengths of each program, and the models that it serves."""
    alike: dict[Any, list[tuple[Counts, int]]] = {}
    for place in places:
        model = models[place]
        counts = exact_counts(topology_of(model))
        leaves = tuple(getattr(leaf, "ndim", None) for leaf in vars(model).values())
        kinds = tuple((block.kind, block.nodes.shape[1]) for block in topology_of(model).blocks)
        key = (
            unpadded_part(counts),
            leaves,
            kinds,
            topology_of(model).axes,
            topology_of(model).setting("minimize"),
        )
        alike.setdefault(key, []).append((counts, place))
    for members in alike.values():
        yield from _divided(sorted(members, key=lambda entry: seconds_to_solve(entry[0])), starts)


def _divided(members: list[tuple[Counts, int]], starts: int) -> Iterator[tuple[Counts, list[int]]]:
    """Models in order of size, cut in two for as long as the smaller ones gain a compilation by it."""
    covers = list(
        accumulate(
            (counts for counts, _ in members),
            lambda cover, counts: {axis: max(cover[axis], counts[axis]) for axis in cover},
        )
    )
    seconds = np.array([seconds_to_solve(padded_counts(cover, 0)) for cover in covers])
    saved = starts * np.arange(1, len(members) + 1) * (seconds[-1] - seconds)
    if saved.max() > COMPILING_SECONDS:
        cut = int(saved.argmax()) + 1
        yield from chain(_divided(members[:cut], starts), _divided(members[cut:], starts))
        return
    # A light class gets the lengths that `optimize` would give its largest model.
    light = len(members) * seconds[-1] < HEAVY_SECONDS
    yield padded_counts(covers[-1], int(light)), [place for _, place in members]


def _solve(
    jobs: list[Job], warm: list[WarmStart | None], settings: Settings, plan: Plan, total: int
) -> Iterator[Design]:
    lanes = [job.lanes(start) for job, start in zip(jobs, warm, strict=True)]
    everything = [(job, lane) for job, own in zip(jobs, lanes, strict=True) for lane in own]
    results: Iterator[Any]
    if plan.name == "vmap" and not settings.history and _stackable(everything):
        options = settings.for_plan(plan.name).options
        plan = fitted(plan, lambda width: program_side_by_side(everything[0][1], options, width))
        devices, starts = local_devices(), range(0, len(everything), plan.chunk)

        def solve_chunk(start: int) -> list[Any]:
            chunk = [lane for _, lane in everything[start : start + plan.chunk]]
            device = devices[start // plan.chunk % len(devices)]
            return list(search_side_by_side(chunk, options, plan.chunk, device))

        results = chain.from_iterable(in_parallel(solve_chunk, starts, workers=len(devices)))
    else:
        jobs[-1].prepare(lanes[-1][0], total * settings.starts)
        results = in_parallel(lambda pair: pair[0].search(pair[1]), everything)
    for job in jobs:
        yield job.finish(list(islice(results, settings.starts)))
    next(results, None)


def _stackable(lanes: list[tuple[Job, Lane]]) -> bool:
    """Whether all have one pytree structure, which own functions and warm starts can break."""
    return len({jax.tree.structure(lane) for _, lane in lanes}) == 1 and (
        len({tuple(map(np.shape, jax.tree.leaves(lane))) for _, lane in lanes}) == 1
    )
