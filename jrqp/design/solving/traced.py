"""A whole solve as one program, specialised to its layout: for `jit`, `vmap` and large batches."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.ad_checkpoint import checkpoint_name

from jrqp.compiling.kernel.fuse import as_kernel
from jrqp.compiling.program import Static, compiled
from jrqp.design.result import Design
from jrqp.design.solving import multistart
from jrqp.design.solving.conclusion import (
    check,
    conclude,
    with_derivative,
    with_derivative_as_kernel,
)
from jrqp.design.solving.first_guess import (
    Analysed,
    WarmStart,
    analysed,
    first_guess,
    in_range,
    starting_state,
)
from jrqp.design.solving.problem import Task
from jrqp.design.solving.settings import Settings
from jrqp.devices import on_cpu
from jrqp.mechanics.assembly import Assembly
from jrqp.sqp.functions import Point, U
from jrqp.sqp.loop import run
from jrqp.sqp.state import Options

# All that a backward pass needs to keep of a solve.
SEARCH_RESULT = "jrqp_search_result"


class Recipe(NamedTuple):
    """The settings that shape the program."""

    history: int
    starts: int
    seed: int
    fused: bool  # whether a small search may be one kernel: slower to compile, faster to run

    @classmethod
    def of(cls, settings: Settings, fused: bool = True) -> Static["Recipe"]:
        """As an argument of `solve`."""
        # BFGS multiplies by its whole memory, which a matrix library does as fast.
        fused = fused and settings.options.method == "newton"
        return Static(cls(settings.history, settings.starts, settings.seed, fused))


@compiled
def solve(
    task: Task,
    warm: WarmStart | None,
    options: Options,
    recipe: Static[Recipe],
) -> Design:
    """Search, with no derivative, and then attach the derivative of the optimum."""
    (history, starts, seed, fused), structure = recipe.value, task.structure
    fixed, warm = lax.stop_gradient((task, warm))

    def search(scatter: multistart.Scatter | None) -> tuple[Design, U]:
        return as_kernel(
            lambda: _search(fixed, warm, options, history, scatter), fused, structure.bends
        )

    if starts == 1:
        result = search(None)
    else:
        variables = structure.sizing + structure.shapes
        lanes = multistart.scatters(fixed.structure.numbers, variables, starts, seed)
        lanes = jax.tree.map(jnp.asarray, lanes)
        result = multistart.best_of(lax.map(search, lanes) if on_cpu() else jax.vmap(search)(lanes))
    # An empty array that is kept would enter the backward pass of a `shard_map`, and crash jaxlib 0.11.2.
    found, u = jax.tree.map(
        lambda x: checkpoint_name(x, SEARCH_RESULT) if x.size else jnp.zeros_like(x), result
    )
    attach = with_derivative_as_kernel if fused else with_derivative.function
    return attach(found, task, u, options.tolerance)


def _search(
    task: Task,
    warm: WarmStart | None,
    options: Options,
    history: int,
    scatter: multistart.Scatter | None,
) -> tuple[Design, U]:
    """One search, judged by a fresh analysis of where it ended; and that analysis' u."""
    assembly = Assembly(task.structure)
    nlp, guess = task.nlp(assembly), first_guess(task.structure, warm, scatter)
    start = starting_state(task, nlp, guess, analysed(assembly, nlp, guess), options)
    state, record = run(nlp, start, history)
    u, stands = nlp.equations.settle(Point(state.a, assembly.example().u))
    found = check(task, assembly, nlp, Analysed.of(nlp, Point(state.a, u), stands))
    return conclude(state, found, in_range(task.structure), record), found.u
