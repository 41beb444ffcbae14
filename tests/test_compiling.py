"""What is compiled, what is not, and what is kept between runs."""

import json
import os
import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jrqp
from benchmarks.models import roof, scattered
from benchmarks.truss import Truss, gallery_document
from jrqp.compiling import executable, store
from jrqp.compiling.capture import capture
from jrqp.compiling.program import compiled
from jrqp.elements import BUILT_IN
from tests.helpers import bracket, no_compiling

ALLOWED = 700.0


def compliance(response):
    return jnp.vdot(response.model.forces, response.displacements) / ALLOWED - 1


@pytest.mark.newest
def test_a_changed_global_gives_the_new_answer_and_compiles_nothing(monkeypatch):
    model = jrqp.load("truss10-stress")
    assert jrqp.optimize(model, limits=compliance).weight == pytest.approx(2249.41, abs=0.01)
    monkeypatch.setitem(globals(), "ALLOWED", 500.0)
    with no_compiling():
        assert jrqp.optimize(model, limits=compliance).weight == pytest.approx(3145.50, abs=0.01)
        batch = jrqp.optimize_batch(model, {"density": [0.1, 0.2]}, limits=lambda r: compliance(r))
    np.testing.assert_allclose(batch.weight, [3145.50, 6291.0], atol=0.02)


@pytest.mark.newest
def test_a_problem_is_read_afresh():
    target = np.array([1.0, 2.0])
    problem = jrqp.Problem(lambda a, u, p: jnp.sum((a - target) ** 2), upper=lambda p: most)
    most = 5.0
    np.testing.assert_allclose(jrqp.minimize(problem, jnp.zeros(2)).a, [1, 2], rtol=1e-6)
    target, most = np.array([3.0, 9.0]), 4.0
    with no_compiling():
        np.testing.assert_allclose(jrqp.minimize(problem, jnp.zeros(2)).a, [3, 4], rtol=1e-6)


def test_an_element_type_is_read_afresh():
    bar, factor = BUILT_IN["bar"], 1.0
    own = jrqp.ElementType(
        2,
        bar.volume,
        bar.energy,
        lambda *x: factor * bar.stress(*x),
        geometry=bar.geometry,
        linear=True,
    )
    model = jrqp.load(bracket(), elements={"bar": own})
    assert jrqp.optimize(model).weight == pytest.approx(120)
    factor = 1.5
    with no_compiling():
        assert jrqp.optimize(model).weight == pytest.approx(180)


@pytest.mark.newest
def test_functions_that_differ_anywhere_do_not_share_code():
    def with_rule(slope):
        function = jax.custom_jvp(lambda x: x)
        function.defjvp(lambda x, t: (x[0], slope * t[0]))
        return function

    functions = [
        jnp.sin,
        jnp.cos,
        lambda x: x**2,
        lambda x: x**3,
        *(lambda x, k=k: jax.lax.cond(x > 0, lambda: k * x, lambda: x) for k in (2.0, 3.0)),
        with_rule(2.0),
        with_rule(3.0),
    ]
    first, second = ([capture(f, 1.0)[0].operations for f in functions] for _ in range(2))
    assert first == second and len({each.digest for each in first}) == len(functions)


@pytest.mark.newest
def test_names_a_new_member_and_new_options_compile_nothing():
    document = gallery_document("truss72")
    jrqp.optimize(jrqp.load(document))
    document["groups"]["new"] = document["groups"]["1"]
    document["elements"]["new"] = {"type": "bar", "nodes": ["1", "7"], "group": "new"}
    document["title"], document["nodes"]["spare"] = "Other", [1, 2, 3]
    with no_compiling(), pytest.warns(jrqp.ModelWarning, match="spare"):
        design = jrqp.optimize(jrqp.load(document), tol=1e-9, max_iterations=50, history=True)
    del document["nodes"]["spare"]
    assert design.converged and Truss(document).kkt_residual(np.asarray(design.sizes)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["loop", "vmap"])
