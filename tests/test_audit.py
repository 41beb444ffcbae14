"""The audit finds what would fail whatever the limits, and the verdict says so everywhere."""

import csv
import json
import warnings
from math import pi, sqrt

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jrqp
from benchmarks import audits
from benchmarks.judge import judge
from jrqp.auditing import whole as whole_module
from jrqp.auditing.buckling import Stability
from jrqp.auditing.subject import Subject
from jrqp.auditing.whole import Whole
from jrqp.design.analysing.analysis import analyze_at
from jrqp.design.variables import read_variables
from tests.helpers import command, load_quietly, no_compiling
from tests.meshes import CLAMPED
from tests.mixed_models import mixed_model
from tests.stability_models import I_BEAM, E, G, chain, plated, rigidities, span

ROUND = {"shape": "round", "d": 0.05}
BENDING = E * pi * 0.05**4 / 64
PINNED, POST = {"0": "xy", "1": "x"}, {"0": ["x", "y", "rz"]}


def findings(document):
    return {found.kind: found for found in jrqp.audit(load_quietly(document)).findings}


def column(load, supports=PINNED, sideways=0, section=ROUND, **options):
    loads = {"forces": {"1": [sideways, -load]}}
    return chain([(0, 0), (0, 3)], section, supports, loads, factor=None, **options)


@pytest.mark.parametrize(
    ("supports", "length"), [(PINNED, 3), (POST, 6), (POST | {"1": ["x", "rz"]}, 1.5)]
)
def test_a_column_is_told_of_just_past_eulers_load_and_not_just_below(supports, length):
    euler = pi**2 * BENDING / length**2
    assert findings(column(0.99 * euler, supports)) == {}
    found = findings(column(1.02 * euler, supports))["buckling"]
    assert (found.place, found.key) == ("e0", "limits.buckling")
    assert found.figure == pytest.approx(1 / 1.02, rel=2e-3)


def test_a_column_buckles_under_its_own_weight_at_greenhills_height():
    document = column(0, POST)
    heavy = 7.837 * BENDING / 3**3 / (7850 * pi * 0.05**2 / 4)
    document["load_cases"]["1"] = {"gravity": [0, -2 * heavy]}
    assert findings(document)["buckling"].figure == pytest.approx(0.5, rel=2e-3)
    document["load_cases"]["1"] = {"gravity": [0, -0.95 * heavy]}
    assert findings(document) == {}


def test_a_beam_with_no_limit_on_buckling_is_told_to_twist_unless_it_is_braced():
    weak, twist, warp = rigidities(**I_BEAM)
    moment = 1.25 * pi / 9 * sqrt(weak * (twist + (pi / 9) ** 2 * warp))
    loads = {"forces": {"0": [0, 0, 0, 0, moment, 0], "1": [0, 0, 0, 0, -moment, 0]}}
    document = span(9, I_BEAM, loads, pieces=3, factor=None)
    assert findings(document)["twisting"].figure == pytest.approx(0.8, rel=2e-3)
    document["materials"]["steel"]["yield"] = 345e6
    document["groups"]["all"] |= {"code": "AISC360", "unbraced": 3}
    document["combinations"] = {"LRFD": {"factors": dict.fromkeys(document["load_cases"], 1)}}
    audit = jrqp.audit(load_quietly(document))
    assert not audit.findings and "`unbraced`" in audit.scope[0] and "Chapter C" in audit.scope[0]


