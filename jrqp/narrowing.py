"""Loops and rare branches for lanes that run side by side.

Under `vmap`, every lane pays for the slowest one's trips and for both branches of a `cond`. Here, once
few lanes are left, those are gathered into a narrower batch, where they go on from where they were.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Bool

T = TypeVar("T")

# Each narrowing compiles the loop again, so there is one, to this share of the lanes, if it leaves this many.
NARROWER = 4
NARROWEST = 8

# The loops within one that has narrowed do not narrow again, or their copies would multiply.
_narrowed = ContextVar("narrowed", default=False)


def loop(
    unfinished: Callable[[T], Bool[Array, ""]], step: Callable[[T], T], start: T, narrowing: bool
) -> T:
    """`lax.while_loop`. With `narrowing` it cannot be differentiated."""
    if not narrowing:
        return lax.while_loop(unfinished, step, start)
    leaves, structure = jax.tree.flatten(start)
    leaves = [lax.convert_element_type(leaf, jnp.result_type(leaf)) for leaf in leaves]

    def trip(*old: Array) -> list[Array]:
        new = step(jax.tree.unflatten(structure, old))
        pairs = zip(jax.tree.leaves(new), old, strict=True)
        return [unfinished(new), *(jnp.asarray(x, like.dtype) for x, like in pairs)]

    closed = jax.make_jaxpr(trip)(*leaves)

    def advance(constants: list[Any], carry: list[Array]) -> list[Array]:
        return jaxpr_as_fun(ClosedJaxpr(closed.jaxpr, constants))(*carry[1:])

    @custom_vmap
    def run(constants: list[Any], carry: list[Array]) -> list[Array]:
        return lax.while_loop(
            lambda carry: carry[0], lambda carry: advance(constants, carry), carry
        )

    @run.def_vmap
    def rule(
        size: int, batched: list[list[bool]], constants: list[Any], carry: list[Array]
    ) -> tuple:
        carry = [
            x if own else jnp.broadcast_to(x, (size, *jnp.shape(x)))
            for x, own in zip(carry, batched[1], strict=True)
        ]
        narrow = size // NARROWER * (size >= NARROWER * NARROWEST and not _narrowed.get())
        return _side_by_side(advance, batched[0], constants, carry, narrow), [True] * len(carry)

    found: T = jax.tree.unflatten(structure, run(closed.consts, [unfinished(start), *leaves])[1:])
    return found


def _side_by_side(
    advance: Callable, batched: list[bool], constants: list[Any], carry: list[Array], narrow: int
) -> list[Array]:
    """The first of `carry` says which lanes go on. The last `narrow` of them do so on their own."""
    each = jax.vmap(advance, ([0 if own else None for own in batched], 0))

    def trip(old: list[Array]) -> list[Array]:
        pairs = zip(each(constants, old), old, strict=True)
        return [jnp.where(old[0].reshape(-1, *(1,) * (x.ndim - 1)), new, x) for new, x in pairs]

    carry = lax.while_loop(lambda carry: jnp.sum(carry[0]) > narrow, trip, carry)
    if not narrow:
        return carry

    def finish() -> list[Array]:
        (places,) = jnp.nonzero(carry[0], size=narrow, fill_value=len(carry[0]))
        few = [
            x.at[places].get(mode="clip") if own else x
            for x, own in zip(constants, batched, strict=True)
        ]
        rest = [places < len(carry[0]), *(x.at[places].get(mode="clip") for x in carry[1:])]
        token = _narrowed.set(True)
        try:
            pairs = zip(carry, _side_by_side(advance, batched, few, rest, 0), strict=True)
        finally:
            _narrowed.reset(token)
        return [x.at[places].set(new, mode="drop") for x, new in pairs]

    found: list[Array] = lax.cond(jnp.any(carry[0]), finish, lambda: carry)
    return found


def unless(
    usual: Bool[Array, ""], common: Callable[[], T], rare: Callable[[], T], narrowing: bool
) -> T:
    """`lax.cond`. With `narrowing`, the `rare` branch runs only if some lane takes it."""
    if not narrowing:
        found: T = lax.cond(usual, common, rare)
        return found
    return loop(
        lambda carry: ~carry[0], lambda _: (jnp.array(True), rare()), (usual, common()), True
    )[1]
