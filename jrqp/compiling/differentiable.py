"""A stored program as one JAX primitive, whose derivatives are stored programs too.

Under `grad` with no `jit` around it, JAX would trace and compile the derivative of a jitted function
in every process. Each rule here names the transformed function instead, so the store can hold it.
A derivative is then a function of its own, so it can also be one kernel, which JAX could not differentiate.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jrqp.autodiff import is_inexact
from jrqp.compiling.executable import executable
from jrqp.compiling.flat import Flat, Shapes, merge, nonzero, pick, shapes_of, with_zeros
from jrqp.compiling.kernel.fuse import as_kernel
from jrqp.precision import full_precision

T = TypeVar("T")

_call = Primitive("jrqp_program")
_call.multiple_results = True


def call_differentiably(flat: Flat, leaves: Sequence[Any]) -> Any:
    """`flat` applied to leaves that carry derivatives."""
    results, structure = jax.tree.flatten(executable(flat, leaves).prepare().results)
    return jax.tree.unflatten(structure, _bind(leaves, flat, shapes_of(results), None))


def with_fused_derivatives(attach: Callable[..., T], value: T, *others: Any) -> T:
    """`attach(value, *others)`, which only gives `value` a derivative. Each small one is a kernel."""
    leaves, structure = jax.tree.flatten((value, *others))
    flat = Flat(lambda *given: attach(*jax.tree.unflatten(structure, given)), (attach, structure))
    own, outline = jax.tree.flatten(value)
    count = len(own)
    found = _bind(leaves, flat, shapes_of(own), lambda *given: list(given[:count]))
    tree: T = jax.tree.unflatten(outline, found)
    return tree


def _bind(given: Sequence[Any], flat: Flat, shapes: Shapes, fast: Callable | None) -> list[Any]:
    """`fast` is what a compiled program runs in place of `flat`, if derivatives are to be kernels."""
    return list(_call.bind(*given, flat=flat, shapes=shapes, fast=fast))


def _bind_derivative(given: Sequence[Any], flat: Flat, shapes: Shapes, fused: bool) -> list[Any]:
    def kernel(*given: Any) -> list[Any]:
        return as_kernel(lambda: flat.leaves(*given))

    return _bind(given, flat, shapes, kernel if fused else None)


@_call.def_impl
def _run(*leaves: Any, flat: Flat, **_: Any) -> list[Any]:
    leaves = tuple(map(jnp.asarray, leaves))
    return jax.tree.leaves(executable(flat, leaves)(*leaves))


@_call.def_abstract_eval
def _result_types(*_: Any, shapes: Shapes, **__: Any) -> list[Any]:
    return [jax.core.ShapedArray(*shape) for shape in shapes]


def _jvp(
    primals: Sequence[Any], tangents: Sequence[Any], *, flat: Flat, shapes: Shapes, fast: Any
) -> tuple:
    results = _bind(primals, flat, shapes, fast)
    moving, smooth = nonzero(tangents), tuple(map(is_inexact, results))
    changes = _bind_derivative(
        [*primals, *pick(moving, tangents)],
        flat.tangent(moving, smooth),
        tuple(pick(smooth, shapes)),
        fast is not None,
    )
    return results, with_zeros(results, changes)


def _transpose(
    cotangents: Sequence[Any], *given: Any, flat: Flat, shapes: Shapes, fast: Any
) -> list[Any]:
    linear, pulled = tuple(map(ad.is_undefined_primal, given)), nonzero(cotangents)
    if not any(pulled):
        return [None] * len(given)
    inputs = shapes_of([unknown.aval for unknown in pick(linear, given)])
    results = _bind_derivative(
        [*pick(linear, given, False), *pick(pulled, cotangents)],
        flat.transposed(linear, pulled, inputs),
        inputs,
        fast is not None,
    )
    return merge(linear, results, [None] * len(given))


def _batch(
    given: Sequence[Any], axes: Sequence[Any], *, flat: Flat, shapes: Shapes, fast: Any
) -> tuple:
    size = next(x.shape[axis] for x, axis in zip(given, axes, strict=True) if axis is not None)
    results = _bind(
        given,
        Flat(jax.vmap(flat.leaves, tuple(axes)), (flat.name, "batched", tuple(axes))),
        tuple(((size, *shape), dtype) for shape, dtype in shapes),
        # Directions from one point share a factorisation, which a kernel would repeat for each.
        jax.vmap(fast, tuple(axes)) if fast and axes[0] is not None else None,
    )
    return results, [0] * len(results)


def _inlined(*given: Any, flat: Flat, shapes: Shapes, fast: Any) -> list[Any]:
    with full_precision():
        return list((fast or flat.leaves)(*given))


ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
batching.primitive_batchers[_call] = _batch
mlir.register_lowering(_call, mlir.lower_fun(_inlined, True))
