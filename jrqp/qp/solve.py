"""`solve_qp`: the active-set solver for users, with scaling, refinement and derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jrqp.arrays import diagonal, split, worst
from jrqp.autodiff import block_derivative_unless, nan_derivative_unless, with_implicit_derivative
from jrqp.compiling.program import compiled
from jrqp.linalg import lapack
from jrqp.linalg.factor import lost_pivot
from jrqp.precision import as_float, epsilon
from jrqp.qp.active_set import Constraints, Outcome, Quadratic, solve_active_set, starting_basis
from jrqp.qp.basis import FREE, Basis
from jrqp.qp.sensitivity import HeldBounds, held_system_solver
from jrqp.status import Status

MOST_ROUNDS = 200


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class QPSolution:
    """The result of `solve_qp`, at which H x + q + Aᵀ multipliers + ... + bound_multipliers = 0.

    Attributes:
        x: The minimiser.
        multipliers: One for each row of `A`, at least zero.
        equality_multipliers: One for each row of `A_eq`.
        bound_multipliers: Positive at an upper bound, negative at a lower one.
        status: A `Status` code.
        iterations: How many times the working set changed.
    """

    x: Float[Array, "n"]
    multipliers: Float[Array, "m"]
    equality_multipliers: Float[Array, "equalities"]
    bound_multipliers: Float[Array, "n"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether `x` is the minimiser."""
        return self.status == Status.CONVERGED


class _Data(NamedTuple):
    """The arguments of `solve_qp`, as arrays."""

    H: Float[Array, "n n"]
    q: Float[Array, "n"]
    A: Float[Array, "m n"]
    b: Float[Array, "m"]
    A_eq: Float[Array, "equalities n"]
    b_eq: Float[Array, "equalities"]
    lower: Float[Array, "n"]
    upper: Float[Array, "n"]

    def scale(self) -> Float[Array, "n"]:
        """Units of x in which the Hessian has a unit diagonal."""
        entries = diagonal(self.H)
        typical = jnp.where(jnp.max(entries) > 0, jnp.max(entries), 1)
        return lax.rsqrt(jnp.where(entries > 0, entries, typical))


class _Root(NamedTuple):
    """A QP's minimiser and multipliers, which together meet its KKT conditions."""

    x: Float[Array, "n"]
    multipliers: Float[Array, "m"]
    equality_multipliers: Float[Array, "equalities"]
    bound_multipliers: Float[Array, "n"]


def solve_qp(
    H: ArrayLike,
    q: ArrayLike,
    A: ArrayLike | None = None,
    b: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    A_eq: ArrayLike | None = None,
    b_eq: ArrayLike | None = None,
    warm_start: QPSolution | None = None,
) -> QPSolution:
    """Minimise ½ xᵀH x + qᵀx with A x ≤ b, A_eq x = b_eq and lower ≤ x ≤ upper.

    H must be positive semi-definite. Bounds and `b` may be infinite, and rows may repeat or depend
    on each other. The result can be differentiated in every argument but `warm_start`, which is
    the solution of a similar problem.

    >>> solution = solve_qp(jnp.eye(2), jnp.zeros(2), A=[[-1.0, -1.0]], b=[-2.0])
    >>> print(solution.x.round(6), solution.multipliers.round(6))
    [1. 1.] [1.]
    """
    gradient = as_float(q)
    if gradient.ndim != 1 or not gradient.size or as_float(H).shape != gradient.shape * 2:
        raise ValueError(
            f"H must be (n, n) and q (n,), not {as_float(H).shape} and {gradient.shape}"
        )
    n = gradient.size
    data = _Data(
        as_float(H),
        gradient,
        *_rows("A", A, "b", b, n),
        *_rows("A_eq", A_eq, "b_eq", b_eq, n),
        jnp.broadcast_to(as_float(-jnp.inf if lower is None else lower), (n,)),
        jnp.broadcast_to(as_float(jnp.inf if upper is None else upper), (n,)),
    )
    return _solve_and_attach(data, warm_start)


