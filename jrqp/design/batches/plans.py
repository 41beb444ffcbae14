"""Whether the lanes of a batch run one after another or side by side, and how many at a time."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax

from jrqp.compiling.executable import Executable
from jrqp.design.solving.settings import Settings
from jrqp.devices import default_device, local_devices, on_cpu
from jrqp.mechanics.counts import exact_counts
from jrqp.model.model import Model, topology_of
from jrqp.sqp.state import check_count

PlanName = Literal["loop", "vmap"]

LONGEST_CHUNK = {"loop": 512, "vmap": 8192}
CHUNK_BYTES = {"loop": 2**26, "vmap": 2**31}
# The share of a card's free memory that one chunk may take. Its derivative takes up to as much again.
CARD_SHARE = 0.4
# The guess of a lane's memory is not off by more than this factor.
WORST_GUESS = 64
# Code is specialised to a layout once that has had this many lanes, or this much solving.
SPECIALISE_FROM = 1024
SPECIALISE_SECONDS = 30.0


class Plan(NamedTuple):
    """How lanes are run, how many at a time on one device, and whether that must be checked to fit."""

    name: PlanName
    chunk: int
    doubtful: bool = False


def memory_budget() -> int:
    """The bytes that a chunk of lanes side by side may take."""
    card = default_device().memory_stats() or {}
    if "bytes_limit" not in card:
        return CHUNK_BYTES["vmap"]
    return int(CARD_SHARE * (card["bytes_limit"] - card.get("bytes_in_use", 0)))


def choose_plan(
    model: Model, settings: Settings, lanes: int, name: PlanName | None, chunk: int | None
) -> Plan:
    """The plan for this hardware, as far as the user left it open."""
    name = name or ("loop" if on_cpu() else "vmap")
    if name not in LONGEST_CHUNK:
        raise ValueError(f"plan must be 'loop' or 'vmap', not {name!r}")
    if chunk is not None:
        check_count("chunk", chunk, 1)
        return Plan(name, chunk)
    topology = topology_of(model)
    variables = exact_counts(topology)["sizing"] + len(model.shapes)
    rows = max(len(model.cases), 1) * (topology.size + 2 * len(model.elements))
    entries = 8 * rows * variables + 4 * topology.size * (topology.bandwidth or topology.size)
    guess = 8 * entries * settings.starts
    if name == "loop":
        # A looped chunk skips its padding, so one size serves every batch.
        return Plan(name, min(max(1, CHUNK_BYTES[name] // guess), LONGEST_CHUNK[name]))
    per_device = 1 << max(-(-lanes // len(local_devices())) - 1, 0).bit_length()
    chunk = min(_power_below(memory_budget() // guess), LONGEST_CHUNK[name], per_device)
    return Plan(name, chunk, WORST_GUESS * chunk * guess > memory_budget())


def _power_below(count: int) -> int:
    return 1 << max(count, 1).bit_length() - 1


def fitted(plan: Plan, program: Callable[[int], Executable]) -> Plan:
    """The plan with a chunk whose compiled `program` fits in the budget."""
    chunk = plan.chunk
    while plan.doubtful and chunk > 1 and (needed := program(chunk).memory) > memory_budget():
        chunk = _power_below(chunk * memory_budget() // needed)
    return Plan(plan.name, chunk)


def is_out_of_memory(error: Exception) -> bool:
    """Whether a device refused to allocate."""
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
