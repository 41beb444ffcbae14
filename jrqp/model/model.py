"""`Model`: a structure with its loads and limits, as a pytree."""

import dataclasses
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jrqp.arrays import namespace
from jrqp.autodiff import is_traced
from jrqp.errors import ModelError, note, suggest
from jrqp.keys.lookup import BY_LEAF, LEAVES
from jrqp.keys.prices import TOTALS
from jrqp.model.topology import Topology
from jrqp.precision import float_type

# The checks on loading depend on whether these are there.
_CHANGE_THE_LAYOUT = (
    "section_inertia",
    "section_modulus",
    "support_normals",
    "temperatures",
    "shear",
    "euler",
    "gyration",
    "node_axes",
    "pressures",
    "mass_offsets",
    "inertias",
    "equation_stiffness",
    "link_axes",
    "paint",
    "sway",
)

if TYPE_CHECKING:

    class _Leaves:
        _topology: Topology

        def __init__(self, _topology: Any, **leaves: Any) -> None: ...
        def __getattr__(self, name: str) -> Any: ...

else:
    _Leaves = make_dataclass(
        "_Leaves",
        [("_topology", Topology, field(metadata={"static": True}))]
        + [(leaf, Any, None) for leaf in LEAVES],
        frozen=True,
        repr=False,
        eq=False,
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False, init=False)
class Model(_Leaves):
    """A structure with its loads and limits. Make one with `load`, and vary it with `replace`.

    Every array is a leaf that may be traced, in the order of the file. A leaf that the file does
    not use is None until `replace` sets it.

    Attributes:
    """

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
    def element_groups(self) -> tuple[str, ...]:
        """The group of each element."""
        return tuple(self._topology.column("elements.{element}.group"))

    @property
    def cases(self) -> tuple[str, ...]:
        """The names of the load cases."""
        return self._topology.cases

    @property
    def combinations(self) -> tuple[str, ...]:
        """The names along the first axis of results: the combinations, or without any the load cases."""
        return tuple(situation.name for situation in self._topology.situations)

    @property
    def dimension_names(self) -> tuple[tuple[str, str], ...]:
        """The group and the name of each dimension of a shape, fixed or free."""
        return tuple((path[1], path[-1]) for path in self._topology.names["dimension"])

    @property
    def shapes(self) -> tuple[str, ...]:
        """The names of the shape variables."""
        return self._topology.shapes

    @property
    def title(self) -> str:
        """The title in the file, if any."""
        return str(self._topology.setting("title") or "")

    @property
    def units(self) -> dict[str, str]:
        """The labels of the units in the file, if any."""
        return dict(self._topology.setting("units") or {})

    def replace(self, **leaves: Any) -> "Model":
        """A copy with new numbers, each broadcast to the shape of its leaf. It causes no recompilation."""
        return with_leaves(self, {name: fit(self, name, value) for name, value in leaves.items()})

    def __repr__(self) -> str:
        return f"Model({self.title!r}, {repr(self._topology).removeprefix('Topology(')}"


def _describe(leaf: str) -> str:
    key = BY_LEAF[leaf]
    absent = "" if key.absent is None else f" Not given: {key.absent}."
    return f"        {leaf}: ({', '.join(map(str, key.leaf_axes))}), from `{key.path}`.{absent}"


Model.__doc__ = "\n".join([(Model.__doc__ or "").rstrip(), *map(_describe, LEAVES)])


def topology_of(model: Model) -> Topology:
    """All of a model but its numbers. It is no part of the public interface."""
    return model._topology


def with_leaves(model: Model, leaves: dict[str, Any]) -> Model:
    """A copy with these fields as they are given."""
    return dataclasses.replace(model, **leaves)


def note_precision(model: Model) -> None:
    """Tell if a model is about to be solved in another precision than it was loaded in."""
    loaded = model._topology.memo.get("precision", model.modulus.dtype)
    if loaded == np.float64 != float_type():
        note(
            "this model was loaded in float64, but is solved in float32, since JAX's x64 is now off; "
            'call jax.config.update("jax_enable_x64", True), or load it again in float32'
        )
    elif loaded == np.float32 != float_type():
        note(
            "this model was loaded in float32, which rounded its numbers; for float64, load it again"
        )


def leaves_of(model: Model) -> dict[str, Any]:
    """The leaves that are set."""
    return {name: leaf for name in LEAVES if (leaf := getattr(model, name)) is not None}


def totals_of(model: Model) -> list[str]:
    """The names of its weight, and of its cost and its carbon if it has rates for them."""
    return [name for name, rates in TOTALS.items() if not rates or leaves_of(model).keys() & rates]


def leaf_shape(model: Model, name: str) -> tuple[int, ...]:
    """The shape of a leaf, whether or not it is set."""
    if name not in LEAVES:
        raise ModelError(f"a model has no leaf {name!r}{suggest(name, LEAVES)}")
    if (present := getattr(model, name)) is not None:
        return tuple(present.shape)
    key = BY_LEAF[name]
    shape = tuple(0 if a == "longest" else model._topology.length(a) for a in key.leaf_axes)
    if 0 in shape or key.required or name in _CHANGE_THE_LAYOUT:
        raise ModelError(f"{name}: this model has nothing for it to apply to; add that in the file")
    return shape


def fit(model: Model, name: str, value: Any) -> Any:
    """`value` as the leaf `name` of `model`. Only the catalog may be set to None."""
    if value is None and name == "catalog":
        return None
    shape, dtype = leaf_shape(model, name), jnp.result_type(float)
    if value is None:
        raise ModelError(f"{name}: expected numbers, got None")
    if isinstance(value, jax.Array) and (value.shape, value.dtype) == (shape, dtype):
        return value
    # NumPy does this with nothing to compile.
    xp = jnp if is_traced(value) else np
    array = xp.asarray(value, dtype)
    try:
        array = xp.broadcast_to(array, shape)
    except ValueError:
        hint = (
            "; for many variants use jax.vmap or optimize_batch" if array.shape[1:] == shape else ""
        )
        raise ModelError(f"{name}: expected shape {shape}, got {array.shape}{hint}") from None
    return array if xp is jnp else jax.device_put(np.array(array))


def numbers_in_range(model: Model) -> Bool[Array, ""]:
    """Whether the leaves pass the checks that a file gets, which traced values can only fail late."""
    low, high = displacement_range(model)
    passed = [model.density > 0, high > low]
    for name, leaf in leaves_of(model).items():
        key = BY_LEAF[name]
        if key.value is not None and key.value.in_range is not None:
            right = key.value.in_range(leaf)
            passed.append(
                right
                if key.absent is None
                else right | (leaf == np.asarray(key.absent, leaf.dtype))
            )
    return namespace(passed).concatenate([part.ravel() for part in passed]).all()


def displacement_range(model: Model) -> tuple[Float[Array, "entries"], Float[Array, "entries"]]:
    """The least and the largest displacement that each entry allows."""
    low, high = model.min_displacement, model.max_displacement
    return -high if low is None else namespace(low, high).where(low == -np.inf, -high, low), high
