"""The results as tables with units."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from jrqp.design.discrete.holders import STRENGTH
from jrqp.design.wording import summary
from jrqp.design.wording.table import Exact, Share, Table, shown, unit_of
from jrqp.elements import BUILT_IN
from jrqp.mechanics.diagrams import FORCE_NAMES, SHELL_FORCE_NAMES
from jrqp.model.chosen import chosen_names, present_dimensions
from jrqp.model.model import topology_of, totals_of
from jrqp.report.results import FULLY, Results
from jrqp.report.steel_tables import braces

STRESS = "force/length^2"
# With more rows than this, an element's forces are given only where it is used most.
MOST_FORCE_ROWS = 20_000


def _cleaned(values: Any, scale: Any = None) -> Any:
    """As lists, with rounding noise as zero."""
    scale = np.nanmax(np.abs(values), initial=0) if scale is None else scale
    return np.where(np.abs(values) <= 1e-10 * scale, 0.0, values).tolist()


def section_names(results: Results) -> list[str]:
    """Each group's section in words: its name in a table, or its shape and dimensions."""
    model, topology = results.model, topology_of(results.model)
    named = chosen_names(topology, topology.choices and present_dimensions(model))
    dimensions: dict[str, list[str]] = {}
    if topology.sizing is not None:
        values = np.concatenate([model.lower, model.dimensions])
        values[topology.sizing.sources] = results.a[: len(topology.sizing.sources)]
        for (group, name), value in zip(
            model.dimension_names, values[len(model.groups) :], strict=True
        ):
            dimensions.setdefault(group, []).append(f"{name} {shown(float(value))}")
    unit = unit_of("length", model.units)
    return [
        named.get(group)
        or (
            f"{shape}: {', '.join(dimensions[group])} {unit * (shape != 'general')}".rstrip()
            if shape
            else ""
        )
        for group, shape in zip(model.groups, topology.shape_of, strict=True)
    ]


def _check(results: Results, element: int) -> tuple[Any, str, str]:
    """How much of an element's strength is used, by which check, and in which situation."""
    analysis = results.analysis
    if not analysis.utilization[element] > 0:
        return None, "", ""
    check, case = analysis.governing_check[element], analysis.governing_case[element]
    name, calculation = analysis.checks[check], results.calculations.get(element)
    if calculation is not None and calculation.ratio >= (1 - 1e-4) * analysis.utilization[element]:
        name = calculation.clause
    return (
        Share(analysis.utilization[element]),
        name,
        results.model.combinations[case],
    )


def _holders(results: Results) -> list[str]:
    """For each group of a design, what keeps it from being lighter if its strength does not."""
    model, design = results.model, results.design
    if design is None or not design.converged:
        return [""] * len(model.groups)
    discrete = bool(topology_of(model).choices) or model.catalog is not None
    nearest = sorted(results.uses, key=lambda use: -use.share)
    binding = [use for use in nearest if use.share >= (0.9 if discrete else FULLY)]
    # A beam's deflection follows its own size, and hardly that of any other group.
    shared = dict.fromkeys(use.limit for use in binding if not use.limit.startswith("deflection"))
    held, sections = [], design.sections
    for place, size in enumerate(design.sizes):
        own = (
            u.limit for u in binding if u.element is not None and results.groups[u.element] == place
        )
        rules = [*dict.fromkeys(own)] or [*shared]
        others = " or ".join(rules[:2]) or (
            "the sections on offer" if discrete else "limits elsewhere"
        )
        least, most = model.lower[place], model.upper[place]
        bounds = {
            "its least size": size <= least * (1 + 1e-6),
            "its largest size": size >= most * (1 - 1e-6),
        }
        bound = next((name for name, met in bounds.items() if met), "")
        choices = topology_of(model).choices.get(model.groups[place])
        fixed = least == most or (choices is not None and len(choices.names) == 1)
        fixed |= sections.get(model.groups[place]) == {}  # a shape with no free dimension
        held.append(
            "a fixed size"
            if fixed
            else (results.holders or {}).get(model.groups[place]) or bound or others
        )
    return held


