"""The limits h ≤ 0 of a structure, each as use / allowed - 1, and their names."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jrqp.arrays import rows_times
from jrqp.linalg.assembled import combine_rows
from jrqp.sqp.functions import Point, Smooth
from jrqp.structure.assembly import Layout
from jrqp.structure.members import Local, Members, Sizes, index_array
from jrqp.structure.model import displacement_range

Rows = Float[Array, "rows"]


class LimitName(NamedTuple):
    """A row in words. Rows that share a `rule` are relaxed by the same number in the model."""

    rule: str
    place: str

    def __str__(self) -> str:
        return f"{self.rule} ({self.place})" if self.place else self.rule


class Limits(Smooth, ABC):
    """One family of a structure's limits."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(self.rows)
        self.layout, self.topology = layout, layout.model._topology

    @abstractmethod
    def rows(self, x: Point) -> Rows:
        """The values of the limits."""

    @abstractmethod
    def name(self, row: int) -> LimitName:
        """What a row limits."""


class StressLimits(Limits):
    """Tension, compression and buckling of one block, by (side, case, element, point)."""

    def __init__(self, layout: Layout, block: int) -> None:
        super().__init__(layout)
        self.block = block
        model, kind = layout.model, self.topology.blocks[block].kind
        buckles = model.buckling is not None and kind.critical_stress is not None
        self.sides = ("tension", "compression", "buckling")[: 2 + buckles]
        groups = index_array(self.topology.blocks[block].groups)
        self.table = layout.fixed.members[block].stress_table() if layout.fixed else None
        self.inverse_allowables = (
            1 / jnp.stack([model.tension, -model.compression])[:, None, groups, None]
        )

    def _usage(
        self, part: Members, sizes: Sizes, stresses: Array
    ) -> Float[Array, "sides cases elements points"]:
        stresses = stresses[None]
        usage = stresses * self.inverse_allowables
        if len(self.sides) == 2:
            return usage
        assert part.kind.critical_stress is not None
        # An infinite coefficient means no limit; it must not reach a derivative.
        limited = jnp.isfinite(part.element.buckling)
        element = jax.tree.map(lambda v: jnp.where(jnp.isfinite(v), v, 1), part.element)
        inverse = jnp.where(limited, -1 / jax.vmap(part.kind.critical_stress)(sizes, element), 0)
        return jnp.concatenate([usage, stresses * inverse[None, None, :, None]])

    def usage_at(self, x: Point) -> Float[Array, "sides cases elements points"]:
        """Each stress over what is allowed."""
        part, sizes, u = self._at(x)
        if self.table is None:
            return self._usage(part, sizes, part.stresses(sizes, u))
        stresses = rows_times(x.u.reshape(self.layout.u_shape), self.table)
        return self._usage(part, sizes, stresses[:, :, None])

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return self.usage_at(x).ravel() - 1

    def count(self, x: Point) -> int:
        """The number of rows."""
        return int(np.prod(self._shape))

    def reduced_rows(
        self, x: Point, Z: Float[Array, "u a"], chosen: Int[Array, "k"]
    ) -> Float[Array, "k a"]:
        """Each row from its own element's derivatives and that element's rows of Z."""
        layout, (part, sizes, u) = self.layout, self._at(x)
        _, usage = jax.linearize(
            lambda sizes, u: self._usage(part, sizes, part.stresses(sizes, u)).ravel(), sizes, u
        )
        by_size = usage(part.scaled(jnp.ones_like(sizes)), jnp.zeros_like(u))[chosen]
        by_u = jax.vmap(
            lambda unit: usage(jnp.zeros_like(sizes), jnp.broadcast_to(unit, u.shape))[chosen]
        )(jnp.eye(u.shape[-1]))
        _, case, element, _ = jnp.unravel_index(chosen, self._shape)
        rows = by_size[:, None] * jax.nn.one_hot(part.groups[element], x.a.size)
        unknowns, size = part.unknowns[element], self.topology.size
        rows += combine_rows(
            jnp.where(unknowns < size, by_u.T, 0), case[:, None] * size + unknowns, Z
        )
        if layout.fixed:
            return rows
        return rows.at[:, layout.groups :].add(
            layout.shape_columns(lambda a: self.rows(Point(a, x.u))[chosen], x.a)
        )

    def name(self, row: int) -> LimitName:
        """What a row limits."""
        side, case, element, _ = np.unravel_index(row, self._shape)
        topology, block = self.topology, self.topology.blocks[self.block]
        return LimitName(
            f"{self.sides[side]} in group {topology.groups[block.groups[element]]}",
            f"element {topology.elements[block.elements[element]]}, case {topology.cases[case]}",
        )

    def _at(self, x: Point) -> tuple[Members, Sizes, Local]:
        part = self.layout.assembly(x.a).members[self.block]
        return (
            part,
            part.sizes(self.layout.sizes(x.a)),
            part.local(x.u.reshape(self.layout.u_shape)),
        )

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return tuple(jax.eval_shape(self.usage_at, self.layout.example()).shape)


class DisplacementLimits(Limits):
    """The upper and then the lower limits on displacements."""

    # A far-off second limit, such as Nastran's 1e20, must not make the near one look met.
    WIDEST_UNIT = 100

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        entry, case, node, direction = self.topology.limited_freedoms.T
        self.places = index_array(
            case * self.topology.size + self.topology.unknowns[node, direction]
        )
        low, high = displacement_range(layout.model)
        bounds = jnp.stack([high, low])
        absent = jnp.isinf(bounds)
        bounds = jnp.where(absent, 0, bounds)
        half_range = jnp.where(absent[::-1], jnp.abs(bounds), (bounds[:1] - bounds[1:]) / 2)
        unit = jnp.where(
            bounds == 0, half_range, jnp.minimum(half_range, self.WIDEST_UNIT * jnp.abs(bounds))
        )
        slopes = jnp.where(absent, 0, jnp.array([[1.0], [-1.0]]) / jnp.where(absent, 1, unit))
        entries = index_array(entry)
        self.slopes, self.offsets = (
            slopes[:, entries],
            jnp.where(absent, 1, slopes * bounds)[:, entries],
        )

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        return (self.slopes * x.u[self.places][None, :] - self.offsets).ravel()

    def count(self, x: Point) -> int:
        """The number of rows."""
        return self.slopes.size

    def reduced_rows(
        self, x: Point, Z: Float[Array, "u a"], chosen: Int[Array, "k"]
    ) -> Float[Array, "k a"]:
        """Rows of Z."""
        return self.slopes.ravel()[chosen][:, None] * Z[self.places[chosen % len(self.places)]]

    def name(self, row: int) -> LimitName:
        """What a row limits."""
        topology = self.topology
        side, row = divmod(row, len(topology.limited_freedoms))
        entry, case, node, direction = topology.limited_freedoms[row]
        way = "+-"[side] + topology.directions[direction]
        return LimitName(
            f"displacement limit {entry + 1}",
            f"node {topology.nodes[node]} in {way}, case {topology.cases[case]}",
        )
