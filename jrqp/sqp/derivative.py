"""The derivative of a solution: the KKT conditions, differentiated and solved by the same reduction.

The cost is about one iteration, however many the solve took.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jrqp.autodiff import with_implicit_derivative
from jrqp.precision import epsilon
from jrqp.qp.sensitivity import HeldBounds, held_system_solver
from jrqp.sqp.functions import A, Point
from jrqp.sqp.newton import exact_curvature
from jrqp.sqp.problem import NLP, Posed
from jrqp.sqp.reduction import evaluate, reduce, reduce_hessian
from jrqp.sqp.scaling import variable_scale
from jrqp.sqp.state import Multipliers, Scalar

# A limit with no multiplier is held if it is this near, or as near as rounding can tell. Float32's tolerance is too
# wide for that: a near copy of an active limit would take half of its multiplier.
TIE = 1e-7


class Root(NamedTuple):
    """A point and its multipliers."""

    x: Point
    multipliers: Multipliers


def attach_derivative(posed: Posed, root: Root, magnitudes: A, tol: Scalar) -> Root:
    """`root`, made differentiable in `posed`."""

    def conditions(root: Root, given: tuple[Posed, A, Scalar]) -> tuple[Callable, Callable]:
        nlp, near = given[0].nlp(), jnp.minimum(given[2], max(TIE, 16 * epsilon()))
        scale = variable_scale(nlp, root.x, given[1])
        residual, solve = _held_conditions(nlp, root, scale, near)
        return lambda root, given: residual(root, given[0].nlp()), solve

    return with_implicit_derivative(conditions, root, (posed, magnitudes, tol))


def _held_conditions(nlp: NLP, root: Root, scale: A, near: Scalar) -> tuple[Callable, Callable]:
    """The KKT residual with every active limit held as an equality, and a solver for its Jacobian."""
    x, (_, eta, bound_multipliers) = root
    factor = nlp.equations.factor(x)

    # Of the two rows of an equality, the first is held, and its multiplier takes either sign.
    m, pairs = eta.size, nlp.equalities
    first, second = slice(m - 2 * pairs, m - pairs), slice(m - pairs, m)
    priority = jnp.where(eta != 0, jnp.inf, nlp.limits.value(x))
    priority = priority.at[first].set(jnp.inf).at[second].set(-jnp.inf)
    count = min(m, 3 * x.a.size + pairs + 16)
    # XLA selects float32 quickly, but sorts all of float64.
    chosen = jnp.arange(m) if count == m else lax.top_k(priority.astype(jnp.float32), count)[1]

    bounds = HeldBounds.find(x.a, bound_multipliers, nlp.lower, nlp.upper, near * scale)

    local = nlp._replace(limits=nlp.limits.near(x))
    reduction = reduce(local, x, factor)
    hessian, _ = reduce_hessian(reduction, exact_curvature(local, reduction, root.multipliers))
    rows = jnp.zeros((0, x.a.size))
    if m:
        rows = local.limits.reduced_rows(x, reduction.Z, chosen) * scale[None, :]
    active = priority[chosen] >= -near * jnp.linalg.norm(rows, axis=1)
    held = jnp.zeros(m, bool).at[chosen].set(active)
    scaled = hessian * jnp.outer(scale, scale)
    solve_held = held_system_solver(scaled, jnp.where(active[:, None], rows, 0), bounds.either)
    Z = reduction.Z
    counted = held.at[second].set(True)

    def residual(root: Root, nlp: NLP) -> Root:
        x, (mu, moving_eta, of_bounds) = root
        weights = jnp.where(held, moving_eta, jnp.where(counted, eta, 0))
        levels, pull_back = jax.vjp(lambda at: evaluate(nlp, at), x)
        (gradient,) = pull_back(levels._replace(f=jnp.ones_like(levels.f), g=mu, h=weights))
        return Root(
            Point(gradient.a + jnp.where(bounds.either, of_bounds, 0), gradient.u),
            Multipliers(
                levels.g,
                jnp.where(held, levels.h, moving_eta),
                bounds.residual(x.a, of_bounds, nlp.lower, nlp.upper),
            ),
        )

    def solve(jacobian: Callable[[Root], Root], sides: Root) -> Root:
        def left_over(x: Point, multipliers: Multipliers) -> Root:
            return jax.tree.map(jnp.subtract, sides, jacobian(Root(x, multipliers)))

        def column(solver: Callable, vector: Float[Array, "u"]) -> Float[Array, "u"]:
            return solver(vector[:, None])[:, 0]

        zero = jax.tree.map(jnp.zeros_like, sides)
        u0 = column(factor.solve, sides.multipliers.equations)
        rest = left_over(Point(zero.x.a, u0), zero.multipliers)
        change, of_rows, of_bounds = solve_held(
            (rest.x.a + rest.x.u @ Z) * scale,
            jnp.where(active, rest.multipliers.limits[chosen], 0),
            jnp.where(bounds.either, rest.multipliers.bounds / scale, 0),
        )
        step = Point(change * scale, u0 + Z @ (change * scale))
        multipliers = Multipliers(
            zero.multipliers.equations,
            jnp.where(
                held, zero.multipliers.limits.at[chosen].set(of_rows), sides.multipliers.limits
            ),
            jnp.where(bounds.either, of_bounds / scale, sides.multipliers.bounds),
        )
        mu = column(factor.solve_transposed, left_over(step, multipliers).x.u)
        return Root(step, multipliers._replace(equations=mu))

    return residual, solve
