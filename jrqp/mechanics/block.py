"""The elements of one block: their numbers, and functions of one mapped over elements and loads."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jrqp.arrays import Either, T, index_array, take, where_present
from jrqp.codes.member import NATIONAL
from jrqp.compiling.mapped import WIDE, mapped
from jrqp.elements.bar import BAR
from jrqp.elements.base import SEEN, Element, with_fields
from jrqp.elements.beam import BEAM
from jrqp.elements.beam.bending import local_axes
from jrqp.elements.shell import SHELL
from jrqp.linalg.parts import Parts, gather, scatter
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.loading import Loading
from jrqp.mechanics.structure import Structure
from jrqp.model.bracing.result import STRETCH

# The few numbers that size each element: for a plain area or thickness, just that.
Dimensions = Float[Array, "elements slots"]
Local = Float[Array, "states elements k"]
Loads = dict[str, Float[Array, "states elements ..."]]
# `(formulation, dimensions, u, element, ...)` of one element, with `u` flat.
OfOne = Callable[..., PyTree]

# A linear map with up to this many entries is applied faster as a dense table than by element.
LARGEST_TABLE = 50_000


def _rows(values: Either, places: Either, axis: int = 0) -> Array:
    if isinstance(places, np.ndarray) and np.array_equal(places, np.arange(values.shape[axis])):
        return jnp.asarray(values)
    if not axis:
        return take(jnp.asarray(values), index_array(places), clip=False)
    where = jnp.asarray(values).at[(slice(None),) * axis + (index_array(places),)]
    return where.get(mode="promise_in_bounds", wrap_negative_indices=False)


class ElementBlock:
    """One block of a structure's elements, placed at `coordinates`, with nodes whose axes are `turned`."""

    def __init__(
        self,
        structure: Structure,
        block: int,
        coordinates: Array,
        loading: Loading,
        turned: Either | None,
    ) -> None:
        self.structure, self.loading = structure, loading
        self.wiring = wiring = structure.wiring.blocks[block]
        self.formulation = Formulation.of(structure, block)
        self.kind, sizing = self.formulation.kind, structure.wiring.sizing
        self.nodes, self.unknowns = index_array(wiring.nodes), index_array(wiring.unknowns)
        # The place in a of each dimension, or the number of sizing variables if it is fixed.
        self.variables = (
            index_array(wiring.groups)[:, None]
            if sizing is None
            else _rows(sizing.variables, wiring.groups)
        )
        self.sources = _rows(structure.slot_sources(), wiring.groups) if sizing else self.variables
        points = _rows(coordinates, wiring.nodes)
        geometry = None
        if self.kind.geometry is not None:
            arguments = self.formulation, points
            geometry = mapped(
                Formulation.geometry, arguments, ("", "e"), "e", self.kind is SHELL, width=WIDE
            )
        (numbers, loads), own = self._declared(), self.formulation.nodal_shape[1]
        numbers |= {
            "_released": wiring.released,
            "_shape": sizing and _rows(sizing.shape, wiring.groups),
            "_code": wiring.codes,
            "_turned": None if turned is None else _rows(turned[:, :own, :own], wiring.nodes),
            "_flags": {name: jnp.asarray(on, points.dtype) for name, on in wiring.flags.items()},
        }
        if wiring.segments is not None:
            ids, ways = index_array(wiring.segments[:, :STRETCH]), np.arange(STRETCH)[None]
            lengths = jnp.broadcast_to(geometry.length[:, None], ids.shape)  # type: ignore[union-attr]
            numbers["_lengths"] = jnp.zeros(ids.shape).at[ids, ways].add(lengths)[ids, ways]
            numbers["_quarters"] = jnp.asarray(wiring.quarters, points.dtype)
        numbers |= self._for_codes(points.dtype)
        if (least := structure.numbers.min_buckling) is not None:
            numbers["_least_factor"] = jnp.full(len(points), least)
        if sizing is not None and sizing.profile is not None:
            profiles = take(jnp.asarray(structure.numbers.dimensions), sizing.profile)
            numbers["_profile"] = _rows(profiles, wiring.groups)
        if structure.numbers.settlements is not None:
            moved = jnp.where(structure.wiring.supports[None], structure.numbers.settlements, 0)
            moved = _rows(moved, wiring.nodes, axis=1)[..., :own]
            loads["_imposed"] = moved.reshape(len(moved), *wiring.unknowns.shape)
        if wiring.patches is not None:
            spans, loads["_patch_forces"] = self._patches(wiring.patches, geometry.length)  # type: ignore[union-attr]
            cuts = jnp.pad(jnp.sort(spans.reshape(len(spans), -1), axis=1), ((0, 0), (1, 0)))
            numbers |= {
                "_patches": spans,
                "_cuts": jnp.pad(cuts, ((0, 0), (0, 1)), constant_values=1),
            }
        self.loads: Loads = loading.states(loads)
        by_state: dict[str, Any] = (
            {"_second": structure.setup.second} if structure.setup.second else {}
        )
        notional = {"_lean": loading.leans, "_reduction": loading.reductions}
        by_state |= {name: values for name, values in notional.items() if values is not None}
        for name, values in by_state.items():
            each = jnp.array(values, points.dtype)[:, None]
            self.loads[name] = jnp.repeat(each, len(points), axis=1)
        self.situation_loads: Loads = loading.situations(self.loads)
        unloaded = {name: jnp.zeros(values.shape[1:]) for name, values in self.loads.items()}
        unloaded.pop("_reduction", None)
        self.element = Element(points, geometry, **numbers, **unloaded)
        if self.kind is BEAM:
            self.element = with_fields(self.element, _normals=jax.vmap(local_axes)(self.element))

    def _declared(self) -> tuple[dict[str, Any], Loads]:
        """Each element's own entry of the keys that it sees: those with no load case, and those with."""
        numbers, loads, wiring = {}, {}, self.wiring
        for key in SEEN:
            if (leaf := getattr(self.structure.numbers, key.leaf or "")) is None or not key.element:
                continue
            if key.axes[0] != "case":
                places = wiring.elements if key.axes == ("element",) else wiring.groups
                numbers[key.element] = _rows(leaf, places)
            elif key.axes[1:]:
                loads[key.element] = _rows(leaf, wiring.elements, axis=1)
            else:
                shape = (len(leaf), len(wiring.nodes), *leaf.shape[1:])
                loads[key.element] = jnp.broadcast_to(leaf[:, None], shape)
        # Without heat it is not read, and would only keep other models from sharing the code.
        if self.formulation.is_native and "temperature" not in loads:
            numbers.pop("expansion", None)
        return numbers, loads

    def _for_codes(self, dtype: np.dtype) -> dict[str, Array]:
        """What only a grade, or a code that takes a `Context`, needs."""
        structure, wiring, found = self.structure, self.wiring, {}
        if structure.wiring.grades is not None:
            found["_grade"] = _rows(structure.wiring.grades, wiring.groups).astype(dtype)
        if wiring.stations is not None:
            found["_stations"], found["_senses"] = jnp.unstack(
                jnp.asarray(wiring.stations, dtype), axis=1
            )
        if structure.setup.context is not None:
            given = ((getattr(structure.numbers, name), usual) for name, usual in NATIONAL.items())
            national = [
                *(usual if own is None else own for own, usual in given),
                *structure.setup.context,
            ]
            found["_national"] = jnp.tile(jnp.array(national, dtype), (len(self.nodes), 1))
        return found

    def _patches(self, patches: tuple[np.ndarray, ...], lengths: Array) -> tuple[Array, Array]:
        """Where each element's point and partial loads lie, and the whole force of each by load case."""
        numbers, (entries, cases) = self.structure.numbers, patches
        spans, forces, per_length = [], [], []
        if numbers.point_forces is not None:
            spans.append(jnp.stack([numbers.point_places] * 2, axis=1))
            forces.append(numbers.point_forces)
            per_length += [False] * len(numbers.point_forces)
        if numbers.partial_loads is not None:
            spans.append(jnp.stack([numbers.partial_starts, numbers.partial_ends], axis=1))
            forces.append(
                numbers.partial_loads * (numbers.partial_ends - numbers.partial_starts)[:, None]
            )
            per_length += [True] * len(numbers.partial_loads)
        own = gather(jnp.concatenate(forces), entries)
        own *= jnp.where(gather(jnp.array(per_length), entries), lengths[:, None], 1)[..., None]
        in_case = jnp.arange(len(numbers.forces), dtype=np.int32)[:, None, None] == cases[None]
        return gather(jnp.concatenate(spans), entries), jnp.where(in_case[..., None], own[None], 0)

    def in_first_order(self) -> "ElementBlock":
        """A copy in which axial forces do not act on the deflections."""
        block = copy.copy(self)
        block.loads = {name: values for name, values in self.loads.items() if name != "_second"}
        block.element = with_fields(self.element, _second=None)
        return block

    def dimensions(self, a: Float[Array, "a"]) -> Dimensions:
        """The linking of eq. (6)."""
        if (fixed := self.structure.numbers.dimensions) is None:
            return _rows(self.structure.slots(a), self.wiring.groups)
        return take(jnp.concatenate([a[: self.structure.sizing], fixed]), self.sources)

    def real(self, values: T, axis: int = 0) -> T:
        """Arrays by element, with zero for padding."""
        return where_present(self.wiring.present, values, axis)

    def local(self, u: Float[Array, "states unknowns"]) -> Local:
        """Each element's displacements."""
        return jax.vmap(gather, (0, None))(u, self.unknowns)

    def add_up(self, total: Float[Array, "states unknowns"], values: Local) -> Array:
        """`total` with each element's values added at its unknowns."""
        return jax.vmap(scatter, (0, None, 0))(total, self.unknowns, values)

    def loads_at(self, a: Array, u: Float[Array, "states unknowns"], order: int | None) -> Loads:
        """All that differs from one situation to another. In second order that includes how a beam responds.

        Args:
            a: The variables.
            u: The displacements.
            order: Of the derivatives that will be taken of a beam's bending; None if that is not read.
        """
        loads = self.loads if self.loading.mix is None else self.situation_loads
        if self.kind is not BEAM or order is None or "_second" not in loads:
            return loads
        return loads | {"_columns": self.under(loads, Formulation.columns, a, u, order)}

    def each(
        self, function: OfOne, *arguments: PyTree, light: bool = False, **options: Any
    ) -> PyTree:
        """A function of one element, for a list of them. A `light` one is too short for code of its own."""
        axes = "", *"e" * len(arguments)
        return mapped(
            function,
            (self.formulation, *arguments),
            axes,
            "e",
            self.kind.rotations and not light,
            **options,
        )

    def under(
        self,
        loads: Loads,
        function: OfOne,
        a: Array,
        u: Float[Array, "loads unknowns"],
        *extra: PyTree,
        **options: Any,
    ) -> PyTree:
        """A function of one element, for all under each set of loads. Any `extra` arrays have both axes."""
        by_state = with_fields(
            jax.tree.map(lambda _: "e", self.element), **dict.fromkeys(loads, "se")
        )
        element = with_fields(self.element, **loads)
        arguments = self.formulation, self.dimensions(a), self.local(u), element, *extra
        axes = "", "e", "se", by_state, *["se"] * len(extra)
        options.setdefault("needed", self.wiring.present)
        options.setdefault("large", self.kind.rotations)
        return mapped(function, arguments, axes, "se", **options)

    def in_states(
        self,
        function: OfOne,
        a: Array,
        u: Float[Array, "states unknowns"],
        *extra: PyTree,
        order: int = 0,
        **options: Any,
    ) -> PyTree:
        """A function of one element, for all in each state that is solved for."""
        loads = self.loads_at(a, u, order) if self.loading.mix is None else self.loads
        return self.under(loads, function, a, u, *extra, **options)

    def in_situations(
        self,
        function: OfOne,
        a: Array,
        u: Float[Array, "states unknowns"],
        chosen: tuple[int, ...],
        *extra: PyTree,
        order: int | None = 0,
        **options: Any,
    ) -> PyTree:
        """A function of one element, for all in these situations."""
        places = np.array(chosen, np.int32)
        u, loads = jax.tree.map(
            lambda leaf: _rows(leaf, places),
            (self.loading.situations(u), self.loads_at(a, u, order)),
        )
        return self.under(loads, function, a, u, *extra, **options)

    def picked(self, loads: Loads, situation: Int[Array, "k"], element: Int[Array, "k"]) -> Element:
        """The numbers of some elements, each under its loads in one situation."""
        both = situation * len(self.unknowns) + element
        own = jax.tree.map(lambda leaf: take(leaf.reshape(-1, *leaf.shape[2:]), both), loads)
        bare = with_fields(self.element, **dict.fromkeys(loads))
        return with_fields(jax.tree.map(lambda leaf: take(jnp.asarray(leaf), element), bare), **own)

    def totals(self, dimensions: Dimensions, name: str = "weight") -> Float[Array, "elements"]:
        """The weight, the cost or the carbon of each element."""
        return self.real(
            jax.vmap(partial(self.formulation.call, getattr(Formulation, name)))(
                dimensions, self.element
            )
        )

    def forces(self, a: Array, u: Float[Array, "states unknowns"]) -> Local:
        """Each element's share of K u - p in each state."""
        forces: Local = self.in_states(Formulation.forces, a, u, width=WIDE)
        return forces

    def stress_table(self) -> Float[Array, "unknowns elements"] | None:
        """For a few bars, whose stress is linear in u alone: the stress per unit of each unknown."""
        structure = self.structure
        count, size = len(self.unknowns), structure.setup.size
        small = structure.specialised and 0 < size * count <= LARGEST_TABLE
        if not (self.kind is BAR and small and structure.is_plain and self.loading.mix is None):
            return None
        slopes = jax.vmap(jax.grad(lambda *given: self.formulation.stresses(*given)[0], argnums=1))(
            jnp.ones(self.variables.shape), jnp.zeros(self.unknowns.shape), self.element
        )
        where = jnp.zeros((size, count)).at[self.wiring.unknowns, np.arange(count)[:, None]]
        return where.add(slopes, mode="drop")

    def matrices(
        self,
        function: OfOne,
        dimensions: Dimensions,
        *extra: PyTree,
        u: Float[Array, "elements k"] | None = None,
        loads: dict[str, Array] | None = None,
    ) -> Parts:
        """A matrix of each element in one state, or else at rest."""
        at = jnp.zeros(self.unknowns.shape) if u is None else u
        element = with_fields(self.element, **(loads or {}))
        return Parts(
            self.unknowns,
            self.each(function, dimensions, at, element, *extra, needed=self.wiring.present),
        )
