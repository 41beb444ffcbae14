"""The QP, against DAQP and the KKT conditions."""

import daqp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import jrqp
from jrqp import Status
from tests.helpers import central_difference

N, M, EQUAL = 8, 20, 2


def random_qp(seed, condition=10.0, degenerate=False):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(N, N)))[0]
    inside, A, A_eq = (
        random.normal(size=N),
        random.normal(size=(M, N)),
        random.normal(size=(EQUAL, N)),
    )
    slack = random.random(M)
    if degenerate:
        A[10:14], A[14:17], A[17] = A[:4], A[:3] + 2 * A[3:6], 0
        slack *= random.random(M) < 0.2
    return {
        "H": turn * np.geomspace(1, 1 / condition, N) @ turn.T,
        "q": 3 * random.normal(size=N),
        "A": A,
        "b": A @ inside + slack,
        "lower": np.where(random.random(N) < 0.5, inside - random.random(N), -np.inf),
        "upper": np.where(random.random(N) < 0.5, inside + random.random(N), np.inf),
        "A_eq": A_eq,
        "b_eq": A_eq @ inside,
    }


def cost(qp, x):
    return x @ qp["H"] @ x / 2 + qp["q"] @ x


def assert_optimal(qp, solution, tol=1e-9):
    x, multipliers, equal, bounds = map(np.asarray, jax.tree.leaves(solution)[:4])
    scale = tol * (1 + np.abs(x).max()) * (1 + np.abs(multipliers).max())
    assert solution.converged
    assert (
        np.abs(qp["H"] @ x + qp["q"] + multipliers @ qp["A"] + equal @ qp["A_eq"] + bounds).max()
        < scale
    )
    assert (qp["A"] @ x - qp["b"]).max() < scale and np.abs(
        qp["A_eq"] @ x - qp["b_eq"]
    ).max() < scale
    assert multipliers.min() >= 0 and np.abs(multipliers * (qp["A"] @ x - qp["b"])).max() < scale
    assert np.all((qp["lower"] <= x) & (x <= qp["upper"]))


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("condition", [10, 1e6, 1e10])
@given(seed=st.integers(0, 10**6))
def test_agrees_with_daqp(seed, condition, degenerate):
    qp = random_qp(seed, condition, degenerate)
    solution = jrqp.solve_qp(**qp)
    assert_optimal(qp, solution)
    sense = np.r_[np.zeros(N + M), np.full(EQUAL, 5)].astype(np.intc)
    upper, lower = (
        np.r_[qp["upper"], qp["b"], qp["b_eq"]],
        np.r_[qp["lower"], np.full(M, -np.inf), qp["b_eq"]],
    )
    x, _, flag, _ = daqp.solve(
        qp["H"], qp["q"], np.vstack([qp["A"], qp["A_eq"]]), upper, lower, sense, primal_tol=1e-9
    )
    if condition == 10:
        assert flag > 0
        np.testing.assert_allclose(solution.x, x, atol=1e-6)
    # Where DAQP gives up or leaves the feasible set, the KKT conditions above stand alone.
    if (
        flag > 0
        and max((qp["A"] @ x - qp["b"]).max(), np.abs(qp["A_eq"] @ x - qp["b_eq"]).max()) < 1e-8
    ):
        assert cost(qp, np.asarray(solution.x)) <= cost(qp, x) + 1e-6 * (1 + abs(cost(qp, x)))


@given(seed=st.integers(0, 10**6))
def test_feasibility_agrees_with_linear_programming(seed):
    qp = random_qp(seed)
    qp["b"] = qp["b"] - 0.6
    bounds = list(zip(qp["lower"], qp["upper"], strict=True))
    feasible = scipy.optimize.linprog(
        np.zeros(N), qp["A"], qp["b"], qp["A_eq"], qp["b_eq"], bounds
    ).success
    assert jrqp.solve_qp(**qp).status == (Status.CONVERGED if feasible else Status.INFEASIBLE)


@given(seed=st.integers(0, 10**6))
def test_a_zero_hessian_is_a_linear_program(seed):
    qp = random_qp(seed) | {
        "H": np.zeros((N, N)),
        "lower": np.full(N, -5.0),
        "upper": np.full(N, 5.0),
    }
    expected = scipy.optimize.linprog(qp["q"], qp["A"], qp["b"], qp["A_eq"], qp["b_eq"], (-5, 5))
    assert cost(qp, np.asarray(jrqp.solve_qp(**qp).x)) == pytest.approx(expected.fun, abs=1e-7)


def test_warm_start_needs_no_steps_and_a_wrong_one_does_no_harm():
    qp = random_qp(1)
    cold = jrqp.solve_qp(**qp)
    assert cold.iterations > 0 and jrqp.solve_qp(**qp, warm_start=cold).iterations == 0
    for seed in range(2, 30):
        other = random_qp(seed, degenerate=True)
        assert_optimal(other, jrqp.solve_qp(**other, warm_start=cold))


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"lower": np.ones(N), "upper": np.zeros(N)}, Status.INFEASIBLE),
        ({"A": np.zeros((M, N)), "b": -np.ones(M)}, Status.INFEASIBLE),
        ({"b": np.full(M, np.inf)}, Status.CONVERGED),
        ({"q": np.full(N, np.nan)}, Status.NOT_FINITE),
        ({"H": -np.eye(N)}, Status.SINGULAR),
    ],
)
def test_status(change, status):
    assert jrqp.solve_qp(**random_qp(0) | change).status == status


def test_wrong_shapes_raise():
    with pytest.raises(ValueError, match=r"A must be \(m, 2\)"):
        jrqp.solve_qp(np.eye(2), np.ones(2), np.ones((3, 4)), np.ones(3))


def test_derivatives_in_every_argument():
    qp, random = random_qp(3), np.random.default_rng(0)
    direction = {name: random.normal(size=value.shape) for name, value in qp.items()}

    def answer(t):
        solution = jrqp.solve_qp(
            **{name: value + t * direction[name] for name, value in qp.items()}
        )
        return jnp.concatenate(jax.tree.leaves(solution)[:4])

    expected = central_difference(answer, 1e-5)
    np.testing.assert_allclose(jax.jacfwd(answer)(0.0), expected, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(jax.jacrev(answer)(0.0), expected, rtol=1e-5, atol=1e-7)


def test_second_derivative_with_repeated_rows_under_vmap():
    def first_entry(h):  # min ½(h x² + y²) with x + y ≥ 1 has x = 1 / (1 + h)
        return jrqp.solve_qp(
            jnp.diag(jnp.array([h, 1.0])), jnp.zeros(2), -jnp.ones((3, 2)), -jnp.ones(3)
        ).x[0]

    h = jnp.array([1.0, 3.0])
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.hessian(first_entry)))(h), 2 / (1 + h) ** 3)
