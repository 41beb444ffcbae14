"""A kernel gives what the libraries give, and whatever does not fit in one still runs."""

from functools import cache, partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import jrqp
from jrqp.compiling.kernel import loops
from jrqp.compiling.kernel.fuse import MARK, as_kernel

SEEDS = st.integers(0, 2**32 - 1)
SIZES = st.sampled_from([1, 2, 5, 12])
compiled = cache(jax.jit)
substitute = jax.jit(loops.substitute, static_argnums=2)


def with_eigenvalues(random, values):
    turn = np.linalg.qr(random.normal(size=(len(values), len(values))))[0]
    return (turn * values) @ turn.T


def is_kernel(function, *arguments):
    return MARK in jax.jit(function).lower(*arguments).as_text()


@given(SEEDS, st.sampled_from([1, 2, 5, 16, 37]), st.sampled_from([1, 6]))
def test_cholesky_and_substitution_match_lapack(seed, n, columns):
    random = np.random.default_rng(seed)
    matrix = with_eigenvalues(random, 10 ** random.uniform(-3, 3, n))
    lower, sides = np.linalg.cholesky(matrix), random.normal(size=(n, columns))
    np.testing.assert_allclose(compiled(loops.cholesky)(np.tril(matrix)), lower, atol=1e-9)
    for triangle, is_lower in ((lower, True), (lower.T, False)):
        expected = scipy.linalg.solve_triangular(triangle, sides, lower=is_lower)
        np.testing.assert_allclose(substitute(triangle, sides, is_lower), expected, 1e-8, 1e-10)


def test_an_indefinite_matrix_has_no_cholesky_factor():
    assert np.isnan(loops.cholesky(jnp.array([[1.0, 2], [2, 1]]))[1, 1])


@given(SEEDS, SIZES)
def test_qr_of_any_rank(seed, n):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(n, n)) * (random.random(n) < 0.7)
    orthogonal, triangle = map(np.asarray, compiled(loops.qr)(matrix))
    np.testing.assert_allclose(orthogonal @ triangle, matrix, atol=1e-13)
    np.testing.assert_allclose(orthogonal.T @ orthogonal, np.eye(n), atol=1e-13)
    assert not np.tril(triangle, -1).any()


@given(SEEDS, SIZES, st.sampled_from([0, 1e-150, 1, 1e150]))
def test_eigenvalues_that_repeat_in_any_units(seed, n, unit):
    random = np.random.default_rng(seed)
    spectrum = np.sort(random.choice([-2, 0, 1e-6, 1, 3], n)) * unit
    matrix = with_eigenvalues(random, spectrum)
    vectors, values = map(np.asarray, compiled(loops.eigh)(matrix))
    np.testing.assert_allclose(values, spectrum, atol=1e-12 * unit)
    np.testing.assert_allclose((vectors * values) @ vectors.T, matrix, atol=1e-12 * unit)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(n), atol=1e-13)


def medley(matrix, unused, places):
    stack = matrix.reshape(2, 3, 6)
    return (
        matrix @ matrix.T,
        jnp.einsum("bij,bkj->bik", stack, stack),
        jnp.einsum("bij,jk->kib", stack, matrix),
        (matrix.sum(axis=0), matrix.sum(axis=1), jnp.cumsum(matrix[0]), matrix.argmax()),
        matrix.at[places].add(matrix[:4], mode="drop"),
        matrix.at[1:3, places[1:]].set(7, mode="drop"),
        jax.lax.while_loop(lambda m: m.max() < 1e3, lambda m: m @ m + 1, jnp.abs(matrix)),
        (matrix > 0, matrix[:0], matrix.astype(jnp.float32), -jnp.inf * matrix[0, 0]),
    )


def test_a_kernel_keeps_the_meaning_of_a_program():
    matrices = np.random.default_rng(0).normal(size=(3, 6, 6))
    others = jnp.ones(3), jnp.array([1, 1, 9, -2])

    def fused(*arguments):
        return as_kernel(lambda: medley(*arguments))

    def of_batch(function):
        return jax.jit(jax.vmap(function, (0, None, None)))(matrices, *others)

    assert is_kernel(fused, matrices[0], *others)
    jax.tree.map(
        partial(np.testing.assert_allclose, rtol=1e-12, strict=True),
        of_batch(fused),
        of_batch(medley),
    )


