"""The report: one HTML page that needs no other file and no network."""

import base64
import html
import json
from collections.abc import Sequence
from datetime import date
from importlib.resources import files

from jrqp import __version__
from jrqp.design.wording.table import Table
from jrqp.errors import printable
from jrqp.formats.output import SEAL
from jrqp.report import listings as tables
from jrqp.report import steel_tables
from jrqp.report.inputs import input_tables
from jrqp.report.pictures import picture
from jrqp.report.plots import draw
from jrqp.report.results import Results
from jrqp.report.scene import scene

# Above this many elements a vector picture is slow to open.
MOST_VECTOR_ELEMENTS = 2000
PAGE_OF_ROWS = 200
MOST_PRINTED = 600
# A table with more rows than this has a filter; and if it is of the input, starts folded.
FEW_ROWS = 30

# The browser itself then refuses any request. Plotly builds its shaders' code as it runs.
_POLICY = "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:"
_CONTROLS = """<div id="controls">
<label>Show <select id="show"></select></label>
<label>Case <select id="situation"></select></label>
<label><select id="mode" aria-label="Mode"></select></label>
<label>Mark <select id="marks"></select></label>
<label>Scale <input id="scale" type="range" min="-1" max="1" step="0.1" value="0"></label>
</div><div id="view"></div><p id="caption"></p>
<p class="remark">Drag to turn, scroll to zoom, and point at a member for its name.</p>"""
_CONVENTIONS = (
    "Loads, reactions and displacements are positive along the global axes. Moments and rotations follow the "
    "right hand. Reactions are the forces that the supports put on the structure.",
    "Stress is positive in tension. A beam shows its largest fibre stress, and a membrane or a shell von Mises'.",
    "A member's forces are along its own axes, x from its first node and y along its depth. Each is the value "
    "along the member that is furthest from zero, so they need not act at one place.",
    "A shell's forces are for a unit of width at its centre, with x along its first edge.",
    "Violation is the worst of use / allowed − 1. A saving is in weight, to first order.",
    "In the picture, line width grows as the square root of a member's size. A square is a clamp, a filled "
    "triangle a pin, and an open one a roller. An orange cross is a brace that is assumed or given.",
)


def _text(words: str) -> str:
    return html.escape(printable(words))


def _own(name: str) -> str:
    return files("jrqp.report").joinpath(name).read_text("utf-8")


def _table(table: Table, folded: bool = False) -> str:
    (header, *rows), long = table.html_rows(), len(table.rows) > FEW_ROWS
    rest, unprinted = "".join(rows[PAGE_OF_ROWS:]), len(rows) > MOST_PRINTED
    return "".join(
        [
            f'<details class="table{" unprinted" * unprinted}"{"" if folded and long else " open"}>',
            f"<summary>{_text(table.title)} {f'<span>{len(rows)} rows</span>' * long}</summary>",
            f'<p class="remark">{_text(table.remark)}</p>' * bool(table.remark),
            '<p class="remark on-paper">Too long to print: see the page, or the workbook.</p>'
            * unprinted,
            '<input type="search" placeholder="Filter" aria-label="Filter">' * long,
            f'<div class="scrolls"><table><thead>{header}</thead><tbody>',
            "\n".join(rows[:PAGE_OF_ROWS]),
            "</tbody></table></div>",
            f"<template>{rest}</template><button>Show more</button>" * bool(rest),
            "</details>",
        ]
    )


def _picture(results: Results) -> str:
    kind = "svg" if len(results.model.elements) <= MOST_VECTOR_ELEMENTS else "png"
    encoded = base64.b64encode(picture(draw(results, None), kind)).decode()
    source = f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{encoded}"
    return (
        f'<img alt="The structure, its loads, its deflection and the convergence" src="{source}">'
    )


def _calculations(results: Results) -> list[str]:
    """Those that govern their groups start open."""
    if not (sheets := steel_tables.sheets(results, tables.section_names(results))):
        return []
    by_ratio = sorted(results.calculations.values(), key=lambda calculation: calculation.ratio)
    governing = {results.groups[each.element]: each.element for each in by_ratio}.values()
    return [
        f'<h2 class="new-page">Calculations</h2><p class="remark">{_text(steel_tables.LEGEND)}</p>',
        *(
            f'<details class="calculation"{" open" * (element in governing)}><summary>{_text(sheet.title)}'
            f"</summary><table>{''.join(sheet.html_rows())}</table></details>"
            for element, sheet in zip(results.calculations, sheets, strict=True)
        ),
    ]


def _signatures(file: str) -> str:
    fields = [f"File: {file}"] * bool(file) + [f"Date: {date.today().isoformat()}"]
    blanks = (f'<span class="blank">{name}</span>' for name in ("Prepared by", "Checked by"))
    return f'<p id="signatures">{"".join(f"<span>{_text(x)}</span>" for x in fields)}{"".join(blanks)}</p>'


def page(results: Results, notes: Sequence[str] = (), file: str = "") -> str:
    """The report on the model in a `file`, with the `notes` from reading it. Every name is escaped."""
    from plotly.offline import get_plotlyjs

    title = _text(results.model.title or "Design report")
    lines = [*results.verdict, *(f"Note: {line}." for line in notes)]
    mood = "fails" if not results.passes else "warns" if results.audit.findings else "passes"
    data = json.dumps(scene(results)).replace("<", "\\u003c")
    inputs = (
        steel_tables.areas(results),
        steel_tables.combinations(results),
        *input_tables(results.model),
    )
    unitless = "The model names no units, so all figures are in its own consistent ones."
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f'<meta name="generator" content="{SEAL}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{_own('page.css')}</style></head><body><h1>{title}</h1>",
            _signatures(file),
            f'<div id="verdict" class="{mood}">',
            *(f"<p>{_text(line)}</p>" for line in lines),
            "</div>",
            f'<p class="remark">{unitless}</p>' * (not results.model.units),
            *map(_table, tables.leading(results)),
            f"<h2>The structure</h2>{_CONTROLS}{_picture(results)}",
            "<h2>The input, as it was understood</h2>",
            *(_table(table, folded=True) for table in inputs if table.rows),
            "<h2>Results</h2>" * bool(results.model.combinations),
            *map(_table, tables.detailed(results)),
            *_calculations(results),
            "<h2>Signs and conventions</h2><ul>",
            *(f"<li>{html.escape(line)}</li>" for line in _CONVENTIONS),
            f"</ul><footer>Written by jrqp {__version__}.</footer>",
            f'<script type="application/json" id="scene">{data}</script>',
            *(
                f"<script>{code}</script>"
                for code in (_own("tables.js"), get_plotlyjs(), _own("view.js"))
            ),
            "</body></html>\n",
        ]
    )
