"""A matrix that is a sum of small dense parts, factored densely or in bands."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from jrqp.arrays import take
from jrqp.linalg.banded import factor_banded, factor_banded_general
from jrqp.linalg.bordered import with_border
from jrqp.linalg.factor import Factor, Solve, factor_definite, factor_general
from jrqp.linalg.parts import Parts, gather, scatter, times_each
from jrqp.linalg.ties import Ties

# An entry of a dense block is multiplied about this many times as fast as one of a small part.
FASTER_IN_BLOCKS = 4


class Assembled(NamedTuple):
    """The sum of `parts` and `diagonal`.

    With a `bandwidth`, no entry is further out than that, but in the last `border` rows and columns.
    With `ties` it is Tᵀ A T, and has 1 on the diagonal of the tied rows, or 0 if it is not `definite`.
    Its factors then solve the other rows alone.
    """

    parts: Sequence[Parts]
    size: int
    bandwidth: int | None
    diagonal: Float[Array, "size"] | None = None
    border: int = 0
    ties: Ties | None = None
    definite: bool = True

    def times(self, vectors: Float[Array, "size k"]) -> Float[Array, "size k"]:
        """The product with `vectors`, part by part."""
        if (ties := self.ties) is not None:
            tied = ties.collect(self._replace(ties=None).times(ties.spread(vectors)))
            return tied + ties.own(vectors) if self.definite else tied
        product = (
            jnp.zeros_like(vectors) if self.diagonal is None else self.diagonal[:, None] * vectors
        )
        for rows, values in self.parts:
            product = scatter(product, rows, times_each(values, gather(vectors, rows)))
        return product

    def product(self) -> Callable[[Float[Array, "size k"]], Float[Array, "size k"]]:
        """`times`, for use many times on a symmetric matrix: by blocks, if its band is full enough."""
        entries, width = sum(values.size for _, values in self.parts), self.bandwidth
        if (
            width is None
            or self.border
            or self.ties
            or 3 * width * self.size > FASTER_IN_BLOCKS * entries
        ):
            return self.times
        blocks = self.block_rows(width, 2)
        above = jnp.pad(blocks[1:, :, 1].mT, ((0, 1), (0, 0), (0, 0)))
        rows = jnp.concatenate([blocks[:, :, 1], blocks[:, :, 0], above], axis=2)

        def times(vectors: Array) -> Array:
            padded = jnp.pad(vectors, ((width, (len(rows) + 1) * width - self.size), (0, 0)))
            padded = padded.reshape(len(rows) + 2, width, -1)
            near = jnp.concatenate([padded[:-2], padded[1:-1], padded[2:]], axis=1)
            return (rows @ near).reshape(len(rows) * width, -1)[: self.size]

        return times

    def main_diagonal(self) -> Float[Array, "size"]:
        """The entries on the diagonal."""
        if self.ties is not None:
            free = self.untied().main_diagonal()
            return jnp.pad(free, (0, self.size - len(free)), constant_values=1)
        total = jnp.zeros(self.size) if self.diagonal is None else self.diagonal
        for rows, values in self.parts:
            total = scatter(total, rows, jnp.diagonal(values, axis1=1, axis2=2))
        return total

    def dense(self) -> Float[Array, "size size"]:
        """The whole matrix."""
        if not self.size:
            return jnp.zeros((0, 0))
        if self.ties is not None:
            return self.times(jnp.eye(self.size))
        return self.block_rows(self.size, 1)[0, :, 0]

    def factor(self, symmetric: bool = True) -> Factor:
        """Cholesky's factorisation; or LU, for a matrix that is near to a positive definite one."""
        if self.ties is not None:
            free = self.untied().factor(symmetric)
            solves = (Partial(_on_top(self.ties.free), solve) for solve in free[:2])
            return Factor(next(solves), next(solves), free.singular)
        if not self.size or self.bandwidth is None:
            return (factor_definite if symmetric and self.size else factor_general)(self.dense())
        transposed = self
        if not symmetric:
            transposed = self._replace(
                parts=[Parts(rows, values.mT) for rows, values in self.parts]
            )
        if self.border:
            band = self.first(self.size - self.border)._replace(border=0).factor(symmetric)
            return with_border(
                band, self.last_rows(), None if symmetric else transposed.last_rows()
            )
        blocks = self.block_rows(self.bandwidth, 2)
        if symmetric:
            return factor_banded(blocks[:, :, 0], blocks[:, :, 1], self.size)
        above = transposed.block_rows(self.bandwidth, 2)[:, :, 1].mT
        return factor_banded_general(blocks[:, :, 0], blocks[:, :, 1], above, self.size)

    def frozen(self) -> "Assembled":
        """With no derivative."""
        parts, diagonal = lax.stop_gradient((self.parts, self.diagonal))
        ties = self.ties and self.ties._replace(factors=lax.stop_gradient(self.ties.factors))
        return self._replace(parts=parts, diagonal=diagonal, ties=ties)

    def first(self, size: int) -> "Assembled":
        """The first rows and columns."""
        return self._replace(
            size=size, diagonal=None if self.diagonal is None else self.diagonal[:size]
        )

    def widened(
        self, places: Int[Array, "size+1"], size: int, further: Sequence[Array | None]
    ) -> "Assembled":
        """With its rows at `places` in a larger matrix, and the first parts on `further` rows too.

        Those rows come before the border, and get no values. The band is left for the caller to set.
        """
        parts, diagonal = [Parts(take(places, rows), values) for rows, values in self.parts], None
        for place, rows in enumerate(further):
            if rows is not None:
                more = (0, 0), (0, rows.shape[1]), (0, rows.shape[1])
                parts[place] = Parts(
                    jnp.hstack([parts[place].rows, rows]), jnp.pad(parts[place].values, more)
                )
        if self.diagonal is not None:
            diagonal = scatter(jnp.zeros(size), places[:-1], self.diagonal)
        ties = self.ties and self.ties.widened(places, size, further)
        return self._replace(parts=parts, size=size, diagonal=diagonal, ties=ties)

    def untied(self) -> "Assembled":
        """The rows and columns that are not tied."""
        assert self.ties is not None
        free = self.first(self.ties.free)._replace(parts=self.ties.folded(self.parts), ties=None)
        if self.diagonal is None or free.diagonal is None:
            return free
        # No room was made for a diagonal on a tied row, so that must not pass for right.
        return free._replace(
            diagonal=jnp.where(self.diagonal[free.size :].any(), jnp.nan, free.diagonal)
        )

    def last_rows(self) -> Float[Array, "border size"]:
        """The rows of the border."""
        start, total = self.size - self.border, jnp.zeros((self.border, self.size))
        if self.diagonal is not None:
            total = total.at[:, start:].set(jnp.diag(self.diagonal[start:]))
        for rows, values in self.parts:
            own = jnp.where(rows < start, self.border, rows - start)
            where = total.at[own[:, :, None], rows[:, None, :]]
            total = where.add(values, mode="drop", wrap_negative_indices=False)
        return total

    def block_rows(self, width: int, kept: int) -> Float[Array, "blocks width kept width"]:
        """For each row of square blocks, the diagonal one and the `kept` - 1 to its left."""
        blocks = -(-self.size // width)
        total = jnp.zeros(blocks * width * kept * width)
        if self.diagonal is not None:
            own = jnp.pad(self.diagonal, (0, blocks * width - self.size)).reshape(blocks, width, 1)
            total = (own * jnp.eye(width, kept * width)[None]).ravel()
        for rows, values in self.parts:
            row, column = rows[:, :, None], rows[:, None, :]
            offset = row // width - column // width
            inside = (row < self.size) & (column < self.size) & (offset >= 0)
            place = (row * kept + offset) * width + column % width
            total = scatter(total, jnp.where(inside, place, total.size), values)
        return total.reshape(blocks, width, kept, width)


@cache
def _on_top(count: int) -> Callable[..., Array]:
    """A function that solves the first `count` rows, and makes the rest zero."""

    def solve_first(solve: Solve, sides: Array) -> Array:
        return jnp.pad(solve(sides[:count]), ((0, len(sides) - count), (0, 0)))

    return solve_first