def _rows(
    name: str, rows: ArrayLike | None, side_name: str, sides: ArrayLike | None, n: int
) -> tuple[Float[Array, "m n"], Float[Array, "m"]]:
    matrix = jnp.zeros((0, n)) if rows is None else as_float(rows)
    vector = jnp.zeros(0) if sides is None else as_float(sides)
    if vector.ndim != 1 or matrix.shape != (vector.size, n):
        raise ValueError(
            f"{name} must be (m, {n}) and {side_name} (m,), not {matrix.shape} and {vector.shape}"
        )
    return matrix, vector


@compiled
def _solve_and_attach(data: _Data, warm_start: QPSolution | None) -> QPSolution:
    root, status, iterations = _solve(
        *lax.stop_gradient((data._replace(H=_symmetric(data.H)), warm_start))
    )
    ok = status == Status.CONVERGED
    root = with_implicit_derivative(_conditions, root, block_derivative_unless(ok, data))
    guarded = nan_derivative_unless(ok, root, data)._asdict()
    return QPSolution(**guarded, status=status, iterations=iterations)


def _symmetric(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return (matrix + matrix.T) / 2


def _solve(data: _Data, warm: QPSolution | None) -> tuple[_Root, Int[Array, ""], Int[Array, ""]]:
    n, m, equalities = len(data.q), len(data.b), len(data.b_eq)
    scale = data.scale()
    # An equality is a pair of opposite rows, of which the working set holds one at a time.
    rows = jnp.concatenate([data.A, data.A_eq, -data.A_eq]) * scale[None, :]
    sides = jnp.concatenate([data.b, data.b_eq, -data.b_eq])
    constraints = Constraints.make(rows, True, sides, data.lower / scale, data.upper / scale)
    guess, x = jnp.full(n, FREE, jnp.int32), jnp.zeros(n)
    if warm is not None:
        signed = warm.equality_multipliers, warm.bound_multipliers
        pulls = jnp.concatenate([warm.multipliers, signed[0], -signed[0], -signed[1], signed[1]])
        guess = jnp.nonzero(pulls > 0, size=n, fill_value=FREE)[0].astype(jnp.int32)
        x = jnp.nan_to_num(warm.x / scale)
    outcome = _refine(data.H * jnp.outer(scale, scale), data.q * scale, constraints, guess, x)

    pulls = outcome.spread(len(sides) + 2 * n) / jnp.concatenate(
        [constraints.lengths, scale, scale]
    )
    parts = split(pulls, m, equalities, equalities, n)
    root = _Root(
        jnp.clip(outcome.x * scale, data.lower, data.upper),
        parts[0],
        parts[1] - parts[2],
        parts[4] - parts[3],
    )
    finite = jnp.array(
        [jnp.isfinite(v).all() for v in (data.H, data.q, data.A, data.A_eq, data.b_eq)]
    )
    defined = jnp.array([~jnp.isnan(v).any() for v in (data.b, data.lower, data.upper)])
    impossible = jnp.any(constraints.limits() == -jnp.inf)
    status = jnp.where(impossible, Status.INFEASIBLE, outcome.status)
    status = jnp.where(finite.all() & defined.all(), status, Status.NOT_FINITE)
    return root, status.astype(jnp.int32), outcome.iterations


def _refine(
    hessian: Float[Array, "n n"],
    gradient: Float[Array, "n"],
    constraints: Constraints,
    guess: Int[Array, "n"],
    x: Float[Array, "n"],
) -> Outcome:
    """Solve for a correction to x, from a fresh factorisation, until none is left.

    That removes the rounding of the updates. If the Hessian is singular, each round adds a small
    multiple of the identity, which makes this the proximal-point method.
    """
    identity = jnp.eye(len(x))
    singular = lost_pivot(diagonal(lapack.cholesky(hessian)) ** 2, 1.0)
    shifted = hessian + jnp.where(singular, epsilon() ** 0.4, 0) * identity
    inverse_root = lapack.solve_lower(lapack.cholesky(shifted), identity)

    def correct(carry: tuple[Outcome, Array]) -> tuple[Outcome, Array]:
        last, rounds = carry
        x = last.x
        size = jnp.max(jnp.abs(x))
        cost, near = Quadratic(shifted, inverse_root, hessian @ x + gradient), constraints.around(x)
        basis = starting_basis(cost, near, last.basis.slots)
        step = solve_active_set(cost, near, basis, noise=64 * epsilon() * size)
        residual = worst(jnp.abs(shifted @ step.x))
        at_rest = (rounds > 0) & (
            (worst(jnp.abs(step.x)) <= epsilon() ** 0.6 * size)
            | (
                (step.iterations == 0)
                & (residual <= 64 * epsilon() * (size + jnp.max(jnp.abs(gradient))))
            )
        )
        again = (step.status == Status.CONVERGED) & ~at_rest
        status = jnp.where(again, Status.RUNNING, step.status)
        total = last.iterations + step.iterations
        return step._replace(x=x + step.x, status=status, iterations=total), rounds + 1

    convex = jnp.isfinite(inverse_root).all()
    status = jnp.where(convex, Status.RUNNING, Status.SINGULAR).astype(jnp.int32)
    start = Outcome.before(Basis(guess, identity))._replace(x=x, status=status)
    outcome, _ = lax.while_loop(
        lambda carry: (carry[0].status == Status.RUNNING) & (carry[1] < MOST_ROUNDS),
        correct,
        (start, jnp.int32(0)),
    )
    unfinished = outcome.status == Status.RUNNING
    return outcome._replace(status=jnp.where(unfinished, Status.ITERATION_LIMIT, outcome.status))


def _conditions(root: _Root, data: _Data) -> tuple[Callable, Callable]:
    """The KKT conditions with the active constraints held, and a solver for their Jacobian."""
    scale = data.scale()
    near = epsilon() ** 0.7 * jnp.max(jnp.abs(root.x / scale))
    slack = data.b - data.A @ root.x
    held = (root.multipliers > 0) | (
        slack <= near * jnp.linalg.norm(data.A * scale[None, :], axis=1)
    )
    bounds = HeldBounds.find(root.x, root.bound_multipliers, data.lower, data.upper, near * scale)

    def residual(root: _Root, data: _Data) -> _Root:
        x, multipliers, equality_multipliers, bound_multipliers = root
        pull = jnp.where(held, multipliers, 0) @ data.A + equality_multipliers @ data.A_eq
        return _Root(
            _symmetric(data.H) @ x + data.q + pull + jnp.where(bounds.either, bound_multipliers, 0),
            jnp.where(held, data.A @ x - data.b, multipliers),
            data.A_eq @ x - data.b_eq,
            bounds.residual(x, bound_multipliers, data.lower, data.upper),
        )

    rows = jnp.concatenate([jnp.where(held[:, None], data.A, 0), data.A_eq]) * scale[None, :]
    solve_held = held_system_solver(
        _symmetric(data.H) * jnp.outer(scale, scale), rows, bounds.either
    )

    def solve(_: Callable, sides: _Root) -> _Root:
        x, of_rows, of_bounds = solve_held(
            sides.x * scale,
            jnp.concatenate([jnp.where(held, sides.multipliers, 0), sides.equality_multipliers]),
            jnp.where(bounds.either, sides.bound_multipliers / scale, 0),
        )
        of_limits, of_equalities = split(of_rows, len(held))
        return _Root(
            x * scale,
            jnp.where(held, of_limits, sides.multipliers),
            of_equalities,
            jnp.where(bounds.either, of_bounds / scale, sides.bound_multipliers),
        )

    return residual, solve
