"""The options of `optimize`, and the checks on what it is given."""

import dataclasses
from inspect import signature
from typing import NamedTuple

import numpy as np

from jrqp.autodiff import is_traced
from jrqp.design.memory import check_memory
from jrqp.design.result import Design
from jrqp.design.solving.conclusion import multipliers_of
from jrqp.design.solving.first_guess import WarmStart
from jrqp.design.solving.problem import Objective, UserFunction, check_objective
from jrqp.design.variables import ByName, read_variables
from jrqp.errors import ModelError, PlacedError, suggest
from jrqp.mechanics.counts import exact_counts
from jrqp.model.model import Model, note_precision, topology_of
from jrqp.sqp.problem import check_functions
from jrqp.sqp.state import Method, Options, check_count


class Settings(NamedTuple):
    """The checked options. `history` is the number of iterates to record."""

    options: Options
    history: int
    starts: int
    seed: int
    objective: Objective
    limits: UserFunction | None

    def for_plan(self, name: str) -> "Settings":
        """With loops that narrow, if lanes run side by side."""
        return self._replace(options=dataclasses.replace(self.options, narrowing=name == "vmap"))


def read_settings(
    method: Method = "newton",
    tol: float | None = None,
    max_iterations: int = 200,
    history: bool = False,
    starts: int = 1,
    seed: int = 0,
    objective: Objective = None,
    limits: UserFunction | None = None,
    qp_rows: int | None = None,
    **unknown: object,
) -> Settings:
    """Check the options of `optimize`."""
    for name in unknown:
        known = list(signature(read_settings).parameters)[:-1]
        hint = suggest(name, known) or f"; the options are {', '.join(known)}"
        raise TypeError(f"unknown option {name!r}{hint}")
    check_count("starts", starts, 1)
    check_count("seed", seed, 0)
    check_objective(objective)
    check_functions(limits=limits)
    options = Options.read(method, tol, max_iterations, qp_rows)
    return Settings(options, max_iterations + 1 if history else 0, starts, seed, objective, limits)


def check_optimizable(model: Model) -> None:
    """Refuse what can be analysed but not optimised."""
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model from jrqp.load, not {type(model).__name__}")
    note_precision(model)
    if not is_traced(model.density) and not (density := np.asarray(model.density)).all():
        material = topology_of(model).materials[int(np.argmax(density == 0))]
        raise PlacedError(
            ("materials", material, "density"),
            "is missing or zero, so there is no weight to minimise",
        )
    if not (variables := exact_counts(topology_of(model))["sizing"] + len(model.shapes)):
        raise ModelError(
            "groups: every dimension is fixed, so there is nothing to optimise; use analyze"
        )
    check_memory(model, variables)


def read_warm_start(model: Model, given: Design | ByName | None) -> WarmStart | None:
    """A user's `warm_start`, in the solver's terms."""
    if given is None:
        return None
    try:
        a = read_variables(model, given, None)
    except ModelError as error:
        raise ModelError(f"warm_start: {error}") from None
    return WarmStart(a, multipliers_of(given) if isinstance(given, Design) else None)