def reductions(values):
    largest, places = jax.lax.top_k(values, min(len(values), 3))
    extremes = values.max(), values.min(), values.argmax(), values.argmin()
    return (
        extremes,
        values.sum(),
        values @ values,
        (values > 1).any(),
        (values > -2).all(),
        largest,
        places,
    )


@jax.jit
def reductions_in_a_kernel(values):
    return as_kernel(lambda: reductions(values))


@given(SEEDS, st.sampled_from([1, 7, 48, 101]), st.sampled_from([0, np.nan, -np.inf]))
def test_reductions_with_ties_and_numbers_that_are_not_finite(seed, n, odd):
    random = np.random.default_rng(seed)
    values = np.where(random.random(n) < 2 / n, odd, random.integers(-2, 3, n))
    order = np.argsort(-np.nan_to_num(values, nan=np.inf), kind="stable")[:3]
    extremes = values.max(), values.min(), values.argmax(), values.argmin()
    tests = (values > 1).any(), (values > -2).all()
    expected = extremes, values.sum(), values @ values, *tests, values[order], order
    assert is_kernel(reductions_in_a_kernel, values)
    jax.tree.map(np.testing.assert_array_equal, reductions_in_a_kernel(values), expected)


@pytest.mark.parametrize("size", [2000, 2**16])
def test_a_result_that_xla_would_share_out_among_threads(size):
    def fused(x):
        return as_kernel(lambda: reduce(lambda total, term: total * x + term, range(60), x))

    x = np.linspace(0, 1, size)
    assert is_kernel(fused, x)
    np.testing.assert_allclose(jax.jit(fused)(x), np.polyval([1, 0, *range(60)], x), 1e-12)


@pytest.mark.parametrize(
    "function", [jnp.sort, jnp.fft.fft, lambda x: jnp.outer(x, x), lambda x: jnp.tile(x, 20).max()]
)
def test_what_does_not_fit_runs_as_it_is(function):
    def fused(x):
        return as_kernel(lambda: function(x))

    x = jnp.cos(jnp.arange(300.0))
    assert not is_kernel(fused, x)
    np.testing.assert_allclose(jax.jit(fused)(x), function(x))


@pytest.mark.newest
def test_a_solve_under_jit_is_a_kernel_unless_switched_off(monkeypatch):
    model = jrqp.load("truss10")
    assert is_kernel(jrqp.optimize, model)
    monkeypatch.setenv("JRQP_KERNELS", "0")
    jax.clear_caches()
    assert not is_kernel(jrqp.optimize, model)


@pytest.mark.newest
def test_a_derivative_is_one_more_kernel_and_calls_no_library():
    model = jrqp.load("truss25")
    slope = jax.grad(lambda forces: jrqp.optimize(model.replace(forces=forces)).sizes[1])
    program = jax.jit(slope).lower(model.forces).as_text()
    assert program.count(MARK) == 2
    assert "lapack" not in program


@pytest.mark.newest
def test_short_sums_are_the_same_sums_in_loops_and_branches():
    terms = np.random.default_rng(0).normal(size=(700, 3, 2))

    def solve(terms):
        def step(_, total):
            return jax.lax.cond(
                total[0] < 1e9, lambda: total + (terms**2).sum((1, 2)), lambda: total
            )

        return as_kernel(
            lambda: jax.lax.fori_loop(0, 2, step, terms.sum(0)[0, :1].repeat(700)), True, True
        )

    # The sum of three by two is disguised, and the one of 700 is not.
    text = jax.jit(solve).lower(terms).as_text()
    assert text.count("stablehlo.negate") == 1 and "applies stablehlo.add" in text
    expected = terms[:, 0, 0].sum() + 2 * (terms**2).sum((1, 2))
    np.testing.assert_allclose(jax.jit(solve)(terms), expected)
    np.testing.assert_allclose(jax.jit(jax.vmap(solve))(terms[None])[0], expected)
