"""The compiled program behind `analyze`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from jrqp.arrays import maximum
from jrqp.autodiff import with_implicit_derivative
from jrqp.compiling.program import Static, compiled
from jrqp.design.analysing.details import details, governing, usage_by_check
from jrqp.design.analysing.least_buckling import least_buckling
from jrqp.design.analysing.result import Analysis
from jrqp.design.solving.conclusion import stays_in_plane, worst_limit
from jrqp.elements.bar import BAR
from jrqp.elements.beam import BEAM
from jrqp.elements.shell import SHELL
from jrqp.limits.buckling import BucklingLimits
from jrqp.limits.code import CodeLimits, member_forces
from jrqp.limits.rows import limit_families
from jrqp.limits.strength import StrengthLimits
from jrqp.mechanics.assembly import Assembly, ByNode
from jrqp.mechanics.diagrams import (
    diagrams,
    shell_results,
)
from jrqp.mechanics.evidence import evidence
from jrqp.mechanics.modes import vibration_modes
from jrqp.mechanics.response import quantity
from jrqp.mechanics.structure import Structure
from jrqp.mechanics.tied import plain_equilibrium
from jrqp.model.model import totals_of
from jrqp.sqp.functions import A, Point, U


class Asked(NamedTuple):
    """What an analysis gives."""

    modes: int
    detailed: bool  # also what a report needs
    evidence: bool  # also what an audit needs
    brief: bool  # nothing that an audit does not need


def _conditions(u: U, inputs: tuple[Structure, A]) -> tuple[Callable, ...]:
    factor = plain_equilibrium(Assembly(inputs[0])).factor(Point(inputs[1], u))

    def residual(u: U, inputs: tuple[Structure, A]) -> U:
        return plain_equilibrium(Assembly(inputs[0])).value(Point(inputs[1], u))

    return (
        residual,
        lambda _, sides: factor.solve(sides[:, None])[:, 0],
        lambda _, sides: factor.solve_transposed(sides[:, None])[:, 0],
    )


@compiled
def analysis_program(
    structure: Structure, a: A, asked: Static[Asked], solved: ByNode | None
) -> Analysis:
    """The analysis of a padded structure. Displacements that are `solved` already are not found again."""
    modes, detailed, audited, brief = asked.value
    fixed, at = Assembly(lax.stop_gradient(structure)), lax.stop_gradient(a)
    if solved is None:
        u, stands = plain_equilibrium(fixed).settle(Point(at, fixed.example().u))
        u = jnp.where(stands & stays_in_plane(fixed, Point(at, u)), u, jnp.nan)
        x = Point(a, with_implicit_derivative(_conditions, u, (structure, a), symmetric=False))
    else:
        x = Point(a, fixed.unknowns_of(solved).ravel())
    assembly = Assembly(structure)
    assembly, families = assembly.at(a), limit_families(assembly)
    if brief:
        families = [family for family in families if isinstance(family, CodeLimits)]
    usage = [jnp.zeros((1, len(block.nodes))) for block in structure.wiring.blocks]
    forces = {
        f.span.block: member_forces(assembly, f.span.block, x)
        for f in families
        if isinstance(f, CodeLimits)
    }
    strengths = {
        f: f.usage_under(x, forces[f.span.block], literal=True)
        if isinstance(f, CodeLimits)
        else f.usage(x)
        for f in families
        if isinstance(f, StrengthLimits)
    }
    for family, used in strengths.items():
        most = maximum(jnp.moveaxis(used, 2, 0).reshape(used.shape[2], -1), 1)[None]
        usage[family.span.block] = jnp.maximum(usage[family.span.block], most)
    values = {
        f: strengths[f].ravel() - 1 if f in strengths else f.value(x)
        for f in families
        if not isinstance(f, BucklingLimits)
    }
    rows = list(values.values())
    names: tuple[str, ...] = (
        *totals_of(structure.numbers),
        "displacements",
        "stresses",
        "reactions",
        "sizes",
        "coordinates",
    )
    found: dict[str, Any] = dict.fromkeys(names)
    if brief:
        members = all(kind.value in (BAR, BEAM) for kind in structure.kinds)
        names = ("displacements",) if members else ("displacements", "stresses")
    found |= {name: quantity(assembly, x, name) for name in names}
    found["frequencies"], vibration = (
        vibration_modes(assembly, a, modes) if modes else (jnp.zeros(0), None)
    )
    if any(kind.value is BEAM for kind in structure.kinds) and not brief:
        found |= diagrams(assembly, x)._asdict()
    if any(kind.value is SHELL for kind in structure.kinds):
        found["shell_forces"], found["corner_stresses"] = shell_results(assembly, x)
    by_check = buckling = mode_factors = None
    if (structure.codes or detailed) and structure.setup.strength:
        found["checks"], by_check = usage_by_check(assembly, x, strengths)
        found["governing_check"], found["governing_case"] = governing(
            by_check, structure.setup.strength
        )
    if structure.setup.buckling_modes and not brief:
        least, mode_factors, buckling = least_buckling(assembly, x, strengths)
        found |= {f"buckling_{name}": value for name, value in least._asdict().items()}
        # The limit's own rows would solve the same eigenproblems again.
        if structure.numbers.min_buckling is not None:
            rows.append(structure.numbers.min_buckling / found["buckling_factors"] - 1)
    if detailed:
        found["_details"] = details(
            assembly, x, by_check, values, forces, vibration, buckling, mode_factors
        )
    if audited:
        found["_evidence"] = evidence(assembly, x)
    return Analysis(
        **found,
        utilization=assembly.by_element(usage)[0],
        violation=worst_limit(jnp.concatenate([jnp.zeros(0), *rows]))[0],
    )
