"""What is measured on one device. Each function compiles, and returns the function that measures."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

import jrqp
from benchmarks.device.processes import Figures
from benchmarks.fair import peak_gigabytes, timed
from benchmarks.variants import varied_batch
from jrqp import gallery, narrowing
from jrqp.compiling.executable import wait_for_better_code
from jrqp.design.batches import plans
from jrqp.devices import default_device

# A call is repeated up to this often, or until it has had this long, and the best time counts.
REPEATS, ENOUGH_SECONDS = 5, 1.0
# The CPU is not given a batch that would take it longer.
LONGEST_SECONDS = 8.0
# The weights of this many lanes are kept, to compare the devices by.
COMPARED = 64


def load(name: str) -> jrqp.Model:
    """A model of the gallery or a file; or `shed-aisc`, which is `shed` in I sections, sized to AISC 360."""
    if name != "shed-aisc":
        return jrqp.load(name)
    document = json.loads(gallery.path("shed").read_text())
    steel = document["materials"]["steel"]
    del steel["tension"], steel["compression"]
    steel["yield"] = 345e6
    # With a tube too, its gradient takes most of a part's time to compile.
    groups = document["groups"]
    document["groups"] = dict.fromkeys(groups, groups["columns"] | {"code": "AISC360"})
    return jrqp.load(document)


def _best_of(call: Callable[[], Any]) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < ENOUGH_SECONDS:
        seconds, result = timed(call)
        times.append(seconds)
    return min(times), result


def _peak_gigabytes() -> float:
    card = default_device().memory_stats()
    return card["peak_bytes_in_use"] / 1e9 if card else peak_gigabytes()


def answers(name: str, lanes: int, plan: str) -> Callable[[], Figures]:
    """The weights of a batch, and their gradients."""
    model = load(name)

    def total(fields: dict[str, Any]) -> tuple[jax.Array, jrqp.Design]:
        designs = jrqp.optimize_batch(model, fields, plan=plan)
        return designs.weight.sum(), designs

    slopes, designs = jax.grad(total, has_aux=True)(varied_batch(model, lanes))
    return lambda: {
        "converged": int(np.sum(designs.converged)),
        "weights": np.asarray(designs.weight, float),
        "gradients": np.asarray(*slopes.values(), float).reshape(lanes, -1),
    }


def _batch(model: jrqp.Model, lanes: int, plan: str) -> Callable[[], jrqp.Design]:
    return partial(jrqp.optimize_batch, model, varied_batch(model, lanes), plan=plan, audit=False)


def _figures(seconds: float, designs: jrqp.Design) -> Figures:
    return {
        "ms_a_design": 1e3 * seconds / len(designs.weight),
        "converged": int(np.sum(designs.converged)),
        "weights": np.asarray(designs.weight, float)[:COMPARED],
    }


def side_by_side(name: str, lanes: int, narrowed: bool = True) -> Callable[[], Figures]:
    """A batch as a GPU runs it."""
    if not narrowed:
        narrowing.NARROWEST = lanes
    solve = _batch(load(name), lanes, "vmap")
    first, _ = timed(solve)

    def measure() -> Figures:
        seconds, designs = _best_of(solve)
        cost = {"compile_s": first - seconds, "peak_GB": _peak_gigabytes()}
        return _figures(seconds, designs) | cost

    return measure


def in_turn(name: str, widths: Sequence[int]) -> Callable[[], Figures]:
    """Batches of these widths on every core, each on the code that the CPU keeps for long batches."""
    plans.SPECIALISE_FROM = 1
    model = load(name)
    first, _ = timed(_batch(model, min(widths), "loop"))

    def measure() -> Figures:
        found: Figures = {"compile_s": first, "widths": {}}
        for lanes in sorted(widths):
            seconds, designs = _best_of(_batch(model, lanes, "loop"))
            found["widths"][lanes] = _figures(seconds, designs)
            wider = [width for width in widths if width > lanes]
            if wider and seconds * min(wider) / lanes > LONGEST_SECONDS:
                break
        return found

    return measure


def single(name: str) -> Callable[[], Figures]:
    """The plain call of `optimize`, with its audit."""
    solve = partial(jrqp.optimize, load(name))
    first, _ = timed(solve)
    wait_for_better_code()

    def measure() -> Figures:
        seconds, design = _best_of(solve)
        return {
            "first_s": first,
            "ms": 1e3 * seconds,
            "converged": int(design.converged),
            "weights": np.asarray(design.weight, float)[None],
        }

    return measure
