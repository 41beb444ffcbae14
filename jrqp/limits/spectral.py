"""Limits on eigenvalues that stay smooth where modes repeat or cross.

A bound on mode k binds the modes beyond it too, and every mixture of them. Those rows add nothing
to the feasible set. But where modes coincide, single eigenvalues have no gradient, and the mixtures
give the QP the whole cone that the limit then is.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.limits.family import Limits, Rows, Span
from jrqp.limits.near_modes import NearModes
from jrqp.linalg.modes import Modes, Pencil, Subspace, iterated_width, lowest_modes, subspace
from jrqp.mechanics.assembly import Layout
from jrqp.mechanics.wiring import NEIGHBOURS
from jrqp.sqp.functions import Point, Smooth

T = TypeVar("T")

ANGLES = 8
# Earlier modes get this much of every other. In a symmetric structure, one that has since come down
# could otherwise never be found from them.
STIRRING = 1e-4


def _pairs(modes: int) -> Int[np.ndarray, "2 pairs"]:
    """The lower and the higher mode of each pair that may come to coincide."""
    near = [(i, j) for j in range(modes) for i in range(max(j - NEIGHBOURS, 0), j)]
    return np.array(near, int).reshape(-1, 2).T


def binding_modes(modes: int, side: str) -> Int[np.ndarray, "rows"]:
    """For each mode and then each mixture: its lower mode for a `min`, and its higher for a `max`."""
    return np.concatenate([np.arange(modes), np.repeat(_pairs(modes)[int(side == "max")], ANGLES)])


class SpectralLimits(Limits):
    """Rows on the κ of each mode and of the mixtures of each pair. The span's `block` counts the modes."""

    scales_start = False

    def __init__(self, layout: Layout, span: Span) -> None:
        super().__init__(layout, span)
        self.modes = span.block
        # Modes in one class are under the same limits.
        self.classes = np.zeros(self.modes, int)
        # The situation of each eigenproblem, if they depend on the loads.
        self.situations: Int[Array, "problems"] | None = None

    @abstractmethod
    def pencil(self, x: Point, situation: Int[Array, ""] | None) -> Pencil:
        """One eigenproblem."""

    @abstractmethod
    def limit(self, kappa: Float[Array, "modes+mixtures"]) -> Rows:
        """Its rows."""

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return self._of_modes(self._modes(x), True, x)

    def near(self, x: Point, hints: Any = None, exact: bool = True) -> Smooth:
        """With the modes found once, for all the derivatives that one step takes."""
        return NearModes(self, x, self._modes(x, hints), exact)

    def hints(self, x: Point) -> Any:
        """Room for modes, where those are found by iteration."""

        def blank(situation: Int[Array, ""] | None) -> Any:
            pencil = self.pencil(x, situation)
            return (width := iterated_width(pencil, self.modes)) and jnp.zeros((pencil.size, width))

        return self.each(blank)

    def hints_of(self, modes: Modes) -> Any:
        """Their vectors, unless those are all that there are."""
        return modes.vectors if modes.values.shape[1] < modes.vectors.shape[1] else None

    def trial(self, x: Point, hints: Any) -> tuple[Rows, Any]:
        """From the modes of a point nearby."""
        modes = self._modes(x, hints, STIRRING)
        return self._of_modes(modes, False, x), self.hints_of(modes)

    def each(self, function: Callable[..., T], *arguments: Any) -> T:
        """A function of the situation and the arguments of each eigenproblem, which lead all arrays."""
        if self.situations is not None:
            return jax.vmap(function)(self.situations, *arguments)
        found = function(None, *jax.tree.map(lambda leaf: leaf[0], arguments))
        stacked: T = jax.tree.map(lambda leaf: leaf[None], found)
        return stacked

    def _modes(self, x: Point, hints: Any = None, stirring: float = 0) -> Modes:
        """In an order that does not flip where modes cross, so that multipliers keep their rows.

        Those of one class are ranked by their κ in a slightly different design.
        """
        x = lax.stop_gradient(x)
        nudges = np.random.default_rng(0).uniform(0.95, 1.05, len(x.a)).astype(x.a.dtype)
        nudged = Point(jnp.where(np.arange(len(x.a)) < self.layout.sizing, x.a * nudges, x.a), x.u)

        def find(situation: Int[Array, ""] | None, start: Any) -> Modes:
            values, vectors = lowest_modes(self.pencil(x, situation), self.modes, start, stirring)
            ranks = self.pencil(nudged, situation).frozen().quotients(vectors[:, : self.modes])
            order = jnp.lexsort((-ranks, jnp.asarray(self.classes)))
            order = jnp.concatenate([order, jnp.arange(self.modes, len(values), dtype=order.dtype)])
            return Modes(values[order], vectors[:, order])

        return self.each(find, hints)

    def _of_modes(self, modes: Modes, corrected: bool, x: Point) -> Rows:
        def of_one(situation: Int[Array, ""] | None, modes: Modes) -> Rows:
            return self.of_space(
                subspace(self.pencil(x, situation), modes, self.modes, corrected), modes
            )

        return self.each(of_one, modes).ravel()

    def of_space(self, space: Subspace, modes: Modes) -> Rows:
        """The rows of one eigenproblem."""
        vectors = jnp.hstack([space.vectors(), self._mixtures(space, modes.vectors)])
        # Modes that were not found are NaN.
        return self.limit(space.quotients(vectors) + 0 * modes.values[0])

    def _mixtures(
        self, space: Subspace, vectors: Float[Array, "size all"]
    ) -> Float[Array, "modes mixtures"]:
        """Unit vectors spread over the plane of each pair, corrected by all modes but each other.

        The eigensolver picks any basis for repeated modes. Angles are measured from two fixed
        probes, so that a row means the same at every iteration.
        """
        (lower, higher), modes = _pairs(self.modes), np.arange(self.modes)[:, None]
        probes = np.random.default_rng(0).normal(size=(len(vectors), 2)).astype(vectors.dtype)
        signatures = probes.T @ vectors[:, : self.modes]
        (a, c), (b, d) = signatures[:, lower], signatures[:, higher]
        steps = (np.arange(ANGLES) * np.pi / ANGLES).astype(vectors.dtype)[None, :]
        angles = jnp.arctan2(b, a)[:, None] + jnp.where((a * d < b * c)[:, None], -steps, steps)
        first = jnp.where(modes == higher[None, :], 0, space.vectors()[:, lower])
        second = jnp.where(modes == lower[None, :], 0, space.vectors()[:, higher])
        mixed = (
            first[:, :, None] * jnp.cos(angles)[None] + second[:, :, None] * jnp.sin(angles)[None]
        )
        return mixed.reshape(self.modes, angles.size)
