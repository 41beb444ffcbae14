"""`Flat`: a function of plain arrays with a name, and its derivatives, which are named after it.

The name is what compiled code is stored under, so a function that has been met before need not be traced.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

import jax
import numpy as np
from jax.interpreters import ad
from jaxtyping import Array, PyTree

from jrqp.autodiff import is_inexact

T = TypeVar("T")
Shapes = tuple[tuple[tuple[int, ...], np.dtype], ...]
Mask = tuple[bool, ...]


@dataclass(frozen=True)
class Flat:
    """A function of arrays, and a `name` that says all that it depends on besides their shapes."""

    function: Callable[..., PyTree] = field(compare=False)
    name: Hashable

    @classmethod
    def of(cls, function: Callable[..., PyTree], arguments: tuple) -> tuple["Flat", list[Array]]:
        """A function of pytrees as one of their leaves; and those leaves."""
        leaves, structure = jax.tree.flatten(arguments)

        def of_leaves(*leaves: Array) -> PyTree:
            return function(*jax.tree.unflatten(structure, leaves))

        of_leaves.__name__ = function.__name__
        return cls(of_leaves, (function, structure)), leaves

    @classmethod
    def of_arrays(
        cls, function: Callable[..., PyTree], arguments: tuple
    ) -> tuple["Flat", list[Array]]:
        """As `of`, but whole numbers, words and classes among the leaves are part of its name."""
        flat, leaves = cls.of(function, arguments)
        fixed = tuple(map(is_fixed, leaves))
        words = tuple(pick(fixed, leaves))

        def of_arrays(*arrays: Array) -> PyTree:
            return flat.function(*merge(fixed, words, arrays))

        of_arrays.__name__ = function.__name__
        return cls(of_arrays, (flat.name, fixed, words)), pick(fixed, leaves, False)

    def leaves(self, *given: Array) -> list[Array]:
        """The leaves of its result."""
        return jax.tree.leaves(self.function(*given))

    def tangent(self, moving: Mask, smooth: Mask) -> "Flat":
        """From the arguments, and then the changes in those `moving`, to those in the `smooth` results."""

        def tangent(*given: Array) -> list[Array]:
            at, along = given[: len(moving)], list(given[len(moving) :])

            def of_moving(*moved: Array) -> list[Array]:
                return pick(smooth, self.leaves(*merge(moving, moved, pick(moving, at, False))))

            return list(jax.jvp(of_moving, pick(moving, at), along)[1])

        return Flat(tangent, (self.name, "tangent", moving))

    def transposed(self, linear: Mask, pulled: Mask, inputs: Shapes) -> "Flat":
        """From the arguments that are not `linear`, and then weights on the results `pulled`, to the rest."""

        def transposed(*values: Array) -> list[Array]:
            known, weights = values[: linear.count(False)], list(values[linear.count(False) :])

            def of_linear(*unknown: Array) -> list[Array]:
                return pick(pulled, self.leaves(*merge(linear, unknown, known)))

            like = (jax.ShapeDtypeStruct(*shape) for shape in inputs)
            return list(jax.linear_transpose(of_linear, *like)(weights))

        return Flat(transposed, (self.name, "transposed", linear, pulled))


def is_fixed(leaf: object) -> bool:
    """Whether a leaf is no array, but something that code is specialised to."""
    return isinstance(leaf, Integral | str | type)


def shapes_of(arrays: Sequence[Any]) -> Shapes:
    """The shape and the dtype of each."""
    return tuple((array.shape, array.dtype) for array in arrays)


def merge(chosen: Sequence[bool], picked: Sequence[T], others: Sequence[T]) -> list[T]:
    """The inverse of `pick`."""
    first, second = iter(picked), iter(others)
    return [next(first if is_chosen else second) for is_chosen in chosen]


def pick(chosen: Sequence[bool], values: Sequence[T], wanted: bool = True) -> list[T]:
    """The values that are chosen, or else those that are not."""
    return [value for is_chosen, value in zip(chosen, values, strict=True) if is_chosen == wanted]


def nonzero(tangents: Sequence[Array | ad.Zero]) -> Mask:
    """Which tangents JAX does not know to be zero."""
    return tuple(not isinstance(tangent, ad.Zero) for tangent in tangents)


def with_zeros(results: Sequence[Array], changes: Sequence[Array]) -> list[Any]:
    """A tangent for each result, from the `changes` in those that can have one."""
    smooth = tuple(map(is_inexact, results))
    zeros = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in pick(smooth, results, False)]
    return merge(smooth, list[Any](changes), zeros)
