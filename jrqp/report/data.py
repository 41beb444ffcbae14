"""Designs and analyses as the plain data that `--json` prints."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jrqp.auditing.findings import Audit
from jrqp.design.analysing.result import Analysis
from jrqp.design.result import Design
from jrqp.design.variables import sources_of
from jrqp.design.wording.summary import governing, minimized_name, totals
from jrqp.elements import BUILT_IN
from jrqp.mechanics.diagrams import FORCE_NAMES, SHELL_FORCE_NAMES
from jrqp.model.chosen import chosen_names, present_dimensions
from jrqp.model.model import Model, topology_of
from jrqp.report.calculation.members import calculations
from jrqp.report.listings import supported_nodes
from jrqp.report.results import buckling_modes
from jrqp.status import Status


def _plain(values: Any) -> Any:
    """Arrays as lists, with null for what strict JSON cannot hold."""
    values = np.asarray(values).tolist() if not isinstance(values, list | float) else values
    if isinstance(values, list):
        return [_plain(value) for value in values]
    return values if math.isfinite(values) else None


def _named(names: Sequence[str], values: Any) -> dict[str, Any]:
    return dict(zip(names, _plain(values), strict=True))


def _variables(model: Model, sizes: Any, shape: Any, dimensions: Any) -> dict[str, Any]:
    """With None for `dimensions`, `sizes` are the solver's own variables, and shapes have no area."""
    if (sources := sources_of(model)) is None:
        return {"sizes": _named(model.groups, sizes), "shape": _named(model.shapes, shape)}
    groups = len(model.groups)
    sections: dict[str, dict[str, float]] = {}
    every = sizes if dimensions is None else np.concatenate([sizes, dimensions])[sources]
    solved = dict(zip(sources.tolist(), _plain(every), strict=True))
    for place, (group, name) in enumerate(model.dimension_names, groups):
        if place in solved:
            sections.setdefault(group, {})[name] = solved[place]
    plain = {name: solved[place] for place, name in enumerate(model.groups) if place in solved}
    return {
        "sizes": plain if dimensions is None else _named(model.groups, sizes),
        "shape": _named(model.shapes, shape),
        "sections": sections
        | ({} if dimensions is None else chosen_names(topology_of(model), dimensions)),
    }


def _totals(result: Design | Analysis) -> dict[str, Any]:
    return {name: _plain(value) for name, value in totals(result).items()}


def savings_data(savings: Mapping[int, Design]) -> list[dict[str, Any]]:
    """What `fewer_sections` gave."""
    return [
        {
            "count": count,
            **_totals(design),
            "sections": {g: x for g, x in design.sections.items() if isinstance(x, str)},
        }
        for count, design in savings.items()
    ]


def design_data(model: Model, design: Design, audit: Audit) -> dict[str, Any]:
    """A design with NumPy leaves, as JSON data."""
    status = Status(int(design.status))
    data = {
        "format": "jrqp-design/1",
        "status": status.label,
        "advice": status.advice,
        **_totals(design),
        **{key: _plain(getattr(design, key)) for key in ("violation", "kkt", "iterations")},
        **_variables(model, design.sizes, design.shape, design.dimensions),
        "worst_limit": design.limit_name(design.worst_limit) if design.worst_limit >= 0 else None,
        "governing": [entry._asdict() for entry in governing(design)]
        if status == Status.CONVERGED
        else [],
        "one_sided": bool(design.one_sided),
    }
    data |= _verdict(audit)
    if design.gap is not None:
        data["gap"] = _plain(design.gap)
    if (optima := design.optima) is not None:
        data["optima"] = [
            {
                "weight": float(weight),
                "starts": int(count),
                **_variables(model, *variables),
            }
            for weight, count, *variables in zip(
                optima.weight,
                optima.count,
                optima.sizes,
                optima.shape,
                optima.dimensions,
                strict=True,
            )
            if count
        ]
    if (history := design.history) is not None:
        sizing = history.a.shape[1] - len(model.shapes)
        data["history"] = [
            {
                minimized_name(design): _plain(history.objective[k]),
                "violation": _plain(history.violation[k]),
                "kkt": _plain(history.kkt[k]),
            }
            | _variables(model, history.a[k, :sizing], history.a[k, sizing:], None)
            for k in range(int(design.iterations) + 1)
        ]
    return data


def analysis_data(model: Model, analysis: Analysis, audit: Audit) -> dict[str, Any]:
    """An analysis with NumPy leaves, as JSON data."""
    held = supported_nodes(model)

    def by_case(names: Sequence[str], values: Any) -> dict[str, Any]:
        return {
            case: _named(names, rows) for case, rows in zip(model.combinations, values, strict=True)
        }

    data = {
        "format": "jrqp-analysis/1",
        **_totals(analysis),
        "violation": _plain(analysis.violation),
        "displacements": by_case(model.nodes, analysis.displacements),
        "stresses": by_case(model.elements, analysis.stresses),
        "reactions": by_case([model.nodes[node] for node in held], analysis.reactions[:, held]),
        "utilization": _named(model.elements, analysis.utilization),
        "frequencies": _plain(analysis.frequencies),
    }
    if analysis.forces is not None:
        names = FORCE_NAMES[topology_of(model).axes]
        data["forces"] = {
            case: {
                element: _named(names, along.T)
                for element, along in zip(model.elements, forces, strict=True)
            }
            for case, forces in zip(model.combinations, analysis.forces, strict=True)
        }
        data["sag"] = by_case(model.elements, analysis.sag)
    if analysis.shell_forces is not None:
        shells = [
            e for b in topology_of(model).blocks if b.kind is BUILT_IN["shell"] for e in b.elements
        ]
        data["shell_forces"] = {
            case: {model.elements[e]: _named(SHELL_FORCE_NAMES, forces[e]) for e in shells}
            for case, forces in zip(model.combinations, analysis.shell_forces, strict=True)
        }
    if analysis.buckling_factors is not None:
        data["buckling_factors"] = _named(_for_strength(model), analysis.buckling_factors)
        data["buckling_modes"] = dict(
            zip(_for_strength(model), buckling_modes(model, analysis), strict=True)
        )
    if analysis.checks and topology_of(model).codes:
        keys = ("group", "section", "utilization", "clause", "combination")
        data["checks"] = {
            row[0]: dict(zip(keys, row[1:], strict=True)) for row in _checks(model, analysis)
        }
        for element, calculation in calculations(model, analysis).items():
            data["checks"][model.elements[element]]["applies"] = calculation.clause
    return data | _verdict(audit)


def _verdict(audit: Audit) -> dict[str, list[str]]:
    said = {"warnings": audit.warnings, "notes": list(audit.notes)}
    return {"scope": list(audit.scope)} | {key: lines for key, lines in said.items() if lines}


def _for_strength(model: Model) -> list[str]:
    return [model.combinations[place] for place in topology_of(model).strength]


def _checks(model: Model, analysis: Analysis) -> list[tuple[Any, ...]]:
    """With a code: each member's name, group, section, utilisation, clause and combination."""
    topology = topology_of(model)
    names = chosen_names(topology, topology.choices and present_dimensions(model))
    figures = (analysis.utilization, analysis.governing_check, analysis.governing_case)
    return [
        (
            name,
            group,
            names.get(group, ""),
            _plain(used),
            analysis.checks[check],
            model.combinations[case],
        )
        for name, group, used, check, case in zip(
            model.elements, model.element_groups, *figures, strict=True
        )
    ]
