"""Equilibrium of a small structure whose stiffness is in proportion to its sizes.

Then K = Σ aᵢ Kᵢ, and autodiff can tabulate each group's Kᵢ once, before the loop. Every
evaluation is one small dense product in place of a gather, a pass over elements and a scatter.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jrqp.arrays import index_array, rows_times, take
from jrqp.linalg.factor import Factor, factor_definite
from jrqp.linalg.parts import scatter
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.block import LARGEST_TABLE, ElementBlock
from jrqp.mechanics.equilibrium import Equilibrium, with_transpose
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.tied import plain_equilibrium
from jrqp.sqp.functions import Curvature, Point, U


def equilibrium_of(assembly: Assembly) -> Equilibrium:
    """The faster form of a model's equations."""
    structure, (cases, size) = assembly.structure, assembly.u_shape
    small = 0 < assembly.sizing * size**2 <= LARGEST_TABLE and structure.setup.bandwidth is None
    plain = (
        structure.specialised
        and assembly.is_fixed
        and cases
        and structure.wiring.held is None
        and structure.is_plain
    )
    return (
        Tabulated(assembly)
        if small and plain and structure.is_proportional
        else plain_equilibrium(assembly)
    )


class Tabulated(Equilibrium):
    """Equilibrium from tables: g = Σ aᵢ (Kᵢ u - wᵢ) - p, where wᵢ is the weight of group i at unit size.

    Each table leaves out what no element touches, and ends in a zero that stands for all of that.
    """

    def __init__(self, assembly: Assembly) -> None:
        super().__init__(assembly)
        size, groups, unit = assembly.u_shape[1], assembly.sizing, assembly.example()
        parts = assembly.blocks
        row, column, group = np.hstack([_places_of_entries(part) for part in parts])
        values = jnp.concatenate(
            [
                p.matrices(Formulation.elastic_stiffness, p.dimensions(unit.a)).values.ravel()
                for p in parts
            ]
        )
        upper = np.flatnonzero((row <= column) & (column < size))
        row, column, group = row[upper], column[upper], group[upper]

        # Each group's part in each entry of K's upper triangle.
        entry, entries = _numbered((size, size), row, column)
        self.entry = np.minimum(entry, entry.T)
        self.entries = scatter(
            jnp.zeros(groups * entries),
            index_array(group * entries + entry[row, column]),
            take(values, index_array(upper)),
        ).reshape(groups, entries)

        # The columns of all the Kᵢ, side by side.
        self.column, columns = _numbered((size, groups), row, group)
        unknown, owner = np.nonzero(self.column < columns - 1)
        places = np.pad(
            owner * entries + self.entry[:, unknown], ((0, 0), (0, 1)), constant_values=entries - 1
        )
        self.columns = take(self.entries.ravel(), index_array(places))

        self.loads = assembly.loads.ravel()
        self.dead = None if assembly.numbers.gravity is None else super().jacobian_a(unit)

    def _residual(self, x: Point) -> U:
        return self.jacobian_a(x) @ x.a - self.loads

    def jacobian_a(self, x: Point) -> Float[Array, "u a"]:
        """G_A, whose column i is Kᵢ u - wᵢ."""
        internal = self._stiffness_times(x.u)
        return internal if self.dead is None else internal + self.dead

    def _factor_once(self, x: Point) -> Factor:
        return factor_definite(take(x.a @ self.entries, index_array(self.entry)))

    def curvature(self, x: Point, weights: U, follow: Float[Array, "u a+1"]) -> Curvature:
        """Only H_uA is not zero. Its column i is Kᵢ μ."""
        mixed = self._stiffness_times(weights)
        return Curvature(with_transpose(mixed.T @ follow), lambda change: mixed @ change)

    def _stiffness_times(self, vector: U) -> Float[Array, "u a"]:
        products = rows_times(vector.reshape(self.assembly.u_shape), self.columns)
        cases, columns = products.shape
        places = np.arange(cases)[:, None, None] * columns + self.column
        return take(products.ravel(), index_array(places.reshape(vector.size, -1)))


def _places_of_entries(block: ElementBlock) -> Int[np.ndarray, "3 entries"]:
    """The row, column and group of each entry of each element's matrix."""
    unknowns = block.wiring.unknowns
    places = unknowns[:, :, None], unknowns[:, None, :], block.wiring.groups[:, None, None]
    return np.reshape(np.broadcast_arrays(*places), (3, -1))


def _numbered(shape: tuple[int, int], *places: np.ndarray) -> tuple[np.ndarray, int]:
    """A number for each of these places of a matrix, and one more for all others; and how many."""
    used = np.zeros(shape, bool)
    used[places] = True
    count = int(used.sum())
    return np.where(used, np.cumsum(used).reshape(shape) - 1, count), count + 1
