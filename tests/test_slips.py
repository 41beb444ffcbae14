"""Names as engineers write them are read, and what is plainly a slip is refused with its cause."""

import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jrqp
from jrqp import ModelError, ModelWarning
from jrqp.formats import io
from jrqp.formats.files import encoding_of
from jrqp.sections.consistency import check_row
from jrqp.sections.profiles import PROPERTIES, aisc, european, matching
from jrqp.sweep.columns import read_variation
from tests.helpers import ROOT, assert_same_model, command, load_quietly
from tests.test_typed_sheets import PORTAL, portal

FAULTS = ROOT / "tests" / "faults"


def beam(**changes):
    document = json.loads((FAULTS / "kc-fixed-ends.json").read_text())
    document["limits"] = {"deflection": [{"elements": "all", "ratio": 360, "cases": ["U"]}]}
    for path, value in changes.items():
        *above, last = path.split("__")
        holder = document
        for key in above:
            holder = holder[int(key)] if isinstance(holder, list) else holder.setdefault(key, {})
        holder[last] = value
    return document


def converted(source, tmp_path):
    run = command("convert", source, tmp_path / "converted.json")
    assert run.status == 0, run.err
    return json.loads((tmp_path / "converted.json").read_text())


def edited(tmp_path, sheet, **cells):
    book = openpyxl.load_workbook(FAULTS / "price-per-tonne.xlsx")
    for cell, value in cells.items():
        book[sheet][cell] = value
    book.save(tmp_path / "edited.xlsx")
    return tmp_path / "edited.xlsx"


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        *(
            ("groups__g__code", x)
            for x in ("EN 1993", "en1993", "EN 1993-1-1", "EC3", "Eurocode 3")
        ),
        *(
            ("materials__s__grade", x)
            for x in ("S355J2", "s 355", "S355 J2+N", "S355JR", "S355J0H")
        ),
        *(("limits__deflection__0__ratio", x) for x in ("L/360", "span / 360", "1/360", "1:360")),
    ],
)
def test_other_spellings_give_the_same_model(key, typed):
    assert_same_model(load_quietly(beam(**{key: typed})), load_quietly(beam()))


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        ("groups__g__code", "AISC 360-22"),
        ("groups__g__code", "EN 1993-1-3"),
        ("materials__s__grade", "S3550"),
        ("combine", "ASCE 7-22"),
        ("supports__b", ["-y"]),
    ],
)
def test_another_thing_is_not_taken_for_a_spelling(key, typed):
    with pytest.raises(ModelError, match=key.split("__")[-1]):
        load_quietly(beam(**{key: typed}))


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("IPE 300", "IPE300"), ("ipe-300", "IPE300"), ("HE200A", "HEA200"), ("HE 200 B", "HEB200"),
        ("HE-M 200", "HEM200"), ("305x165x40 UB", "UB305x165x40"), ("305 × 165 UB 40", "UB305x165x40"),
        ("UKC 203x203x46", "UC203x203x46"), ("SHS 100x5", "SHS100x100x5"),
        ("100x100x5.0 SHS", "SHS100x100x5"), ("RHS 200*100*6,3", "RHS200x100x6.3"),
    ],
)  # fmt: skip
def test_names_of_sections(typed, name):
    assert [european().names[place] for place in matching(european(), typed)] == [name]


@pytest.mark.parametrize(
    ("cell", "wishes"),
    [
        ("HEA HEB", ["HEA", "HEB"]),
        ("IPE 300 IPE 330 HEB", ["IPE 300", "IPE 330", "HEB"]),
        ("HE 200 A; CHS 244,5 x 10", ["HE 200 A", "CHS 244.5 x 10"]),
    ],
)
def test_a_cell_of_choices(cell, wishes, tmp_path):
    document = converted(edited(tmp_path, "groups", J2=cell), tmp_path)
    assert document["groups"]["columns"]["section"]["choose"] == wishes


def test_workbooks_with_spaces_in_names(tmp_path):
    groups = converted(FAULTS / "section-with-space.xlsx", tmp_path)["groups"]
    assert groups["girders"]["section"]["choose"] == ["IPE 300"]
    groups = converted(FAULTS / "code-with-space.xlsx", tmp_path)["groups"]
    assert groups["girders"]["code"] == "EN1993"


@pytest.mark.parametrize(
    "cells",
    [
        {},
        {"B1": "price (€/kg)", "B2": 2.15},
        {"B1": "Price in EUR per tonne"},
        {"B1": "price (k€/t)", "B2": 2.15},
        {"B1": "price per tonne"},
        {"C1": "carbon (tCO2e/t)", "C2": 1.55},
        {"C1": "carbon [kg CO₂e/kg]", "C2": 1.55},
    ],
)
def test_rates_are_converted(cells, tmp_path):
    model = load_quietly(edited(tmp_path, "material_rates", **cells))
    np.testing.assert_allclose(
        [model.price[0], model.carbon[0], model.paint[0]], [2.15, 1.55, 20.5]
    )


