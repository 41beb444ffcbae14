"""A structure as a problem for the solver: a `Task` for jrqp's own use, a `Problem` for users."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jrqp.autodiff import is_traced
from jrqp.elements import BUILT_IN
from jrqp.errors import PlacedError
from jrqp.keys.prices import TOTALS
from jrqp.limits import clearance
from jrqp.limits.rows import all_limits
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.counts import Counts
from jrqp.mechanics.proportional import equilibrium_of
from jrqp.mechanics.response import OfResponse, Response
from jrqp.mechanics.structure import Structure
from jrqp.model.model import Model, note_precision, topology_of
from jrqp.sqp.functions import A, Curvature, Point, Smooth, Structured
from jrqp.sqp.problem import NLP, Problem, check_functions

UserFunction = Callable[[Response], Any]
# A function, the name of a total such as "cost", or None for what the model says.
Objective = UserFunction | str | None

# One step may take this share off a size, or add this many times the size.
MOST_SHRINKAGE = 0.8
MOST_GROWTH = 10.0
# Stiffness goes with up to the fourth power of a section's dimension, which therefore moves less.
DIMENSION_MOVES = (0.5, 1.5)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Task:
    """A structure, and the user's own functions of its response. With no objective, a total is `minimized`."""

    structure: Structure
    objective: OfResponse | None
    limits: OfResponse | None
    minimized: str | None = field(metadata={"static": True})

    @classmethod
    def read(
        cls,
        model: Model,
        objective: Objective,
        limits: UserFunction | None,
        counts: Counts | None = None,
    ) -> "Task":
        """The task with these functions as they are now, padded to `counts` or else specialised."""
        own = [
            None
            if function is None or isinstance(function, str)
            else OfResponse.read(name, function, model)
            for name, function in (("objective", objective), ("limits", limits))
        ]
        if own[0] is not None and own[0].rows != 1:
            raise ValueError(f"the objective must return one number, not {own[0].rows}")
        return cls(Structure.of(model, counts), own[0], own[1], minimized_in(model, objective))

    def nlp(self, assembly: Assembly | None = None) -> NLP:
        """The form that the solver works on."""
        assembly = assembly or Assembly(self.structure)
        weight, own = (
            _total(assembly, self.minimized or "weight"),
            [self.limits.bind(assembly)] if self.limits else [],
        )
        lower, upper = map(jnp.asarray, self.structure.bounds())
        return NLP(
            weight if self.objective is None else self.objective.bind(assembly),
            equilibrium_of(assembly),
            all_limits(assembly, own),
            0,
            lower,
            upper,
            _scale(assembly, weight),
            _move(assembly),
        )


def minimized_in(model: Model, objective: Objective) -> str | None:
    """The name of the total that is to be least; None for a function. Every group needs a rate for it."""
    if callable(objective):
        return None
    name: str = objective or topology_of(model).setting("minimize")
    rates = [leaf for key in TOTALS[name] if (leaf := getattr(model, key)) is not None]
    if TOTALS[name] and not is_traced(rates):
        priced = np.any(rates or [np.zeros(len(model.groups))], axis=0)
        for group in np.flatnonzero(~priced)[:1]:
            raise PlacedError(
                ("materials", topology_of(model).materials[group], "rates", TOTALS[name][0]),
                f"is missing or zero, so group {model.groups[group]!r} has no {name} to minimise",
            )
    return name


def check_objective(objective: Objective) -> None:
    """Refuse an objective that is neither a function nor the name of a total, such as "weight"."""
    if not isinstance(objective, str):
        check_functions(objective=objective)
    elif objective not in TOTALS:
        raise TypeError(
            f"objective must be a function or one of {', '.join(TOTALS)}, not {objective!r}"
        )


