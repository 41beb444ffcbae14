"""How the lanes of a batch are laid onto the hardware.

On a CPU, lanes run one after another within a chunk, so none waits for another, and chunks go to
all cores. On an accelerator, a chunk is one wide `vmap`.
"""

import dataclasses
from collections import Counter
from collections.abc import Hashable
from functools import partial
from operator import itemgetter
from queue import SimpleQueue
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from jrqp.arrays import Either, ravel, unravel
from jrqp.compiling.executable import Executable, default_device
from jrqp.compiling.kernel.loops import put
from jrqp.compiling.mapped import keeping_apart
from jrqp.compiling.program import Static, compiled
from jrqp.design.batches import plans
from jrqp.design.batches.plans import Plan, fitted, is_out_of_memory
from jrqp.design.result import Design
from jrqp.design.solving.conclusion import with_derivative_as_kernel
from jrqp.design.solving.driven import Job, Lane, stacked
from jrqp.design.solving.first_guess import WarmStart
from jrqp.design.solving.problem import Task
from jrqp.design.solving.traced import SEARCH_RESULT, Recipe, solve
from jrqp.design.solving.workers import in_parallel
from jrqp.design.variables import variables_of
from jrqp.errors import note
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.counts import seconds_to_solve
from jrqp.model.model import Model, fit, with_leaves
from jrqp.sqp.functions import Point
from jrqp.sqp.state import Options
from jrqp.threads import cores

# While better code compiles, each core takes this many lanes before that is looked for again.
LANES_MEANWHILE = 32

_lanes_so_far: Counter[Hashable] = Counter()


class Lanes(NamedTuple):
    """What differs from lane to lane, each with a leading batch axis."""

    fields: dict[str, Either]
    warm: WarmStart | None

    @property
    def size(self) -> int:
        """The number of lanes."""
        return len(jax.tree.leaves(self)[0])


def _variant(numbers: Model, fields: dict[str, Either]) -> Model:
    return with_leaves(numbers, {name: fit(numbers, name, value) for name, value in fields.items()})


def _task_of(task: Task, fields: dict[str, Either]) -> Task:
    structure = dataclasses.replace(
        task.structure, numbers=_variant(task.structure.numbers, fields)
    )
    return dataclasses.replace(task, structure=structure)


def _solve_lane(task: Task, lane: Lanes, options: Options, recipe: Static) -> Design:
    return solve(_task_of(task, lane.fields), lane.warm, options, recipe)


def _fitted(plan: Plan, task: Task, lanes: Lanes, options: Options, recipe: Static) -> Plan:
    def program(width: int) -> Executable:
        chunk = jax.tree.map(lambda x: jax.ShapeDtypeStruct((width, *x.shape[1:]), x.dtype), lanes)
        fixed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)), task)
        return _vmapped.like(fixed, chunk, options, recipe, np.int32(0)).prepare(True)

    return fitted(plan, program)


def solve_traced(task: Task, lanes: Lanes, options: Options, recipe: Static, plan: Plan) -> Design:
    """The whole batch as one program, sharded over the devices, for use under a transformation."""
    # The store holds programs for one device only.
    run = _sharded.traced if jax.local_device_count() > 1 else _sharded
    return run(task, lanes, options, recipe, Static(_fitted(plan, task, lanes, options, recipe)))


