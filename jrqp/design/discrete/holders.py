"""What keeps each group of a design from a lighter section."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Int

if TYPE_CHECKING:  # the report reads only the words
    from jrqp.design.discrete.approximation import Approximation

STRENGTH, LIGHTEST, SPLICE = "its strength", "the lightest section on offer", "its splices"
VARIETY = "the cap on sections"


def blocking_rows(
    near: "Approximation",
    present: Int[np.ndarray, "choices"],
    real: Bool[np.ndarray, "choices options"],
) -> list[int]:
    """For each choice: the row that stops the lighter option nearest to passing, or 0 if none is lighter."""
    effects, found = np.asarray(near.effects), []
    rows = near.base + effects[np.arange(len(present)), present].sum(axis=0)
    for own, option, allowed in zip(effects, present, real, strict=True):
        lighter = (rows + own - own[option])[allowed & (own[:, 0] < own[option, 0] - 1e-12)]
        # A row that this choice does not raise is not what stops it.
        limits = np.where(lighter > rows + 1e-9, lighter, -np.inf)[:, 1:]
        found.append(1 + int(limits[limits.max(axis=1).argmin()].argmax()) if len(limits) else 0)
    return found


def could_be_lighter(
    near: "Approximation",
    present: Int[np.ndarray, "choices"],
    real: Bool[np.ndarray, "choices options"],
) -> Bool[np.ndarray, "choices"]:
    """Whether each choice has a lighter option that is forecast to pass."""
    effects = np.asarray(near.effects)
    own = effects[np.arange(len(present)), present]
    rows = near.base + own.sum(axis=0) + effects - own[:, None]
    lighter = real & (effects[..., 0] < own[:, None, 0] - 1e-12)
    return np.asarray((lighter & (rows[..., 1:] <= 1e-6).all(axis=2)).any(axis=1))
