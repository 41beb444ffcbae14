"""`Audit` and `Finding`: what would fail although the limits are met, and what was not checked."""

from dataclasses import dataclass
from typing import TypeVar

from jrqp.errors import AuditWarning, note, printable

# A gap up to this share of a limit is within what engineers take a model to be good for.
TOLERATED = 0.01
# What fails at a smaller share of its load than this is a finding.
WHOLE_LOAD = 1 - TOLERATED


@dataclass(frozen=True)
class Finding:
    """One way in which a structure would fail, at the place where it is worst.

    Attributes:
        kind: Such as "buckling", "snap-through" or "shear". The manual lists them.
        figure: For buckling and snap-through, the share of the load at which it fails. For the
            others, the value that is too large or too small.
        place: The name of an element or a node; empty if it is the whole structure.
        key: The key of the model that would prevent it; empty if only a finer mesh would.
        message: All of that in a sentence.
    """

    kind: str
    figure: float
    place: str
    key: str
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class Audit:
    """The result of `audit`. Print it for the second and third parts of the verdict.

    Attributes:
        findings: What would fail, whether or not the stated limits are met.
        scope: What was not checked: one line for the model, and one for each design code.
        notes: What would not fail, but an engineer would remark on.
    """

    findings: tuple[Finding, ...]
    scope: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """The message of each finding."""
        return [finding.message for finding in self.findings]

    def __str__(self) -> str:
        return "\n".join(map(printable, lines_of(self)))


def lines_of(audit: Audit) -> list[str]:
    """An audit's part of the verdict: its warnings, what it did not check, and its notes."""
    warnings = (f"Warning: {message}." for message in audit.warnings)
    return [*warnings, *audit.scope, *(f"Note: {message}." for message in audit.notes)]


class Audited:
    """A result that can carry its audit. That is no leaf, so JAX's transformations drop it."""

    @property
    def audit(self) -> Audit | None:
        """What the audit found after a direct call; None if there was none. `jrqp.audit` makes one."""
        found: Audit | None = vars(self).get("_audit")
        return found


Result = TypeVar("Result", bound=Audited)


def with_audit(result: Result, audit: Audit, about: str = "") -> Result:
    """A new result, which takes this audit. Each finding is given as an `AuditWarning`."""
    vars(result)["_audit"] = audit
    for message in audit.warnings:
        note(about + message, AuditWarning)
    return result
