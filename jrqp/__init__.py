"""Find the lightest structure that carries its loads, by reduced SQP in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jrqp.garbage import collection_paused
from jrqp.loaded import record_imports

record_imports()

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jrqp.auditing.findings import Audit, Finding
    from jrqp.design.analysing.analysis import analyze
    from jrqp.design.analysing.audit import audit, audit_batch
    from jrqp.design.analysing.result import Analysis
    from jrqp.design.batches.batch import optimize_batch
    from jrqp.design.batches.many import optimize_many
    from jrqp.design.discrete.savings import fewer_sections
    from jrqp.design.result import Design, Optima
    from jrqp.design.solving.optimize import optimize
    from jrqp.design.solving.problem import as_problem
    from jrqp.design.tune import Tuning, tune
    from jrqp.elements import Element, ElementType
    from jrqp.errors import AuditWarning, ModelError, ModelWarning
    from jrqp.formats.io import load, save
    from jrqp.mechanics.response import Response
    from jrqp.model.model import Model
    from jrqp.qp.solve import QPSolution, solve_qp
    from jrqp.report.files import save_results
    from jrqp.report.plots import plot
    from jrqp.sections.section import Section
    from jrqp.sqp.linearize import Linearization, linearize
    from jrqp.sqp.minimize import init, minimize, step
    from jrqp.sqp.problem import Problem
    from jrqp.sqp.solution import History, Solution
    from jrqp.sqp.state import State
    from jrqp.status import Status

__all__ = [
    "Analysis", "Audit", "AuditWarning", "Design", "Element", "ElementType", "Finding", "History",
    "Linearization", "Model", "ModelError", "ModelWarning", "Optima", "Problem", "QPSolution", "Response",
    "Section", "Solution", "State", "Status", "Tuning", "analyze", "as_problem", "audit", "audit_batch",
    "fewer_sections", "init", "linearize", "load", "minimize", "optimize", "optimize_batch", "optimize_many",
    "plot", "save", "save_results", "solve_qp", "step", "tune",
]  # fmt: skip

# Names are imported on first use, so that `jrqp --help` does not wait for JAX.
_HOMES = {
    "design.batches.batch": ("optimize_batch",),
    "design.solving.optimize": ("optimize",),
    "design.batches.many": ("optimize_many",),
    "design.discrete.savings": ("fewer_sections",),
    "design.tune": ("Tuning", "tune"),
    "design.result": ("Design", "Optima"),
    "auditing.findings": ("Audit", "Finding"),
    "design.analysing.audit": ("audit", "audit_batch"),
    "errors": ("AuditWarning", "ModelError", "ModelWarning"),
    "formats.io": ("load", "save"),
    "qp.solve": ("QPSolution", "solve_qp"),
    "report.files": ("save_results",),
    "report.plots": ("plot",),
    "sections.section": ("Section",),
    "sqp.linearize": ("Linearization", "linearize"),
    "sqp.minimize": ("init", "minimize", "step"),
    "sqp.problem": ("Problem",),
    "sqp.solution": ("History", "Solution"),
    "sqp.state": ("State",),
    "status": ("Status",),
    "design.analysing.analysis": ("analyze",),
    "design.analysing.result": ("Analysis",),
    "elements": ("Element", "ElementType"),
    "model.model": ("Model",),
    "design.solving.problem": ("as_problem",),
    "mechanics.response": ("Response",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            with collection_paused():
                globals()[name] = getattr(import_module(f"jrqp.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jrqp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
