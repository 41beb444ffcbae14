"""Batches: the plans agree, lanes do not touch each other, and nothing recompiles."""

import re
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jrqp
from benchmarks.models import plate, roof
from benchmarks.truss import Truss, gallery_document
from benchmarks.variants import varied_loads
from jrqp import Status
from jrqp.design.batches import plans
from tests.helpers import bracket, no_compiling, truss, with_bands


@pytest.fixture(scope="module")
def model():
    return jrqp.load("truss25")


@pytest.fixture(scope="module")
def alone(model):
    designs = [jrqp.optimize(model.replace(forces=forces)) for forces in varied_loads(model, 11)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *designs)


def assert_same_designs(first, second):
    assert first.converged.all()
    np.testing.assert_array_equal(first.iterations, second.iterations)
    np.testing.assert_allclose(first.sizes, second.sizes, rtol=1e-9)


@pytest.mark.parametrize(
    ("plan", "way"),
    [("loop", "driven"), *product(["loop", "vmap"], ["specialised", "sharded"])],
)
def test_plans_agree_with_single_solves(model, alone, plan, way, monkeypatch):
    traced = way == "sharded"
    monkeypatch.setattr(plans, "SPECIALISE_FROM", 1 if way == "specialised" else 10**6)

    counts = []

    def solve(forces):
        fields, progress = {"forces": forces}, lambda *count: counts.append(count)
        return jrqp.optimize_batch(model, fields, plan=plan, chunk=4, progress=progress)

    assert alone.iterations.max() > alone.iterations.min()
    assert_same_designs((jax.jit(solve) if traced else solve)(varied_loads(model, 11)), alone)
    assert counts == sorted(set(counts)) and counts[-1:] == ([] if traced else [(11, 11)])


def test_a_batch_and_its_audits_show_a_bar(model, capsys):
    fields = {"forces": varied_loads(model, 3)}
    designs = jrqp.optimize_batch(model, fields, verbose=True)
    assert re.search(r"designs.*3/3", capsys.readouterr().err)
    assert len(jrqp.audit_batch(model, fields, designs, verbose=True)) == 3
    assert re.search(r"audits.*3/3", capsys.readouterr().err)


def test_a_misspelt_option_is_named(model):
    with pytest.raises(TypeError, match="unknown option 'start'; did you mean 'starts'"):
        jrqp.optimize_batch(model, {"forces": varied_loads(model, 3)}, start=2)


@pytest.mark.slow
def test_4096_towers_on_two_devices():
    tower = jrqp.load("truss72")
    forces = varied_loads(tower, 4096)
    designs, outside = (
        jrqp.optimize_batch(tower, {"forces": forces}),
        Truss(gallery_document("truss72")),
    )
    assert jax.local_device_count() == 2 and designs.converged.all()
    assert (
        max(outside.violation(np.asarray(designs.sizes[i]), forces[i]) for i in range(0, 4096, 64))
        < 1e-6
    )
    assert "4096 converged" in str(designs)


@pytest.mark.parametrize("plan", ["loop", "vmap"])
def test_bad_lanes_leave_the_others_as_they_are_alone(plan):
    model = jrqp.load(bracket())
    variants = [
        model,
        model.replace(forces=jnp.nan),
        model.replace(coordinates=[[0, 0], [-70, -49], [100, 70]]),  # both bars in one line
        model.replace(upper=1.0),
        model.replace(tension=-25.0),
        model.replace(modulus=0.0),
        model.replace(lower=2.0, upper=1.0),
        model.replace(forces=0.0),
    ]
    varied = ("forces", "coordinates", "lower", "upper", "tension", "modulus")
    fields = {name: np.stack([getattr(variant, name) for variant in variants]) for name in varied}
    designs = jrqp.optimize_batch(model, fields, plan=plan)
    labels = [Status(int(status)).label for status in designs.status]
    assert labels == [
        "converged",
        "not_finite",
        "singular",
        "infeasible",
        "not_finite",
        "not_finite",
        "infeasible",
        "converged",
    ]
    np.testing.assert_allclose(designs.sizes[0], [4, 4 * 2**0.5])
    np.testing.assert_allclose(designs.sizes[-1], 0.1)
    assert designs.violation[3] == pytest.approx(4 * 2**0.5 - 1)


