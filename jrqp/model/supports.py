"""The axes of nodes that have their own, and how a rigid body carries one point's motion to another.

These work on NumPy's arrays as on JAX's. A plane model is the part x, y and rz of one in space.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from jrqp.arrays import Either, constant, namespace

IN_PLANE = constant([0, 1, 5])
# The place of each entry among xx, yy, zz, xy, xz and yz.
INERTIA_TENSOR = constant([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


def in_space(vectors: Float[Either, "n axes"]) -> Float[Either, "n 3"]:
    """Vectors with three components, the last of which is zero if they had only two."""
    return namespace(vectors).pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def of_freedoms(
    matrices: Float[Either, "n 6 6"], axes: int, freedoms: int
) -> Float[Either, "n freedoms freedoms"]:
    """The rows and columns of the freedoms that a model's nodes have."""
    kept = (IN_PLANE if axes == 2 else np.arange(6))[:freedoms]
    return matrices if freedoms == 6 else matrices[:, kept][:, :, kept]


def _blocks(moves: Either, coupling: Either, turns: Either) -> Float[Either, "n 6 6"]:
    xp = namespace(moves, coupling, turns)
    moves, coupling, turns = xp.broadcast_arrays(moves, coupling, turns)
    return xp.block([[moves, coupling], [xp.zeros_like(coupling), turns]])


def carrying(offsets: Float[Either, "n axes"]) -> Float[Either, "n 6 6"]:
    """The matrices from the motion of a point of a rigid body to that of the point at each offset from it."""
    xp, identity = namespace(offsets), np.eye(3, dtype=offsets.dtype)[None]
    return _blocks(identity, xp.cross(in_space(offsets)[:, None], identity), identity)


def _inclined(normals: Float[Either, "nodes axes"]) -> Float[Either, "nodes axes axes"]:
    """The global axes, turned the least way that brings the last on each normal."""
    xp, identity = namespace(normals), np.eye(normals.shape[1], dtype=normals.dtype)
    normals = xp.where(xp.any(normals != 0, axis=1, keepdims=True), normals, identity[-1:])
    normals = xp.where(normals[:, -1:] < 0, -normals, normals) / xp.linalg.norm(
        normals, axis=1, keepdims=True
    )
    halfway = normals + identity[-1:]
    turned = halfway[:, :, None] * halfway[:, None, :] / halfway[:, -1, None, None]
    return identity[None] - turned + 2 * normals[:, :, None] * identity[None, -1:]


def given_axes(vectors: Float[Either, "n 6"]) -> Float[Either, "n 6 6"]:
    """The axes with this x and this vector in xy, as columns, for moving and for turning. Zeros are global."""
    xp, usual = namespace(vectors), np.array([[1, 0, 0, 0, 1, 0]], vectors.dtype)
    vectors = xp.where(xp.any(vectors != 0, axis=1, keepdims=True), vectors, usual)
    x, z = (
        axis / xp.linalg.norm(axis, axis=1, keepdims=True)
        for axis in (vectors[:, :3], xp.cross(vectors[:, :3], vectors[:, 3:]))
    )
    axes = xp.stack([x, xp.cross(z, x), z], axis=2)
    return _blocks(axes, 0 * axes, axes)


def node_frames(numbers: Any, freedoms: int) -> Float[Either, "nodes freedoms freedoms"] | None:
    """The directions of each node's freedoms, as columns; None if all are global."""
    frames = None
    if (normals := numbers.support_normals) is not None:
        rest = freedoms - normals.shape[1]
        turning = np.diag(np.arange(freedoms) >= normals.shape[1]).astype(normals.dtype)
        frames = namespace(normals).pad(_inclined(normals), ((0, 0), (0, rest), (0, rest)))
        frames = frames + turning[None]
    if numbers.node_axes is None:
        return frames
    own = given_axes(numbers.node_axes)[:, :freedoms, :freedoms]
    return own if frames is None else own @ frames
