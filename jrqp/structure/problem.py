"""A structure as a `Problem` whose parameters are the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jrqp.autodiff import is_affine
from jrqp.sqp.functions import A, Point, Smooth, Stack, Structured, U
from jrqp.sqp.problem import Joined, Problem, check_functions
from jrqp.structure import shape
from jrqp.structure.assembly import Layout
from jrqp.structure.frequencies import FrequencyLimits
from jrqp.structure.limits import DisplacementLimits, LimitName, Limits, StressLimits
from jrqp.structure.model import Model
from jrqp.structure.response import Response
from jrqp.structure.tabulated import equilibrium_of

OfResponse = Callable[[Response], Any]

# One step may take this share off a size, or add this many times the size.
MOST_SHRINKAGE = 0.8
MOST_GROWTH = 10.0


def as_problem(
    model: Model, *, objective: OfResponse | None = None, limits: OfResponse | None = None
) -> Problem:
    """The structure as a `Problem`, to be given the model, or a variant of it, as `params`.

    Its a holds the sizes and then the shape variables. Its u holds the free displacements, case
    by case, and needs no start.

    Args:
        model: The structure.
        objective: A function of a `Response` to minimise in place of the weight.
        limits: A function of a `Response` whose values must be at most zero as well.
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected a Model from jrqp.load, not {type(model).__name__}")
    check_functions(objective=objective, limits=limits)
    built_in = _OfModel(all_limits)
    return Problem(
        objective=_OfModel(_weight) if objective is None else _OfResponse(objective),
        equations=_OfModel(equilibrium_of),
        limits=built_in if limits is None else Joined((built_in, _OfResponse(limits))),
        lower=lower_bounds,
        upper=upper_bounds,
        scale=_OfModel(_scale),
        move=_OfModel(_move),
    )


def lower_bounds(model: Model) -> A:
    """The least value of each variable."""
    return jnp.concatenate([model.lower, model.shape_lower]) if model.shapes else model.lower


def upper_bounds(model: Model) -> A:
    """The largest value of each variable. A group with no elements stays at its least size."""
    used = np.isin(
        np.arange(len(model.groups)), np.concatenate([b.groups for b in model._topology.blocks])
    )
    upper = model.upper if used.all() else jnp.where(used, model.upper, model.lower)
    return jnp.concatenate([upper, model.shape_upper]) if model.shapes else upper


def static_limits(layout: Layout) -> list[Limits]:
    """The limits on the response to loads."""
    topology = layout.model._topology
    families: list[Limits] = [StressLimits(layout, block) for block in range(len(topology.blocks))]
    return families + ([DisplacementLimits(layout)] if len(topology.limited_freedoms) else [])


def limit_families(layout: Layout) -> list[Limits]:
    """All limits, in the order of their rows."""
    model, families = layout.model, static_limits(layout)
    if model.min_frequency is not None or model.max_frequency is not None:
        families.append(FrequencyLimits(layout))
    return families + ([shape.ClearanceLimits(layout)] if model.shapes else [])


def all_limits(layout: Layout) -> Smooth:
    """All limits as one function."""
    return Stack(limit_families(layout))


def limit_namer(model: Model) -> Callable[[int], LimitName]:
    """A function that names a row of the limits. Only the shapes of the model's leaves are read."""
    families: list[tuple[Limits, int]] = []

    def count_rows(model: Model) -> None:
        layout = Layout(model)
        families.extend(
            (family, family.count(layout.example())) for family in limit_families(layout)
        )

    jax.eval_shape(count_rows, model)

    def name(row: int) -> LimitName:
        for family, count in families:
            if row < count:
                return family.name(row)
            row -= count
        return LimitName(f"own limit {row + 1}", "")

    return name


@dataclass(frozen=True)
class _OfModel(Structured):
    make: Callable[[Layout], Smooth]

    def bind(self, params: Model) -> Smooth:
        return self.make(_layout(params))

    def initial_u(self, params: Model) -> U:
        return jnp.zeros(len(_checked(params).cases) * params._topology.size)


@dataclass(frozen=True)
class _OfResponse:
    function: OfResponse

    def __call__(self, a: A, u: U, params: Model) -> Array:
        return self.function(Response(_layout(params), Point(a, u)))


def _checked(params: Any) -> Model:
    if not isinstance(params, Model):
        raise TypeError(
            f"a problem from as_problem needs the model as params, not {type(params).__name__}"
        )
    return params


def _layout(params: Any) -> Layout:
    return Layout(_checked(params))


def _weight(layout: Layout) -> Smooth:
    def weight(a: A) -> Array:
        return layout.assembly(a).weight(layout.sizes(a))

    ones = layout.example().a
    if not is_affine(weight, ones):
        return Smooth(lambda x: weight(x.a)[None])
    # The usual case, a weight per unit of each size, needs no pass over the elements in the loop.
    costs, fixed = jax.grad(weight)(ones), weight(0 * ones)
    return Smooth(lambda x: fixed + jnp.sum(costs * x.a, keepdims=True))


def _scale(layout: Layout) -> Smooth:
    """√(a W / f_A) for a size: limits that vary as 1/a then give a Hessian near the identity."""
    model, weight = layout.model, _weight(layout)

    def scale(x: Point) -> A:
        sizes, costs = layout.sizes(x.a), layout.sizes(weight.gradient(x, jnp.ones(1)).a)
        shares = jnp.abs(costs) * sizes / jnp.sum(jnp.abs(costs) * sizes)
        of_sizes = sizes / jnp.sqrt(jnp.where(shares > 0, shares, 1))
        if not model.shapes:
            return of_sizes
        span = model.shape_upper - model.shape_lower
        of_shape = jnp.minimum(shape.reach(model, model.shape_start), jnp.where(span > 0, span, 1))
        return jnp.concatenate([of_sizes, of_shape])

    return Smooth(scale)


def _move(layout: Layout) -> Smooth:
    def move(x: Point) -> Array:
        sizes = layout.sizes(x.a)
        of_shape = (
            [] if layout.fixed else [shape.MOVE * shape.reach(layout.model, layout.shape(x.a))]
        )
        return jnp.concatenate([MOST_SHRINKAGE * sizes, *of_shape, MOST_GROWTH * sizes, *of_shape])

    return Smooth(move)
