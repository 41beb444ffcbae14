"""What a family of limits must provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from math import prod
from typing import NamedTuple

from jaxtyping import Array, Float

from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.structure import Structure
from jrqp.model.topology import Topology
from jrqp.sqp.functions import Point, Smooth

Rows = Float[Array, "rows"]


class LimitName(NamedTuple):
    """A row in words. Rows that share a `rule` are relaxed by the same number in the model."""

    rule: str
    place: str

    def __str__(self) -> str:
        return f"{self.rule} ({self.place})" if self.place else self.rule


class Span(NamedTuple):
    """A run of rows, as an array of this `shape`. Padding lies at the end of each of its axes."""

    family: type["Limits"]
    shape: tuple[int, ...]
    block: int = 0
    labels: tuple[str, ...] = ()  # of the first axis


class Limits(Smooth, ABC):
    """One family of a structure's limits. A padded row is -1."""

    # Whether it limits the response to loads, which falls as all sizes grow.
    scales_start = True
    affine = False

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(self.rows, prod(span.shape))
        self.assembly, self.span = assembly, span

    @classmethod
    @abstractmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """The rows that a structure has of this family. Only the shapes of its arrays are read."""

    @abstractmethod
    def rows(self, x: Point) -> Rows:
        """The values of the limits."""

    @staticmethod
    @abstractmethod
    def name(topology: Topology, span: Span, index: tuple[int, ...]) -> LimitName:
        """What the row at an index of a span limits."""
