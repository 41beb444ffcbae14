"""What each command does. Each returns its exit status."""

import copy
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jrqp.cli.modes import analyze_modes
from jrqp.cli.overrides import Overrides
from jrqp.design import summary
from jrqp.design.analysis import Analysis
from jrqp.design.analysis import analyze as find_response
from jrqp.design.cautions import cautions, cautions_on
from jrqp.design.driven import Job, solve_one
from jrqp.design.optimize import optimize as find_design
from jrqp.design.result import Design
from jrqp.design.settings import check_optimizable, read_settings
from jrqp.design.variables import read_variables, with_sections
from jrqp.errors import ModelError, note, printable
from jrqp.formats import io
from jrqp.formats.files import refuse_overwriting, write_text
from jrqp.formats.source import ModeRange, Source
from jrqp.model.chosen import is_discrete
from jrqp.model.model import Model
from jrqp.report import data
from jrqp.sqp.progress import counting, saying_compiling, step_printer
from jrqp.status import Status

NO_DESIGN = 1


def optimize(
    name: str,
    overrides: Overrides,
    options: dict[str, Any],
    budget: int,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    report: Path | None,
) -> int:
    """`jrqp optimize`."""
    source = _read(name, overrides)
    _check_outputs(source, out, plot, report)
    model = io.make_model(source)
    with source.locating():
        check_optimizable(model)
    # Steps go where the tables will, or with --json to a terminal that someone is watching.
    stream = sys.stderr if as_json else sys.stdout
    watched = not as_json or stream.isatty()
    if model.title and not as_json:
        print(printable(model.title), end="\n\n", flush=True)
    if stepwise := not is_discrete(model) and options["starts"] == 1:
        with saying_compiling(watched):
            job = Job(model, read_settings(history=True, **options))
            design = solve_one(job, None, step_printer(stream, "weight") if watched else None)
    else:
        design = jax.device_get(
            find_design(model, history=True, budget=budget, verbose=watched, **options)
        )
    found = cautions_on(model, design)
    for caution in found if stepwise else ():
        note(caution)

    lines, tables = summary.verdict(design), summary.tables(design)
    if np.isfinite(design.weight):
        if out is not None:
            _save_optimised(source, model, design, out)
        if plot or report:
            analysis = jax.device_get(find_response(model, design))
            more = data.member_tables(
                with_sections(model, design, None)[0], analysis
            ) + data.support_tables(model, analysis)
            _illustrate(
                model, analysis, design, lines + _warnings(found), tables + more, plot, report
            )
    if as_json:
        print(json.dumps(data.design_data(model, design, found), allow_nan=False))
    else:
        print(end="\n" * stepwise)
        _show(
            "",
            ([] if stepwise or design.history is None else [data.history_table(design)]) + tables,
            lines,
        )
    return 0 if design.converged else NO_DESIGN


def analyze(
    name: str,
    overrides: Overrides,
    modes: int | None,
    as_json: bool,
    plot: Path | None,
    report: Path | None,
) -> int:
    """`jrqp analyze`."""
    source = _read(name, overrides)
    _check_outputs(source, None, plot, report)
    model = io.make_model(source)
    with saying_compiling(not as_json):
        analysis = analyze_modes(model, source.modes if modes is None else ModeRange(modes), modes)
        if not np.isfinite(np.append(analysis.displacements, analysis.frequencies)).all():
            raise ModelError(f"{name}: {Status.SINGULAR.advice}")
        found = cautions(model, read_variables(model, None, None), analysis)
    for caution in found:
        note(caution)
    weight = f"Weight {analysis.weight:.7g} {model.units.get('weight', '')}".rstrip()
    lines = [f"{weight}, violation {analysis.violation:.3g}.", *summary.scopes(model._topology)]
    tables = data.analysis_tables(model, analysis)
    if plot or report:
        _illustrate(model, analysis, None, lines + _warnings(found), tables, plot, report)
    if as_json:
        print(json.dumps(data.analysis_data(model, analysis, found), allow_nan=False))
    else:
        _show(model.title, tables, lines)
    return 0


def sweep(name: str, table: Path, out: Path, options: dict[str, Any], cluster: Any) -> int:
    """`jrqp sweep`."""
    from jrqp.sweep import run

    source = _read(name, Overrides())
    with counting("sweep", True) as progress:
        counts = run.sweep(source, table, out, options, cluster and run.Cluster(*cluster), progress)
    if counts is None:
        return 0
    print(
        printable(
            f"{out}: {counts.total()} rows: {', '.join(f'{count} {label}' for label, count in counts.most_common())}"
        )
    )
    return 0 if counts[Status.CONVERGED.label] else NO_DESIGN


def convert(name: str, overrides: Overrides, out: Path) -> None:
    """`jrqp convert`."""
    source = _read(name, overrides)
    refuse_overwriting(out, source.files)
    io.make_model(source)
    io.write(source.document, out)


def _read(name: str, overrides: Overrides) -> Source:
    jax.config.update("jax_enable_x64", True)
    source = io.read(name)
    overrides.apply(source.document)
    return source


def _check_outputs(
    source: Source, out: Path | None, plot: Path | None, report: Path | None
) -> None:
    """Refuse a bad output name before the work, not after it."""
    outputs = [path for path in (out, plot, report) if path is not None]
    for path in outputs:
        refuse_overwriting(path, source.files)
        if sum(path.resolve() == other.resolve() for other in outputs) > 1:
            raise ModelError(f"{path}: is named for two outputs")
    if out is not None and not _is_deck_copy(source, out):
        io.check_writable(out)
    if plot is not None:
        from jrqp.report.plots import check_picture_name

        check_picture_name(plot)


def _is_deck_copy(source: Source, out: Path) -> bool:
    return source.write_sizes is not None and out.suffix.lower() in io.NASTRAN_SUFFIXES


def _save_optimised(source: Source, model: Model, design: Design, out: Path) -> None:
    sizes = dict(zip(model.groups, np.asarray(design.sizes).tolist(), strict=True))
    if source.write_sizes is not None and _is_deck_copy(source, out):
        free = {name: jax.tree.map(float, own) for name, own in design.sections.items()}
        return source.write_sizes(sizes | free, out)
    document = copy.deepcopy(source.document)
    for name, group in document["groups"].items():
        if name not in design.sections and "min" in group:
            group["start"] = sizes[name]
        if isinstance(section := design.sections.get(name, {}), str):
            if "name" not in group["section"]:
                group["section"].setdefault("choose", ["all"])
            group["section"]["name"] = section
            continue
        for dimension, value in section.items():
            group["section"][dimension]["start"] = float(value)
    for entry, value in zip(document.get("shape", {}).values(), design.shape.tolist(), strict=True):
        entry["start"] = value
    io.write(document, out)


def _warnings(found: Sequence[str]) -> list[str]:
    return [f"Warning: {caution}." for caution in found]


def _illustrate(
    model: Model,
    analysis: Analysis,
    design: Design | None,
    lines: Sequence[str],
    tables: Sequence[summary.Table],
    plot: Path | None,
    report: Path | None,
) -> None:
    from jrqp.report.page import page
    from jrqp.report.plots import draw, save_picture

    figure = draw(model, analysis, design, None)
    if plot is not None:
        save_picture(figure, plot)
    if report is not None:
        write_text(report, page(model, lines, figure, tables))


def _show(title: str, tables: Sequence[summary.Table], lines: Sequence[str]) -> None:
    blocks = [
        printable(title),
        *(table.text() for table in tables),
        "\n".join(map(printable, lines)),
    ]
    print("\n\n".join(filter(None, blocks)))