def schedule(results: Results) -> Table:
    """Each group's section, weight, utilisation, and what governs it."""
    model, analysis, rows = results.model, results.analysis, []
    totals = {
        name: np.bincount(
            results.groups, analysis._details.totals[name][: len(results.groups)], len(model.groups)
        )
        for name in totals_of(model)
    }
    order = np.argsort(np.nan_to_num(analysis.utilization), kind="stable")
    worst = dict(zip(results.groups[order].tolist(), order.tolist(), strict=True))
    named = zip(model.groups, section_names(results), _holders(results), strict=True)
    for place, (group, section, holder) in enumerate(named):
        if (element := worst.get(place)) is None:
            continue
        (used, check, case), size = _check(results, element), Exact(analysis.sizes[place])
        sizes = (None, size) if results.surfaces[element] else (size, None)
        governs = check if (used or 0) >= FULLY or holder == STRENGTH else holder
        where = model.elements[element] if check else ""
        rows.append(
            [
                group,
                section,
                *sizes,
                *(float(own[place]) for own in totals.values()),
                used,
                governs,
                check,
                where,
                case,
            ]
        )
    header = (
        "group", "section", results.heading("area", "length^2"), results.heading("thickness", "length"),
        *(results.heading(name, name) for name in totals), "strength used", "governed by", "worst check",
        "of element", "case",
    )  # fmt: skip
    return Table("Schedule", header, rows).filled()


def savings(results: Results) -> Table:
    """The best design for each number of different sections, and what it saves on the one before."""
    designs, names = results.savings or {}, totals_of(results.model)
    objectives = [float(design.objective) for design in designs.values()]
    saved = [None, *(Share(1 - more / fewer) for fewer, more in pairwise(objectives))]
    rows = [
        [
            count,
            *(Exact(getattr(design, name)) for name in names),
            share,
            " ".join(sorted({x for x in design.sections.values() if isinstance(x, str)})),
        ]
        for (count, design), share in zip(designs.items(), saved, strict=False)
    ]
    header = "sections", *(results.heading(name, name) for name in names), "saved", "which"
    return Table("What each further section saves", header, rows)


def limits(results: Results, most_places: int | None = None) -> Table:
    """Each limit other than on strength beside its value, the most used first; at most at so many places."""
    cases, seen, shown_uses = results.model.combinations, Counter[str](), []
    for use in sorted(results.uses, key=lambda use: -round(np.nan_to_num(use.share), 6)):
        seen[use.limit] += 1
        if most_places is None or seen[use.limit] <= most_places:
            shown_uses.append(use)
    title = "Limits" + f", each at its {most_places} worst places" * (
        len(shown_uses) < seen.total()
    )
    rows = [
        [use.limit, use.place, None if use.situation is None else cases[use.situation],
         use.value, use.allowed, use.unit, Share(use.share)]
        for use in shown_uses
    ]  # fmt: skip
    return Table(
        title, ("limit", "where", "case", "value", "allowed", "unit", "used"), rows
    ).filled()


def checks(results: Results) -> Table:
    """How each element passes."""
    model, sections, stresses = results.model, section_names(results), results.analysis.stresses
    if not len(stresses):
        return Table("Member checks", (), [])
    ranges = zip(_cleaned(stresses.min(axis=0)), _cleaned(stresses.max(axis=0)), strict=True)
    sags = (
        [0.0] * len(model.elements)
        if (sag := results.analysis.sag) is None
        else _cleaned(sag.max(axis=0))
    )
    rows = [
        [
            name,
            model.groups[group],
            sections[group],
            *extremes,
            sags[place] or None,
            *_check(results, place),
        ]
        for place, (name, group, extremes) in enumerate(
            zip(model.elements, results.groups, ranges, strict=True)
        )
    ]
    stress = (results.heading(f"{side} stress", STRESS) for side in ("least", "largest"))
    header = ("element", "group", "section", *stress, results.heading("largest sag", "length"))
    return Table("Member checks", (*header, "used", "check", "case"), rows).filled()


def _by_situation(
    results: Results, title: str, elements: np.ndarray, header: list[str], values: Any
) -> Table:
    model, remark = results.model, ""
    pairs = [(case, int(element)) for element in elements for case in range(len(values))]
    if len(pairs) > MOST_FORCE_ROWS and len(values) > 1:
        worst = np.where(
            results.usage.any(axis=0), results.usage, np.abs(results.analysis.stresses)
        ).argmax(axis=0)
        pairs = [(worst[element], int(element)) for element in elements]
        remark = "Each is given only in the case that uses it most."
    values = _cleaned(
        values, np.nanmax(np.abs(values[..., :-1]), initial=0) * np.append(np.ones(len(header)), 0)
    )
    rows = [[model.elements[e], model.combinations[case], *values[case][e]] for case, e in pairs]
    return Table(
        title, ["element", "case", *header, results.heading("stress", STRESS)], rows, remark
    )


