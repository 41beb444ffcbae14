"""Array helpers."""

from itertools import accumulate, pairwise
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jrqp.precision import as_float, float_type

T = TypeVar("T")
# What is known before a program is traced stays NumPy's, since that has nothing to compile.
Either = Array | np.ndarray
# For a function that returns the kind of array that it is given.
Same = TypeVar("Same", bound=Either)

# Products with up to this many rows or load cases are written out one by one.
FEW_ROWS = 4
# XLA folds constant indices up to this many quickly.
LARGEST_FOLDED = 2000


def namespace(*trees: PyTree) -> Any:
    """NumPy if all leaves are its own, since it has nothing to compile; else `jax.numpy`."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def constant(values: Any) -> np.ndarray:
    """An array that cannot be changed in place. Stored code would not notice such a change."""
    array = np.array(values)
    array.setflags(write=False)
    return array


def to_floats(value: Any) -> Any:
    """`value` in the working precision: as NumPy's array, unless it is traced."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return as_float(value) if traced else np.asarray(value, float_type())


def split(array: Array, *counts: int) -> list[Array]:
    """Pieces of these lengths along the first axis, and then the rest.

    An empty piece is made afresh: XLA fails to compile LAPACK calls in any program that takes an
    empty slice of a concatenation (seen in jax 0.10.2 and 0.12.1).
    """
    edges = [0, *accumulate(counts), len(array)]
    empty = (0, *array.shape[1:])
    return [
        array[start:stop] if stop > start else namespace(array).zeros(empty, array.dtype)
        for start, stop in pairwise(edges)
    ]


def ravel(tree: PyTree) -> Float[Array, "n"]:
    """All leaves as one vector of floats."""
    return jnp.concatenate(
        [part for leaf in jax.tree.leaves(tree) if (part := as_float(leaf).ravel()).size]
        or [jnp.zeros(0)]
    )


def unravel(vector: Float[Array, "n"], like: T) -> T:
    """The inverse of `ravel`."""
    leaves, structure = jax.tree.flatten(like)
    pieces = split(vector, *(leaf.size for leaf in leaves[:-1]))
    tree: T = jax.tree.unflatten(
        structure, [p.reshape(leaf.shape) for p, leaf in zip(pieces, leaves, strict=True)]
    )
    return tree


def diagonal(matrix: Float[Array, "n n"]) -> Float[Array, "n"]:
    """The diagonal, by a strided slice, which compiles to less than `jnp.diag`."""
    return lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def take(array: Array, places: Int[Either, "..."], clip: bool = True) -> Array:
    """`array[places]`. Places out of range are moved to the nearest end, unless the caller knows of none.

    It is one operation to trace, where indexing is several.
    """
    places, rest = jnp.asarray(places), array.shape[1:]
    numbers = lax.GatherDimensionNumbers(
        tuple(range(places.ndim, places.ndim + len(rest))), (0,), (0,)
    )
    if not len(array):
        return jnp.zeros(places.shape + rest, array.dtype)
    mode = "clip" if clip else "promise_in_bounds"
    return lax.gather(array, lax.expand_dims(places, [places.ndim]), numbers, (1, *rest), mode=mode)


def unrolled_sum(values: Array, axis: int = -1) -> Array:
    """The sum along a short axis, term by term. XLA fuses that, and runs a reduction of three slowly."""
    first, *others = jnp.unstack(values, axis=axis)
    total: Array = sum(others, first)
    return total


def divided(places: Int[Array, "..."], length: int) -> tuple[Int[Array, "..."], Int[Array, "..."]]:
    """`divmod` of places that are not negative, without its operations for signs."""
    places = jnp.asarray(places, np.int32)
    return lax.div(places, np.int32(length)), lax.rem(places, np.int32(length))


def rows_times(rows: Float[Array, "m k"], matrix: Float[Array, "k n"]) -> Float[Array, "m n"]:
    """`rows @ matrix`. XLA inlines a product with one vector, but calls a library for two."""
    return jnp.stack([row @ matrix for row in rows]) if 0 < len(rows) <= FEW_ROWS else rows @ matrix


def cross_product(left: Float[Array, "m k"], right: Float[Array, "m n"]) -> Float[Array, "k n"]:
    """`left.T @ right`. A large one is three times as fast on a CPU if the transpose is made first."""
    return (lax.optimization_barrier(left.T) if left.size > 2**13 else left.T) @ right


def select(condition: Bool[Array, ""], first: T, second: T) -> T:
    """`jnp.where` on every leaf of two pytrees."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def where_present(present: Bool[Either, "n"] | None, tree: T, axis: int = 0) -> T:
    """The leaves of a pytree, with zero wherever an axis is not present. None means that all of it is."""
    if present is None:
        return tree

    def masked(leaf: Array) -> Array:
        shape = [-1 if place == axis else 1 for place in range(leaf.ndim)]
        return jnp.where(present.reshape(shape), leaf, 0)

    return jax.tree.map(masked, tree)


def worst(values: Array, axis: Any = None, initial: Any = None) -> Array:
    """`jnp.max`, with NaN as infinity. On 4,096 entries or more, jaxlib 0.10.2's would skip a NaN."""
    return jnp.max(jnp.where(jnp.isnan(values), jnp.inf, values), axis, initial=initial)


def maximum(values: Array, axis: int | None = None) -> Array:
    """`jnp.max`, for values that are differentiated.

    The derivative of `jnp.max` looks for entries equal to the result. XLA may compute them twice, with
    different rounding, and then it finds none and gives NaN.
    """
    values, axis = (values.ravel(), 0) if axis is None else (values, axis % values.ndim)
    if values.shape[axis] == 1:
        return jnp.squeeze(values, axis)
    place = jnp.argmax(values, axis, keepdims=True)
    return jnp.sum(
        jnp.where(lax.broadcasted_iota(place.dtype, values.shape, axis) == place, values, 0), axis
    )


def index_array(indices: ArrayLike) -> Int[Array, "..."]:
    """Indices for JAX. Large constant ones are hidden from XLA, whose constant folding is slow."""
    array = jnp.asarray(indices, jnp.int32)
    large = isinstance(indices, np.ndarray) and indices.size > LARGEST_FOLDED
    return lax.optimization_barrier(array) if large else array
