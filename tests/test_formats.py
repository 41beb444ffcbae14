"""JSON, workbooks and CSV folders: round trips, files as people save them, and damaged files."""

import contextlib
import json
import random
import re
import shutil

import jsonschema
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jrqp
from benchmarks.truss import gallery_document
from jrqp import ModelError, ModelWarning, gallery
from jrqp.formats import io
from jrqp.formats.checks import schema
from jrqp.formats.sheets import cells
from tests.helpers import ROOT, SAMPLES, assert_same_model, bracket, command, load_quietly


@pytest.mark.parametrize("name", gallery.names())
def test_round_trips_lose_nothing(name, tmp_path):
    """Equal models are one compiled program on equal numbers, so they have equal optima."""
    model, document = jrqp.load(name), io.read(name).document
    for trip in ("book.xlsx", "folder", "plain.json"):
        assert command("convert", name, tmp_path / trip).status == 0
        assert io.read(tmp_path / trip).document == document
        assert_same_model(jrqp.load(tmp_path / trip), model)
    jrqp.save(model, tmp_path / "saved.json")
    assert_same_model(jrqp.load(tmp_path / "saved.json"), model)
    jsonschema.validate(gallery_document(name), schema.json_schema())


def test_the_published_schema_is_current():
    assert json.loads((ROOT / "docs/model.schema.json").read_text()) == schema.json_schema()


def test_save_keeps_replaced_numbers(tmp_path):
    model = jrqp.load("truss10").replace(
        modulus=np.arange(1, 11) / 3,
        tension=np.arange(5.0, 15),
        gravity=[0, -1e-3],
        masses=2.0,
        min_displacement=-1,
    )
    jrqp.save(model, tmp_path / "model.xlsx")
    again = jrqp.load(tmp_path / "model.xlsx")
    for leaf in ("modulus", "tension", "compression", "gravity", "masses", "min_displacement"):
        np.testing.assert_array_equal(getattr(again, leaf), getattr(model, leaf))


@pytest.mark.parametrize(
    "name", ["=SUM(A1)", "1.0", "007", " padded ", "a, b; c", "'q", "all", "Ünï 桁", "-1", "#N/A"]
)
@pytest.mark.parametrize("trip", ["book.xlsx", "folder"])
def test_awkward_names_survive_and_are_never_formulas(name, trip, tmp_path):
    document = json.loads(json.dumps(bracket()).replace('"C"', json.dumps(name)))
    document |= {
        "title": name,
        "limits": {"displacement": [{"nodes": [name], "directions": ["y"], "max": 1}]},
    }
    jrqp.save(model := jrqp.load(document), tmp_path / trip)
    assert_same_model(jrqp.load(tmp_path / trip), model)
    if trip == "folder":
        assert not re.search(
            r'(^|,)"?=', (tmp_path / trip / "nodes.csv").read_text("utf-8-sig"), re.MULTILINE
        )
    else:
        assert all(
            c.data_type != "f"
            for sheet in openpyxl.load_workbook(tmp_path / trip)
            for row in sheet
            for c in row
        )


def german(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


HABITS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "semicolons": lambda text: german(text).encode(),
    "declared separator": lambda text: ("sep=;\n" + german(text)).encode(),
    "shouted header": lambda text: (
        text.partition("\n")[0].upper().replace(",", " , ") + "\n" + text.partition("\n")[2]
    ).encode(),
    "title": lambda text: ("Bridge 7, revision B\n\n" + text).encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "old line ends": lambda text: text.replace("\n", "\r").encode(),
    "float ids": lambda text: re.sub(r"(?<![^,\n])(\d+)(?=[,\n])", r"\1.0", text).encode(),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
}


@pytest.mark.parametrize("habit", HABITS)
def test_csv_as_people_save_it(habit, tmp_path):
    model = jrqp.load(gallery_document("truss25") | {"title": "Tower"})
    jrqp.save(model, tmp_path / "model")
    for file in (tmp_path / "model").iterdir():
        if file.stem != "model" or habit != "float ids":
            file.write_bytes(HABITS[habit](file.read_text()))
    assert_same_model(jrqp.load(tmp_path / "model"), model)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_json_in_any_encoding_with_numbers_as_text(encoding, tmp_path):
    document = bracket() | {"title": "Träger"}
    text = json.dumps(document, ensure_ascii=False).replace("10000.0", '"1e4"')
    (tmp_path / "model.json").write_bytes(text.encode(encoding))
    with (
        pytest.warns(ModelWarning, match="is not UTF-8")
        if encoding == "cp1252"
        else contextlib.nullcontext()
    ):
        assert_same_model(jrqp.load(tmp_path / "model.json"), jrqp.load(document))


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,5", ".", 1.5), ("1.234,5", None, 1234.5), ("1,234.5", ",", 1234.5), ("1 234", ".",
        1234), ("−2,1E+11", ",", -2.1e11), ("1,234", ",", 1.234), ("0,125", ".", 0.125),
        ("1.234.567", ".", 1234567),
    ],
)  # fmt: skip
def test_numbers(text, mark, value):
    assert cells.read_number(text, mark) == value


