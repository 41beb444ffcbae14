"""The memory that a model will need, so that one that cannot fit is refused before it compiles."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jrqp.devices import default_device
from jrqp.errors import ModelError
from jrqp.model.model import Model, topology_of
from jrqp.precision import float_type

# How many arrays of each kind are alive at once. They are on the low side of what XLA reports, so that no
# model is refused that would have fitted.
FACTOR_COPIES, SLOPE_COPIES, HESSIAN_COPIES, ROW_COPIES = 5, 3, 10, 20
# Where Linux tells a container its limit, in either version of its control groups.
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Need(NamedTuple):
    """Some numbers that are held at once, what they are, and how to have fewer."""

    entries: int
    purpose: str
    remedy: str


def needs_of(model: Model, variables: int = 0) -> list[Need]:
    """The large arrays of an analysis; or with `variables`, of a step of the search."""
    topology = topology_of(model)
    unknowns, band = topology.size, topology.bandwidth or topology.size
    situations = len(topology.situations)
    # In second order each situation has a stiffness of its own.
    factors = situations if topology.is_second_order else 1
    states = situations if topology.is_second_order else len(model.cases)
    of_factors = Need(
        FACTOR_COPIES * unknowns * (band + topology.border_size) * factors,
        f"the stiffness of {unknowns:,} unknowns in a band of {band:,}",
        "use a coarser mesh, or model only a symmetric part"
        + ", or fewer combinations" * (factors > 1),
    )
    if not variables:
        return [of_factors]
    of_slopes = Need(
        variables * (SLOPE_COPIES * states * unknowns + HESSIAN_COPIES * variables),
        f"the derivatives in {variables:,} variables",
        "link the elements into fewer groups",
    )
    readings = sum(
        block.nodes.size * len(topology.directions)
        for block in topology.blocks
        if block.kind.rotations
    )
    of_limits = Need(
        ROW_COPIES * len(topology.strength) * readings,
        f"the limits of {len(model.elements):,} elements in {len(topology.strength):,} situations",
        "leave out the combinations that cannot govern",
    )
    return [of_factors, of_slopes, of_limits]


def needed_bytes(needs: list[Need]) -> int:
    """The least memory that holds them."""
    return sum(need.entries for need in needs) * np.dtype(float_type()).itemsize


def check_memory(model: Model, variables: int = 0) -> None:
    """Refuse a model that needs more memory than there is, to be analysed or with `variables` to be optimised."""
    needs = needs_of(model, variables)
    if (needed := needed_bytes(needs)) > (there := available_bytes()):
        _, purpose, remedy = max(needs)
        raise ModelError(
            f"the model needs at least {needed / 1e9:.3g} GB of memory, and there are {there / 1e9:.3g} GB. "
            f"Most of that is for {purpose}: {remedy}. To try it all the same, set JRQP_MEMORY_GB"
        )


def available_bytes() -> float:
    """All the memory of the device that JAX would run on; infinite where that is not known."""
    if given := os.environ.get("JRQP_MEMORY_GB"):
        try:
            return 1e9 * float(given)
        except ValueError:
            raise ValueError(f"JRQP_MEMORY_GB must be a number, not {given!r}") from None
    card = default_device().memory_stats() or {}
    return float(card.get("bytes_limit") or _host_bytes())


@cache
def _host_bytes() -> float:
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no `sysconf`
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _LIMITS:
        with suppress(OSError, ValueError):  # it says "max" if there is none
            limits.append(int(Path(path).read_text()))
    return min(limits)
