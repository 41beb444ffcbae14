"""A batch under a JAX transformation: as one sharded program, or with derivatives attached afterwards."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, PyTree

from jrqp.arrays import Either
from jrqp.compiling.mapped import keeping_apart
from jrqp.compiling.program import Static, compiled
from jrqp.design.batches.lanes import Lanes, fitted_plan, solve_lane, task_of
from jrqp.design.batches.plans import Plan
from jrqp.design.result import Design
from jrqp.design.solving.conclusion import with_derivative, with_derivative_as_kernel
from jrqp.design.solving.problem import Task
from jrqp.design.solving.traced import SEARCH_RESULT
from jrqp.design.variables import variables_of
from jrqp.devices import local_devices
from jrqp.mechanics.assembly import Assembly
from jrqp.sqp.functions import Point
from jrqp.sqp.state import Options


def solve_traced(task: Task, lanes: Lanes, options: Options, recipe: Static, plan: Plan) -> Design:
    """The whole batch as one program, sharded over the devices, for use under a transformation."""
    # The store holds programs for one device only.
    run = _sharded.traced if len(local_devices()) > 1 else _sharded
    return run(
        task, lanes, options, recipe, Static(fitted_plan(plan, task, lanes, options, recipe))
    )


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Empty:
    """An array with no entries, as no leaf: `lax.map` cannot batch one, and in `shard_map` it crashes jaxlib 0.11.2."""

    shape: tuple[int, ...]
    dtype: np.dtype


def _hide_empty(tree: PyTree, batch_axes: int = 0) -> PyTree:
    return jax.tree.map(lambda x: x if x.size else _Empty(x.shape[batch_axes:], x.dtype), tree)


def _restore_empty(tree: PyTree, *lanes: int) -> PyTree:
    return jax.tree.map(
        lambda x: jnp.zeros((*lanes, *x.shape), x.dtype) if isinstance(x, _Empty) else x,
        tree,
        is_leaf=lambda x: isinstance(x, _Empty),
    )


@compiled
def _sharded(
    task: Task, lanes: Lanes, options: Options, recipe: Static, planned: Static[Plan]
) -> Design:
    plan = planned.value
    policy = jax.checkpoint_policies.save_only_these_names(SEARCH_RESULT)
    devices, count = local_devices(), lanes.size
    width = 1 if plan.name == "loop" else plan.chunk

    @partial(jax.checkpoint, policy=policy, prevent_cse=False)
    def one(task: Task, lane: Lanes, options: Options) -> Design:
        return _hide_empty(solve_lane(_restore_empty(task), _restore_empty(lane), options, recipe))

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
        task, lanes = _hide_empty(task), _hide_empty(lanes, 1)
    return _restore_empty(jax.tree.map(lambda leaf: leaf[:count], run(task, options, lanes)), count)


@compiled
def with_derivatives(
    task: Task,
    fields: dict[str, Either],
    found: Design,
    tol: Float[Array, ""],
    width: Static[int | None],
) -> Design:
    """Designs that were found with no derivative, made differentiable: lane by lane, or `width` side by side."""

    @jax.checkpoint
    def attach(lane: tuple[dict[str, Either], Design]) -> Design:
        own, design = task_of(task, _restore_empty(lane[0])), _restore_empty(lane[1])
        fixed = lax.stop_gradient(own)
        assembly, sizing = Assembly(fixed.structure), fixed.structure.wiring.sizing
        at = Point(variables_of(design, sizing and sizing.sources), assembly.example().u)
        u, _ = fixed.nlp(assembly).equations.settle(at)
        attached = with_derivative.function if width.value else with_derivative_as_kernel
        return _hide_empty(attached(design, own, u, tol))

    with keeping_apart(None):  # stages cannot reach into this loop
        designs = lax.map(attach, _hide_empty((fields, found), 1), batch_size=width.value)
    return _restore_empty(designs, len(found.weight))
