"""The bars or the beams of a model as NumPy's arrays, for the checks before and after a solve."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jrqp.elements.base import ElementType
from jrqp.elements.beam.bending import VERTICAL
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model, topology_of


class Members(NamedTuple):
    """Some bars or beams: their places among the elements, their nodes and groups, and their local axes as rows."""

    elements: Int[np.ndarray, "members"]
    ends: Int[np.ndarray, "members 2"]
    groups: Int[np.ndarray, "members"]
    lengths: Float[np.ndarray, "members"]
    axes: Float[np.ndarray, "members 3 3"]


def members_of(model: Model, coordinates: Points, kind: ElementType) -> Members:
    """The members of one type. A plane model lies in z = 0."""
    blocks = [block[2:] for block in topology_of(model).blocks if block.kind is kind]
    none = np.zeros(0, int), np.zeros((0, 2), int), np.zeros(0, int)
    elements, ends, groups = (np.concatenate(part) for part in zip(none, *blocks, strict=True))
    points = np.pad(np.asarray(coordinates, float), ((0, 0), (0, 3 - coordinates.shape[1])))
    spans = points[ends[:, 1]] - points[ends[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    along = spans / lengths[:, None]
    if coordinates.shape[1] == 2:
        up = np.cross([0, 0, 1], along)
    else:
        up = np.eye(3)[np.where(np.hypot(along[:, 0], along[:, 1]) > VERTICAL, 2, 0)]
        if model.up is not None and kind.rotations:
            given = np.asarray(model.up, float)[elements]
            up = np.where(given.any(axis=1, keepdims=True), given, up)
    depth = up - along * np.sum(along * up, axis=1, keepdims=True)
    depth /= np.linalg.norm(depth, axis=1, keepdims=True)
    axes = np.stack([along, depth, np.cross(along, depth)], axis=1)
    return Members(elements, ends, groups, lengths, axes)
