"""Limits on the displacements of nodes."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jrqp.arrays import divided, index_array, take, unrolled_sum
from jrqp.limits.family import LimitName, Rows, Span
from jrqp.limits.local import LocalLimits
from jrqp.linalg.parts import combine_rows
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.readings import Slopes
from jrqp.mechanics.structure import Structure
from jrqp.model.model import displacement_range
from jrqp.model.supports import node_frames
from jrqp.model.targets import targets
from jrqp.model.topology import Topology
from jrqp.sqp.functions import Point

# A far-off second limit, such as Nastran's 1e20, must not make the near one look met.
WIDEST_UNIT = 100


class DisplacementLimits(LocalLimits):
    """The upper and then the lower limits."""

    affine = True

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(assembly, span)
        wiring = assembly.structure.wiring
        entries, situation, nodes, directions = index_array(wiring.limited.T)
        unknowns = index_array(wiring.unknowns)
        # Each displacement is a weighted sum of unknowns, and of how far its support has moved.
        read = take(unknowns.ravel(), nodes * unknowns.shape[1] + directions)[:, None]
        self.weights = jnp.ones((len(nodes), 1))
        settled: Any = 0
        if (turned := node_frames(assembly.numbers, unknowns.shape[1])) is not None:
            read, self.weights = unknowns[nodes], jnp.asarray(turned)[nodes, directions]
            if wiring.own_axes is not None:
                own = jnp.eye(unknowns.shape[1])[directions]
                self.weights = jnp.where(wiring.own_axes[:, None], own, self.weights)
            if (moved := assembly.at(assembly.example().a).settled()) is not None:
                settled = jnp.sum(self.weights * moved[situation, nodes], axis=1)[None]
        self.places = assembly.readings.places(situation[:, None], read)
        low, high = displacement_range(assembly.numbers)
        bounds = jnp.stack([high, low])
        absent = jnp.isinf(bounds)
        bounds = jnp.where(absent, 0, bounds)
        half_range = jnp.where(absent[::-1], jnp.abs(bounds), (bounds[:1] - bounds[1:]) / 2)
        unit = jnp.where(
            bounds == 0, half_range, jnp.minimum(half_range, WIDEST_UNIT * jnp.abs(bounds))
        )
        slopes = jnp.where(absent, 0, jnp.array([[1.0], [-1.0]]) / jnp.where(absent, 1, unit))
        offsets = jnp.where(absent, 1, slopes * bounds)
        self.slopes, self.offsets = (take(both.T, entries).T for both in (slopes, offsets))
        self.offsets -= self.slopes * settled
        if (present := wiring.limited_present) is not None:
            self.slopes = jnp.where(present[None], self.slopes, 0)
            self.offsets = jnp.where(present[None], self.offsets, 1)

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """One run, by side and limited displacement."""
        yield Span(cls, (2, len(structure.wiring.limited)))

    def rows(self, x: Point) -> Rows:
        """The values of the limits."""
        moved = unrolled_sum(self.weights * take(self.assembly.readings.at(x), self.places))
        rows: Rows = (self.slopes * moved[None, :] - self.offsets).ravel()
        return rows

    def linearised(self, x: Point) -> tuple[Rows, Slopes]:
        """The slopes are the same at every point."""
        values = (self.slopes[:, :, None] * self.weights[None]).reshape(-1, self.weights.shape[1])
        return self.rows(x), Slopes(values, jnp.tile(self.places, (2, 1)))

    def reduced(self, x: Point, Z: Float[Array, "u a"]) -> Float[Array, "rows a"]:
        """Whole rows of Z are quicker to gather than its columns one by one."""
        return self.reduced_rows(x, Z, jnp.arange(self.count(x), dtype=jnp.int32))

    def reduced_rows(
        self, x: Point, Z: Float[Array, "u a"], chosen: Int[Array, "k"]
    ) -> Float[Array, "k a"]:
        """Rows of Z."""
        readings, target = self.assembly.readings, divided(chosen, len(self.places))[1]
        weights = take(self.slopes.ravel(), chosen)[:, None] * take(self.weights, target)
        places = take(self.places, target) - readings.first_displacement
        return combine_rows(jnp.where(places < 0, 0, weights), places, readings.by_situation(Z))

    @staticmethod
    def name(topology: Topology, span: Span, index: tuple[int, ...]) -> LimitName:
        """The entry, and then the node, the direction and the case."""
        entry, case, node, direction = targets(topology, "displacement")[index[1]]
        way = "+-"[index[0]] + topology.directions[direction]
        return LimitName(
            f"displacement limit {entry + 1}",
            f"node {topology.nodes[node]} in {way}, {topology.situation_name(case)}",
        )