def forces(results: Results) -> list[Table]:
    """The tables of forces: in a bar or a beam those furthest from zero, and in a shell those at its centre."""
    analysis, topology = results.analysis, topology_of(results.model)
    stresses, names = np.asarray(analysis.stresses)[..., None], FORCE_NAMES[topology.axes]
    stresses = np.where(
        np.abs(stresses) <= 1e-10 * np.nanmax(np.abs(stresses), initial=0), 0, stresses
    )

    def of_kinds(*kinds: str) -> np.ndarray:
        return np.flatnonzero(
            results.by_element(lambda block: block.kind in map(BUILT_IN.get, kinds))
        )

    along = (
        (stresses * results.sizes[None, :, None])[..., None]
        if analysis.forces is None
        else analysis.forces
    )
    peaks = np.take_along_axis(along, np.abs(along).argmax(axis=2, keepdims=True), axis=2)[:, :, 0]
    header = [
        results.heading(n, "force" if n[0] in "NV" else "force*length")
        for n in names[: peaks.shape[2]]
    ]
    found = [
        _by_situation(
            results, "Member forces", of_kinds("bar", "beam"), header, np.dstack([peaks, stresses])
        )
    ]
    if analysis.shell_forces is not None:
        units = {"N": "force/length", "Q": "force/length", "M": "force*length/length"}
        header = [results.heading(name, units[name[0]]) for name in SHELL_FORCE_NAMES]
        values = np.dstack([analysis.shell_forces, stresses])
        found.append(_by_situation(results, "Shell forces", of_kinds("shell"), header, values))
    return found


def _nodal(results: Results, title: str, values: Any, nodes: np.ndarray, *units: str) -> Table:
    model, ways, cleaned = results.model, topology_of(results.model).directions, _cleaned(values)
    rows = [
        [model.nodes[n], case, *own[n]]
        for case, own in zip(model.combinations, cleaned, strict=True)
        for n in nodes
    ]
    return Table(
        title, ("node", "case", *(results.heading(way, units[way[0] == "r"]) for way in ways)), rows
    )


def supported_nodes(model: Any) -> np.ndarray:
    """The nodes with a support or a spring."""
    sprung = False if model.springs is None else np.asarray(model.springs).any(axis=1)
    return np.flatnonzero(topology_of(model).supports.any(axis=1) | sprung)


def reactions(results: Results) -> Table:
    """The table of the reactions at each support."""
    nodes = supported_nodes(results.model)
    return _nodal(results, "Reactions", results.analysis.reactions, nodes, "force", "force*length")


def displacements(results: Results) -> Table:
    """The table of the displacements of each node that can move."""
    nodes = np.flatnonzero(topology_of(results.model).free.any(axis=1))
    return _nodal(
        results, "Displacements", results.analysis.displacements, nodes, "length", "angle"
    )


def totals(results: Results) -> Table:
    """The sum of the loads against that of the reactions."""
    model, axes, applied = (
        results.model,
        topology_of(results.model).axes,
        results.analysis._details.applied,
    )
    held = results.analysis.reactions[..., :axes].sum(axis=1)
    scale = 100 * np.abs(np.append(applied, results.analysis.reactions[..., :axes])).max(initial=0)
    values = _cleaned(np.stack([applied, held, applied + held], axis=2), scale)
    rows = [
        [case, "xyz"[k], *own[k]]
        for case, own in zip(model.combinations, values, strict=True)
        for k in range(axes)
    ]
    header = (results.heading(name, "force") for name in ("loads", "reactions", "difference"))
    grounded = topology_of(model).length("equation") or topology_of(model).length("connector")
    remark = "Equations, and spring links to the ground, take any difference." * bool(grounded)
    return Table("Loads against reactions", ("case", "along", *header), rows, remark)


def frequencies(results: Results) -> Table:
    """The natural frequencies that were found."""
    rows = [[mode, Exact(value)] for mode, value in enumerate(results.analysis.frequencies, 1)]
    return Table("Frequencies", ("mode", "frequency (Hz)"), rows)


def leading(results: Results, most_places: int | None = None) -> list[Table]:
    """The tables that an engineer needs first, with at most so many places for each limit."""
    design = [] if results.design is None else summary.tables(results.design, sizes=False)
    return [
        table
        for table in (
            schedule(results),
            savings(results),
            limits(results, most_places),
            *design,
            frequencies(results),
        )
        if table.rows
    ]


def detailed(results: Results) -> list[Table]:
    """The tables that follow the `leading` ones: reactions, member checks, braces, forces and displacements."""
    if not results.model.combinations:
        return []
    found = (
        totals(results),
        reactions(results),
        checks(results),
        braces(results),
        *forces(results),
        displacements(results),
    )
    return [table for table in found if table.rows]
