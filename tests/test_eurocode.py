"""EN 1993-1-1 against printed examples and closed forms, and European sections against published tables."""

import json
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jrqp
from jrqp import ModelError
from jrqp.codes.en1993 import buckling, classes, cross_section, en1993, en1993_literal, interaction
from jrqp.codes.en1993.member import Member
from jrqp.codes.member import Context, Forces, Lengths, Material
from jrqp.mechanics.moment_shapes import STATIONS, critical_factor, table_6_6, table_b3
from jrqp.sections.profiles import PROPERTIES, european, matching, properties_of
from tests.helpers import ROOT, SAMPLES, assert_same_model, command, load_quietly
from tests.test_buildings import on_a_calculator, rows_of

USUAL = Context(1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.4, 0.75, 1.0, 1.0, 1.0, 0.0)


def section_of(name):
    values = european().values[european().place_of(name)]
    return jrqp.Section(**dict(zip(PROPERTIES, values, strict=True)))


def member(name, fy, **context):
    """In N and mm."""
    context = {"nominal_Fy": float(fy), "kc": context.get("C1", 1.0) ** -0.5} | context
    return Member(section_of(name), Material(210e3, float(fy)), USUAL._replace(**context))


def forces(N=0.0, My=0.0, Mz=0.0, Vz=0.0):
    """In kN and m, about the code's own axes."""
    return Forces(0.0, 1e3 * N, 1e6 * My, 1e6 * Mz, 1e3 * Vz, 0.0, 0.0, 1.0)


def ratios(one, length, loads):
    found = en1993_literal(one.section, one.material, Lengths(*[length] * 4), loads, one.context)
    return {name.removeprefix("6.3.3 "): float(jnp.max(x)) for name, x in found.items()}


def struts(one, length):
    """About y, about z and in twist, of the gross section."""
    critical, (strong, weak) = (
        buckling.critical_forces(one, Lengths(*[length] * 4)),
        buckling.table_6_2(one),
    )
    squash = one.section.area * one.material.Fy
    return [
        buckling.clause_6_3_1(one, squash, *pair, "")
        for pair in zip(critical, (strong, weak, weak), strict=True)
    ]


def printed(value):
    return pytest.approx(value, rel=0.015)


@pytest.mark.parametrize(
    ("name", "published"),
    [  # A, Iy, Iz, It and Wpl,y in cm, from the makers' tables
        ("IPE300", (53.8, 8356, 604, 19.9, 628)),
        ("HEB200", (78.1, 5696, 2003, 59.6, 642.5)),
        ("UB457x191x67", (85.5, 29400, 1450, 37.1, 1470)),
        ("UC305x305x97", (123, 22200, 7310, 91.2, 1590)),
        ("SHS150x150x6.3", (35.8, 1223, 1223, 1909, 192)),
        ("RHS250x150x16", (115, 8879, 3873, 8868, 906)),
        ("CHS244.5x10", (73.7, 5073, 5073, 10146, 550)),
    ],
)
def test_properties_are_those_of_published_tables(name, published):
    own = section_of(name)
    found = own.area / 1e2, own.Iz / 1e4, own.Iy / 1e4, own.J / 1e4, own.Zz / 1e3
    np.testing.assert_allclose(found, published, rtol=0.01)


def test_sections_are_chosen_by_type_series_or_name():
    def chosen(wish):
        return [european().names[place] for place in matching(european(), wish)]

    assert chosen("HE200") == ["HEA200", "HEB200", "HEM200"] and len(chosen("HE")) == 3 * len(
        chosen("heb")
    )
    assert chosen("shs 200x200x8.0") == ["SHS200x200x8"]


def test_sci_p364_example_9():
    one = member("UC356x368x129", 345)
    assert classes.clause_5_5_in_compression(one).number == 3
    assert [strut.resistance / 1e3 for strut in struts(one, 6000.0)[1:]] == [
        printed(3678),
        printed(4017),
    ]


def test_sci_p364_example_3():
    one = member("UB457x191x67", 275, C1=2.65)
    critical, found = buckling.critical_moment(one, 9000.0), ratios(one, 9000.0, forces(My=1))
    assert cross_section.clause_6_2_6(one)[0] / 1e3 == printed(650)
    assert (1 / found["6.2.5 bending about y"], critical / 1e6) == (printed(404), printed(355.7))
    shares = buckling.clause_6_3_2_3(one, (one.section.Zz * 275 / critical) ** 0.5)
    assert shares == (printed(0.60), printed(0.72))
    assert 1 / found["6.3.2 lateral-torsional buckling"] == printed(291)


