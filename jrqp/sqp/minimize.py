"""`minimize`, and `init` and `step` for those who want to own it."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, PyTree

from jrqp.arrays import namespace
from jrqp.autodiff import block_derivative_unless, is_traced, nan_derivative_unless
from jrqp.compiling.program import Static, compiled, known_values, values_known
from jrqp.sqp.derivative import Root, attach_derivative
from jrqp.sqp.functions import Point
from jrqp.sqp.iteration import first_state
from jrqp.sqp.loop import Recorder, advance, drive, run
from jrqp.sqp.problem import NLP, Posed, Problem, pose, read_start
from jrqp.sqp.progress import reporting
from jrqp.sqp.scaling import starting_magnitudes
from jrqp.sqp.solution import History, Solution, make_solution, multipliers_of
from jrqp.sqp.state import Method, Multipliers, Options, State

BOUND_MARGIN = 0.01


def minimize(
    problem: Problem,
    a0: ArrayLike,
    u0: ArrayLike | None = None,
    params: PyTree = None,
    *,
    method: Method = "newton",
    tol: float | None = None,
    max_iterations: int = 200,
    warm_start: Solution | None = None,
    history: bool = False,
    qp_rows: int | None = None,
    verbose: bool = False,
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
        verbose: Whether to print each step to standard error as it ends. Not under `jit` or `vmap`.

    >>> problem = Problem(lambda a, u, p: a.sum(), limits=lambda a, u, p: a @ a - p)
    >>> print(minimize(problem, jnp.array([1.0, 0.5]), params=2.0).a.round(6))
    [-1. -1.]
    """
    options = Options.read(method, tol, max_iterations, qp_rows)
    start, warm = _start_and_multipliers(problem, a0, u0, params, warm_start)
    posed, length = pose(problem, start, params), max_iterations + 1 if history else 0
    if not values_known(posed, start, warm):
        return _minimize(posed, start, warm, options, Static(length))
    with reporting(verbose, "objective") as show:
        known, recorder = known_values(posed), Recorder(length, show)
        state = _begin(known, *known_values((start, warm)), options)
        state = jax.device_get(drive(known, state, recorder.watch))
    if is_traced(posed):
        return _attach(posed, state, recorder.history(state), Static(start.u.shape))
    root = Root(Point(state.a, state.u.reshape(start.u.shape)), state._memory.multipliers)
    solution: Solution = jax.device_put(
        make_solution(state, root, state.objective, posed.equalities, recorder.history(state))
    )
    return solution


def init(
    problem: Problem,
    a0: ArrayLike,
    u0: ArrayLike | None = None,
    params: PyTree = None,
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
    options = Options.read(method, tol, max_iterations, qp_rows)
    start, warm = _start_and_multipliers(problem, a0, u0, params, warm_start)
    state = _begin(*_constant((pose(problem, start, params), start, warm)), options)
    return _with_u_shape(state, start.u.shape)


def step(problem: Problem, state: State, params: PyTree = None) -> State:
    """One iteration: end at the present point, or move. A state that has ended is returned as it is.

    Steps carry no derivative. To differentiate, pass the final point to `minimize`.
    """
    posed = pose(problem, Point(state.a, state.u), params)
    new = advance(*_constant((posed, _with_u_shape(state, (state.u.size,)))), np.int32(1))
    return _with_u_shape(new, state.u.shape)


def _constant(tree: PyTree) -> PyTree:
    return known_values(tree) if values_known(tree) else lax.stop_gradient(tree)


def _with_u_shape(state: State, shape: tuple[int, ...]) -> State:
    return state if state.u.shape == shape else state.replace(u=state.u.reshape(shape))


def _start_and_multipliers(
    problem: Problem, a0: ArrayLike, u0: ArrayLike | None, params: PyTree, warm: Solution | None
) -> tuple[Point, Multipliers | None]:
    start = read_start(problem, a0, u0, params)
    if warm is None:
        return start, None
    if (warm.a.shape, warm.u.shape) != (start.a.shape, start.u.shape):
        raise ValueError(
            f"warm_start has a {warm.a.shape} and u {warm.u.shape}, "
            f"but the problem has a {start.a.shape} and u {start.u.shape}"
        )
    warm = _constant(replace(warm, history=None))
    xp, pairs = namespace(warm, start), zip((warm.a, warm.u), start, strict=True)
    return Point(*(xp.where(xp.isfinite(w), w, s) for w, s in pairs)), multipliers_of(warm)


def _settled(nlp: NLP, start: Point, warm: Multipliers | None) -> Point:
    """The start within its bounds, with the equations solved as far as Newton's method gets.

    A cold start is kept a little off its bounds, where symmetry often hides a saddle, and one
    outside them is reflected in, as far as the middle.
    """
    lower, upper = nlp.lower, nlp.upper
    a = jnp.clip(start.a, lower, upper)
    if warm is None:
        least = BOUND_MARGIN * jnp.minimum(starting_magnitudes(a), upper - lower)
        margin = jnp.clip(jnp.abs(start.a - a), least, (upper - lower) / 2)
        a = jnp.clip(a, lower + margin, upper - margin)
    return Point(a, nlp.equations.settle(Point(a, start.u.ravel()))[0])


@compiled
def _begin(posed: Posed, start: Point, warm: Multipliers | None, options: Options) -> State:
    nlp = posed.nlp()
    return first_state(nlp, _settled(nlp, start, warm), options, warm)


@compiled
def _attach(posed: Posed, state: State, history: History | None, u_shape: Static) -> Solution:
    """The solution at a final state, with its derivative."""
    ok, memory = state.converged, state._memory
    guarded = block_derivative_unless(ok, posed)
    root = Root(Point(state.a, state.u), memory.multipliers)
    root = attach_derivative(guarded, root, memory.magnitudes, state._options.tolerance)
    nlp = guarded.nlp()
    objective = nlp.objective.value(root.x)[0]
    solution = make_solution(state, root, objective, nlp.equalities, history)
    return nan_derivative_unless(ok, replace(solution, u=solution.u.reshape(u_shape.value)), posed)


@compiled
def _minimize(
    posed: Posed, start: Point, warm: Multipliers | None, options: Options, length: Static
) -> Solution:
    """All as one program, for `jit` and `vmap`."""
    fixed, start, warm = lax.stop_gradient((posed, start, warm))
    state, history = run(fixed.nlp(), _begin.function(fixed, start, warm, options), length.value)
    return _attach.function(posed, state, history, Static(start.u.shape))
