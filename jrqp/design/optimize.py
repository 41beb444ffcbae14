"""`optimize`: the lightest design of a model."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jrqp.autodiff import is_traced, under_transformation
from jrqp.compilation import top_level_jit
from jrqp.design.catalog import search_catalog
from jrqp.design.result import Design
from jrqp.design.solve import Settings, WarmStart, multipliers_of, solve, variables_of
from jrqp.errors import ModelError, PlacedError
from jrqp.linalg.threads import lapack_threads
from jrqp.sqp.problem import check_functions
from jrqp.sqp.state import Method, Options, check_count
from jrqp.structure.analysis import ByName, read_variables
from jrqp.structure.model import Model
from jrqp.structure.problem import OfResponse

# Z and the reduced Hessian are dense; this many entries in them take 8 GB.
MOST_DENSE_ENTRIES = 10**9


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
    objective: OfResponse | None = None,
    limits: OfResponse | None = None,
    qp_rows: int | None = None,
    budget: int = 10_000,
    progress: Callable[[int, int], None] | None = None,
) -> Design:
    """Find the lightest design. It is pure, so it goes under `jit`, `vmap` and `grad` as it is.

    A model with catalogs is the exception: its search is driven from Python.

    Args:
        model: The structure.
        method: "newton" for the exact Hessian, or "bfgs" for the paper's.
        tol: The tolerance on violation and KKT residual: by default 1e-7, or 1e-4 in float32.
        max_iterations: The most steps to take.
        warm_start: The design of a similar model, or just sizes, to start from.
        history: Whether to record the iterates.
        starts: How many starts to try: the model's own, and the rest scattered around it.
        seed: For the scattered starts.
        objective: A function of a `Response` to minimise in place of the weight.
        limits: A function of a `Response` whose values must be at most zero as well.
        qp_rows: How many limits screening lets into the QP at once. It never changes the answer.
        budget: For catalogs, the most continuous solves that the search may spend.
        progress: For catalogs, called with the solves spent and the budget.

    >>> print(optimize(jrqp.load("truss72")).weight.round(3))
    379.615
    """
    settings = read_settings(
        method, tol, max_iterations, history, starts, seed, objective, limits, qp_rows
    )
    check_optimizable(model)
    warm = read_warm_start(model, warm_start)
    if model.catalog is not None:
        check_count("budget", budget, 1)
        return search_catalog(model, warm, settings, budget, progress)
    if settings.has_own_functions or under_transformation(model, warm):
        # Only `jit` and `vmap` trace past this, and only they mean enough solves to repay a kernel.
        repeated = under_transformation(lax.stop_gradient((model, warm)))
        return solve(model, warm, dataclasses.replace(settings, fused=repeated))
    compiled: Callable[..., Design] = top_level_jit(solve, 2)
    if not model._topology.is_banded:
        return compiled(model, warm, settings)
    with lapack_threads(1):
        design: Design = jax.block_until_ready(compiled(model, warm, settings))
        return design


def read_settings(
    method: Method = "newton",
    tol: float | None = None,
    max_iterations: int = 200,
    history: bool = False,
    starts: int = 1,
    seed: int = 0,
    objective: OfResponse | None = None,
    limits: OfResponse | None = None,
    qp_rows: int | None = None,
) -> Settings:
    """The checked options of `optimize`."""
    check_count("starts", starts, 1)
    check_count("seed", seed, 0)
    check_functions(objective=objective, limits=limits)
    return Settings(
        Options(method, tol, max_iterations, qp_rows),
        bool(history),
        starts,
        seed,
        objective,
        limits,
    )


def check_optimizable(model: Any) -> None:
    """Refuse what can be analysed but not optimised."""
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model from jrqp.load, not {type(model).__name__}")
    if not is_traced(model.density) and not (density := np.asarray(model.density)).all():
        material = model._topology.materials[int(np.argmax(density == 0))]
        raise PlacedError(
            ("materials", material, "density"),
            "is missing or zero, so there is no weight to minimise",
        )
    variables = len(model.groups) + len(model.shapes)
    if variables * (len(model.cases) * model._topology.size + 10 * variables) > MOST_DENSE_ENTRIES:
        raise ModelError(
            f"groups: {variables} variables are too many for this method; link elements into fewer groups"
        )


def read_warm_start(model: Model, given: Design | ByName | None) -> WarmStart | None:
    """A user's `warm_start`, in the solver's terms."""
    if given is None:
        return None
    if not isinstance(given, Design):
        return WarmStart(read_variables(model, given, None), None)
    if given.sizes.shape != (len(model.groups),) or given.shape.shape != (len(model.shapes),):
        raise ModelError(
            f"warm_start: has sizes of shape {given.sizes.shape}, but the model has {len(model.groups)} groups"
        )
    return WarmStart(jnp.asarray(variables_of(given)), multipliers_of(given))
