"""jrqp beside its peers, on the same problems in the same run. A time counts only if the answers are right.

All run on one core, with one BLAS thread.
With no argument the parts of the manual's table run, which takes about a quarter of an hour.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jrqp
from benchmarks import domes, frames
from benchmarks.arithmetic import above_limit, least_seconds
from benchmarks.fair import keep_to_one_core, peak_gigabytes, timed
from benchmarks.models import roof, tower
from benchmarks.peers import PEERS, CasadiSqp
from benchmarks.truss import Truss, gallery_document
from benchmarks.variants import varied_loads
from benchmarks.vibration import Vibrating
from jrqp.compiling.executable import OPTIMISING_COST, wait_for_better_code
from jrqp.design.batches.direct import _lanes_so_far
from jrqp.design.batches.plans import SPECIALISE_FROM

TRUSSES = ("truss10", "truss25", "truss72")
BATCH = 4096
SHORT_BATCH = 32
ROUNDS = 5
FEASIBLE = 1e-6
# The ten-bar truss has two optima 0.3% apart, and either is a right answer.
NEAR_LIGHTEST = 1e-2


def one_by_one(solve: Callable, loads: np.ndarray) -> list[Any]:
    """The result for each of the loads, each waited for."""
    return [jax.block_until_ready(solve(forces)) for forces in loads]


def share_right(truss: Truss, loads: np.ndarray, sizes: Any, lightest: np.ndarray) -> float:
    """The share of answers that are feasible and about as light as jrqp's, which pass the KKT check."""
    pairs = zip(np.asarray(sizes), loads, lightest, strict=False)
    return float(
        np.mean(
            [
                truss.violation(a, p) <= FEASIBLE and truss.cost @ a <= w * (1 + NEAR_LIGHTEST)
                for a, p, w in pairs
            ]
        )
    )


def small_trusses() -> None:
    """One compiled solve and a batch, against each peer. Rounds alternate, and the median counts."""
    for name in TRUSSES:
        model, truss = jrqp.load(name), Truss(gallery_document(name))
        loads = varied_loads(model, BATCH)
        solve = jax.jit(
            lambda forces, model=model: jrqp.optimize(model.replace(forces=forces)).sizes
        )
        compile_time, _ = timed(
            lambda model=model, loads=loads: jrqp.optimize_batch(
                model, {"forces": loads[:SPECIALISE_FROM]}
            )
        )
        solve(loads[0])
        runs: dict[str, Callable[[], Any]] = {
            "batch": lambda model=model, loads=loads: (
                jrqp.optimize_batch(model, {"forces": loads}).sizes
            ),
            "single": partial(one_by_one, solve, loads[:400]),
        }
        for label, make in PEERS.items():
            count = {"NLopt MMA": 1, "IPOPT": 6}.get(label, 60)
            runs[label] = partial(one_by_one, make(truss), loads[:count])
        compiled_peer = CasadiSqp(truss)
        runs["CasADi"] = partial(one_by_one, compiled_peer, loads[:400])
        runs["CasADi's batch"] = partial(compiled_peer.batch, loads[:400])
        rounds = [{label: timed(run) for label, run in runs.items()} for _ in range(ROUNDS)]
        sizes = {label: np.asarray(result) for label, (_, result) in rounds[0].items()}
        each = {
            label: float(np.median([r[label][0] for r in rounds])) / len(sizes[label])
            for label in runs
        }
        for forces, found in zip(loads[::16], sizes["batch"][::16], strict=True):
            truss.loads = forces
            assert truss.kkt_residual(found) < 1e-4
        right = {
            label: share_right(truss, loads, sizes[label], sizes["batch"] @ truss.cost)
            for label in runs
        }
        assert right["batch"] == right["single"] == 1
        peers = {label: each[label] for label in [*runs][2:] if right[label] >= 0.9}
        peer, single = (
            min(peers.values()),
            min(x for label, x in peers.items() if "batch" not in label),
        )
        print(
            f"{name}: "
            + ", ".join(
                f"{label} {1e3 * each[label]:.3g} ms ({right[label]:.0%} right)" for label in runs
            )
        )
        steps = jrqp.optimize_batch(model, {"forces": loads}).iterations.mean()
        print(f"  a batch takes {above_limit(each['batch'], model, steps)}")
        print(
            f"  against the fastest peer: single {single / each['single']:.1f}x, "
            f"batch {peer / each['batch']:.1f}x; compiling takes {compile_time:.1f} s "
            f"and pays off from {compile_time / (peer - each['batch']):.0f} designs",
            flush=True,
        )


