"""A program as stages that Python calls in turn: pieces of code, and `mapped` functions between them.

Values are numbered, and kept in one dict. A loop or a branch is a stage only if it has a `mapped` function in it.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

from jrqp.compiling.flat import Shapes
from jrqp.compiling.graph import Value
from jrqp.compiling.mapped import Grid
from jrqp.threads import cores

Values = dict[Value, ArrayLike]
Codes = Sequence[Callable[..., PyTree]]


class Call(NamedTuple):
    """One call of a piece of code."""

    code: int
    inputs: tuple[Value, ...]
    outputs: tuple[Value, ...]

    def run(self, values: Values, codes: Codes) -> None:
        """Add its outputs to the values."""
        _assign(values, self.outputs, codes[self.code](*(values[x] for x in self.inputs)))


class Map(NamedTuple):
    """Calls for the items of a grid that are needed, which the first input tells."""

    code: int
    grid: Grid
    shapes: Shapes  # of one item's results
    inputs: tuple[Value, ...]
    outputs: tuple[Value, ...]

    def run(self, values: Values, codes: Codes) -> None:
        """Add its outputs to the values."""
        (lengths, axes, width), arguments = self.grid, [np.asarray(values[x]) for x in self.inputs]
        spread = np.expand_dims(arguments[0], [a for a in range(len(lengths)) if a not in axes[0]])
        needed = np.argwhere(np.broadcast_to(spread, lengths))
        wholes = [np.zeros(lengths + shape, dtype) for shape, dtype in self.shapes]
        x64 = jax.enable_x64.value

        def call(first: int) -> None:
            at = needed.take(range(first, first + width) if width else first, axis=0, mode="clip").T
            places = {own: tuple(at[axis] for axis in own) for own in set(axes)}
            items = (argument[places[own]] for argument, own in zip(arguments, axes, strict=True))
            with jax.enable_x64(x64):  # it may have been set for one thread
                results = jax.tree.leaves(codes[self.code](*items))
            for whole, result in zip(wholes, results, strict=True):
                whole[tuple(at)] = result

        firsts = range(0, len(needed), width or 1)
        shared_out = len(firsts) > 1 and threading.current_thread() is threading.main_thread()
        list((_helpers().map if shared_out else map)(call, firsts))
        _assign(values, self.outputs, wholes)


@cache
def _helpers() -> ThreadPoolExecutor:
    """For the main thread. Where others solve, as in a batch, the cores are busy already."""
    return ThreadPoolExecutor(cores(), "jrqp-items")


class Body(NamedTuple):
    """Stages, and the values that they end with."""

    stages: list[Any]
    results: tuple[Value, ...]

    def run(self, values: Values, codes: Codes) -> list[ArrayLike]:
        """Its results."""
        for stage in self.stages:
            stage.run(values, codes)
        return [values[x] for x in self.results]


class Loop(NamedTuple):
    """A `while_loop`. What it carries starts with whether to go on."""

    start: tuple[Value, ...]
    body: Body
    inputs: tuple[Value, ...]  # all that it reads from outside
    outputs: tuple[Value, ...]  # what it carries

    def run(self, values: Values, codes: Codes) -> None:
        """Add its outputs to the values."""
        _assign(values, self.outputs, [values[x] for x in self.start])
        while values[self.outputs[0]]:
            _assign(values, self.outputs, self.body.run(values, codes))


class Switch(NamedTuple):
    """A `cond`, whose first input chooses the branch."""

    branches: tuple[Body, ...]
    inputs: tuple[Value, ...]
    outputs: tuple[Value, ...]

    def run(self, values: Values, codes: Codes) -> None:
        """Add its outputs to the values."""
        branch = self.branches[np.asarray(values[self.inputs[0]]).item()]
        _assign(values, self.outputs, branch.run(values, codes))


def _assign(values: Values, outputs: tuple[Value, ...], results: Sequence[ArrayLike]) -> None:
    values.update(zip(outputs, results, strict=True))


class Script(NamedTuple):
    """A whole program but for its code. It can be pickled."""

    inputs: tuple[Value, ...]
    constants: Values
    body: Body
    results: jax.tree_util.PyTreeDef

    def run(self, codes: Codes, *arguments: ArrayLike) -> PyTree:
        """The results for these arguments."""
        values = self.constants | dict(zip(self.inputs, arguments, strict=True))
        return jax.tree.unflatten(self.results, jax.device_put(self.body.run(values, codes)))
