"""Limits on natural frequencies."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.limits.family import LimitName, Rows, Span
from jrqp.limits.mixtures import binding_modes
from jrqp.limits.spectral import SpectralLimits
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.modes import Eigenproblem, hertz
from jrqp.mechanics.structure import Structure
from jrqp.model.topology import Topology


class FrequencyLimits(SpectralLimits):
    """The least and then the largest frequencies."""

    def __init__(self, assembly: Assembly, span: Span) -> None:
        self.limited = np.array(assembly.structure.setup.frequency_modes) - 1
        starts = np.concatenate([self.limited + (side == "max") for side in span.labels])
        classes = np.sum(starts[None, :] <= np.arange(span.block)[:, None], axis=1)
        super().__init__(assembly, span, Eigenproblem(int(self.limited.max()) + 1), classes)

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """One run, by side."""
        numbers, modes = structure.numbers, structure.setup.modes
        leaves = {"min": numbers.min_frequency, "max": numbers.max_frequency}
        if sides := tuple(side for side, leaf in leaves.items() if leaf is not None):
            yield Span(cls, (len(sides), len(binding_modes(modes, "min"))), modes, sides)

    def limit(self, kappa: Float[Array, "modes+mixtures"]) -> Rows:
        """Each row against the tightest entry that binds it."""
        numbers, found, rows = self.assembly.numbers, hertz(kappa), []
        if "min" in self.span.labels:
            binds = self.limited[None, :] <= binding_modes(self.spectrum.count, "min")[:, None]
            least = jnp.max(jnp.where(binds, numbers.min_frequency[None, :], 0), axis=1)
            # A mode with no mass is far above any limit, and has no slope to speak of.
            far = (least == 0) | (found > 1e4 * least)
            rows.append(jnp.where(far, -1 + 0 * kappa, 1 - found / jnp.where(least == 0, 1, least)))
        if "max" in self.span.labels:
            binds = self.limited[None, :] >= binding_modes(self.spectrum.count, "max")[:, None]
            rows.append(
                found * jnp.max(jnp.where(binds, 1 / numbers.max_frequency[None, :], 0), axis=1) - 1
            )
        return jnp.concatenate(rows)

    @staticmethod
    def name(topology: Topology, span: Span, index: tuple[int, ...]) -> LimitName:
        """The side, and the nearest limited mode that binds the row."""
        side, limited = span.labels[index[0]], np.array(topology.frequency_modes) - 1
        mode = binding_modes(span.block, side)[index[1]]
        binding = limited[limited <= mode] if side == "min" else limited[limited >= mode]
        nearest = min(binding, key=lambda other: abs(other - mode), default=mode)
        return LimitName(f"{side} frequency of mode {nearest + 1}", "")
