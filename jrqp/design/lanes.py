"""How the lanes of a batch are laid onto the hardware.

On a CPU, lanes run one after another within a chunk, so none waits for another, and chunks go to
all cores. On an accelerator, a chunk is one wide `vmap`.
"""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, Literal, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from jrqp.arrays import ravel, unravel
from jrqp.compilation import top_level_jit
from jrqp.design.result import Design
from jrqp.design.solve import SEARCH_RESULT, Settings, WarmStart, solve
from jrqp.linalg.threads import cores, lapack_threads
from jrqp.sqp.state import check_count
from jrqp.status import Status
from jrqp.structure.model import Model

PlanName = Literal["loop", "vmap"]

LONGEST_CHUNK = {"loop": 512, "vmap": 8192}
CHUNK_BYTES = {"loop": 2**26, "vmap": 2**31}
# A vmapped chunk stops after this many steps, and its stragglers are solved again together.
PATIENCE = 20


class Lanes(NamedTuple):
    """What differs from lane to lane, each with a leading batch axis."""

    fields: dict[str, Any]
    warm: WarmStart | None

    @property
    def size(self) -> int:
        """The number of lanes."""
        return len(jax.tree.leaves(self)[0])


class Plan(NamedTuple):
    """How lanes are run, and how many at a time on one device."""

    name: PlanName
    chunk: int


