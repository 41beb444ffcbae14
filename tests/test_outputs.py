"""What is written replaces only jrqp's own output, and a write that fails is told."""

import json
import os
import resource
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import meshio
import openpyxl
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

import jrqp
from jrqp import ModelError, ModelWarning
from jrqp.formats.output import written_whole
from jrqp.report.pictures import with_fonts
from tests.helpers import ROOT, SAMPLES, bracket, command

OUTPUTS = [
    *(("--out", f"best.{suffix}") for suffix in ("json", "xlsx", "vtu", "bdf")),
    *(("--plot", f"best.{suffix}") for suffix in ("png", "svg", "pdf", "jpg")),
    ("--report", "best.html"),
]


def optimize(*flags):
    return command("optimize", SAMPLES / "design.bdf", *flags)


@pytest.mark.parametrize(("flag", "name"), OUTPUTS)
def test_only_its_own_output_is_replaced_and_keeps_its_mode(flag, name, tmp_path):
    (path := tmp_path / name).write_text("mine")
    run = optimize(flag, path)
    assert run.status == 2 and "delete it" in run.err and not run.out
    assert path.read_text() == "mine"

    path.write_text("")
    path.chmod(0o600)
    for flags in ([], ["--min-area", 9]):
        before = path.read_bytes()
        assert optimize(flag, path, *flags).status == 0
        assert path.read_bytes() != before and path.stat().st_mode & 0o777 == 0o600

    path.chmod(0o444)
    before, run = path.read_bytes(), optimize(flag, path)
    assert run.status == 2 and "is read-only" in run.err and path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_output_that_was_edited_is_the_users(tmp_path):
    model, book, deck, page = (tmp_path / f"best.{x}" for x in ("json", "xlsx", "bdf", "html"))
    assert optimize("--out", model, "--out", book, "--out", deck, "--report", page).status == 0
    again = command("optimize", deck, "--out", tmp_path / "again.bdf")
    assert again.status == 0 and (tmp_path / "again.bdf").read_text().count("jrqp output") == 1
    openpyxl.load_workbook(book).save(book)
    for path in (model, deck, page):
        path.write_bytes(path.read_bytes().replace(b"1", b"2", 1))
    for flag, path in (("--out", model), ("--out", book), ("--out", deck), ("--report", page)):
        assert "is not a file as jrqp wrote it" in optimize(flag, path).err
    with pytest.raises(ModelError, match="delete it"):
        jrqp.save(jrqp.load("truss10"), book)


def test_a_report_does_not_take_the_name_of_a_workbook(tmp_path):
    assert command("convert", "truss10", book := tmp_path / "m.xlsx").status == 0
    assert "name a .html file" in optimize("--report", book).err
    assert len(jrqp.load(book).elements) == 10


@pytest.mark.parametrize("name", ["pressures.csv", "nodes.csv", "minutes.txt"])
def test_a_folder_with_a_file_of_the_users_is_left_alone(name, tmp_path):
    assert command("convert", "truss25", tmp_path).status == 0
    (tmp_path / name).write_text("day,bar\n1,1.013\n")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    run = command("convert", "truss10", tmp_path)
    assert run.status == 2 and repr(name) in run.err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_its_own_folder_is_replaced_whole(tmp_path):
    for name in ("truss10-frequency", "truss10-stress"):
        assert command("convert", name, tmp_path).status == 0
        mode = (tmp_path / "nodes.csv").stat().st_mode
        (tmp_path / "nodes.csv").chmod(0o640)
    assert mode & 0o777 == 0o640 and not (tmp_path / "masses.csv").exists()


def test_a_sweep_respects_its_neighbours_and_a_read_only_file(tmp_path):
    out = shutil.copy(SAMPLES / "sweep-1.csv", tmp_path / "out.csv")
    arguments = "sweep", SAMPLES / "design.bdf", SAMPLES / "table.csv", "--out", out
    (lock := tmp_path / "out.csv.lock").write_text("mine")
    assert command(*arguments).status == 2 and lock.read_text() == "mine"
    lock.unlink()
    out.chmod(0o444)
    assert "is read-only" in command(*arguments).err
    assert out.read_bytes() == (SAMPLES / "sweep-1.csv").read_bytes()


def test_output_is_whole_or_absent(tmp_path):
    jrqp.save(jrqp.load("truss10"), target := tmp_path / "result.xlsx")
    before = target.read_bytes()
    with pytest.raises(KeyboardInterrupt), written_whole(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def in_new_process(*arguments, **options):
    words = [sys.executable, "-m", "jrqp", *map(str, arguments)]
    return subprocess.run(
        words, stderr=subprocess.PIPE, text=True, timeout=300, cwd=ROOT, **options
    )


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "arguments", [["--version"], ["--help"], ["optimize", "truss10", "--json"]]
)
def test_a_full_standard_output_is_told(arguments):
    with open("/dev/full", "w") as full:
        run = in_new_process(*arguments, stdout=full)
    assert run.returncode == 2 and "Traceback" not in run.stderr
    assert run.stderr.endswith("error: standard output: No space left on device\n")


@pytest.mark.parametrize("name", ["m.json", "m.xlsx", "m"])
def test_a_full_disk_is_told(name, tmp_path):
    limit = f"import resource as r; r.setrlimit({resource.RLIMIT_FSIZE}, (500, 500))"
    code = f"import sys; sys.dont_write_bytecode = True; {limit}; import jrqp.cli; jrqp.cli.main()"
    words = [sys.executable, "-c", code, "convert", "truss200", tmp_path / name]
    run = subprocess.run(words, capture_output=True, text=True, timeout=300, cwd=ROOT)
    assert run.returncode == 2 and "File too large" in run.stderr and "Traceback" not in run.stderr
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == []


def test_names_in_any_script_are_kept_in_vtu_and_svg(tmp_path):
    document, names = bracket(), ["风", "雪", '<Böe & "Sog">']
    document["load_cases"] = dict.fromkeys(names, document["load_cases"]["1"])
    (model := tmp_path / "model.json").write_text(json.dumps(document))
    run = command("analyze", model, "--out", tmp_path / "r.vtu", "--plot", tmp_path / "r.svg")
    assert run.status == 0 and "Glyph" not in run.err
    assert [*meshio.read(tmp_path / "r.vtu").point_data] == [f"displacement {x}" for x in names]
    assert "case 风" in "".join(ElementTree.parse(tmp_path / "r.svg").getroot().itertext())


def test_a_picture_finds_a_font_for_a_letter_or_gives_its_number(monkeypatch):
    """Of the fonts that come with matplotlib, only STIX has a script g, and none has Chinese."""
    fonts = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", fonts)
    (figure := Figure()).suptitle("ℊ 风")
    with pytest.warns(ModelWarning, match="no installed font has '风',"):
        (text,) = with_fonts(figure).findobj(Text)
    assert text.get_text() == "ℊ <U+98CE>" and text.get_fontfamily()[-1].startswith("STIX")
