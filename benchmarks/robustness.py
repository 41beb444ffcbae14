"""Random variants of several trusses, each judged by an outside check."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

import jrqp
from benchmarks.truss import Truss, gallery_document, with_leaves
from benchmarks.variants import TRUSSES, random_variants

FEASIBLE = 1e-6
STATIONARY = 1e-4


class Tally(NamedTuple):
    """How many variants were solved, found optimal from outside, and wrongly called converged."""

    total: int
    optimal: int
    false_claims: int
    mean_steps: float


def tally(names: Sequence[str], each: int, seed: int, **options: object) -> Tally:
    """Solve and judge `each` variants of each truss."""
    good, converged, steps = [], [], []
    for name in names:
        model, document = jrqp.load(name), gallery_document(name)
        fields = random_variants(model, each, seed)
        designs = jax.device_get(jrqp.optimize_batch(model, fields, **options))
        for lane, sizes in enumerate(designs.sizes):
            truss = Truss(
                with_leaves(document, {leaf: values[lane] for leaf, values in fields.items()})
            )
            good.append(
                truss.violation(sizes) <= FEASIBLE and truss.kkt_residual(sizes) <= STATIONARY
            )
        converged += list(designs.converged)
        steps += list(designs.iterations)
    passed, claimed = np.array(good), np.array(converged)
    return Tally(
        len(good),
        int(np.sum(passed & claimed)),
        int(np.sum(claimed & ~passed)),
        float(np.mean(steps)),
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for method in ("newton", "bfgs"):
        print(method, tally(TRUSSES, 1000 // len(TRUSSES), seed=2026, method=method), flush=True)
