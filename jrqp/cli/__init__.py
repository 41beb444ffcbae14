"""The `jrqp` command: its flags and its exit status. JAX is imported only once there is work."""

import os
import sys
import threading
import warnings
from contextlib import redirect_stderr, redirect_stdout, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jrqp import __version__, gallery
from jrqp.cli.overrides import Overrides
from jrqp.cli.streams import Checked
from jrqp.errors import ModelError, ModelWarning, printable
from jrqp.garbage import collection_paused

BAD_INPUT = 2
INTERRUPTED = 130

app = typer.Typer(
    help="Find the lightest structure that carries its loads.",
    epilog="Exit status: 0 for success, 1 for no converged design, 2 for bad input or a failed write.\n\n"
    f"Gallery: {', '.join(gallery.names())}.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


class Method(StrEnum):
    """The choices of `--method`."""

    newton = "newton"
    bfgs = "bfgs"


class Total(StrEnum):
    """The choices of `--minimize`."""

    weight = "weight"
    cost = "cost"
    carbon = "carbon"


def _limit(text: str) -> Any:
    return Option(help=text, rich_help_panel="Limits, in place of the model's", show_default=False)


ModelName = Annotated[
    str,
    Argument(
        metavar="MODEL",
        help="A gallery name, JSON file, workbook, folder of CSV files or Nastran deck.",
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Plot = Annotated[Path | None, Option(help="Draw the structure into this .png, .svg or .pdf file.")]
Report = Annotated[Path | None, Option(help="Write a self-contained HTML report to this file.")]
MethodFlag = Annotated[Method, Option(help="The exact Hessian, or the paper's own.")]
Starts = Annotated[
    int, Option(min=1, max=100_000, help="Try this many seeded starts and keep the lightest.")
]
Tol = Annotated[
    float, Option(min=1e-15, max=0.1, help="The tolerance on violation and KKT residual.")
]
MaxIterations = Annotated[int, Option(min=0, max=100_000, help="The most steps to take.")]
Stress = Annotated[float | None, _limit("The allowable stress, in tension and compression.")]
Tension = Annotated[float | None, _limit("The allowable stress in tension.")]
Compression = Annotated[
    float | None, _limit("The allowable stress in compression, as a positive number.")
]
MinArea = Annotated[float | None, _limit("The least size of every group that is not fixed.")]
MaxDisplacement = Annotated[
    float | None, _limit("A limit on every node's displacement along each axis.")
]
MinFrequency = Annotated[float | None, _limit("The least natural frequency, in Hz.")]
Strict = Annotated[
    bool,
    Option(
        "--strict",
        help="Also exit with 1 if the audit finds something, or an analysis breaks a limit.",
    ),
]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jrqp {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _commands() -> Any:
    with collection_paused():
        from jrqp.cli import commands

    return commands


@app.command()
def optimize(
    model: ModelName,
    as_json: AsJson = False,
    method: MethodFlag = Method.newton,
    starts: Starts = 1,
    seed: Annotated[int, Option(min=0, help="For the scattered starts.")] = 0,
    tol: Tol = 1e-7,
    max_iterations: MaxIterations = 200,
    budget: Annotated[
        int, Option(min=1, help="The most solves or analyses for a search of catalogs or tables.")
    ] = 10_000,
    out: Annotated[
        list[Path] | None,
        Option(
            help="Save the optimised model (.json), a copy of the deck, a workbook with results, or a .vtu. "
            "It may be given several times."
        ),
    ] = None,
    plot: Plot = None,
    report: Report = None,
    stress: Stress = None,
    tension: Tension = None,
    compression: Compression = None,
    min_area: MinArea = None,
    max_displacement: MaxDisplacement = None,
    min_frequency: MinFrequency = None,
    verbose: Annotated[
        bool, Option("--verbose", help="Also show each step's length, pi and xi.")
    ] = False,
    strict: Strict = False,
    minimize: Annotated[
        Total | None, Option(help="What to make least, in place of the model's choice.")
    ] = None,
    savings: Annotated[
        bool,
        Option(
            "--savings", help="Also search with fewer different sections, and show what each saves."
        ),
    ] = False,
) -> None:
    """Find the lightest design."""
    overrides = Overrides(
        stress,
        tension,
        compression,
        min_area,
        max_displacement,
        min_frequency,
        minimize and minimize.value,
    )
    options = {
        "method": method.value,
        "starts": starts,
        "seed": seed,
        "tol": tol,
        "max_iterations": max_iterations,
        "budget": budget,
    }
    commands = _commands()
    outputs = commands.Outputs(out or [], plot, report)
    raise typer.Exit(
        commands.optimize(model, overrides, options, outputs, as_json, verbose, strict, savings)
    )


@app.command()
def analyze(
    model: ModelName,
    as_json: AsJson = False,
    modes: Annotated[
        int | None, Option(min=0, help="How many natural frequencies to compute.")
    ] = None,
    plot: Plot = None,
    report: Report = None,
    stress: Stress = None,
    tension: Tension = None,
    compression: Compression = None,
    max_displacement: MaxDisplacement = None,
    min_frequency: MinFrequency = None,
    out: Annotated[
        list[Path] | None, Option(help="Save the results as a workbook or a .vtu.")
    ] = None,
    strict: Strict = False,
) -> None:
    """Analyse the structure with each group at its start."""
    overrides = Overrides(stress, tension, compression, None, max_displacement, min_frequency)
    commands = _commands()
    outputs = commands.Outputs(out or [], plot, report)
    raise typer.Exit(commands.analyze(model, overrides, modes, outputs, as_json, strict))


@app.command()
def sweep(
    model: ModelName,
    table: Annotated[
        Path,
        Argument(
            metavar="TABLE",
            help="A CSV file whose headers name numbers in the model, such as materials.metal.E.",
        ),
    ],
    out: Annotated[
        Path, Option(help="The CSV file of results. If it exists, the sweep goes on from it.")
    ],
    method: MethodFlag = Method.newton,
    starts: Starts = 1,
    tol: Tol = 1e-7,
    max_iterations: MaxIterations = 200,
    coordinator: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Where process 0 listens, for a job of several."),
    ] = None,
    processes: Annotated[int, Option(min=1, help="How many processes the job has.")] = 1,
    process_id: Annotated[int, Option(min=0, help="Which of them this is, from 0.")] = 0,
    audit: Annotated[
        bool, Option("--audit", help="Audit every row, and add a column of warnings.")
    ] = False,
) -> None:
    """Solve one variant of the model for each row of a table."""
    if process_id >= processes or (
        processes > 1 and not (coordinator or "").rpartition(":")[2].isdecimal()
    ):
        raise ModelError(
            "a job of several needs --coordinator HOST:PORT, and a --process-id below --processes"
        )
    cluster = (coordinator, processes, process_id) if processes > 1 else None
    options = {
        "method": method.value,
        "starts": starts,
        "tol": tol,
        "max_iterations": max_iterations,
    }
    raise typer.Exit(_commands().sweep(model, table, out, options, cluster, audit))


@app.command()
def convert(
    model: ModelName,
    out: Annotated[
        Path, Argument(metavar="OUT", help="A .json or .xlsx file, or a folder for CSV files.")
    ],
    stress: Stress = None,
    tension: Tension = None,
    compression: Compression = None,
    min_area: MinArea = None,
    max_displacement: MaxDisplacement = None,
    min_frequency: MinFrequency = None,
) -> None:
    """Write a model in another form."""
    _commands().convert(
        model,
        Overrides(stress, tension, compression, min_area, max_displacement, min_frequency),
        out,
    )


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(
        f"{'note' if category is ModelWarning else 'warning'}: {printable(str(message))}",
        file=sys.stderr,
    )


def main() -> None:
    """Run the command."""
    with (
        redirect_stdout(Checked(sys.stdout, "standard output")),
        redirect_stderr(Checked(sys.stderr, "standard error")),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = _show_warning
        try:
            app(prog_name="jrqp")
        except ModelError as error:
            with suppress(ModelError):
                print(f"error: {printable(str(error))}", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except SystemExit as stop:
            if stop.code == INTERRUPTED and threading.active_count() > 1:
                # Python would wait for a compilation that nobody wants any more.
                os._exit(INTERRUPTED)
            raise
