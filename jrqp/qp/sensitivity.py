"""The KKT system of a quadratic program whose active constraints are held as equalities."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from jrqp.arrays import cross_product
from jrqp.linalg import lapack
from jrqp.precision import epsilon
from jrqp.qp.active_set import lengths_along

Vector = Float[Array, "n"]
PerRow = Float[Array, "m"]


class HeldBounds(NamedTuple):
    """Which variables stay on which bound while the problem is perturbed."""

    at_lower: Bool[Array, "n"]
    at_upper: Bool[Array, "n"]

    @classmethod
    def find(
        cls, x: Vector, multipliers: Vector, lower: Vector, upper: Vector, near: Vector | float
    ) -> "HeldBounds":
        """The bounds that have a multiplier, or are within `near` of `x`."""
        at_upper = (multipliers > 0) | ((multipliers == 0) & (upper - x <= near))
        return cls(~at_upper & ((multipliers < 0) | (x - lower <= near)), at_upper)

    @property
    def either(self) -> Bool[Array, "n"]:
        """Which variables stay on a bound."""
        return self.at_lower | self.at_upper

    def residual(self, x: Vector, multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
        """The distance from a held bound, and elsewhere the multiplier, which must stay zero."""
        return jnp.where(self.either, x - jnp.where(self.at_upper, upper, lower), multipliers)


def held_system_solver(
    hessian: Float[Array, "n n"], rows: Float[Array, "m n"], on_bound: Bool[Array, "n"]
) -> Callable[[Vector, PerRow, Vector], tuple[Vector, PerRow, Vector]]:
    """A solver of H x + rowsᵀ y + z = p, rows x = r and x[on_bound] = s; other rows must be zero.

    Dependent rows are met in the least-squares sense and share their multiplier, so the answer
    stays finite, and is exact whenever they agree. Flat directions of H are left out likewise.
    """
    lengths = lengths_along(rows, 1)
    unit = rows / lengths[:, None]
    # A GPU would run an SVD matrix by matrix. A second pass of the solve wins back what squaring loses.
    squares, right = lapack.eigh(cross_product(unit, unit) + jnp.diag(on_bound.astype(unit.dtype)))
    spanned = squares > jnp.maximum(epsilon() ** 0.8, 16 * epsilon() * jnp.max(squares))
    null_space = jnp.where(spanned[:, None], 0, right.T)
    curvatures, axes = lapack.eigh(null_space @ hessian @ null_space.T)
    curved = jnp.abs(curvatures) > epsilon() ** 0.8 * jnp.max(jnp.abs(hessian))
    across = right.T, jnp.where(spanned, 1 / squares, 0)
    along = axes.T @ null_space, jnp.where(curved, 1 / curvatures, 0)
    return Partial(_solve_held, hessian, unit, lengths, on_bound, across, along)


def _solve_held(
    hessian: Array, unit: Array, lengths: PerRow, on_bound: Array, across: tuple, along: tuple,
    p: Vector, r: PerRow, s: Vector,
) -> tuple[Vector, PerRow, Vector]:  # fmt: skip
    def inverse(parts: tuple, vector: Vector) -> Vector:
        found: Vector = (parts[1] * (parts[0] @ vector)) @ parts[0]
        return found

    def correct(x: Vector, pull: Vector) -> tuple[Vector, Vector]:
        x += inverse(across, (r / lengths - unit @ x) @ unit + jnp.where(on_bound, s - x, 0))
        rest = p - (unit @ pull) @ unit - jnp.where(on_bound, pull, 0)
        x += inverse(along, rest - hessian @ x)
        return x, pull + inverse(across, rest - hessian @ x)

    x, pull = correct(*correct(jnp.zeros_like(p), jnp.zeros_like(p)))
    return x, unit @ pull / lengths, jnp.where(on_bound, pull, 0)
