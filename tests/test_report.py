"""The report in a real browser, and the results in a workbook and a VTU file."""

import json
import os
import shutil

import meshio
import numpy as np
import openpyxl
import pytest
from playwright.sync_api import sync_playwright

import jrqp
from jrqp.design.wording.table import Exact, Share, shown, unit_of
from tests.helpers import SAMPLES, assert_same_model, bracket, command, load_quietly

MARKUP, FORMULA = "</script><script>alert(1)</script>", "=1+1"


@pytest.fixture
def hostile(tmp_path):
    document = bracket() | {"title": MARKUP, "units": {"length": "mm", "force": "N", "weight": "g"}}
    text = (
        json.dumps(document)
        .replace('"A-C"', json.dumps(MARKUP))
        .replace('"B-C"', json.dumps(FORMULA))
    )
    (tmp_path / "model.json").write_text(text)
    return tmp_path / "model.json"


@pytest.fixture
def opened():
    """Opens a page, and fails on any error, dialog or request that it leads to."""
    faults = []
    with sync_playwright() as playwright:
        # Without one on the path, it is the one from `playwright install chromium`.
        program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
        if program is None and not os.path.exists(playwright.chromium.executable_path):
            pytest.skip("no browser; run: playwright install chromium")
        browser = playwright.chromium.launch(
            executable_path=program, args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_page()
        page.set_default_timeout(180_000)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on(
            "request",
            lambda r: r.url.startswith(("file:", "data:", "blob:")) or faults.append(r.url),
        )

        def open_page(path):
            page.goto(path.as_uri())
            page.wait_for_selector("#view canvas")
            return page

        yield open_page
        browser.close()
    assert faults == []


def table(page, title):
    return page.locator("details.table", has=page.locator("summary", has_text=title))


def column(page, title, place):
    return table(page, title).locator(f"td:nth-child({place})").all_inner_texts()


def every_view(page):
    """The caption of each picture in the last case that has one."""
    captions = {}
    for label in page.locator("#show option").all_inner_texts():
        page.select_option("#show", label=label)
        if page.is_visible("#situation"):
            page.select_option("#situation", index=0)
        if page.is_visible("#scale"):
            page.fill("#scale", "0.5")
        captions[label] = page.inner_text("#caption")
    return captions


def test_a_truss_in_a_browser(hostile, tmp_path, opened):
    assert command("optimize", hostile, "--report", tmp_path / "page.html").status == 0
    page = opened(tmp_path / "page.html")
    assert page.inner_text("h1") == MARKUP and "weight 120 g" in page.inner_text("#verdict")
    assert column(page, "Schedule", 1) == [MARKUP, FORMULA]
    assert column(page, "Member forces", 3) == ["-100", "141.4"]
    table(page, "Member forces").locator("th", has_text="N (N)").click()
    assert column(page, "Member forces", 1) == [FORMULA, MARKUP]

    page.locator("#view").scroll_into_view_if_needed()
    box, label = page.locator("#view").bounding_box(), page.locator("#view .hovertext")
    x, y = box["x"] + 0.45 * box["width"], box["y"] + box["height"] / 2
    names = set()
    for down in range(0, int(box["height"] / 2), 8):
        page.mouse.move(x, y + down)
        page.wait_for_timeout(50)
        names |= {text.partition(", group")[0] for text in label.all_text_contents()}
        if MARKUP in names:
            break
    assert MARKUP in names

    eye = "document.getElementById('view').layout.scene.camera.eye"
    before = page.evaluate(eye)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 100, y + 40, steps=5)
    page.wait_for_timeout(300)
    page.mouse.up()
    page.mouse.wheel(0, 100)
    page.wait_for_function(f"() => {eye}.x !== {before['x']}")
    assert "at most 25 N/mm²" in every_view(page)["Stress"]


@pytest.mark.slow
def test_a_steel_frame_in_a_browser(tmp_path, opened):
    command("analyze", "steel3", "--report", tmp_path / "page.html")
    page = opened(tmp_path / "page.html")
    assert "does not check connections" in page.inner_text("#verdict")
    assert "AISC360" in table(page, "Schedule").inner_text()
    assert set(column(page, "Loads against reactions", 5)) == {"0"}
    assert "drift limit 1" in column(page, "Limits", 1)
    assert "kip·in" in every_view(page)["Moment Mz"]
    forces = table(page, "Member forces")
    forces.locator("input").fill("c1/0/1")
    assert set(column(page, "Member forces", 1)) == {"c1/0/1"}
    first = page.inner_text("#caption")
    page.select_option("#situation", index=1)
    assert page.inner_text("#caption") != first


