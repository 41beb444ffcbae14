"""A simply supported span of unit length and rigidity under loads spread over parts of it.

Each load is a unit force on a `Patch`, which is a point if its ends meet. The results
stay NumPy's where all is known while tracing.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jrqp.arrays import Either, namespace
from jrqp.precision import float_type

Stations = Float[Either, "stations"]  # as shares of the length
AlongSpan = Float[Either, "patches stations"]


def chebyshev(count: int) -> np.ndarray:
    """Places from 0 to 1 that crowd towards the ends."""
    return ((1 - np.cos(np.linspace(0, np.pi, count))) / 2).round(15).astype(float_type())


class Patches(NamedTuple):
    """The loads on parts of a span, with where each starts and ends as a share of the length."""

    start: Float[Either, "patches"]
    end: Float[Either, "patches"]

    @property
    def far_share(self) -> Float[Either, "patches"]:
        """How much of each load the second end carries."""
        return (self.start + self.end) / 2

    def integral(self, order: int, at: Stations) -> AlongSpan:
        """The load up to each station, integrated `order` more times (Macaulay's brackets)."""
        xp, start, end = namespace(self, at), self.start[:, None], self.end[:, None]
        past_start, past_end = xp.maximum(at[None] - start, 0), xp.maximum(at[None] - end, 0)
        spread = (past_start - past_end) / xp.where(end > start, end - start, 1)
        share = xp.where(end > start, spread, xp.where(at[None] > start, 1, 0))
        powers = sum(past_start**k * past_end ** (order - k) for k in range(order + 1))
        return share * powers / factorial(order + 1)

    def density(self, at: Stations) -> AlongSpan:
        """The load on a unit of length. A point has none."""
        xp, start, end = namespace(self, at), self.start[:, None], self.end[:, None]
        inside = (at[None] > start) & (at[None] < end)
        return inside / xp.where(end > start, end - start, 1)

    def shear(self, at: Stations) -> AlongSpan:
        """The slope of the moment."""
        return self.integral(0, at) - (1 - self.far_share)[:, None]

    def moment(self, at: Stations) -> AlongSpan:
        """The curvature, which is negative under a positive load."""
        return self.integral(1, at) - (1 - self.far_share)[:, None] * at[None]

    def deflection(self, at: Stations) -> AlongSpan:
        """The distance from the chord."""
        near = (1 - self.far_share)[:, None]
        return self.integral(3, at) - near * at[None] ** 3 / 6 - self.turns()[:, :1] * at[None]

    def turns(self) -> Float[Either, "patches 2"]:
        """Minus the slope at the first end, and the slope at the second."""
        end, near = np.ones(1, self.start.dtype), 1 - self.far_share
        first = self.integral(3, end)[:, 0] - near / 6
        return namespace(self).stack([first, self.integral(2, end)[:, 0] - near / 2 - first], 1)
