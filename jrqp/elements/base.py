"""What an element type must provide: a few pure functions of one element."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, make_dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.keys.declared import KEYS

Scalar = Float[Array, ""]
Nodal = Float[Array, "nodes freedoms"]


# The keys whose numbers an element sees.
SEEN = tuple(key for key in KEYS if key.element)
# Users may rely on the order of these fields.
_FIRST = ("modulus", "poisson", "section_inertia", "section_modulus", "buckling", "line_load")
# What only jrqp's own bars, beams and shells see.
_PRIVATE = (
    "_section",
    "_slots",  # the dimensions that the section is of
    "_thin",  # what else buckling needs of it
    "_least_factor",  # `limits.buckling`
    "_shape",  # 0 for a plain size, or else 1 more than the place of its shape
    "_profile",  # the properties of a section from a table
    "_code",  # like `_shape`
    "_lengths",  # of its member between braces in each way, if any member has several elements
    "_quarters",  # and where the quarter points of each flange's length lie along it
    "_stations",  # for a `Context`: where those of each diagram lie along it
    "_senses",  # and the sign of its moment at each, or zero where that is off it
    "_national",  # the fields of a `Context` that do not follow from moments
    "_grade",  # the `steps` of `codes.grades.at_thickness`
    "_normals",  # a beam's local y and z
    "_released",  # (plane or twist, end)
    "_flags",  # by name, 1 where it has a trait that some element of its block has
    "_turned",  # the axes of its nodes
    "_imposed",  # their settlements
    "_patches",  # where its point and partial loads lie
    "_cuts",  # those places in order
    "_patch_forces",
    "_second",  # 1 in a state of second order
    "_axial",  # and then its axial force
    "_columns",  # and how a beam responds near that force
    "_reduction",  # in the direct analysis, the share of E that is left
    "_softening",  # the further share of EI, τb
    "_lean",  # the notional load for a unit of load downward, and the way up
)

if TYPE_CHECKING:

    class _Numbers:
        def __init__(self, points: Any, geometry: Any, **numbers: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...

else:
    _names = dict.fromkeys([*_FIRST, *(key.element for key in SEEN), *_PRIVATE])
    _Numbers = make_dataclass(
        "_Numbers", ["points", "geometry", *((name, Any, None) for name in _names)], frozen=True
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, init=False)
class Element(_Numbers):
    """The numbers of one element, as the functions of its `ElementType` see them.

    A field that the model does not use is None. Loads are those of the present case.

    Attributes:
        points: The coordinates of its nodes.
        geometry: What the type's `geometry` function made of `points`.
    """


Element.__doc__ = "\n".join(
    [(Element.__doc__ or "").rstrip(), *(f"        {key.element}: `{key.path}`." for key in SEEN)]
)


def with_fields(element: Element, **fields: Any) -> Element:
    """A copy with these fields."""
    return replace(element, **fields)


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
        rotations: Whether its nodes turn, so that `u` has a last column `rz`, or in space three.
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


@dataclass(frozen=True, kw_only=True)
class NativeType(ElementType):
    """A bar, a beam or a shell, with what buckling and the other mass matrices need of it.

    Attributes:
        leverage: `(size, u, interior, element, order, loaded)` to the energy of its geometric
            stiffness, under the forces of the displacements `loaded`.
        motions: By `mass_matrix`, what takes the place of `motion`.
    """

    leverage: Callable[..., Scalar]
    motions: Mapping[str, Callable[[Nodal, Element], Scalar]] = field(compare=False)


@dataclass(frozen=True, kw_only=True)
class MemberType(NativeType):
    """A bar or a beam, with what second order needs of it.

    Attributes:
        axial_force: `(size, u, element)` to its mean axial force. Its energy takes that as given.
        interior: How many shapes it has between its nodes, with `order` of each kind.
        kinetic: `(size, u, interior, element, order)` to its kinetic energy, if it has such shapes.
    """

    axial_force: Callable[[Scalar, Nodal, Element], Scalar]
    interior: Callable[[Element, int, bool, bool], int] | None = None
    kinetic: Callable[..., Scalar] | None = None


def shear_modulus(element: Element) -> Scalar:
    """G."""
    if element.poisson is None:
        return element.shear_modulus
    isotropic: Scalar = element.modulus / (2 * (1 + element.poisson))
    if element.shear_modulus is None:
        return isotropic
    return jnp.where(element.shear_modulus > 0, element.shear_modulus, isotropic)
