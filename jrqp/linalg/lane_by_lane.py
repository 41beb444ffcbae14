"""A `vmap` rule that runs the lanes one after another on a CPU, and side by side elsewhere."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, PyTree

F = TypeVar("F", bound=Callable[..., Any])


def lane_by_lane(
    function: F,
    *,
    on_cpu: F | None = None,
    side_by_side: F | None = None,
    solves_columns: bool = False,
) -> F:
    """`function` with that rule. It can no longer be differentiated.

    Args:
        function: A function of arrays, which closes over no traced value.
        on_cpu: What a CPU runs in its place. A kernel cannot hold that choice.
        side_by_side: What lanes side by side run in its place.
        solves_columns: Whether it treats each column of its last argument on its own.
    """

    @custom_vmap
    def wrapped(*arguments: Array) -> PyTree:
        if on_cpu is None:
            return function(*arguments)
        return lax.platform_dependent(*arguments, cpu=on_cpu, default=function)

    @wrapped.def_vmap
    def rule(size: int, batched: list[bool], *arguments: Array) -> tuple[PyTree, PyTree]:
        def one_lane(lane: list[Array]) -> PyTree:
            own = iter(lane)
            return wrapped(
                *(next(own) if b else x for x, b in zip(arguments, batched, strict=True))
            )

        def in_turn() -> PyTree:
            return lax.map(one_lane, [x for x, b in zip(arguments, batched, strict=True) if b])

        def at_once() -> PyTree:
            return jax.vmap(side_by_side or function, [0 if b else None for b in batched])(
                *arguments
            )

        if solves_columns and not any(batched[:-1]):
            # One matrix for all lanes: their right-hand sides are just more columns.
            *matrix, sides = arguments
            _, rows, columns = sides.shape
            solved = wrapped(*matrix, sides.swapaxes(0, 1).reshape(rows, size * columns))
            return solved.reshape(rows, size, columns).swapaxes(0, 1), True
        result = lax.platform_dependent(cpu=in_turn, default=at_once)
        return result, jax.tree.map(lambda _: True, result)

    return cast(F, wrapped)
