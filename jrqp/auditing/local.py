"""What would buckle on its own: a bar between its nodes, the wall of a shape, or one shell."""

from collections.abc import Iterator

from jrqp.auditing.findings import WHOLE_LOAD, Finding
from jrqp.auditing.subject import NO_PEAK, Peak
from jrqp.auditing.whole import Whole

_MESSAGES = {
    "bar buckling": "bar {name!r} would buckle between its nodes at {share:.3g} times {when}; "
    "limits.buckling prevents that",
    "wall buckling": "a wall of {name!r} would buckle at {share:.3g} times {when}, by a safe estimate; "
    "limits.buckling prevents that, or the `ratios` of its section",
    "panel buckling": "shell {name!r} would buckle between its nodes at about {share:.2g} times {when}, "
    "estimated as a hinged plate; limits.buckling prevents that, with more elements there",
}


def _peaks(whole: Whole) -> Iterator[tuple[str, Peak]]:
    """Of the loads over those that buckle each."""
    for situation in whole.subject.topology.strength:
        for part in whole.members:
            forces = part.forces(situation)
            yield "bar buckling", Peak.of(part.euler_usage(forces), part.elements, situation)
            yield "wall buckling", Peak.of(part.wall_usage(forces), part.elements, situation)
        for shells in whole.shells:
            yield (
                "panel buckling",
                Peak.of(shells.panel_usage(situation), shells.elements, situation),
            )


def local_findings(whole: Whole) -> Iterator[Finding]:
    """The worst bar, wall and single shell that would buckle on its own, if any would."""
    subject, worst = whole.subject, dict.fromkeys(_MESSAGES, NO_PEAK)
    for kind, peak in _peaks(whole):
        worst[kind] = max(worst[kind], peak)
    for kind, (usage, element, situation) in worst.items():
        if usage * WHOLE_LOAD > 1:
            name, when = subject.model.elements[element], subject.when(situation)
            message = _MESSAGES[kind].format(name=name, share=1 / usage, when=when)
            yield Finding(kind, 1 / usage, name, "limits.buckling", message)
