"""Equilibrium of a small structure whose stiffness is in proportion to its sizes.

Then K = Σ aᵢ Kᵢ, and autodiff can tabulate each group's Kᵢ once, before the loop. Every
evaluation is one small dense product in place of a gather, a pass over elements and a scatter.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import matmul
from jrqp.linalg.assembled import scatter
from jrqp.linalg.factor import Factor, factor_definite
from jrqp.sqp.functions import Curvature, Point, U
from jrqp.structure.assembly import Layout
from jrqp.structure.equilibrium import Equilibrium, with_transpose
from jrqp.structure.members import LARGEST_TABLE


def equilibrium_of(layout: Layout) -> Equilibrium:
    """The faster form of a model's equations."""
    topology = layout.model._topology
    small = 0 < layout.groups * topology.size**2 <= LARGEST_TABLE and not topology.is_banded
    plain = layout.fixed and layout.model.cases and topology.plane is None
    proportional = all(block.kind.proportional for block in topology.blocks)
    return Tabulated(layout) if small and plain and proportional else Equilibrium(layout)


class Tabulated(Equilibrium):
    """g = Σ aᵢ (Kᵢ u - wᵢ) - p, where wᵢ is the weight of group i at unit size."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        assert layout.fixed is not None
        size, groups, unit = layout.u_shape[1], layout.groups, layout.example()
        table = jnp.zeros(size * size * groups)
        for part in layout.fixed.members:
            rows = part.block_unknowns[:, :, None], part.block_unknowns[:, None, :]
            places = (rows[0] * size + rows[1]) * groups + part.block.groups[:, None, None]
            places = np.where((rows[0] < size) & (rows[1] < size), places, table.size)
            table = scatter(
                table, jnp.asarray(places, jnp.int32), part.stiffness(part.sizes(unit.a)).values
            )
        self.table = table.reshape(size, size, groups)
        self.loads = layout.fixed.loads.ravel()
        self.dead = None if layout.model.gravity is None else super().jacobian_a(unit)

    def _residual(self, x: Point) -> U:
        internal = matmul(x.u.reshape(self.layout.u_shape), self._stiffness(x)).ravel()
        return (
            internal - self.loads if self.dead is None else internal + self.dead @ x.a - self.loads
        )

    def jacobian_a(self, x: Point) -> Float[Array, "u a"]:
        """G_A, whose column i is Kᵢ u - wᵢ."""
        return (
            self._stiffness_times(x.u)
            if self.dead is None
            else self._stiffness_times(x.u) + self.dead
        )

    def _factors(self, x: Point) -> list[Factor]:
        return [factor_definite(self._stiffness(x))]

    def _stiffness(self, x: Point) -> Float[Array, "unknowns unknowns"]:
        size = len(self.table)
        return (self.table.reshape(size * size, -1) @ x.a).reshape(size, size)

    def curvature(self, x: Point, weights: U, follow: Float[Array, "u a+1"]) -> Curvature:
        """Only H_uA is not zero. Its column i is Kᵢ μ."""
        mixed = self._stiffness_times(weights)
        return Curvature(with_transpose(matmul(mixed.T, follow)), lambda change: mixed @ change)

    def _stiffness_times(self, vector: U) -> Float[Array, "u a"]:
        by_case = vector.reshape(self.layout.u_shape)
        return matmul(by_case, self.table.reshape(len(self.table), -1)).reshape(vector.size, -1)
