"""Element types as arguments of a program. A user's own are read afresh at each call."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jrqp.autodiff import is_traced
from jrqp.compiling.capture import Captured, capture
from jrqp.elements import BUILT_IN, Element, ElementType
from jrqp.elements.base import SEEN
from jrqp.errors import ModelError
from jrqp.model.contents import Block
from jrqp.model.model import Model, topology_of
from jrqp.precision import float_type

_FUNCTIONS = ("volume", "energy", "stress", "geometry", "motion", "critical_stress")


@jax.tree_util.register_static
@dataclass(frozen=True)
class BuiltIn:
    """One of jrqp's types."""

    name: str

    @property
    def value(self) -> ElementType:
        """The type."""
        return BUILT_IN[self.name]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Own:
    """A user's type, with its functions captured."""

    functions: dict[str, Captured]
    traits: tuple[tuple[str, Any], ...] = field(metadata={"static": True})

    @property
    def points(self) -> int:
        """How many stresses it limits."""
        return int(self.functions["stress"].outputs[0].size)

    @property
    def value(self) -> ElementType:
        """The type. Its geometry is the list of the leaves of the user's."""
        functions: dict[str, Any] = {
            name: function if name == "geometry" else _single(function)
            for name, function in self.functions.items()
        }
        return ElementType(**functions, **dict(self.traits))


def _single(function: Captured) -> Callable[..., Any]:
    return lambda *arguments: function(*arguments)[0]


def read_kinds(model: Model) -> tuple[BuiltIn | Own, ...]:
    """The type of each block."""
    seen = tuple(
        (key.element, leaf.shape[len(key.axes) :])
        for key in SEEN
        if (leaf := getattr(model, key.leaf or "")) is not None
    )
    axes, dtype, found = topology_of(model).axes, float_type(), list[BuiltIn | Own]()
    for block in topology_of(model).blocks:
        shapes = (block.nodes.shape[1], axes), topology_of(model).freedoms_of(block), seen, dtype
        name = next((name for name, kind in BUILT_IN.items() if kind is block.kind), None)
        found.append(_own(block, *shapes) if name is None else BuiltIn(name))
    return tuple(found)


def _examples(
    kind: ElementType, points: tuple, freedoms: int, seen: tuple, dtype: np.dtype
) -> tuple:
    """The shapes of a size, a `u` and an `Element`; and the geometry function, captured."""

    def like(*shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, dtype)

    function, geometry = capture(kind.geometry, like(*points)) if kind.geometry else (None, None)
    element = Element(like(*points), geometry, **{name: like(*shape) for name, shape in seen})
    return like(), like(points[0], freedoms), element, function


def _own(block: Block, *shapes: Any) -> Own:
    kind = block.kind
    size, u, element, geometry = _examples(kind, *shapes)
    arguments = {
        "volume": (size, element),
        "energy": (size, u, element),
        "stress": (size, u, element),
        "motion": (u, element),
        "critical_stress": (size, element),
    }
    functions = {
        name: capture(function, *given)[0]
        for name, given in arguments.items()
        if (function := getattr(kind, name)) is not None
    } | ({} if geometry is None else {"geometry": geometry})
    for name in ("volume", "energy"):
        if [np.shape(result) for result in functions[name].outputs] != [()]:
            raise ModelError(f"element type {block.name!r}: {name} must return one number")
    if is_traced(functions):
        raise ModelError(
            f"element type {block.name!r}: its functions close over a traced value; "
            "read such numbers from `element`, and set them with `model.replace`"
        )
    traits = (f.name for f in dataclasses.fields(ElementType) if f.name not in _FUNCTIONS)
    return Own(functions, tuple((name, getattr(kind, name)) for name in traits))