@compiled
def _sharded(
    task: Task, lanes: Lanes, options: Options, recipe: Static, planned: Static[Plan]
) -> Design:
    plan = planned.value
    policy = jax.checkpoint_policies.save_only_these_names(SEARCH_RESULT)
    one = jax.checkpoint(partial(_solve_lane, recipe=recipe), policy=policy, prevent_cse=False)
    devices, count = jax.local_devices(), lanes.size
    width = 1 if plan.name == "loop" else plan.chunk

    def on_device(task: Task, options: Options, lanes: Lanes) -> Design:
        if plan.name == "loop":
            return lax.map(lambda lane: one(task, lane, options), lanes)
        chunks = jax.tree.map(
            lambda leaf: leaf.reshape(lanes.size // width, width, *leaf.shape[1:]), lanes
        )
        designs = lax.map(jax.vmap(lambda lane: one(task, lane, options)), chunks)
        return jax.tree.map(lambda leaf: leaf.reshape(lanes.size, *leaf.shape[2:]), designs)

    if padding := -count % (width * len(devices)):
        lanes = jax.tree.map(
            lambda leaf: jnp.concatenate([leaf, jnp.repeat(leaf[-1:], padding, axis=0)]), lanes
        )
    run: Any = on_device
    if len(devices) > 1 and count:
        by_lane, mesh = PartitionSpec("lanes"), Mesh(np.array(devices), ("lanes",))
        run = jax.shard_map(
            on_device,
            mesh=mesh,
            in_specs=(PartitionSpec(), PartitionSpec(), by_lane),
            out_specs=by_lane,
            check_vma=False,
        )
    return jax.tree.map(lambda leaf: leaf[:count], run(task, options, lanes))


def solve_concrete(job: Job, lanes: Lanes, plan: Plan) -> Design:
    """The batch on every core or device. Nothing may be traced, and the leaves are NumPy's."""
    lanes, wired = jax.tree.map(np.asarray, lanes), job.exact.wired
    is_first = not _lanes_so_far[wired]
    _lanes_so_far[wired] += lanes.size * job.settings.starts
    seconds = _lanes_so_far[wired] * seconds_to_solve(job.counts)
    repays = _lanes_so_far[wired] >= plans.SPECIALISE_FROM or seconds > plans.SPECIALISE_SECONDS
    if plan.name == "vmap" or (repays and is_first):
        designs = _in_chunks(job, lanes, plan)
    else:
        designs = _switching(job, lanes, plan) if repays else _driven(job, lanes)
    return dataclasses.replace(designs, _outline=job.outline)


def _switching(job: Job, lanes: Lanes, plan: Plan) -> Design:
    """On the shared code of earlier batches, until specialised code has been made in the background."""
    task, recipe = dataclasses.replace(job.task, structure=job.exact), Recipe.of(job.settings)
    chunk = jax.tree.map(lambda x: jax.ShapeDtypeStruct((plan.chunk, *x.shape[1:]), x.dtype), lanes)
    device = jax.local_devices(backend=default_device().platform)[0]
    program = _looped.like(task, chunk, job.settings.options, recipe, np.int32(0), device=device)
    program.improve()
    parts, done = list[Design](), 0
    while done < lanes.size:
        is_ready = program.is_optimised
        span = slice(done, done := lanes.size if is_ready else done + LANES_MEANWHILE * cores())
        some = jax.tree.map(itemgetter(span), lanes)
        found = _in_chunks(job, some, plan) if is_ready else _driven(job, some)
        parts.append(dataclasses.replace(found, _outline=job.outline))
    designs: Design = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    return designs


def _driven(job: Job, lanes: Lanes) -> Design:
    """Lane by lane, on the programs that `optimize` uses."""

    def starts_of(place: int) -> list[Lane]:
        fields, warm = jax.tree.map(lambda leaf: leaf[place], lanes)
        numbers = job.exact.numbers
        leaves = {n: np.broadcast_to(v, getattr(numbers, n).shape) for n, v in fields.items()}
        return job.lanes(warm, with_leaves(numbers, leaves))

    def solve_lane(place: int) -> Design:
        return job.finish([job.search(start) for start in starts_of(place)])

    job.prepare(starts_of(0)[0], lanes.size * job.settings.starts)
    designs: Design = stacked(list(in_parallel(solve_lane, range(lanes.size))))
    return designs


def _in_chunks(job: Job, lanes: Lanes, plan: Plan) -> Design:
    """Chunk by chunk on specialised code, in smaller ones for as long as a device runs out of memory."""
    task, options = dataclasses.replace(job.task, structure=job.exact), job.settings.options
    recipe = Recipe.of(job.settings, plan.name == "loop")
    plan = _fitted(plan, task, lanes, options, recipe)
    # Short chunks let Ctrl-C be heard.
    brief = int(1 / (job.settings.starts * seconds_to_solve(job.counts))) * 8
    while True:
        try:
            return _on_devices(task, lanes, options, recipe, plan, brief)
        except Exception as error:
            if plan.chunk == 1 or not is_out_of_memory(error):
                raise
        plan = plan._replace(chunk=plan.chunk // 2)
        note(f"the device ran out of memory, so the batch starts again in chunks of {plan.chunk}")


def _on_devices(
    task: Task, lanes: Lanes, options: Options, recipe: Static, plan: Plan, brief: int
) -> Design:
    """Each chunk is given to the next idle core or device."""
    looped, devices = plan.name == "loop", jax.local_devices(backend=default_device().platform)
    workers = max(len(devices), cores()) if looped else len(devices)
    # All cores serve any CPU device, and each device would need its own compilation.
    devices = devices[:1] if devices[0].platform == "cpu" else devices
    program = _looped if looped else _vmapped
    idle: SimpleQueue = SimpleQueue()
    for worker in range(workers):
        idle.put(devices[worker % len(devices)])

    def arguments(places: np.ndarray) -> tuple:
        chunk = jax.tree.map(lambda leaf: leaf[np.resize(places, plan.chunk)], lanes)
        return task, chunk, options, recipe, np.int32(len(places))

    def solve_chunk(places: np.ndarray) -> Design:
        device = idle.get()
        try:
            designs = program.on(device, *arguments(places))
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(places)], designs)
        finally:
            idle.put(device)

    like = program.like(*arguments(np.zeros(1, int)), device=devices[0]).prepare(True).results
    results: Design = jax.tree.map(lambda x: np.empty((lanes.size, *x.shape[1:]), x.dtype), like)
    # Several chunks for each worker even out their loads.
    length = (
        max(1, min(plan.chunk, brief, -(-lanes.size // (4 * workers)))) if looped else plan.chunk
    )
    chunks = np.split(np.arange(lanes.size), range(length, lanes.size, length))
    for chunk, designs in zip(
        chunks, in_parallel(solve_chunk, chunks, workers=workers), strict=True
    ):
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(designs), strict=True):
            whole[chunk] = part
    return results


@compiled
def _looped(
    task: Task, chunk: Lanes, options: Options, recipe: Static, count: Int[Array, ""]
) -> Design:
    def solve_one(place: Int[Array, ""] | int) -> Design:
        return _solve_lane(task, jax.tree.map(lambda leaf: leaf[place], chunk), options, recipe)

    # A design is stored as one row: XLA would wake its other threads to store leaf by leaf.
    def fill(place: Int[Array, ""], rows: Array) -> Array:
        return put(rows, place, ravel(solve_one(place)))

    like = jax.eval_shape(lambda: solve_one(0))
    blank = jnp.zeros((chunk.size, jax.eval_shape(ravel, like).size))
    designs = jax.vmap(partial(unravel, like=like))(lax.fori_loop(jnp.int32(0), count, fill, blank))
    return cast(Design, jax.tree.map(lambda leaf, kind: leaf.astype(kind.dtype), designs, like))


@compiled
def _vmapped(
    task: Task, chunk: Lanes, options: Options, recipe: Static, _: Int[Array, ""]
) -> Design:
    return jax.vmap(lambda lane: _solve_lane(task, lane, options, recipe))(chunk)


@compiled
def with_derivatives(
    task: Task, fields: dict[str, Either], found: Design, tol: Float[Array, ""]
) -> Design:
    """Designs that were found with no derivative, made differentiable lane by lane."""

    @jax.checkpoint
    def attach(lane: tuple[dict[str, Either], Design]) -> Design:
        own, design = _task_of(task, lane[0]), lane[1]
        fixed = lax.stop_gradient(own)
        assembly, sizing = Assembly(fixed.structure), fixed.structure.wiring.sizing
        at = Point(variables_of(design, sizing and sizing.sources), assembly.example().u)
        u, _ = fixed.nlp(assembly).equations.settle(at)
        return with_derivative_as_kernel(design, own, u, tol)

    with keeping_apart(None):  # stages cannot reach into this loop
        designs: Design = lax.map(attach, (fields, found))
    return designs
