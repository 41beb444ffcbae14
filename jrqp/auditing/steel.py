"""What a steel code asks of a model besides the checks of its members, and what an engineer would remark on."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jrqp.auditing.findings import TOLERATED, Finding
from jrqp.auditing.members import MemberPart
from jrqp.auditing.scope import frame_codes, unmet_analyses
from jrqp.auditing.subject import Subject
from jrqp.auditing.whole import Whole
from jrqp.elements.bar import BAR
from jrqp.elements.beam import BEAM
from jrqp.errors import list_names
from jrqp.model.bracing.result import WEAK
from jrqp.model.chosen import chosen_names, present_dimensions, section_caps
from jrqp.model.model import Model, with_leaves
from jrqp.model.notional import with_pushes
from jrqp.model.upward import up_vector

# The user notes to sections E2 and D1.
MOST_SLENDER, MOST_SLENDER_TIE = 200, 300
# A member is a strut if it is pressed by this share of its Euler load.
STRUT = 0.05


class Stability(NamedTuple):
    """What the audit says of a model that is not analysed as its code asks: parts of its scope, and findings."""

    unchecked: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()


def _by_method(subject: Subject, method: str) -> Model:
    """Such an analysis leaves no sway for an effective length factor to cover."""
    model, topology = subject.model, subject.topology
    words: Any = {**topology.words, "analysis.method": {(): method}}
    leaves = {"_topology": dataclasses.replace(topology, words=words, pushed=())}
    if model.k is not None:
        leaves["k"] = np.where(np.arange(2) < topology.axes - 1, np.minimum(model.k, 1), model.k)
    model = with_leaves(model, leaves)
    return with_leaves(model, {"_topology": with_pushes(model, subject.coordinates, quiet=True)})


def code_stability(subject: Subject) -> Stability:
    """Run each analysis that a design code asks for and the model does not use, and say what it gives."""
    found = Stability()
    for method, rules, kind in unmet_analyses(subject.topology):
        unchecked, findings = f"the stability analysis of {rules}", list[Finding]()
        if not {*subject.topology.kinds.values()} <= {BAR, BEAM}:
            unchecked += ", which is for bars and beams alone"
        else:
            used = np.nan_to_num(
                subject.analyse(_by_method(subject, method), 0).utilization,
                nan=np.inf,
                posinf=np.inf,
            )
            figure, name = float(used.max()), subject.model.elements[used.argmax()]
            outcome = f"{name!r} would use {figure:.1%} of its strength"
            if not np.isfinite(figure):
                outcome, name = "the structure would buckle", ""
            unchecked += (
                f", by whose {'direct method' if method == 'direct' else 'rules'} {outcome}"
            )
            message = (
                f"this analysis does not meet {rules} on stability, and by the {method} one {outcome}; "
                f"analysis.method `{method}` prevents that"
            )
            findings += [Finding(kind, figure, name, "analysis.method", message)] * (
                figure > 1 + TOLERATED
            )
        found = Stability((*found.unchecked, unchecked), (*found.findings, *findings))
    return found


def combination_findings(subject: Subject) -> Iterator[Finding]:
    """A finding if a code for factored loads checks a model that has no combinations."""
    for code in () if subject.topology.length("combination") else frame_codes(subject.topology)[:1]:
        yield Finding(
            "combinations",
            1.0,
            "",
            "combine",
            f"{code} is for factored loads, but there is no combination, so each load case was checked alone "
            "and with a factor of 1; give each its `kind` and set `combine`, or give `combinations`",
        )


def variety_findings(subject: Subject) -> Iterator[Finding]:
    """A finding for each cap on different sections that is broken. Only a search keeps to them."""
    for place, (groups, most) in enumerate(section_caps(subject.topology), 1):
        names = chosen_names(subject.topology, present_dimensions(subject.model))
        if (count := len({names[group] for group in groups})) > most:
            message = f"there are {count} different sections where cap {place} allows {most}; `optimize` keeps to it"
            yield Finding("sections", count, "", "limits.sections", message)


def _slenderness(part: MemberPart) -> np.ndarray:
    """The largest KL/r of each member."""
    subject, topology, section = part.subject, part.subject.topology, part.sections.section
    lengths, factors = np.tile(part.lengths[:, None], 2), np.ones((len(part.lengths), 2))
    if topology.bracing is not None:
        own = np.zeros(len(subject.model.elements))
        own[part.elements] = part.lengths
        lengths = topology.bracing.lengths(own)[part.elements, : WEAK + 1]
        factors += topology.free_ends[part.elements, : WEAK + 1]
    given = subject.leaf("unbraced", part.groups)
    lengths[given > 0, WEAK], factors[given > 0, WEAK] = given[given > 0], 1
    if subject.model.k is not None:
        factors = np.where(subject.model.k[part.groups] == 1, factors, subject.model.k[part.groups])
    inertias = np.stack([section.Iz, section.Iy], axis=1)
    radii = np.sqrt(np.where(inertias > 0, inertias, np.inf) / section.area[:, None])
    return np.asarray((factors * lengths / radii).max(axis=1))


def slenderness_notes(whole: Whole) -> Iterator[str]:
    """Notes on struts, and on bars that are only pulled, that are more slender than AISC recommends."""
    struts: list[tuple[float, str]] = []
    ties: list[tuple[float, str]] = []
    strength = whole.subject.topology.strength
    for part in whole.members if strength else ():
        if not (coded := part.has_code("AISC360", "AISC-ASD89")).any():
            continue
        slenderness, (section, _, modulus, _) = _slenderness(part) * coded, part.sections
        if slenderness.max() <= MOST_SLENDER:
            continue
        pressed = np.max([-part.forces(each).tension.min(axis=1) for each in strength], axis=0)
        is_strut = pressed * slenderness**2 > STRUT * np.pi**2 * modulus * section.area
        is_tie = ~is_strut & (part is whole.bars)
        for found, which, most in (
            (struts, is_strut, MOST_SLENDER),
            (ties, is_tie, MOST_SLENDER_TIE),
        ):
            found += [
                (slenderness[k], part.names[k])
                for k in np.flatnonzero(which & (slenderness > most))
            ]
    for found, what, most in ((struts, "KL/r", MOST_SLENDER), (ties, "L/r", MOST_SLENDER_TIE)):
        if found := sorted(found, reverse=True):
            names = list_names((name for _, name in found), 4)
            yield f"{what} is up to {found[0][0]:.0f} in {names}, where AISC recommends at most {most}"


def collector_notes(whole: Whole) -> Iterator[str]:
    """Beams whose ends a diaphragm ties together, and to which a sloping brace brings a force along them."""
    subject, beams, links = whole.subject, whole.beams, whole.subject.topology.links
    if beams is None or links is None or not subject.topology.strength:
        return
    axes, up = subject.topology.axes, up_vector(subject.topology.up)
    floors = np.arange(len(subject.coordinates))
    level = links.pairs[(links.carried[:, :axes] | (up[:axes] != 0)).all(axis=1)]
    floors[level[:, 1]] = level[:, 0]
    along, ends = beams.members.axes[:, 0], beams.members.ends
    is_tied = (floors[ends[:, 0]] == floors[ends[:, 1]]) & (np.abs(along @ up) < 0.01)
    forces = np.zeros(len(ends))
    for situation in subject.topology.strength if is_tied.any() else ():
        pulls = np.zeros((len(floors), 3))
        for part in whole.members:
            ways = part.members.axes[:, 0]
            slopes = (np.abs(ways @ up) > 0.1) & (np.abs(ways @ up) < 0.95)
            pull = (part.forces(situation).tension.mean(axis=1) * slopes)[:, None] * ways
            np.add.at(pulls, part.members.ends.T, np.array([pull, -pull]))
        delivered = np.abs(np.sum(pulls[ends] * along[:, None], axis=2)).max(axis=1)
        forces = np.maximum(forces, delivered * is_tied)
    if forces.any():
        order = np.argsort(-forces, kind="stable")[: np.sum(forces > 0.01 * forces.max())]
        most = f"{forces.max():.4g} {subject.model.units.get('force', '')}".rstrip()
        yield (
            f"beams {list_names((beams.names[k] for k in order), 4)} show no axial force, since they are in "
            f"a rigid diaphragm, but braces deliver up to {most} along them; check them as collectors"
        )