def as_problem(
    model: Model, *, objective: Objective = None, limits: UserFunction | None = None
) -> Problem:
    """The structure as a `Problem`, to be given the model, or a variant of it, as `params`.

    Its a holds the sizes, the free dimensions and the shape variables. Its u holds the free displacements, case
    by case, and needs no start.

    Args:
        model: The structure.
        objective: "weight", "cost", "carbon" or a function of a `Response`, in place of the model's `minimize`.
        limits: A function of a `Response` whose values must be at most zero as well.
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model from jrqp.load, not {type(model).__name__}")
    check_objective(objective)
    check_functions(limits=limits)
    return Problem(
        objective=_Part("objective", objective=objective),
        equations=_Part("equations"),
        limits=_Part("limits", limits=limits),
        lower=lambda model: Structure.of(_checked(model)).bounds()[0],
        upper=lambda model: Structure.of(_checked(model)).bounds()[1],
        scale=_Part("scale"),
        move=_Part("move"),
    )


@dataclass(frozen=True)
class _Part(Structured):
    """One of the functions of a task's NLP."""

    name: str
    objective: Objective = None
    limits: UserFunction | None = None

    def pose(self, params: PyTree) -> "_PosedPart":
        return _PosedPart(Task.read(_checked(params), self.objective, self.limits), self.name)

    def u_size(self, params: PyTree) -> int:
        return prod(Structure.of(_checked(params)).u_shape)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _PosedPart:
    """One function of a task's NLP, at the numbers of one model."""

    task: Task
    name: str = field(metadata={"static": True})

    def bind(self) -> Smooth:
        smooth: Smooth = getattr(self.task.nlp(), self.name)
        return smooth


def _checked(params: PyTree) -> Model:
    if not isinstance(params, Model):
        raise TypeError(
            f"a problem from as_problem needs the model as params, not {type(params).__name__}"
        )
    note_precision(params)
    return params


class _LinearWeight(Smooth):
    """The usual case, a weight per unit of each size, which needs no pass over the elements."""

    affine = True

    def __init__(self, costs: A) -> None:
        super().__init__(lambda x: jnp.sum(costs * x.a, keepdims=True), 1)
        self.costs = costs

    def gradient(self, x: Point, weights: Array) -> Point:
        return Point(weights * self.costs, jnp.zeros_like(x.u))


class _Weight(Smooth):
    """Any other weight. It does not depend on u, so its curvature needs no product with Z."""

    def curvature(self, x: Point, weights: Array, follow: Array) -> Curvature | None:
        of_a = Smooth(lambda at: self.value(Point(at.a, x.u)), 1)
        of_a.affine = self.affine
        found = of_a.curvature(Point(x.a, jnp.zeros(0)), weights, jnp.zeros((0, len(x.a) + 1)))
        return found and Curvature(found.projected, lambda _: jnp.zeros_like(x.u))


def _total(assembly: Assembly, name: str) -> Smooth:
    def weight(a: A) -> Array:
        return assembly.at(a).total(a, name)

    kinds = (kind.value for kind in assembly.structure.kinds)
    plain = assembly.is_fixed and assembly.structure.wiring.sizing is None
    if plain and all(kind.proportional or kind in BUILT_IN.values() for kind in kinds):
        return _LinearWeight(jax.grad(weight)(assembly.example().a))
    # A step asks for it many times, and `jit` traces it only once.
    smooth = _Weight(jax.jit(lambda x: weight(x.a)[None]), 1)
    smooth.affine = None if plain else False
    return smooth


def _scale(assembly: Assembly, weight: Smooth) -> Smooth:
    """√(a W / f_A) for a size: limits that vary as 1/a then give a Hessian near the identity."""
    numbers = assembly.numbers

    def scale(x: Point) -> A:
        sizes, costs = x.a[: assembly.sizing], weight.gradient(x, jnp.ones(1)).a[: assembly.sizing]
        shares = jnp.abs(costs) * sizes / jnp.sum(jnp.abs(costs) * sizes)
        of_sizes = sizes / jnp.sqrt(jnp.where(shares > 0, shares, 1))
        if assembly.is_fixed:
            return of_sizes
        span = numbers.shape_upper - numbers.shape_lower
        reach = clearance.reach(assembly.structure, jnp.asarray(numbers.shape_start))
        return jnp.concatenate([of_sizes, jnp.minimum(reach, jnp.where(span > 0, span, 1))])

    return Smooth(scale, assembly.sizing + assembly.structure.shapes)


def _move(assembly: Assembly) -> Smooth:
    structure = assembly.structure

    def move(x: Point) -> Array:
        sizes = x.a[: assembly.sizing]
        of_shape = (
            []
            if assembly.is_fixed
            else [clearance.MOVE * clearance.reach(structure, assembly.shape(x.a))]
        )
        down: Any = MOST_SHRINKAGE
        up: Any = MOST_GROWTH
        if (sizing := structure.wiring.sizing) is not None:
            plain = sizing.sources < len(assembly.numbers.lower)
            down, up = (
                jnp.where(plain, *pair) for pair in zip((down, up), DIMENSION_MOVES, strict=True)
            )
        return jnp.concatenate([down * sizes, *of_shape, up * sizes, *of_shape])

    return Smooth(move, 2 * (assembly.sizing + structure.shapes))
