"""`optimize`: the lightest design of a model."""

import dataclasses
from collections.abc import Callable
from contextlib import ExitStack

import jax

from jrqp.autodiff import is_traced
from jrqp.compiling.program import values_known
from jrqp.design.analysing.analysis import prepare_audit
from jrqp.design.analysing.audit import audited
from jrqp.design.outline import Outline
from jrqp.design.result import Design
from jrqp.design.solving.driven import Job, solve_one
from jrqp.design.solving.problem import Objective, Task, UserFunction
from jrqp.design.solving.settings import Settings, check_optimizable, read_settings, read_warm_start
from jrqp.design.variables import ByName, with_sections
from jrqp.limits.rows import spans_of
from jrqp.model.chosen import is_discrete, open_groups
from jrqp.model.model import Model, topology_of
from jrqp.sqp.progress import counting, estimating, reporting
from jrqp.sqp.solution import History
from jrqp.sqp.state import Method, check_count


def optimize(
    model: Model,
    *,
    method: Method = "newton",
    tol: float | None = None,
    max_iterations: int = 200,
    warm_start: Design | ByName | None = None,
    history: bool = False,
    starts: int = 1,
    seed: int = 0,
    objective: Objective = None,
    limits: UserFunction | None = None,
    qp_rows: int | None = None,
    budget: int = 10_000,
    progress: Callable[[int, int], None] | None = None,
    verbose: bool = False,
    audit: bool = True,
) -> Design:
    """Find the lightest design. It is pure, so it goes under `jit`, `vmap` and `grad` as it is.

    A model with catalogs or tables is the exception: its search is driven from Python.

    Args:
        model: The structure.
        method: "newton" for the exact Hessian, or "bfgs" for the paper's.
        tol: The tolerance on violation and KKT residual: by default 1e-7, or 1e-4 in float32.
        max_iterations: The most steps to take.
        warm_start: The design of a similar model, or just sizes, to start from.
        history: Whether to record the iterates.
        starts: How many starts to try: the model's own, and the rest scattered around it.
        seed: For the scattered starts, and for the search of tables.
        objective: "weight", "cost", "carbon" or a function of a `Response`, in place of the model's `minimize`.
        limits: A function of a `Response` whose values must be at most zero as well.
        qp_rows: How many limits screening lets into the QP at once. It never changes the answer.
        budget: The most solves that a search of catalogs may spend, or analyses that one of tables may.
        progress: Called with the steps taken and `max_iterations`; with several starts, those done
            and their number; with catalogs or tables, what is spent and the budget.
        verbose: Whether to show compiling and the same progress on standard error. Under `jit` or
            `vmap` the loop is one program, and neither this nor `progress` sees inside it.
        audit: Whether a direct call then looks for what would fail besides the limits, as `jrqp.audit`
            does. It warns of that, and keeps it in `Design.audit`.

    >>> print(optimize(jrqp.load("truss72")).weight.round(3))
    379.615
    """
    settings = read_settings(
        method, tol, max_iterations, history, starts, seed, objective, limits, qp_rows
    )
    design = search(model, settings, warm_start, budget, progress, verbose, audit)
    return audited(model, design) if audit else design


def search(
    model: Model,
    settings: Settings,
    warm_start: Design | ByName | None,
    budget: int,
    progress: Callable[[int, int], None] | None,
    verbose: bool,
    audit: bool = False,
) -> Design:
    """`optimize`, with no audit yet. If one is to follow, its program compiles meanwhile."""
    check_optimizable(model)
    warm = read_warm_start(model, warm_start)
    objective = settings.objective
    limits = settings.limits
    if is_discrete(model):
        # On demand, like `traced`: imports take time.
        from jrqp.design.discrete.catalog import search_catalog
        from jrqp.design.discrete.sections import search_tables

        check_count("budget", budget, 1)
        start = with_sections(model, warm_start, None)[0]
        if open_groups(topology_of(model)):
            with estimating("section search", verbose, progress) as estimate:
                return search_tables(start, warm, settings, budget, estimate)
        with counting("catalog search", verbose, progress) as count:
            return search_catalog(start, warm, settings, budget, count)
    job = Job.of(model, settings) if values_known(model, warm) else None
    # A user's function may close over a value that only `vmap` knows.
    if job is None or not values_known(job.task):
        from jrqp.design.solving import traced

        task = Task.read(model, objective, limits)
        design = traced.solve(task, warm, settings.options, traced.Recipe.of(settings))
        outline = Outline(topology_of(model), spans_of(task.structure))
        return dataclasses.replace(design, _outline=outline)

    def meanwhile() -> None:
        if audit:
            prepare_audit(model)

    with ExitStack() as stack:
        if settings.starts > 1:
            count = stack.enter_context(counting("starts", verbose, progress))
            design = solve_one(job, warm, progress=count, meanwhile=meanwhile)
        else:
            printer = stack.enter_context(reporting(verbose, job.task.minimized or "objective"))

            def show(step: int, entry: History) -> None:
                if printer:
                    printer(step, entry)
                if progress:
                    progress(step, int(settings.options.max_iterations))

            design = solve_one(
                job, warm, show if printer or progress else None, meanwhile=meanwhile
            )
    return design if is_traced(design) else jax.device_put(design)
