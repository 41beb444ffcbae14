"""Stresses that nothing limits, held against what the model does say of their material."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jrqp.auditing.beams import Beams
from jrqp.auditing.findings import TOLERATED, Finding
from jrqp.auditing.members import MemberPart
from jrqp.auditing.subject import Subject
from jrqp.auditing.whole import Whole
from jrqp.codes import FOR_FRAMES
from jrqp.elements.bar import BAR
from jrqp.elements.beam import BEAM

# A metal yields in shear at about this share of the stress at which it does in tension.
IN_SHEAR = 0.6
# No structural metal, timber or concrete is elastic beyond this strain.
LARGEST_STRAIN = 0.01
# AISC 360's H3.2 lets torsion be ignored up to this share of the strength, which φ = 0.9 reduces.
NEGLIGIBLE_TORSION, RESISTANCE = 0.2, 0.9
# Of the strength, the share that each kind of stress may reach, if not all.
SHARES = {
    "shear": IN_SHEAR,
    "shell shear": IN_SHEAR,
    "torsion": NEGLIGIBLE_TORSION * RESISTANCE * IN_SHEAR,
}


class _Stresses(NamedTuple):
    """One kind of stress in some elements, in one situation. It is zero where the model limits it."""

    kind: str
    situation: int
    values: Float[np.ndarray, "elements"]
    elements: Int[np.ndarray, "elements"]
    groups: Int[np.ndarray, "elements"]


def _strengths(subject: Subject) -> Float[np.ndarray, "groups"]:
    """The largest normal stress that the model allows each group, or else zero."""
    groups = np.arange(len(subject.model.groups))
    known = np.array(
        [subject.leaf(key, groups) for key in ("tension", "compression", "yield_stress")]
    )
    return np.asarray(np.where(np.isfinite(known), known, 0).max(axis=0))


def _of_members(part: MemberPart) -> Iterator[_Stresses]:
    limits = [part.subject.leaf(side, part.groups) for side in ("tension", "compression")]
    unlimited = np.isinf(limits).T & ~part.has_code()[:, None]
    for situation in part.subject.topology.strength if unlimited.any() else ():
        pulled, pressed = (part.stresses(part.forces(situation)) * unlimited).T
        yield _Stresses("tension", situation, pulled, part.elements, part.groups)
        yield _Stresses("compression", situation, pressed, part.elements, part.groups)


def _in_shear(beams: Beams) -> Iterator[_Stresses]:
    section, where = beams.sections.section, (beams.elements, beams.groups)
    unlimited = np.isinf(beams.subject.leaf("shear", beams.groups, np.inf))
    coded, areas = beams.has_code(*FOR_FRAMES), np.stack([section.Qy, section.Qz], axis=1)
    areas = np.where(areas > 0, areas, np.inf)  # a table of the user's may lack them
    for situation in beams.subject.topology.strength if unlimited.any() else ():
        forces = beams.forces(situation)
        sheared = np.linalg.norm(forces.shears / areas[..., None], axis=1).max(axis=1)
        twisted = np.abs(forces.torque[:, 0]) / section.St
        yield _Stresses("shear", situation, (sheared + twisted) * (unlimited & ~coded), *where)
        yield _Stresses("torsion", situation, twisted * (unlimited & coded), *where)


def _of_others(whole: Whole, situation: int) -> Iterator[_Stresses]:
    subject = whole.subject
    for block in (block for block in subject.topology.blocks if block.kind not in (BAR, BEAM)):
        stresses = subject.analysis.stresses[situation, block.elements]
        for side, sign in (("tension", 1), ("compression", -1)):
            unlimited = sign * stresses * np.isinf(subject.leaf(side, block.groups))
            yield _Stresses(side, situation, unlimited, block.elements, block.groups)
    for shells in whole.shells:
        forces = subject.analysis.shell_forces[situation, shells.elements, 6:]
        across = 1.5 * np.hypot(*forces.T) / shells.thicknesses
        yield _Stresses("shell shear", situation, across, shells.elements, shells.groups)


def _unlimited(whole: Whole) -> Iterator[_Stresses]:
    for part in whole.members:
        yield from _of_members(part)
    if whole.beams is not None:
        yield from _in_shear(whole.beams)
    for situation in whole.subject.topology.strength:
        yield from _of_others(whole, situation)


def _finding(subject: Subject, stresses: _Stresses, at: int, share: float) -> Finding:
    """On the element at that place, which has this share of a fair limit."""
    kind, stress = stresses.kind, float(stresses.values[at])
    name, when = subject.model.elements[stresses.elements[at]], subject.when(stresses.situation)
    key = {"torsion": "shear", "shell shear": "min"}.get(kind, kind)
    if kind == "torsion":
        message = (
            f"torsion takes {share * NEGLIGIBLE_TORSION:.0%} of the shear yield strength of {name!r}, and "
            f"{subject.topology.code_of[stresses.groups[at]]} does not check it; "
            "release its twist, or give its group an allowable `shear`"
        )
    else:
        remedy = (
            "its group a larger `min`" if key == "min" else f"its material an allowable `{key}`"
        )
        what = f"{kind} of" if kind in ("tension", "compression") else "shear stress of about"
        message = (
            f"{name!r} has a {what} {stress:.3g} in {when}, which nothing limits, "
            f"where {stress / share:.3g} is a fair limit; give {remedy}"
        )
    group = subject.model.groups[stresses.groups[at]]
    return Finding(kind, stress, name, f"groups.{group}.{key}", message)


def stress_findings(whole: Whole) -> list[Finding]:
    """For each kind of stress that nothing limits, the worst element, if it is above a fair limit."""
    subject, known = whole.subject, _strengths(whole.subject)
    strengths = np.where(known > 0, known, LARGEST_STRAIN * subject.model.modulus)
    worst: dict[str, tuple[float, Finding | None]] = {}
    for stresses in _unlimited(whole):
        shares = stresses.values / (SHARES.get(stresses.kind, 1) * strengths[stresses.groups])
        at = int(shares.argmax())
        # Where no stress has a limit, one finding says so.
        topic = stresses.kind if known[stresses.groups[at]] else "any"
        if shares[at] > worst.get(topic, (1 + TOLERATED, None))[0]:
            worst[topic] = shares[at], _finding(subject, stresses, at, shares[at])
    return [finding for _, finding in worst.values() if finding]
