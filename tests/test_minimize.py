"""Problems that are no structures. The HS numbers are from Hock and Schittkowski's collection (1981)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jrqp
from jrqp import Problem, Status
from tests.helpers import central_difference, no_compiling


def of_a(function):
    return lambda a, u, params: function(*a)


HOCK_SCHITTKOWSKI = {
    6: (
        Problem(of_a(lambda x, y: (1 - x) ** 2), equalities=of_a(lambda x, y: 10 * (y - x**2))),
        [-1.2, 1],
        0,
    ),
    15: (
        Problem(
            of_a(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2),
            limits=of_a(lambda x, y: [1 - x * y, -x - y**2]),
            upper=[0.5, np.inf],
        ),
        [-2, 1],
        306.5,
    ),
    39: (
        Problem(
            of_a(lambda w, x, y, z: -w),
            equalities=of_a(lambda w, x, y, z: [x - w**3 - y**2, w**2 - x - z**2]),
        ),
        [2] * 4,
        -1,
    ),
    64: (
        Problem(
            of_a(lambda x, y, z: 5 * x + 5e4 / x + 20 * y + 7.2e4 / y + 10 * z + 1.44e5 / z),
            limits=of_a(lambda x, y, z: 4 / x + 32 / y + 120 / z - 1),
            lower=1e-5,
        ),
        [1] * 3,
        6299.842428,
    ),
    71: (
        Problem(
            of_a(lambda w, x, y, z: w * z * (w + x + y) + y),
            limits=lambda a, u, p: 25 - a.prod(),
            equalities=lambda a, u, p: a @ a - 40,
            lower=1,
            upper=5,
        ),
        [1, 5, 5, 1],
        17.0140173,
    ),
}


@pytest.mark.parametrize("method", ["newton", "bfgs"])
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski(number, method):
    problem, start, optimum = HOCK_SCHITTKOWSKI[number]
    solution = jrqp.minimize(problem, start, method=method)
    assert solution.converged and solution.objective == pytest.approx(optimum, rel=1e-7, abs=1e-10)


def reactors(volumes, left, rate):
    """Stirred tanks in series with a second-order reaction: G_u is nonlinear and not symmetric."""
    return jnp.append(1.0, left[:-1]) - left - rate * volumes * left**2


REACTORS = Problem(lambda a, u, p: a.sum(), reactors, lambda a, u, p: u[-1] - 0.1, lower=0)


@pytest.mark.slow
def test_nonlinear_unsymmetric_equations_with_closed_form_derivatives():
    def total(rate):
        solution = jrqp.minimize(REACTORS, jnp.ones(2), jnp.ones(2), rate)
        return solution.objective, solution

    slope, solution = jax.grad(total, has_aux=True)(2.0)
    between = max(np.roots([100, 0, 1, -2]).real)  # where the total volume is stationary
    expected = ((1 - between) / between**2 + (between - 0.1) / 0.01) / 2
    np.testing.assert_allclose(solution.u, [between, 0.1], rtol=1e-6)
    assert solution.objective == pytest.approx(expected) and slope == pytest.approx(-expected / 2)
    assert jax.hessian(lambda rate: total(rate)[0])(2.0) == pytest.approx(expected / 2)


def test_multipliers_of_every_kind_and_their_derivatives():
    problem = Problem(
        lambda a, u, p: jnp.sum((a - p[0]) ** 2) + jnp.sum(u**2),
        equations=lambda a, u, p: u + u**3 / 10 - a.reshape(2, 2) * p[1],
        limits=lambda a, u, p: u[0, 0] - 0.2 * p[2],
        equalities=lambda a, u, p: [a[1] - 3 * a[2] * p[2]],
        upper=lambda p: jnp.array([9, 9, 9, 0.3 * p[1]]),
    )
    params, direction = jnp.array([2.0, 1.0, 1.0]), jnp.array([0.3, -0.5, 0.7])

    def answer(t):
        s = jrqp.minimize(
            problem, jnp.zeros(4), jnp.zeros((2, 2)), params + t * direction, tol=1e-11
        )
        parts = (
            s.a,
            s.u.ravel(),
            s.equation_multipliers,
            s.multipliers,
            s.equality_multipliers,
            s.bound_multipliers,
        )
        return jnp.concatenate(parts)

    a, u, mu, eta, equal, bounds = np.split(answer(0.0), [4, 8, 12, 13, 14])
    at = jrqp.linearize(problem, a, u.reshape(2, 2), params)
    np.testing.assert_allclose(
        at.f_A + mu @ at.G_A + eta @ at.h_A + equal @ at.c_A + bounds, 0, atol=1e-9
    )
    np.testing.assert_allclose(at.f_u + mu @ at.G_u + eta @ at.h_u + equal @ at.c_u, 0, atol=1e-9)
    assert eta[0] > 0 and bounds[3] > 0 and equal[0] != 0
    np.testing.assert_allclose(jax.jacrev(answer)(0.0), central_difference(answer, 1e-4), atol=1e-6)


def test_values_closed_over_are_differentiated():
    def solve(radius, floor):
        problem = Problem(
            lambda a, u, p: a.sum(), limits=lambda a, u, p: a @ a - radius**2, lower=[-9.0, floor]
        )
        return jrqp.minimize(problem, jnp.ones(2)).a[0]  # -√(radius² - floor²)

    gradient = jax.jit(jax.vmap(jax.grad(solve, (0, 1)), (0, None)))(jnp.array([5.0, 5.0]), -3.0)
    np.testing.assert_allclose(gradient, [[-1.25] * 2, [-0.75] * 2], rtol=1e-6)
    assert jax.grad(solve)(5.0, -3.0) == pytest.approx(-1.25)


def test_a_weakly_active_limit_is_flagged_and_stays_active():
    problem = Problem(lambda a, u, p: (a[0] - p) ** 2, limits=lambda a, u, p: a[0] - 1)

    def solve(p):
        solution = jrqp.minimize(problem, jnp.zeros(1), params=p)
        return solution.a[0], solution.one_sided

    slopes, flags = jax.vmap(jax.grad(solve, has_aux=True))(jnp.array([0.5, 1.0, 1.5]))
    np.testing.assert_allclose(slopes, [1, 0, 0], atol=1e-9)
    assert flags.tolist() == [False, True, False]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_units_do_not_matter(unit):
    solution = jrqp.minimize(UNITS, unit * jnp.array([3.0, 1.0]), params=unit)
    assert solution.converged
    np.testing.assert_allclose(solution.a, unit * np.array([2, 0.5]), rtol=1e-6)


UNITS = Problem(
    lambda a, u, p: (a[0] + 4 * a[1]) * p, limits=lambda a, u, p: (p**2 - a[0] * a[1]) / p, lower=0
)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem(lambda a, u, p: jnp.log(a[0] - 5)), Status.NOT_FINITE),
        (Problem(lambda a, u, p: a[0], lower=2, upper=1), Status.INFEASIBLE),
        (Problem(lambda a, u, p: a[0]), Status.ITERATION_LIMIT),
    ],
)
def test_failures_are_statuses(problem, status):
    assert jrqp.minimize(problem, jnp.ones(1), max_iterations=20).status == status


def test_an_infeasible_problem_ends_where_the_worst_violation_is_least():
    problem = Problem(
        lambda a, u, p: a[1], limits=lambda a, u, p: [a @ a - 1, (a[0] - 4) ** 2 + a[1] ** 2 - 1]
    )
    solution = jrqp.minimize(problem, jnp.array([0.3, 1.0]))
    assert solution.status == Status.INFEASIBLE and solution.violation == pytest.approx(3, rel=1e-4)


def test_redundant_equalities_and_a_warm_start():
    problem = Problem(
        lambda a, u, p: a @ a, equalities=lambda a, u, p: jnp.array([1, 2, -1]) * (a.sum() - p)
    )
    cold = jrqp.minimize(problem, jnp.array([5.0, -1.0]), params=2.0)
    np.testing.assert_allclose(cold.a, 1, rtol=1e-7)
    assert jrqp.minimize(problem, jnp.zeros(2), params=2.0, warm_start=cold).iterations == 0


def test_each_function_is_traced_once_a_call_and_new_numbers_do_not_compile():
    calls = []

    def objective(a, u, p):
        calls.append(1)
        return jnp.sum((a - p) ** 4 + a**2)

    assert jrqp.minimize(Problem(objective, lower=0.0), jnp.ones(2), params=1.0).converged
    with no_compiling():
        assert jrqp.minimize(Problem(objective, lower=-1.0), jnp.ones(2), params=2.0).converged
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (Problem(lambda a, u, p: a), {}, "one number, not 2"),
        (Problem(lambda a, u, p: a[0], lambda a, u, p: u), {}, "needs u0"),
        (
            Problem(lambda a, u, p: a[0], lambda a, u, p: a),
            {"u0": jnp.ones(3)},
            "2 equations for the 3 entries",
        ),
        (Problem(lambda a, u, p: a[0], lower=np.ones(3)), {}, "lower has shape"),
        (Problem(lambda a, u, p: a[0]), {"method": "lbfgs"}, "'newton' or 'bfgs'"),
        (
            Problem(lambda a, u, p: a[0], limits=lambda a, u, p: a >= 1),
            {},
            "limits must return num",
        ),
        (Problem(lambda a, u, p: a[0], equalities=lambda a, u, p: [a[0] == 1]), {}, "not True or"),
        (Problem(lambda a, u, p: a[0]), {"tol": -1}, "tol must be"),
    ],
)
def test_mistakes_raise(problem, options, message):
    with pytest.raises(ValueError, match=message):
        jrqp.minimize(problem, jnp.ones(2), **options)
