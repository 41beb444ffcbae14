"""Check a GPU's answers against the CPU's, and time both. It needs no network.

With no GPU, the CPU runs the GPU's plan on fewer lanes. The exit status is 1 if anything fails or differs.
"""

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from benchmarks.device import trials
from benchmarks.device.processes import Figures, Trial, run
from jrqp.devices import default_device, on_cpu
from jrqp.threads import cores

PART_SECONDS = 230.0
# A truss, a frame, a limit on frequency, shells, and a frame under a design code.
KINDS = ("truss72", "shed", "truss72-frequency", "wingbox", "shed-aisc")
# How far weights and gradients may be from the CPU's in float64. Optima are flat, so weights agree far better.
AGREEMENT = {"float64": (1e-6, 1e-4), "float32": (1e-3, 5e-2)}


class Asked(NamedTuple):
    """The work of one part."""

    models: Sequence[str]
    widths: Sequence[int]
    seconds: float


def _gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest difference in any lane that both have, as a share of that lane's largest value."""
    count = min(len(ours), len(theirs))
    ours, theirs = (values[:count].reshape(count, -1) for values in (ours, theirs))
    return float(np.max(np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)))


def _compared(ours: Figures, cpu: Figures, lanes: int, precision: str = "float64") -> Figures:
    """Our figures, with each array replaced by its gap to the CPU's, and whether all is well."""
    if "error" in ours:
        return ours | {"ok": False}
    most = dict(zip(("weights", "gradients"), AGREEMENT[precision], strict=True))
    row = {name: value for name, value in ours.items() if name not in most}
    if "error" in cpu:
        return row | {"error": f"to compare with: {cpu['error']}", "ok": False}
    gaps = {name: _gap(ours[name], cpu[name]) for name in most if name in ours}
    ok = ours["converged"] == lanes and all(gap <= most[name] for name, gap in gaps.items())
    return row | {f"{name}_off_by": gap for name, gap in gaps.items()} | {"ok": ok}


def answers(asked: Asked) -> Iterator[Figures]:
    """Weights and gradients in both precisions, against the CPU's in float64."""
    lanes, work = min(asked.widths), {}
    for name in asked.models:
        work[name, "cpu"] = Trial(partial(trials.answers, name, lanes, "loop"), on_cpu=True)
        for precision in AGREEMENT:
            solve = partial(trials.answers, name, lanes, "vmap")
            work[name, precision] = Trial(solve, x64=precision == "float64")
    cpu: Figures = {}
    for (name, kind), figures in run(work, asked.seconds, compiling=0.97):
        if kind == "cpu":
            cpu = figures
        else:
            row = {"model": name, "lanes": lanes, "precision": kind}
            yield row | _compared(figures, cpu, lanes, kind)


def batches(asked: Asked) -> Iterator[Figures]:
    """Batches of each width, against the best rate of all the CPU's cores up to that width."""
    work = {}
    for name in asked.models:
        work[name, 0] = Trial(partial(trials.in_turn, name, asked.widths), on_cpu=True)
        work |= {(name, n): Trial(partial(trials.side_by_side, name, n)) for n in asked.widths}
    cpu: Figures = {}
    for (name, lanes), figures in run(work, asked.seconds):
        if not lanes:
            cpu = figures
            continue
        narrower = [own for width, own in cpu.get("widths", {}).items() if width <= lanes]
        best = min(narrower, key=lambda own: own["ms_a_design"], default=cpu)
        row = {"model": name, "lanes": lanes} | _compared(figures, best, lanes)
        if "error" not in row:
            row |= {"cpu_ms_a_design": best["ms_a_design"], "cpu_compile_s": cpu["compile_s"]}
            row["times_as_fast"] = best["ms_a_design"] / row["ms_a_design"]
        yield row


def singles(asked: Asked) -> Iterator[Figures]:
    """The plain call of `optimize`, against that in a process that sees no GPU."""
    work = {
        (name, hidden): Trial(partial(trials.single, name), on_cpu=hidden)
        for name, hidden in product(asked.models, (True, False))
    }
    cpu: Figures = {}
    for (name, hidden), figures in run(work, asked.seconds):
        if hidden:
            cpu = figures
        else:
            theirs = {f"cpu_{key}": cpu[key] for key in ("first_s", "ms") if key in cpu}
            yield {"model": name} | _compared(figures, cpu, 1) | theirs


def narrowing(asked: Asked) -> Iterator[Figures]:
    """Batches whose slow lanes go on in a narrower batch, against those where all lanes wait for them."""
    work = {
        (name, lanes, narrowed): Trial(partial(trials.side_by_side, name, lanes, narrowed))
        for name, lanes, narrowed in product(asked.models, asked.widths, (False, True))
    }
    off: Figures = {}
    for (name, lanes, narrowed), figures in run(work, asked.seconds):
        if not narrowed:
            off = figures
        else:
            theirs = {f"off_{key}": off[key] for key in ("ms_a_design", "compile_s") if key in off}
            yield {"model": name, "lanes": lanes} | _compared(figures, off, lanes) | theirs


class Part(NamedTuple):
    """With its models, and its widths on a GPU and on a CPU that stands in for one."""

    rows: Callable[[Asked], Iterator[Figures]]
    models: Sequence[str]
    widths: Sequence[int] = ()
    narrow_widths: Sequence[int] = ()


PARTS = {
    "answers": Part(answers, KINDS, [32], [4]),
    "batches": Part(batches, KINDS[:3], [64, 1024, 8192, 65536], [64]),
    "singles": Part(singles, KINDS[:4]),
    "narrowing": Part(narrowing, KINDS[:3], [8192], [64]),
}


def _spelt(row: Figures) -> str:
    return ", ".join(
        f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in row.items()
    )


def main() -> None:
    """Run the parts asked for, and write each row to the file as it comes."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.device", description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--models", nargs="+", help="gallery names or files")
    parser.add_argument("--lanes", nargs="+", type=int, help="the widths of the batches")
    parser.add_argument("--seconds", type=float, help=f"for each part; on a GPU {PART_SECONDS:g}")
    parser.add_argument("--out", type=Path, default="device.jsonl", help="rows are added to it")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"there is no part {min(unknown)!r}; the parts are {', '.join(PARTS)}")
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    machine = {"device": default_device().device_kind, "cores": cores(), "jax": jax.__version__}
    print(_spelt(machine), flush=True)
    if on_cpu():
        print('JAX finds no GPU, so both sides run on the CPU. For one, pip install ".[cuda]".')
    seconds, ok = given.seconds or (float("inf") if on_cpu() else PART_SECONDS), True
    with given.out.open("a", encoding="utf-8", buffering=1) as out:
        for name in given.parts:
            part = PARTS[name]
            print(f"\n{name}: {part.rows.__doc__}", flush=True)
            widths = given.lanes or (part.narrow_widths if on_cpu() else part.widths)
            for row in part.rows(Asked(given.models or part.models, widths, seconds)):
                print(_spelt(row), flush=True)
                print(json.dumps({"part": name} | row | machine), file=out)
                ok &= row["ok"]
    sys.exit(0 if ok else 1)


if __name__ == "__main__":
    main()
