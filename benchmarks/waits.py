"""How long a user waits, compilation included. Each script runs in a process of its own.

With no argument every part runs, which takes about half an hour.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from typing import Any

import jax
import numpy as np

import jrqp
from benchmarks.fair import keep_to_one_core, script_seconds, timed
from benchmarks.models import scattered
from benchmarks.peers import scipy_slsqp
from benchmarks.speed import FEASIBLE, NEAR_LIGHTEST
from benchmarks.truss import Truss, gallery_document
from benchmarks.variants import varied_loads
from jrqp.design.discrete.sections import search_tables
from jrqp.design.solving.settings import read_settings

ROUNDS = int(os.environ.get("ROUNDS", 3))
MODELS = 2000

_UNIT = "import jax; jax.jit(lambda x: x + 1)(1.0)"
_START = """import jax, jax.numpy as jnp, numpy as np, jrqp
jax.config.update("jax_enable_x64", True)
model = jrqp.load("truss72")
"""
_SOLVE = _START + "assert abs(float(jrqp.optimize(model).weight) - 379.6148) < 1e-3"
_LIMITED = (
    _START
    + """work = lambda r: jnp.vdot(r.model.forces, r.displacements)
design = jrqp.optimize(model, limits=lambda r: work(r) / {0} - 1)
assert abs(np.vdot(model.forces, design.displacements) / {0} - 1) < 1e-6 and design.converged"""
)
_BATCH = (
    _START
    + """forces = np.linspace(0.5, 2, 64)[:, None, None, None] * np.asarray(model.forces)
assert np.all(jrqp.optimize_batch(model, {"forces": forces}).converged)"""
)
_GRADIENT = (
    _START + "jax.grad(lambda f: jrqp.optimize(model.replace(forces=f)).weight)(model.forces)"
)
# The scripts of each run share a cache that starts empty.
_RUNS: list[dict[str, Any]] = [
    {
        "optimize, with an empty cache": ["-c", _SOLVE],
        "the same script again": ["-c", _SOLVE],
        "with a new limits= function": ["-c", _LIMITED.format(5.0)],
        "with only its constant changed": ["-c", _LIMITED.format(4.5)],
        "the command, after those": ["-m", "jrqp", "optimize", "truss72"],
        "a first gradient": ["-c", _GRADIENT],
        "that gradient again": ["-c", _GRADIENT],
    },
    {"optimize_batch of 64, with an empty cache": ["-c", _BATCH]},
]


_LOAD = """import jax, numpy as np, jrqp
from benchmarks.buildings import welded
jax.config.update("jax_enable_x64", True)
model = jrqp.load({})
weight = lambda forces: jrqp.optimize(model.replace(forces=forces)).weight
"""
_CONVERGES = "assert jrqp.optimize(model).converged"
_SLOPES = "assert np.isfinite({}(jax.grad(weight))(model.forces)).all()"
_LANES = """forces = np.asarray(model.forces) + np.linspace(0, 100, 8)[:, None, None, None]
assert np.isfinite(jax.jit(jax.vmap(weight))(forces)).all()"""
# The model, what is done with it, and the most units that it may take. A blank cache starts each list.
_KINDS: list[dict[str, tuple[str, str, float]]] = [
    {"shed": ('"shed"', _CONVERGES, 1.6)},
    {
        "welded3": ('"welded3"', _CONVERGES, 1.8),
        "then a building of another size": ("welded(2, 2, 4)", _CONVERGES, 1.3),
    },
    {"wingbox": ('"wingbox"', _CONVERGES, 1.8)},
    {"dome-ribbed, with a buckling limit": ('"dome-ribbed"', _CONVERGES, 3)},
    {"a space frame of 16 members in second order": ("welded(1, 1, 2, order=2)", _CONVERGES, 3)},
    {"welded3 in second order": ("welded(2, 1, 3, order=2)", _CONVERGES, 3)},
    {"office, from tables with the direct analysis": ('"office"', _CONVERGES, 8)},
    {"grad of the weight of shed": ('"shed"', _SLOPES.format(""), 3)},
    {"jit of vmap on shed": ('"shed"', _LANES, 5)},
    {"jit of grad on truss25": ('"truss25"', _SLOPES.format("jax.jit"), 3)},
]


def scripts() -> None:
    """Whole scripts on truss72, against starting Python and compiling x + 1."""
    times: dict[str, list[float]] = {}
    for _ in range(ROUNDS):
        for run in _RUNS:
            with tempfile.TemporaryDirectory() as cache:
                for label, arguments in {"x + 1": ["-c", _UNIT], **run}.items():
                    times.setdefault(label, []).append(script_seconds(arguments, cache))
    for label, seconds in times.items():
        median = np.median(seconds)
        print(f"{label}: {median:.1f} s, {median / np.median(times['x + 1']):.2f} units")


def kinds() -> None:
    """Whole scripts on other kinds of model, in units of that for truss72 just before and after each."""

    def unit() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return script_seconds(["-c", _SOLVE], cache)

    units = [unit()]
    for run in _KINDS:
        times: dict[str, list[tuple[float, float]]] = {label: [] for label in run}
        for _ in range(ROUNDS):
            with tempfile.TemporaryDirectory() as cache:
                seconds = [
                    script_seconds(["-c", _LOAD.format(m) + work], cache)
                    for m, work, _ in run.values()
                ]
            units.append(unit())
            for label, each in zip(run, seconds, strict=True):
                times[label].append((each, each / np.mean(units[-2:])))
        for label, (*_, most) in run.items():
            each, ratio = np.median(times[label], axis=0)
            print(f"{label}: {each:.1f} s, {ratio:.2f} units, of at most {most}", flush=True)
    print(f"the unit: {np.median(units):.1f} s")


_AUDIT = """import time
from jrqp.design.analysing.audit import audit_of_design
design, times = jrqp.optimize(model, audit=False), []
for _ in range(4):
    start = time.perf_counter()
    audit_of_design(model, design)
    times.append(time.perf_counter() - start)
