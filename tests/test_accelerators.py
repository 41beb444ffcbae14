"""What a batch needs on a GPU, as far as a CPU can show it."""

import json
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jrqp
from benchmarks.variants import varied_loads
from jrqp import narrowing
from jrqp.arrays import worst
from jrqp.design.batches import direct, plans, traced
from jrqp.linalg import lapack
from jrqp.sqp.newton import make_definite
from tests.helpers import ROOT


@pytest.mark.newest
@pytest.mark.parametrize("count", [5, 64, 100])
def test_stragglers_go_on_from_where_they_were(count):
    def hailstones(start, narrow):
        def step(carry):
            return jnp.where(carry[0] % 2, 3 * carry[0] + 1, carry[0] // 2), carry[1] + start

        return narrowing.loop(lambda carry: carry[0] > 1, step, (start, 0 * start), narrow)

    starts = jnp.arange(1, count + 1)
    narrow, plain = (jax.vmap(lambda x, n=n: hailstones(x, n))(starts) for n in (True, False))
    np.testing.assert_array_equal(narrow, plain)
    assert count < 27 or narrow[1][26] == 111 * 27


def test_a_rare_branch_runs_only_when_a_lane_takes_it():
    runs = []

    def lane(x):
        rare = lambda: (jax.debug.callback(lambda: runs.append(1)), -x)[1]  # noqa: E731
        return narrowing.unless(x > 0, lambda: x, rare, True)

    values = jnp.arange(1.0, 9)
    assert (jax.vmap(lane)(values) == values).all() and not runs
    assert (jax.vmap(lane)(values - 2) == abs(values - 2)).all() and runs


def test_a_wide_batch_does_not_lose_a_failed_factorisation():
    values = jnp.zeros((1024, 16)).at[3, 5].set(jnp.nan)
    assert np.flatnonzero(jax.jit(lambda x: worst(x, 1))(values)).tolist() == [3]
    hessians = jnp.tile(jnp.diag(jnp.arange(-1.0, 15)), (1024, 1, 1))
    definite = jax.jit(jax.vmap(lambda h: make_definite(h, jnp.zeros((1, 16)), 0.0, 1.0, True)[2]))
    assert not definite(hessians).any()


def test_the_reflectors_give_lapacks_q():
    matrix = np.random.default_rng(0).normal(size=(30, 6))
    np.testing.assert_allclose(lapack.from_reflectors(matrix), np.linalg.qr(matrix)[0], atol=1e-13)
    matrix[:, 2:4] = 0
    found = lapack.from_reflectors(matrix)
    np.testing.assert_allclose(found.T @ found, np.eye(6), atol=1e-13)


def lowered_for_cuda(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def assert_batched_and_precise(text):
    assert not re.findall("orgqr|ormqr|gesvd|geqp3|sytrd|callback", text)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and [line for line in products if "HIGHEST" not in line] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "leaf"), [("truss10", "forces"), ("truss10-frequency", "modulus")]
)
def test_a_gradient_has_only_batched_factorisations_and_precise_products(name, leaf):
    model = jrqp.load(name)

    def loss(values):
        return jrqp.optimize_batch(model, {leaf: values}, plan="vmap").sizes.sum()

    assert_batched_and_precise(
        lowered_for_cuda(jax.grad(loss), np.stack([getattr(model, leaf)] * 4))
    )


def test_so_has_that_of_a_quadratic_program():
    def loss(gradient):
        return jrqp.solve_qp(jnp.eye(3), gradient, jnp.ones((2, 3)), jnp.ones(2)).x.sum()

    assert_batched_and_precise(lowered_for_cuda(jax.vmap(jax.grad(loss)), np.ones((4, 3))))


def test_chunks_fit_the_compiled_program(monkeypatch):
    monkeypatch.setattr(plans, "memory_budget", lambda: 10**6)

    def program(width):
        return type("Program", (), {"memory": 5000 + 3000 * width})

    assert plans.fitted(plans.Plan("vmap", 4096, doubtful=True), program).chunk == 256


