"""Inputs whose easy answer is wrong. The right values are from closed forms and other solvers."""

import json
import re

import jax.numpy as jnp
import numpy as np
import pytest

import jrqp
from jrqp import ModelError, ModelWarning, Status
from tests.helpers import ROOT, command, load_quietly
from tests.outside import Outside

FAULTS = ROOT / "tests" / "faults"


def load(name):
    return jrqp.load(FAULTS / name)


def run(verb, name, *flags):
    done = command(verb, FAULTS / name, "--json", *flags)
    assert done.status == 0, done.err
    return json.loads(done.out), done.err


@pytest.mark.newest
def test_a_beams_own_weight_bends_it():
    assert jrqp.optimize(load("self-weight-beam.json")).sizes[0] == pytest.approx(
        0.151382, rel=1e-5
    )
    stress = 2.5 * 9.81 * 0.2 * 12**2 / (8 * 0.23570226 * 0.2**1.5)
    assert abs(jrqp.analyze(load("self-weight-only.json")).stresses[0, 0]) == pytest.approx(stress)


def random_frame(random):
    """Two crooked bays and storeys at most, with a line load on most members."""
    document = json.loads((FAULTS / "peak-moment-portal.json").read_text())
    del document["materials"]["steel"]["nu"]
    bays, storeys = random.integers(1, 3, 2)
    places = [(i, k) for i in range(bays + 1) for k in range(storeys + 1)]
    pairs = [((i, k - 1), (i, k)) for i, k in places if k] + [
        ((i - 1, k), (i, k)) for i, k in places if i and k
    ]
    loads = {str(n): [random.uniform(-6, 6), random.uniform(-30, 8)] for n in range(len(pairs))}
    return document | {
        "nodes": {
            str(p): (p * np.array([6, 3.5]) + random.uniform(-1, 1, 2)).tolist() for p in places
        },
        "supports": {
            str((i, 0)): ["x", "y", "rz"][: random.integers(2, 4)] for i in range(bays + 1)
        },
        "groups": {str(n): document["groups"]["col"] for n in range(len(pairs))},
        "elements": {
            str(n): {"type": "beam", "nodes": list(map(str, pair)), "group": str(n)}
            for n, pair in enumerate(pairs)
        },
        "load_cases": {"1": {"gravity": [0, -9.81], "line_loads": loads}},
    }


def test_random_frames_hold_when_an_outside_solver_cuts_each_member_into_eight():
    for seed in range(8):
        document = random_frame(np.random.default_rng(seed))
        design = jrqp.optimize(model := jrqp.load(document))
        sizes = dict(zip(model.groups, design.sizes.tolist(), strict=True))
        outside = Outside(document, {"1": 1}, sizes, pieces=8)
        worst = max(outside.stress(name, 9) for name in model.elements) / 235_000
        assert design.converged and 0.999 < worst < 1 + 1e-6, seed


def test_the_moment_is_limited_wherever_it_peaks():
    for name, area in (("end-moments", 0.00452067), ("portal", 0.00668936)):
        design = jrqp.optimize(load(f"peak-moment-{name}.json"))
        assert design.converged and design.sizes[-1] == pytest.approx(area, rel=1e-5)


def test_a_sag_between_limited_nodes_is_told(tmp_path):
    model = load("deflection-between-nodes.json")
    with pytest.warns(ModelWarning, match=r"moves -0\.0577 in y.*limits\.deflection"):
        design = jrqp.optimize(model)
    assert design.converged and "at most 0.0577" in jrqp.plot(model, design).axes[1].get_title()
    result, told = run("optimize", "deflection-between-nodes.json", "--report", tmp_path / "r.html")
    assert "-0.0577" in result["warnings"][0] and told.count("limits.deflection") == 1
    assert re.search(
        r"Warning: displacement limit 1.*>0\.0577", (tmp_path / "r.html").read_text(), re.DOTALL
    )


@pytest.mark.slow
def test_one_element_has_the_frequency_of_the_member():
    design = jrqp.optimize(load("frequency-one-element.json"))
    assert design.converged and design.sizes[0] == pytest.approx(0.0021398, rel=1e-3)


@pytest.mark.slow
def test_missing_mass_is_named():
    with pytest.warns(ModelWarning, match="lumped masses leave out the mass between the ends"):
        assert jrqp.optimize(load("frequency-lumped-one-element.json")).converged
    result, told = run("analyze", "massless-modes.json", "--modes", 3)
    assert len(result["frequencies"]) == 2 and "only 2 modes have mass" in told


