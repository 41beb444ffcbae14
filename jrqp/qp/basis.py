"""The factorisation that the active-set method keeps up to date.

It has one slot, and one direction, for each variable. A slot is either free or holds a constraint
of the working set:

- The directions of the free slots are H-orthonormal and span the null space of the working set.
- The direction of a held slot changes its own constraint at unit rate, leaves the other held
  constraints alone, and is H-orthogonal to the null space.

Adding or dropping a constraint is a low-rank update of fixed shape, with no LAPACK call.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import diagonal
from jrqp.linalg import lapack

FREE = -1


class Basis(NamedTuple):
    """For each slot, the constraint that it holds (or `FREE`) and its direction."""

    slots: Int[Array, "n"]
    directions: Float[Array, "n n"]

    @property
    def held(self) -> Bool[Array, "n"]:
        """Which slots hold a constraint."""
        return self.slots != FREE


def pack(slots: Int[Array, "n"]) -> Int[Array, "n"]:
    """A working set with its held slots first."""
    index = jnp.arange(len(slots), dtype=slots.dtype)
    held = slots != FREE
    rank = jnp.sum(held[None, :] & (index[None, :] < index[:, None]), axis=1, dtype=slots.dtype)
    return jnp.max(
        jnp.where(held[None, :] & (rank[None, :] == index[:, None]), slots[None, :], FREE), axis=1
    )


def factor_basis(
    inverse_root: Float[Array, "n n"],
    slots: Int[Array, "n"],
    normals: Float[Array, "n n"],
    negligible: Float[Array, ""],
) -> Basis:
    """The basis of a packed working set, where `inverse_root`ᵀ `inverse_root` is H⁻¹.

    The set is cut at its first constraint that depends on those before it.
    """
    # The reflections act on both at once, so that Q is never formed.
    both = lapack.triangular(jnp.hstack([inverse_root @ normals.T, inverse_root]))
    triangle, turned = jnp.split(both, 2, axis=1)
    index = jnp.arange(len(slots))
    independent = (slots != FREE) & (jnp.abs(diagonal(triangle)) > negligible)
    held = index < jnp.min(jnp.where(independent, len(slots), index))
    triangle = jnp.where(held[None, :], triangle, jnp.eye(len(slots), dtype=triangle.dtype))
    directions = lapack.solve_lower_transposed(triangle.T, turned)
    return Basis(jnp.where(held, slots, FREE), directions)


def add(
    basis: Basis,
    slot: Int[Array, ""],
    constraint: Int[Array, ""],
    rates: Float[Array, "n"],
    approach: Float[Array, "n"],
) -> Basis:
    """Put a constraint in a free slot.

    `rates` is how fast each direction changes the constraint, and `approach` is the sum of the
    free directions weighted by their rates.
    """
    chosen = jnp.arange(len(rates), dtype=slot.dtype) == slot
    curvature = jnp.sum(jnp.where(basis.held, 0, rates**2))
    # A Householder reflection of the free directions leaves only `slot` acting on the constraint.
    length = jnp.copysign(jnp.sqrt(curvature), rates[slot])
    reflected = jnp.where(basis.held, 0, rates) / (curvature + length * rates[slot])
    along_approach = jnp.where(basis.held, rates / curvature, reflected)
    directions = (
        basis.directions
        - jnp.outer(along_approach, approach)
        - jnp.outer(reflected * length, basis.directions[slot])
    )
    directions = jnp.where(chosen[:, None], approach[None, :] / curvature, directions)
    return Basis(jnp.where(chosen, constraint, basis.slots), directions)


def drop(basis: Basis, slot: Int[Array, ""], overlaps: Float[Array, "n"]) -> Basis:
    """Free a held slot. `overlaps` holds the H-product of each direction with that slot's."""
    chosen = jnp.arange(len(overlaps), dtype=slot.dtype) == slot
    direction = basis.directions[slot]
    shares = jnp.where(basis.held, overlaps / overlaps[slot], 0)
    directions = jnp.where(
        chosen[:, None],
        direction[None, :] / jnp.sqrt(overlaps[slot]),
        basis.directions - jnp.outer(shares, direction),
    )
    return Basis(jnp.where(chosen, FREE, basis.slots), directions)
