"""Each step of the method against an independent computation, and each safeguard against its absence."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jrqp
from benchmarks.truss import gallery_document
from jrqp import Status
from jrqp.design.solving import driven
from jrqp.mechanics.counts import exact_counts
from jrqp.sqp import bfgs, line_search, newton, screening, step_control, subproblem
from jrqp.sqp.functions import Point
from jrqp.sqp.problem import pose
from jrqp.sqp.reduction import reduce, reduce_hessian, substitute_back
from jrqp.sqp.state import Multipliers, Pairs
from tests.helpers import central_difference


def off_equilibrium(model, seed=0):
    random = np.random.default_rng(seed)
    sizes = model.start * random.uniform(0.5, 2, len(model.groups))
    a = jnp.concatenate([sizes, model.shape_start]) if model.shapes else sizes
    return Point(a, jnp.asarray(0.01 * random.normal(size=len(model.cases) * model._topology.size)))


@pytest.mark.parametrize("name", ["truss25", "frame2x3", "truss18-shape", "plate"])
def test_jacobians_match_finite_differences(name):
    document = gallery_document(name)
    for case in document["load_cases"].values():
        case.setdefault("gravity", [0.01] * len(next(iter(document["nodes"].values()))))
    model = jrqp.load(document)
    problem, x, random = jrqp.as_problem(model), off_equilibrium(model), np.random.default_rng(1)
    at = jrqp.linearize(problem, *x, model)
    for _ in range(3):
        da, du = x.a * random.normal(size=x.a.size), x.u * random.normal(size=x.u.size)
        for field, jacobians in (
            ("g", (at.G_A, at.G_u)),
            ("h", (at.h_A, at.h_u)),
            ("f", (at.f_A, at.f_u)),
        ):
            for jacobian, step, moves in zip(jacobians, (da, du), ((da, 0), (0, du)), strict=True):
                expected = central_difference(
                    lambda t, f=field, m=moves: getattr(
                        jrqp.linearize(problem, x.a + t * m[0], x.u + t * m[1], model), f
                    ),
                    1e-4,
                )
                np.testing.assert_allclose(
                    jacobian @ step, expected, atol=1e-7 * max(np.abs(expected).max(), 1e-2)
                )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["truss25", "frame2x3", "truss18-shape"])
def test_reduced_step_solves_the_full_kkt_system(name):
    model, random = jrqp.load(name), np.random.default_rng(2)
    x = off_equilibrium(model)
    program = pose(jrqp.as_problem(model), x, model).nlp()
    n, size, m = x.a.size, x.u.size, program.limits.count(x)
    mu, eta, rows = random.normal(size=size) * 1e-3, random.random(m), np.array([0, 3, 7])

    def levels(z):
        return [
            f.value(Point(z[:n], z[n:]))
            for f in (program.objective, program.equations, program.limits)
        ]

    def lagrangian(z):
        f, g, h = levels(z)
        return f[0] + mu @ g + eta @ h

    z = jnp.concatenate(x)
    (_, g, h), (df, dg, dh), hessian = jax.jit(
        lambda z: (levels(z), jax.jacfwd(levels)(z), jax.hessian(lagrangian)(z))
    )(z)
    damping = np.diag(np.r_[1e3 / np.asarray(x.a + 1e-3 * (x.a == 0)) ** 2, np.zeros(size)])
    held = np.vstack([dg, dh[rows]])
    system = np.block([[hessian + damping, held.T], [held, np.zeros((len(held),) * 2)]])
    full = np.linalg.solve(system, -np.r_[df[0], g, h[rows]])

    @jax.jit
    def by_reduction(x):
        reduction = reduce(program, x, program.equations.factor(x))
        curvature = newton.exact_curvature(program, reduction, Multipliers(mu, eta, None))
        H, q = reduce_hessian(reduction, curvature)
        Q = program.limits.reduced_rows(x, reduction.Z, jnp.asarray(rows))
        small = jnp.block([[H + damping[:n, :n], Q.T], [Q, jnp.zeros((3, 3))]])
        solved = jnp.linalg.solve(small, jnp.concatenate([-q, reduction.room[rows]]))
        pull = program.limits.gradient(x, jnp.zeros(m).at[rows].set(solved[n:]))
        step, new_mu = substitute_back(reduction, curvature, solved[:n], pull)
        return *step, new_mu, solved[n:]

    for ours, theirs in zip(
        by_reduction(x), np.split(full, [n, n + size, n + 2 * size]), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-6 * np.abs(theirs).max())


@given(seed=st.integers(0, 10**6))
def test_low_rank_hessian_equals_dense_damped_bfgs(seed):
    random = np.random.default_rng(seed)
    dense = np.diag(random.uniform(0.5, 2, 7))
    pairs = Pairs(jnp.diag(dense), jnp.zeros((12, 7)), jnp.int32(0))
    for delta, gamma in random.normal(size=(6, 2, 7)):
        pairs = jax.jit(bfgs.update)(pairs, delta, gamma)
        sigma = delta @ dense @ delta
        theta = 1 if delta @ gamma >= 0.2 * sigma else 0.8 * sigma / (sigma - delta @ gamma)
        zeta = theta * gamma + (1 - theta) * dense @ delta
        dense = (
            dense
            - np.outer(dense @ delta, dense @ delta) / sigma
            + np.outer(zeta, zeta) / (delta @ zeta)
        )
    np.testing.assert_allclose(bfgs.times(pairs, np.eye(7)), dense, atol=1e-8 * np.abs(dense).max())
    assert np.linalg.eigvalsh(dense).min() > 0


@pytest.fixture
def with_and_without(monkeypatch, uncached):
    def both(target, name, replacement, make_problem, start):
        whole = jrqp.minimize(make_problem(), jnp.array(start), history=True)
        monkeypatch.setattr(target, name, replacement)
        uncached()
        return whole, jrqp.minimize(make_problem(), jnp.array(start), history=True)

    return both


def test_pi_shortens_steps_that_the_hessian_cannot(with_and_without):
    """A rounded sum of magnitudes has no curvature except at its kinks."""

    def problem():
        return jrqp.Problem(
            lambda a, u, p: jnp.sum(jnp.sqrt(1e-12 + (a - 1) ** 2) * jnp.array([1.0, 0.1, 0.01]))
        )

    whole, without = with_and_without(
        step_control, "adjust_pi", lambda pi, *_: pi, problem, [3.0, -2.0, 5.0]
    )
    assert whole.converged and np.nanmax(whole.history.pi) > 0
    np.testing.assert_allclose(whole.a, 1, atol=1e-6)
    assert not without.converged


def test_xi_gets_past_inconsistent_linearisations(with_and_without):
    """At 0.1, the tangent of x² ≥ 1 asks for x ≥ 5.05, beyond the bound."""

    def problem():
        return jrqp.Problem(
            lambda a, u, p: a[0], limits=lambda a, u, p: 1 - a**2, lower=0.0, upper=2.0
        )

    whole, without = with_and_without(
        subproblem, "relaxation", lambda r, _: 0 * r.room, problem, [0.1]
    )
    assert whole.converged and whole.a[0] == pytest.approx(1) and whole.history.xi[0] < 1
    assert not without.converged


def test_watchdog_takes_the_full_steps_that_the_merit_alone_refuses(with_and_without):
    """Maratos' example."""

    def problem():
        return jrqp.Problem(
            lambda a, u, p: 10 * (a @ a - 1) - a[0], equalities=lambda a, u, p: a @ a - 1
        )

    whole, without = with_and_without(
        line_search, "RELAXED_STEPS", 0, problem, [np.cos(0.5), np.sin(0.5)]
    )
    assert whole.converged and np.all(whole.history.step_length[2 : whole.iterations] == 1)
    assert (
        without.iterations > whole.iterations
        and np.nanmin(without.history.step_length[: without.iterations]) < 1
    )


