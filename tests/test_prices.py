"""Cost and carbon, and caps on the number of different sections."""

import csv
import json
import math

import jax
import numpy as np
import pytest

import jrqp
from benchmarks.frames import against_enumeration
from examples import eurocode_carbon
from jrqp import ModelError
from jrqp.sections.perimeters import perimeter_of_profile
from jrqp.sections.profiles import PROPERTIES, european
from tests.helpers import bracket, command, load_quietly, truss


def two_ties():
    """Side by side they hold a load to 0.5, with a total area of 2. One is cheap, and the other low in carbon."""
    nodes = {"A": (0, 0), "B": (200, 0), "C": (100, 0)}
    document = truss(nodes, ["AC", "BC"], {"A": "xy", "B": "xy", "C": "y"}, {"C": [100, 0]})
    document["materials"]["metal"] |= {
        "tension": 1e3,
        "compression": 1e3,
        "rates": {"price": 2, "carbon": 5},
    }
    document["groups"]["B-C"]["rates"] = {"price": 3, "carbon": 1}
    return document | {
        "limits": {"displacement": [{"nodes": ["C"], "directions": ["x"], "max": 0.5}]}
    }


def test_a_key_a_flag_or_an_option_chooses_what_is_least(tmp_path):
    cheap = jrqp.optimize(jrqp.load(two_ties() | {"minimize": "cost"}))
    np.testing.assert_allclose(
        [*cheap.sizes, cheap.weight, cheap.cost, cheap.carbon], [1.9, 0.1, 20, 41, 96], rtol=1e-6
    )
    assert "weight 20, cost 41, carbon 96" in str(cheap) and cheap.objective == cheap.cost
    clean = jrqp.optimize(jrqp.load(two_ties()), objective="carbon")
    np.testing.assert_allclose([*clean.sizes, clean.objective], [0.1, 1.9, 24], rtol=1e-6)
    (tmp_path / "ties.json").write_text(json.dumps(two_ties()))
    found = json.loads(
        command("optimize", tmp_path / "ties.json", "--minimize", "carbon", "--json").out
    )
    assert (found["weight"], found["cost"], found["carbon"]) == pytest.approx((20, 59, 24))


@pytest.mark.slow
def test_rates_batch_sweep_and_differentiate(tmp_path):
    model = jrqp.load(two_ties() | {"minimize": "cost"})
    slopes = jax.grad(lambda price: jrqp.optimize(model.replace(price=price)).cost)(model.price)
    np.testing.assert_allclose(slopes, [19, 1], rtol=1e-6)  # the weight of each
    lanes = jrqp.optimize_batch(model, {"price": np.array([[2.0, 3], [4, 3]])})
    np.testing.assert_allclose(lanes.cost, [41, 61], rtol=1e-6)
    jrqp.save(model, tmp_path / "ties.xlsx")
    (tmp_path / "table.csv").write_text("groups.A-C.rates.price\n2\n4\n")
    command("sweep", tmp_path / "ties.xlsx", tmp_path / "table.csv", "--out", tmp_path / "out.csv")
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [(float(x["cost"]), float(x["carbon"])) for x in rows] == [
        pytest.approx(x) for x in ((41, 96), (61, 24))
    ]


@pytest.mark.slow
def test_a_limit_of_your_own_reads_them():
    design = jrqp.optimize(
        jrqp.load(two_ties()), objective="cost", limits=lambda r: r.carbon / 60 - 1
    )
    np.testing.assert_allclose([*design.sizes, design.cost], [1, 1, 50], rtol=1e-6)


def test_what_has_no_rate_or_no_surface_is_refused():
    with pytest.raises(ModelError, match=r"materials\.metal\.rates\.price.*group 'A-C'"):
        jrqp.optimize(jrqp.load(bracket()), objective="cost")
    with pytest.raises(TypeError, match="weight, cost, carbon"):
        jrqp.optimize(jrqp.load(bracket()), objective="money")
    with pytest.raises(ModelError, match="no surface"):
        jrqp.load(bracket(rates={"paint": 1}))
    with pytest.raises(ModelError, match="no group has one"):
        jrqp.load(bracket() | {"limits": {"sections": [{"max": 1}]}})


