"""How time and memory grow: with the model, the batch, the file and the sweep."""

import argparse
import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jrqp
from benchmarks.fair import keep_to_one_core, peak_gigabytes, script_seconds, timed
from benchmarks.models import roof
from benchmarks.peers import scipy_slsqp
from benchmarks.truss import Truss, gallery_document
from benchmarks.variants import varied_loads
from jrqp.compiling.executable import wait_for_better_code

PICTURE = Path(__file__).parent.parent / "docs" / "pictures" / "scaling.png"


def compiled_time(function: partial) -> float:
    """The best of two calls after the one that compiles."""
    return min([timed(function)[0] for _ in range(3)][1:])


def first_batch(count: int) -> float:
    """The seconds of a whole script that solves so many variants of truss72, from an empty cache."""
    script = f"""import jax, jrqp
from benchmarks.variants import varied_loads
jax.config.update("jax_enable_x64", True)
model = jrqp.load("truss72")
assert jrqp.optimize_batch(model, dict(forces=varied_loads(model, {count}))).converged.all()"""
    with tempfile.TemporaryDirectory() as cache:
        return script_seconds(["-c", script], cache)


def sizes() -> None:
    """Plot time against model size, dense and banded, and against batch size."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for banded, spans in ((False, (4, 6, 8, 14)), (True, (4, 6, 8, 14, 24))):
        models = [jrqp.load(roof(bays, 2)) for bays in spans]
        forced = [
            dataclasses.replace(m, _topology=dataclasses.replace(m._topology, banded=banded))
            for m in models
        ]
        times, unknowns = (
            [compiled_time(partial(jax.jit(jrqp.optimize), m)) for m in forced],
            [m._topology.size for m in models],
        )
        label = "banded K" if banded else "dense K"
        left.loglog(unknowns, times, "o-", label=label)
        print(
            label,
            ", ".join(
                f"{n} unknowns {1e3 * t:.1f} ms" for n, t in zip(unknowns, times, strict=True)
            ),
            flush=True,
        )
    left.set(
        xlabel="unknowns in each load case",
        ylabel="seconds",
        title="One compiled solve of a roof with 12 sizes",
    )

    model, counts = jrqp.load("truss72"), 4 ** np.arange(7)
    loads, peer = varied_loads(model, counts[-1]), scipy_slsqp(Truss(gallery_document("truss72")))
    jrqp.optimize_batch(model, {"forces": loads})
    wait_for_better_code()
    times = np.array(
        [
            compiled_time(partial(jrqp.optimize_batch, model, {"forces": loads[:n]}, audit=False))
            for n in counts
        ]
    )
    right.loglog(counts, times, "o-", label="jrqp, compiled")
    right.loglog(counts, [*map(first_batch, counts)], "o-", label="jrqp, from an empty cache")
    right.loglog(
        counts,
        counts * timed(lambda: [peer(p) for p in loads[:50]])[0] / 50,
        "--",
        label="SLSQP, from 50 solves",
    )
    right.set(xlabel="designs in the batch", title="Load variants of the 72-bar tower")
    left.legend()
    right.legend()
    figure.savefig(PICTURE)


def as_deck(document: dict) -> str:
    """The bars and supports of a model as bulk data."""
    grids = {name: number for number, name in enumerate(document["nodes"], 1)}
    lines = ["MAT1,1,2.1+11,,.3,7850.", "PROD,1,1,.004"]
    lines += [
        f"GRID,{grids[name]},,{x:.3f},{y:.3f},{z:.3f}"
        for name, (x, y, z) in document["nodes"].items()
    ]
    lines += [
        f"CROD,{n},1,{grids[e['nodes'][0]]},{grids[e['nodes'][1]]}"
        for n, e in document["elements"].items()
    ]
    return "\n".join(lines + [f"SPC1,1,123,{grids[node]}" for node in document["supports"]])


def reading() -> None:
    """The CPU time and the peak of Python's and NumPy's memory to load a model, checks included."""
    for bays in (35, 112):
        with tempfile.TemporaryDirectory() as folder:
            document, files = (
                roof(bays, 2),
                [Path(folder, name) for name in ("m.json", "csv", "m.xlsx", "m.bdf")],
            )
            files[0].write_text(json.dumps(document))
            files[3].write_text(as_deck(document))
            model = jrqp.load(files[0])
            for file in files[1:3]:
                jrqp.save(model, file)
            for file in files:
                start = time.process_time()
                jrqp.load(file)
                seconds = time.process_time() - start
                tracemalloc.start()
                jrqp.load(file)
                peak, count = tracemalloc.get_traced_memory()[1], len(model.elements)
                tracemalloc.stop()
                print(
                    f"{count} members, {file.name}: {1e6 * seconds / count:.0f} "
                    f"µs and {peak / count / 1e3:.1f} kB each",
                    flush=True,
                )


def sweeps(counts: tuple[int, ...] = (100_000, 1_000_000)) -> None:
    """The peak memory of a sweep's whole process."""
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            table, rows = (
                Path(folder, "table.csv"),
                np.random.default_rng(0).uniform(-130, -70, (count, 2)),
            )
            np.savetxt(
                table,
                rows,
                "%.4f",
                ",",
                header="load_cases.1.forces.2.y,load_cases.1.forces.4.y",
                comments="",
            )
            command = [
                sys.executable,
                "-m",
                "jrqp",
                "sweep",
                "truss10",
                str(table),
                "--out",
                f"{folder}/out.csv",
            ]
            process = subprocess.Popen(command, env=os.environ | {"XDG_CACHE_HOME": folder})
            start, peak = time.perf_counter(), 0.0
            while process.poll() is None:
                peak = max(peak, peak_gigabytes(process.pid))
                time.sleep(0.1)
            assert process.returncode == 0
            seconds = time.perf_counter() - start
            print(f"{count} rows: {seconds:.0f} s, {1e3 * peak:.0f} MB", flush=True)


PARTS = {"sizes": sizes, "reading": reading, "sweeps": sweeps}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    keep_to_one_core()
    jax.config.update("jax_enable_x64", True)
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
