"""`as_kernel`: ask XLA's CPU compiler for one native function, loops and branches included.

XLA otherwise dispatches a program one operation at a time, and a small solve is thousands of
operations that each cost less than their dispatch. It already fuses tiny loops by marking their
call; this module puts the same mark on a whole solve.
"""

import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Int

from jrqp.arrays import split
from jrqp.autodiff import is_traced
from jrqp.compiling.deep_sums import known_safe
from jrqp.compiling.flat import shapes_of
from jrqp.compiling.in_turn import in_turn
from jrqp.compiling.kernel import rewrite
from jrqp.compiling.kernel.loops import Index, put
from jrqp.compiling.short_sums import LONGEST_REDUCTION, with_short_sums
from jrqp.devices import on_cpu

T = TypeVar("T")

MARK = "xla_cpu_small_call"


def as_kernel(function: Callable[[], T], wanted: bool = True, always_in_turn: bool = False) -> T:
    """`function()`, as one kernel if that is `wanted`, it is small, and it runs on a CPU.

    It cannot be differentiated. Under `vmap`, the CPU runs the kernel for one lane after another; and
    with `always_in_turn`, a function that is no kernel too.
    """
    if not (wanted and (always_in_turn or _allowed())):
        return function()
    with known_safe(always_in_turn):
        closed, shapes = jax.make_jaxpr(function, return_shape=True)()
    closed = rewrite.pruned(closed)
    traced = [place for place, value in enumerate(closed.consts) if is_traced(value)]
    fixed = [None if is_traced(value) else value for value in closed.consts]
    jaxpr = closed.jaxpr

    def program(inputs: Sequence[Any]) -> ClosedJaxpr:
        given = dict(zip(traced, inputs, strict=True))
        return ClosedJaxpr(jaxpr, [given.get(place, value) for place, value in enumerate(fixed)])

    def plain(*inputs: Array) -> list[Array]:
        return jaxpr_as_fun(program(inputs))()

    def fused(*inputs: Array) -> list[Array]:
        return _marked_call(lambda *inputs: rewrite.evaluate(program(inputs)), inputs)

    def unfused(*inputs: Array) -> list[Array]:
        return jaxpr_as_fun(with_short_sums(program(inputs)))()

    inputs, fits = [closed.consts[place] for place in traced], rewrite.fits(jaxpr) and _allowed()
    if traced and not jaxpr.effects and (fits or always_in_turn):
        results = in_turn(fused if fits else unfused, plain, shapes_of(closed.out_avals), *inputs)
    else:
        results = plain(*inputs)
    tree: T = jax.tree.unflatten(jax.tree.structure(shapes), results)
    return tree


def _allowed() -> bool:
    # This setting adds parameters that may go unused: see `_marked_call`.
    hoists = jax.config.values.get("jax_use_simplified_jaxpr_constants")
    if os.environ.get("JRQP_KERNELS") == "0" or (hoists and jax.__version_info__ < (0, 12, 1)):
        return False
    return on_cpu() and _compiler_makes_kernels()


def _marked_call(function: Callable[..., list[Array]], inputs: Sequence[Array]) -> list[Array]:
    """`function(*inputs)`, marked as a kernel.

    jax 0.10.2 aborts the process if a kernel has an unused parameter. So a barrier stops XLA from
    folding any input, and there is a single output, which holds an entry of every one. It
    also fails to compile if it shares out the last operation among threads, which it never does
    with an update in place. So the last is one, of an entry that is not read.
    """
    shapes: list[jax.ShapeDtypeStruct] = []

    def kernel(last: Index, *filled: Array) -> Int[Array, "entries"]:
        rest = iter(filled)
        results = function(*(next(rest) if x.size else np.zeros(x.shape, x.dtype) for x in inputs))
        shapes.extend(jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in results)
        touched = [lax.slice(x, (0,) * x.ndim, (1,) * x.ndim) for x in filled]
        bits = jnp.concatenate([_to_bits(x) for x in (*results, *touched, last) if np.size(x)])
        return put(bits, last, jnp.zeros((), bits.dtype))

    past_the_end = np.int32(2**31 - 1)
    given = lax.optimization_barrier([past_the_end, *(x for x in inputs if x.size)])
    packed = jax.jit(kernel)(*given)
    packed = set_xla_metadata(packed, inlineable=False, **{MARK: True})
    pieces = split(packed, *(shape.size for shape in shapes))
    return [_from_bits(piece, shape) for piece, shape in zip(pieces, shapes, strict=False)]


def _to_bits(value: Any) -> Int[Array, "entries"]:
    flat = jnp.ravel(value)
    if flat.dtype.kind != "f":
        return flat.astype(int)
    return lax.bitcast_convert_type(flat.astype(float), jnp.result_type(int))


def _from_bits(bits: Int[Array, "entries"], like: jax.ShapeDtypeStruct) -> Array:
    if like.dtype.kind == "f":
        bits = lax.bitcast_convert_type(bits, jnp.result_type(float))
    return bits.astype(like.dtype).reshape(like.shape)


@cache
def _compiler_makes_kernels() -> bool:
    """Try one, since the mark is no promise of XLA's, and its flags can move work to libraries."""

    def sample(vector: Array, matrix: Array) -> list[Array]:
        return [jnp.max(vector), matrix @ matrix[0], matrix[:, 0] @ matrix]

    side = int(rewrite.LARGEST_ARRAY**0.5)
    inputs = [
        jax.ShapeDtypeStruct(shape, np.float32) for shape in ((LONGEST_REDUCTION,), (side, side))
    ]
    try:
        compiled = jax.jit(lambda *given: _marked_call(sample, given)).lower(*inputs).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return MARK in (compiled.as_text() or "")
