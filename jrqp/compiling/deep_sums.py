"""A way round a crash of XLA's library on a CPU: on a sum of products in float32 with seven axes or more.

It is in jaxlib 0.10.2 and 0.11.0 (JAX's #39257 and #40412). Elements, loads and directions, with a user's
own lanes and derivatives on top, soon bring that many. Their number is known only when the user's program
is lowered, so until then `mapped` keeps an element's function as one operation.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import reduce

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn
from jaxtyping import Array

from jrqp.arrays import unrolled_sum
from jrqp.compiling.operations import bind
from jrqp.devices import on_cpu

FEWEST_AXES = 7

_exposed = jax.make_user_context(default_value=True)


def known_safe(holds: bool) -> AbstractContextManager:
    """A context for what, if this `holds`, no user transforms further, or jrqp compiles with its own options."""
    context: AbstractContextManager = _exposed(False) if holds and may_crash() else nullcontext()
    return context


def may_crash() -> bool:
    """Whether what is being traced could come to such a sum."""
    affected = jax.__version_info__ < (0, 12) and not jax.enable_x64.value
    return affected and bool(_exposed.value) and on_cpu()


def bind_safely(equation: JaxprEqn, *given: Array) -> list[Array]:
    """`bind`, but such a sum is written out. An element's own axes are short."""
    if (
        equation.primitive is lax.reduce_sum_p
        and np.ndim(given[0]) >= FEWEST_AXES
        and given[0].size
    ):
        return [reduce(unrolled_sum, sorted(equation.params["axes"], reverse=True), given[0])]
    return bind(equation, *given)
