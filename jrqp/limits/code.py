"""The clauses of design codes, which take the place of a group's limits on stress."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jrqp.arrays import maximum
from jrqp.codes.member import Forces
from jrqp.elements import Element
from jrqp.limits.family import Span
from jrqp.limits.strength import StrengthLimits
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.codes import ReadCode
from jrqp.mechanics.demands import coded_section, forces_of, largest, lengths_of, material_of
from jrqp.mechanics.formulation import Formulation
from jrqp.mechanics.structure import Structure
from jrqp.sections.section import Section


def clause_ratios(
    codes: tuple[ReadCode, ...], section: Section, element: Element, forces: Forces
) -> list[Float[Array, "states"]]:
    """Demand over capacity in each clause of each code; zero in those that are not the element's."""
    given = coded_section(section, element), material_of(element), lengths_of(element), forces
    return [
        jnp.where(element._code == place, ratios, 0)
        for place, code in enumerate(codes, 1)
        for ratios in code.ratios(*given)
    ]


class CodeLimits(StrengthLimits):
    """For the solver, a row for each limit state and each place at which a moment may peak.

    Where all sections come from tables nothing need be smooth, and each clause is one row.
    """

    def __init__(self, assembly: Assembly, span: Span) -> None:
        super().__init__(assembly, span)
        self.options = (assembly.structure.setup.smooth,)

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
        """Demand over capacity."""
        forces, (smooth,) = forces_of(size, u, element, formulation.kind.rotations), extra
        if not smooth:
            ratios = clause_ratios(formulation.codes, element._section, element, largest(forces))
            return jnp.stack([*map(maximum, ratios)])[:, None]

        def at(strong: Array, weak: Array) -> Array:
            here = forces._replace(Mz=strong, My=weak)
            return jnp.concatenate(
                clause_ratios(formulation.codes, element._section, element, here)
            )

        return jax.vmap(at, out_axes=1)(*(m.ravel() for m in jnp.meshgrid(forces.Mz, forces.My)))
