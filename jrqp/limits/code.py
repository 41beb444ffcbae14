"""The clauses of design codes, which take the place of a group's limits on stress."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jrqp.arrays import index_array, maximum
from jrqp.codes.member import Forces, Lengths
from jrqp.compiling.mapped import WIDE, mapped
from jrqp.elements import Element
from jrqp.elements.base import with_fields
from jrqp.limits.family import Rows, Span
from jrqp.limits.strength import StrengthLimits, Usage
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.codes import ReadCode
from jrqp.mechanics.demands import (
    Demands,
    bar_demands,
    beam_demands,
    coded_section,
    joined,
    largest,
    lengths_of,
    steel_of,
)
from jrqp.mechanics.formulation import Formulation, Freedoms, Slots
from jrqp.mechanics.structure import Structure
from jrqp.sections.section import Section
from jrqp.sqp.functions import Curvature, Point, Smooth


def _clause_ratios(
    codes: tuple[ReadCode, ...],
    section: Section,
    element: Element,
    lengths: Lengths,
    forces: Forces,
    literal: bool,
) -> list[Float[Array, "states"]]:
    """Demand over capacity in each clause of each code; zero in those that are not the element's."""
    given = coded_section(section, element), steel_of(element), lengths, forces
    return [
        jnp.where(element._code == place, ratios, 0)
        for place, code in enumerate(codes, 1)
        for ratios in code.ratios(*given, literal)
    ]


def _demands(
    formulation: Formulation, size: Array, u: Array, element: Element, flanges: int
) -> Demands:
    if formulation.kind.rotations:
        return beam_demands(size, u, element, flanges)
    return bar_demands(size, u, element)


def own_demands(
    formulation: Formulation, dimensions: Slots, u: Freedoms, element: Element, flanges: int
) -> Demands:
    """The forces in one bar or beam."""
    return _demands(formulation, *formulation.arguments(dimensions, u, element), flanges)


def member_forces(assembly: Assembly, place: int, x: Point) -> Forces:
    """The forces that a code is given, by situation for strength and element of one block.

    They are laid out as in `Demands`. Where a member has several elements, each gets the member's own.
    """
    block, structure = assembly.at(x.a).blocks[place], assembly.structure
    u, flanges = x.u.reshape(assembly.u_shape), structure.flanges(place)
    demands: Demands = block.in_situations(
        own_demands, x.a, u, structure.setup.strength, flanges, width=WIDE
    )
    if block.wiring.segments is None:
        return demands.forces
    segments = index_array(block.wiring.segments)
    return jax.vmap(joined, (0, None, None))(demands, block.element, segments)


def _usage(
    codes: tuple[ReadCode, ...], element: Element, forces: Forces, smooth: bool, literal: bool
) -> Float[Array, "sides points"]:
    lengths = lengths_of(element, len(forces.Cb))

    def at(strong: Array, weak: Array, Cb: Array, unbraced: Array) -> Array:
        given = lengths._replace(unbraced=unbraced), forces._replace(Mz=strong, My=weak, Cb=Cb)
        ratios = _clause_ratios(codes, element._section, element, *given, literal)
        return jnp.concatenate(ratios) if smooth else jnp.stack([*map(maximum, ratios)])

    if not smooth:
        strong, weak = largest(forces)[2:4]
        return jax.vmap(at, (0, None, 0, 0), 1)(strong, weak, forces.Cb, lengths.unbraced)
    grid = jnp.broadcast_arrays(forces.Mz[:, None], forces.My[None, :, None])
    by_flange = (jnp.repeat(x, grid[0][0].size, axis=0) for x in (forces.Cb, lengths.unbraced))
    return jax.vmap(at, out_axes=1)(*map(jnp.ravel, grid), *by_flange)


def _usage_under(
    formulation: Formulation,
    dimensions: Slots,
    element: Element,
    forces: Forces,
    options: tuple[bool, bool],
) -> Float[Array, "sides points"]:
    return _usage(formulation.codes, formulation.sized(dimensions, element)[1], forces, *options)


class CodeLimits(StrengthLimits):
    """The limits of design codes: a row for each limit state, each flange and each place where a moment peaks.

    Where all sections come from tables nothing need be smooth, and each clause is one row for each flange.
    Where members have several elements, a row depends on them all, and is differentiated as any function is.
    """

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(assembly, span)
        structure = assembly.structure
        self.options = structure.flanges(span.block), structure.setup.smooth
        self.is_local = structure.wiring.blocks[span.block].segments is None

    @classmethod
    def spans(cls, structure: Structure) -> Iterator[Span]:
        """A run for each block in which some group has a code."""
        setup = structure.setup
        labels = tuple(
            f"{code.name} {clause}"
            for code in structure.codes
            for clause, states in code.clauses
            for _ in range(states if setup.smooth else 1)
        )
        for block, wiring in enumerate(structure.wiring.blocks):
            if wiring.codes is not None:
                peaks = (4 if setup.second else 3) ** (structure.axes - 1)
                points = peaks if setup.smooth and structure.kind(block).rotations else 1
                points *= structure.flanges(block)
                yield Span(
                    cls,
                    (len(labels), len(setup.strength), len(wiring.nodes), points),
                    block,
                    labels,
                )

    @staticmethod
    def usage_of(
        formulation: Formulation, size: Array, u: Array, element: Element, *extra: PyTree
    ) -> Float[Array, "sides points"]:
        """Demand over capacity, in an element that is a whole member."""
        flanges, smooth = extra
        forces = _demands(formulation, size, u, element, flanges).forces
        return _usage(formulation.codes, element, forces, smooth, False)

    def usage(self, x: Point) -> Usage:
        """Use over allowed, for all."""
        if self.is_local and self.assembly.structure.setup.smooth:
            return super().usage(x)
        return self.usage_under(x, member_forces(self.assembly, self.span.block, x))

    def usage_under(self, x: Point, forces: Forces, literal: bool = False) -> Usage:
        """Given the `member_forces`. Results take the `literal` form of each code."""
        block, structure = self.block(x), self.assembly.structure
        # It reads no loads, so one code serves analyses of either order.
        element = with_fields(block.element, **dict.fromkeys(block.loads))
        given = block.dimensions(x.a), element, forces, (structure.setup.smooth, literal)
        found = mapped(
            _usage_under,
            (block.formulation, *given),
            ("", "e", "e", "se", ""),
            "se",
            structure.bends,
            block.wiring.present,
            width=WIDE,
        )
        return jnp.transpose(block.real(found, axis=1), (2, 0, 1, 3))

    def reduced_rows(self, x: Point, Z: Array, chosen: Int[Array, "k"]) -> Float[Array, "k a"]:
        """Some rows of the reduced Jacobian."""
        if self.is_local:
            return super().reduced_rows(x, Z, chosen)
        return Smooth(self.value, self.count(x)).reduced_rows(x, Z, chosen)

    def curvature(self, x: Point, weights: Rows, follow: Float[Array, "u a+1"]) -> Curvature | None:
        """Of the rows summed with these weights."""
        if self.is_local:
            return super().curvature(x, weights, follow)
        return Smooth.curvature(self, x, weights, follow)
