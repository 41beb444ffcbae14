"""Code that was compiled earlier, in this process or another, never changes an answer."""

import dataclasses
import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jrqp
from jrqp import loaded
from jrqp.compiling.capture import capture
from jrqp.compiling.executable import forget
from jrqp.elements import BUILT_IN
from jrqp.keys.key import Key
from jrqp.loaded import code_digest
from tests.helpers import ROOT, no_compiling, wait_until_stored

pytestmark = pytest.mark.newest

FACTOR = 1.0


def work(response):
    return jnp.vdot(response.model.forces, response.displacements)


def test_a_patched_element_neither_takes_nor_leaves_stored_code():
    model, bar = jrqp.load("truss10-stress"), BUILT_IN["bar"]
    experiment = dataclasses.replace(bar, stress=lambda *given: 0.5 * bar.stress(*given))
    assert jrqp.optimize(model).weight == pytest.approx(1593.18, abs=0.01)
    with mock.patch.dict(BUILT_IN, bar=experiment):
        assert code_digest() is None
        assert jrqp.optimize(jrqp.load("truss10-stress")).weight == pytest.approx(801.18, abs=0.01)
    with no_compiling():
        assert jrqp.optimize(model).weight == pytest.approx(1593.18, abs=0.01)


def test_optimize_many_sees_a_patched_element():
    def weight():
        return jrqp.optimize_many([jrqp.load("truss10-stress")], audit=False)[0].weight

    bar = BUILT_IN["bar"]
    experiment = dataclasses.replace(bar, stress=lambda *given: 0.5 * bar.stress(*given))
    assert weight() == pytest.approx(1593.18, abs=0.01)
    with mock.patch.dict(BUILT_IN, bar=experiment):
        assert weight() == pytest.approx(801.18, abs=0.01)


PATCHES = """
import importlib, jrqp.elements.bar as bar, jrqp.mechanics.formulation as formulation
from unittest import mock
from jrqp.loaded import code_digest
first = code_digest()
for patch in (
    mock.patch.object(bar, "stress", bar.volume),
    mock.patch.object(formulation.Formulation, "weight", None),
    mock.patch.object(formulation.Formulation, "other", None, create=True),
    mock.patch.dict(vars(bar.BAR), stress=None),
):
    with patch:
        assert code_digest() is None, patch
    assert code_digest() == first
code, bar.volume.__code__ = bar.volume.__code__, bar.euler_stress.__code__
assert code_digest() is None
bar.volume.__code__ = code
import jrqp.design.solving.optimize
assert code_digest() == first
importlib.reload(bar)
assert code_digest() is None
print(first)
"""
EDITED_AND_PUT_BACK = """
import pathlib
file = pathlib.Path("jrqp/elements/bar.py")
text = file.read_text()
file.write_text(text.replace("return area * stress(", "return area * 2 * stress("))
import jrqp.elements.bar
file.write_text(text)
print(jrqp.loaded.code_digest())
"""


def test_code_is_keyed_by_what_was_loaded(tmp_path):
    shutil.copytree(ROOT / "jrqp", tmp_path / "jrqp", ignore=shutil.ignore_patterns("__pycache__"))

    def digest(script):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": ""}
        done = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert not done.returncode, done.stderr
        return done.stdout.strip()

    first, edited = digest(PATCHES), digest(EDITED_AND_PUT_BACK)
    again = digest("import jrqp.sqp.loop; print(jrqp.loaded.code_digest())")
    assert first == again != edited and len(first) == len(edited) == 64


def in_tension(stress):
    return stress * FACTOR / 20


def in_compression(stress):
    return -stress * FACTOR / 20


def test_a_global_in_a_named_branch_is_read_afresh(monkeypatch):
    model = jrqp.load("truss10-stress")

    def limit(response):
        return (
            jax.vmap(lambda s: lax.cond(s > 0, in_tension, in_compression, s))(response.stresses[0])
            - 1
        )

    for factor, weight in ((1.0, 1989.18), (2.0, 3969.18)):
        monkeypatch.setitem(globals(), "FACTOR", factor)
        assert jrqp.optimize(model, limits=limit).weight == pytest.approx(weight, abs=0.01)


def looped(_, x):
    return x * FACTOR


@jax.custom_jvp
def with_rule(x):
    return x


with_rule.defjvp(lambda x, change: (x[0], FACTOR * change[0]))


@jax.custom_jvp
def with_rule_in_its_rule(x):
    return x**2


with_rule_in_its_rule.defjvp(lambda x, change: (x[0] ** 2, 2 * with_rule(x[0]) * change[0]))


@jax.custom_vjp
def with_reverse_rule(x):
    return x


with_reverse_rule.defvjp(lambda x: (x, None), lambda _, pull: (FACTOR * pull,))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: lax.fori_loop(0, 2, looped, x),
        jax.checkpoint(in_tension),
        jax.jit(in_tension),
        lambda x: x * with_rule(2.0),
        with_rule_in_its_rule,
        with_reverse_rule,
    ],
)
def test_all_that_a_function_reads_is_in_its_key(function, monkeypatch):
    first, again = (capture(function, 1.0)[0].operations for _ in range(2))
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    changed = capture(function, 1.0)[0].operations
    assert first == again != changed and first.digest == again.digest != changed.digest