def test_sci_p364_example_11():
    one = member("UC203x203x46", 275, Cm_lateral=0.6, Cm_strong=0.6, Cm_weak=0.6)
    of_class, (strong, weak, _) = classes.clause_5_5(one, forces(590, 30, 1)), struts(one, 5000.0)
    whole = cross_section.table_6_7(one, of_class)
    assert cross_section.clause_6_2_9_1(one, whole, 590e3 / whole.N)[0] / 1e6 == printed(97.9)
    assert [strong.resistance / whole.N, weak.resistance / whole.N] == [
        printed(0.80),
        printed(0.47),
    ]
    kyy, kyz, (kzy,), kzz = interaction.annex_b(one, of_class, 590e3, strong, weak)
    assert [kyy, kyz, kzy, kzz] == [*map(printed, (0.73, 0.75, 0.78, 1.25))]


def test_sci_p374_examples_2_3_and_5():
    one = member("SHS200x200x6.3", 355)
    found = ratios(one, 6000.0, forces(1))
    assert classes.clause_5_5_in_compression(one).number == 2
    assert (1 / found["6.2.4 compression"], 1 / found["6.3.1 buckling about z"]) == (
        printed(1718),
        printed(1151),
    )
    one = member("RHS250x150x16", 355)
    found = ratios(one, 5000.0, forces(My=1, Vz=1))
    assert (1 / found["6.2.6 shear"], 1 / found["6.2.5 bending about y"]) == (
        printed(1473),
        printed(322),
    )
    assert printed(8870) == one.section.J / 1e4
    found = ratios(
        member("SHS150x150x6.3", 355, Cm_strong=0.6, Cm_weak=0.6), 3500.0, forces(600, 20, 5)
    )
    assert (found["(6.61)"], found["(6.62)"]) == (printed(0.86), printed(0.79))


def test_new_steel_construction_2018():
    """Its flange is over 16 mm thick, and its web is of class 4 under the axial force alone."""
    one = member("UB457x152x82", 345, C1=1.77, Cm_lateral=0.6, Cm_strong=0.6, Cm_weak=0.6)
    found = ratios(one, 4000.0, forces(800, 60, 15))
    assert [strut.resistance / 1e3 for strut in struts(one, 4000.0)[:2]] == [
        printed(3560),
        printed(1200),
    ]
    assert 60 / found["6.3.2 lateral-torsional buckling"] == printed(518)
    assert (found["(6.61)"], found["(6.62)"]) == (printed(0.42), printed(0.97))


def test_class_4_takes_an_effective_section_or_fails_by_name():
    # For each wall, λp = (c/t)/(28.4·ε·2) and ρ = (λp - 0.22)/λp².
    one = member("SHS250x250x6.3", 460)
    plate = (250 / 6.3 - 3) / (56.8 * math.sqrt(235 / 460))
    area = one.section.area - 4 * (1 - (plate - 0.22) / plate**2) * (250 - 3 * 6.3) * 6.3
    assert ratios(one, 100.0, forces(1))["6.2.4 compression"] == pytest.approx(1e3 / (area * 460))
    bent = ratios(one, 100.0, forces(My=1))["6.2.5 bending about y"] * one.section.Sz * 460 / 1e6
    assert 1.05 < bent < one.section.area / area
    thin = member("CHS508x6.3", 355)
    assert ratios(thin, 100.0, forces(1))["5.5 a tube of class 4"] == pytest.approx(
        508 / 6.3 * 355 / (90 * 235)
    )


def test_a_web_with_no_moment_to_relieve_it_is_classed_in_compression():
    one = member("IPE600", 355)
    assert [
        classes.clause_5_5(one, x).number for x in (forces(300, 0, 5), forces(300, 200, 5))
    ] == [4, 1]


def test_high_shear_takes_the_web_out_of_bending():
    one = member("IPE300", 235)
    shear = float(cross_section.clause_6_2_6(one)[0]) / 1e3
    left = (
        one.section.Zz - 0.64 * (300 - 2 * 10.7) ** 2 * 7.1 / 4
    )  # by (6.30), with ρ = (2·0.9 - 1)²
    found = ratios(one, 100.0, forces(My=1, Vz=0.9 * shear))
    assert found["6.2.5 bending about y"] == pytest.approx(1e6 / (left * 235))


@jax.jit
def _both_forms(values, length, loads):
    given = (
        jrqp.Section(**dict(zip(PROPERTIES, values, strict=True))),
        Material(210e3, 355.0),
        Lengths(*[length] * 4),
    )
    return [
        jnp.concatenate([*map(jnp.ravel, f(*given, loads, USUAL).values())]).max()
        for f in (en1993, en1993_literal)
    ]


