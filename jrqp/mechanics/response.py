"""`Response`: a structure at one point of the search, as a user's objective or limit sees it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.arrays import maximum
from jrqp.compiling.capture import Captured, capture
from jrqp.errors import ModelError
from jrqp.keys.prices import TOTALS
from jrqp.mechanics.assembly import Assembly, ByNode
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.modes import vibration_modes
from jrqp.model.model import Model, leaves_of, topology_of, totals_of
from jrqp.precision import float_type
from jrqp.sqp.functions import Point, Smooth
from jrqp.sqp.problem import as_numbers
from jrqp.sqp.state import check_count


class Response:
    """A structure at given sizes and displacements. Only what is read is computed."""

    def __init__(self, model: Model, values: Mapping[str, Array]) -> None:
        self._model, self._values, self._modes = model, values, 0

    @property
    def model(self) -> Model:
        """The model, whose leaves are traced."""
        return self._model

    @property
    def sizes(self) -> Float[Array, "groups"]:
        """By group."""
        return self._values["sizes"]

    @property
    def dimensions(self) -> Float[Array, "dimensions"]:
        """The dimensions of the groups' shapes, in the order of `model.dimension_names`."""
        return self._values["dimensions"]

    @property
    def shape(self) -> Float[Array, "shapes"]:
        """The shape variables."""
        return self._values["shape"]

    @property
    def coordinates(self) -> Float[Array, "nodes axes"]:
        """The coordinates at this shape."""
        return self._values["coordinates"]

    @property
    def weight(self) -> Float[Array, ""]:
        """The sum of density times volume."""
        return self._values["weight"]

    @property
    def cost(self) -> Float[Array, ""]:
        """That of all its weight and paint, by the `rates`."""
        return self._priced("cost")

    @property
    def carbon(self) -> Float[Array, ""]:
        """Its embodied carbon, by the `rates`."""
        return self._priced("carbon")

    def _priced(self, name: str) -> Float[Array, ""]:
        if name not in self._values:
            raise ModelError(f"{name}: no material or group has `rates` for it")
        return self._values[name]

    @property
    def displacements(self) -> ByNode:
        """(case or combination, node, axis), and the rotations last if the model has beams."""
        return self._values["displacements"]

    @property
    def stresses(self) -> Float[Array, "cases elements"]:
        """(case, element), positive in tension. A beam gives the one of largest magnitude."""
        return self._values["stresses"]

    @property
    def reactions(self) -> ByNode:
        """The forces that the supports put on the structure, shaped like `displacements`."""
        return self._values["reactions"]

    def frequencies(self, count: int) -> Float[Array, "count"]:
        """The lowest natural frequencies, in Hz."""
        check_count("count", count, 0)
        if count > len(found := self._values["frequencies"]):
            raise ModelError(f"frequencies: the structure has only {len(found)} modes, not {count}")
        self._modes = max(self._modes, count)
        return found[:count]


def quantity(assembly: Assembly, x: Point, name: str, modes: int = 0) -> Array:
    """One of the things that a `Response` has, still padded."""
    assembly, u = assembly.at(x.a), x.u.reshape(assembly.u_shape)

    def stresses() -> Array:
        largest = []
        for block in assembly.blocks:
            each = block.in_situations(
                Formulation.stresses, x.a, u, tuple(range(assembly.structure.setup.situations))
            )
            high, low = maximum(each, 2), -maximum(-each, 2)
            largest.append(
                each[:, :, 0] if each.shape[2] == 1 else jnp.where(high >= -low, high, low)
            )
        return assembly.by_element(largest)

    ways: dict[str, Callable[[], Array]] = {
        "sizes": lambda: assembly.sizes(x.a),
        "dimensions": lambda: assembly.dimensions(x.a),
        "shape": lambda: assembly.shape(x.a),
        "coordinates": lambda: assembly.coordinates,
        **dict.fromkeys(TOTALS, lambda: assembly.total(x.a, name)),
        "displacements": lambda: assembly.by_node(u),
        "stresses": stresses,
        "reactions": lambda: assembly.reactions(x.a, u),
        "frequencies": lambda: vibration_modes(assembly, x.a, modes)[0] if modes else jnp.zeros(0),
    }
    return ways[name]()


def quantity_shapes(model: Model) -> dict[str, tuple[int, ...]]:
    """The shape of each of those things with no padding."""
    by_node = (len(model.combinations), *model.forces.shape[1:])
    return {
        "dimensions": (len(model.dimension_names),),
        "sizes": (len(model.groups),),
        "shape": (len(model.shapes),),
        "coordinates": model.coordinates.shape,
        **dict.fromkeys(totals_of(model), ()),
        "displacements": by_node,
        "stresses": (len(model.combinations), len(model.elements)),
        "reactions": by_node,
        "frequencies": (topology_of(model).most_modes,),
    }


def cropped(array: Any, shape: tuple[int, ...]) -> Any:
    """An array without its padding. Any further axes lead."""
    return array[(..., *(slice(length) for length in shape))]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OfResponse:
    """A user's function of a `Response`, as it was when it was read."""

    function: Captured
    reads: tuple[tuple[bool, str], ...] = field(metadata={"static": True})  # (is a leaf, name)
    modes: int = field(metadata={"static": True})

    @classmethod
    def read(cls, name: str, function: Callable[[Response], Any], model: Model) -> "OfResponse":
        """Trace the function on a model's shapes."""
        shapes = {(True, leaf): array.shape for leaf, array in leaves_of(model).items()}
        shapes |= {(False, key): shape for key, shape in quantity_shapes(model).items()}
        responses = []

        def of_arrays(arrays: list[Array]) -> Array:
            leaves, values = (
                {
                    key: x
                    for (is_leaf, key), x in zip(shapes, arrays, strict=True)
                    if is_leaf == side
                }
                for side in (True, False)
            )
            responses.append(Response(Model(topology_of(model), **leaves), values))
            return as_numbers(name, function(responses[0]))

        like = [jax.ShapeDtypeStruct(shape, float_type()) for shape in shapes.values()]
        captured, _ = capture(of_arrays, like, prune=True)
        reads = tuple(
            key for key, used in zip(shapes, captured.operations.read, strict=True) if used
        )
        return cls(captured, reads, responses[0]._modes)

    @property
    def rows(self) -> int:
        """How many numbers it returns."""
        return int(self.function.outputs[0].size)

    def bind(self, assembly: Assembly) -> Smooth:
        """The function of the solver's variables."""

        def value(x: Point) -> Array:
            given = []
            for (is_leaf, name), like in zip(self.reads, self.function.inputs, strict=True):
                whole = (
                    getattr(assembly.numbers, name)
                    if is_leaf
                    else quantity(assembly, x, name, self.modes)
                )
                if name == "frequencies":
                    whole = jnp.pad(whole, (0, like.size - self.modes))
                given.append(cropped(whole, like.shape))
            return self.function(given)[0]

        return Smooth(value, self.rows)