print(*times)"""


def audit() -> None:
    """The audit's share of a whole script, when none of it overlaps the solve's compiling; and its later times."""
    for name in ("truss72", "shed", "welded3", "dome-ribbed", "wingbox"):
        with tempfile.TemporaryDirectory() as cache:
            script = [sys.executable, "-c", _LOAD.format(repr(name)) + _AUDIT]
            environment = os.environ | {"JRQP_CACHE_DIR": cache}
            whole, said = timed(partial(subprocess.check_output, script, env=environment))
        first, *later = map(float, said.split())
        share = first / (whole - sum(later))
        print(f"{name}: {first:.2f} s, {share:.0%} of the script; later {1e3 * min(later):.1f} ms")


def forecast() -> None:
    """What the bar of a search of tables says of the time left, beside the time that was left."""
    said: list[tuple[float, float]] = []

    def hear(done: int, budget: int, left: float | None) -> None:
        said.extend([] if left is None else [(time.perf_counter(), left)])

    search_tables(jrqp.load("office"), None, read_settings(), 10_000, hear)
    end = time.perf_counter()
    for when, left in said:
        print(f"it said {left:.1f} s, and {end - when:.1f} s were left")


def batches() -> None:
    """Six equal batches in a row, during which specialised code takes over."""
    model = jrqp.load("truss200")
    loads = varied_loads(model, 256)
    seconds = [timed(lambda: jrqp.optimize_batch(model, {"forces": loads}))[0] for _ in range(6)]
    print("six batches of 256 of truss200: " + ", ".join(f"{each:.1f} s" for each in seconds))


def edits() -> None:
    """The next answer after a change to the layout or the names, loading included."""
    document = gallery_document("truss72")
    jrqp.optimize(jrqp.load(document))
    document["groups"]["new"] = document["groups"]["1"]
    document["elements"]["new"] = {"type": "bar", "nodes": ["1", "7"], "group": "new"}
    renamed = {name: f"node {name}" for name in document["nodes"]}
    edited = document | {
        "nodes": {renamed[name]: point for name, point in document["nodes"].items()},
        "supports": {renamed[name]: held for name, held in document["supports"].items()},
        "elements": {
            name: bar | {"nodes": [renamed[str(node)] for node in bar["nodes"]]}
            for name, bar in document["elements"].items()
        },
        "load_cases": {
            name: {"forces": {renamed[node]: force for node, force in case["forces"].items()}}
            for name, case in document["load_cases"].items()
        },
    }
    for label, variant in (("a member added", document), ("the nodes renamed", edited)):
        seconds, design = timed(lambda variant=variant: jrqp.optimize(jrqp.load(variant)))
        assert design.converged and Truss(variant).violation(np.asarray(design.sizes)) <= FEASIBLE
        print(f"{label}: {seconds:.2f} s")


def many() -> None:
    """Trusses of different layouts, from their documents and an empty cache, against SLSQP. Both get one core."""
    keep_to_one_core()
    warnings.simplefilter("ignore", jrqp.ModelWarning)  # random bars may pass through nodes
    random = np.random.default_rng(0)
    documents = [scattered(random) for _ in range(MODELS)]
    ours, designs = timed(lambda: jrqp.optimize_many([*map(jrqp.load, documents)], audit=False))
    trusses = [Truss(document) for document in documents]
    theirs, found = timed(lambda: [scipy_slsqp(truss)(truss.loads) for truss in trusses])
    answers = [
        (np.asarray(design.sizes), peer) for design, peer in zip(designs, found, strict=True)
    ]
    checks = np.array(
        [
            (
                truss.violation(a) <= FEASIBLE and truss.kkt_residual(a) < 1e-4,
                truss.violation(peer) <= FEASIBLE,
                truss.cost @ a / (truss.cost @ peer),
            )
            for truss, (a, peer) in zip(trusses, answers, strict=True)
        ]
    )
    assert all(right or not d.converged for d, right in zip(designs, checks[:, 0], strict=True))
    ratios = checks[checks[:, 1] == 1, 2]
    print(
        f"{MODELS} layouts: jrqp {ours:.0f} s, {checks[:, 0].sum():.0f} optimal by an outside check; "
        f"SLSQP {theirs:.0f} s, {len(ratios)} feasible; {theirs / ours:.2f}x. Of those, jrqp's is "
        f"over {NEAR_LIGHTEST:.0%} lighter in {np.sum(ratios < 1 - NEAR_LIGHTEST)} "
        f"and heavier in {np.sum(ratios > 1 + NEAR_LIGHTEST)}"
    )


PARTS = {
    "scripts": scripts,
    "kinds": kinds,
    "audit": audit,
    "forecast": forecast,
    "batches": batches,
    "edits": edits,
    "many": many,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as os.environ["JRQP_CACHE_DIR"]:
        for part in parser.parse_args().parts or PARTS:
            PARTS[part]()