@given(st.integers(0, 10**6))
def test_the_smooth_form_passes_nothing_that_the_code_fails(seed):
    random = np.random.default_rng(seed)
    h, b, tw, tf = random.uniform([200, 100, 3, 5], [900, 400, 15, 45])
    shape = random.choice(["I", "box", "tube"])
    sizes = {
        "I": {"h": h, "b": b, "tw": tw, "tf": tf},
        "box": {"h": h, "b": b, "t": tw},
        "tube": {"d": h, "t": tw},
    }
    row = {"shape": shape} | sizes[shape]
    own = dict(zip(PROPERTIES, properties_of(row), strict=True)) | {"rolled": float(seed % 2)}
    full = 355 * np.array([own["area"], own["Sz"], own["Sy"], h * tw / 2])
    loads = Forces(
        0.0, *(full * random.uniform(0, 0.7, 4) * (random.random(4) < 0.7)), 0.0, 0.0, 1.0
    )
    smooth, literal = _both_forms(np.array([*own.values()]), random.uniform(500, 6000), loads)
    assert np.isfinite(smooth) and (smooth > 1 or literal <= 1 + 1e-9)
    assert not own["rolled"] or (smooth > 1) == (literal > 1)


@pytest.mark.parametrize(
    ("diagram", "C1", "Cm"),
    [  # C1 is from NCCI SN003, and Cm from table B.3
        (lambda x: 1 + 0 * x, 1, 1),
        (lambda x: 1 - x / 2, 1.31, 0.8),
        (lambda x: x, 1.77, 0.6),
        (lambda x: 1 - 2 * x, 2.55, 0.4),
        (lambda x: x * (1 - x), 1.127, 0.95),
        (lambda x: np.minimum(x, 1 - x), 1.348, 0.95),
        (lambda x: 6 * x * (1 - x) - 1, 2.578, 0.5),
    ],
)
def test_factors_follow_the_shape_of_the_moments(diagram, C1, Cm):
    moments = jnp.asarray(-7 * diagram(STATIONS))
    assert 0.97 * C1 <= critical_factor(moments, False, False) <= 1.02 * C1
    assert table_b3(moments) == pytest.approx(Cm)


def test_a_cantilever_under_a_uniform_moment_is_a_span_of_twice_its_length():
    assert critical_factor(jnp.ones(len(STATIONS)), True, False) == pytest.approx(0.5, rel=2e-3)


def strut(pieces=((0, 1), (1, 2), (2, 3)), section="UB457x152x82", **changes):
    """That of New Steel Construction, in three pieces, in kN and m."""
    return {
        "format": "jrqp/1",
        "units": {"length": "m", "force": "kN", "weight": "kg"},
        "materials": {"steel": {"E": 2.1e8, "nu": 0.3, "density": 7850, "grade": "S355"}},
        "nodes": {str(k): [0, 0, z] for k, z in enumerate((0, 1.1, 2, 4))},
        "supports": {"0": ["x", "y", "z", "rz"], "3": ["x", "y", "rz"]},
        "groups": {
            "g": {
                "material": "steel",
                "code": "EN1993",
                "section": {"table": "EN", "name": section},
            }
        },
        "elements": {
            f"e{k}": {
                "type": "beam",
                "nodes": [*map(str, ends)],
                "group": "g",
                "up": [1 if ends[0] < ends[1] else -1, 0, 0],
            }
            for k, ends in enumerate(pieces)
        },
        "load_cases": {"Ed": {"forces": {"3": [0, 0, -800, 15, 60, 0]}}},
        "combinations": {"ULS": {"factors": {"Ed": 1}}},
    } | changes


def used(model):
    return float(jrqp.analyze(model, audit=False).utilization.max())


def test_a_member_in_pieces_with_a_grade_gives_the_printed_ratio():
    assert used(load_quietly(strut())) == printed(0.97)
    assert used(load_quietly(strut(((1, 0), (1, 2), (3, 2))))) == pytest.approx(
        used(load_quietly(strut()))
    )


@pytest.mark.slow
def test_national_choices_are_leaves():
    model = load_quietly(strut(national={"gamma_M1": 1.1}))
    slope = jax.grad(lambda factor: jrqp.analyze(model.replace(gamma_M1=factor)).utilization[2])(
        1.1
    )
    above, below = (used(model.replace(gamma_M1=1.1 + step)) for step in (1e-5, -1e-5))
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-5) and used(model) > 1.05


