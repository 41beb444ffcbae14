"""A design in words and tables, for the terminal, notebooks and the report alike."""

import html
from collections import Counter
from typing import Any, NamedTuple

import jax
import numpy as np

from jrqp.auditing.findings import lines_of
from jrqp.autodiff import is_traced
from jrqp.design.wording.table import Exact, Table, heading, shown, unit_of
from jrqp.errors import printable
from jrqp.keys.prices import TOTALS
from jrqp.model.chosen import open_groups
from jrqp.status import Status

# A `result.Design`, which prints itself through this module.
Design = Any

RELAXATION = 0.01
_BATCH_SCOPE = "Not checked in every lane: anything but the limits, which jrqp.audit_batch does."
_ORDER_OF_MODES = (
    "With a limit on a mode above the first, another order of the modes can be far lighter. "
    "More starts look for it."
)
_STOPPED_BY_BUCKLING = (Status.SINGULAR, Status.STALLED, Status.ITERATION_LIMIT)
_ON_TABLES = {
    Status.INFEASIBLE: "No choice of sections was found to pass. Offer stronger ones, or change the structure.",
    Status.ITERATION_LIMIT: "No choice of sections that passes was found in time. Raise the budget.",
}


class Governing(NamedTuple):
    """A limit that holds the design, and the objective saved by relaxing it 1%, to first order."""

    limit: str
    where: str
    saving: float


def governing(design: Design) -> list[Governing]:
    """The limits and bounds that cost something, the dearest first.

    Rows that one number in the model relaxes are summed. The sum is unique even where symmetry
    leaves their single multipliers open.
    """
    model, name = design._outline.topology, design._outline.limit_name
    multipliers = np.asarray(design.multipliers)
    rules: dict[str, list[tuple[float, str]]] = {}
    for row in np.flatnonzero(np.abs(multipliers) > 0):
        rule, place = name(int(row))
        rules.setdefault(rule, []).append((float(multipliers[row]), place))
    found = [
        Governing(
            rule,
            max(rows)[1] + f", and {len(rows) - 1} more" * bool(len(rows) > 1 and rows[0][1]),
            RELAXATION * sum(m for m, _ in rows),
        )
        for rule, rows in rules.items()
    ]
    if design.gap is None and not open_groups(model):
        labels = design._outline.variable_names()
        values = np.concatenate([design.sizes, design.dimensions])
        values = np.append(
            values if model.sizing is None else values[model.sizing.sources], design.shape
        )
        for label, value, multiplier in zip(
            labels, values, np.asarray(design.bound_multipliers), strict=True
        ):
            found.append(
                Governing(
                    f"{'max' if multiplier > 0 else 'min'} {label}",
                    "",
                    RELAXATION * abs(float(multiplier * value)),
                )
            )
    # Equal savings are common, and rounding noise must not decide their order.
    least = 1e-9 * abs(float(design.objective))
    return sorted(
        (entry for entry in found if entry.saving > least),
        key=lambda entry: -float(f"{entry.saving:.6g}"),
    )


def totals(result: Design) -> dict[str, Any]:
    """The weight of a design or an analysis, and any cost and carbon, by name."""
    return {name: value for name in TOTALS if (value := getattr(result, name)) is not None}


def totals_text(result: Design, units: dict[str, str]) -> str:
    """The weight, and any cost and carbon, in one line with their units."""
    return ", ".join(
        f"{name} {float(x):.7g} {units.get(name, '')}".rstrip()
        for name, x in totals(result).items()
    )


def minimized_name(design: Design) -> str:
    """The name of the total that a design minimised, or "objective" for a user's function."""
    same = (
        name
        for name, x in totals(design).items()
        if np.array_equal(design.objective, x, equal_nan=True)
    )
    return next(same, "objective")


def verdict(design: Design) -> list[str]:
    """How the solve ended, in a few sentences."""
    units = design._outline.topology.setting("units") or {}
    topology, status = design._outline.topology, Status(int(design.status))
    searched = bool(open_groups(topology))
    own = f"objective {float(design.objective):.7g}, " * (minimized_name(design) == "objective")
    lines = [
        f"{status.label.replace('_', ' ').capitalize()} after {int(design.iterations)} "
        f"{'analyses' if searched else 'iterations'}: "
        f"{own}{totals_text(design, units)}, violation {float(design.violation):.1e}"
        + ("." if searched else f", KKT residual {float(design.kkt):.1e}.")
    ]
    if status != Status.CONVERGED:
        lines.append(_ON_TABLES.get(status, status.advice) if searched else status.advice)
        if topology.is_second_order and status in _STOPPED_BY_BUCKLING:
            lines.append(
                "In second order the structure may be at its buckling load; limits.buckling keeps it away."
            )
        if float(design.violation) > 0:
            lines.append(
                f"Worst limit: {design.limit_name(design.worst_limit)}, exceeded by {float(design.violation):.2%}."
            )
    elif searched:
        best = "lightest" if minimized_name(design) == "weight" else "best"
        lines.append(f"These are the {best} sections found that pass, and are not proven the best.")
    elif design.gap is not None:
        lines.append(
            f"Catalog sizes: {float(design.gap):.2%} above the continuous optimum, and not proven the best."
        )
    elif not own and not np.any(design.multipliers):
        lines.append(
            "No limit governs this design, only the bounds on its sizes. Check that it has the limits you meant."
        )
    elif design.one_sided:
        lines.append("A limit is just met at no cost, so derivatives of this design are one-sided.")
    from_one_start = design.optima is None and not searched
    limits_a_later_mode = any(mode > 1 for mode in topology.frequency_modes)
    if status == Status.CONVERGED and from_one_start and limits_a_later_mode:
        lines.append(_ORDER_OF_MODES)
    return lines


