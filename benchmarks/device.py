"""Check a GPU's answers against the CPU's, and print the speeds of both.

With no GPU, it checks the GPU's plan on the CPU. The exit status is 1 if any answers differ.
"""

import argparse
import sys
from functools import partial
from typing import Any

import jax
import numpy as np

import jrqp
from benchmarks.fair import timed
from benchmarks.variants import varied_batch
from jrqp.design.batches import plans

MODELS = {"truss72": 4096, "portal": 256, "truss72-frequency": 256}
# Optima are flat, so their weights agree far better than their derivatives do.
SAME_WEIGHT, SAME_SLOPE = 1e-6, 1e-4


def _solve(model: jrqp.Model, plan: str, fields: dict[str, Any]) -> tuple[jax.Array, tuple]:
    designs = jrqp.optimize_batch(model, fields, plan=plan)
    return designs.weight.sum(), (designs.converged, designs.weight)


def _on(device: Any, plan: str, model: jrqp.Model, fields: dict[str, Any]) -> tuple:
    """The seconds for each design, whether it converged, its weight, and its derivative."""
    with jax.default_device(device):
        solve = partial(_solve, model, plan)
        solve(fields)
        seconds, (_, (converged, weights)) = timed(partial(solve, fields))
        (slopes,) = jax.grad(solve, has_aux=True)(fields)[0].values()
    return seconds / len(weights), *map(np.asarray, (converged, weights, slopes))


def agrees(name: str, lanes: int) -> bool:
    """Whether a batch of this model and its gradient do."""
    model, device = jax.device_get(jrqp.load(name)), jax.devices()[0]
    fields = varied_batch(model, lanes)
    ours, cpu = (
        _on(device, "vmap", model, fields),
        _on(jax.devices("cpu")[0], "loop", model, fields),
    )
    weights, slopes = (
        np.abs(ours[2] / cpu[2] - 1).max(),
        np.abs(ours[3] - cpu[3]).max() / np.abs(cpu[3]).max(),
    )
    same = bool(ours[1].all() and cpu[1].all() and weights < SAME_WEIGHT and slopes < SAME_SLOPE)
    print(
        f"{name}, {lanes} lanes: {'agree' if same else 'DIFFER'}. {ours[1].sum()} converge; weights differ by "
        f"{weights:.0e} and gradients by {slopes:.0e}. Each takes {1e3 * ours[0]:.3g} ms side by side on "
        f"{device.device_kind} and {1e3 * cpu[0]:.3g} ms on the CPU's own plan: {cpu[0] / ours[0]:.2f}x",
        flush=True,
    )
    return same


def main() -> None:
    """Check the models asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--lanes", type=int)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    # The CPU gets its fastest code, however short the batch.
    plans.SPECIALISE_FROM = 1
    if jax.default_backend() == "cpu":
        print('JAX finds no GPU, so both sides run on the CPU. For one, pip install ".[cuda]".')
    found = [agrees(name, arguments.lanes or MODELS.get(name, 256)) for name in arguments.models]
    sys.exit(0 if all(found) else 1)


if __name__ == "__main__":
    main()
