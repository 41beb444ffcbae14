"""All that elements and limits read of the solver's variables, as one vector.

It holds the sizing variables, the fixed dimensions, a zero, and the displacements in each situation.
A limit reads a few places of it, so its derivatives are a few numbers and those places.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jrqp.mechanics.loading import Loading
from jrqp.mechanics.structure import Structure
from jrqp.sqp.functions import Point, U


class Readings:
    """The layout of that vector for one structure."""

    def __init__(self, structure: Structure) -> None:
        self.sizing, self.u_shape, self.mix = (
            structure.sizing,
            structure.u_shape,
            Loading(structure).mix,
        )
        fixed = structure.numbers.dimensions
        self.fixed = jnp.zeros(1) if fixed is None else jnp.pad(fixed, (0, 1))
        self.first_displacement = self.sizing + len(self.fixed)

    def places(
        self, situation: Int[Array, "..."], unknowns: Int[Array, "..."]
    ) -> Int[Array, "..."]:
        """Those of some displacements. A freedom that is no unknown reads the zero."""
        size, first = self.u_shape[1], self.first_displacement
        return jnp.where(unknowns < size, first + situation * size + unknowns, first - 1)

    def at(self, x: Point) -> Float[Array, "readings"]:
        """The vector at a point."""
        return jnp.concatenate([x.a[: self.sizing], self.fixed, self.by_situation(x.u)])

    def changes(self, change: Point) -> Float[Array, "readings ..."]:
        """How it changes with the point; or with each column, if a and u have columns."""
        still = jnp.zeros((len(self.fixed), *change.a.shape[1:]))
        return jnp.concatenate([change.a[: self.sizing], still, self.by_situation(change.u)])

    def pull_on_u(self, pull: Float[Array, "readings"]) -> U:
        """The transpose of `changes`, for u."""
        on_u = pull[self.first_displacement :]
        return on_u if self.mix is None else (self.mix.T @ on_u.reshape(len(self.mix), -1)).ravel()

    def by_situation(self, u: Float[Array, "u ..."]) -> Float[Array, "situations*unknowns ..."]:
        """The part for the displacements."""
        if self.mix is None:
            return u
        mixed = self.mix @ u.reshape(self.u_shape[0], -1)
        return mixed.reshape(len(self.mix) * self.u_shape[1], *u.shape[1:])