@pytest.mark.parametrize(
    ("sheet", "old", "new", "message"),
    [
        (
            "materials",
            "10000",
            '"10,000"',
            r"materials.csv, row 2: E: '10,000' may be 10000 or 10.000",
        ),
        ("materials", "10000", "stiff", "materials.csv, row 2: E: 'stiff' is not a number"),
        (
            "materials",
            "10000",
            "-5",
            "materials.csv, row 2: materials.metal.E: should be greater than 0",
        ),
        (
            "materials",
            "density",
            "densty",
            "row 1: unknown column 'densty'; did you mean 'density'",
        ),
        ("nodes", "B,0,100", "A,0,100", "nodes.csv, row 3: 'A' is listed twice"),
        ("nodes", "B,0,100", "B,,100", "nodes.csv, row 3: value 1 of nodes.B is empty"),
        ("nodes", "B,0,100", "B,0,100,5", "nodes.csv, row 3: '5' is in a column with no header"),
        (
            "members",
            "bar,B,C",
            "bar,B,X",
            "members.csv, row 3: elements.B-C.nodes: unknown node 'X'",
        ),
        ("loads", "1,C", "2,C", "loads.csv, row 2: unknown case '2'"),
    ],
)
def test_messages_name_the_sheet_the_row_and_the_cause(sheet, old, new, message, tmp_path):
    jrqp.save(jrqp.load(bracket()), tmp_path / "model")
    file = tmp_path / "model" / f"{sheet}.csv"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ModelError, match=message):
        jrqp.load(tmp_path / "model")


def test_a_workbook_as_people_edit_it(tmp_path):
    jrqp.save(model := jrqp.load("truss10"), path := tmp_path / "model.xlsx")
    book = openpyxl.load_workbook(path)
    book["nodes"].insert_rows(1, 2)
    book["nodes"].insert_cols(1)
    book["nodes"]["A1"], book["nodes"]["B4"], book["nodes"]["C3"], book["nodes"]["C4"] = (
        "Joints",
        1.0,
        " X (in)",
        " 720 ",
    )
    book["members"].title = "Elements "
    book.create_sheet("Scratch")["A1"] = "=1+1"
    book.save(path)
    with pytest.warns(ModelWarning, match="ignored: 'Scratch'"):
        assert_same_model(jrqp.load(path), model)
    book["groups"]["D2"] = "=5*8"
    book.save(path)
    with pytest.raises(
        ModelError, match=r"sheet groups, row 2: max: the formula =5\*8 has no saved value"
    ):
        load_quietly(path)


def damaged(data, seed):
    chance, data = random.Random(seed), bytearray(data)
    junk = [
        b"",
        b"-",
        b",",
        b"\n",
        b'"',
        b"0",
        b"1e999",
        b"nan",
        b"[",
        b"{}",
        b"\x00",
        b"\xff",
        b"9" * 30,
        b" ",
        b"*",
        b"+",
        b"null",
        b".",
    ]
    for _ in range(chance.randint(1, 3)):
        at, other = chance.randrange(len(data) + 1), chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 4, 30])] = chance.choice(
            [*junk, data[other : other + chance.choice([1, 8, 60])]]
        )
    return bytes(data)


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["model-1.json", "model-1.xlsx", "model-1", "design.bdf"])
def test_damaged_files_are_read_or_refused(sample, tmp_path):
    copy = (shutil.copytree if (SAMPLES / sample).is_dir() else shutil.copy)(
        SAMPLES / sample, tmp_path / sample
    )
    files, refused = sorted(copy.iterdir()) if copy.is_dir() else [copy], 0
    for seed in range(150 if sample.endswith("xlsx") else 1000):
        file = files[seed % len(files)]
        whole = file.read_bytes()
        file.write_bytes(damaged(whole, seed))
        try:
            load_quietly(copy)
        except ModelError:
            refused += 1
        file.write_bytes(whole)
    assert refused > 50


JSON_VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["all", "x", "A", "bar", ""]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["A", "min", "nodes"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(data=st.data())
def test_any_value_anywhere_is_read_or_refused(data):
    document = holder = json.loads((SAMPLES / "model-1.json").read_text())
    while True:
        key = data.draw(
            st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder)))
        )
        if not (
            isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 4))
        ):
            break
        holder = holder[key]
    holder[key] = data.draw(JSON_VALUES)
    try:
        assert load_quietly(document).nodes
    except ModelError as error:
        assert str(error)
