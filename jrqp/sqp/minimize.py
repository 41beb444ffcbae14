"""The loop: `minimize`, and `init` and `step` for those who want to own it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int

from jrqp.autodiff import block_derivative_unless, nan_derivative_unless
from jrqp.precision import full_precision
from jrqp.sqp.derivative import Root, attach_derivative
from jrqp.sqp.functions import Point
from jrqp.sqp.iteration import first_state, iterate
from jrqp.sqp.problem import Inputs, Problem, Program, read_start, separate
from jrqp.sqp.scaling import starting_magnitudes
from jrqp.sqp.solution import History, Solution, history_entry, make_solution, multipliers_of
from jrqp.sqp.state import Method, Multipliers, Options, State

BOUND_MARGIN = 0.01


def minimize(
    problem: Problem,
    a0: ArrayLike,
    u0: ArrayLike | None = None,
    params: Any = None,
    *,
    method: Method = "newton",
    tol: float | None = None,
    max_iterations: int = 200,
    warm_start: Solution | None = None,
    history: bool = False,
    qp_rows: int | None = None,
) -> Solution:
    """Solve a problem. The result can be differentiated in `params` and in values closed over.

    Args:
        problem: What to minimise.
        a0: The start for the independent variables.
        u0: A guess at the dependent variables, if there are equations.
        params: Any pytree of arrays, passed on to the problem's functions.
        method: "newton" for the exact Hessian, or "bfgs" for the paper's.
        tol: The tolerance on violation and KKT residual: by default 1e-7, or 1e-4 in float32.
        max_iterations: The most steps to take.
        warm_start: The solution of a similar problem, whose point replaces `a0` and `u0`.
        history: Whether to record the iterates.
        qp_rows: How many limits screening lets into the QP at once. It never changes the answer.

    >>> problem = Problem(lambda a, u, p: a.sum(), limits=lambda a, u, p: a @ a - p)
    >>> print(minimize(problem, jnp.array([1.0, 0.5]), params=2.0).a.round(6))
    [-1. -1.]
    """
    options = Options(method, tol, max_iterations, qp_rows)
    start, warm = _start_and_multipliers(problem, a0, u0, params, warm_start)
    return _minimize(problem, start, params, warm, options, history)


def init(
    problem: Problem,
    a0: ArrayLike,
    u0: ArrayLike | None = None,
    params: Any = None,
    *,
    method: Method = "newton",
    tol: float | None = None,
    max_iterations: int = 200,
    warm_start: Solution | None = None,
    qp_rows: int | None = None,
) -> State:
    """The state before the first `step`, with the equations solved. Arguments are as for `minimize`.

    >>> problem = Problem(lambda a, u, p: ((a - 3) ** 2).sum(), upper=2.0)
    >>> state = init(problem, jnp.zeros(1))
    >>> while state.running:
    ...     state = step(problem, state)
    >>> print(state.a)
    [2.]
    """
    options = Options(method, tol, max_iterations, qp_rows)
    start, warm = _start_and_multipliers(problem, a0, u0, params, warm_start)
    return _init(problem, start, params, warm, options)


@jax.jit
def step(problem: Problem, state: State, params: Any = None) -> State:
    """One iteration: end at the present point, or move. A state that has ended is returned as it is.

    Steps carry no derivative. To differentiate, pass the final point to `minimize`.
    """
    with full_precision():
        build, inputs = separate(problem, Point(state.a, state.u), params)
        program = build(lax.stop_gradient(inputs))
        flat = lax.stop_gradient(state.replace(u=state.u.ravel()))
        new = lax.cond(state.running, lambda: iterate(program, flat), lambda: flat)
    return new.replace(u=new.u.reshape(state.u.shape))


def run(
    program: Program,
    start: Point,
    options: Options,
    warm: Multipliers | None,
    history: bool,
    pause: Int[Array, ""] | None = None,
) -> tuple[State, History | None]:
    """Iterate from a settled start until the solve ends, or has taken `pause` steps."""
    state = first_state(program, start, options, warm)

    def advance(carry: tuple[State, History | None]) -> tuple[State, History | None]:
        before, record = carry
        after = iterate(program, before)
        if record is not None:
            entry = history_entry(before, after)
            record = jax.tree.map(lambda r, e: r.at[before.iterations].set(e), record, entry)
        return after, record

    record = None
    if history:
        steps = options.max_iterations + 1
        record = jax.tree.map(
            lambda e: jnp.full((steps, *e.shape), jnp.nan), history_entry(state, state)
        )

    def unfinished(carry: tuple[State, History | None]) -> Bool[Array, ""]:
        return (
            carry[0].running if pause is None else carry[0].running & (carry[0].iterations < pause)
        )

    return lax.while_loop(unfinished, advance, (state, record))


def differentiable_solution(
    build: Callable[[Inputs], Program], inputs: Inputs, state: State, history: History | None
) -> Solution:
    """The solution at a final state. Guard it with `nan_derivative_unless` before returning it."""
    memory = state._memory
    root = Root(Point(state.a, state.u), memory.multipliers)
    root = attach_derivative(build, inputs, root, memory.magnitudes, state._options.tolerance)
    program = build(inputs)
    return make_solution(
        state, root, program.objective.value(root.x)[0], program.equalities, history
    )


def _start_and_multipliers(
    problem: Problem, a0: ArrayLike, u0: ArrayLike | None, params: Any, warm: Solution | None
) -> tuple[Point, Multipliers | None]:
    start = read_start(problem, a0, u0, params)
    if warm is None:
        return start, None
    if (warm.a.shape, warm.u.shape) != (start.a.shape, start.u.shape):
        raise ValueError(
            f"warm_start has a {warm.a.shape} and u {warm.u.shape}, "
            f"but the problem has a {start.a.shape} and u {start.u.shape}"
        )
    pairs = zip((warm.a, warm.u), start, strict=True)
    return Point(*(jnp.where(jnp.isfinite(w), w, s) for w, s in pairs)), multipliers_of(warm)


def _settled(program: Program, start: Point, warm: Multipliers | None) -> Point:
    """The start within its bounds, with the equations solved as far as Newton's method gets.

    A cold start is kept a little off its bounds, where symmetry often hides a saddle, and one
    outside them is reflected in, as far as the middle.
    """
    lower, upper = program.lower, program.upper
    a = jnp.clip(start.a, lower, upper)
    if warm is None:
        least = BOUND_MARGIN * jnp.minimum(starting_magnitudes(a), upper - lower)
        margin = jnp.clip(jnp.abs(start.a - a), least, (upper - lower) / 2)
        a = jnp.clip(a, lower + margin, upper - margin)
    return Point(a, program.equations.settle(Point(a, start.u.ravel()))[0])


@partial(jax.jit, static_argnums=4)
def _init(
    problem: Problem, start: Point, params: Any, warm: Multipliers | None, options: Options
) -> State:
    with full_precision():
        build, inputs = separate(problem, start, params)
        inputs, start, warm = lax.stop_gradient((inputs, start, warm))
        program = build(inputs)
        state = first_state(program, _settled(program, start, warm), options, warm)
    return state.replace(u=state.u.reshape(start.u.shape))


@partial(jax.jit, static_argnums=(4, 5))
def _minimize(
    problem: Problem,
    start: Point,
    params: Any,
    warm: Multipliers | None,
    options: Options,
    history: bool,
) -> Solution:
    with full_precision():
        build, inputs = separate(problem, start, params)
        fixed, start, warm = lax.stop_gradient((inputs, start, warm))
        program = build(fixed)
        state, record = run(program, _settled(program, start, warm), options, warm, history)
        ok = state.converged
        solution = differentiable_solution(
            build, block_derivative_unless(ok, inputs), state, record
        )
        return nan_derivative_unless(
            ok, replace(solution, u=solution.u.reshape(start.u.shape)), inputs
        )