def two_bars(share, rise=0.1):
    """Loaded to this share of the limit point of their exact path."""
    drops = np.linspace(0, rise, 2001)
    lengths = np.hypot(2, rise - drops)
    most = np.max(2 * E * pi * 0.2**2 / 4 * (1 - lengths / lengths[0]) * (rise - drops) / lengths)
    loads, held = {"forces": {"1": [0, -share * most]}}, {"0": "xy", "2": "xy"}
    return chain(
        [(0, 0), (2, rise), (4, 0)], ROUND | {"d": 0.2}, held, loads, kind="bar", factor=None
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("share", [1.05, 1.25])
def test_two_shallow_bars_snap_through_at_their_limit_point(share, order):
    found = findings(two_bars(share) | {"analysis": {"order": order}})["snap-through"]
    assert (found.figure, found.place) == (pytest.approx(1 / share, rel=0.01), "1")
    assert "snap-through" not in findings(two_bars(0.97) | {"analysis": {"order": order}})


def test_a_first_order_analysis_that_second_order_contradicts_is_told():
    load = 0.6 * pi**2 * BENDING / 6**2
    wave, modulus, area = 3 * sqrt(load / BENDING), pi * 0.05**3 / 32, pi * 0.05**2 / 4
    document = column(load, POST, sideways=800)
    found = findings(document)["second order"]
    stress = 800 * 3 * np.tan(wave) / wave / modulus + load / area
    assert (found.figure, found.key) == (pytest.approx(stress / 250e6, rel=5e-3), "analysis.order")
    assert findings(document | {"analysis": {"order": 2}}) == {}


def test_bars_and_walls_are_told_to_buckle_on_their_own():
    euler = pi**2 * BENDING / 9
    assert findings(column(2 * euler, kind="bar"))["bar buckling"].figure == pytest.approx(0.5)
    plate = 4 * pi**2 * E / (12 * (1 - 0.3**2)) * (0.002 / 0.298) ** 2 * 4 * 0.298 * 0.002
    box = {"shape": "box", "h": 0.3, "b": 0.3, "t": 0.002}
    found = findings(column(2 * plate, section=box, kind="bar"))["wall buckling"]
    assert found.figure == pytest.approx(0.5, rel=1e-3) and "estimate" in found.message


def test_stresses_with_no_limit_are_told_until_they_have_one():
    section, loads = {"shape": "rectangle", "h": 0.1, "b": 0.01}, {"forces": {"1": [0, 2e5]}}
    document = chain([(0, 0), (0.01, 0)], section, POST, loads, factor=None)
    found = findings(document)["shear"]
    assert (found.figure, found.key) == (pytest.approx(3e8), "groups.all.shear")
    document["materials"]["steel"]["shear"] = 4e8
    assert findings(document) == {}
    document["load_cases"]["1"] = {"forces": {"1": [-4e5, 0]}}
    del document["materials"]["steel"]["compression"]
    assert findings(document)["compression"].figure == pytest.approx(4e8)
    del document["materials"]["steel"]["tension"]
    audit = jrqp.audit(jrqp.load(document))
    assert not audit.findings and "stress, which has no limit" in audit.scope[0]


def plate(count, force):
    """A hinged square of side 1 and thickness 0.004, pressed along x by this force for a unit of width."""
    document = plated([((0, 0, 0), (1, 1, 0), 0.004)], 1 / count, lambda *_: False, [])
    del document["limits"]
    forces = document["load_cases"]["1"]["forces"]
    for name, (x, y, _) in document["nodes"].items():
        held = ["x"] * (x == 0) + ["y"] * (x == y == 0) + ["z"] * bool({x, y} & {0, 1})
        document["supports"] |= {name: held} if held else {}
        forces |= {name: [-force / count / (1 + (y in (0, 1))), 0, 0]} if x == 1 else {}
    return document


def test_a_plate_is_told_to_buckle_in_a_fine_mesh_and_where_its_nodes_cannot_show_it():
    critical = 4 * pi**2 * E * 0.004**3 / (12 * (1 - 0.3**2))
    assert findings(plate(6, 2 * critical))["shell buckling"].figure == pytest.approx(0.5, rel=0.03)
    assert findings(plate(6, 0.9 * critical)) == {}
    held = plate(6, 72 * critical)
    held["supports"] = {
        n: [*{"z", "rx", "ry", *held["supports"].get(n, [])}] for n in held["nodes"]
    }
    assert findings(held)["panel buckling"].figure == pytest.approx(0.5, rel=1e-3)


def test_a_mesh_that_is_too_coarse_to_show_buckling_is_told():
    held = plate(6, 25 * 4 * pi**2 * E * 0.004**3 / (12 * (1 - 0.3**2)))
    held["supports"] = {
        n: [*{"z", "rx", "ry", *held["supports"].get(n, [])}] for n in held["nodes"]
    }
    assert "too coarse for buckling: under its loads" in findings(held)["mesh"].message


@pytest.mark.slow
def test_sabirs_hinged_roof_snaps_through_at_its_published_load():
    """Sabir and Lock's shallow cylinder of 12.7 mm, whose limit point is at 2.22 kN."""
    grid, angles = list(np.ndindex(13, 13)), np.linspace(-0.1, 0.1, 13)
    corners = (0, 0), (1, 0), (1, 1), (0, 1)
    document = {
        "format": "jrqp/1",
        "materials": {"resin": {"E": 3102.75, "nu": 0.3, "tension": 1e4}},
        "nodes": {
            f"{i},{j}": [2540 * np.sin(angles[i]), 508 * j / 12, 2540 * np.cos(angles[i])]
            for i, j in grid
        },
        "supports": {f"{i},{j}": ["x", "y", "z"] for i, j in grid if i in (0, 12)},
        "groups": {"roof": {"material": "resin", "min": 12.7}},
        "elements": {
            f"{i},{j}": {
                "type": "shell",
                "group": "roof",
                "nodes": [f"{i + a},{j + b}" for a, b in corners],
            }
            for i, j in np.ndindex(12, 12)
        },
        "load_cases": {"P": {"forces": {"6,6": [0, 0, -3000]}}},
    }
    found = findings(document)["snap-through"]
    assert (3000 * found.figure, found.place) == (pytest.approx(2220, rel=0.03), "6,6")


def channel_frame():
    section = {"shape": "nastran chan", "d1": 0.08, "d2": 0.2, "d3": 0.008, "d4": 0.01}
    loads = {"forces": {"1": [-3e3, 300, -1e3]}, "line_loads": {"e1": [0, 0, -500]}}
    document = chain(
        [(0, 0, 0), (5, 0, 0), (5, 4, 1), (5, 4, -3)], section, {"0": CLAMPED, "3": CLAMPED}, loads
    )
    document["groups"]["all"]["beam"] = {"axis": "shear centre"}
    document["groups"]["angle"] = {
        "material": "steel",
        "section": section | {"shape": "nastran l", "d2": 0.12},
    }
    document["elements"]["e2"] |= {"group": "angle", "releases": [["t"], []]}
    document["node_axes"] = {"1": [1, 1, 0, 0, 1, 1]}
    return document


LOADED = {"buckling", "line loads", "patches", "gravity", "heat", "settlement", "hinges", "springs"}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "document",
    [
        pytest.param(
            mixed_model({*LOADED, "space", "combinations", "braces", "shear"}), id="space"
        ),
        pytest.param(mixed_model({*LOADED, "second order"}), id="second order", marks=SLOW),
        pytest.param(mixed_model({*LOADED, "space", "links", "shells"}), id="links", marks=SLOW),
        pytest.param(channel_frame(), id="channels", marks=SLOW),
    ],
)
def test_the_audits_own_model_agrees_with_the_analysis(document, monkeypatch):
    """The two share no code but for the sections and the links."""
    model = jax.device_get(load_quietly(document))
    a = read_variables(model, None, None)
    found = jax.device_get(analyze_at(model, a, 0, detailed=True, audited=True))
    whole = Whole(Subject(model, a, found.displacements, None, found))
    for situation, factor in enumerate(found._details.mode_factors):
        tension, moments, shears, torque = whole.beams.forces(situation)
        own = [tension, -shears[:, 0], moments[:, 0]]
        if whole.beams.in_space:
            own[2:2] = [-shears[:, 1], torque + 0 * tension, -moments[:, 1]]
        given = found.forces[situation, whole.beams.elements]
        close = 5e-3 if whole.subject.topology.is_second_order else 1e-5
        np.testing.assert_allclose(
            np.stack(own, -1)[:, ::2], given, atol=close * np.abs(given).max()
        )
        for dense_up_to in (500, 0):
            monkeypatch.setattr(whole_module, "DENSE_UP_TO", dense_up_to)
            stability = Stability(whole, situation)
            mode = stability.lowest_mode(stability.factor_at(0), 1e6)
            assert mode.factor == pytest.approx(factor, rel=0.01)


