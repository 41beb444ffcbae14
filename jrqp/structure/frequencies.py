"""Natural frequencies, and limits on them that stay smooth where modes repeat or cross.

A least frequency for mode k binds the modes above it too, and every mixture of them. Those rows
add nothing to the feasible set. But where modes coincide, single eigenvalues have no gradient,
and the mixtures give the QP the whole cone that the limit then is.
"""

from itertools import combinations
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.linalg.modes import lowest_modes, projected, quotients
from jrqp.precision import tiny
from jrqp.sqp.functions import Point
from jrqp.structure.assembly import Assembly, Layout
from jrqp.structure.limits import LimitName, Limits, Rows
from jrqp.structure.model import PerGroup

NEIGHBOURS = 2
ANGLES = 8


def hertz(kappa: Float[Array, "..."]) -> Float[Array, "..."]:
    """The frequency of a mode with κ = 1/ω². A mode with no mass is very high."""
    return jnp.maximum(kappa, tiny()) ** -0.5 / (2 * np.pi)


def frequencies(assembly: Assembly, sizes: PerGroup, count: int) -> Float[Array, "count"]:
    """The lowest `count` natural frequencies."""
    stiffness, mass = assembly.stiffness(sizes), assembly.mass(sizes)
    return hertz(projected(stiffness, mass, lowest_modes(stiffness, mass, count), range(count))[0])


class _Window(NamedTuple):
    """The modes that one side of one entry of `limits.frequency` binds."""

    entry: int
    side: str
    modes: range

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.modes)), 2))

    @property
    def count(self) -> int:
        return len(self.modes) + ANGLES * len(self.pairs)


class FrequencyLimits(Limits):
    """For each window, its modes and then their mixtures, pair by pair."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        model, size = layout.model, self.topology.size
        self.windows = []
        for entry, mode in enumerate(self.topology.frequency_modes):
            if model.min_frequency is not None:
                self.windows.append(
                    _Window(entry, "min", range(mode - 1, min(mode + NEIGHBOURS, size)))
                )
            if model.max_frequency is not None:
                self.windows.append(
                    _Window(entry, "max", range(max(mode - 1 - NEIGHBOURS, 0), mode))
                )

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        model, assembly, sizes = (
            self.layout.model,
            self.layout.assembly(x.a),
            self.layout.sizes(x.a),
        )
        stiffness, mass = assembly.stiffness(sizes), assembly.mass(sizes)
        modes = lowest_modes(stiffness, mass, max(window.modes.stop for window in self.windows))
        probes = np.random.default_rng(0).normal(size=(2, self.topology.size))
        signatures = jnp.asarray(probes) @ modes.vectors
        rows = []
        for window in self.windows:
            own, small_k, small_m = projected(stiffness, mass, modes, window.modes)
            mixed = quotients(
                small_k, small_m, _mixtures(window, signatures[:, np.array(window.modes)])
            )
            found = hertz(jnp.concatenate([own, mixed]))
            if window.side == "max":
                rows.append(found / model.max_frequency[window.entry] - 1)
            else:
                least = model.min_frequency[window.entry]
                rows.append(jnp.where(least == 0, -1, 1 - found / jnp.where(least == 0, 1, least)))
        return jnp.concatenate(rows)

    def count(self, x: Point) -> int:
        """The number of rows."""
        return sum(window.count for window in self.windows)

    def name(self, row: int) -> LimitName:
        """What a row limits."""
        for window in self.windows:
            if row < window.count:
                break
            row -= window.count
        rule = f"{window.side} frequency of mode {self.topology.frequency_modes[window.entry]}"
        if row < len(window.modes):
            return LimitName(rule, f"mode {window.modes[row] + 1}")
        first, second = window.pairs[(row - len(window.modes)) // ANGLES]
        return LimitName(rule, f"modes {window.modes[first] + 1} and {window.modes[second] + 1}")


def _mixtures(
    window: _Window, signatures: Float[Array, "2 modes"]
) -> Float[Array, "modes mixtures"]:
    """Unit vectors spread over the plane of each pair of modes.

    The eigensolver picks any basis for repeated modes. Angles are measured from two fixed probes,
    whose products with the modes are `signatures`, so a row means the same at every iteration.
    """
    if not window.pairs:
        return jnp.zeros((len(window.modes), 0))
    first, second = np.array(window.pairs).T
    (a, c), (b, d) = signatures[:, first], signatures[:, second]
    turn = (
        jnp.where(a * d < b * c, -1, 1)[:, None]
        * (jnp.arange(float(ANGLES)) * np.pi / ANGLES)[None, :]
    )
    angles = jnp.arctan2(b, a)[:, None] + turn
    units = jnp.eye(len(window.modes))
    mixed = (
        units[:, first, None] * jnp.cos(angles)[None]
        + units[:, second, None] * jnp.sin(angles)[None]
    )
    return mixed.reshape(len(window.modes), -1)
