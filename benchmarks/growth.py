"""How the time and the memory of a solve grow with a mesh and with the combinations.

Each model is solved in a process of its own, on one core and on optimised code.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import jax

import jrqp
from benchmarks.buildings import Document, welded, with_combinations
from benchmarks.fair import keep_to_one_core, peak_gigabytes, timed
from benchmarks.models import plate
from jrqp.compiling import executable
from jrqp.model.model import topology_of

MODELS: dict[str, Callable[[], Document]] = {
    **{f"plate{across**2}": partial(plate, across) for across in (36, 72, 144)},
    **{f"building{n}": partial(with_combinations, welded(3, 3, 8), n) for n in (5, 50)},
}


def solve(name: str) -> None:
    """Print the figures of one model."""
    model = jrqp.load(MODELS[name]())
    executable.OPTIMISING_COST = 0
    jrqp.optimize(model, audit=False, max_iterations=0)
    executable.wait_for_better_code()
    seconds, design = timed(partial(jrqp.optimize, model, audit=False))
    assert design.converged
    topology, steps = topology_of(model), int(design.iterations)
    print(
        f"{name}: {topology.size} unknowns in a band of {topology.bandwidth}, {design.multipliers.size} limits; "
        f"{steps} steps in {seconds:.3g} s, {seconds / steps:.3g} s each; {peak_gigabytes():.2f} GB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(MODELS)}")
    names = parser.parse_args().models or [*MODELS]
    keep_to_one_core()
    jax.config.update("jax_enable_x64", True)
    if len(names) == 1:
        solve(names[0])
    else:
        for name in names:
            subprocess.run([sys.executable, "-m", "benchmarks.growth", name], check=True)
