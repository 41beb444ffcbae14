"""The rows that let a limit on eigenvalues stay smooth where modes coincide.

There the limit is a cone, with a tangent plane for each mixture of those modes. Fixed mixtures of each
pair make a pyramid around it. But a pyramid cannot show that its tip is the optimum unless the
multipliers suit its few planes. So a search turns the pyramid to where the last multipliers pulled.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.linalg import lapack
from jrqp.linalg.eigensolver import Modes
from jrqp.linalg.modes import Subspace
from jrqp.linalg.pencil import dots
from jrqp.mechanics.setup import NEIGHBOURS
from jrqp.precision import epsilon, float_type, tiny

ANGLES = 8
# Modes whose κ differ by less than this share are in one cluster.
CLUSTERED = 1e-3

Square = Float[Array, "modes modes"]
# For each side of the limit: a row for each mode, and then for each mixture.
Multipliers = Float[Array, "sides rows"]


def pairs(modes: int) -> Int[np.ndarray, "2 pairs"]:
    """The lower and the higher mode of each pair that may come to coincide."""
    near = [(i, j) for j in range(modes) for i in range(max(j - NEIGHBOURS, 0), j)]
    return np.array(near, int).reshape(-1, 2).T


def binding_modes(modes: int, side: str) -> Int[np.ndarray, "rows"]:
    """The mode that each row is limited by: for a mixture its lower one for a `min`, its higher for a `max`."""
    of_pairs = np.repeat(pairs(modes)[int(side == "max")], ANGLES)
    return np.concatenate([np.arange(modes), of_pairs])


def _fixed_angles() -> Float[np.ndarray, "angles"]:
    return (np.arange(ANGLES) * np.pi / ANGLES).astype(float_type())


class Aims(NamedTuple):
    """The directions that a search wants mixed, as columns in the frame of `Mixtures`; and which are used."""

    vectors: Square
    used: Bool[Array, "modes"]

    @classmethod
    def unused(cls, modes: int) -> "Aims":
        """Aims that leave every mixture as it is."""
        return cls(jnp.eye(modes), jnp.zeros(modes, bool))


class Mixtures(NamedTuple):
    """The mixtures of the first modes of one eigenproblem.

    The eigensolver picks any basis for repeated modes. So that a row means the same at every
    iteration, directions are measured from fixed probes.

    Attributes:
        clustered: Whether two modes are in one cluster, under the same limits.
        frame: As columns: a basis that mixes only the modes of a cluster.
        angles: Of the fixed mixtures, from the lower vector of each pair towards the higher.
    """

    clustered: Bool[Array, "modes modes"]
    frame: Square
    angles: Float[Array, "pairs angles"]

    @classmethod
    def of(cls, modes: Modes, alike: Bool[Array, "modes modes"]) -> "Mixtures":
        """For as many modes as `alike` has, which says whether two are under the same limits."""
        count, dtype = len(alike), float_type()
        values, width = modes.values[:count], max(CLUSTERED, 10 * epsilon() ** 0.5)
        near = jnp.abs(values[:, None] - values[None]) <= width * jnp.abs(values[:, None])
        linked = ((near & near.T & alike) | np.eye(count, dtype=bool)).astype(dtype)
        for _ in range(count.bit_length()):
            linked = jnp.minimum(linked @ linked, 1)
        probes = np.random.default_rng(0).normal(size=(2 + count, len(modes.vectors)))
        signatures = probes.astype(dtype) @ modes.vectors[:, :count]
        # The n-th vector of a cluster follows the n-th probe after the two that angles are measured from.
        nth = jnp.sum(jnp.tril(linked, -1), axis=1) == np.arange(count, dtype=dtype)[:, None]
        frame = _orthonormal(linked * (signatures[2:].T @ nth.astype(dtype)))
        (lower, higher), seen = pairs(count), signatures[:2] @ frame
        (a, c), (b, d) = seen[:, lower], seen[:, higher]
        steps = jnp.where((a * d < b * c)[:, None], -_fixed_angles()[None], _fixed_angles()[None])
        return cls(linked > 0, frame, jnp.arctan2(b, a)[:, None] + steps)

    def _turned(self, aims: Aims) -> Bool[Array, "pairs"]:
        lower, higher = pairs(len(self.frame))
        return self.clustered[lower, higher] & aims.used[lower] & aims.used[higher]

    def _pairs(self, vectors: Square, aims: Aims | None) -> tuple[Array, Array, Array]:
        """Of the frame's `vectors`, the two of each pair, which do not correct each other; and their angles."""
        (lower, higher), modes = pairs(len(vectors)), np.arange(len(vectors))[:, None]
        first = jnp.where(modes == higher[None], 0, vectors[:, lower])
        second, angles = jnp.where(modes == lower[None], 0, vectors[:, higher]), self.angles
        if aims is not None:
            aimed, turned = vectors @ aims.vectors, self._turned(aims)
            first = jnp.where(turned[None], aimed[:, lower], first)
            second = jnp.where(turned[None], aimed[:, higher], second)
            angles = jnp.where(turned[:, None], _fixed_angles()[None], angles)
        return first, second, angles

    def _mixed(self, vectors: Square, aims: Aims | None) -> Float[Array, "modes mixtures"]:
        first, second, angles = self._pairs(vectors, aims)
        mixed = (
            first[:, :, None] * jnp.cos(angles)[None] + second[:, :, None] * jnp.sin(angles)[None]
        )
        return mixed.reshape(len(vectors), angles.size)

    def quotients(self, space: Subspace, aims: Aims | None) -> Float[Array, "rows"]:
        """The κ of each mode, and then of each mixture."""
        corrections = self.frame.T @ jnp.where(self.clustered, 0, space.corrections) @ self.frame
        *both, angles = self._pairs(jnp.eye(len(corrections)) + corrections, aims)
        first, second = (self.frame @ vectors for vectors in both)
        cos, sin = jnp.cos(angles), jnp.sin(angles)

        def energies(matrix: Square) -> Float[Array, "pairs angles"]:
            one, other = (matrix + matrix.T) @ first, matrix @ second
            return (
                dots(first, one)[:, None] * (cos**2 / 2)
                + dots(second, one)[:, None] * (cos * sin)
                + dots(second, other)[:, None] * sin**2
            )

        mixed = energies(space.other) / energies(space.stiffness)
        return jnp.concatenate([space.quotients(space.vectors()), mixed.ravel()])

    def aims(self, multipliers: Multipliers) -> Aims:
        """The principal directions of the pull of `restated` multipliers on each cluster."""
        count, identity = len(self.frame), jnp.eye(len(self.frame))
        fixed, weights = self._mixed(identity, None), jnp.sum(multipliers[:, count:], axis=0)
        pull = jnp.where(self.clustered, (fixed * weights[None]) @ fixed.T, 0)
        size = jnp.maximum(jnp.sum(jnp.abs(pull)), tiny())
        # Shifts keep the clusters apart, and so put their eigenvalues in a known order.
        first = jnp.argmax(self.clustered, axis=1).astype(pull.dtype)
        vectors = lapack.eigh(pull / size + jnp.diag(3 * first))[1]
        keys = first + np.arange(count, dtype=pull.dtype) / count
        ranks = jnp.sum(keys[:, None] < keys[None], axis=0)
        vectors = vectors @ (np.arange(count)[:, None] == ranks[None]).astype(pull.dtype)
        vectors = jnp.where(jnp.sum(vectors, axis=0, keepdims=True) < 0, -vectors, vectors)
        used = jnp.any(self.clustered & jnp.any(pull != 0, axis=1)[None], axis=1)
        return Aims(jnp.where(used[None] & self.clustered, vectors, identity), used)

    def restated(self, multipliers: Multipliers, aims: Aims) -> Multipliers:
        """The same pull on the mixtures as they are with no aims.

        At a tip the modes themselves have no lasting direction, so their multipliers are moved too.
        """
        count, dtype = len(self.frame), multipliers.dtype
        (lower, higher), identity = pairs(count), np.eye(count, dtype=dtype)
        of_modes, mixed = multipliers[:, :count], multipliers[:, count:]
        mixed, members = mixed.reshape(len(mixed), -1, ANGLES), identity[lower] + identity[higher]
        inside = self.clustered[lower, higher][None]

        # It takes three planes to hold a tip, and a cluster with any mixture that pulls is at one.
        planes = jnp.sum(mixed > 0, axis=2) + (of_modes > 0).astype(dtype) @ members.T
        at_tip = (planes >= 3) | (inside & jnp.any(mixed > 0, axis=2))
        reached = at_tip.astype(dtype) @ members @ self.clustered.astype(dtype)
        at_tip |= inside & (reached[:, lower] > 0)
        sharing = at_tip.astype(dtype) @ members
        turned = jnp.where(self._turned(aims)[None, :, None], mixed, 0)
        vectors = jnp.hstack([self.frame.T, self._mixed(jnp.eye(count), aims)])
        moved = jnp.hstack([jnp.where(sharing > 0, of_modes, 0), turned.reshape(len(mixed), -1)])

        own = moved @ (vectors**2).T / jnp.maximum(sharing, 1)
        coupling = moved @ (vectors[lower] * vectors[higher]).T
        added = _on_fixed_angles(own[:, lower], own[:, higher], coupling, self.angles)
        added = jnp.where(at_tip[:, :, None], added, 0).reshape(len(mixed), -1)
        return multipliers - moved + jnp.pad(added, ((0, 0), (count, 0)))


