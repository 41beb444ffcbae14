"""The audit of one structure, from start to end."""

import numpy as np

from jrqp.auditing.braces import brace_findings
from jrqp.auditing.findings import Audit, Finding
from jrqp.auditing.local import local_findings
from jrqp.auditing.meshes import mesh_findings
from jrqp.auditing.scope import scope_of
from jrqp.auditing.shell_meshes import shell_findings
from jrqp.auditing.stability import NotDefinite, stability_findings
from jrqp.auditing.steel import (
    code_stability,
    collector_notes,
    combination_findings,
    slenderness_notes,
    variety_findings,
)
from jrqp.auditing.stresses import stress_findings
from jrqp.auditing.subject import Subject
from jrqp.auditing.whole import Whole


def run_audit(subject: Subject) -> Audit:
    """What gives way soonest comes first."""
    if not np.isfinite(subject.displacements).all():
        return Audit((), scope_of(subject.model, "anything, since it has no equilibrium"))
    whole, besides = Whole(subject), ""
    giving_way: list[Finding] = [*local_findings(whole)]
    try:
        # Plane membranes alone cannot buckle in their plane.
        giving_way += stability_findings(whole) if whole.members or whole.shells else ()
    except NotDefinite:
        besides = "the buckling of the whole, which is too near a mechanism"
    giving_way.sort(key=lambda finding: finding.figure)
    buckles = any(finding.kind in ("shell buckling", "panel buckling") for finding in giving_way)
    rest = *stress_findings(whole), *mesh_findings(whole), *shell_findings(whole, buckles)
    stability = code_stability(subject)
    of_steel = (
        *brace_findings(whole),
        *stability.findings,
        *combination_findings(subject),
        *variety_findings(subject),
    )
    return Audit(
        (*giving_way, *of_steel, *rest),
        scope_of(subject.model, besides, stability.unchecked),
        (*slenderness_notes(whole), *collector_notes(whole)),
    )
