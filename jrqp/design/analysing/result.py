"""`Analysis`: the response of a structure with given sizes."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Array, Float

from jrqp.auditing.findings import Audited
from jrqp.compiling.program import known_values
from jrqp.design.analysing.least_buckling import KINDS
from jrqp.mechanics.assembly import ByNode
from jrqp.precision import TOO_COARSE, is_coarse
from jrqp.status import Status


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Analysis(Audited):
    """The result of `analyze`. A mechanism, or in second order a structure past buckling, gives NaN.

    With combinations, those take the place of the cases.

    Attributes:
        weight: The sum of density times volume.
        displacements: (case, node, axis), and the rotations last if the model has beams.
        stresses: (case, element), positive in tension. A beam gives the one of largest magnitude,
            and a membrane or a shell von Mises'.
        reactions: The forces that the supports put on the structure, shaped like `displacements`.
        utilization: By element, the largest of its stresses over what is allowed.
        violation: The worst of use / allowed - 1 over all limits, at least zero.
        frequencies: The lowest natural frequencies, in Hz; infinite for a mode with no mass.
        sizes: By group: the area, or the thickness.
        coordinates: Those of the nodes, at this shape.
        forces: With beams: (case, element, station, component), at 21 even stations. The components
            are N, Vy and Mz, or in space N, Vy, Vz, T, My and Mz: what the part beyond a station
            puts on the part before it, along the member's own axes.
        deflections: With beams: (case, element, station, axis), the displacements there.
        sag: With beams: (case, element), the largest distance from the chord.
        buckling_factors: With `limits.buckling`: the least of each case for strength.
        governing_check: With a code: by element, the place in `checks` of what it uses most.
        governing_case: And that of the case or combination in which it does.
        checks: The names of the clauses and other checks.
        shell_forces: With shells: (case, element, component), at the centre and for a unit of width.
            The components are Nx, Ny, Nxy, Mx, My, Mxy, Qx and Qy, along the shell's own axes.
        corner_stresses: With shells: (case, element), the largest von Mises stress at a corner.
        buckling_kinds: The kind of mode of each buckling factor, as a place in `BUCKLING_KINDS`.
        buckling_places: And the element that drives it; for a link, its leading node.
        cost: With `rates` for it: that of all its weight and paint.
        carbon: Likewise, its embodied carbon.
    """

    weight: Float[Array, ""]
    displacements: ByNode
    stresses: Float[Array, "cases elements"]
    reactions: ByNode
    utilization: Float[Array, "elements"]
    violation: Float[Array, ""]
    frequencies: Float[Array, "modes"]
    sizes: Any = None
    coordinates: Any = None
    forces: Any = None
    deflections: Any = None
    sag: Any = None
    buckling_factors: Any = None
    governing_check: Any = None
    governing_case: Any = None
    checks: tuple[str, ...] = field(default=(), metadata={"static": True})
    shell_forces: Any = None
    corner_stresses: Any = None
    _details: Any = None
    buckling_kinds: Any = None
    buckling_places: Any = None
    _evidence: Any = None
    cost: Float[Array, ""] | None = None
    carbon: Float[Array, ""] | None = None

    BUCKLING_KINDS: ClassVar = KINDS


def failure_of(analysis: Analysis) -> str | None:
    """Why an analysis whose values are known holds NaN, if it does."""
    moves, hertz, factors, violation = known_values(
        (
            analysis.displacements,
            analysis.frequencies,
            analysis.buckling_factors,
            analysis.violation,
        )
    )
    if not np.isfinite(moves).all():
        return Status.SINGULAR.advice
    if np.isnan(hertz).any() or (factors is not None and np.isnan(factors).any()):
        return (
            "The lowest modes could not be found and proven; look for a mechanism, or for members whose "
            "stiffnesses differ by many orders of magnitude."
        ) + f" {TOO_COARSE}" * is_coarse()
    return Status.NOT_FINITE.advice if np.isnan(violation) else None
