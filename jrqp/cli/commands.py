"""What each command does. Each returns its exit status."""

import dataclasses
import json
import os
import sys
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jrqp.auditing.findings import Audit, lines_of
from jrqp.cli.modes import analyze_modes
from jrqp.cli.outputs import Outputs
from jrqp.cli.overrides import Overrides
from jrqp.design.analysing.audit import audit_of_design
from jrqp.design.analysing.result import failure_of
from jrqp.design.result import Design, holders_of, with_holders
from jrqp.design.solving.driven import Job, solve_one
from jrqp.design.solving.optimize import search
from jrqp.design.solving.problem import minimized_in
from jrqp.design.solving.settings import check_optimizable, read_settings
from jrqp.design.wording import summary
from jrqp.design.wording.table import Table, heading
from jrqp.elements import BUILT_IN
from jrqp.errors import ModelError, note, printable, recorded_notes
from jrqp.formats import io
from jrqp.formats.document.source import Source
from jrqp.formats.output import refuse_overwriting
from jrqp.model.chosen import is_discrete, open_groups
from jrqp.model.model import Model, topology_of
from jrqp.report import data
from jrqp.report import listings as tables
from jrqp.report.results import Results
from jrqp.sqp.progress import counting, saying_compiling, step_printer
from jrqp.status import Status

NO_DESIGN = 1
TERMINATED = 143
# After more lines than this, the verdict is said again.
A_SCREEN = 40
MOST_ON_A_TERMINAL = 100
# After a search, each limit is shown at so many places. The report has them all.
WORST_PLACES = 3


def optimize(
    name: str,
    overrides: Overrides,
    options: dict[str, Any],
    outputs: Outputs,
    as_json: bool,
    verbose: bool,
    strict: bool,
    with_savings: bool,
) -> int:
    """`jrqp optimize`."""
    with recorded_notes() as notes:
        source = _read(name, overrides)
        outputs.check(source, designed=True)
        model = io.make_model(source)
    with source.locating():
        check_optimizable(model)
        minimized_in(model, None)
    if with_savings and not open_groups(topology_of(model)):
        raise ModelError("--savings: no group has sections to choose from a table")
    if model.title and not as_json:
        print(printable(model.title), end="\n\n", flush=True)
    design, results = _solve(model, options, as_json, verbose), None
    savings = (
        _savings(model, design, options, not as_json) if with_savings and design.converged else None
    )
    # A truss is solved sooner than the analysis for its schedule would compile.
    truss = {*topology_of(model).kinds.values()} == {BUILT_IN["bar"]} and not topology_of(
        model
    ).codes
    if np.isfinite(design.weight):
        if outputs.need_results or not (as_json or (truss and not savings)):
            if is_discrete(model) and sys.stderr.isatty():
                print("Analysing and auditing that design...", file=sys.stderr, flush=True)
            results = dataclasses.replace(Results.of(model, design, is_own=True), savings=savings)
        outputs.write(source, design, results, notes)
    audit = audit_of_design(model, design) if results is None else results.audit
    _warn(audit, as_json)
    if as_json:
        more = {"savings": data.savings_data(savings)} if savings else {}
        print(json.dumps(data.design_data(model, design, audit) | more, allow_nan=False))
    else:
        _show(
            summary.verdict(design) + lines_of(audit),
            summary.tables(design) if results is None else tables.leading(results, WORST_PLACES),
        )
    return 0 if design.converged and not (strict and audit.findings) else NO_DESIGN


def _savings(
    model: Model, design: Design, options: dict[str, Any], watched: bool
) -> dict[int, Design]:
    from jrqp.design.discrete.savings import fewer_sections  # on demand, like the search itself

    return fewer_sections(model, design, audit=False, verbose=watched, **options)


def _warn(audit: Audit, as_json: bool) -> None:
    """On standard error too, unless the verdict is on the same terminal."""
    if as_json or not (sys.stdout.isatty() and sys.stderr.isatty()):
        for message in (*audit.warnings, *audit.notes):
            note(message)


def _solve(model: Model, options: dict[str, Any], as_json: bool, verbose: bool) -> Design:
    # Steps go where the tables will, or with --json to a terminal that someone is watching.
    stream = sys.stderr if as_json else sys.stdout
    watched = not as_json or verbose or stream.isatty()
    total = topology_of(model).setting("minimize")
    show = step_printer(stream, heading(total, total, model.units), verbose) if watched else None
    settings = read_settings(
        history=True, **{key: x for key, x in options.items() if key != "budget"}
    )
    if is_discrete(model) or settings.starts > 1:
        found = search(model, settings, None, options["budget"], None, watched)
        design = with_holders(jax.device_get(found), holders_of(found))
        if show and verbose and design.history is not None:
            for step in range(int(design.iterations) + 1):
                show(step, jax.tree.map(itemgetter(step), design.history))
    else:
        with saying_compiling(watched):
            design = solve_one(Job.of(model, settings), None, show)
    print(end="\n" * (not as_json))
    return design


def analyze(
    name: str,
    overrides: Overrides,
    modes: int | None,
    outputs: Outputs,
    as_json: bool,
    strict: bool,
) -> int:
    """`jrqp analyze`."""
    with recorded_notes() as notes:
        source = _read(name, overrides)
        outputs.check(source, designed=False)
        model = io.make_model(source)
    with saying_compiling(not as_json):
        results = analyze_modes(model, source.modes, modes)
        if failure := failure_of(results.analysis):
            raise ModelError(f"{name}: {failure}")
        _warn(results.audit, as_json)
    outputs.write(source, None, results, notes)
    if as_json:
        print(
            json.dumps(data.analysis_data(model, results.analysis, results.audit), allow_nan=False)
        )
    else:
        print(printable(model.title), end="\n\n" * bool(model.title))
        _show(results.verdict, [*tables.leading(results), *tables.detailed(results)])
    return NO_DESIGN if strict and (results.audit.findings or not results.passes) else 0


def sweep(
    name: str, table: Path, out: Path, options: dict[str, Any], cluster: Any, audits: bool
) -> int:
    """`jrqp sweep`."""
    from jrqp.sweep import run

    source = _read(name, Overrides())
    try:
        with counting("sweep", True) as progress:
            counts = run.sweep(
                source, table, out, options, cluster and run.Cluster(*cluster), progress, audits
            )
    except run.Terminated:
        print(
            "stopped by SIGTERM; run the same command again to resume", file=sys.stderr, flush=True
        )
        # Python would wait for a compilation, and JAX for the job's other processes.
        os._exit(TERMINATED)
    if counts is None:
        return 0
    if not audits:
        print(
            "Not checked in every row: anything but the limits, which --audit does.",
            file=sys.stderr,
        )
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


def _show(verdict: Sequence[str], shown: Sequence[Table]) -> None:
    said = "\n".join(map(printable, verdict))
    if sys.stdout.isatty() and any(len(table.rows) > MOST_ON_A_TERMINAL for table in shown):
        shown = [table.shortened(MOST_ON_A_TERMINAL) for table in shown]
        note("long tables are cut short on a terminal; --report and --out have every row")
    text = "\n\n".join([said, *(table.text() for table in shown)])
    print(text + f"\n\n{said}" * (text.count("\n") > A_SCREEN))