@pytest.mark.slow
def test_screening_keeps_the_qp_small_and_never_changes_a_step(monkeypatch, uncached):
    model, sizes = jrqp.load("truss72"), []
    monkeypatch.setattr(driven, "counts_for", exact_counts)
    solve = subproblem.solve_active_set
    monkeypatch.setattr(
        subproblem,
        "solve_active_set",
        lambda c, rows, *rest: sizes.append(rows.sides.size) or solve(c, rows, *rest),
    )
    options = {"history": True, "max_iterations": 17}
    everything, few = jrqp.optimize(model, **options), jrqp.optimize(model, qp_rows=1, **options)
    assert sizes == [480, 18]
    assert few.status == Status.CONVERGED and few.iterations == everything.iterations
    np.testing.assert_allclose(few.history.a, everything.history.a, rtol=1e-8)

    monkeypatch.setattr(screening, "MOST_ROUNDS", 1)
    unchecked = jrqp.optimize(model, qp_rows=2, **options)
    assert not np.allclose(unchecked.history.a[:4], everything.history.a[:4], rtol=1e-3)


@pytest.mark.slow
def test_iterates_leave_equilibrium_and_a_user_can_own_the_loop():
    model = jrqp.load("truss10-stress")
    problem, residuals = jrqp.as_problem(model), []
    state = jrqp.init(problem, model.start, params=model)
    while state.running:
        residuals.append(np.abs(problem.equations(state.a, state.u, model)).max())
        state = jrqp.step(problem, state, model)
    assert residuals[0] < 1e-9 and residuals[1] > 1 and residuals[-1] < 1e-5
    assert state.converged and state.objective == pytest.approx(1593.181, rel=1e-6)
    assert jrqp.step(problem, state, model).iterations == state.iterations