@pytest.mark.slow
def test_coinciding_modes_converge_in_a_batch():
    model = load("frequency-never-ends.json")
    designs = jrqp.optimize_batch(model, {"density": [2770.0] * 2})
    assert designs.converged.all() and designs.weight[0] == pytest.approx(345.208, rel=1e-5)
    assert (
        jrqp.optimize(model.replace(min_frequency=model.min_frequency * 9)).status
        == Status.INFEASIBLE
    )


@pytest.mark.slow
@pytest.mark.parametrize("depth", [1, 2])
def test_a_coarse_membrane_mesh_is_told(depth):
    with pytest.warns(ModelWarning, match=r"too coarse.*about \d.* at a corner.*more elements"):
        jrqp.optimize(load(f"membrane-bending-{depth}-deep.json"))


def test_a_symmetric_start_is_left_for_a_minimum():
    design = jrqp.optimize(load("shape-symmetric-start.json"))
    assert design.converged and design.weight == pytest.approx(0.0130833, rel=1e-5)
    assert abs(design.shape[0]) == pytest.approx(2.5)


@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_minimize_leaves_a_maximum_and_a_saddle(method):
    problem = jrqp.Problem(
        lambda a, u, p: p * jnp.cos(a[0] - 3) + (1 - p) * ((a[0] - 1) ** 2 + (a[1] ** 2 - 1) ** 2)
    )
    for choice, least in ((1.0, -1), (0.0, 0)):
        solution = jrqp.minimize(problem, jnp.array([3.0, 0]), params=choice, method=method)
        assert solution.converged and solution.objective == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "weight"),
    [
        ("merged-cells.xlsx", 120),
        ("units-kN", 777.82),
        ("darea.bdf", 240),
        ("dconadd-same-id.bdf", 120),
        ("discod0.bdf", 120),
    ],
)
def test_files_are_read_as_they_were_meant(name, weight):
    assert jrqp.optimize(load_quietly(FAULTS / name)).weight == pytest.approx(weight, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "message"),
    [("formula-saved-as-zero.xlsx", "formula.*save"), ("mode-shape-limit.bdf", "of a mode is not")],
)
def test_what_cannot_be_honoured_is_refused(name, message):
    with pytest.raises(ModelError, match=message):
        load(name)


def test_names_and_loads_in_sheets():
    with pytest.warns(ModelWarning, match="'ULs'.*'ULS'|'ULS'.*'ULs'"):
        load("case-typo")
    assert "ULS snow" in load("case-with-space").cases
    rows = [
        line.split(",")
        for line in (FAULTS / "two-loads-one-node/loads.csv").read_text().splitlines()[1:]
    ]
    assert load("two-loads-one-node").forces.sum() == sum(
        float(x or 0) for row in rows for x in row[2:]
    )


def test_a_deck_asks_for_a_range_of_modes():
    assert run("analyze", "eigrl-range.bdf")[0]["frequencies"] == pytest.approx([71.038], rel=1e-5)


@pytest.mark.parametrize("name", ["crod-two-per-card.bdf", "continuation-double-plus.bdf"])
def test_every_field_of_a_card_counts(name):
    assert jrqp.analyze(load_quietly(FAULTS / name)).displacements.max() == pytest.approx(0.5)


def test_a_written_deck_starts_within_its_bounds(tmp_path):
    run("optimize", "start-below-bound.bdf", "--min-area", 0.1, "--out", tmp_path / "out.bdf")
    model = load_quietly(tmp_path / "out.bdf")
    np.testing.assert_allclose(model.start, [4, 4 * 2**0.5], rtol=1e-6)
    assert np.all(model.lower <= model.start)


@pytest.mark.slow
@pytest.mark.parametrize("pull", [1, -1])
def test_a_force_through_a_diaphragm_twists_the_floor_and_does_not_tilt_a_column(pull):
    """Four cantilevers resist the twist, and 100 kN over 6 m drives it; in tension, nothing buckles."""
    document = json.loads((FAULTS / "diaphragm-buckling.json").read_text())
    forces = document["load_cases"]["P"]["forces"]
    forces["t0"][0], forces["t1"][0] = 100 * pull, -100 * pull
    analysis = jrqp.analyze(load_quietly(document))
    bending, torsion = 3 * 210e6 * 279e-8 / 3**3, 210e6 / 2.6 * 439e-8 / 3
    factor = 4 * (bending * (3**2 + 2**2) + torsion) / (100 * 6)
    least = np.min(analysis.buckling_factors)
    assert least == pytest.approx(factor, rel=0.01) if pull > 0 else least > 100
    assert not analysis.audit.findings
