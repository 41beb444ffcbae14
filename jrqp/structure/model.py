"""`Model`: a structure with its loads and limits, as a pytree."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jrqp.errors import ModelError, suggest
from jrqp.precision import as_float
from jrqp.structure.topology import Topology

PerGroup = Float[Array, "groups"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A structure with its loads and limits. Make one with `load`, and vary it with `replace`.

    Every array is a leaf that may be traced, in the order of the file. A leaf that the file does
    not use is None until `replace` sets it.

    Attributes:
        coordinates: (node, axis).
        forces: (case, node, axis), and the moment last if the model has beams.
        modulus: Young's modulus, by group.
        density: By group.
        tension: The allowable stress, by group; infinite for none.
        compression: Likewise, as a positive number.
        lower: The least size, by group.
        upper: The largest; infinite for none.
        start: Where the search starts; zero to let the solver pick.
        max_displacement: By entry of `limits.displacement`.
        min_displacement: Likewise; minus infinity for the mirror of `max_displacement`.
        scale: An element's size over its group's, by element.
        poisson: Poisson's ratio, by group.
        section_inertia: (group, 2): c and p in I = c·A^p.
        section_modulus: (group, 2): d and q in S = d·A^q.
        buckling: Euler's coefficient, by group; infinite for none.
        gravity: (case, axis).
        line_loads: (case, element, axis); only beams take them.
        masses: Non-structural mass, by node.
        mass_factor: Turns weight into mass; a scalar.
        min_frequency: By entry of `limits.frequency`; zero for none.
        max_frequency: Likewise; infinite for none.
        shape_start: By shape variable.
        shape_lower: Likewise.
        shape_upper: Likewise.
        shape_factor: By entry of all the variables' `sets`.
        shape_offset: Likewise.
        catalog: (group, choice): the sizes that can be bought, padded with zeros.
    """

    _topology: Topology = field(metadata={"static": True})
    coordinates: Float[Array, "nodes axes"]
    forces: Float[Array, "cases nodes freedoms"]
    modulus: PerGroup
    density: PerGroup
    tension: PerGroup
    compression: PerGroup
    lower: PerGroup
    upper: PerGroup
    start: PerGroup
    max_displacement: Float[Array, "entries"]
    min_displacement: Any = None
    scale: Any = None
    poisson: Any = None
    section_inertia: Any = None
    section_modulus: Any = None
    buckling: Any = None
    gravity: Any = None
    line_loads: Any = None
    masses: Any = None
    mass_factor: Any = None
    min_frequency: Any = None
    max_frequency: Any = None
    shape_start: Any = None
    shape_lower: Any = None
    shape_upper: Any = None
    shape_factor: Any = None
    shape_offset: Any = None
    catalog: Any = None

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes."""
        return self._topology.nodes

    @property
    def groups(self) -> tuple[str, ...]:
        """The names of the groups, one for each size."""
        return self._topology.groups

    @property
    def elements(self) -> tuple[str, ...]:
        """The names of the elements."""
        return self._topology.elements

    @property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases."""
        return self._topology.cases

    @property
    def shapes(self) -> tuple[str, ...]:
        """The names of the shape variables."""
        return self._topology.shapes

    @property
    def title(self) -> str:
        """The title in the file, if any."""
        return str(json.loads(self._topology.labels).get("title", ""))

    @property
    def units(self) -> dict[str, str]:
        """The labels of the units in the file, if any."""
        return dict(json.loads(self._topology.labels).get("units", {}))

    def replace(self, **leaves: Any) -> "Model":
        """A copy with new numbers, each broadcast to the shape of its leaf. It causes no recompilation."""
        return dataclasses.replace(
            self, **{name: fit(self, name, value) for name, value in leaves.items()}
        )

    def __repr__(self) -> str:
        return f"Model({self.title!r}, {repr(self._topology).removeprefix('Topology(')}"


LEAVES = tuple(leaf.name for leaf in dataclasses.fields(Model))[1:]


def leaf_shape(model: Model, name: str) -> tuple[int, ...]:
    """The shape of a leaf, whether or not it is set."""
    if name not in LEAVES:
        raise ModelError(f"a model has no leaf {name!r}{suggest(name, LEAVES)}")
    if (present := getattr(model, name)) is not None:
        return tuple(present.shape)
    topology = model._topology
    groups, cases, elements = len(topology.groups), len(topology.cases), len(topology.elements)
    optional: dict[str, tuple[int, ...]] = {
        "min_displacement": (len(topology.displacement_limits),),
        "scale": (elements,),
        "poisson": (groups,),
        "buckling": (groups,),
        "gravity": (cases, topology.axes),
        "line_loads": (cases, elements, topology.axes),
        "masses": (len(topology.nodes),),
        "mass_factor": (),
        "min_frequency": (len(topology.frequency_modes),),
        "max_frequency": (len(topology.frequency_modes),),
    }
    if name not in optional or 0 in optional[name]:
        raise ModelError(f"{name}: this model has nothing for it to apply to; add that in the file")
    return optional[name]


def fit(model: Model, name: str, value: Any) -> Any:
    """`value` as the leaf `name` of `model`. Only the catalog may be set to None."""
    if value is None and name == "catalog":
        return None
    shape = leaf_shape(model, name)
    if value is None:
        raise ModelError(f"{name}: expected numbers, got None")
    array = as_float(value)
    if array.shape == shape:
        return array
    try:
        return jnp.broadcast_to(array, shape)
    except ValueError:
        hint = (
            "; for many variants use jax.vmap or optimize_batch" if array.shape[1:] == shape else ""
        )
        raise ModelError(f"{name}: expected shape {shape}, got {array.shape}{hint}") from None


def numbers_in_range(model: Model) -> Bool[Array, ""]:
    """Whether the leaves pass the checks that a file gets, which traced values can only fail late."""
    positive = [
        model.modulus,
        model.density,
        model.tension,
        model.compression,
        model.lower,
        model.upper,
    ]
    positive += [
        leaf
        for leaf in (model.scale, model.buckling, model.mass_factor, model.max_frequency)
        if leaf is not None
    ]
    low, high = displacement_range(model)
    return jnp.min(jnp.concatenate([*(leaf.ravel() for leaf in positive), high - low])) > 0


def displacement_range(model: Model) -> tuple[Float[Array, "entries"], Float[Array, "entries"]]:
    """The least and the largest displacement that each entry allows."""
    low, high = model.min_displacement, model.max_displacement
    return -high if low is None else jnp.where(low == -jnp.inf, -high, low), high