def test_the_judge_of_the_benchmark_knows_euler_prandtl_and_two_bars():
    def share(document):
        return judge(document, {"all": {}}).whole

    assert share(column(2 * pi**2 * BENDING / 9)) == pytest.approx(0.5, rel=0.01)
    assert share(two_bars(2)) == pytest.approx(0.5, rel=0.01)
    strip = {"shape": "rectangle", "h": 0.2, "b": 0.01}
    load = 2 * 4.013 * sqrt(E * 0.2e-6 / 12 * G * 0.2e-6 * 0.3228) / 9
    assert share(span(3, strip, {"forces": {"1": [0, 0, -load]}}, (CLAMPED, []))) == pytest.approx(
        0.5, rel=0.02
    )


@pytest.mark.parametrize(
    "seeds", [[4, 20, 24, 36], pytest.param([0, 8, 12, 16, 28, 32, *range(1, 24, 4)], marks=SLOW)]
)
def test_random_optima_are_warned_of_if_and_only_if_they_fail(seeds):
    trials = [found for found in map(audits.trial, seeds) if found is not None]
    assert {found.fails for found in trials} == {True, False}
    assert [found for found in trials if found.fails != bool(found.findings)] == []


def strut(load=6e4):
    document = column(load, kind="bar")
    document["groups"]["all"]["section"]["d"] = {"min": 0.003, "max": 0.3}
    return document


