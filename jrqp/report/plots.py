"""`plot`: a structure, its deflected shape, and the convergence, as one figure."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jrqp.design.analysing.result import Analysis
from jrqp.design.result import Design
from jrqp.design.wording.summary import minimized_name
from jrqp.errors import ModelError, printable, suggest
from jrqp.model.model import Model, topology_of
from jrqp.report.drawing import FAINT, INK, LOAD, View, shown_axes
from jrqp.report.pictures import with_fonts
from jrqp.report.results import Results
from jrqp.report.steel_tables import assumed_nodes

BLUE = "#1f5fa8"
# The largest displacement is drawn as this share of the structure's extent.
DEFLECTION = 0.07


def plot(model: Model, design: Design | None = None, *, case: str | None = None) -> Figure:
    """Draw a design, or the model at its start. Save the matplotlib figure with `savefig`.

    Line width shows size, and colour how fully each member's allowable stress is used. The
    convergence is drawn if the design has a history. Members that have all but vanished are left out.

    Args:
        model: The structure.
        design: One design of it.
        case: The load case or combination whose loads and deflection are shown. By default, that which governs.
    """
    return with_fonts(draw(Results.of(model, design), case))


def draw(results: Results, case: str | None) -> Figure:
    """The figure for some results."""
    model, analysis, design = results.model, results.analysis, results.design
    topology, cases, kept = topology_of(model), model.combinations, ~results.vanished
    points, moves = analysis.coordinates, np.nan_to_num(analysis.displacements)
    along = None if analysis.deflections is None else np.nan_to_num(analysis.deflections)
    nodes = np.concatenate([block.nodes[kept[block.elements]].ravel() for block in topology.blocks])
    largest = np.linalg.norm(moves[:, nodes, : topology.axes], axis=2).max(axis=1)
    if along is not None:  # a beam may bend a lot between nodes that hardly move
        largest = np.maximum(largest, np.linalg.norm(along[:, kept], axis=3).max(axis=(1, 2)))
    if case is not None and case not in cases:
        raise ModelError(f"unknown load case {case!r}{suggest(case, cases)}")
    shown = results.governing_situation if case is None else cases.index(case)
    history = None if design is None else design.history

    spans = np.ptp(points[topology.used], axis=0)[shown_axes(model, points)]
    tallness = (
        spans[1] / max(spans[0], 1e-9 * spans[1])
        if len(spans) == 2
        else 0.4 + spans[2] / spans[:2].max()
    )
    views = 1 + (shown is not None)
    heights = [float(np.clip(4.6 * tallness + 1.3, 2.4, 5.6))] + [2.3] * (history is not None)
    figure = Figure(
        figsize=(10.5 if views + len(heights) > 2 else 6.5, sum(heights) + 0.4),
        layout="constrained",
    )
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    grid = rows[0].add_gridspec(1, views)
    unit = model.units.get("weight", "")
    figure.suptitle(
        printable(f"{model.title}{': ' * bool(model.title)}weight {analysis.weight:.6g} {unit}"),
        parse_math=False,
    )

    panels = [View(rows[0], grid[place], model, points, kept) for place in range(views)]
    _draw_members(panels, results.sizes, analysis)
    panels[0].braces(assumed_nodes(model))
    panels[0].labels()
    titles = ["Sizes and supports"]
    if shown is not None:
        panels[0].loads(shown)
        name, length = printable(cases[shown]), printable(model.units.get("length", ""))
        factor = _draw_deflection(
            panels[1], moves[shown], None if along is None else along[shown], float(largest[shown])
        )
        titles = [
            f"Sizes, supports, and loads of case {name}"
            + ", which governs" * (case is None and len(cases) > 1),
            f"Deflection × {factor:g} in case {name}: at most {largest[shown]:.3g} {length}",
        ]
    if not kept.all():
        titles[0] += f"\n{np.sum(~kept)} that have vanished to their least size are left out"
    for panel, title in zip(panels, titles, strict=True):
        panel.finish(title, panels)
    if history is not None:
        total = minimized_name(results.design)
        _draw_convergence(rows[1], history, results.heading(total, total))
    return figure


def _draw_members(panels: list[View], sizes: np.ndarray, analysis: Analysis) -> None:
    view, used = panels[0], np.nan_to_num(analysis.utilization)
    # Where no stress is limited, colour has only the size to show.
    values, label = (used, "strength used") if used.any() else (sizes, "size")
    # Viridis without its last yellow, which is faint on white.
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256))).with_extremes(
        over="#d62728"
    )
    top = 1.001 if used.any() else values.max()
    drawn = view.members(sizes, values, cmap=colours, norm=Normalize(0, top))
    view.supports()
    bar = view.axes.figure.colorbar(
        drawn, ax=[panel.axes for panel in panels], location="bottom", shrink=0.35, aspect=35, pad=0.02,
        extend="max" if values.max() > top else "neither", format=PercentFormatter(1) if used.any() else None,
    )  # fmt: skip
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)


def _draw_deflection(
    view: View, moves: np.ndarray, along: np.ndarray | None, largest: float
) -> float:
    """Returns the magnification."""
    factor = float(f"{DEFLECTION * view.extent / largest:.2g}") if largest else 1.0
    width = min(1.4, view.boldness / 3)
    view.outline(0 * moves, None, colors=FAINT, linewidths=0.7 * width)
    view.outline(
        factor * moves, None if along is None else factor * along, colors=BLUE, linewidths=width
    )
    view.supports()
    return factor


def _draw_convergence(row: Any, history: Any, label: str) -> None:
    steps = np.flatnonzero(np.isfinite(history.objective))
    weights, errors = row.subplots(1, 2)
    weights.plot(steps, history.objective[steps], "o-", color=INK, ms=4)
    weights.set_ylabel(printable(label), parse_math=False)
    for values, name, colour in (
        (history.violation, "violation", LOAD),
        (history.kkt, "KKT residual", BLUE),
    ):
        errors.semilogy(
            steps, np.maximum(values[steps], 1e-16), "o-", color=colour, ms=4, label=name
        )
    errors.legend(frameon=False, fontsize=9)
    for axes in (weights, errors):
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.spines[["top", "right"]].set_visible(False)