@pytest.mark.parametrize(
    ("header", "said"),
    [("price (USD/t)", "is in USD"), ("price (EUR/ton)", "is none"), ("price (EUR/m)", "is none")],
)
def test_a_rate_that_cannot_be_converted_is_refused(header, said, tmp_path):
    with pytest.raises(ModelError, match=said):
        load_quietly(edited(tmp_path, "material_rates", B1=header))


def test_a_unit_of_another_kind_is_refused(tmp_path):
    with pytest.raises(ModelError, match="takes a unit of force/length, and 'kN/m2' is none"):
        jrqp.load(portal(tmp_path, line_loads=PORTAL["line_loads"].replace("kN/m", "kN/m2")))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("table-axes.json", "Iy is larger than Iz.*z is the strong axis"),
        ("pressures-upward.xlsx", "area_loads, row 2.*upward, against gravity"),
        ("ratio-inverted.xlsx", "deflection_limits, row 2.*write 360 or L/360"),
        ("sheet-near-miss.xlsx", "'area load'; did you mean 'area_loads'"),
    ],
)
def test_slips_are_refused(name, said):
    with pytest.raises(ModelError, match=said):
        load_quietly(FAULTS / name)


def test_a_weight_may_not_lift_but_wind_may():
    upward = {"load_cases__P__line_loads": {"1": [0, 5]}}
    assert load_quietly(beam(**upward, load_cases__P__kind="wind")).line_loads.max() == 5
    with pytest.raises(ModelError, match="all of its snow loads point upward"):
        load_quietly(beam(**upward, load_cases__P__kind="snow"))


def test_a_ratio_in_percent_is_told():
    with pytest.warns(ModelWarning, match="allows 50% of the length; for 2%, write 50"):
        jrqp.load(beam(limits__deflection__0__ratio=2))


IPE300 = {"name": "a", "shape": "I", "h": 0.3, "b": 0.15, "tw": 0.0071, "tf": 0.0107}


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (IPE300 | {"Iy": 8356e-8}, "Iy is larger than Iz"),
        (IPE300 | {"Iz": 604e-8}, "Iz is 0.0755 times"),
        (IPE300 | {"A": 53.8}, "A is 1.04e.04 times"),
        (IPE300 | {"Sz": 628e-6, "Zz": 557e-6}, "S is the elastic modulus"),
        (IPE300 | {"Sz": 628e-6}, "S is the elastic modulus"),
        (IPE300 | {"h": 300, "b": 150, "tw": 7.1, "tf": 10.7}, "300 m across"),
        (
            {"name": "a", "A": 53.8e-4, "Iz": 8356e-8, "Iy": 604e-8, "J": 2e-7, "Sz": 557e-4, "Sy": 8e-5},
            "no section has this Sz",
        ),
    ],
)  # fmt: skip
def test_a_row_that_contradicts_itself_is_refused(row, said):
    document = beam(tables__own={"sections": [row]}, groups__g__section={"table": "own"})
    with pytest.raises(ModelError, match=said):
        load_quietly(document)


@pytest.mark.parametrize("table", [aisc, european])
def test_every_real_section_passes_for_one(table):
    for values in table().values:
        row = {key: value for key, value in zip(PROPERTIES, values, strict=True) if value}
        shape = ("I", "box", "tube")[int(row["family"]) - 1]
        assert (
            check_row(row | {"shape": shape, "A": row["area"], "d": row["h"], "t": row["tw"]})
            is None
        )


@pytest.mark.parametrize(
    ("title", "rows", "meant"),
    [
        ("spring", "node,x\nB,5", "springs"),
        ("drift", "elements,directions,ratio\n1,x,300", "drift_limits"),
        ("Sheet2", "case,member,x,y,at\nULS wind,2,0,-5,0.5", "point_loads"),
        ("wind loads", "case,node,x,y\nULS wind,C,5,0", "loads"),
    ],
)
def test_a_sheet_that_nearly_matches_is_never_skipped(title, rows, meant, tmp_path):
    with pytest.raises(ModelError, match=f"did you mean '{meant}'"):
        jrqp.load(portal(tmp_path, **{title: rows}))
    (tmp_path / f"{title}.csv").rename(tmp_path / f"notes on {title}.csv")
    with pytest.warns(ModelWarning, match="ignored: 'notes on"):
        jrqp.load(tmp_path)


