"""Derivatives of optimal designs."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jrqp
from tests.helpers import SIX, bracket, central_difference

TIGHT = 1e-11


def moved(model, t):
    """Every leaf changed at once, in ways that keep the towers' symmetry."""
    by_group = jnp.cos(jnp.arange(len(model.groups), dtype=float))
    stretch = jnp.ones(model.coordinates.shape[1]).at[-1].set(1 + 0.3 * t)
    by_case = 1 + t * jnp.array([0.7, -0.4])[: len(model.cases), None, None]
    return model.replace(
        forces=model.forces * by_case,
        coordinates=model.coordinates * stretch[None, :],
        modulus=model.modulus * (1 + 0.2 * t * by_group),
        density=model.density * (1 - 0.3 * t * by_group),
        tension=model.tension * (1 + 0.5 * t),
        compression=model.compression * (1 - 0.2 * t),
        lower=model.lower * (1 + t * by_group),
        max_displacement=model.max_displacement * (1 - 0.6 * t),
    )


@pytest.mark.parametrize("method", ["newton", "bfgs"])
@pytest.mark.parametrize("name", SIX)
def test_forward_and_reverse_match_central_differences(name, method):
    model = jrqp.load(name)

    def answer(t):
        design = jrqp.optimize(moved(model, t), method=method, tol=TIGHT)
        # Symmetry leaves single multipliers open, but not their sum.
        parts = (
            design.sizes,
            design.weight,
            design.displacements,
            design.multipliers.sum(),
            design.bound_multipliers,
        )
        return jnp.concatenate(
            [part.ravel() / reference for part, reference in zip(parts, scales, strict=True)]
        )

    scales = [model.start.max(), 100.0, 1.0, 100.0, 100.0]
    expected = central_difference(answer, 1e-4)
    weights = np.random.default_rng(0).normal(size=expected.shape)
    _, linear = jax.linearize(answer, 0.0)
    forward, (reverse,) = linear(1.0), jax.linear_transpose(linear, 0.0)(weights)
    np.testing.assert_allclose(forward, expected, rtol=1e-5, atol=1e-6)
    assert reverse == pytest.approx(weights @ expected, rel=1e-5)


@pytest.mark.slow
def test_second_derivatives_pass_a_taylor_test():
    model = jrqp.load("truss25")

    def size(t):
        return jnp.sum(jrqp.optimize(moved(model, t), tol=TIGHT).sizes ** 2)

    terms = jax.jit(lambda t: jax.jvp(jax.value_and_grad(size), (t,), (1.0,)))
    (value, slope), (_, curvature) = terms(0.0)
    steps = np.array([0.02, 0.01, 0.005])
    remainders = np.array(
        [abs(terms(float(t))[0][0] - value - slope * t - curvature * t**2 / 2) for t in steps]
    )
    np.testing.assert_allclose(np.log2(remainders[:-1] / remainders[1:]), 3, atol=0.1)


@pytest.fixture(scope="module")
def model():
    return jrqp.load(bracket())


@pytest.mark.newest
def test_closed_forms_for_the_whole_model(model):
    gradient = jax.grad(lambda m: jrqp.optimize(m).weight)(model)
    # The weight is density · (100 |N₁| / compression + 100√2 |N₂| / tension) = 40 + 80.
    np.testing.assert_allclose(gradient.forces[0, 2], [-0.4, -1.2])
    np.testing.assert_allclose(gradient.density, [400, 800])
    np.testing.assert_allclose(
        [gradient.compression, gradient.tension], [[-1.6, 0], [0, -3.2]], atol=1e-9
    )
    np.testing.assert_allclose(gradient.modulus, 0, atol=1e-12)
    assert jnp.vdot(gradient.coordinates, model.coordinates) == pytest.approx(120)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


def summed(f):
    return lambda x: f(x).sum()


