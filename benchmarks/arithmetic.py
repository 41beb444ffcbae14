"""The least time that a solve's arithmetic takes on this machine, to hold a measured time against."""

from functools import cache

import jax

import jrqp
from benchmarks.fair import timed
from jrqp.mechanics.counts import exact_counts
from jrqp.model.model import topology_of


@cache
def peak_rate() -> float:
    """The operations a second in a large product, in float64."""
    matrix, square = jax.numpy.ones((1500, 1500)), jax.jit(lambda matrix: matrix @ matrix)
    return 2 * 1500**3 / min(timed(lambda: square(matrix))[0] for _ in range(10))


def least_seconds(model: jrqp.Model, steps: float) -> float:
    """For the linear algebra that the method cannot do without, at that rate.

    At each point, K is factored and solved for each variable in each load case or limited mode. The QP
    factors its Hessian, and its working set. Elements, limits, modes and the QP's own steps count as free.
    """
    topology = topology_of(model)
    size, band, variables = topology.size, topology.bandwidth, exact_counts(topology)["sizing"]
    factoring, solving = (size * band**2, 4 * size * band) if band else (size**3 / 3, 2 * size**2)
    columns = (variables + 1) * (len(model.cases) + max(topology.frequency_modes, default=0))
    return (steps + 1) * (factoring + solving * columns + 5 * variables**3 / 3) / peak_rate()


def above_limit(seconds: float, model: jrqp.Model, steps: float) -> str:
    """A time as a multiple of the least."""
    limit = least_seconds(model, steps)
    return f"{seconds / limit:.0f} times its arithmetic at {peak_rate() / 1e9:.0f} Gflop/s"