def test_a_turned_square_is_singular_at_every_angle():
    """Its diagonal gets no stiffness, and Cholesky alone would succeed at many of these angles."""
    corners = {"A": (0, 0), "B": (1, 0), "C": (1, 1), "D": (0, 1)}
    model = jrqp.load(
        truss(corners, ["BC", "CD", "DA", "AC"], {"A": "xy", "B": "xy"}, {"C": [1, 1]})
    )
    angles = np.radians(np.arange(1, 90))
    turns = np.array(
        [[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]]
    ).transpose(2, 0, 1)
    designs = jrqp.optimize_batch(
        model.replace(scale=[1, 1, 1, 1e-300]),
        {"coordinates": np.asarray(model.coordinates) @ turns},
    )
    assert np.all(designs.status == Status.SINGULAR)


def test_new_numbers_and_a_reloaded_file_do_not_recompile(model, alone, caplog):
    jrqp.optimize_batch(model, {"forces": varied_loads(model, 3)})
    with jax.log_compiles(), no_compiling():
        again = jrqp.load("truss25").replace(modulus=2e4, lower=0.02)
        assert jrqp.optimize(again).converged
        assert jrqp.optimize_batch(again, {"forces": varied_loads(model, 300)}).converged.all()
    assert not re.search(r"jit\((solve|advance|looped)\)", caplog.text)


@pytest.mark.slow
def test_the_gpu_plan_exports_for_cuda_with_no_callback(model):
    for function in (
        lambda forces: jrqp.optimize_batch(model, {"forces": forces}, plan="vmap").sizes,
        jax.vmap(jax.grad(lambda forces: jrqp.optimize(model.replace(forces=forces)).sizes[1])),
    ):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(
            varied_loads(model, 8)
        ).mlir_module()
        assert all(
            target.startswith(("cu", "Sharding"))
            for target in re.findall(r"custom_call @(\w+)", text)
        )
        assert "custom_call @cusolver" in text


def test_strict_promotion(model):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        shape = jax.eval_shape(
            jax.grad(lambda m: jrqp.optimize(m, history=True, qp_rows=20).sizes[1]), model
        )
    assert shape.forces.shape == model.forces.shape


def test_warm_starts(model, alone):
    forces = varied_loads(model, 11)
    assert np.all(jrqp.optimize_batch(model, {"forces": forces}, warm_start=alone).iterations <= 1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"force": np.ones((2, 1))}, "did you mean 'forces'"),
        ({"modulus": np.ones(2), "density": np.ones(3)}, "has 3 lanes, but modulus has 2"),
        ({"forces": np.ones((2, 10, 3))}, "add a leading batch axis"),
        ({"forces": np.ones((5, 7))}, r"expected shape \(2, 10, 3\)"),
        ({}, "at least one leaf"),
    ],
)
def test_wrong_fields_are_named(model, fields, message):
    with pytest.raises(jrqp.ModelError, match=message):
        jrqp.optimize_batch(model, fields)


@pytest.mark.slow
def test_dense_and_banded_agree_with_derivatives():
    model = jrqp.load(roof(4, 2))

    def answer(model):
        design = jrqp.optimize(model, tol=1e-10)
        return jnp.sum(design.sizes**2) / 1e-6 + jnp.sum(design.displacements**2), design.sizes

    dense, banded = (
        jax.jit(jax.grad(answer, has_aux=True))(with_bands(model, choice))
        for choice in (False, True)
    )
    assert with_bands(model, True)._topology.bandwidth < model._topology.size / 2
    np.testing.assert_allclose(dense[1], banded[1], rtol=1e-8)
    assert Truss(roof(4, 2)).kkt_residual(np.asarray(banded[1])) < 1e-6
    for leaf in ("forces", "coordinates", "modulus"):
        expected = getattr(dense[0], leaf)
        np.testing.assert_allclose(
            getattr(banded[0], leaf), expected, atol=1e-6 * np.abs(expected).max()
        )


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_of_quadrilaterals_is_numbered_row_by_row(seed):
    document = plate(16)
    names = np.random.default_rng(seed).permutation(list(document["nodes"]))
    model = jrqp.load(document | {"nodes": {name: document["nodes"][name] for name in names}})
    # An element spans a row of 17 nodes and two more. Fronts from a corner would make that two rows.
    assert model._topology.bandwidth <= 6 * (17 + 2 + 2)


def test_the_numbering_does_not_matter_and_the_program_does_not_grow():
    document = roof(12, 2)
    shuffled = document | {
        "nodes": {
            n: document["nodes"][n]
            for n in np.random.default_rng(0).permutation(list(document["nodes"]))
        }
    }
    models = [jrqp.load(d) for d in (document, shuffled, roof(24, 2))]
    assert models[1]._topology.bandwidth <= 1.1 * models[0]._topology.bandwidth < 100
    lengths = [
        jax.jit(jrqp.optimize).lower(m).as_text().count("\n") for m in (models[0], models[2])
    ]
    assert lengths[1] < 1.05 * lengths[0]
