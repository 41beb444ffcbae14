"""The links of a structure at one shape: what they tie, and their springs."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.arrays import index_array, take
from jrqp.linalg.parts import Parts, gather, scatter
from jrqp.linalg.ties import Ties
from jrqp.mechanics.structure import Structure
from jrqp.model.link_factors import LinkFactors

BySlot = Float[Array, "states slots"]


class Linked:
    """The ties and springs of a structure's links at one shape. Its supports may have `settled` in each state."""

    def __init__(self, structure: Structure, coordinates: Array, settled: BySlot | None) -> None:
        wiring, setup = structure.wiring, structure.setup
        self.links = links = jax.tree.map(
            lambda leaf: jnp.asarray(leaf) if leaf.dtype == bool else index_array(leaf),
            wiring.links,
        )
        found = LinkFactors(links, jax.tree.map(jnp.asarray, structure.numbers), coordinates)
        self.factors = jnp.asarray(found.of_terms(setup.link_depth))
        self.stretching, self.stiffness = map(jnp.asarray, found.of_springs())
        self.unknowns = index_array(wiring.unknowns).ravel()
        numbers = jnp.append(self.unknowns, jnp.int32(setup.size))
        self.sprung, self.ties = take(numbers, links.sprung), None
        if setup.tied:
            *folds, self.mass_folds = [
                [
                    (
                        index_array(f.which),
                        take(numbers, index_array(f.slots)),
                        index_array(f.terms),
                    )
                    for f in own
                ]
                for own in wiring.folds
            ]
            assert wiring.distant is not None
            self.distant = index_array(wiring.distant)
            ends = take(numbers, links.tied), take(numbers, links.sources)
            self.ties = Ties(setup.size - setup.tied, setup.size, *ends, self.factors, folds)
        self.stretched: Any = 0
        self.pulled: Any = 0
        if settled is not None:
            self.stretched = self._stretches(settled, links.sprung)
        if settled is not None and self.ties:
            terms = self.factors[:, None] * gather(settled.T, links.sources)
            self.pulled = scatter(jnp.zeros((setup.size, len(settled))), self.ties.tied, terms).T

    def _stretches(self, values: Array, places: Array) -> Float[Array, "states springs"]:
        return jnp.sum(self.stretching[:, :, None] * gather(values.T, places), axis=1).T

    def followed(self, u: Float[Array, "states unknowns"]) -> Array:
        """With the tied unknowns where the others put them."""
        return u if self.ties is None else self.ties.spread(u.T).T + self.pulled

    def springs(self) -> Parts:
        """Their part of K."""
        rows = self.stiffness[:, None] * self.stretching
        return Parts(self.sprung, rows[:, :, None] * self.stretching[:, None, :])

    def _with_forces(self, total: Array, places: Array, u: Array) -> Array:
        if not len(self.stiffness):
            return total
        tensions = self.stiffness[None] * (self._stretches(u, self.sprung) + self.stretched)
        return jax.vmap(scatter, (0, None, 0))(
            total, places, tensions[:, :, None] * self.stretching[None]
        )

    def with_springs(self, residual: Float[Array, "states unknowns"], u: Array) -> Array:
        """A residual by unknown, with the forces of the springs added."""
        return self._with_forces(residual, self.sprung, u)

    def with_spring_forces(self, unbalanced: BySlot, u: Array) -> BySlot:
        """Forces by node and freedom, with those of the springs added."""
        return self._with_forces(unbalanced, self.links.sprung, u)

    def passed_on(self, unbalanced: BySlot, u: Array) -> BySlot:
        """With the forces of the springs, and those that the tied freedoms pass to what they follow."""
        total = self.with_spring_forces(unbalanced, u).T
        terms = self.factors[:, None] * take(total, self.links.tied)
        return scatter(total, self.links.sources, terms).T
