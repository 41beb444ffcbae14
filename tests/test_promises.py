"""What is released stays: the public names and flags, and the files that users have stored.

Files may be added to `samples/`, new names in a `public*.txt` of their own. None may change.
"""

import ast
import dataclasses
import inspect
import json
import re
import shutil

import numpy as np
import openpyxl
import pytest
import typer

import jrqp
from jrqp.cli import app
from jrqp.formats import io
from jrqp.keys.declared import KEYS
from jrqp.keys.lookup import given
from jrqp.keys.manual import markdown
from tests.helpers import ROOT, SAMPLES, assert_same_model, command, load_quietly


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{position}{default})"


def public_surface():
    for name in jrqp.__all__:
        value = getattr(jrqp, name)
        yield name
        if not inspect.isclass(value) or name in ("Problem", "ElementType"):
            yield from parameters(name, value)
        if inspect.isclass(value):
            fields = (
                [field.name for field in dataclasses.fields(value)]
                if dataclasses.is_dataclass(value)
                else []
            )
            members = sorted(m for m in {*fields, *vars(value)} if not m.startswith(("_", "tree_")))
            yield from (f"{name}.{member}" for member in members)
    yield from (f"Status.{status.name} = {status.value}" for status in jrqp.Status)
    for name, subcommand in typer.main.get_command(app).commands.items():
        yield from (
            f"jrqp {name} {flag}" for parameter in subcommand.params for flag in parameter.opts
        )


def test_public_names_signatures_and_flags():
    pinned = [
        line for file in SAMPLES.glob("public*.txt") for line in file.read_text().splitlines()
    ]
    assert sorted(public_surface()) == sorted(pinned)


def test_the_api_page_lists_every_name():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in jrqp.__all__ if f"`{name}" not in page] == []


def test_the_keys_page_is_current():
    assert markdown() in (ROOT / "docs/keys.md").read_text()


def test_stored_models_open_whole():
    model = jrqp.load(SAMPLES / "model-1.json")
    released = re.findall(r"^Model\.(\w+)", (SAMPLES / "public.txt").read_text(), re.MULTILINE)
    assert all(getattr(model, name) is not None for name in released)
    for sample in ("model-1.xlsx", "model-1"):
        assert_same_model(jrqp.load(SAMPLES / sample), model)
    np.testing.assert_allclose(load_quietly(SAMPLES / "design-optimised.bdf").start, 8, rtol=1e-6)


@pytest.mark.parametrize("sample", ["model-2.xlsx", "model-2"])
def test_stored_shells_and_links_open_whole(sample):
    model = load_quietly(SAMPLES / "model-2.json")
    added = re.findall(r"^Model\.(\w+)", (SAMPLES / "public-3.txt").read_text(), re.MULTILINE)
    assert added and [name for name in added if getattr(model, name) is None] == []
    assert_same_model(load_quietly(SAMPLES / sample), model)


@pytest.mark.parametrize("sample", ["model-3.xlsx", "model-3"])
def test_a_stored_building_opens_whole(sample):
    model = load_quietly(SAMPLES / "model-3.json")
    assert (model.unbraced_top[0], model.unbraced_bottom[0]) == (0.3, 2)
    assert model.line_loads[0, :4, 2].tolist() == pytest.approx([-2, -14, -2, -14])
    assert "1.3D+0.2S-E -x" in model.combinations
    assert_same_model(load_quietly(SAMPLES / sample), model)


@pytest.mark.parametrize("sample", ["model-5.xlsx", "model-5"])
def test_a_stored_frame_opens_whole(sample):
    assert_same_model(load_quietly(SAMPLES / sample), load_quietly(SAMPLES / "model-5.json"))


def test_every_key_is_in_a_sample():
    documents = [io.read(path).document for path in SAMPLES.glob("model-*.json")]
    assert [key.path for key in KEYS if not any(given(each, key) for each in documents)] == []


# These keys stay, but the path of a search and the wording of a sentence may change.
UNPINNED = {"history", "iterations", "kkt", "advice", "where", "worst_limit"}
UNPINNED |= {"scope", "warnings", "notes"}


def assert_holds(new, stored):
    """Later releases may add keys."""
    if isinstance(stored, dict):
        for key in stored.keys() - UNPINNED:
            assert_holds(new[key], stored[key])
        assert stored.keys() <= new.keys()
    elif isinstance(stored, list):
        for pair in zip(new, stored, strict=True):
            assert_holds(*pair)
    else:
        assert new == (
            pytest.approx(stored, rel=1e-5, abs=1e-6) if isinstance(stored, float) else stored
        )


@pytest.mark.parametrize(
    ("arguments", "sample"),
    [
        (("optimize", "truss10-stress"), "design-1.json"),
        (("analyze", "truss10-stress"), "analysis-1.json"),
        pytest.param(
            ("optimize", SAMPLES / "bracket.json", "--savings"),
            "design-2.json",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            ("analyze", SAMPLES / "model-5.json"), "analysis-2.json", marks=pytest.mark.slow
        ),
    ],
)
def test_json_output_keeps_its_keys(arguments, sample):
    assert_holds(
        json.loads(command(*arguments, "--json").out),
        json.loads((SAMPLES / sample).read_text()),
    )


def test_a_stored_sweep_resumes(tmp_path):
    stored = shutil.copy(SAMPLES / "sweep-1.csv", tmp_path / "out.csv")
    run = command("sweep", SAMPLES / "design.bdf", SAMPLES / "table.csv", "--out", stored)
    assert run.status == 0 and "3 rows: 3 converged" in run.out
    assert stored.read_bytes().startswith((SAMPLES / "sweep-1.csv").read_bytes())


@pytest.mark.slow
def test_a_stored_sweep_with_prices_and_warnings_resumes(tmp_path):
    header, first, second = (SAMPLES / "sweep-2.csv").read_text().splitlines()
    (stored := tmp_path / "out.csv").write_text(f"{header}\n{first}\n")
    inputs = SAMPLES / "bracket.json", SAMPLES / "bracket-table.csv"
    assert command("sweep", *inputs, "--audit", "--out", stored).status == 0
    *kept, added = stored.read_text().splitlines()
    assert kept == [header, first] and added.split(",")[10:12] == second.split(",")[10:12]


@pytest.mark.slow
def test_stored_calculations_open_and_keep_their_columns(tmp_path):
    stored, new = SAMPLES / "results-2.xlsx", tmp_path / "results.xlsx"
    assert_same_model(load_quietly(stored), load_quietly(SAMPLES / "model-5.json"))
    assert command("analyze", stored, "--out", new).status == 0
    before, after = (
        {sheet.title: set(next(sheet.values)) for sheet in openpyxl.load_workbook(path)}
        for path in (stored, new)
    )
    assert "results calculations" in before
    assert all(header <= after[name] for name, header in before.items())


LAYERS = (
    "compiling",
    "linalg",
    "qp",
    "sqp",
    "keys",
    "sections",
    "codes",
    "elements",
    "model",
    "mechanics",
    "limits",
    "auditing",
    "formats",
    "design",
    "report",
    "sweep",
    "cli",
)


def test_imports_run_one_way():
    for rank, layer in enumerate(LAYERS):
        for file in (ROOT / "jrqp" / layer).rglob("*.py"):
            modules = [
                node.module
                for node in ast.walk(ast.parse(file.read_text()))
                if isinstance(node, ast.ImportFrom)
            ]
            above = [f"jrqp.{name}" for name in LAYERS[rank + 1 :]]
            assert [m for m in modules if m.startswith((*above, "jax._"))] == [], file
