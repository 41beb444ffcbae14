"""`analyze`: the response of a structure with given sizes."""

import dataclasses
from typing import Any, cast

import jax
import numpy as np

from jrqp.arrays import Either
from jrqp.auditing.findings import Audit, with_audit
from jrqp.autodiff import is_traced
from jrqp.compiling.program import Static, known_values, values_known
from jrqp.design.analysing.program import Asked, analysis_program
from jrqp.design.analysing.result import Analysis, failure_of
from jrqp.design.memory import check_memory
from jrqp.design.result import Design
from jrqp.design.variables import ByName, Sections, read_variables, with_sections
from jrqp.errors import ModelError, note
from jrqp.mechanics.assembly import ByNode
from jrqp.mechanics.counts import counts_for
from jrqp.mechanics.diagrams import (
    FORCE_NAMES,
    SHELL_FORCE_NAMES,
    STATIONS,
)
from jrqp.mechanics.evidence import needs_evidence
from jrqp.mechanics.response import cropped, quantity_shapes
from jrqp.mechanics.structure import Structure
from jrqp.model.model import Model, note_precision, topology_of
from jrqp.precision import float_type, is_coarse
from jrqp.sqp.functions import A
from jrqp.sqp.state import check_count


def analyze(
    model: Model,
    sizes: ByName | Design | None = None,
    shape: ByName | None = None,
    *,
    modes: int | None = None,
    sections: Sections | None = None,
    audit: bool = True,
) -> Analysis:
    """Analyse a structure. The result can be differentiated in the model, sizes and shape.

    Args:
        model: The structure.
        sizes: By group, as an array or by name. The default is `start`, or else the least size.
            Or a `Design`, which gives the shape and the sections too.
        shape: The shape variables, likewise. The default is their start.
        modes: How many frequencies to compute. The default reaches the highest that is limited.
        sections: For groups with a shape, their free dimensions by name, and for groups with a table
            the name of a section, as in `Design.sections`.
        audit: Whether a direct call looks for what would fail besides the limits, as `jrqp.audit` does.

    >>> print(analyze(jrqp.load("truss10"), jnp.full(10, 10.0)).weight.round(2))
    4196.47
    """
    topology = topology_of(model)
    count = max(topology.frequency_modes, default=0) if modes is None else modes
    check_count("modes", count, 0)
    if count > topology.most_modes:
        raise ModelError(f"modes: the structure has only {topology.most_modes} modes, not {count}")
    note_precision(model)
    check_memory(model)
    model, sections = with_sections(model, sizes, sections)
    a = read_variables(model, sizes, shape, sections)
    audit = audit and values_known(model, a) and not is_traced((model, a))
    analysis = analyze_at(model, a, count, audited=audit)
    if is_coarse() and values_known(analysis) and (failure := failure_of(analysis)):
        note(failure)
    if not audit or is_traced(analysis):
        return analysis
    found = audit_at(model, a, analysis.displacements, analysis)
    return with_audit(dataclasses.replace(analysis, _evidence=None), found)


def audit_at(model: Model, a: A, displacements: ByNode, analysis: Analysis | None = None) -> Audit:
    """The audit at the solver's variables. An analysis that is given must be one for an audit."""
    # On demand: a traced solve has no audit, and imports take time.
    from jrqp.auditing.run import run_audit
    from jrqp.auditing.subject import Analysed, Subject

    def analyse(variant: Model, modes: int) -> Analysed:
        solved = moves if variant is model else None
        return cast(Analysed, known_values(analyze_for_audit(variant, a, modes, solved)))

    model, a, moves, given = known_values(
        (model, a, displacements, cast(Analysed | None, analysis))
    )
    return run_audit(Subject(model, np.asarray(a), np.asarray(moves), analyse, given))


def analyze_for_audit(model: Model, a: A, modes: int = 0, solved: ByNode | None = None) -> Analysis:
    """No more than an audit reads."""
    return analyze_at(model, a, modes, audited=True, brief=True, solved=solved)


def prepare_audit(model: Model) -> None:
    """Have the programs that its audit will need compiled in the background."""
    from jrqp.auditing.sections import prepare_sections

    model = known_values(model)
    prepare_sections(model)
    if not needs_evidence(topology_of(model)):
        return
    structure = Structure.of(model, counts_for(topology_of(model)))
    a = np.zeros(structure.sizing + structure.shapes, float_type())
    solved = _worth_passing(structure, np.zeros(quantity_shapes(model)["displacements"]))
    analysis_program.like(structure, a, Static(Asked(0, False, True, True)), solved).prepare()


def _worth_passing(structure: Structure, solved: Either | None) -> np.ndarray | None:
    """Displacements, padded, if they spare an analysis in second order. Those of first order are quick to find."""
    if solved is None or not structure.setup.second or not all(structure.setup.second):
        return None
    spare = len(structure.numbers.coordinates) - solved.shape[1]
    return np.pad(np.asarray(solved, float_type()), ((0, 0), (0, spare), (0, 0)))


def analyze_at(
    model: Model,
    a: A,
    count: int,
    detailed: bool = False,
    audited: bool = False,
    brief: bool = False,
    solved: ByNode | None = None,
) -> Analysis:
    """The analysis at the solver's variables, with `count` frequencies; for a report or an audit too.

    The displacements may have been `solved` for already, for this very model and these variables.
    """
    topology = topology_of(model)
    asked = Static(Asked(count, detailed, audited and needs_evidence(topology), brief))
    if not values_known(model, a):
        return analysis_program(Structure.of(model), a, asked, None)
    structure, sizing = Structure.of(model, counts_for(topology)), len(a) - len(model.shapes)
    places = np.r_[np.minimum(np.arange(structure.sizing), sizing - 1), sizing : len(a)]
    found = analysis_program(structure, a[places], asked, _worth_passing(structure, solved))
    shapes = quantity_shapes(model)
    along = (*shapes["stresses"], STATIONS)
    shapes |= {
        **dict.fromkeys(
            ("utilization", "governing_check", "governing_case"), (len(model.elements),)
        ),
        "frequencies": (count,),
        "forces": (*along, len(FORCE_NAMES[topology.axes])),
        "deflections": (*along, topology.axes),
        "sag": shapes["stresses"],
        "corner_stresses": shapes["stresses"],
        "shell_forces": (*shapes["stresses"], len(SHELL_FORCE_NAMES)),
    }

    def crop(name: str, array: Any) -> Any:
        if array is None or name in ("checks", "_details", "_evidence"):
            return array
        if is_traced(array):
            return cropped(array, shapes.get(name, ()))
        return jax.device_put(cropped(np.asarray(array), shapes.get(name, ())))

    return Analysis(**{name: crop(name, array) for name, array in vars(found).items()})
