"""`compiled`: jrqp's `jit`, whose code outlives the process when it is called directly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import lax
from jaxtyping import PyTree

from jrqp.autodiff import is_traced, under_transformation
from jrqp.call_stack import with_room
from jrqp.compiling.differentiable import call_differentiably
from jrqp.compiling.executable import (
    Executable,
    executable,
    forget_if_replaced,
)
from jrqp.compiling.flat import Flat
from jrqp.compiling.mapped import keeping_apart
from jrqp.compiling.operations import rules_in
from jrqp.compiling.tracing import explaining, remembering
from jrqp.devices import default_device
from jrqp.garbage import collection_paused
from jrqp.precision import full_precision

T = TypeVar("T")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static(Generic[T]):
    """An argument that a program is specialised to."""

    value: T


def values_known(*trees: PyTree) -> bool:
    """Whether Python can read these values: in a direct call, also under `grad` or `jvp` alone."""
    traced = [leaf for leaf in jax.tree.leaves(trees) if isinstance(leaf, jax.core.Tracer)]
    return not under_transformation() and not is_traced(lax.stop_gradient(traced))


def known_values(tree: T) -> T:
    """A tree whose values are known, as NumPy arrays with no derivative."""
    return jax.tree.map(
        lambda leaf: np.asarray(lax.stop_gradient(leaf) if is_traced(leaf) else leaf), tree
    )


class Compiled(Generic[T]):
    """A function of pytrees. Under `jit` or `vmap` it is traced as any other."""

    def __init__(self, function: Callable[..., T]) -> None:
        self.function, self.__doc__ = function, function.__doc__
        self._jitted = jax.jit(function)

    def __call__(self, *arguments: PyTree) -> T:
        """Run it."""
        if not values_known(arguments):
            return self.traced(*arguments)
        forget_if_replaced()
        flat, leaves = self._flat(arguments)
        if is_traced(leaves):
            return call_differentiably(flat, leaves)
        return self.on(None, *arguments)

    def traced(self, *arguments: PyTree) -> T:
        """Run it under JAX's own `jit`."""
        forget_if_replaced()
        with (
            full_precision(),
            remembering(),
            explaining(),
            keeping_apart(None),
            collection_paused(),
        ):
            if "custom_vjp_call" in rules_in(jax.tree.structure(arguments)):
                self._jitted.trace(*arguments).lower()  # JAX refuses those only here
            return with_room(self._jitted, *arguments)

    def on(self, device: jax.Device, *arguments: PyTree) -> T:
        """Run it on a device, with arguments that are not traced. It does not `forget_if_replaced`."""
        flat, leaves = self._flat(arguments)
        device = device or default_device()
        here = [
            np.asarray(leaf) if isinstance(leaf, jax.Array) and leaf.devices() != {device} else leaf
            for leaf in leaves
        ]
        return executable(flat, here, device)(*here)

    def like(self, *arguments: PyTree, device: jax.Device | None = None) -> Executable:
        """The executable for arguments of these shapes."""
        return executable(*self._flat(arguments), device)

    def _flat(self, arguments: PyTree) -> tuple[Flat, list[Any]]:
        flat, leaves = Flat.of(self.function, arguments)
        return flat, [as_array(leaf) for leaf in leaves]


compiled = Compiled


def as_array(leaf: Any) -> Any:
    """A leaf with a shape and with the dtype that JAX would give it."""
    if isinstance(leaf, jax.Array | jax.ShapeDtypeStruct):
        return leaf
    array = np.asarray(leaf)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)
