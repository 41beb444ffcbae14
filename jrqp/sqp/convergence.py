"""Step 7: how far a point is from meeting the limits and the KKT conditions."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jrqp.arrays import worst
from jrqp.precision import epsilon, is_coarse, tiny
from jrqp.sqp.functions import A, Point
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction
from jrqp.sqp.scaling import Units
from jrqp.sqp.state import Scalar
from jrqp.sqp.subproblem import Proposal, has_inside, margins


class Verdict(NamedTuple):
    """The measures of one point. All are taken with u corrected onto the equations."""

    kkt: Scalar
    feasible: Bool[Array, ""]
    bound_multipliers: A


def judge(
    nlp: NLP,
    reduction: Reduction,
    proposal: Proposal,
    pull: Point,
    correction: A,
    units: Units,
    restoring: Bool[Array, ""],
    tol: Scalar,
) -> Verdict:
    """Measure the point at which the QP was set up.

    `pull` is the gradient of ηᵀh, and `correction` is what u₀ would add to the reduced gradient.
    """
    x, room = reduction.x, reduction.room
    gradient = reduction.reduced_gradient + pull.a + (pull.u @ reduction.follow)[:-1]
    descent = -gradient * units.a / units.f
    to_lower, to_upper = (nlp.lower - x.a) / units.a, (nlp.upper - x.a) / units.a
    stationarity = jnp.linalg.norm(jnp.clip(descent, to_lower, to_upper))

    slack = room + jnp.where(restoring, reduction.violation, 0)
    rounding = 100 * epsilon() * proposal.row_lengths
    if is_coarse():
        inside = has_inside(nlp, room.size)
        aim = margins(proposal.row_lengths, inside, tol)
        slack, rounding = slack - jnp.clip(slack, 0, aim), jnp.where(inside, 0, rounding)
    complementarity = proposal.eta @ jnp.where(proposal.eta > 0, jnp.abs(slack), 0) / units.f

    # u₀ is compared with u, or with how much u changes in a unit step if that is more.
    response = jnp.abs(x.u) + jnp.abs(reduction.follow) @ jnp.append(units.a, 0) * 1e-3
    imbalance = worst(jnp.abs(reduction.u0), initial=0) / jnp.max(response, initial=tiny())
    if is_coarse():
        # Where only vanishing members hold a node, rounding keeps u₀ large. So its effects count in its place.
        corrected = jnp.clip(descent - correction * units.a / units.f, to_lower, to_upper)
        imbalance = jnp.minimum(imbalance, jnp.maximum(imbalance**2, jnp.linalg.norm(corrected)))

    on_bound = jnp.minimum(-to_lower, to_upper) <= tol
    return Verdict(
        kkt=jnp.maximum(jnp.maximum(stationarity, complementarity), imbalance),
        # Half the tolerance leaves room for the rounding of a fresh analysis.
        feasible=jnp.ones_like(room) @ jnp.maximum(-room - jnp.maximum(tol / 2, rounding), 0) == 0,
        bound_multipliers=jnp.where(on_bound & (proposal.bound_multipliers != 0), -gradient, 0),
    )


def has_weakly_active_limit(
    nlp: NLP, reduction: Reduction, proposal: Proposal, units: Units, tol: Scalar
) -> Bool[Array, ""]:
    """Whether a limit or bound is just met at no cost, so that the derivative has a kink here.

    A limit that repeats others, as in a symmetric structure, has no multiplier either, but it
    does not change along a direction that keeps the working set. That tells the two apart.
    """
    x, lengths = reduction.x, proposal.row_lengths
    n, m = x.a.size, reduction.room.size
    direction = (jnp.cos(jnp.arange(n + 1.0)) + 2) @ proposal.free * units.a
    change = nlp.limits.tangent(x, Point(direction, reduction.Z @ direction))
    to_bound = jnp.minimum(x.a - nlp.lower, nlp.upper - x.a)
    distance = jnp.concatenate([reduction.room / lengths, to_bound / units.a])
    rate = jnp.concatenate([change / lengths, direction / units.a])
    cost = jnp.concatenate([proposal.eta * lengths, jnp.abs(proposal.bound_multipliers) * units.a])
    can_let_go = jnp.concatenate([has_inside(nlp, m), nlp.lower < nlp.upper])

    independent = jnp.abs(rate) > 100 * tol * jnp.max(jnp.abs(direction / units.a))
    slots = proposal.working_set
    places = jnp.where(slots >= m, m + (slots - m) % (n + 1), slots)
    held = jnp.zeros(m + n, bool).at[places].set(True, mode="drop", wrap_negative_indices=False)
    return jnp.any(can_let_go & (distance <= tol) & (independent | held) & (cost <= tol * units.f))