@given(
    st.text("äöüéßØ²°€–’œµ× Trager", min_size=1, max_size=12),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from([1, 50_000]),
)
def test_text_comes_back_as_it_was_saved(name, encoding, rows_above):
    text = "id,x,y\r\n" + "1,0,0\r\n" * rows_above + f"{name},1,2\r\n"
    data = text.encode(encoding)
    assert data.decode(encoding_of(data, "nodes.csv", quiet=True)) == text


@pytest.mark.parametrize("typed", ["HSS6x6x1/4", "HSS 6x6x.25", "HSS6X6X0.250"])
def test_walls_as_fractions_or_decimals(typed):
    assert aisc().names[aisc().place_of(typed)] == "HSS6X6X1/4"
    assert [table.place_of(name) for table in [aisc()] for name in table.names[::7]] == [
        *range(0, len(aisc().names), 7)
    ]


LOADS = "case,node,x,y,notes\nULS wind,B,10,0,{0}\nULS wind,C,5,0,{0}\n"


@pytest.mark.parametrize(
    ("sheet", "rows", "said"),
    [
        ("loads", "ULS wind,C,1,0\n" + LOADS.format(""), "row 1: is data, but stands above"),
        ("members", "4,beam,B,D,all\n" + PORTAL["members"], "row 1: is data, but stands above"),
        ("loads", LOADS.format('"'), 'row 2: a " opens a cell'),
        ("loads", LOADS.format("").replace(",x,", ",-Fx (kN),"), "unknown column '-Fx"),
        ("loads", "Units: kip and feet\n" + LOADS.format(""), "a title above gives kip"),
        ("loads", "Loads in tons\n" + LOADS.format(""), "a title above gives tons"),
    ],
)
def test_no_row_sign_or_unit_is_lost(sheet, rows, said, tmp_path):
    with pytest.raises(ModelError, match=said):
        jrqp.load(portal(tmp_path, **{sheet: rows}))


def test_titles_and_notes_that_are_harmless(tmp_path):
    rows = "Hall 7, in Leeds\nRevision,3\nUnits: N, m\n" + LOADS.format('"two\nlines, or, so, say"')
    assert jrqp.load(portal(tmp_path, loads=rows)).forces.sum() == 15


def test_a_sheet_saved_as_text_is_not_passed_over(tmp_path):
    (portal(tmp_path) / "line_loads.csv").rename(tmp_path / "line_loads.txt")
    with pytest.raises(ModelError, match=r"line_loads\.txt: is named as a sheet"):
        jrqp.load(tmp_path)


@pytest.mark.parametrize(
    ("cells", "k"),
    [
        ({"L1": "k", "L2": 0.7}, [0.7, 0.7]),
        ({"L1": "Kx", "L2": 0.7}, [0.7, 1]),
        ({"L1": "k (strong)", "L2": 2, "M1": "k (weak)", "M2": 0.5}, [2, 0.5]),
        ({"L1": "k (strong)", "L2": 0.7}, [0.7, 1]),
    ],
)
def test_a_factor_for_the_strong_axis_does_not_shorten_the_weak_one(cells, k, tmp_path):
    assert converted(edited(tmp_path, "groups", **cells), tmp_path)["groups"]["columns"]["k"] == k


def test_a_percentage_is_divided_once(tmp_path):
    book = openpyxl.load_workbook(edited(tmp_path, "materials"))
    column = [cell.value for cell in book["materials"][1]].index("nu") + 1
    book["materials"].cell(1, column, "nu (%)")
    for value, shown in ((0.25, "0%"), (25, "General")):
        book["materials"].cell(2, column, value).number_format = shown
        book.save(tmp_path / "percent.xlsx")
        assert load_quietly(tmp_path / "percent.xlsx").poisson[0] == 0.25


def test_a_stray_percent_format_does_not_stop_a_unit_being_converted(tmp_path):
    book = openpyxl.load_workbook(FAULTS / "price-per-tonne.xlsx")
    book["material_rates"]["B2"].number_format = "0%"
    book.save(tmp_path / "percent.xlsx")
    assert load_quietly(tmp_path / "percent.xlsx").price[0] == 2.15


def test_a_ratio_can_be_swept():
    document = io.read(beam()).document
    variation = read_variation(document, load_quietly(beam()), ["limits.deflection.0.ratio"])
    assert variation.fields(np.array([[250.0]]))["deflection_ratio"].tolist() == [[250]]


@pytest.mark.parametrize(("above", "said"), [("2", "is data"), ("Loads in MN", "gives MN")])
def test_a_sweep_loses_no_row_or_unit_either(above, said, tmp_path):
    (table := tmp_path / "table.csv").write_text(f"{above}\nload_cases.P.factor\n1\n")
    run = command("sweep", FAULTS / "kc-fixed-ends.json", table, "--out", tmp_path / "out.csv")
    assert run.status == 2 and said in run.err