def _medians(runs: dict[str, Callable[[], Any]]) -> tuple[dict[str, float], dict[str, Any]]:
    """The seconds and the answers of runs that alternate, once jrqp's code has been optimised."""
    first, _ = timed(runs["jrqp"])
    while (first := first - timed(runs["jrqp"])[0] / (2 * OPTIMISING_COST)) > 0:
        pass
    wait_for_better_code()
    rounds = [{label: timed(run) for label, run in runs.items()} for _ in range(3)]
    seconds = {label: float(np.median([r[label][0] for r in rounds])) for label in runs}
    return seconds, {label: np.asarray(found) for label, (_, found) in rounds[0].items()}


def _short_batch(model: jrqp.Model, loads: np.ndarray, as_first: bool) -> Any:
    """Warming up would otherwise count towards specialised code."""
    if as_first:
        _lanes_so_far.clear()
    return jrqp.optimize_batch(model, {"forces": loads}).sizes


def middle_sizes() -> None:
    """Short batches of trusses with hundreds of bars, against the two SLSQPs and IPOPT.

    They are timed on the shared code that a first batch gets, and on the code that repeated batches get.
    """
    for document in (gallery_document("truss200"), tower()):
        model, truss = jrqp.load(document), Truss(document)
        loads = varied_loads(model, SHORT_BATCH)
        runs = {n: partial(one_by_one, PEERS[n](truss), loads[:3]) for n in PEERS if "MMA" not in n}
        for code in ("shared", "specialised"):
            if code == "specialised":
                jrqp.optimize_batch(model, {"forces": varied_loads(model, SPECIALISE_FROM)})
                wait_for_better_code()
            runs["jrqp"] = partial(_short_batch, model, loads, code == "shared")
            seconds, sizes = _medians(runs)
            right = {
                n: share_right(truss, loads, sizes[n], sizes["jrqp"] @ truss.cost) for n in runs
            }
            each = {label: seconds[label] / len(sizes[label]) for label in runs}
            assert right.pop("jrqp") == 1
            peer = min((each[label] for label in right if right[label] == 1), default=np.nan)
            times = ", ".join(f"{label} {1e3 * each[label]:.3g} ms" for label in runs)
            steps = jrqp.optimize_batch(model, {"forces": loads}).iterations.mean()
            print(
                f"{model.title}, {code}: {times}; right: {right}; {peer / each['jrqp']:.1f}x; "
                + above_limit(each["jrqp"], model, steps),
                flush=True,
            )


def frequencies() -> None:
    """The published domes of 600, 1,180 and 1,410 bars."""
    for bars in domes.SECTORS:
        one_dome(domes.published(bars))


def one_dome(document: dict[str, Any]) -> None:
    """Against SLSQP on ARPACK."""
    model, peer = jrqp.load(document), Vibrating(document)
    seconds, sizes = _medians(
        {"jrqp": lambda: jrqp.optimize(model, audit=False).sizes, "SLSQP": peer.slsqp}
    )
    for label, found in sizes.items():
        print(
            f"{model.title}, {label}: {seconds[label]:.2f} s, weight {peer.truss.cost @ found:.7g}, "
            f"violation {max(0, -peer.margins(found)[0].min()):.0e}"
        )
    assert peer.margins(sizes["jrqp"])[0].min() > -2 * FEASIBLE
    assert peer.truss.cost @ (sizes["jrqp"] - (1 + 1e-4) * sizes["SLSQP"]) < 0
    steps = int(jrqp.optimize(model, audit=False).iterations)
    limit = above_limit(seconds["jrqp"], model, steps)
    print(f"  {seconds['SLSQP'] / seconds['jrqp']:.2f}x; {steps} steps; {limit}", flush=True)


