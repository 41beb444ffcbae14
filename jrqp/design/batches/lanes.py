"""`Lanes`, the variants in a batch, and the two programs that solve a chunk of them.

On a CPU, lanes run one after another within a chunk, so none waits for another. On an accelerator, a chunk
is one wide `vmap`.
"""

import dataclasses
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jrqp.arrays import Either, ravel, unravel
from jrqp.compiling.executable import Executable
from jrqp.compiling.kernel.loops import put
from jrqp.compiling.program import Static, compiled
from jrqp.design.batches.plans import Plan, fitted
from jrqp.design.result import Design
from jrqp.design.solving.first_guess import WarmStart
from jrqp.design.solving.problem import Task
from jrqp.design.solving.traced import solve
from jrqp.model.model import Model, fit, with_leaves
from jrqp.sqp.state import Options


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


def task_of(task: Task, fields: dict[str, Either]) -> Task:
    """The task of one lane, whose leaves are these `fields`."""
    structure = dataclasses.replace(
        task.structure, numbers=_variant(task.structure.numbers, fields)
    )
    return dataclasses.replace(task, structure=structure)


def solve_lane(task: Task, lane: Lanes, options: Options, recipe: Static) -> Design:
    """The design of one lane, whose arrays have no batch axis."""
    return solve(task_of(task, lane.fields), lane.warm, options, recipe)


def fitted_plan(plan: Plan, task: Task, lanes: Lanes, options: Options, recipe: Static) -> Plan:
    """The plan with a chunk that is narrow enough to fit in memory."""

    def program(width: int) -> Executable:
        chunk = jax.tree.map(lambda x: jax.ShapeDtypeStruct((width, *x.shape[1:]), x.dtype), lanes)
        fixed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)), task)
        return vmapped.like(fixed, chunk, options, recipe, np.int32(0)).prepare(True)

    return fitted(plan, program)


@compiled
def looped(
    task: Task, chunk: Lanes, options: Options, recipe: Static, count: Int[Array, ""]
) -> Design:
    """The designs of the first `count` lanes of a chunk, solved one after another."""

    def solve_one(place: Int[Array, ""] | int) -> Design:
        return solve_lane(task, jax.tree.map(lambda leaf: leaf[place], chunk), options, recipe)

    # A design is stored as one row: XLA would wake its other threads to store leaf by leaf.
    def fill(place: Int[Array, ""], rows: Array) -> Array:
        return put(rows, place, ravel(solve_one(place)))

    like = jax.eval_shape(lambda: solve_one(0))
    blank = jnp.zeros((chunk.size, jax.eval_shape(ravel, like).size))
    designs = jax.vmap(partial(unravel, like=like))(lax.fori_loop(jnp.int32(0), count, fill, blank))
    return cast(Design, jax.tree.map(lambda leaf, kind: leaf.astype(kind.dtype), designs, like))


@compiled
def vmapped(
    task: Task, chunk: Lanes, options: Options, recipe: Static, _: Int[Array, ""]
) -> Design:
    """The designs of all lanes of a chunk, solved side by side."""
    return jax.vmap(lambda lane: solve_lane(task, lane, options, recipe))(chunk)