def choose_plan(
    model: Model, settings: Settings, lanes: int, name: PlanName | None, chunk: int | None
) -> Plan:
    """The plan for this hardware, as far as the user left it open."""
    name = name or ("loop" if jax.default_backend() == "cpu" else "vmap")
    if name not in LONGEST_CHUNK:
        raise ValueError(f"plan must be 'loop' or 'vmap', not {name!r}")
    if chunk is not None:
        check_count("chunk", chunk, 1)
        return Plan(name, chunk)
    topology, variables = model._topology, len(model.groups) + len(model.shapes)
    rows = max(len(model.cases), 1) * (topology.size + 2 * len(model.elements))
    entries = 8 * rows * variables + 4 * topology.size * (topology.bandwidth or topology.size)
    fitting = max(1, CHUNK_BYTES[name] // (8 * entries * settings.starts))
    # A looped chunk skips its padding, so one size serves every batch; a vmapped one pays for it.
    per_device = 1 << max(-(-lanes // jax.local_device_count()) - 1, 0).bit_length()
    return Plan(name, min(fitting, LONGEST_CHUNK[name], per_device if name == "vmap" else fitting))


def _solve_lane(
    model: Model, lane: Lanes, settings: Settings, pause: Int[Array, ""] | None = None
) -> Design:
    return solve(model.replace(**lane.fields), lane.warm, settings, pause)


def _for_plan(settings: Settings, plan: Plan) -> Settings:
    return dataclasses.replace(settings, fused=plan.name == "loop")


@partial(jax.jit, static_argnums=(2, 3))
def solve_traced(model: Model, lanes: Lanes, settings: Settings, plan: Plan) -> Design:
    """The whole batch as one program, sharded over the devices, for use under a transformation."""
    settings = _for_plan(settings, plan)
    policy = jax.checkpoint_policies.save_only_these_names(SEARCH_RESULT)
    one = jax.checkpoint(partial(_solve_lane, settings=settings), policy=policy, prevent_cse=False)
    devices, count = jax.local_devices(), lanes.size
    width = 1 if plan.name == "loop" else plan.chunk

    def on_device(model: Model, lanes: Lanes) -> Design:
        if plan.name == "loop":
            return lax.map(partial(one, model), lanes)
        chunks = jax.tree.map(
            lambda leaf: leaf.reshape(lanes.size // width, width, *leaf.shape[1:]), lanes
        )
        designs = lax.map(jax.vmap(partial(one, model)), chunks)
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
            in_specs=(PartitionSpec(), by_lane),
            out_specs=by_lane,
            check_vma=False,
        )
    return jax.tree.map(lambda leaf: leaf[:count], run(model, lanes))


def solve_concrete(model: Model, lanes: Lanes, settings: Settings, plan: Plan) -> Design:
    """The batch chunk by chunk, each given to the next idle core or device. The leaves are NumPy's."""
    settings = _for_plan(settings, plan)
    lanes, devices = jax.tree.map(np.asarray, lanes), jax.local_devices()
    workers = max(len(devices), cores()) if plan.name == "loop" else len(devices)
    idle: SimpleQueue = SimpleQueue()
    for worker in range(workers):
        device = devices[worker % len(devices)]
        idle.put((device, jax.device_put(model, device)))
    x64 = jnp.result_type(float) == jnp.float64

    def solve_chunk(places: np.ndarray, pause: int) -> Design:
        padded = np.resize(places, plan.chunk)
        device, placed = idle.get()
        try:
            # The caller may have chosen the precision in a context, which is local to its thread.
            with jax.enable_x64(x64):
                chunk = jax.tree.map(lambda leaf: leaf[padded], lanes)
                if plan.name == "loop":
                    designs = top_level_jit(_looped, 3)(
                        placed, chunk, np.int32(len(places)), settings
                    )
                else:
                    designs = top_level_jit(_vmapped, 3)(placed, chunk, np.int32(pause), settings)
                return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(places)], designs)
        finally:
            idle.put((device, placed))

    def solve_all(places: np.ndarray, pause: int) -> None:
        # Several chunks for each worker even out their loads.
        length = (
            plan.chunk if plan.name == "vmap" else min(plan.chunk, -(-len(places) // (4 * workers)))
        )
        chunks = [places[start : start + length] for start in range(0, len(places), max(length, 1))]
        pool = ThreadPoolExecutor(workers)
        try:
            for chunk, designs in zip(
                chunks, pool.map(partial(solve_chunk, pause=pause), chunks), strict=True
            ):
                for whole, part in zip(
                    jax.tree.leaves(results), jax.tree.leaves(designs), strict=True
                ):
                    whole[chunk] = part
        finally:
            pool.shutdown(cancel_futures=True)

    # An empty chunk compiles the program once, before the threads race to, and gives the shapes.
    unlimited = settings.options.max_iterations + 1
    results: Design = jax.tree.map(
        lambda leaf: np.empty((lanes.size, *leaf.shape[1:]), leaf.dtype),
        solve_chunk(np.zeros(0, int), 0),
    )
    patient = plan.name == "loop" or settings.starts > 1 or lanes.size <= plan.chunk
    with lapack_threads(min(workers, lanes.size)):
        solve_all(np.arange(lanes.size), unlimited if patient else PATIENCE)
        solve_all(np.flatnonzero(results.status == Status.RUNNING), unlimited)
    return results


def _looped(model: Model, chunk: Lanes, count: Int[Array, ""], settings: Settings) -> Design:
    def solve_one(place: Int[Array, ""] | int) -> Design:
        return _solve_lane(model, jax.tree.map(lambda leaf: leaf[place], chunk), settings)

    # A design is stored as one row: XLA would wake its other threads to store leaf by leaf.
    def fill(place: Int[Array, ""], rows: Array) -> Array:
        return lax.dynamic_update_index_in_dim(rows, ravel(solve_one(place)), place, 0)

    like = jax.eval_shape(lambda: solve_one(0))
    blank = jnp.zeros((chunk.size, jax.eval_shape(ravel, like).size))
    designs = jax.vmap(partial(unravel, like=like))(lax.fori_loop(jnp.int32(0), count, fill, blank))
    return cast(Design, jax.tree.map(lambda leaf, kind: leaf.astype(kind.dtype), designs, like))


def _vmapped(model: Model, chunk: Lanes, pause: Int[Array, ""], settings: Settings) -> Design:
    return jax.vmap(lambda lane: _solve_lane(model, lane, settings, pause))(chunk)
