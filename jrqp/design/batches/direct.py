"""A batch that is run from Python, on every core or device.

A small batch runs lane by lane on the programs of a single solve. A large one gets a program for its own
layout, whose chunks go to the next idle core or device.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Hashable
from operator import itemgetter
from queue import SimpleQueue

import jax
import jax.numpy as jnp
import numpy as np

from jrqp.compiling.program import Static, compiled
from jrqp.design.batches import plans
from jrqp.design.batches.lanes import Lanes, fitted_plan, looped, vmapped
from jrqp.design.batches.plans import Plan, is_out_of_memory
from jrqp.design.result import Design
from jrqp.design.solving.driven import Job, Lane, stacked
from jrqp.design.solving.problem import Task
from jrqp.design.solving.traced import Recipe
from jrqp.design.solving.workers import in_parallel
from jrqp.devices import default_device, local_devices
from jrqp.errors import note
from jrqp.mechanics.counts import seconds_to_solve
from jrqp.model.model import with_leaves
from jrqp.sqp.state import Options
from jrqp.threads import cores

# While better code compiles, each core takes this many lanes before that is looked for again.
LANES_MEANWHILE = 32

# Results over this size stay on a card. Joining them there compiles, but a trip to the host costs more than solving.
STAYING_BYTES = 2**23

_lanes_so_far: Counter[Hashable] = Counter()

# It is told how many lanes are done.
Tally = Callable[[int], None]


def solve_concrete(job: Job, lanes: Lanes, plan: Plan, tally: Tally = lambda done: None) -> Design:
    """The batch on every core or device. Nothing may be traced. The leaves are NumPy's, unless they stay on a card."""
    lanes, wired = jax.tree.map(np.asarray, lanes), job.exact.wired
    is_first = not _lanes_so_far[wired]
    _lanes_so_far[wired] += lanes.size * job.settings.starts
    seconds = _lanes_so_far[wired] * seconds_to_solve(job.counts)
    repays = _lanes_so_far[wired] >= plans.SPECIALISE_FROM or seconds > plans.SPECIALISE_SECONDS
    if plan.name == "vmap" or (repays and is_first):
        designs = _in_chunks(job, lanes, plan, tally)
    else:
        designs = _switching(job, lanes, plan, tally) if repays else _driven(job, lanes, tally)
    return dataclasses.replace(designs, _outline=job.outline)


def _switching(job: Job, lanes: Lanes, plan: Plan, tally: Tally) -> Design:
    """On the shared code of earlier batches, until specialised code has been made in the background."""
    task, recipe = dataclasses.replace(job.task, structure=job.exact), Recipe.of(job.settings)
    chunk = jax.tree.map(lambda x: jax.ShapeDtypeStruct((plan.chunk, *x.shape[1:]), x.dtype), lanes)
    device = local_devices()[0]
    program = looped.like(task, chunk, job.settings.options, recipe, np.int32(0), device=device)
    program.improve()
    parts, done = list[Design](), 0

    def tally_more(more: int) -> None:
        tally(done + more)

    while done < lanes.size:
        is_ready = program.is_optimised
        end = lanes.size if is_ready else done + LANES_MEANWHILE * cores()
        some = jax.tree.map(itemgetter(slice(done, end)), lanes)
        found = (
            _in_chunks(job, some, plan, tally_more) if is_ready else _driven(job, some, tally_more)
        )
        done = end
        parts.append(dataclasses.replace(found, _outline=job.outline))
    designs: Design = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    return designs


def _driven(job: Job, lanes: Lanes, tally: Tally) -> Design:
    """Lane by lane, on the programs that `optimize` uses."""

    def starts_of(place: int) -> list[Lane]:
        fields, warm = jax.tree.map(lambda leaf: leaf[place], lanes)
        numbers = job.exact.numbers
        leaves = {n: np.broadcast_to(v, getattr(numbers, n).shape) for n, v in fields.items()}
        return job.lanes(warm, with_leaves(numbers, leaves))

    def solve_place(place: int) -> Design:
        return job.finish([job.search(start) for start in starts_of(place)])

    job.prepare(starts_of(0)[0], lanes.size * job.settings.starts)
    solved = in_parallel(solve_place, range(lanes.size), lambda done, _: tally(done))
    designs: Design = stacked(list(solved))
    return designs


def _in_chunks(job: Job, lanes: Lanes, plan: Plan, tally: Tally) -> Design:
    """Chunk by chunk on specialised code, in smaller ones for as long as a device runs out of memory."""
    task, options = dataclasses.replace(job.task, structure=job.exact), job.settings.options
    recipe = Recipe.of(job.settings, plan.name == "loop")
    plan = fitted_plan(plan, task, lanes, options, recipe)
    # Short chunks let Ctrl-C be heard.
    brief = int(1 / (job.settings.starts * seconds_to_solve(job.counts))) * 8
    while True:
        try:
            return _on_devices(task, lanes, options, recipe, plan, brief, tally)
        except Exception as error:
            if plan.chunk == 1 or not is_out_of_memory(error):
                raise
        plan = plan._replace(chunk=plan.chunk // 2)
        note(f"the device ran out of memory, so the batch starts again in chunks of {plan.chunk}")


def _on_devices(
    task: Task, lanes: Lanes, options: Options, recipe: Static, plan: Plan, brief: int, tally: Tally
) -> Design:
    """Each chunk is given to the next idle core or device."""
    in_turn, devices = plan.name == "loop", local_devices()
    workers = max(len(devices), cores()) if in_turn else len(devices)
    # All cores serve any CPU device, and each device would need its own compilation.
    devices = devices[:1] if devices[0].platform == "cpu" else devices
    program = looped if in_turn else vmapped
    idle: SimpleQueue = SimpleQueue()
    for worker in range(workers):
        idle.put(devices[worker % len(devices)])

    def arguments(places: range) -> tuple:
        is_full = len(places) == plan.chunk
        rows = slice(places.start, places.stop) if is_full else np.resize(places, plan.chunk)
        return task, jax.tree.map(itemgetter(rows), lanes), options, recipe, np.int32(len(places))

    like = program.like(*arguments(range(1)), device=devices[0]).prepare(True).results
    size = lanes.size * sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(like)) // plan.chunk
    stays = not in_turn and STAYING_BYTES < size < plans.memory_budget() / 2

    def solve_chunk(places: range) -> Design:
        device = idle.get()
        try:
            designs = program.on(device, *arguments(places))
            return (
                designs if stays else jax.tree.map(lambda x: np.asarray(x)[: len(places)], designs)
            )
        finally:
            idle.put(device)

    # Several chunks for each worker even out their loads.
    length = (
        max(1, min(plan.chunk, brief, -(-lanes.size // (4 * workers)))) if in_turn else plan.chunk
    )
    chunks = [range(lanes.size)[start : start + length] for start in range(0, lanes.size, length)]
    solved = in_parallel(solve_chunk, chunks, lambda done, _: tally(chunks[done - 1].stop), workers)
    if stays:
        return _joined(jax.device_put(list(solved), default_device()), Static(lanes.size))
    results: Design = jax.tree.map(lambda x: np.empty((lanes.size, *x.shape[1:]), x.dtype), like)
    for chunk, designs in zip(chunks, solved, strict=True):
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(designs), strict=True):
            whole[chunk.start : chunk.stop] = part
    return results


@compiled
def _joined(chunks: list[Design], count: Static[int]) -> Design:
    designs: Design = jax.tree.map(lambda *parts: jnp.concatenate(parts)[: count.value], *chunks)
    return designs
