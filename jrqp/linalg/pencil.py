"""`Pencil`: the two matrices of B φ = κ K φ.

K is positive definite. B is a mass, which may be singular, or a geometric stiffness of either sign.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jrqp.linalg.assembled import Assembled
from jrqp.linalg.parts import Parts

Vectors = Float[Array, "size k"]
# Vectors with more entries than this are worth a transposed copy.
LONG = 2**12


def dots(first: Vectors, second: Vectors) -> Float[Array, "k"]:
    """The product of each column with the same column of the other."""
    return jnp.sum(first * second, axis=0)


def overlaps(first: Vectors, second: Vectors) -> Float[Array, "k k"]:
    """The product of each column with each column of the other: `first.T @ second`."""
    # XLA would fold the transpose into the product, which on a CPU is then several times as slow.
    return (lax.optimization_barrier(first.T) if first.size > LONG else first.T) @ second


class Pencil(NamedTuple):
    """K and B. If B is larger, K has an identity in the further rows.

    Attributes:
        stiffness: K.
        other: B. Its first parts have the rows of K's first parts, and then any further rows of their own.
        shared: How many parts that is. Any others are masses at nodes, which `other.ties` folds.
        indefinite: Whether B may have negative eigenvalues.
        distant: Those of the masses that ties spread beyond the band, and that are not folded.
    """

    stiffness: Assembled
    other: Assembled
    shared: int
    indefinite: bool = False
    distant: Parts | None = None

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.other.size

    def frozen(self) -> "Pencil":
        """With no derivative."""
        return self._replace(
            stiffness=self.stiffness.frozen(),
            other=self.other.frozen(),
            distant=lax.stop_gradient(self.distant),
        )

    def on_top(self, function: Callable[[Vectors], Vectors], vectors: Vectors) -> Vectors:
        """A function of K's own rows, with the others as they are."""
        top = function(vectors[: self.stiffness.size])
        return top if len(top) == self.size else jnp.concatenate([top, vectors[len(top) :]])

    def stiff(self, vectors: Vectors) -> Vectors:
        """K times `vectors`."""
        return self.on_top(self.stiffness.times, vectors)

    def products(self) -> tuple[Callable[[Vectors], Vectors], Callable[[Vectors], Vectors]]:
        """Functions that multiply by K and by B, for use many times."""
        return partial(self.on_top, self.stiffness.product()), self.other.product()

    def quotients(self, vectors: Vectors) -> Float[Array, "k"]:
        """The Rayleigh quotient κ of each vector."""
        return dots(vectors, self.other.times(vectors)) / dots(vectors, self.stiff(vectors))