@pytest.mark.slow
def test_a_shell_in_a_browser_and_for_paraview(tmp_path, opened):
    deck, page = SAMPLES / "panel.bdf", tmp_path / "page.html"
    run = command(
        "analyze", deck, "--modes", 2, "--json", "--report", page, "--out", tmp_path / "r.vtu"
    )
    analysis, model = json.loads(run.out), load_quietly(deck)
    page = opened(page)
    assert every_view(page)["Modes"].startswith(f"Mode 1: {shown(analysis['frequencies'][0])} Hz")
    page.select_option("#mode", index=1)
    assert page.inner_text("#caption").startswith("Mode 2") and column(page, "Shell forces", 3)

    mesh, case = meshio.read(tmp_path / "r.vtu"), model.combinations[0]
    moves = np.array(list(analysis["displacements"][case].values()))
    np.testing.assert_allclose(mesh.point_data[f"displacement {case}"], moves[:, :3])
    order = np.argsort(np.concatenate(mesh.cell_data["element"]))
    stresses = np.concatenate(mesh.cell_data[f"stress {case}"])[order]
    np.testing.assert_allclose(stresses, list(analysis["stresses"][case].values()))
    assert np.isfinite(mesh.cell_data_dict["thickness"]["quad"]).all()


def cells(path):
    book = openpyxl.load_workbook(path)
    assert all(cell.data_type != "f" for sheet in book for row in sheet.rows for cell in row)
    return {sheet.title: list(sheet.values) for sheet in book}


def test_a_workbook_of_results_keeps_names_as_text_and_loads_again(hostile, tmp_path):
    assert command("optimize", hostile, "--out", tmp_path / "r.xlsx").status == 0
    sheets = cells(tmp_path / "r.xlsx")
    header, *rows = sheets["results member forces"]
    assert header[2] == "N (N)" and [row[0] for row in rows] == [MARKUP, FORMULA]
    np.testing.assert_allclose([row[2] for row in rows], [-100, 100 * 2**0.5])
    np.testing.assert_allclose(jrqp.load(tmp_path / "r.xlsx").start, [4, 4 * 2**0.5], rtol=1e-6)


def test_stored_results_open_and_keep_their_columns(tmp_path):
    model = jrqp.load(SAMPLES / "results-1.xlsx")
    jrqp.save_results(model, tmp_path / "r.xlsx", jrqp.optimize(model))
    new, stored = cells(tmp_path / "r.xlsx"), cells(SAMPLES / "results-1.xlsx")
    assert all(set(rows[0]) <= set(new[name][0]) for name, rows in stored.items())
    assert_same_model(jrqp.load(tmp_path / "r.xlsx"), model, rtol=1e-6)
    jrqp.save_results(model, tmp_path / "r.vtu")
    new, stored = meshio.read(tmp_path / "r.vtu"), meshio.read(SAMPLES / "results-1.vtu")
    for name, values in (stored.point_data | stored.cell_data).items():
        np.testing.assert_allclose((new.point_data | new.cell_data)[name], values, atol=1e-6)
    with pytest.raises(jrqp.ModelError, match=r"written as \.html"):
        jrqp.save_results(model, tmp_path / "r.pdf")


def test_a_picture_has_labels_and_leaves_out_what_has_vanished():
    model = jrqp.load("truss10")
    axes = jrqp.plot(model, jrqp.optimize(model)).axes[0]
    assert sum(len(c.get_array()) for c in axes.collections if c.get_array() is not None) == 6
    assert {"7", "8", "9"} <= {text.get_text() for text in axes.texts}


def test_digits_and_units():
    numbers = [123456.7, 0.000123456, -0.0, Exact(1.2345678), Share(0.9996)]
    assert [*map(shown, numbers)] == ["123457", "0.0001235", "0", "1.234568", "100.0%"]
    assert unit_of("force/length^2", {"force": "kN", "length": "m"}) == "kN/m²"
    assert unit_of("force/length^2", {"force": "kN"}) == ""