def derivatives() -> None:
    """The cost of a value and its gradient, in solves."""
    for name in TRUSSES:
        model = jrqp.load(name)

        def of_sizes(forces: jax.Array, model: jrqp.Model = model) -> jax.Array:
            return (jrqp.optimize(model.replace(forces=forces)).sizes ** 2).sum()

        functions = jax.jit(of_sizes), jax.jit(jax.value_and_grad(of_sizes))
        rounds = [
            [timed(partial(one_by_one, function, loads))[0] for function in functions]
            for loads in np.split(varied_loads(model, 3100), 31)
        ]
        value, with_gradient = np.transpose(rounds[1:])
        ratio = np.median(with_gradient / value)
        print(f"{name}: value and gradient cost {ratio:.2f} solves", flush=True)


def one_roof(bays: int, zones: int, solver: str) -> None:
    """Solve a roof in this process, and print the figures as JSON."""
    document = roof(bays, zones)
    if solver == "jrqp":
        model = jrqp.load(document)
        first, _ = timed(lambda: (jrqp.optimize(model, audit=False), wait_for_better_code()))
        seconds, design = timed(lambda: jrqp.optimize(model, audit=False))
        assert design.converged
        sizes, figures = (
            np.asarray(design.sizes),
            {"compile": first - seconds, "steps": int(design.iterations)},
        )
        figures["GB"] = peak_gigabytes()
        figures["times its arithmetic"] = seconds / least_seconds(model, figures["steps"])
    truss = Truss(document)
    if solver != "jrqp":
        peer, figures = PEERS[solver](truss), {}
        seconds, sizes = timed(lambda: peer(truss.loads))
    print(
        json.dumps(
            {
                "seconds": seconds,
                "weight": truss.cost @ sizes,
                "violation": truss.violation(sizes),
                **figures,
            }
        )
    )


def roofs(peers: tuple[str, ...], *sizes: tuple[int, int]) -> None:
    """Large structures, each solver in a process of its own."""
    for bays, zones in sizes:
        found = {}
        for solver in ("jrqp", *peers):
            command = [
                sys.executable,
                "-m",
                "benchmarks.speed",
                "--roof",
                str(bays),
                str(zones),
                solver,
            ]
            found[solver] = json.loads(
                subprocess.run(command, capture_output=True, check=True).stdout
            )
            print(
                f"roof({bays}, {zones}), {solver}: "
                + ", ".join(f"{key} {value:.7g}" for key, value in found[solver].items())
            )
        assert found["jrqp"]["violation"] <= FEASIBLE
        for peer in peers:
            assert found["jrqp"]["weight"] <= found[peer]["weight"] * (1 + 1e-4)
            print(f"  {peer}: {found[peer]['seconds'] / found['jrqp']['seconds']:.2f}x", flush=True)


PARTS = {
    "small": small_trusses,
    "middle": middle_sizes,
    "frequencies": frequencies,
    "derivatives": derivatives,
    "frames": frames.slsqp,
    "variables": partial(roofs, ("IPOPT",), (16, 16)),
    "large": partial(roofs, ("IPOPT",), (36, 6)),
    "largest": partial(roofs, (), (80, 4)),
}
TABLE = ("frequencies", "variables", "middle", "frames", "small", "derivatives")


def main() -> None:
    """Run the parts asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--roof", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    keep_to_one_core()
    jax.config.update("jax_enable_x64", True)
    if arguments.roof:
        return one_roof(int(arguments.roof[0]), int(arguments.roof[1]), arguments.roof[2])
    print(
        f"Python {platform.python_version()}, jax {jax.__version__}, {jax.default_backend()}, one core"
    )
    # An empty cache, so that the times to compile are whole.
    with tempfile.TemporaryDirectory() as os.environ["JRQP_CACHE_DIR"]:
        for part in arguments.parts or TABLE:
            PARTS[part]()


if __name__ == "__main__":
    main()
