"""JAX's default precision: the same optima in any units, and never a wrong number in silence."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

import jrqp
from benchmarks.models import ground
from benchmarks.variants import varied_loads
from jrqp import ModelWarning, Status
from tests.helpers import bracket, cantilever, load_quietly
from tests.rescaling import SYSTEMS, factors_to, rescaled

# The best known weights, from other solvers; the wing box's is jrqp's own in float64.
WEIGHTS = {"portal": 4374.78, "shed": 2224.75, "truss72-frequency": 324.221, "wingbox": 111.733}


@pytest.fixture(autouse=True)
def _in_float32():
    with jax.enable_x64(False):
        yield


def in_all_units(name):
    model = load_quietly(name)
    for system in SYSTEMS:
        factors = factors_to(model, system)
        yield rescaled(model, *factors), factors[2]


@pytest.mark.filterwarnings("ignore::jrqp.ModelWarning")
@pytest.mark.parametrize(
    "name", ["portal", *(pytest.param(n, marks=pytest.mark.slow) for n in [*WEIGHTS][1:])]
)
def test_the_gallery_converges_in_any_units(name):
    for model, unit in in_all_units(name):
        design = jrqp.optimize(model)
        assert design.converged and design.weight / unit == pytest.approx(WEIGHTS[name], rel=3e-4)


@pytest.mark.slow
def test_a_frames_gradient_in_any_units():
    """The portal is held by its sway alone, so its weight falls as its modulus rises."""
    for model, _ in in_all_units("portal"):
        weight, slope = jax.value_and_grad(
            lambda factor, model=model: (
                jrqp.optimize(model.replace(modulus=factor * model.modulus)).weight
            )
        )(1.0)
        assert slope / weight == pytest.approx(-1, rel=1e-3)


@pytest.mark.slow
def test_a_fine_mesh_is_right_or_says_that_it_needs_float64():
    tip, hertz = 100**3 / (3 * 1e4 * 32), 1.8751**2 / (2 * np.pi) * (1e4 * 32 / 0.4 / 100**4) ** 0.5
    coarse = jrqp.analyze(jrqp.load(cantilever(10)), modes=1)
    assert coarse.displacements[0, -1, 1] == pytest.approx(-tip, rel=1e-4)
    assert coarse.frequencies[0] == pytest.approx(hertz, rel=5e-3)
    fine = jrqp.load(cantilever(400))
    with pytest.warns(ModelWarning, match="float32.*jax_enable_x64"):
        assert np.isnan(jrqp.analyze(fine, modes=1).frequencies).all()
    design = jrqp.optimize(fine)
    assert not design.converged and "jax_enable_x64" in str(design)
    assert "float64" in Status(int(design.status)).advice


@pytest.mark.slow
@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_lanes_of_jacobians_of_a_frame(jacobian):
    """Their sums have seven axes, on which jaxlib 0.10.2 crashes. Twice the modulus halves the sway."""
    model = jrqp.load("welded3")

    def sway(modulus):
        return jrqp.analyze(model.replace(modulus=modulus)).displacements[-2, -4:, 0]

    moduli = np.linspace(1, 2, 5, dtype=np.float32)[:, None] * np.asarray(model.modulus)
    slopes = jax.jit(jax.vmap(jacobian(sway)))(moduli)
    np.testing.assert_allclose(
        np.einsum("lng,lg->ln", slopes, moduli), [-sway(each) for each in moduli], rtol=2e-3
    )


def test_a_change_of_precision_after_loading_is_told():
    coarse = jrqp.load(bracket())
    with jax.enable_x64(True):
        fine = jrqp.load(bracket())
        with pytest.warns(ModelWarning, match="loaded in float32"):
            jrqp.analyze(coarse)
    for solve in (jrqp.optimize, jrqp.analyze, jax.jit(jrqp.analyze)):
        with pytest.warns(ModelWarning, match="loaded in float64, but is solved in float32"):
            solve(fine)


@pytest.mark.parametrize("grid", [(5, 3, 2), pytest.param((6, 4, 2), marks=pytest.mark.slow)])
def test_a_ground_structure_converges_though_its_bars_vanish(grid):
    document = ground(*grid)
    model = jrqp.load(document)
    noise = np.random.default_rng(0).normal(size=(32, *model.forces.shape))
    forces = model.forces + 0.3 * noise * np.any(model.forces, -1, keepdims=True)
    designs = jrqp.optimize_batch(model, {"forces": forces}, audit=False)
    assert designs.converged.all()
    volumes = [least_volume(document, own[0]) for own in np.asarray(forces, float)]
    np.testing.assert_allclose(designs.weight, volumes, rtol=5e-4)


def least_volume(document, loads):
    """By linear programming, for unit stresses."""
    points = np.array([*document["nodes"].values()], float)
    ends = np.array([bar["nodes"] for bar in document["elements"].values()], int)
    spans = points[ends[:, 1]] - points[ends[:, 0]]
    lengths, balance = np.linalg.norm(spans, axis=1), np.zeros((len(points), len(ends), 2))
    for end, sign in enumerate((-1, 1)):
        balance[ends[:, end], range(len(ends))] = sign * spans / lengths[:, None]
    fixed = len(document["supports"])
    rows = balance[fixed:].swapaxes(1, 2).reshape(-1, len(ends))
    return linprog(
        np.tile(lengths, 2), A_eq=np.hstack([rows, -rows]), b_eq=loads[fixed:].ravel()
    ).fun


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shed", "frame2x3"])
def test_every_lane_of_a_frame_converges(name):
    model = load_quietly(name)
    moduli = np.linspace(0.3, 1.5, 121)[:, None] * model.modulus
    assert jrqp.optimize_batch(model, {"modulus": moduli}, audit=False).converged.all()


@pytest.mark.slow
def test_a_limit_that_is_nearly_active_takes_no_share_of_a_gradient():
    """A second row of `shed` is within 5e-4 of its limit under these loads. Float64 tells them apart."""

    def gradient():
        model = load_quietly("shed")
        loads = varied_loads(model, 1, leaf="line_loads")[0]
        return jax.grad(lambda x: jrqp.optimize(model.replace(line_loads=x)).weight)(loads)

    with jax.enable_x64(True):
        fine = np.asarray(gradient())
    np.testing.assert_allclose(gradient(), fine, atol=1e-3 * abs(fine).max())
