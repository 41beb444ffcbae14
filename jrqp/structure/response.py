"""`Response`: a structure at one point of the search, as a user's objective or limit sees it."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.sqp.functions import Point
from jrqp.structure.assembly import ByNode, Layout
from jrqp.structure.frequencies import frequencies
from jrqp.structure.model import Model, PerGroup


class Response:
    """A structure at given sizes and displacements. Only what is read is computed."""

    def __init__(self, layout: Layout, x: Point) -> None:
        self._layout, self._a, self._u = layout, x.a, x.u.reshape(layout.u_shape)
        self._assembly = layout.assembly(x.a)

    @property
    def model(self) -> Model:
        """The model, whose leaves may be traced."""
        return self._layout.model

    @property
    def sizes(self) -> PerGroup:
        """By group."""
        return self._layout.sizes(self._a)

    @property
    def shape(self) -> Float[Array, "shapes"]:
        """The shape variables."""
        return self._layout.shape(self._a)

    @property
    def coordinates(self) -> Float[Array, "nodes axes"]:
        """The coordinates at this shape."""
        return self._assembly.coordinates

    @property
    def weight(self) -> Float[Array, ""]:
        """The sum of density times volume."""
        return self._assembly.weight(self.sizes)

    @property
    def displacements(self) -> ByNode:
        """(case, node, axis), and the rotation last if the model has beams."""
        return self._assembly.by_node(self._u)

    @property
    def stresses(self) -> Float[Array, "cases elements"]:
        """(case, element), positive in tension. A beam gives the one of largest magnitude."""
        largest = []
        for part in self._assembly.members:
            stresses = part.stresses(part.sizes(self.sizes), part.local(self._u))
            high, low = jnp.max(stresses, axis=2), jnp.min(stresses, axis=2)
            largest.append(
                stresses[:, :, 0] if stresses.shape[2] == 1 else jnp.where(high >= -low, high, low)
            )
        return self._assembly.by_element(largest)

    @property
    def reactions(self) -> ByNode:
        """The forces that the supports put on the structure, shaped like `displacements`."""
        return self._assembly.reactions(self.sizes, self._u)

    def frequencies(self, count: int) -> Float[Array, "count"]:
        """The lowest natural frequencies, in Hz."""
        return frequencies(self._assembly, self.sizes, count)
