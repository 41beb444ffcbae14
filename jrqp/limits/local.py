"""Limits that each read a few numbers, and their derivatives as sparse tables.

Near a point, the tables of all such families are joined. A step then has code for one kind of row.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jrqp.arrays import take
from jrqp.limits.family import Limits, Rows
from jrqp.mechanics.readings import Hessians, Readings, Slopes
from jrqp.sqp.functions import Curvature, Point, Search, Smooth, Stack


class LocalLimits(Limits):
    """A family whose derivatives, at a fixed shape, are such tables, unless it says that it is not local."""

    is_local = True

    @abstractmethod
    def linearised(self, x: Point) -> tuple[Rows, Slopes]:
        """All rows, and their slopes."""

    def hessians(self, x: Point, weights: Rows, rough: bool = False) -> Hessians | None:
        """The Hessians of the rows with these weights; None if they are zero. A search takes `rough` ones."""
        return None


def _joined(tables: Sequence[tuple[Array, Array]]) -> list[Array]:
    """One table after another, each widened with zeros."""
    width = max(places.shape[1] for _, places in tables)

    def widened(array: Array) -> Array:
        spare = width - array.shape[1]
        return jnp.pad(array, [(0, 0)] + [(0, spare)] * (array.ndim - 1)) if spare else array

    return [jnp.concatenate([*map(widened, arrays)]) for arrays in zip(*tables, strict=True)]


class Joined(Stack):
    """Some local families in a row, of a structure whose shape is fixed."""

    parts: Sequence[LocalLimits]

    def near(self, x: Point, search: Search | None = None) -> Smooth:
        """From one table of the slopes of all."""
        values, slopes = zip(*(family.linearised(x) for family in self.parts), strict=True)
        rough = search is not None
        return _Linearised(self, x, jnp.concatenate(values), Slopes(*_joined(slopes)), rough)

    def curvature(
        self, x: Point, weights: Rows, follow: Float[Array, "u a+1"], rough: bool = False
    ) -> Curvature | None:
        """From one table of the Hessians of all."""
        pairs = zip(self.parts, self.by_part(x, weights), strict=True)
        tables = [table for family, own in pairs if (table := family.hessians(x, own, rough))]
        return Hessians(*_joined(tables)).curvature(self.readings, follow) if tables else None

    @property
    def readings(self) -> Readings:
        """What the places of its tables are in."""
        return self.parts[0].assembly.readings


class _Linearised(Smooth):
    """Rows near a point, from their values and slopes there."""

    def __init__(self, limits: Joined, x: Point, here: Rows, slopes: Slopes, rough: bool) -> None:
        super().__init__(self._value, len(here))
        self.limits, self.x, self.here, self.slopes, self.rough = limits, x, here, slopes, rough

    def _value(self, x: Point) -> Rows:
        if x is self.x:
            return self.here
        return self.here + self.tangent(x, jax.tree.map(jnp.subtract, x, self.x))

    def tangent(self, x: Point, change: Point) -> Rows:
        return self.slopes.times(self.limits.readings, change)

    def sparse_gradient(self, x: Point, weights: Rows, chosen: Int[Array, "k"]) -> Point:
        slopes = self.slopes.rows(chosen)
        weights = jnp.where((chosen >= 0) & (chosen < len(weights)), take(weights, chosen), 0)
        found: Point = jax.linear_transpose(partial(slopes.times, self.limits.readings), x)(
            weights
        )[0]
        return found

    def reduced(self, x: Point, Z: Float[Array, "u a"]) -> Float[Array, "rows a"]:
        return self.slopes.reduced(self.limits.readings, Z)

    def reduced_rows(self, x: Point, Z: Array, chosen: Int[Array, "k"]) -> Float[Array, "k a"]:
        return self.slopes.rows(chosen).reduced(self.limits.readings, Z)

    def curvature(self, x: Point, weights: Rows, follow: Array) -> Curvature | None:
        return self.limits.curvature(x, weights, follow, self.rough)
