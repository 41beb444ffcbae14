"""What the audit's model of a structure is made of: sets of like elements, each with its matrices.

An element's freedoms are its slots, which it shares with others, and then those of its interior.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Matrices = Float[np.ndarray, "elements k k"]
Vectors = Float[np.ndarray, "elements k"]


def times(
    matrices: Float[np.ndarray, "... rows k"], vectors: Float[np.ndarray, "... k"]
) -> np.ndarray:
    """Each matrix times its vector."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


class Stretching(NamedTuple):
    """Strains `linear·u + u·quadratic·u / 2`, whose forces are `rigidity` times those."""

    linear: Float[np.ndarray, "elements strains k"]
    quadratic: Float[np.ndarray, "elements strains k k"]
    rigidity: Float[np.ndarray, "elements strains strains"]

    def geometric(self, forces: Float[np.ndarray, "elements strains"]) -> Matrices:
        """The geometric stiffness of these forces."""
        return np.asarray(np.einsum("ec,ecij->eij", forces, self.quadratic))


class Loaded(NamedTuple):
    """A part in one situation, as the analysis left it.

    Attributes:
        moves: The displacements.
        forces: Those of its `Stretching`.
        steady: The geometric stiffness of all other forces, except for
        twisting: that of a beam's moments and of its twist, which only buckling reads.
        is_second_order: Whether the analysis has counted the first two.
    """

    moves: Vectors
    forces: Float[np.ndarray, "elements strains"]
    steady: Matrices | float = 0.0
    twisting: Matrices | float = 0.0
    is_second_order: bool = False


class Part(ABC):
    """A set of elements of one kind in the audit's model, with their matrices.

    Attributes:
        noun: What one of them is called.
        names: The name of each.
        slots: The freedoms of their nodes. The slot after the last node's is the ground.
        stiffness: Their elastic stiffness.
        stretching: Their axial or membrane strains, which may be none.
    """

    noun: str
    names: list[str]
    slots: Int[np.ndarray, "elements outer"]
    stiffness: Matrices
    stretching: Stretching

    @abstractmethod
    def loaded(self, situation: int) -> Loaded:
        """Its forces."""

    def geometric(self, loaded: Loaded) -> Matrices:
        """The geometric stiffness of all of them."""
        return self.stretching.geometric(loaded.forces) + loaded.steady + loaded.twisting


class Elastic(Part):
    """Springs, or elements whose forces do not make them buckle."""

    noun = "spring"

    def __init__(self, slots: Int[np.ndarray, "elements k"], stiffness: Matrices) -> None:
        count, width = slots.shape
        self.slots, self.stiffness, self.names = slots, stiffness, [""] * count
        self.stretching = Stretching(
            np.zeros((count, 0, width)), np.zeros((count, 0, width, width)), np.zeros((count, 0, 0))
        )

    def loaded(self, situation: int) -> Loaded:
        """Nothing."""
        return Loaded(np.zeros(self.slots.shape), np.zeros((len(self.slots), 0)))
