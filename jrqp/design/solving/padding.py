"""Between a model's own arrays and the padded ones that a shared program works on."""

import dataclasses
from dataclasses import dataclass, field
from math import prod
from typing import Any

import jax
import numpy as np

from jrqp.arrays import namespace
from jrqp.autodiff import is_traced
from jrqp.compiling.program import compiled
from jrqp.design.result import Design
from jrqp.design.solving.first_guess import Guess
from jrqp.design.solving.problem import Task
from jrqp.limits.family import Span
from jrqp.limits.rows import real_rows, spans_of
from jrqp.mechanics.response import cropped
from jrqp.mechanics.structure import Structure
from jrqp.sqp.state import Multipliers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Padding:
    """Where a model's own variables, equations and limits are among the padded ones."""

    places: Multipliers  # the place of each, where that has a multiplier
    lengths: tuple[int, ...] = field(metadata={"static": True})
    groups: int = field(metadata={"static": True})
    by_node: tuple[int, ...] = field(metadata={"static": True})

    @classmethod
    def between(cls, exact: Structure, spans: tuple[Span, ...], task: Task) -> "Padding":
        """From a structure with these spans to a padded task."""
        padded, own = task.structure, task.limits.rows if task.limits else 0
        wide = spans_of(padded)
        equations: Any = np.arange(prod(padded.u_shape)).reshape(padded.u_shape)
        variables = np.r_[np.arange(exact.sizing), padded.sizing + np.arange(exact.shapes)]
        limits: Any = real_rows(spans, wide, own)
        rows = own + sum(prod(span.shape) for span in wide)
        return cls(
            Multipliers(cropped(equations, exact.u_shape).ravel(), limits, variables),
            (equations.size, rows, padded.sizing + padded.shapes),
            len(exact.numbers.modulus),
            (exact.setup.situations, *exact.numbers.forces.shape[1:]),
        )

    def pad(self, guess: Guess) -> Guess:
        """A guess of NumPy arrays, for the padded task."""

        def spread(values: Any, places: Any, length: int) -> Any:
            if values.shape != places.shape:
                raise ValueError("warm_start comes from a problem with other limits or equations")
            whole = np.zeros(length, guess.a.dtype)
            whole[places] = values
            return whole

        multipliers = guess.multipliers and Multipliers(
            *map(spread, guess.multipliers, self.places, self.lengths)
        )
        return Guess(
            spread(guess.a, self.places.bounds, self.lengths[2]), guess.rescale, multipliers
        )

    def crop(self, design: Design) -> Design:
        """The model's own part of a design."""
        return _crop(self, design) if is_traced(design) else _crop.function(self, design)


@compiled
def _crop(padding: Padding, design: Design) -> Design:
    (equations, rows, variables), xp = padding.places, namespace(design)
    history, optima = design.history, design.optima
    worst: Any = xp.minimum(xp.searchsorted(rows, design.worst_limit), len(rows) - 1)
    return dataclasses.replace(
        design,
        sizes=design.sizes[: padding.groups],
        displacements=cropped(design.displacements, padding.by_node),
        worst_limit=worst.astype(np.int32),
        multipliers=design.multipliers[rows],
        equation_multipliers=design.equation_multipliers[equations],
        bound_multipliers=design.bound_multipliers[variables],
        history=history and dataclasses.replace(history, a=history.a[:, variables]),
        optima=optima and dataclasses.replace(optima, sizes=optima.sizes[:, : padding.groups]),
    )
