"""What an element type must provide: a few pure functions of one element."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
from jaxtyping import Array, Float

Scalar = Float[Array, ""]
Nodal = Float[Array, "nodes freedoms"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Element:
    """The numbers of one element, as the functions of its `ElementType` see them.

    A field that the model does not use is None.

    Attributes:
        points: The coordinates of its nodes.
        geometry: What the type's `geometry` function made of `points`.
        modulus: Young's modulus.
        poisson: Poisson's ratio.
        section_inertia: (c, p) in I = c·A^p.
        section_modulus: (d, q) in S = d·A^q.
        buckling: k in Euler's stress k·E·A/L²; infinite for no limit.
        line_load: Force per length along the global axes, in the present load case.
    """

    points: Float[Array, "nodes axes"]
    geometry: Any
    modulus: Scalar
    poisson: Any
    section_inertia: Any
    section_modulus: Any
    buckling: Any
    line_load: Any


@dataclass(frozen=True)
class ElementType:
    """A kind of element. Forces, stiffness and every derivative follow from these by autodiff.

    Below, `size` is a scalar, `element` an `Element`, and `u` holds one row for each node.

    Attributes:
        nodes: How many nodes it has, or the counts allowed.
        volume: `(size, element)` to its volume.
        energy: `(size, u, element)` to its strain energy, less the work of its line load.
        stress: `(size, u, element)` to the stress, or a vector of stresses, that is limited.
        geometry: `points` to anything worth computing once, as `element.geometry`.
        motion: `(u, element)` to the mean of |displacement|² over its volume, which gives the
            consistent mass. Without it, the mass is lumped.
        critical_stress: `(size, element)` to the compressive stress at which it buckles.
        rotations: Whether its nodes turn, so that `u` has a last column `rz`.
        linear: Whether the energy is quadratic in `u`. Load cases then share one factorisation.
        proportional: Whether, besides, energy and volume are in proportion to the size, and it
            takes no line load. Small models then tabulate their stiffness.
    """

    nodes: int | tuple[int, ...]
    volume: Callable[[Scalar, Element], Scalar]
    energy: Callable[[Scalar, Nodal, Element], Scalar]
    stress: Callable[[Scalar, Nodal, Element], Float[Array, "..."]]
    _: KW_ONLY
    geometry: Callable[[Float[Array, "nodes axes"]], Any] | None = None
    motion: Callable[[Nodal, Element], Scalar] | None = None
    critical_stress: Callable[[Scalar, Element], Scalar] | None = None
    rotations: bool = False
    linear: bool = False
    proportional: bool = False

    @property
    def node_counts(self) -> tuple[int, ...]:
        """The numbers of nodes allowed."""
        return (self.nodes,) if isinstance(self.nodes, int) else self.nodes
