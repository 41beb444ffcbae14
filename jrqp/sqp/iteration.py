"""One iteration of the method, and the state before the first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jrqp.arrays import select
from jrqp.sqp import bfgs, convergence, line_search, newton, saddles, step_control
from jrqp.sqp.functions import Point, Search
from jrqp.sqp.problem import NLP
from jrqp.sqp.reduction import Reduction, reduce, reduce_hessian, substitute_back
from jrqp.sqp.scaling import RESTORATION_WEIGHT, Units, choose_units, starting_magnitudes
from jrqp.sqp.state import Least, Memory, Multipliers, Options, Pairs, Saddle, State, Watchdog
from jrqp.sqp.subproblem import Proposal, cold_working_set, propose, working_set_of
from jrqp.status import Status

# Below this ξ, Powell's relaxation is getting nowhere, and the worst violation is minimised instead.
RESTORE_BELOW = 0.05
WHOLE_XI = 0.999
# Restoration ends when a step would remove no more than this share of the violation. The objective
# need not have settled, so the KKT residual is only held above the objective's part in it.
LEAST_VIOLATION_XI = 1e-5
LEAST_VIOLATION_KKT = 10 / RESTORATION_WEIGHT
# It ends too when this many steps have not lowered the least violation by this share.
FRUITLESS_STEPS = 25
FRUITFUL_SHARE = 1e-3


def _blank_memory(x: Point, m: int, options: Options) -> Memory:
    n = x.a.size
    of_rows = jnp.zeros(x.u.size + m)
    return Memory(
        multipliers=Multipliers(jnp.zeros_like(x.u), jnp.zeros(m), jnp.zeros(n)),
        working_set=cold_working_set(m, n),
        watchdog=Watchdog(of_rows, jnp.full((), jnp.inf, x.a.dtype), of_rows, jnp.int32(0)),
        pairs=bfgs.no_pairs(x, options.pairs) if options.method == "bfgs" else None,
        previous=x,
        magnitudes=starting_magnitudes(x.a),
        steepest=jnp.zeros(()),
        curved=jnp.array(False),
        restoring=jnp.array(False),
        one_sided=jnp.array(False),
        saddle=Saddle(jnp.full((), jnp.inf, x.a.dtype), jnp.int32(0)),
        least=Least(jnp.full((), jnp.inf, x.a.dtype), jnp.int32(0)),
    )


def first_state(nlp: NLP, x: Point, options: Options, warm: Multipliers | None) -> State:
    """The state at `x`, which must be within the bounds."""
    state = blank_state(x, nlp.limits.count(x), options)
    memory = state._memory._replace(hints=nlp.limits.hints(x))
    if warm is not None:
        if (
            warm.limits.shape != memory.multipliers.limits.shape
            or warm.equations.shape != x.u.shape
        ):
            raise ValueError("warm_start comes from a problem with other limits or equations")
        warm = jax.tree.map(lambda values: jnp.where(jnp.isfinite(values), values, 0), warm)
        memory = memory._replace(
            multipliers=warm,
            working_set=working_set_of(warm.limits, warm.bounds),
            curved=jnp.any(warm.limits != 0) & (options.method == "newton"),
        )
    status = jnp.where(jnp.any(nlp.lower > nlp.upper), Status.INFEASIBLE, Status.RUNNING)
    return state.replace(
        objective=nlp.objective.value(x)[0], status=status.astype(jnp.int32), _memory=memory
    )


def blank_state(x: Point, limits: int, options: Options) -> State:
    """A state at `x` that knows nothing yet of a problem with this many limits."""
    zero = jnp.zeros(())
    return State(
        a=x.a,
        u=x.u,
        objective=zero,
        status=jnp.int32(Status.RUNNING),
        iterations=jnp.int32(0),
        violation=zero + jnp.inf,
        kkt=zero + jnp.inf,
        step_length=zero,
        pi=zero,
        xi=zero + 1,
        _memory=_blank_memory(x, limits, options),
        _options=options,
    )


class _Assessment(NamedTuple):
    """Steps 1 to 5 at one point, and the verdict on that point."""

    nlp: NLP  # as it is near the point
    reduction: Reduction
    units: Units
    pairs: Pairs | None
    proposal: Proposal
    step: Point
    multipliers: Multipliers
    verdict: convergence.Verdict
    defined: Bool[Array, ""]  # f and g are numbers
    linearised: Bool[Array, ""]  # so are h and the derivatives, and G_u is regular
    descent: saddles.Descent  # from a point that is stationary, but no minimum
    untested: Bool[Array, ""]  # the Hessian lacked the multipliers, so it cannot tell

    @property
    def sound(self) -> Bool[Array, ""]:
        return self.linearised & self.proposal.solved

    @property
    def corrected(self) -> Point:
        """The point with u moved onto the equations."""
        x = self.reduction.x
        return Point(x.a, jnp.where(self.linearised, x.u + self.reduction.u0, x.u))


def iterate(nlp: NLP, state: State) -> State:
    """Judge the present point; then end there, or take one step."""
    assessed = _assess(nlp, state)
    state = state.replace(
        status=_status(state, assessed),
        objective=assessed.reduction.levels.f,
        violation=assessed.reduction.violation,
        kkt=assessed.verdict.kkt,
        xi=assessed.proposal.xi,
    )
    if state._options.narrowing:
        # A `cond` under `vmap` would give each lane its own copy of all that the lanes share.
        return select(state.running, _move(nlp, state, assessed), _finish(nlp, state, assessed))
    return lax.cond(
        state.running, lambda: _move(nlp, state, assessed), lambda: _finish(nlp, state, assessed)
    )


def _assess(nlp: NLP, state: State) -> _Assessment:
    memory, options = state._memory, state._options
    x = Point(state.a, state.u)
    limits = nlp.limits.near(x, Search(memory.hints, memory.multipliers.limits, state.kkt))
    nlp = nlp._replace(equations=nlp.equations.for_search(), limits=limits)
    reduction = reduce(nlp, x, nlp.equations.factor(x))
    units = choose_units(nlp, reduction, memory)
    if memory.pairs is None:
        pairs, curvature = None, newton.exact_curvature(nlp, reduction, memory.multipliers)
        # With no multipliers yet, the Hessian starts from the identity, as the paper's does.
        pi = jnp.where(memory.curved, state.pi, state.pi + 1)
    else:
        pairs = bfgs.restarted(memory.pairs, reduction, units, ~memory.curved)
        curvature, pi = bfgs.curvature(pairs, reduction), state.pi
    hessian, gradient = reduce_hessian(reduction, curvature)
    proposal = propose(nlp, reduction, hessian, gradient, units, pi, state.kkt, memory, options)
    pull = nlp.limits.sparse_gradient(x, proposal.eta, proposal.working_set)
    step, mu = substitute_back(reduction, curvature, proposal.change, pull)
    correction = gradient - reduction.reduced_gradient
    verdict = convergence.judge(
        nlp,
        reduction,
        proposal,
        pull,
        correction,
        units,
        memory.restoring,
        options.tolerance,
    )

    levels = reduction.levels
    defined = jnp.isfinite(levels.f + jnp.ones_like(levels.g) @ levels.g)
    linearised = (
        defined & ~reduction.factor.singular & jnp.isfinite(jnp.sum(gradient) + reduction.violation)
    )
    eta = nlp.limits.restated(x, proposal.eta)
    multipliers = Multipliers(mu, eta, verdict.bound_multipliers)
    stationary = (
        linearised & proposal.solved & (verdict.kkt <= options.tolerance) & verdict.feasible
    )
    free = saddles.free_directions(nlp, proposal.free)
    wanted = (
        stationary
        & ~memory.restoring
        & jnp.any(jnp.abs(free) > 1e-8 * jnp.max(jnp.abs(proposal.free), initial=1))
    )
    untested = jnp.array(False)
    if pairs is None:
        untested = wanted & ~memory.curved & (jnp.any(mu != 0) | jnp.any(proposal.eta != 0))
        wanted &= ~untested & ~(proposal.convex & (pi == 0))
    else:
        hessian = lax.cond(
            wanted,
            lambda: reduce_hessian(reduction, newton.exact_curvature(nlp, reduction, multipliers))[
                0
            ],
            lambda: hessian,
        )
    wanted &= saddles.is_new(memory.saddle, levels.f, units) | (memory.saddle.tries < saddles.TRIES)
    descent = saddles.negative_curvature(
        hessian * jnp.outer(units.a, units.a) / units.f, free, wanted
    )
    return _Assessment(
        nlp, reduction, units, pairs, proposal, step, multipliers, verdict, defined, linearised,
        descent, untested,
    )  # fmt: skip


def _status(state: State, assessed: _Assessment) -> Int[Array, ""]:
    tol = state._options.tolerance
    restoring = state._memory.restoring
    feasible = assessed.verdict.feasible
    stationary = assessed.sound & (assessed.verdict.kkt <= tol)
    stuck = state.pi > step_control.LARGEST_PI
    no_way_back = (state.iterations == 0) | stuck
    level = (
        assessed.sound
        & (assessed.verdict.kkt <= LEAST_VIOLATION_KKT)
        & (assessed.proposal.xi <= LEAST_VIOLATION_XI)
    )
    least = state._memory.least
    fruitless = (least.steps_since >= FRUITLESS_STEPS) & (least.violation > tol**0.5)
    least_violating = (level & state._memory.curved) | stuck | fruitless
    in_order = (
        (
            Status.CONVERGED,
            stationary & feasible & ~restoring & ~assessed.descent.found & ~assessed.untested,
        ),
        (Status.SINGULAR, assessed.defined & assessed.reduction.factor.singular & no_way_back),
        (Status.NOT_FINITE, ~assessed.linearised & no_way_back),
        (Status.INFEASIBLE, restoring & least_violating & ~feasible),
        (Status.STALLED, stuck & feasible),
        (Status.ITERATION_LIMIT, state.iterations >= state._options.max_iterations),
    )
    status = jnp.int32(Status.RUNNING)
    for code, holds in reversed(in_order):
        status = jnp.where(holds, jnp.int32(code), status)
    return status


def _finish(nlp: NLP, state: State, assessed: _Assessment) -> State:
    tol = state._options.tolerance
    weak = convergence.has_weakly_active_limit(
        assessed.nlp, assessed.reduction, assessed.proposal, assessed.units, tol
    )
    memory = state._memory._replace(
        multipliers=assessed.multipliers, one_sided=weak & state.converged
    )
    x = assessed.corrected
    return state.replace(
        u=x.u, objective=nlp.objective.value(x)[0], step_length=jnp.zeros(()), _memory=memory
    )


def _move(nlp: NLP, state: State, assessed: _Assessment) -> State:
    memory, x, xi = state._memory, assessed.reduction.x, assessed.proposal.xi
    found = line_search.search(
        nlp,
        assessed.reduction,
        assessed.step,
        xi,
        assessed.multipliers._replace(limits=assessed.proposal.eta),
        memory.watchdog,
        assessed.units,
        memory.restoring,
        assessed.nlp.limits.hints(x),
        state._options.narrowing,
    )
    length = jnp.where(assessed.sound, found.length, 0)
    # With no step to take, u returns to the equations; from a broken point, x steps back.
    fallback = select(assessed.linearised, assessed.corrected, memory.previous)
    new = select(length > 0, line_search.advance(nlp, x, assessed.step, length), fallback)

    leaves = assessed.descent.found
    aside, saddle = saddles.leave(
        nlp, assessed.reduction, assessed.descent, assessed.units, memory.saddle
    )
    new, length = select(leaves, aside, new), jnp.where(leaves, 1, length)
    violation = jnp.where(assessed.linearised, assessed.reduction.violation, jnp.inf)
    fell = violation < (1 - FRUITFUL_SHARE) * memory.least.violation

    feasible, stuck = assessed.verdict.feasible, state.pi > step_control.LARGEST_PI
    start_restoring = ~feasible & ((assessed.sound & (xi < RESTORE_BELOW)) | stuck)
    stop_restoring = feasible | ((xi > WHOLE_XI) & (length == 1))
    switch = jnp.where(memory.restoring, stop_restoring, start_restoring)
    # The multipliers of a relaxed QP measure the reward for ξ, not the problem: they are not kept.
    keep = assessed.sound & ~switch & (memory.restoring | (xi > WHOLE_XI))
    blank = _blank_memory(x, assessed.reduction.room.size, state._options)
    moved = jax.tree.map(
        lambda old, qp: old + length * (qp - old), memory.multipliers, assessed.multipliers
    )
    memory = memory._replace(
        multipliers=select(keep, moved, blank.multipliers),
        working_set=jnp.where(assessed.sound, assessed.proposal.working_set, blank.working_set),
        watchdog=select(keep & ~leaves, found.watchdog, blank.watchdog),
        pairs=None
        if assessed.pairs is None
        else bfgs.learn(assessed.pairs, nlp, x, new, assessed.multipliers),
        previous=select(assessed.linearised, x, memory.previous),
        steepest=jnp.where(assessed.linearised, assessed.units.steepest, memory.steepest),
        curved=keep & (memory.curved | (length > 0)),
        restoring=memory.restoring ^ switch,
        hints=found.hints,
        saddle=select(leaves, saddle, memory.saddle),
        least=select(
            fell, Least(violation, jnp.int32(0)), Least(memory.least[0], memory.least[1] + 1)
        ),
    )
    return state.replace(
        a=new.a,
        u=new.u,
        objective=jnp.where(length > 0, found.objective, state.objective),
        iterations=state.iterations + 1,
        step_length=length,
        pi=jnp.where(switch, 0, step_control.adjust_pi(state.pi, length, found.agreement)),
        _memory=memory,
    )
