"""Natural frequencies, and limits on them that stay smooth where modes repeat or cross.

A least frequency for mode k binds the modes above it too, and every mixture of them. Those rows
add nothing to the feasible set. But where modes coincide, single eigenvalues have no gradient,
and the mixtures give the QP the whole cone that the limit then is.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.linalg.modes import Subspace, lowest_modes, subspace
from jrqp.precision import tiny
from jrqp.sqp.functions import Point
from jrqp.structure.assembly import Assembly, Layout
from jrqp.structure.limits import LimitName, Limits, Rows
from jrqp.structure.model import PerGroup

# Up to this many further modes may come to share a limited mode's frequency.
NEIGHBOURS = 5
ANGLES = 8


def hertz(kappa: Float[Array, "..."]) -> Float[Array, "..."]:
    """The frequency of a mode with κ = 1/ω². A mode with no mass is very high."""
    return jnp.maximum(kappa, tiny()) ** -0.5 / (2 * np.pi)


def frequencies(assembly: Assembly, sizes: PerGroup, count: int) -> Float[Array, "count"]:
    """The lowest `count` natural frequencies."""
    stiffness, mass = assembly.stiffness(sizes), assembly.mass(sizes)
    space = subspace(stiffness, mass, lowest_modes(stiffness, mass, count), count)
    return hertz(space.quotients(space.vectors()))


class FrequencyLimits(Limits):
    """For the least and then the largest frequency: each mode, then the mixtures of each pair."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        # The solver calls this a dozen times, and `jit` traces it only once.
        self.value = jax.jit(self.rows)
        model, self.limited = layout.model, np.array(self.topology.frequency_modes) - 1
        self.modes = min(int(self.limited.max()) + 1 + NEIGHBOURS, self.topology.size)
        near = [(i, j) for j in range(self.modes) for i in range(max(j - NEIGHBOURS, 0), j)]
        self.first, self.second = np.array(near, int).reshape(-1, 2).T
        # A least frequency binds a row if it binds the row's lower mode; a largest, the higher.
        ends = {"min": self.first, "max": self.second}
        self.sides = {
            side: np.concatenate([np.arange(self.modes), np.repeat(ends[side], ANGLES)])
            for side, leaf in (("min", model.min_frequency), ("max", model.max_frequency))
            if leaf is not None
        }

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        model, assembly, sizes = (
            self.layout.model,
            self.layout.assembly(x.a),
            self.layout.sizes(x.a),
        )
        stiffness, mass = assembly.stiffness(sizes), assembly.mass(sizes)
        modes = lowest_modes(stiffness, mass, self.modes)
        order = self._steady_order(lax.stop_gradient(x.a), modes.vectors)
        modes = modes._replace(values=modes.values[order], vectors=modes.vectors[:, order])
        space = subspace(stiffness, mass, modes, self.modes)
        found = hertz(
            space.quotients(jnp.hstack([space.vectors(), self._mixtures(space, modes.vectors)]))
        )
        rows = []
        if "min" in self.sides:
            binds = self.limited[None, :] <= self.sides["min"][:, None]
            least = jnp.max(jnp.where(binds, model.min_frequency[None, :], 0), axis=1)
            rows.append(jnp.where(least == 0, -1, 1 - found / jnp.where(least == 0, 1, least)))
        if "max" in self.sides:
            binds = self.limited[None, :] >= self.sides["max"][:, None]
            rows.append(
                found * jnp.max(jnp.where(binds, 1 / model.max_frequency[None, :], 0), axis=1) - 1
            )
        return jnp.concatenate(rows)

    def count(self, x: Point) -> int:
        """The number of rows."""
        return sum(map(len, self.sides.values()))

    def name(self, row: int) -> LimitName:
        """What a row limits."""
        side, mode = [(side, mode) for side, modes in self.sides.items() for mode in modes][row]
        binding = (
            self.limited[self.limited <= mode]
            if side == "min"
            else self.limited[self.limited >= mode]
        )
        nearest = min(binding, key=lambda limited: abs(limited - mode), default=mode)
        return LimitName(f"{side} frequency of mode {nearest + 1}", "")

    def _steady_order(
        self, a: Float[Array, "a"], vectors: Float[Array, "size all"]
    ) -> Int[Array, "all"]:
        """An order of the modes that does not flip where they cross, so that multipliers keep their rows.

        Modes under the same limits are ranked by their frequency in a slightly different design.
        """
        nudged = self.layout.sizes(a) * np.random.default_rng(0).uniform(
            0.95, 1.05, self.layout.groups
        )
        assembly, kept = self.layout.assembly(a), vectors[:, : self.modes]
        of_mass, of_stiffness = (
            jnp.sum(kept * matrix.times(kept), axis=0)
            for matrix in (assembly.mass(nudged), assembly.stiffness(nudged))
        )
        starts = [self.limited + (side == "max") for side in self.sides]
        classes = np.sum(np.concatenate(starts)[None, :] <= np.arange(self.modes)[:, None], axis=1)
        order = jnp.lexsort((lax.stop_gradient(-of_mass / of_stiffness), jnp.asarray(classes)))
        return jnp.concatenate([order, jnp.arange(self.modes, vectors.shape[1], dtype=order.dtype)])

    def _mixtures(
        self, space: Subspace, vectors: Float[Array, "size all"]
    ) -> Float[Array, "modes mixtures"]:
        """Unit vectors spread over the plane of each pair, corrected by all modes but each other.

        The eigensolver picks any basis for repeated modes. Angles are measured from two fixed
        probes, so that a row means the same at every iteration.
        """
        signatures = jnp.asarray(np.random.default_rng(0).normal(size=(2, len(vectors)))) @ vectors
        (a, c), (b, d) = signatures[:, self.first], signatures[:, self.second]
        turns = (
            jnp.where(a * d < b * c, -1, 1)[:, None] * (np.arange(ANGLES) * np.pi / ANGLES)[None, :]
        )
        angles, modes = jnp.arctan2(b, a)[:, None] + turns, np.arange(self.modes)[:, None]
        first = jnp.where(modes == self.second[None, :], 0, space.vectors()[:, self.first])
        second = jnp.where(modes == self.first[None, :], 0, space.vectors()[:, self.second])
        mixed = (
            first[:, :, None] * jnp.cos(angles)[None] + second[:, :, None] * jnp.sin(angles)[None]
        )
        return mixed.reshape(self.modes, angles.size)
