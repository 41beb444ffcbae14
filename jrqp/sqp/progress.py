"""A solve that shows that it is alive: a line for compiling, and one for each step."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TextIO

from jrqp.compiling.executable import announcing
from jrqp.errors import printable
from jrqp.sqp.solution import History

Show = Callable[[int, History], None]

_WIDTHS = (6, 14, 9, 7, 6, 7, 7)


def _cells(step: int, point: History, arrival: History | None) -> tuple[str, ...]:
    """The figures of one point, and of the step that led to it."""
    taken = ("",) * 3 if arrival is None else (arrival.step_length, arrival.pi, arrival.xi)
    return (
        str(step),
        f"{point.objective:.7g}",
        f"{point.violation:.1e}",
        f"{point.kkt:.1e}",
        *(figure if isinstance(figure, str) else f"{figure:.2g}" for figure in taken),
    )


def step_printer(stream: TextIO, objective: str, whole: bool = True) -> Show:
    """A function that prints a table of steps as they end; unless `whole`, without the method's own figures."""
    last: list[History] = []

    def line(cells: tuple[str, ...]) -> None:
        row = "  ".join(map(str.rjust, cells[: None if whole else 4], _WIDTHS))
        print(row.rstrip(), file=stream, flush=True)

    def show(step: int, entry: History) -> None:
        if not step:
            print("Iterations", file=stream)
            line(("step", printable(objective), "violation", "KKT", "length", "pi", "xi"))
        line(_cells(step, entry, last[0] if step else None))
        last[:] = [entry]

    return show


@contextmanager
def saying_compiling(wanted: bool) -> Iterator[None]:
    """A context in which the first compilation is announced on standard error."""
    said = [not wanted]

    def say() -> None:
        if not said[0]:
            print("Compiling, once for models of this size...", file=sys.stderr, flush=True)
        said[0] = True

    with announcing(say):
        yield


@contextmanager
def reporting(verbose: bool, objective: str) -> Iterator[Show | None]:
    """If `verbose`, a context that announces compiling, with a printer of steps."""
    if not verbose:
        yield None
        return
    with saying_compiling(True):
        yield step_printer(sys.stderr, objective)


@contextmanager
def counting(
    label: str, verbose: bool, progress: Callable[[int, int], None] | None = None
) -> Iterator[Callable[[int, int], None]]:
    """A function that is told how much is done of a total, for `progress` and, if `verbose`, a bar."""
    if not verbose:
        yield progress or (lambda done, total: None)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(file=sys.stderr), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)

        def count(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if progress is not None:
                progress(done, total)

        with saying_compiling(True):
            yield count


@dataclass
class Forecast:
    """How far a search has come, as text that counts down between one report and the next."""

    analyses: int = 0
    end: float | None = None  # by `time.monotonic`

    def __str__(self) -> str:
        if self.end is None:
            return f"{self.analyses} analyses, compiling"
        left = max(1, round(self.end - time.monotonic()))
        return f"{self.analyses} analyses, about {left} s left if none is lighter"


@contextmanager
def estimating(
    label: str, verbose: bool, progress: Callable[[int, int], None] | None = None
) -> Iterator[Callable[[int, int, float | None], None]]:
    """A context with a progress bar for work that mostly ends long before its budget.

    It gives a function that is told the work done, the budget, and the seconds left once those are known.
    """
    tell = progress or (lambda done, budget: None)
    if not verbose:
        yield lambda done, budget, _: tell(done, budget)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns, forecast = (label, BarColumn(), TimeElapsedColumn(), "{task.fields[text]}"), Forecast()
    with Progress(*columns, console=Console(file=sys.stderr), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None, text=forecast)

        def estimate(done: int, budget: int, left: float | None) -> None:
            forecast.analyses, spent = done, bar.tasks[0].elapsed or 0
            if left is not None:
                forecast.end = time.monotonic() + left
                # A bar that is full stops its clock.
                bar.update(task, completed=spent, total=spent + max(left, 1))
            tell(done, budget)

        with saying_compiling(True):
            yield estimate
        bar.update(task, completed=1, total=1, text="done")