@pytest.mark.parametrize(
    ("name", "published"), [("IPE300", 1160), ("SHS150x150x6.3", 584), ("CHS244.5x10", 768)]
)
def test_perimeters_are_those_of_published_tables(name, published):
    properties = dict(zip(PROPERTIES, european().values[european().place_of(name)], strict=True))
    assert perimeter_of_profile(properties) == pytest.approx(published, rel=0.01)


def hangers(**changes):
    """Four ties of 2 m, each in its own group, which need areas of 5, 10, 20 and 22 cm²."""
    areas = {"a": 5, "b": 10, "c": 20, "d": 22}
    rows = [{"name": f"T{d}", "shape": "tube", "d": d / 1e3, "t": t / 1e3, "A": area / 1e4} for d, t, area in (
        (50, 3, 5.1), (90, 4, 10.1), (170, 4, 20.1), (100, 8, 22.1), (30, 9, 5.8),
    )]  # fmt: skip
    return {
        "format": "jrqp/1",
        "materials": {"steel": {"E": 2e8, "density": 1e4, "tension": 1e5, "compression": 1e5}},
        "tables": {"tubes": {"sections": rows}},
        "nodes": {f"{name}{end}": [k, 2 * end] for k, name in enumerate(areas) for end in (0, 1)},
        "supports": {f"{name}{end}": ["x", "y"][: 1 + end] for name in areas for end in (0, 1)},
        "groups": {name: {"material": "steel", "section": {"table": "tubes"}} for name in areas},
        "elements": {
            name: {"type": "bar", "nodes": [f"{name}0", f"{name}1"], "group": name}
            for name in areas
        },
        "load_cases": {
            "P": {"forces": {f"{name}0": [0, -10 * area] for name, area in areas.items()}}
        },
    } | changes


@pytest.mark.slow
def test_caps_on_sections_and_what_each_further_one_saves(tmp_path, monkeypatch):
    def chosen(*caps):
        return " ".join(
            jrqp.optimize(load_quietly(hangers(limits={"sections": [*caps]}))).sections.values()
        )

    assert chosen({"max": 2}) == "T90 T90 T100 T100"
    assert chosen({"max": 1, "groups": ["a", "c"]}) == "T170 T90 T170 T100"
    assert chosen({"max": 2}, {"max": 1, "groups": ["b", "c"]}) == "T50 T100 T100 T100"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ties.json").write_text(json.dumps(hangers()))
    run = command(
        "optimize",
        "ties.json",
        "--savings",
        "--json",
        "--report",
        "ties.html",
        "--out",
        "best.json",
    )
    weights = [(each["count"], each["weight"]) for each in json.loads(run.out)["savings"]]
    assert weights == [pytest.approx(x) for x in ((1, 176.8), (2, 128.8), (3, 118.8), (4, 114.8))]
    assert "What each further section saves" in (tmp_path / "ties.html").read_text()
    best = json.loads((tmp_path / "best.json").read_text()) | {"limits": {"sections": [{"max": 3}]}}
    assert [finding.kind for finding in jrqp.audit(load_quietly(best)).findings] == ["sections"]
    designs = eurocode_carbon.main("ties.json", [2])
    assert {count: design.carbon for count, design in designs.items()} == pytest.approx(
        {2: 193.2, 4: 172.2}
    )
    assert (tmp_path / "carbon.png").stat().st_size


@pytest.mark.slow
def test_paint_favours_a_small_surface():
    document = hangers(minimize="cost")
    document["materials"]["steel"]["rates"] = {"price": 1, "paint": 30}
    design = jrqp.optimize(load_quietly(document))
    assert [*design.sections.values()] == ["T30", "T90", "T100", "T100"]
    assert design.cost == pytest.approx(2 * (60.1 + 30 * math.pi * 0.32))


@pytest.mark.slow
def test_a_capped_search_finds_what_enumeration_does():
    for seed in range(3):
        found, least = against_enumeration(seed, most=2)
        assert found == pytest.approx(least)
