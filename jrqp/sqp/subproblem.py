"""Step 4: the reduced QP, with the step control π (§3.2) and Powell's ξ (§3.3).

Its variables are the scaled Δa, and then ξ.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import split
from jrqp.precision import is_coarse, roundoff
from jrqp.qp.active_set import Constraints, Outcome, Quadratic, solve_active_set, starting_basis
from jrqp.qp.basis import FREE, Basis
from jrqp.sqp import screening
from jrqp.sqp.functions import A, Point
from jrqp.sqp.newton import make_definite
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction
from jrqp.sqp.scaling import Units, step_bounds
from jrqp.sqp.state import Memory, Options, Scalar
from jrqp.status import Status

# What removing all of the violation is worth, in units of the objective. The paper's C.
XI_REWARD = 100.0


class Proposal(NamedTuple):
    """The solution of the QP, in the user's units."""

    change: A
    xi: Scalar
    eta: Float[Array, "limits"]
    bound_multipliers: A
    working_set: Int[Array, "a+1"]
    row_lengths: Float[Array, "limits"]  # how much a unit step can change each limit
    free: Float[Array, "a+1 a"]  # scaled directions that span the changes that keep the working set
    convex: Bool[Array, ""]  # whether Ĥ + πI was found definite on the last working set
    solved: Bool[Array, ""]


def cold_working_set(limits: int, variables: int) -> Int[Array, "a+1"]:
    """The working set that holds only ξ = 1."""
    return jnp.full(variables + 1, FREE, jnp.int32).at[0].set(limits + 2 * variables + 1)


def working_set_of(eta: Float[Array, "limits"], bounds: A) -> Int[Array, "a+1"]:
    """The working set that has these multipliers, and ξ = 1."""
    pulls = jnp.concatenate([eta, -bounds, jnp.zeros(1), bounds, jnp.ones(1)])
    return jnp.nonzero(pulls > 0, size=len(bounds) + 1, fill_value=FREE)[0].astype(jnp.int32)


def relaxation(reduction: Reduction, restoring: Bool[Array, ""]) -> Float[Array, "limits"]:
    """How far each limit gives way at ξ = 0.

    Powell's rule relaxes each violated limit by its own violation. Restoration relaxes every
    limit by the worst, so that maximising ξ minimises the worst.
    """
    return jnp.where(restoring, reduction.violation, jnp.maximum(-reduction.room, 0))


def has_inside(nlp: NLP, limits: int) -> Bool[Array, "limits"]:
    """The rows that are no equalities."""
    return jnp.arange(limits) < limits - 2 * nlp.equalities


def margins(lengths: Float[Array, "rows"], inside: Bool[Array, "rows"], tol: Scalar) -> Array:
    """How far inside each row a step aims in float32, where its rounding could break the row by over `tol`.

    That happens to the stress of a vanishing bar.
    """
    return jnp.where(inside, jnp.maximum(4 * roundoff() * lengths - tol / 2, 0), 0)


def propose(
    nlp: NLP,
    reduction: Reduction,
    hessian: Float[Array, "a a"],
    gradient: A,
    units: Units,
    pi: Scalar,
    last_kkt: Scalar,
    memory: Memory,
    options: Options,
) -> Proposal:
    """Minimise qᵀΔa + ½ Δaᵀ(Ĥ + πI)Δa, less a reward for ξ, within the linearised limits."""
    x, Z, room = reduction.x, reduction.Z, reduction.room
    n, m = x.a.size, room.size
    give = relaxation(reduction, memory.restoring)
    lower, upper = step_bounds(nlp, x, units.a)
    lower, upper = jnp.append(lower, 0), jnp.append(upper, 1)

    def with_margins(constraints: Constraints, chosen: Int[Array, "rows"] | slice) -> Constraints:
        if not is_coarse():
            return constraints
        aim = margins(constraints.lengths, has_inside(nlp, m)[chosen], options.tolerance)
        return constraints._replace(sides=constraints.sides - aim)

    def screen(chosen: Int[Array, "rows"]) -> Constraints:
        scaled = nlp.limits.reduced_rows(x, Z, chosen) * units.a[None, :]
        rows = jnp.hstack([scaled, give[chosen, None]])
        constraints = Constraints.make(rows, True, (room + give)[chosen], lower, upper)
        return with_margins(constraints, chosen)

    def factor(
        constraints: Constraints, guess: Int[Array, "a+1"]
    ) -> tuple[Quadratic, Basis, Array]:
        scaled = hessian * jnp.outer(units.a, units.a) / units.f
        newton = options.method == "newton"
        stiffened = constraints.normals(guess)[:, :n] if newton else jnp.zeros((0, n))
        definite, inverse_root, convex = make_definite(
            scaled, stiffened, pi, last_kkt, options.narrowing
        )
        reward = jnp.where(memory.restoring, 1, XI_REWARD)
        stiffness = reward / 10
        cost = Quadratic(
            _bordered(definite, stiffness),
            _bordered(inverse_root, stiffness**-0.5),
            jnp.append(gradient * units.a / units.f, -reward),
        )
        return cost, starting_basis(cost, constraints, guess), convex

    noise = roundoff()
    rows = screening.capacity(m, n, options.qp_rows, options.narrowing)
    if rows == m:
        columns = jnp.vstack([nlp.limits.reduced(x, Z).T * units.a[:, None], give[None, :]])
        constraints = Constraints.make(columns, False, room + give, lower, upper)
        constraints = with_margins(constraints, slice(None))
        cost, basis, convex = factor(constraints, memory.working_set)
        outcome = solve_active_set(cost, constraints, basis, noise, options.narrowing)
        lengths = constraints.lengths
    else:
        held = screening.Selection.holding(memory.working_set, m)
        cost, basis, convex = factor(screen(held.chosen), held.to_local(memory.working_set))
        basis = basis._replace(slots=held.to_global(basis.slots))

        def solve(selection: screening.Selection, basis: Basis) -> tuple[Outcome, Array]:
            constraints = screen(selection.chosen)
            return solve_active_set(
                cost, constraints, basis, noise, options.narrowing
            ), constraints.lengths

        def excess_after(step: Float[Array, "a+1"]) -> Float[Array, "limits"]:
            change = step[:n] * units.a
            rise = nlp.limits.tangent(x, Point(change, Z @ change))
            return rise - room - (1 - step[n]) * give

        outcome, lengths = screening.solve_screened(
            solve, excess_after, -room, basis, rows, options.narrowing
        )

    pulls = outcome.spread(m + 2 * n + 2) * units.f
    of_limits, of_lower, of_upper = split(pulls, m, n + 1)
    return Proposal(
        change=outcome.x[:n] * units.a,
        xi=jnp.clip(outcome.x[n], 0, 1),
        eta=of_limits / lengths,
        bound_multipliers=(of_upper - of_lower)[:n] / units.a,
        working_set=outcome.basis.slots,
        row_lengths=lengths,
        free=jnp.where(outcome.basis.held[:, None], 0, outcome.basis.directions[:, :n]),
        convex=convex,
        solved=(outcome.status == Status.CONVERGED)
        & jnp.isfinite(jnp.sum(outcome.x) + jnp.sum(outcome.multipliers)),
    )


def _bordered(matrix: Float[Array, "a a"], corner: Scalar) -> Float[Array, "a+1 a+1"]:
    last = jnp.arange(len(matrix) + 1) == len(matrix)
    return jnp.where(last[:, None] & last[None, :], corner, jnp.pad(matrix, (0, 1)))
