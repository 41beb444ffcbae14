"""The KKT system of a quadratic program whose active constraints are held as equalities."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jrqp.arrays import split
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
    m = len(rows)
    lengths = lengths_along(rows, 1)
    unit = rows / lengths[:, None]
    left, values, right = lapack.svd(jnp.concatenate([unit, jnp.diag(on_bound.astype(unit.dtype))]))
    spanned = values > epsilon() ** 0.4
    inverse_values = jnp.where(spanned, 1 / values, 0)
    null_space = jnp.where(spanned[:, None], 0, right)
    curvatures, axes = lapack.eigh(null_space @ hessian @ null_space.T)
    curved = jnp.abs(curvatures) > epsilon() ** 0.8 * jnp.max(jnp.abs(hessian))
    compliances = jnp.where(curved, 1 / curvatures, 0)

    def solve(p: Vector, r: PerRow, s: Vector) -> tuple[Vector, PerRow, Vector]:
        x = (inverse_values * (jnp.concatenate([r / lengths, s]) @ left)) @ right
        along_axes = (null_space @ (p - hessian @ x)) @ axes
        x = x + (axes @ (compliances * along_axes)) @ null_space
        of_rows, of_bounds = split(left @ (inverse_values * (right @ (p - hessian @ x))), m)
        return x, of_rows / lengths, of_bounds

    return solve