@pytest.mark.slow
def test_a_code_of_your_own_can_do_the_same_in_float32():
    with jax.enable_x64(False):
        document = strut()
        document["groups"]["g"]["code"] = "mine"
        assert used(load_quietly(document, codes={"mine": en1993})) == printed(0.97)


@pytest.mark.slow
def test_its_calculation_is_in_its_own_symbols_and_adds_up(tmp_path):
    (tmp_path / "strut.json").write_text(json.dumps(strut(analysis={"method": "EN1993"})))
    run = command("analyze", tmp_path / "strut.json", "--json", "--report", tmp_path / "strut.html")
    known, found = {}, []
    for symbol, formula, numbers, value, *_ in rows_of((tmp_path / "strut.html").read_text(), "e2"):
        if formula:
            symbols = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
            put_in = re.sub(
                rf"(?<![a-z\d.])({symbols})(?![a-z(])", lambda match: known[match[0]], formula
            )
            for text in (numbers or put_in, put_in):
                assert on_a_calculator(text) == pytest.approx(float(value), rel=3e-3), formula
        known[symbol] = f"({value})"
        found += [float(value)] * (symbol == "ratio")
    assert max(found) == pytest.approx(json.loads(run.out)["checks"]["e2"]["utilization"], rel=1e-3)
    assert (known["My,Ed"], known["fy"], known["class"], known["classN"]) == (
        "(60)",
        "(345000)",
        "(2)",
        "(4)",
    )
    assert float(known["Iy"][1:-1]) > float(known["Iz"][1:-1])


@pytest.mark.slow
def test_a_post_that_sways_is_told_and_its_method_leans_it():
    """It is 9 m tall, so φ = (2/3)/200. Its moment at the foot is φ·P·tan(kL)/k."""
    document = strut(section="HEB300", supports={"0": ["x", "y", "z", "rx", "ry", "rz"]})
    document["nodes"] = {
        name: [0, 0, 9 * point[2] / 4] for name, point in document["nodes"].items()
    }
    document["load_cases"] = {"Ed": {"forces": {"3": [0, 0, -400]}}}
    model = load_quietly(document | {"analysis": {"method": "EN1993"}})
    moment = jrqp.analyze(model, audit=False).reactions[model.combinations.index("ULS +x"), 0, 4]
    k = math.sqrt(400 / (2.1e8 * section_of("HEB300").Iz * 1e-12))
    assert abs(moment) == pytest.approx(400 / 300 * math.tan(9 * k) / k, rel=2e-3)
    document["groups"]["g"]["k"] = 0.7
    document["load_cases"] = {"Ed": {"forces": {"3": [0, 0, -600]}}}
    assert "sway" in [finding.kind for finding in jrqp.audit(load_quietly(document)).findings]


@pytest.mark.slow
def test_free_dimensions_are_sized_as_a_welded_section():
    document = strut(pieces=((0, 3),), nodes={"0": [0, 0, 0], "3": [0, 0, 4]})
    ranges = {"h": (0.1, 0.6), "b": (0.08, 0.4), "tw": (0.003, 0.02), "tf": (0.004, 0.04)}
    document["groups"]["g"]["section"] = {"shape": "I"} | {
        k: {"min": a, "max": b} for k, (a, b) in ranges.items()
    }
    model = load_quietly(document)
    design = jrqp.optimize(model, audit=False)
    assert (
        design.converged
        and 0.93 < jrqp.analyze(model, design, audit=False).utilization[0] <= 1 + 1e-6
    )
    assert design.weight < 0.6 * 82 * 4


def test_the_combinations_of_en_1990():
    document = strut(combine="EN1990", national={"psi_wind": 0.5})
    del document["combinations"]
    kinds = {"G": "dead", "Q": "live", "S": "snow", "W": "wind"}
    document["load_cases"] = {
        name: {"kind": kind, "forces": {"3": [0, 0, -1]}} for name, kind in kinds.items()
    }
    names = load_quietly(document).combinations
    assert {"1.35G+1.5Q+0.75S-0.75W", "1.35G+1.05Q+1.5S", "1.35G+1.05Q+0.75S+1.5W", "G-1.5W"} <= {
        *names
    }
    assert {"G+Q+0.5S (service)", "G+0.7Q+0.5S-W (service)"} <= {*names}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"units": {"length": "m"}}, r"materials\.steel\.grade: needs units"),
        ({"national": {"gamma_G": 1.2}}, "for the combinations of `combine` EN1990"),
        ({"analysis": {"sway": 0.005}}, "is for the method EN1993"),
        ({"analysis": {"method": "EN1993", "order": 1}}, "of second order"),
        ({"limits": {"sections": [{"max": 1, "groups": ["h"]}]}}, "unknown group 'h'"),
    ],
)
def test_refusals(changes, said):
    with pytest.raises(ModelError, match=said):
        load_quietly(strut(**changes))