TRANSFORMATIONS = {
    "vmap of grad": lambda f: jax.vmap(jax.grad(f)),
    "jit of grad of vmap": lambda f: jax.jit(jax.grad(summed(jax.vmap(f)))),
    "vmap of jacfwd of jit": lambda f: jax.vmap(jax.jacfwd(jax.jit(f))),
    "jvp of vmap": lambda f: lambda x: jax.jvp(jax.vmap(f), (x,), (jnp.ones_like(x),))[1],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_a_failed_lane_has_a_nan_derivative_and_spares_the_others(model, name):
    def weight(factor):
        return jrqp.optimize(model.replace(forces=model.forces * factor, upper=20.0)).weight

    slopes = TRANSFORMATIONS[name](weight)(jnp.array([1.0, 100.0, 2.0, jnp.nan]))
    np.testing.assert_allclose(slopes, [120, np.nan, 120, np.nan])


@pytest.mark.newest
@pytest.mark.parametrize("plan", ["loop", "vmap"])
@pytest.mark.slow
def test_masking_failed_lanes_leaves_a_finite_gradient(model, plan):
    forces = model.forces[None] * jnp.array([1.0, 100.0, 2.0, jnp.nan, 1.0])[:, None, None, None]

    def loss(density, masked):
        designs = jrqp.optimize_batch(
            model.replace(density=density, upper=20.0), {"forces": forces}, plan=plan, chunk=2
        )
        return jnp.where(designs.converged | ~masked, designs.weight, 0).sum()

    gradient = jax.jit(jax.grad(loss))
    assert gradient(0.1, jnp.array(True)) == pytest.approx(4800)
    assert np.isnan(gradient(0.1, jnp.array(False)))


def test_own_objective_and_limit_with_a_value_closed_over(model):
    def stiffest(budget):
        design = jrqp.optimize(
            model,
            objective=lambda r: -r.displacements[0, 2, 1],
            limits=lambda r: r.weight / budget - 1,
        )
        return design.objective, design

    slope, design = jax.grad(stiffest, has_aux=True)(600.0)
    # Fully stressed, the tip sinks 0.75 at a weight of 120, and both members scale together.
    assert design.weight == pytest.approx(600) and design.objective == pytest.approx(0.15)
    assert (
        slope == pytest.approx(-0.15 / 600)
        and design.limit_name(design.worst_limit) == "own limit 1"
    )


def test_an_element_that_closes_over_a_traced_value_is_refused():
    def weight(k):
        kind = jrqp.ElementType(
            2, lambda a, e: a, lambda a, u, e: k * a * jnp.sum(u**2), lambda a, u, e: u[1, 0]
        )
        return jrqp.optimize(jrqp.load(bracket(), elements={"bar": kind})).weight

    with pytest.raises(jrqp.ModelError, match="close over a traced value"):
        jax.grad(weight)(1.0)


def test_reported_costs_match_relaxing_each_limit():
    from jrqp.design.wording.summary import governing

    model = jrqp.load("truss72")
    design = jrqp.optimize(model)
    savings = {entry.limit: entry.saving for entry in governing(design)}
    relaxed = {
        "displacement limit 1": model.replace(max_displacement=0.25 * 1.0001),
        "compression in group 1": model.replace(compression=model.compression.at[0].mul(1.0001)),
        "min size of group 15": model.replace(lower=model.lower.at[14].mul(0.9999)),
    }
    for limit, variant in relaxed.items():
        assert savings[limit] == pytest.approx(
            100 * float(design.weight - jrqp.optimize(variant).weight), rel=2e-3
        )
    assert not design.one_sided


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.sgd(3.0), optax.lbfgs()], ids=["sgd", "lbfgs"])
def test_tune_finds_the_best_height_despite_failed_solves(model, optimizer):
    """The weight is 0.4 (h + 2·100²/h), least at h = 100√2; heights far from it break the upper bound."""

    def with_height(height):
        return model.replace(coordinates=model.coordinates.at[1, 1].set(100 * height), upper=6.0)

    loss = lambda design, _: design.weight / 150  # noqa: E731
    guarded = lambda h: with_height(jnp.where(h > 1.6, jnp.nan, h))  # noqa: E731
    tuned = jrqp.tune(guarded, 1.0, optimizer, steps=25, loss=loss)
    assert tuned.params == pytest.approx(2**0.5, rel=1e-3) and tuned.design.converged
    assert tuned.design.weight == pytest.approx(80 * 2**0.5, rel=1e-6)