@pytest.mark.slow
def test_a_corrected_rule_gives_the_corrected_gradient(monkeypatch):
    model = jrqp.load("truss10-stress")

    def weight(allowed):
        return jrqp.optimize(model, limits=lambda r: work(r) / with_rule(allowed) - 1).weight

    for slope in (5.0, 1.0):
        monkeypatch.setitem(globals(), "FACTOR", slope)
        assert jax.grad(weight)(700.0) == pytest.approx(-3.2003 * slope, rel=1e-4)


def test_typed_keys_work_as_raw_ones_do():
    model = jrqp.load("truss10-stress")

    def weight(key):
        scatter = 1 + 0.1 * jax.random.normal(jax.random.key(0), (8,))
        expected = jrqp.optimize(model, limits=lambda r: work(r) * scatter.max() / 700 - 1).weight
        drawn = lambda r: work(r) * (1 + 0.1 * jax.random.normal(key, (8,))) / 700 - 1  # noqa: E731
        return jrqp.optimize(model, limits=drawn).weight, expected

    assert np.isclose(*weight(jax.random.key(0)))
    problem = jrqp.Problem(lambda a, u, key: jnp.sum((a - jax.random.normal(key, (2,))) ** 2))
    found = jrqp.minimize(problem, jnp.zeros(2), params=jax.random.key(1)).a
    np.testing.assert_allclose(found, jax.random.normal(jax.random.key(1), (2,)), rtol=1e-6)


def test_a_function_that_calls_jitted_ones_is_stored():
    for function in (jnp.linalg.norm, jax.nn.relu, jnp.sort, lambda x: jnp.interp(x, x, x)):
        assert capture(function, np.ones(3))[0].operations.digest
    left, right = (
        capture(lambda x, side=side: jnp.searchsorted(x, x, side), np.ones(3))[0].operations.digest
        for side in ("left", "right")
    )
    assert left != right
    problem = jrqp.Problem(lambda a, u, p: jnp.linalg.norm(a - 3) ** 2, upper=2.0)
    jrqp.minimize(problem, jnp.zeros(1))
    wait_until_stored()
    forget()
    with no_compiling():
        assert jrqp.minimize(problem, jnp.zeros(1)).a[0] == 2


def test_a_callback_compiles_once_and_is_never_stale():
    def problem(target):
        @jax.custom_jvp
        def moved(x):
            return jax.pure_callback(
                lambda y: np.asarray(y) - target, x, x, vmap_method="sequential"
            )

        moved.defjvp(lambda x, change: (moved(x[0]), change[0]))
        return jrqp.Problem(lambda a, u, p: jnp.sum(moved(a) ** 2))

    assert jrqp.minimize(problem(2.0), jnp.zeros(1)).a[0] == pytest.approx(2)
    with no_compiling():
        assert jrqp.minimize(problem(2.0), jnp.ones(1)).a[0] == pytest.approx(2)
    assert jrqp.minimize(problem(5.0), jnp.zeros(1)).a[0] == pytest.approx(5)


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (with_reverse_rule, "give that rule as a jax.custom_jvp"),
        (
            lambda x: jax.pure_callback(np.sin, x, x, vmap_method="sequential"),
            "wrap it in a jax.custom_jvp",
        ),
    ],
)
def test_what_cannot_be_differentiated_is_explained(function, remedy):
    problem = jrqp.Problem(lambda a, u, p: -a[0], limits=lambda a, u, p: function(a) - 1)
    for solve in (jrqp.minimize, jax.jit(jrqp.minimize)):
        with pytest.raises(
            (TypeError, ValueError, NotImplementedError), match=f"jrqp cannot.*{remedy}"
        ):
            solve(problem, jnp.zeros(1))


def changeable(value, place):
    """The lists, sets and arrays within a constant. A change to a dict is noticed."""
    if isinstance(value, list | set | np.ndarray):
        yield from [place] * (not isinstance(value, np.ndarray) or value.flags.writeable)
    elif isinstance(value, dict | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from changeable(part, f"{place}[{key!r}]")
    # What a key stands for reaches a program as an argument.
    elif dataclasses.is_dataclass(value) and not isinstance(value, type | Key):
        yield from changeable(vars(value), place)


def test_no_constant_of_traced_code_can_be_changed_in_place():
    names = (found.name for found in pkgutil.walk_packages(jrqp.__path__, "jrqp."))
    constants = {
        f"{name}.{key}": value
        for name in filter(loaded._is_traced, names)
        for key, value in vars(importlib.import_module(name)).items()
        if key.isupper()
    }
    assert "jrqp.elements.membrane.RULES" in constants
    assert [*changeable(constants, "")] == []


def test_stored_code_links_lapack_though_another_platform_is_the_default(tmp_path):
    """The second run lowers for CUDA unless told otherwise, as on a machine with a GPU."""
    solve = (
        "import jax, jrqp; print(jrqp.optimize(jrqp.load('truss10-stress'), audit=False).weight)"
    )
    for_cuda = (
        "import jax; lower = jax.stages.Traced.lower; jax.stages.Traced.lower = lambda self, "
        "lowering_platforms=None, **rest: lower(self, lowering_platforms=lowering_platforms or ('cuda',), **rest); "
    )
    for code in (solve, for_cuda + solve):
        run = subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"JRQP_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            timeout=300,
        )
        assert run.returncode == 0 and float(run.stdout) == pytest.approx(1593.18, rel=1e-3)
