"""A model with hundreds of sizes starts near its optimum, and nothing else about its solve changes."""

import jax
import numpy as np
import pytest

import jrqp
from benchmarks.models import roof
from benchmarks.truss import Truss
from jrqp import Status
from jrqp.design.solving.driven import Job, solve_one
from jrqp.design.solving.settings import read_settings
from jrqp.mechanics.counts import exact_counts, padded_counts

ROOF = roof(10, 10)
# From IPOPT, by `python -m benchmarks.speed --roof 10 10 IPOPT`.
LIGHTEST = 6627.98


@pytest.fixture(scope="module")
def model():
    return jrqp.load(ROOF)


def assert_optimal(design):
    outside, sizes = Truss(ROOF), np.asarray(design.sizes)
    assert design.converged and outside.violation(sizes) < 1e-6
    assert outside.kkt_residual(sizes) < 1e-5
    assert design.weight == pytest.approx(LIGHTEST, rel=1e-5)


def test_a_cold_start_needs_few_steps(model):
    design = jrqp.optimize(model, audit=False, history=True)
    assert_optimal(design)
    assert design.iterations <= 5
    assert design.history.objective[0] == pytest.approx(LIGHTEST, rel=1e-2)


def test_rounds_that_do_not_come_to_rest_are_thrown_away(model):
    too_thin = model.replace(upper=4e-4, start=2e-4)
    design = jrqp.optimize(too_thin, audit=False, history=True, max_iterations=1)
    assert design.status == Status.ITERATION_LIMIT
    np.testing.assert_allclose(design.history.a[0], 4e-4)


@pytest.mark.slow
def test_a_warm_start_is_left_as_it_is(model):
    sizes = np.full(len(model.groups), 2e-3)
    design = jrqp.optimize(model, warm_start=sizes, audit=False, history=True, max_iterations=1)
    np.testing.assert_array_equal(design.history.a[0], sizes)


@pytest.mark.slow
def test_padded_sizes_take_no_part(model):
    job = Job(model, read_settings(), padded_counts(exact_counts(model._topology)))
    assert job.counts["sizing"] > len(model.groups)
    design = solve_one(job, None)
    assert_optimal(design)
    assert design.iterations <= 5


@pytest.mark.slow
def test_under_jit_vmap_and_grad_in_float32():
    with jax.enable_x64(False):
        model = jrqp.load(ROOF)

        def weight(share):
            design = jrqp.optimize(model.replace(density=share * model.density))
            return design.weight, design.iterations

        solve = jax.jit(jax.vmap(jax.value_and_grad(weight, has_aux=True)))
        (weights, steps), slopes = solve(np.array([1, 2], np.float32))
    np.testing.assert_allclose(weights, [LIGHTEST, 2 * LIGHTEST], rtol=1e-3)
    np.testing.assert_allclose(slopes, LIGHTEST, rtol=1e-3)
    assert steps.max() <= 6
