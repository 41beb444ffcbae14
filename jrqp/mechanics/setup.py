"""`Setup`: the settings of a model that its program is specialised to."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jrqp.elements.beam import BEAM
from jrqp.mechanics.counts import Counts
from jrqp.model.link_factors import depth_of
from jrqp.model.situations import Lean
from jrqp.model.topology import Topology

# Up to this many further modes may come to share a limited mode's frequency.
NEIGHBOURS = 5
# Resizing a start takes hundreds of analyses. That repays from this many sizes on, if their cube, which
# a step costs, is also this many times the unknowns times the square of the band, which an analysis costs.
FEWEST_RESIZED, STEP_OVER_ANALYSIS = 256, 10


class Setup(NamedTuple):
    """What a program is specialised to, besides the shapes of its arrays."""

    size: int  # the unknowns in one state
    bandwidth: int | None
    border: int  # the unknowns after the band
    tied: int  # and those after them, which follow others
    link_depth: int
    mass_matrix: str
    shear_deformation: bool
    frequency_modes: tuple[int, ...]
    modes: int  # how many the limits on frequency look at
    buckling_modes: int
    situations: int  # how many are reported; any others follow, and are of first order
    strength: tuple[int, ...]
    buckled: tuple[int, ...]  # the situations whose axial forces the buckling factors are of
    rows: tuple[int, ...] | None  # the combination or case of each situation, unless those are all
    whole: bool  # whether each situation is solved for, or else is a sum of load cases
    second: tuple[bool, ...]  # for each state whether it is of second order; empty if none is
    leans: tuple[Lean | None, ...]  # for each state, with notional loads
    up: tuple[int, int] | None  # there: the axis that points up or down, and its sign
    sway: float | None  # with those of EN 1993: a metre in the model's units
    # If a code takes a `Context`: `modified`, MPa, mm, and whether kc is 1/√C1.
    context: tuple[float, ...] | None
    stressed: tuple[bool, ...]  # for each block, whether some group of it has no code
    keep_start: bool
    resizes: bool  # whether optimality criteria improve the start
    smooth: bool  # whether any variable is not from a table


def codes_by_group(topology: Topology) -> Int[np.ndarray, "groups"]:
    """The place of each group's design code, counted from 1; zero if it has none."""
    return np.array([[None, *topology.codes].index(name) for name in topology.code_of])


def _known(scale: float) -> float:
    """Zero for NaN, which equals nothing and so would never find its program again."""
    return scale if scale > 0 else 0.0


def _repays_resizing(topology: Topology) -> bool:
    """Whether a model has many sizes, and limits that all fall as those grow."""
    sizes, band = len(topology.groups), topology.bandwidth or topology.size / 3
    return (
        sizes >= FEWEST_RESIZED
        and sizes**3 >= STEP_OVER_ANALYSIS * topology.size * band**2
        and all(kind.proportional and kind.linear for kind in topology.kinds.values())
        and topology.sizing is None
        and len(topology.situations) > 0
        and not (topology.shapes or topology.is_second_order)
        and not (topology.frequency_modes or topology.words["limits.buckling"])
    )


def setup_of(topology: Topology, counts: Counts) -> Setup:
    """The setup of a layout that is padded to these lengths."""
    modes, strength, count = topology.frequency_modes, topology.strength, len(topology.situations)
    second, mass = topology.is_second_order, topology.setting("mass_matrix")
    # Buckling factors are of first-order forces, which then need states of their own.
    hidden = strength if second and topology.words["limits.buckling"] else ()
    rows = tuple(topology.situations[place].row for place in (*range(count), *hidden))
    combined = bool(topology.names["combination"] or hidden or topology.leans)
    # A beam has modes of its own, however few unknowns there are.
    bends = BEAM in topology.kinds.values()
    leading = int(topology.leading.sum())
    available = leading + 2 * max(modes, default=0) * topology.has_own_modes
    return Setup(
        size=counts["unknown"],
        bandwidth=counts["band"] or None,
        border=counts["border"],
        tied=topology.size - leading,
        link_depth=depth_of(topology.links) if topology.links else 0,
        mass_matrix=mass,
        shear_deformation=topology.setting("analysis.shear_deformation"),
        frequency_modes=modes,
        modes=min(max(modes) + NEIGHBOURS, available) if modes else 0,
        buckling_modes=min(1 + NEIGHBOURS, leading + 3 * bends)
        * bool(topology.words["limits.buckling"]),
        situations=count,
        strength=strength,
        buckled=tuple(range(count, len(rows))) or strength,
        rows=rows if combined else None,
        whole=combined and (second or not all(kind.linear for kind in topology.kinds.values())),
        second=(True,) * count + (False,) * len(hidden) if second else (),
        leans=(*(s.lean for s in topology.situations), *[None] * len(hidden)) * topology.leans,
        up=topology.up if topology.leans else None,
        sway=1e3 * _known(topology.scales[1])
        if topology.leans and not topology.is_direct
        else None,
        context=(
            float(topology.setting("national.modified")),
            *map(_known, topology.scales),
            float(topology.setting("national.kc") == "C1"),
        )
        if topology.takes_context
        else None,
        stressed=tuple(
            not codes_by_group(topology)[block.groups].all() for block in topology.blocks
        ),
        keep_start=topology.setting("keep_start"),
        resizes=_repays_resizing(topology),
        smooth=bool(topology.shapes) or len(topology.choices) < len(topology.groups),
    )