def test_a_direct_solve_warns_keeps_its_audit_and_prints_three_parts():
    model = jrqp.load(strut())
    with pytest.warns(jrqp.AuditWarning, match="bar 'e0' would buckle"):
        design = jrqp.optimize(model)
    first, second, third = str(design).splitlines()[:3]
    assert design.converged and first.startswith("Converged")
    assert second == f"Warning: {design.audit.warnings[0]}." and third.startswith("Not checked: ")
    with pytest.warns(jrqp.AuditWarning):
        assert jrqp.analyze(model, design).audit.warnings == design.audit.warnings
    with warnings.catch_warnings(), no_compiling():
        warnings.simplefilter("error")
        unaudited = jrqp.optimize(model, audit=False)
        assert unaudited.audit is jrqp.analyze(model, design, audit=False).audit is None
    assert jrqp.audit(model, unaudited).warnings == design.audit.warnings
    assert "jrqp.audit" in str(unaudited)
    assert jax.tree.structure(design) == jax.tree.structure(unaudited)


def test_each_lane_of_a_batch_is_audited_under_its_own_loads():
    model, scales = jrqp.load(strut()), np.array([1, 1000, 4])
    model = model.replace(dimension_upper=1)
    fields = {"forces": scales[:, None, None, None] * model.forces}
    with pytest.warns(jrqp.AuditWarning, match="lane 0: bar"):
        designs = jrqp.optimize_batch(model, fields)
    first, stocky, last = jrqp.audit_batch(model, fields, designs)
    # A fully stressed round strut buckles at πEP/(4L²σ²) of its load.
    exact = pi * E * 6e4 / (4 * 9 * 250e6**2)
    assert [each.findings[0].figure for each in (first, last)] == pytest.approx(
        [exact, 4 * exact], rel=1e-5
    )
    assert not stocky.findings and "audit_batch" in str(designs)
    with pytest.raises(jrqp.ModelError, match="use audit_batch"):
        jrqp.audit(model, designs)
    with pytest.raises(jrqp.ModelError, match="forces: needs a leading axis of 3"):
        jrqp.audit_batch(model, {"forces": model.forces}, designs)
    with pytest.raises(jrqp.ModelError, match="outside jit"):
        jax.jit(lambda modulus: jrqp.audit(model.replace(modulus=modulus)))(jnp.ones(1))


def test_the_audit_holds_in_float32():
    with jax.enable_x64(False):
        assert findings(two_bars(1.25))["snap-through"].figure == pytest.approx(0.8, rel=0.01)


def test_the_command_keeps_its_exit_status_unless_it_is_strict(tmp_path):
    (file := tmp_path / "strut.json").write_text(json.dumps(strut()))
    run = command("optimize", file, "--json", "--report", report := tmp_path / "strut.html")
    found = json.loads(run.out)
    assert (run.status, found["status"]) == (0, "converged")
    assert "limits.buckling" in found["warnings"][0] and found["scope"][0].startswith("Not checked")
    assert '<div id="verdict" class="warns">' in report.read_text()
    run = command("optimize", file, "--strict")
    assert run.status == 1 and "Warning: bar 'e0'" in run.out and "Not checked" in run.out
    assert command("optimize", "truss10", "--strict").status == 0
    assert [command("analyze", "truss10", *flag).status for flag in ([], ["--strict"])] == [0, 1]


def test_a_sweep_audits_every_row_on_request(tmp_path):
    document = strut()
    document["groups"]["all"]["section"]["d"]["max"] = 1
    (file := tmp_path / "strut.json").write_text(json.dumps(document))
    (table := tmp_path / "rows.csv").write_text("load_cases.1.forces.1.y\n-6e4\n-6e7\n")
    assert "--audit" in command("sweep", file, table, "--out", tmp_path / "plain.csv").err
    assert command("sweep", file, table, "--out", tmp_path / "out.csv", "--audit").status == 0
    slender, stocky = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert "would buckle" in slender["warnings"] and not stocky["warnings"]


@SLOW
def test_the_wing_box_buckles_and_its_twin_stands():
    wingbox = jrqp.load("wingbox")
    assert jrqp.optimize(wingbox).audit.findings[0].kind == "shell buckling"
    assert jrqp.audit(jrqp.load("wingbox-buckling")).findings == ()


@SLOW
def test_what_a_code_uses_grows_in_second_order():
    """The post of a first-order design to AISC 360 is at 60% of its buckling load, and its `k` is too small."""
    section = {"shape": "box", "h": 0.1, "b": 0.1, "t": 0.006}
    load = 0.6 * pi**2 * E * (0.1**4 - 0.088**4) / 12 / 6**2
    document = column(load, POST, sideways=5e3, section=section)
    document["materials"]["steel"] = {"E": E, "density": 7850, "yield": 345e6}
    document["groups"]["all"] |= {"code": "AISC360", "k": 0.99}
    first = jrqp.analyze(load_quietly(document)).utilization[0]
    second = jrqp.analyze(load_quietly(document | {"analysis": {"order": 2}})).utilization[0]
    assert first < 1 < second == pytest.approx(findings(document)["second order"].figure, rel=0.1)
