"""The command: its output, its files, and its start-up."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jrqp
from tests.helpers import SAMPLES, bracket, command, truss

COMPILING = "Compiling, once for models of this size...\n"


def in_new_process(*arguments, **environment):
    environment = {
        key: value
        for key, value in os.environ.items()
        if key not in ("XLA_FLAGS", "JRQP_CACHE_DIR")
    } | environment
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=environment, timeout=200
    )


def test_optimize_prints_iterations_sizes_and_limits_and_keeps_a_cache(tmp_path):
    first, second = (
        in_new_process("-m", "jrqp", "optimize", "truss72", XDG_CACHE_HOME=str(tmp_path))
        for _ in range(2)
    )
    assert first.returncode == 0 and (first.stdout, first.stderr) == (second.stdout, COMPILING)
    assert second.stderr == ""
    places = [
        first.stdout.index(text)
        for text in ("Iterations", "weight 379.6148 lb", "area (in²)", "displacement limit 1")
    ]
    assert places == sorted(places)
    assert sys.platform != "linux" or any((tmp_path / "jrqp").iterdir())


@pytest.mark.newest
def test_it_works_where_the_cache_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    run = in_new_process(
        "-m", "jrqp", "analyze", "truss10", "--json", XDG_CACHE_HOME=str(tmp_path / "file")
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert json.loads(run.stdout)["displacements"]["1"]["2"] == pytest.approx(
        [-0.952237, -3.939575], abs=1e-6
    )


def test_help_needs_no_jax_and_importing_changes_no_setting():
    run = in_new_process("-X", "importtime", "-m", "jrqp", "optimize", "--help")
    assert run.returncode == 0 and "--starts" in run.stdout and "jax" not in run.stderr
    code = (
        "import jax; old = dict(jax.config.values); from jrqp import *; assert all(jax.config.values[k] "
        "== v for k, v in old.items())"
    )
    assert in_new_process("-c", code).returncode == 0


@pytest.mark.slow
def test_json_is_strict_and_out_loads_again(tmp_path):
    run = command("optimize", "truss18-shape", "--json", "--out", tmp_path / "best.xlsx")
    result = json.loads(run.out, parse_constant=lambda word: pytest.fail(word))
    assert run.status == 0 and len(result["history"]) == result["iterations"] + 1
    assert result["history"][-1]["sizes"] == result["sizes"] and len(result["shape"]) == 8
    analysis = json.loads(command("analyze", tmp_path / "best.xlsx", "--json").out)
    assert (
        analysis["weight"] == pytest.approx(result["weight"], rel=1e-12)
        and analysis["violation"] < 1e-6
    )


def test_the_solvers_own_figures_are_behind_a_flag():
    plain, verbose = (command("optimize", "truss10", *flags).out for flags in ([], ["--verbose"]))
    assert {"length", "pi", "xi"} <= set(verbose.split()) - set(plain.split())


def test_iteration_limit_and_bad_flags_set_the_exit_status():
    run = command("optimize", "truss10", "--max-iterations", 1)
    assert run.status == 1 and "Raise max_iterations" in run.out
    assert command("optimize", "truss10", "--method", "simplex").status == 2
    assert "did you mean 'truss72'" in command("optimize", "trus72").err
    assert (
        "--stress: must be a positive number"
        in command("optimize", "truss10", "--stress", "nan").err
    )


@pytest.mark.parametrize("flag", ["--out", "--plot", "--report"])
def test_an_input_is_never_written_over(flag, tmp_path):
    (model := tmp_path / "model.json").write_text(text := json.dumps(bracket()))
    (tmp_path / "link.json").symlink_to(model)
    for arguments in (("optimize", model, flag, tmp_path / "link.json"), ("convert", model, model)):
        run = command(*arguments)
        assert run.status == 2 and "is an input" in run.err and model.read_text() == text
    assert "folder does not exist" in command("optimize", model, flag, tmp_path / "no" / "file").err


def test_names_stay_text_in_the_terminal_a_picture_and_a_notebook(tmp_path):
    name = "<script>[red]$\\oops$\x1b[2J"
    document = json.loads(json.dumps(bracket()).replace('"A-C"', json.dumps(name))) | {
        "title": name
    }
    (tmp_path / "model.json").write_text(json.dumps(document))
    run = command(
        "optimize",
        tmp_path / "model.json",
        "--plot",
        tmp_path / "plot.png",
    )
    assert run.status == 0 and "\x1b" not in run.out and "<script>[red]" in run.out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "<script>" not in jrqp.optimize(jrqp.load(document))._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["truss72", "frame2x3", "plate", "truss10-frequency", SAMPLES / "model-1.json"]
)
def test_every_kind_of_model_can_be_drawn(name, tmp_path):
    model = jrqp.load(name)
    figure = jrqp.plot(model)
    figure.savefig(tmp_path / "plot.svg")
    coloured = [c.get_array() for c in figure.axes[0].collections if c.get_array() is not None]
    assert len(np.concatenate(coloured)) == len(model.elements)


def test_a_flag_limits_the_first_frequency(tmp_path):
    """A bar with a mass at its end, half of its own lumped there: ω² = (EA/L) / (m + ρAL/2)."""
    document = truss({"A": (0, 0), "B": (100, 0)}, ["AB"], {"A": "xy", "B": "y"}, {"B": [1, 0]})
    document |= {"masses": {"B": 50}, "mass_matrix": "lumped"}
    document["limits"] = {"frequency": [{"mode": 1, "min": 0.01, "max": 9}]}
    (path := tmp_path / "bar.json").write_text(json.dumps(document))
    metal, square = document["materials"]["metal"], (2 * np.pi * 0.3) ** 2
    area = square * 50 / (metal["E"] / 100 - square * metal["density"] * 50)
    design = json.loads(command("optimize", path, "--min-frequency", 0.3, "--json").out)
    assert list(design["sizes"].values()) == pytest.approx([area], rel=1e-6)
    assert command("convert", "truss10", tmp_path / "new.json", "--min-frequency", 7).status == 0
    assert jrqp.load(tmp_path / "new.json").min_frequency.tolist() == [7]


def test_a_design_that_no_limit_governs_says_so():
    assert "No limit governs" in command("optimize", "truss10-stress", "--stress", 1e9).out
    assert "No limit governs" not in command("optimize", "truss10-stress").out


def test_a_warning_points_at_the_users_own_line():
    document = bracket()
    document["nodes"]["spare"] = [5, 5]
    with pytest.warns(jrqp.ModelWarning) as caught:
        jrqp.load(document)
    assert caught[0].filename == __file__


def test_so_does_a_warning_about_a_deck(tmp_path):
    deck = tmp_path / "rod.bdf"
    deck.write_text(
        "GRID,1,,0.,0.,0.,,123\nGRID,2,,1.,0.,0.,,23\nCROD,1,1,1,2\nPROD,1,1,1.\nMAT1,1,1.+7,,.3,1.\n"
    )
    with pytest.warns(jrqp.ModelWarning, match="no design variables") as caught:
        jrqp.load(deck)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_limit_is_shown_at_its_worst_places(tmp_path):
    printed = command("optimize", "truss72", "--out", tmp_path / "tower.vtu").out
    rows = printed.partition("Limits, each at its 3 worst places\n")[2].partition("\n\n")[0]
    assert rows.count("displacement limit 1") == 3 and "100.0%" in rows


def test_a_limit_on_a_later_mode_says_that_other_optima_can_be_far_lighter():
    assert "another order of the modes" in command("optimize", "truss10-frequency").out
    assert "another order" not in command("optimize", "truss10-frequency", "--starts", 2).out
