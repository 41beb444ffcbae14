"""The end of a search: a fresh analysis judges it, and the derivative of the optimum is attached."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import namespace, worst
from jrqp.autodiff import block_derivative_unless, nan_derivative_unless
from jrqp.compiling.differentiable import with_fused_derivatives
from jrqp.compiling.program import compiled
from jrqp.design.result import Design
from jrqp.design.solving.first_guess import Analysed
from jrqp.design.solving.problem import Task
from jrqp.design.variables import variables_of
from jrqp.mechanics.assembly import Assembly
from jrqp.model.model import totals_of
from jrqp.sqp.derivative import Root, attach_derivative
from jrqp.sqp.functions import Point, U
from jrqp.sqp.problem import NLP
from jrqp.sqp.solution import History
from jrqp.sqp.state import Multipliers, Scalar, State
from jrqp.status import Status

# The springs that hold a plane truss in its plane may carry this share of the largest load.
OUT_OF_PLANE = 1e-3


class Check(NamedTuple):
    """A fresh analysis of one point. `figures` are the fields of a `Design` that depend on it."""

    u: U
    stands: Bool[Array, ""]
    violation: Scalar
    worst_limit: Int[Array, ""]
    figures: dict[str, Any]


def stays_in_plane(assembly: Assembly, x: Point) -> Bool[Array, ""] | bool:
    """Whether a plane truss given in space needs next to nothing to hold it in its plane."""
    if assembly.structure.wiring.held is None or not x.u.size:
        return True
    assembly = assembly.at(x.a)
    holding = worst(jnp.abs(assembly.plane_forces(x.u.reshape(assembly.u_shape))))
    loads = assembly.residual(x.a, jnp.zeros(assembly.u_shape))
    return holding <= OUT_OF_PLANE * jnp.max(jnp.abs(loads))


def worst_limit(values: Float[Array, "limits"]) -> tuple[Scalar, Int[Array, ""]]:
    """The violation, and the row that is nearest to it."""
    if not values.size:
        return jnp.zeros(()), jnp.int32(-1)
    # A NaN is the worst. Not every form of `argmax` knows that.
    row = lax.argmax(jnp.where(jnp.isnan(values), jnp.inf, values), 0, jnp.int32)
    return jnp.maximum(values[row], 0), row


def check(
    task: Task,
    assembly: Assembly,
    nlp: NLP,
    analysed: Analysed,
    limits: Float[Array, "limits"] | None = None,
) -> Check:
    """Judge a point at which the equations were just solved. All its `limits` may be at hand."""
    stands = analysed.stands & stays_in_plane(assembly, analysed.x)
    x = Point(analysed.x.a, jnp.where(stands, analysed.x.u, jnp.nan))
    rows = [jnp.where(stands, own, jnp.nan) for own in analysed.rows]
    limits = None if limits is None else jnp.where(stands, limits, jnp.nan)
    every = Analysed(x, stands, rows).all_rows(nlp) if limits is None else limits
    return Check(x.u, stands, *worst_limit(every), _figures(task, assembly, nlp, x))


def conclude(
    state: State, found: Check, in_range: Bool[Array, ""], history: History | None
) -> Design:
    """The design at the end of a search, with no names yet."""
    xp, status = namespace(state, found), state.status
    holds = found.violation <= state._options.tolerance
    status = xp.where(state.converged & ~holds, Status.STALLED, status)
    status = xp.where(
        found.stands | (status == Status.NOT_FINITE) | state.running, status, Status.SINGULAR
    )
    return Design(
        **found.figures,
        **_named(state._memory.multipliers),
        violation=found.violation,
        worst_limit=found.worst_limit,
        status=xp.where(in_range, status, Status.NOT_FINITE).astype(xp.int32),
        iterations=state.iterations,
        kkt=state.kkt,
        one_sided=state._memory.one_sided,
        _outline=None,  # type: ignore[arg-type]
        history=history,
    )


def unsearched(found: Check, variables: int, rows: int, in_range: bool, tolerance: float) -> Design:
    """The design at a point that nothing can move, from its check with NumPy leaves."""
    status = Status.CONVERGED if found.violation <= tolerance else Status.INFEASIBLE
    status = (status if found.stands else Status.SINGULAR) if in_range else Status.NOT_FINITE
    words: Any = {"status": np.int32(status), "iterations": np.int32(0), "one_sided": np.False_}
    none: Any = [np.zeros(count, found.u.dtype) for count in (len(found.u), rows, variables, ())]
    return Design(
        **found.figures,
        **_named(Multipliers(*none[:3])),
        violation=found.violation,
        worst_limit=found.worst_limit,
        **words,
        kkt=none[3],
        _outline=None,  # type: ignore[arg-type]
        history=None,
    )


@compiled
def with_derivative(found: Design, task: Task, u: U, tol: Scalar) -> Design:
    """A design that was found with no derivative, made differentiable in the task."""
    ok, sizing = found.converged, task.structure.wiring.sizing
    guarded = block_derivative_unless(ok, task)
    root = Root(Point(variables_of(found, sizing and sizing.sources), u), multipliers_of(found))
    root = attach_derivative(guarded, root, root.x.a, tol)
    assembly = Assembly(guarded.structure)
    figures = _figures(guarded, assembly, guarded.nlp(assembly), root.x)
    design = dataclasses.replace(found, **figures, **_named(root.multipliers))
    return nan_derivative_unless(ok, design, task)


def with_derivative_as_kernel(found: Design, task: Task, u: U, tol: Scalar) -> Design:
    """`with_derivative`, as one kernel for a model that is small enough."""
    return with_fused_derivatives(with_derivative.function, found, task, u, tol)


def multipliers_of(design: Design) -> Multipliers:
    """The solver's multipliers."""
    return Multipliers(design.equation_multipliers, design.multipliers, design.bound_multipliers)


def _named(multipliers: Multipliers) -> dict[str, Any]:
    names = ("equation_multipliers", "multipliers", "bound_multipliers")
    return dict(zip(names, multipliers, strict=True))


def _figures(task: Task, assembly: Assembly, nlp: NLP, x: Point) -> dict[str, Any]:
    assembly, objective = assembly.at(x.a), nlp.objective.value(x)[0]
    return {
        "sizes": assembly.sizes(x.a),
        "dimensions": assembly.dimensions(x.a),
        "shape": assembly.shape(x.a),
        **{
            name: objective if name == task.minimized else assembly.total(x.a, name)
            for name in totals_of(assembly.numbers)
        },
        "objective": objective,
        "displacements": assembly.by_node(x.u.reshape(assembly.u_shape)),
    }