@pytest.mark.parametrize("sample", ["model-4.xlsx", "model-4", None])
def test_a_stored_model_opens_whole(sample, tmp_path):
    model = load_quietly(SAMPLES / "model-4.json")
    assert (model.gamma_M1, model.sway, *model.price, *model.paint) == (1.1, 0.004, 2, 3, 20, 20)
    assert model.yield_stress.tolist() == [355e3] * 2
    jrqp.save(model, tmp_path / "saved.json")
    assert_same_model(load_quietly(SAMPLES / sample if sample else tmp_path / "saved.json"), model)


@pytest.mark.slow
def test_the_template_building_leaves_its_stiffest_start():
    """That start weighs 199 t, and its beams' deflections are then far from governing."""
    design = jrqp.optimize(jrqp.load("office-eurocode"))
    assert design.converged and not design.audit.findings and design.weight < 46_000


def fault(name):
    return json.loads((ROOT / "tests" / "faults" / name).read_text())


def test_the_curve_of_a_strut_follows_the_grade_and_not_the_yield_of_its_flange():
    """By hand: an HEB300 of 5 m, with 440 MPa, has λ̄ = 0.961; so χ = 0.693 on curve a, and 0.562 on c."""
    document = fault("s460-curve.json")
    assert used(load_quietly(document)) == pytest.approx(4000 / (0.693 * 14908 * 0.44), rel=3e-3)
    document["materials"]["s"] |= {"grade": "S420", "yield": 440e3 * 420 / 400}
    assert used(load_quietly(document)) == pytest.approx(4000 / (0.562 * 14908 * 0.44), rel=3e-3)


def test_kc_is_the_tables_unless_the_model_chooses_otherwise():
    document = fault("kc-fixed-ends.json")
    assert used(load_quietly(document)) == pytest.approx(1.142, abs=0.005)
    assert used(load_quietly(document | {"national": {"kc": "C1"}})) == pytest.approx(
        0.98, abs=0.005
    )
    assert load_quietly(SAMPLES / "model-6.json")._topology.setting("national.kc") == "C1"


EVEN, POINT = STATIONS * (1 - STATIONS) / 2, np.minimum(STATIONS, 1 - STATIONS) / 2


@pytest.mark.parametrize(
    ("diagram", "kc"),
    [
        *((1 + (psi - 1) * STATIONS, 1 / (1.33 - 0.33 * psi)) for psi in (1, 0.5, 0, -0.5, -1)),
        (EVEN, 0.94), (EVEN - 1 / 12, 0.90), (EVEN - STATIONS / 8, 0.91),
        (POINT, 0.86), (POINT - 1 / 8, 0.77), (POINT - 3 * STATIONS / 16, 0.82),
    ],
)  # fmt: skip
def test_every_row_of_table_6_6(diagram, kc):
    least = critical_factor(diagram, False, False) ** -0.5
    for same in (diagram, -diagram[::-1]):
        assert table_6_6(same, least) == pytest.approx(kc, abs=1e-3)


@pytest.mark.parametrize(("strength", "eta"), [(355e3, 1.2), (460e3, 1.2), (500e3, 1.0)])
def test_eta_is_as_recommended(strength, eta):
    """A short welded beam, whose stocky web carries η·hw·tw·fy/√3."""
    document = fault("kc-fixed-ends.json")
    document["nodes"]["b"][0], document["materials"]["s"]["yield"] = 0.2, strength
    del document["materials"]["s"]["grade"]
    document["groups"]["g"]["section"] = {"shape": "I", "h": 0.3, "b": 0.2, "tw": 0.01, "tf": 0.02}
    resistance = eta * 0.26 * 0.01 * strength / 3**0.5
    assert used(load_quietly(document)) == pytest.approx(13.2 / resistance)


@pytest.mark.parametrize(
    "name", ["UB610x229x153", "UB686x254x192", "UB762x267x220", "UB838x292x251"]
)
def test_the_beams_that_bs_4_lacks_have_root_radii_of_20_mm(name):
    own = section_of(name)
    assert (own.h - 2 * own.tf - own.web * own.tw) / 2 == pytest.approx(20)