def test_chunks_shrink_when_the_device_runs_out(monkeypatch):
    model, real, widths = jrqp.load("truss25"), direct._on_devices, []

    def small_card(*arguments):
        widths.append(arguments[4].chunk)
        if widths[-1] > 4:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        return real(*arguments)

    monkeypatch.setattr(direct, "_on_devices", small_card)
    with pytest.warns(jrqp.ModelWarning, match="ran out of memory"):
        designs = jrqp.optimize_batch(model, {"forces": varied_loads(model, 11)}, plan="vmap")
    assert widths == [8, 4] and designs.converged.all()


@pytest.mark.slow
def test_the_gradient_of_a_batch_needs_no_option_for_all_cores(monkeypatch):
    model = jrqp.load("truss10-stress")
    forces, one = (
        varied_loads(model, 3),
        jax.grad(lambda f: jrqp.optimize(model.replace(forces=f)).weight),
    )
    monkeypatch.setattr(traced, "_sharded", None)
    slopes = jax.grad(lambda f: jrqp.optimize_batch(model, {"forces": f}).weight.sum())(forces)
    np.testing.assert_allclose(slopes, [*map(one, forces)], rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.newest
def test_no_empty_array_enters_a_shard_map():
    """jaxlib 0.11.2 crashes on one, in the backward pass too."""
    model = jrqp.load("truss10-stress")

    def loss(forces):
        designs = jrqp.optimize_batch(model, {"forces": forces})
        return designs.weight.sum() + designs.shape.sum()

    traced = jax.jit(jax.grad(loss)).trace(varied_loads(model, 4))
    calls = re.findall(r"sdy\.manual_computation.*", traced.lower().as_text())
    assert len(calls) >= 2 and not re.search(r"[<x]0x", "".join(calls))


@pytest.mark.slow
def test_the_device_command_goes_on_after_a_failure(tmp_path):
    out = tmp_path / "rows.jsonl"
    words = "-m benchmarks.device singles batches --models absent truss10 --lanes 4 --out".split()  # noqa: SIM905
    run = subprocess.run([sys.executable, *words, out], cwd=ROOT, capture_output=True, timeout=800)
    rows = [json.loads(line) for line in out.read_text().splitlines()]
    assert run.returncode == 1 and [row["ok"] for row in rows] == [False, True] * 2
    assert "no such file" in rows[0]["error"] and rows[3]["weights_off_by"] < 1e-9


def test_large_results_are_joined_on_the_device(monkeypatch):
    model = jrqp.load("truss25")
    fields = {"forces": varied_loads(model, 11)}
    by_host = jrqp.optimize_batch(model, fields, plan="vmap", chunk=4)
    monkeypatch.setattr(direct, "STAYING_BYTES", 0)
    seen = []
    joined = jrqp.optimize_batch(
        model, fields, plan="vmap", chunk=4, progress=lambda done, _: seen.append(done)
    )
    assert seen[-3:] == [4, 8, 11] and joined.converged.all()
    jax.tree.map(np.testing.assert_array_equal, joined, by_host)


@pytest.mark.slow
def test_a_gradient_side_by_side_is_that_of_each_lane_and_masks_a_failed_one():
    model = jrqp.load("truss10-stress")
    forces = varied_loads(model, 5) * np.array([1, 1, np.nan, 1, 1])[:, None, None, None]

    def loss(forces, **plan):
        designs = jrqp.optimize_batch(model, {"forces": forces}, **plan)
        return jnp.where(designs.converged[:, None], designs.sizes, 0).sum()

    slopes = jax.grad(loss)(forces, plan="vmap", chunk=2)
    assert np.isfinite(slopes).all() and not slopes[2].any()
    np.testing.assert_allclose(slopes, jax.grad(loss)(forces), rtol=1e-6, atol=1e-9)
