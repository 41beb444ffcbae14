"""A program in stages gives what it gives whole, and the code of an element serves every model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jrqp
from benchmarks.buildings import welded
from jrqp.compiling import executable, store
from jrqp.compiling.graph import simplified
from jrqp.compiling.mapped import WIDTH, apart, mapped
from jrqp.compiling.program import compiled
from jrqp.design.batches import direct, plans
from tests.helpers import no_compiling, wait_until_stored

pytestmark = pytest.mark.newest


def _item(shared, row, cell, power):
    return jnp.sin(shared * row) @ cell**power, cell[0] > 0


def _grid(shared, rows, cells, needed=None):
    values, signs = mapped(_item, (shared, rows, cells, 2), ("", "e", "se", ""), "se", True, needed)
    return jnp.where(signs, values, -values)


def _plain(shared, rows, cells):
    return jnp.sign(cells[..., 0]) * jnp.sum(jnp.sin(shared * rows) * cells**2, axis=2)


def _in_control_flow(grid, shared, rows, cells):
    def trip(carry):
        total, count = carry
        more = lax.cond(
            count % 2 == 0,
            lambda: grid(shared, rows, cells + total),
            lambda: -total * cells[..., 1],
        )
        return total + jnp.mean(more), count + 1

    scanned = lax.map(lambda factor: grid(factor * shared, rows, cells), jnp.arange(2.0))
    return lax.while_loop(lambda carry: carry[1] < 5, trip, (0.0, 0)), scanned


def _differentiated(grid, shared, rows, cells):
    def total(shared, rows):
        return jnp.sum(grid(shared, rows, cells) ** 2)

    return jax.hessian(total)(shared, rows), jax.grad(total, 1)(shared, rows)


def _arguments(elements):
    random = np.random.default_rng(elements)
    return (
        random.normal(size=3),
        random.normal(size=(elements, 3)),
        random.normal(size=(2, elements, 3)),
    )


@pytest.mark.parametrize("elements", [1, WIDTH, WIDTH + 5])
@pytest.mark.parametrize("use", [_in_control_flow, _differentiated])
def test_stages_give_what_the_whole_gives(use, elements):
    program, arguments = compiled(lambda *given: use(_grid, *given)), _arguments(elements)
    found, expected = program(*arguments), jax.jit(use, static_argnums=0)(_plain, *arguments)
    assert program.like(*arguments).ready().script is not None
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12)


def test_items_that_are_not_needed_are_skipped():
    arguments, needed = _arguments(40), np.arange(40) % 3 == 0
    np.testing.assert_allclose(compiled(_grid)(*arguments, needed), _plain(*arguments) * needed)
    assert not compiled(_grid)(*arguments, ~np.ones(40, bool)).any()


def test_a_part_apart_serves_each_lane():
    def inverses(matrices):
        like = jax.ShapeDtypeStruct((3, 3), matrices.dtype)
        return jax.vmap(lambda matrix: apart(jnp.linalg.inv, matrix, like=like))(matrices)

    matrices = np.random.default_rng(0).normal(size=(4, 3, 3))
    np.testing.assert_allclose(compiled(inverses)(matrices), np.linalg.inv(matrices))


def test_a_graph_has_each_operation_once_and_none_that_is_dead():
    def wasteful(x):
        jnp.cos(x)
        return jnp.sin(x) + jnp.where(x > 0, jnp.sin(x), 0.0) + jnp.where(x > 0, jnp.sin(x), -0.0)

    names = [e.primitive.name for e in jax.make_jaxpr(lambda x: simplified(wasteful, x))(1.0).eqns]
    assert (names.count("sin"), names.count("gt"), names.count("cos")) == (1, 1, 0)
    assert names.count("select_n") == 2  # the two zeros differ


@pytest.mark.slow
def test_another_building_compiles_no_element_again(monkeypatch):
    jrqp.optimize(jrqp.load("welded3"))
    # From here on, all that it has is in the store.
    executable.forget()
    traced, trace = [], executable.Executable._trace

    def recording(program, optimised):
        traced.append(program.flat.function.__name__)
        return trace(program, optimised)

    monkeypatch.setattr(executable.Executable, "_trace", recording)
    design = jrqp.optimize(jrqp.load(welded(1, 1, 1)))
    assert design.converged and set(traced) <= {"survey", "advance"}


def test_a_batch_does_not_wait_for_specialised_code(monkeypatch):

    model = jrqp.load("truss10-two-way")
    fields = {"forces": np.linspace(1, 2, 3)[:, None, None, None] * np.asarray(model.forces)}
    direct._lanes_so_far.clear()
    monkeypatch.setattr(plans, "SPECIALISE_FROM", 4)
    first = jrqp.optimize_batch(model, fields)

    asked = []
    monkeypatch.setattr(executable.Executable, "improve", lambda program: asked.append(program))
    second = jrqp.optimize_batch(model, fields)
    assert [program.flat.function.__name__ for program in asked] == ["looped"]
    np.testing.assert_array_equal(second.sizes, first.sizes)


def test_a_stored_program_that_has_lost_a_shared_part_is_compiled_anew(monkeypatch, tmp_path):
    wait_until_stored()  # or an earlier test's code would land here
    monkeypatch.setenv("JRQP_CACHE_DIR", str(tmp_path))
    # Threads race to store the two, and a program that wins holds a copy of its part.
    monkeypatch.setattr(store, "has", lambda key: True)
    # Only jrqp's own functions have a fingerprint.
    monkeypatch.setattr(executable, "fingerprint", lambda name: f"{abs(hash(name[:2]))}")
    arguments = *_arguments(37), np.ones(37, bool)

    def answer():
        executable.forget()
        found = compiled(_grid)(*arguments)
        wait_until_stored()
        return found

    expected = answer()
    with no_compiling():
        np.testing.assert_array_equal(answer(), expected)
    files = sorted(tmp_path.iterdir())
    assert len(files) == 2
    for file in files:
        file.unlink()
        np.testing.assert_array_equal(answer(), expected)
        assert file.exists()