def _three_parts(design: Design) -> list[str]:
    if design.audit is not None:
        return verdict(design) + lines_of(design.audit)
    codes = (code.scope for code in design._outline.topology.codes.values() if code.scope)
    return [
        *verdict(design),
        "Not checked: anything but its limits, which jrqp.audit does.",
        *codes,
    ]


def _sizes(design: Design, units: dict[str, str]) -> Table:
    topology, rows, sections = design._outline.topology, [], design.sections
    surfaces = {
        g for block in topology.blocks if block.nodes.shape[1] > 2 for g in block.groups.tolist()
    }
    for place, (group, size) in enumerate(
        zip(topology.groups, map(Exact, np.asarray(design.sizes)), strict=True)
    ):
        if not isinstance(section := sections.get(group, ""), str):
            unit = unit_of("length", units) * (topology.shape_of[place] != "general")
            free = (f"{name} {shown(float(x))} {unit}".rstrip() for name, x in section.items())
            section = ", ".join([topology.shape_of[place], *free])
        rows.append([group, section, *((None, size) if place in surfaces else (size, None))])
    header = (
        "group",
        "section",
        heading("area", "length^2", units),
        heading("thickness", "length", units),
    )
    return Table("Sizes", header, rows).filled()


def tables(design: Design, sizes: bool = True) -> list[Table]:
    """The sizes, the shape, the governing limits, and the optima that several starts found."""
    topology = design._outline.topology
    units = topology.setting("units") or {}
    shape = [*zip(topology.shapes, map(Exact, np.asarray(design.shape)), strict=True)]
    found = [_sizes(design, units)] * sizes + [
        Table("Shape", ("variable", heading("value", "length", units)), shape)
    ]
    if int(design.status) == Status.CONVERGED:
        header = (
            "limit",
            "where",
            heading("saved by relaxing it 1%", minimized_name(design), units),
        )
        found.append(Table("Governing limits", header, governing(design)))
    if design.optima is not None:
        pairs = zip(
            np.asarray(design.optima.weight), np.asarray(design.optima.count).tolist(), strict=True
        )
        header_of_optima = (heading("weight", "weight", units), "starts")
        found.append(
            Table("Distinct optima", header_of_optima, [(Exact(w), c) for w, c in pairs if c])
        )
    return [table for table in found if table.rows]


def _is_single(design: Design) -> bool:
    leaves = jax.tree.leaves(design)
    return (
        not is_traced(design)
        and all(isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in leaves)
        and not np.ndim(design.status)
    )


def as_text(design: Design) -> str:
    """What `print` shows."""
    if _is_single(design):
        return "\n\n".join(
            [
                "\n".join(map(printable, _three_parts(design))),
                *(t.shortened().text() for t in tables(design)),
            ]
        )
    if (
        is_traced(design)
        or getattr(design.status, "dtype", None) != np.int32
        or not hasattr(design.status, "__array__")
    ):
        return f"Design(sizes={design.sizes!r}, weight={design.weight!r}, ...)"
    status = np.asarray(design.status)
    counts = ", ".join(
        f"{count} {Status(code).label}"
        for code, count in sorted(Counter(status.ravel().tolist()).items())
    )
    weights = np.asarray(design.objective)[status == Status.CONVERGED]
    what = f"{minimized_name(design)}s".replace("carbons", "carbon")
    span = f"; {what} {weights.min():.7g} to {weights.max():.7g}" if weights.size else ""
    return f"A batch of {status.size} designs: {counts}{span}\n{_BATCH_SCOPE}"


def as_html(design: Design) -> str:
    """What a notebook shows."""
    if not _is_single(design):
        return f"<p>{html.escape(as_text(design))}</p>"
    lines = "".join(f"<p>{html.escape(line)}</p>" for line in _three_parts(design))
    return lines + "".join(table.shortened().html() for table in tables(design))
