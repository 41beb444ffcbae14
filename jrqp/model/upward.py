"""Which way is up."""

import numpy as np
from jaxtyping import ArrayLike, Float


def upward(gravity: Float[ArrayLike, "cases axes"] | None, axes: int) -> tuple[int, int]:
    """The axis and the sign: against the strongest gravity, or with none along the last axis."""
    pulls = np.zeros((0, axes)) if gravity is None else np.reshape(gravity, (-1, axes))
    if not pulls.any():
        return axes - 1, 1
    # Of equal pulls, as of a seismic case beside the weight, the last axis wins.
    axis = axes - 1 - int(np.abs(pulls).max(axis=0)[::-1].argmax())
    return axis, -1 if pulls[np.abs(pulls[:, axis]).argmax(), axis] > 0 else 1


def up_vector(up: tuple[int, int]) -> Float[np.ndarray, "3"]:
    """The unit vector that points up, in space. A plane model lies in z = 0."""
    return np.asarray(np.eye(3)[up[0]] * up[1])
