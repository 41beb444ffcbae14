"""The code that users run: JAX and XLA at their own settings. Run these with `-m defaults`."""

import os

import jax
import numpy as np
import pytest

import jrqp
from benchmarks.gallery import BEST_KNOWN
from benchmarks.variants import varied_batch
from jrqp import gallery
from jrqp.compiling import executable
from jrqp.model.chosen import is_discrete
from tests.helpers import load_quietly

pytestmark = [pytest.mark.defaults, pytest.mark.filterwarnings("ignore::jrqp.ModelWarning")]

# That of `steel3` is from annealing. No other solver has sized the rest, so those are jrqp's own.
WEIGHTS = BEST_KNOWN | {
    "steel3": 10069.218, "wingbox": 111.733, "wingbox-buckling": 402.42, "office": 34080.35,
    "office-eurocode": 44181.72,
}  # fmt: skip
# From their own starts, these end at another local optimum.
SEVERAL_OPTIMA = {"truss10", "truss200", "truss200-96"}


@pytest.fixture(autouse=True)
def _in_float32():
    """Importing an example, as other modules of tests do, turns float64 on."""
    with jax.enable_x64(False):
        yield


def assert_best_known(name, design, within):
    """No heavier; and not lighter by more than a better optimum could be."""
    assert design.converged and 0.98 < design.weight / WEIGHTS[name] < 1 + within


def test_nothing_is_turned_off():
    assert "optimization_level" not in os.environ.get("XLA_FLAGS", "")
    assert np.isfinite(executable.OPTIMISING_COST)


@pytest.mark.parametrize("name", gallery.names())
def test_the_gallery_on_its_first_code_and_then_on_optimised_code(name, monkeypatch):
    with jax.enable_x64(True):
        model, starts = load_quietly(name), 32 if name in SEVERAL_OPTIMA else 1
        monkeypatch.setattr(executable, "OPTIMISING_COST", 0 if name[:6] != "office" else 1.5)
        assert_best_known(name, jrqp.optimize(model, starts=starts), 1e-4)
        executable.wait_for_better_code()
        if not is_discrete(model):
            assert_best_known(name, jrqp.optimize(model, starts=starts), 1e-4)


@pytest.mark.parametrize("name", ["truss72", "shed", "truss72-frequency", "plate", "truss18-shape"])
def test_float32_under_jit_with_its_gradient(name):
    """A user's `jit` gets none of the options that jrqp gives XLA for its own programs."""
    model = load_quietly(name)

    def weight(density):
        design = jrqp.optimize(model.replace(density=density * model.density))
        return design.weight, design

    slope, design = jax.jit(jax.grad(weight, has_aux=True))(1.0)
    assert_best_known(name, design, 3e-4)
    # Where the structure's own weight is neither a load nor a mass, the sizes stay as they are.
    is_inert = name not in ("shed", "truss72-frequency")
    assert slope / design.weight == pytest.approx(1.0, rel=1e-3 if is_inert else 0.15)


@pytest.mark.parametrize("plan", ["loop", "vmap"])
def test_a_long_batch_gives_what_single_solves_do(plan):
    with jax.enable_x64(True):
        model = jrqp.load("truss25")
        fields = varied_batch(model, 1024)
        designs = jrqp.optimize_batch(model, fields, plan=plan)
        alone = [jrqp.optimize(model.replace(forces=x)).weight for x in fields["forces"][::128]]
        assert designs.converged.all()
        np.testing.assert_allclose(designs.weight[::128], alone, rtol=1e-6)
