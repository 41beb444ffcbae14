"""Limits on stress: in tension, in compression, against a bar's buckling, and in shear."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jrqp.arrays import FEW_ROWS, rows_times
from jrqp.elements import Element
from jrqp.elements.bar import BAR
from jrqp.elements.base import with_fields
from jrqp.elements.beam import BEAM
from jrqp.elements.beam.stresses import shear_stress
from jrqp.elements.shell import SHELL
from jrqp.limits.family import Span
from jrqp.limits.strength import StrengthLimits, Usage
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.structure import Structure
from jrqp.sqp.functions import Point


class StressLimits(StrengthLimits):
    """The normal stresses of one block."""

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(assembly, span)
        block = assembly.blocks[span.block] if assembly.is_fixed else None
        self.table, self.options = block.stress_table() if block else None, (span.labels,)
        self.affine = bool(block and block.kind is BAR and len(span.labels) == 2)

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """A run for each block, unless codes take its place."""
        for block, wiring in enumerate(structure.wiring.blocks):
            if not structure.setup.stressed[block]:
                continue
            buckles = (
                structure.numbers.buckling is not None and structure.kind(block).critical_stress
            )
            sides = ("tension", "compression", "buckling")[: 2 + bool(buckles)]
            sides = ("stress",) if structure.kind(block) is SHELL else sides
            counts = (
                len(structure.setup.strength),
                len(wiring.nodes),
                structure.stress_points(block),
            )
            yield Span(cls, (len(sides), *counts), block, sides)

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Float[Array, "sides points"]:
        """Each stress over what is allowed."""
        stresses = jnp.ravel(formulation.kind.stress(size, u, element))
        return (
            _inverse_allowables(formulation, size, element, extra[0])[:, None] * stresses[None, :]
        )

    def usage(self, x: Point) -> Usage:
        """Use over allowed, for all."""
        if self.table is None:
            return super().usage(x)
        stresses = rows_times(x.u.reshape(self.assembly.u_shape), self.table)
        return (self._all_inverses(x)[:, None, :] * stresses[None])[..., None]

    def reduced(self, x: Point, Z: Float[Array, "u a"]) -> Float[Array, "rows a"]:
        """Where the rows are a table times u, that table times Z."""
        cases = self.assembly.u_shape[0]
        if self.table is None or not self.affine or not 0 < cases <= FEW_ROWS:
            return super().reduced(x, Z)
        slopes = [of_case.T @ self.table for of_case in jnp.vsplit(Z, cases)]
        return jnp.hstack([s * side[None] for side in self._all_inverses(x) for s in slopes]).T

    def _all_inverses(self, x: Point) -> Float[Array, "sides elements"]:
        block = self.block(x)
        return jax.vmap(
            lambda *given: _inverse_allowables(
                block.formulation, *block.formulation.sized(*given), self.span.labels
            ),
            out_axes=1,
        )(block.dimensions(x.a), block.element)


def _inverse_allowables(
    formulation: Formulation, size: Array, element: Element, sides: tuple[str, ...]
) -> Array:
    inverses = [1 / element.tension, -1 / element.compression][: len(sides)]
    if "buckling" in sides:
        # An infinite coefficient means no limit; it must not reach a derivative.
        limited = jnp.isfinite(element.buckling)
        finite = with_fields(element, buckling=jnp.where(limited, element.buckling, 1))
        inverses.append(jnp.where(limited, -1 / formulation.kind.critical_stress(size, finite), 0))
    return jnp.stack(inverses) * (1 if element._code is None else element._code == 0)


class ShearLimits(StrengthLimits):
    """The stress of beams from shear and torsion together."""

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """A run for each block of beams, if any group has an allowable."""
        for block, wiring in enumerate(structure.wiring.blocks):
            if structure.numbers.shear is not None and structure.kind(block) is BEAM:
                points = 2 * structure.segments(block) * (4 if structure.axes == 3 else 1)
                counts = len(structure.setup.strength), len(wiring.nodes), points
                yield Span(cls, (2, *counts), block, ("shear stress",) * 2)

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Float[Array, "sides points"]:
        """Each stress, and its opposite, over what is allowed."""
        usage = shear_stress(size, u, element) * (1 / element.shear)
        return jnp.stack([usage, -usage])
