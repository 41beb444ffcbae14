"""Limits on eigenvalues that stay smooth where modes repeat or cross.

A bound on mode k binds the modes beyond it too, and every mixture of them. Those rows add nothing
to the feasible set. But where modes coincide, single eigenvalues have no gradient, and the rows of
`mixtures.py` give the QP the whole cone that the limit then is.
"""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jrqp.limits.family import Limits, Rows, Span
from jrqp.limits.mixtures import Aims
from jrqp.limits.near_modes import NearModes
from jrqp.limits.spectrum import Hints, Spectrum
from jrqp.linalg.eigensolver import Modes, iterated_width
from jrqp.linalg.lobpcg import Effort
from jrqp.linalg.modes import subspace
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.modes import Eigenproblem
from jrqp.sqp.functions import Point, Search, Smooth

# A trial's modes need only be much better than the step is long. They get a little of every other mode:
# in a symmetric structure, one that has since come down could otherwise never be found from them.
TRIAL = Effort(stirring=1e-4, share=1e-3)


class SpectralLimits(Limits):
    """Rows on the κ of each mode and of the mixtures of each pair. The span's `block` counts the modes."""

    scales_start = False

    def __init__(
        self,
        assembly: Assembly,
        span: Span,
        problems: Eigenproblem,
        classes: Int[np.ndarray, "modes"],
    ) -> None:
        super().__init__(assembly, span)
        self.spectrum = Spectrum(assembly, problems, classes, self.limit)
        self.binding = max(problems.highest, 1)

    @abstractmethod
    def limit(self, kappa: Float[Array, "modes+mixtures"]) -> Rows:
        """The rows of one eigenproblem."""

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return self._of_modes(self.spectrum.modes(x), None, x)

    def near(self, x: Point, search: Search | None = None) -> Smooth:
        """With the modes found once, for all the derivatives that one step takes."""
        return NearModes(self.spectrum, x, search, self.count(x))

    def hints(self, x: Point) -> Hints:
        """Room for modes, where those are found by iteration."""

        def blank(problem: Eigenproblem) -> Hints:
            pencil, count = self.spectrum.pencil(problem, x), self.spectrum.count
            width = iterated_width(pencil, count)
            modes = Modes(jnp.zeros(width), jnp.zeros((pencil.size, width))) if width else None
            return Hints(modes, Aims.unused(count))

        return self.spectrum.each(blank)

    def trial(self, x: Point, hints: Hints) -> tuple[Rows, Hints]:
        """From the modes of a point nearby, and with its aims."""
        modes = self.spectrum.modes(x, hints, TRIAL._replace(binding=self.binding))
        return self._of_modes(modes, hints.aims, x), Hints.of(modes, hints.aims)

    def _of_modes(self, modes: Modes, aims: Aims | None, x: Point) -> Rows:
        """With `aims` they are those of a trial, which has no derivatives."""
        spectrum = self.spectrum

        def of_one(problem: Eigenproblem, modes: Modes, aims: Aims | None) -> Rows:
            space = subspace(
                spectrum.pencil(problem, x), modes, spectrum.count, corrected=aims is None
            )
            return spectrum.rows(space, spectrum.mixtures(modes), aims)

        return spectrum.each(of_one, modes, aims).ravel()
