"""All that elements and limits read of the solver's variables, as one vector.

It holds the sizing variables, the fixed dimensions, a zero, and the displacements in each situation.
A limit reads a few places of it, so its derivatives are a few numbers and those places.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jrqp.arrays import cross_product, take
from jrqp.linalg.parts import combine_rows, scatter
from jrqp.mechanics.loading import Loading
from jrqp.mechanics.structure import Structure
from jrqp.sqp.functions import A, Curvature, Point, U


class Readings:
    """The layout of the one vector that elements and limits read: sizes, fixed dimensions and displacements."""

    def __init__(self, structure: Structure, loading: Loading) -> None:
        self.sizing = structure.sizing
        self.u_shape = structure.u_shape
        self.mix = loading.mix
        fixed = structure.numbers.dimensions
        self.fixed = jnp.zeros(1) if fixed is None else jnp.pad(fixed, (0, 1))
        self.first_displacement = self.sizing + len(self.fixed)

    def places(
        self, situation: Int[Array, "..."], unknowns: Int[Array, "..."]
    ) -> Int[Array, "..."]:
        """The places of some displacements. A freedom that is no unknown reads the zero."""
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


class Slopes(NamedTuple):
    """The derivatives of some rows in the few `Readings` that each depends on, and the places of those."""

    values: Float[Array, "rows k"]
    places: Int[Array, "rows k"]

    def rows(self, chosen: Int[Array, "chosen"]) -> "Slopes":
        """Those of some of the rows."""
        return Slopes(take(self.values, chosen), take(self.places, chosen))

    def times(self, readings: Readings, change: Point) -> Float[Array, "rows"]:
        """How much each row changes with the point."""
        return jnp.sum(self.values * take(readings.changes(change), self.places), axis=1)

    def reduced(self, readings: Readings, Z: Float[Array, "u a"]) -> Float[Array, "rows a"]:
        """The Jacobian in a when u follows along Z."""
        return combine_rows(
            self.values, self.places, readings.changes(Point(jnp.eye(Z.shape[1]), Z))
        )


class Hessians(NamedTuple):
    """Small Hessians whose sum is that of the weighted rows, and the places that each is in."""

    values: Float[Array, "parts k k"]
    places: Int[Array, "parts k"]

    @classmethod
    def of(cls, values: Float[Array, "... k k"], places: Int[Array, "... k"]) -> "Hessians":
        """From parts along several axes."""
        return cls(values.reshape(-1, *values.shape[-2:]), places.reshape(-1, places.shape[-1]))

    def curvature(self, readings: Readings, follow: Float[Array, "u a+1"]) -> Curvature:
        """The curvature of their sum."""
        n = follow.shape[1] - 1
        changes = readings.changes(Point(jnp.eye(n, n + 1), follow))
        moves = take(changes, self.places)
        pulls = self.values @ moves

        def pull(change: A) -> U:
            local = pulls @ jnp.append(change, 1)
            return readings.pull_on_u(scatter(jnp.zeros(len(changes)), self.places, local))

        return Curvature(
            cross_product(moves.reshape(-1, n + 1)[:, :n], pulls.reshape(-1, n + 1)), pull
        )