def _on_fixed_angles(
    first: Array, second: Array, coupling: Array, angles: Float[Array, "pairs angles"]
) -> Float[Array, "sides pairs angles"]:
    """Weights w with Σ w·v·vᵀ = [[first, coupling], [coupling, second]], for unit vectors v at these angles."""
    size = jnp.hypot(first - second, 2 * coupling)
    towards = jnp.arctan2(2 * coupling, first - second)
    # The two nearest give the direction. All share what is left, which may be a little under zero.
    apart = jnp.abs((towards[:, :, None] - 2 * angles[None] + np.pi) % (2 * np.pi) - np.pi)
    step = 2 * np.pi / ANGLES
    nearest = size[:, :, None] * jnp.sin(jnp.maximum(step - apart, 0)) / float(np.sin(step))
    return nearest + (first + second - jnp.sum(nearest, axis=2))[:, :, None] / ANGLES


def _orthonormal(columns: Square) -> Square:
    """Gram and Schmidt's, which keeps the sense of each column. One that vanishes becomes a unit vector."""
    count = len(columns)

    def take_out(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        columns, done = carry
        own = (jnp.arange(count, dtype=done.dtype) == done).astype(columns.dtype)
        column = columns @ own
        column = jnp.where(jnp.any(column != 0), column / jnp.max(jnp.abs(column)), own)
        column *= lax.rsqrt(column @ column)
        shares = jnp.where(jnp.arange(count, dtype=done.dtype) > done, column @ columns, 0)
        columns = jnp.where(own[None] > 0, column[:, None], columns - jnp.outer(column, shares))
        return columns, done + 1

    return lax.while_loop(lambda carry: carry[1] < count, take_out, (columns, jnp.int32(0)))[0]
