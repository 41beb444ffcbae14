"""The tables that a checker of steelwork needs: loads on areas, braces, and each member's calculation."""

import numpy as np
from jaxtyping import Int

from jrqp.design.wording.table import Exact, Share, Table, shown, unit_of
from jrqp.model.bracing.find import buckling_groups
from jrqp.model.bracing.result import WAYS, Reason
from jrqp.model.model import Model, topology_of
from jrqp.report.calculation.lengths import REASONS
from jrqp.report.calculation.members import Calculation
from jrqp.report.calculation.working import number
from jrqp.report.results import Results

LINES = ("symbol", "formula", "with its numbers", "value", "unit", "from")
LEGEND = (
    "Each member is shown in the combination that uses it most. By EN 1993, y is its strong axis and z its weak "
    "one. By other codes it is the other way round, and λ is KL/r. A force that is zero is left out. "
    "Those that are open are printed."
)
_BRACES = (
    "A support, or the stiffness of the structure, shows a brace. A floor of a rigid frame leaves the sway to "
    "the analysis. An assumed brace is one that the model cannot show: make sure of it, or free it in `braces`."
)


def areas(results: Results) -> Table:
    """Each load on an area, beside the sum of what its beams were given."""
    rows = [
        [
            case,
            where,
            span,
            Exact(np.linalg.norm(pressure)),
            area,
            float(np.linalg.norm(pressure) * area),
            beams,
            float(np.linalg.norm(total)),
        ]
        for case, where, span, pressure, area, beams, total in topology_of(results.model).spread
    ]
    header = (
        "case", "where", "spans", results.heading("pressure", "force/length^2"), results.heading("area", "length^2"),
        results.heading("their product", "force"), "beams", results.heading("sum on the beams", "force"),
    )  # fmt: skip
    return Table("Loads on areas", header, rows, "These are in the line loads and the loads below.")


def combinations(results: Results) -> Table:
    """The factors of each, in a row."""
    model, topology = results.model, topology_of(results.model)
    uses = topology.column("combinations.{combination}.use")
    rows = [
        [name, use, *(Exact(factor) if factor else None for factor in model.factors[row])]
        for row, (name, use) in enumerate(zip(topology.names["combination"], uses, strict=True))
    ]
    return Table("Combinations and their factors", ("combination", "for", *model.cases), rows)


def brace_points(model: Model) -> dict[tuple[int, int], Int[np.ndarray, "ways"]]:
    """Why each node counts as braced in each way, by node and group, for beams that read their braces."""
    topology, found = topology_of(model), dict[tuple[int, int], np.ndarray]()
    reads = buckling_groups(model)
    for block in (b for b in topology.blocks if b.kind.rotations and b.nodes.shape[1] == 2):
        for element, nodes, group in zip(*(part.tolist() for part in block[2:]), strict=True):
            for end, node in enumerate(nodes if reads[group] and topology.bracing else ()):
                reasons = topology.bracing.reasons[element, end]  # type: ignore[union-attr]
                found[node, group] = np.maximum(found.get((node, group), reasons), reasons)
    return found


def assumed_nodes(model: Model) -> list[int]:
    """The nodes with a brace that is assumed or given."""
    points = brace_points(model).items()
    return sorted({node for (node, _), reasons in points if reasons.max() >= Reason.ASSUMED})


def braces(results: Results) -> Table:
    """Why each point of each member counts as braced, with the assumed ones first."""
    model, points = results.model, brace_points(results.model)
    rows = [
        [
            model.nodes[node],
            model.groups[group],
            *(REASONS[Reason(reason)] for reason in points[node, group]),
        ]
        for node, group in sorted(points, key=lambda key: (Reason.ASSUMED not in points[key], key))
    ]
    return Table("Braces", ("node", "of group", *WAYS), rows, _BRACES)


def _rows(results: Results, calculation: Calculation) -> list[list]:
    return [
        [
            symbol,
            formula,
            numbers * (numbers != number(value)),
            value,
            unit_of(unit, results.model.units),
            source,
        ]
        for symbol, formula, numbers, value, unit, source in calculation.lines
    ]


def sheets(results: Results, sections: list[str]) -> list[Table]:
    """A table for each member, given the name of each group's section."""
    model, found = results.model, []
    for element, calculation in results.calculations.items():
        group, when = results.groups[element], model.combinations[calculation.situation]
        title = (
            f"{model.elements[element]}: {sections[group]} of group {model.groups[group]}, "
            f"{shown(Share(calculation.ratio))} by {calculation.clause} in {when}"
        )
        rows = [[*row[:3], number(row[3]), *row[4:]] for row in _rows(results, calculation)]
        found.append(Table(title, LINES, rows))
    return found


def in_one_table(results: Results, sections: list[str]) -> Table:
    """The calculations of all members as one table, for a workbook."""
    model = results.model
    rows = [
        [
            model.elements[element],
            sections[results.groups[element]],
            model.combinations[each.situation],
            *row,
        ]
        for element, each in results.calculations.items()
        for row in _rows(results, each)
    ]
    return Table("Calculations", ("element", "section", "case", *LINES), rows)
