"""Options and mixtures of keys that no other test needs, each against a closed form or a plainer way."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jrqp
from jrqp.design.wording.table import Table
from tests.helpers import SAMPLES, bracket, command, load_quietly, truss


def post(section, force, **group):
    """A cantilever of length 2 along x in space, with a force and moments at its tip."""
    document = truss({"A": (0, 0, 0), "B": (2, 0, 0)}, ["AB"], {}, {"B": force}, "beam")
    document["materials"]["metal"] = {"E": 2e5, "G": 5e4, "density": 1}
    document["groups"]["A-B"] = {"material": "metal", "section": section, **group}
    return document | {"supports": {"A": ["x", "y", "z", "rx", "ry", "rz"]}}


@pytest.mark.slow
def test_shear_in_space_and_a_given_shear_modulus():
    """A round bar has 4V/3A from shear, in any direction, and 16T/πd³ from torsion."""
    document = post({"shape": "round", "d": 0.5}, [0, 3, 0, 2, 0, 0], shear=1000)
    analysis = jrqp.analyze(jrqp.load(document), audit=False)
    stress = 4 * 3 / (3 * np.pi * 0.25**2) + 16 * 2 / (np.pi * 0.5**3)
    assert analysis.utilization[0] == pytest.approx(stress / 1000)
    assert analysis.displacements[0, 1, 3] == pytest.approx(2 * 2 / (5e4 * np.pi * 0.5**4 / 32))


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_limit_on_a_node_with_axes_of_its_own(own_axes):
    """A bar along x ends on a roller that rises at 45°, so it moves PL/EA along x and √2 times that along its way."""
    document = truss({"A": (0, 0), "B": (100, 0)}, ["AB"], {"A": "xy", "B": "y"}, {"B": [10, 0]})
    limit = {"nodes": ["B"], "directions": ["x"], "max": 0.01, "own_axes": own_axes}
    document |= {"support_normals": {"B": [-1, 1]}, "limits": {"displacement": [limit]}}
    design = jrqp.optimize(jrqp.load(document))
    assert design.sizes[0] == pytest.approx(10 * (2**0.5 if own_axes else 1))


@pytest.mark.slow
def test_a_bar_buckles_by_its_law_of_gyration():
    """r = 0.5·√A gives I = A²/4, and the strut of length 100 carries 100."""
    document = bracket(code="AISC-ASD89", gyration=[0.5, 0.5], start=30)
    document["materials"]["metal"]["yield"] = 36
    document["limits"] = {"buckling": {"min": 1}}
    factor = jrqp.analyze(load_quietly(document), audit=False).buckling_factors[0]
    assert factor == pytest.approx(np.pi**2 * 1e4 * 30**2 / 4 / 100**2 / 100)


def test_a_heated_membrane_that_is_held_all_round():
    corners = {"A": (0, 0), "B": (1, 0), "C": (1, 1), "D": (0, 1), "E": (0.4, 0.5)}
    faces, held = ["ABE", "BCE", "CDE", "DAE"], dict.fromkeys("ABCD", "xy")
    document = truss(corners, faces, held, {}, "membrane")
    document["materials"]["metal"] |= {"nu": 0.25, "alpha": 1e-5}
    document["load_cases"]["1"] = {"temperatures": dict.fromkeys(document["elements"], 30)}
    stresses = jrqp.analyze(jrqp.load(document), audit=False).stresses
    np.testing.assert_allclose(stresses, 1e4 * 1e-5 * 30 / (1 - 0.25))


def test_nastrans_coupled_mass_of_a_bar():
    """Its end has 5/12 of its mass along it."""
    document = truss({"A": (0, 0), "B": (100, 0)}, ["AB"], {"A": "xy", "B": "y"}, {"B": [1, 0]})
    model = jrqp.load(document | {"mass_matrix": "coupmass"})
    (found,) = jrqp.analyze(model, modes=1).frequencies
    assert found == pytest.approx((100 / (10 * 5 / 12)) ** 0.5 / (2 * np.pi))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "strut"), [({"euler": 1}, "T110"), ({"buckling": 0.4}, "T130")], ids=["euler", "law"]
)
def test_a_search_of_tables_heeds_buckling_without_a_code(limit, strut):
    """The strut of 4 m carries 60 kN, so Euler asks for I = 4.9e-7, and the law for A = 3.5e-3."""
    document = json.loads((SAMPLES / "bracket.json").read_text())
    walls = {"T30": 3, "T70": 3, "T110": 2, "T130": 10, "T150": 12}
    document["tables"]["stock"]["sections"] = [
        {"name": name, "shape": "tube", "d": int(name[1:]), "t": t} for name, t in walls.items()
    ]
    document["groups"]["strut"] |= limit
    assert jrqp.optimize(jrqp.load(document)).sections == {"strut": strut, "tie": "T70"}


def test_a_limit_of_your_own_on_a_frequency_and_a_reaction():
    """ω² = (EA/L) / (m + ρAL/2), and the support takes the whole force."""
    document = truss({"A": (0, 0), "B": (100, 0)}, ["AB"], {"A": "xy", "B": "y"}, {"B": [1, 0]})
    model = jrqp.load(document | {"masses": {"B": 50}, "mass_matrix": "lumped"})

    def limit(response):
        span = response.coordinates[1, 0] + response.shape.sum() + response.dimensions.sum()
        return -0.003 * span * response.reactions[0, 0, 0] / response.frequencies(1) - 1

    square = (2 * np.pi * 0.3) ** 2
    found = jrqp.optimize(model, limits=limit).sizes[0]
    assert found == pytest.approx(square * 50 / (100 - square * 5), rel=1e-6)


@pytest.mark.slow
def test_scattered_shapes_under_jit_are_those_of_a_direct_call():
    """The lightest bracket of a given reach has its supports √2 times that apart, and weighs 80·√2."""
    document = bracket()
    sets = [{"node": "B", "direction": "y"}]
    document["shape"] = {"rise": {"start": 100, "min": 20, "max": 400, "sets": sets}}
    model = jrqp.load(document)
    direct, traced = (
        jrqp.optimize(model, starts=3),
        jax.jit(lambda m: jrqp.optimize(m, starts=3))(model),
    )
    for design in (direct, traced):
        assert design.weight == pytest.approx(80 * 2**0.5) and design.optima.count[0] == 3


@pytest.mark.slow
def test_tune_under_jit():
    model = jrqp.load(bracket())

    def tuned(start):
        raised = lambda rise: model.replace(coordinates=model.coordinates.at[1, 1].set(rise))  # noqa: E731
        return jrqp.tune(raised, start, optax.sgd(300.0), steps=20).params

    assert jax.jit(tuned)(100.0) == pytest.approx(100 * 2**0.5, rel=1e-3)


def test_one_warm_start_serves_a_whole_batch():
    model = jrqp.load(bracket())
    fields = {"forces": jnp.stack([model.forces, 2 * model.forces])}
    designs = jrqp.optimize_batch(model, fields, warm_start=jrqp.optimize(model))
    np.testing.assert_allclose(designs.weight, [120, 240])
    assert designs.iterations[0] == 0 and designs._repr_html_().startswith("<p>A batch of 2")


def test_a_catalog_among_many_models_and_in_json(tmp_path):
    document = bracket(catalog=[3, 5, 6])
    designs = jrqp.optimize_many([jrqp.load(document), jrqp.load(bracket())])
    assert designs[0].sizes.tolist() == [5, 6] and designs[1].weight == pytest.approx(120)
    (path := tmp_path / "bracket.json").write_text(json.dumps(document))
    gap = json.loads(command("optimize", path, "--json").out)["gap"]
    assert gap == pytest.approx((50 + 60 * 2**0.5) / 120 - 1)


def test_the_command_limits_displacements_and_lists_optima(tmp_path):
    """By virtual work, the bracket that sags d weighs 0.1·(Σ|N·n|^½·L)²/(E·d) = 90/d."""
    (path := tmp_path / "bracket.json").write_text(json.dumps(bracket()))
    flags = "--max-displacement", 0.1, "--starts", 2
    (optimum,) = json.loads(command("optimize", path, *flags, "--json").out)["optima"]
    assert optimum["weight"] == pytest.approx(900) and optimum["starts"] == 2
    assert "Iterations" in command("optimize", path, *flags, "--verbose").out
    assert command("--version").out == f"jrqp {jrqp.__version__}\n"


@pytest.mark.slow
def test_the_report_shows_buckling_and_loads_along_members(tmp_path):
    document = json.loads((SAMPLES / "model-5.json").read_text())
    document["load_cases"]["use"]["pressures"] = {"wall": 0.25}
    jrqp.save_results(load_quietly(document), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    shown = ["lateral-torsional mode, at cd", "Buckling in most: factor", "k of 1.2"]
    assert [
        text for text in [*shown, '"10 kN"', '"6 kN/m"', '"0.25 kN/m'] if text not in page
    ] == []


def test_a_long_table_is_cut_short_and_counts_the_rest():
    table = Table("Sizes", ("group", "area"), [(str(k), float("inf")) for k in range(5)])
    assert table.shortened(2).text().split()[3:] == ["0", "inf", "1", "inf", "and", "3", "more"]
