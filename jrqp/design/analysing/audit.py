"""`audit`: what would fail first in a design, whatever limits it was given."""

from collections.abc import Callable, Mapping
from operator import itemgetter

import jax
import numpy as np
from jaxtyping import ArrayLike

from jrqp.arrays import Either
from jrqp.auditing.findings import Audit, with_audit
from jrqp.auditing.scope import scope_of
from jrqp.compiling.program import known_values, values_known
from jrqp.design.analysing.analysis import analyze_for_audit, audit_at
from jrqp.design.result import Design
from jrqp.design.variables import (
    ByName,
    Sections,
    read_variables,
    sources_of,
    variables_of,
    with_sections,
)
from jrqp.errors import ModelError
from jrqp.model.model import Model, note_precision
from jrqp.sqp.progress import counting
from jrqp.status import Status


def audit(
    model: Model,
    sizes: ByName | Design | None = None,
    shape: ByName | None = None,
    *,
    sections: Sections | None = None,
) -> Audit:
    """Analyse a design afresh, and find what would fail in it under the loads for strength.

    It looks for buckling of every kind, snap-through, second order that contradicts the analysis, and
    stresses that nothing limits. It takes the arguments of `analyze`, and cannot be traced.

    >>> print(audit(jrqp.load("truss10"), jnp.full(10, 30.0)).findings)
    ()
    """
    if not values_known(model, sizes, shape, sections):
        raise ModelError("audit: reads numbers, so call it outside jit and vmap, on their results")
    if isinstance(sizes, Design) and np.ndim(sizes.weight):
        raise ModelError("audit: takes one design; for the lanes of a batch, use audit_batch")
    note_precision(model)
    model, sections = with_sections(model, sizes, sections)
    model, a = known_values((model, read_variables(model, sizes, shape, sections)))
    analysis = analyze_for_audit(model, a)
    return audit_at(model, a, analysis.displacements, analysis)


def audit_batch(
    model: Model,
    fields: Mapping[str, ArrayLike],
    designs: Design,
    *,
    progress: Callable[[int, int], None] | None = None,
    verbose: bool = False,
) -> list[Audit]:
    """The `audit` of each lane of a batch, under that lane's own numbers.

    An audit does not judge the stated limits. So a lane is sound if it has converged and has no findings.

    Args:
        model: The structure.
        fields: Its leaves that differ between the lanes, as for `optimize_batch`.
        designs: With a leading batch axis, from `optimize_batch` or from `vmap`.
        progress: Called with the number of lanes done and their total.
        verbose: Whether to show that as a bar on standard error.
    """
    if not values_known(model, fields, designs):
        raise ModelError(
            "audit_batch: reads numbers, so call it outside jit and vmap, on their results"
        )
    lanes, designs = known_values(
        ({name: np.asarray(x) for name, x in known_values(fields).items()}, designs)
    )
    if np.ndim(designs.weight) != 1:
        raise ModelError("designs: needs one leading batch axis; for one design, use audit")
    for name, values in lanes.items():
        if values.shape[:1] != designs.weight.shape:
            raise ModelError(
                f"{name}: needs a leading axis of {len(designs.weight)} lanes, as the designs have"
            )
    audits, total = [], len(designs.weight)
    with counting("audits", verbose, progress) as count:
        for lane in range(total):
            audits.append(audit(*lane_of(model, lanes, designs, lane)))
            count(lane + 1, total)
    return audits


def lane_of(
    model: Model, fields: Mapping[str, Either], designs: Design, lane: int
) -> tuple[Model, Design]:
    """The model and the design of one lane."""
    variant = model.replace(**{name: values[lane] for name, values in fields.items()})
    return variant, jax.tree.map(itemgetter(lane), designs)


def audit_of_design(model: Model, design: Design) -> Audit:
    """The audit of a design that was found for this very model, whose displacements it therefore reuses."""
    model, design = known_values((model, design))
    if design.status != Status.CONVERGED:
        return Audit((), scope_of(model, "what else would fail, since it has not converged"))
    model, _ = with_sections(model, design, None)
    return audit_at(model, variables_of(design, sources_of(model)), design.displacements)


def audited(model: Model, design: Design, about: str = "") -> Design:
    """A new design with its audit, if its values are known."""
    return (
        with_audit(design, audit_of_design(model, design), about)
        if values_known(model, design)
        else design
    )
