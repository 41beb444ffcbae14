"""What the whole structure would do under each load for strength: buckle, snap through, or bend further."""

from collections.abc import Iterator

import numpy as np

from jrqp.auditing.buckling import Mode, Stability
from jrqp.auditing.findings import WHOLE_LOAD, Finding
from jrqp.auditing.members import MemberPart
from jrqp.auditing.path import Reached, follow
from jrqp.auditing.subject import NO_PEAK, Peak
from jrqp.auditing.whole import Whole

# A structure that buckles only at this many times its loads is linear under them. Second order adds
# about 5%, and two shallow bars snap through at a fifth of their buckling factor.
FAR_FROM_BUCKLING = 20.0
# Design codes let second order be ignored while it adds no more than this share.
NEGLIGIBLE_SECOND_ORDER = 0.1
# An allowable stress has a margin, but the load at which a bar or a wall buckles has none.
NEGLIGIBLE_IN_BUCKLING = 0.05


class NotDefinite(Exception):
    """The audit's model does not stand even with no load, so it can tell nothing."""


def stability_findings(whole: Whole) -> Iterator[Finding]:
    """The worst buckling of the whole; or else its worst snap-through; or else its worst second order."""
    near, buckled = [], None
    for situation in whole.subject.topology.strength:
        stability = Stability(whole, situation)
        if stability.factor_at(FAR_FROM_BUCKLING) is not None:
            continue
        near.append(situation)
        least = WHOLE_LOAD if buckled is None else buckled.figure
        if stability.factor_at(least) is None:
            buckled = stability.finding(_lowest_mode(stability, least))
    if buckled is not None:
        yield buckled
        return
    snapped, overstressed = None, NO_PEAK
    for situation in near:
        loaded, end = [part.loaded(situation) for part in whole.parts], 1.0
        reached = follow(whole, loaded, end if snapped is None else snapped.figure)
        if reached.share < (WHOLE_LOAD if snapped is None else snapped.figure):
            snapped = _snapping(whole, reached, situation)
        for place, part in enumerate(whole.members if snapped is None else ()):
            pulls = reached.forces[place] - reached.share * loaded[place].forces
            usage = _second_order_usage(part, situation, pulls, reached.moves[place])
            overstressed = max(overstressed, Peak.of(usage, part.elements, situation))
    if snapped is not None:
        yield snapped
    elif overstressed.value:
        yield _contradiction(whole, overstressed)


def _lowest_mode(stability: Stability, high: float) -> Mode:
    if (unloaded := stability.factor_at(0)) is None:
        raise NotDefinite
    return stability.lowest_mode(unloaded, high)


def _snapping(whole: Whole, reached: Reached, situation: int) -> Finding:
    subject = whole.subject
    further = np.zeros(subject.moves.shape[1])
    for part, moves in zip(whole.parts, reached.moves, strict=True):
        of_nodes = part.slots < len(further)
        further[part.slots[of_nodes]] = moves[:, : part.slots.shape[1]][of_nodes]
    distances = np.linalg.norm(
        further.reshape(-1, subject.freedoms)[:, : subject.topology.axes], axis=1
    )
    node = subject.model.nodes[distances.argmax()]
    return Finding(
        "snap-through",
        reached.share,
        node,
        "limits.displacement",
        f"as its shape changes, the structure would snap through or buckle at about {reached.share:.2g} "
        f"times {subject.when(situation)}, around node {node!r}; limits.displacement there prevents that, "
        "or a larger limits.buckling",
    )


def _second_order_usage(
    part: MemberPart, situation: int, pulls: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """Of each member that second order takes well past both its limit and its analysis; else zero."""
    forces = part.forces(situation)
    changed = part.changed(forces, pulls, moves)
    sides = [part.subject.leaf(side, part.groups) for side in ("tension", "compression")]
    before, after = part.stresses(forces), part.stresses(changed)
    usage = [(stresses / np.column_stack(sides)).max(axis=1) for stresses in (before, after)]
    found = [
        _contradicted(usage[0], usage[1], NEGLIGIBLE_SECOND_ORDER) * ~(coded := part.has_code())
    ]
    grows = after.max(axis=1) > (1 + NEGLIGIBLE_SECOND_ORDER) * before.max(axis=1)
    if (coded & grows).any():
        # What a code uses is taken to grow with the largest stress of any situation.
        every = [part.stresses(part.forces(each)) for each in part.subject.topology.strength]
        most, used = np.max(every, axis=(0, 2)), part.subject.analysis.utilization[part.elements]
        will_use = used * after.max(axis=1) / np.maximum(most, 1e-6 * most.max() or 1)
        found.append(_contradicted(used, will_use, NEGLIGIBLE_SECOND_ORDER) * coded)
    usage = [
        np.maximum(part.euler_usage(each), part.wall_usage(each)) for each in (forces, changed)
    ]
    found.append(
        _contradicted(usage[0], usage[1], NEGLIGIBLE_IN_BUCKLING) * (usage[0] * WHOLE_LOAD < 1)
    )
    return np.asarray(np.max(found, axis=0))


def _contradicted(used: np.ndarray, will_use: np.ndarray, negligible: float) -> np.ndarray:
    return np.where(will_use > (1 + negligible) * np.maximum(used, 1), will_use, 0)


def _contradiction(whole: Whole, peak: Peak) -> Finding:
    subject = whole.subject
    name = subject.model.elements[peak.element]
    if subject.topology.is_second_order:
        key, cause = "limits.displacement", "with its large deflections"
    else:
        key, cause = "analysis.order", "in second order, nearer to buckling"
    return Finding(
        "second order",
        peak.value,
        name,
        key,
        f"{cause}, {name!r} would use about {peak.value:.0%} of its strength in {subject.when(peak.situation)}; "
        f"{key}{' 2' * (key == 'analysis.order')} prevents that",
    )