def test_many_layouts_each_as_alone(plan):
    random, seen = np.random.default_rng(1), []
    documents = [scattered(random) for _ in range(6)]
    models = [jrqp.load(document) for document in documents]
    designs = jrqp.optimize_many(models, plan=plan, progress=lambda *count: seen.append(count))
    assert seen == [(done, 6) for done in range(1, 7)]
    for document, design in zip(documents, designs, strict=True):
        outside, sizes = Truss(document), np.asarray(design.sizes)
        assert design.converged and outside.violation(sizes) < 1e-6
        assert outside.kkt_residual(sizes) < 1e-5
    smallest = int(np.argmin([len(model.groups) for model in models]))
    alone = jrqp.optimize(models[smallest])
    assert alone.iterations == designs[smallest].iterations
    np.testing.assert_allclose(designs[smallest].sizes, alone.sizes, rtol=1e-7)
    assert str(alone).split("\n")[1:] == str(designs[smallest]).split("\n")[1:]


def test_many_names_the_model_at_fault():
    model = jrqp.load(bracket())
    assert jrqp.optimize_many([]) == []
    with pytest.raises(jrqp.ModelError, match=r"models\[1\]: materials.metal.density"):
        jrqp.optimize_many([model, model.replace(density=0)])


def test_progress_sees_every_step(capsys):
    steps = []
    design = jrqp.optimize(
        jrqp.load("truss10"), progress=lambda k, _: steps.append(k), verbose=True
    )
    assert steps == list(range(design.iterations + 1))
    assert capsys.readouterr().err.splitlines()[-1].split()[:2] == [str(steps[-1]), "5076.669"]


# A shell has its background jobs ignore Ctrl-C.
HEEDING = "import signal, jrqp.cli; signal.signal(2, signal.default_int_handler); jrqp.cli.main()"


@pytest.mark.slow
def test_ctrl_c_stops_the_command_between_steps(tmp_path):
    (tmp_path / "roof.json").write_text(json.dumps(roof(8, 8)))
    arguments = [sys.executable, "-c", HEEDING, "optimize", tmp_path / "roof.json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if line.split()[:1] == ["0"])
        process.send_signal(signal.SIGINT)
        rest = process.stdout.read()
    assert process.returncode == 130 and len(rest.splitlines()) <= 2


@compiled
def _cube(x):
    return x**3


@pytest.mark.newest
def test_stored_programs_have_stored_derivatives_of_every_order():
    x = jnp.array([1.0, 2.0])
    np.testing.assert_allclose(jax.hessian(lambda x: _cube(x).sum())(x), np.diag([6, 12]))
    np.testing.assert_allclose(jax.jit(jax.vjp(_cube, x)[1])(x)[0], [3, 24])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JRQP_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_the_store_keeps_what_was_used_last_within_its_cap(folder, monkeypatch):
    monkeypatch.setenv("JRQP_CACHE_MB", "0.25")
    (folder / "program-notes.txt").write_text("kept")
    os.utime(folder / "program-notes.txt", (0, 0))
    a, b, c = (letter * 64 for letter in "abc")
    data = np.random.default_rng(0).bytes(100_000)
    for age, key in enumerate((a, b), 1):
        store.write(key, data)
        os.utime(folder / f"program-{key}", (age, age))
    assert store.read(a) == data
    store.write(c, data)
    assert {file.name[8:] for file in folder.iterdir()} == {"notes.txt", a, c}


def test_the_store_passes_over_what_it_cannot_trust(folder, monkeypatch):
    for key in "abc":
        store.write(key, b"code")
    (folder / "program-a").write_bytes((folder / "program-a").read_bytes()[:-1])
    (folder / "program-b").chmod(0o666)
    (folder / "program-c").rename(folder / "program-d")
    assert [store.read(key) for key in "abcd"] == [None] * 4
    monkeypatch.setenv("JRQP_CACHE", "0")
    store.write("e", b"code")
    assert not (folder / "program-e").exists()


def test_a_program_is_optimised_once_that_repays(folder, monkeypatch):
    x = np.ones(7)
    code = _cube.like(x)
    assert _cube(x).sum() == 7 and not code.is_optimised
    monkeypatch.setattr(executable, "OPTIMISING_COST", 0)
    assert _cube(x).sum() == 7
    executable.wait_for_better_code()
    assert code.is_optimised and _cube(x).sum() == 7
