"""A pressure on a floor, a roof or a wall, as loads on the beams in its plane."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jrqp.errors import PlacedError
from jrqp.formats.shorthand.levels import Nodes
from jrqp.formats.shorthand.tributary import Lines, cross, even_equivalent, widths
from jrqp.keys.key import Path
from jrqp.keys.lookup import Document

# The beams must carry the whole area to within this share, which their loads then make up.
CARRIED = 0.01


class Spread(NamedTuple):
    """One load on an area, and the sum of what the beams were given for it."""

    case: str
    where: str
    span: str
    pressure: tuple[float, ...]
    area: float
    beams: int
    total: tuple[float, ...]


class _Shares(NamedTuple):
    """Where a unit of pressure goes: the area and its normal, and each beam's even load and end forces."""

    area: float
    normal: Float[np.ndarray, "3"]
    beams: list[str]
    lengths: Float[np.ndarray, "beams"]
    even: Float[np.ndarray, "beams"]
    at_ends: Float[np.ndarray, "beams 2"]


def _hull(path: Path, lines: Lines, gap: float) -> Float[np.ndarray, "corners 2"]:
    """The outline of a whole floor, which must have a beam all the way round."""
    from scipy.spatial import ConvexHull, QhullError  # slow to load

    try:
        hull = ConvexHull(lines.reshape(-1, 2))
    except (QhullError, ValueError):
        raise PlacedError(path, "the beams at this level enclose no floor") from None
    outside = np.abs(lines @ hull.equations[:, :2].T + hull.equations[:, 2]).max(axis=1)
    edging = np.linalg.norm(np.diff(lines, axis=1), axis=2)[(outside <= gap).any(axis=1)].sum()
    if edging < 0.999 * hull.area:
        raise PlacedError(
            path,
            "the beams at this level do not run round a convex floor; give its corners as `nodes`",
        )
    return np.asarray(hull.points[hull.vertices])


def _plane(path: Path, entry: Document, nodes: Nodes, points: np.ndarray) -> np.ndarray:
    """Two axes in the area, and its normal, about which its corners run anticlockwise."""
    if "level" in entry:
        return np.roll(np.eye(3), -nodes.up - 1, axis=0)
    offsets = points - points[0]
    normal = np.cross(offsets, np.roll(offsets, -1, axis=0)).sum(axis=0)
    if np.linalg.norm(normal) <= nodes.tolerance * np.ptp(points, axis=0).max():
        raise PlacedError(
            (*path, "nodes"), "enclose no area; list three or more, in order around it"
        )
    normal /= np.linalg.norm(normal)
    if np.abs(offsets @ normal).max() > 2 * nodes.tolerance:
        raise PlacedError(
            (*path, "nodes"), "are not in one plane; give each slope a load of its own"
        )
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


def _shares(path: Path, entry: Document, nodes: Nodes, beams: dict[str, np.ndarray]) -> _Shares:
    corners, gap = nodes.points[nodes.of_entry(path, entry)], 2 * nodes.tolerance
    axes = _plane(path, entry, nodes, corners)
    ends = (nodes.points[np.array([*beams.values()], int).reshape(-1, 2)] - corners[0]) @ axes.T
    inside = np.flatnonzero((np.abs(ends[..., 2]) <= gap).all(axis=1))
    if not len(inside):
        raise PlacedError(path, "no beam lies in its plane; bars carry no load along them")
    lines, span = ends[inside, :, :2], None
    outline = _hull(path, lines, gap) if "level" in entry else (corners - corners[0]) @ axes[:2].T
    if "span" in entry:
        span = axes[:2, "xyz".index(entry["span"])]
        if (size := np.linalg.norm(span)) < 0.1:
            raise PlacedError((*path, "span"), f"{entry['span']} points out of this area")
        span = span / size
    area = float(cross(outline, np.roll(outline, -1, axis=0)).sum() / 2)
    lengths, carried = (
        np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1),
        widths(lines, outline, span, gap),
    )
    if abs((share := lengths @ carried.mean(axis=1) / area) - 1) > CARRIED:
        remedy = "a beam along each edge" if span is None else "beams across its span"
        raise PlacedError(
            path, f"the beams in its plane carry {share:.1%} of this area; it needs {remedy}"
        )
    loaded = carried.mean(axis=1) > 1e-6 * carried.max()
    even, at_ends = even_equivalent(carried[loaded] / share)
    names = np.array(list(beams), object)[inside[loaded]].tolist()
    return _Shares(area, axes[2], names, lengths[loaded], even, at_ends * lengths[loaded, None])


def _add(loads: Document, name: str, load: np.ndarray) -> None:
    before = loads.get(name, [0.0] * 3)
    loads[name] = [*(np.resize(before, 3) + load).tolist()[: len(before)], *before[3:]]


def with_area_loads(document: Document) -> tuple[Document, tuple[Spread, ...]]:
    """The document with its area loads as line loads, and as end forces where a beam's true load is not even."""
    if not any("area_loads" in case for case in document.get("load_cases", {}).values()):
        return document, ()
    nodes, cases, spread = Nodes(document), dict[str, Document](), list[Spread]()
    beams = {
        name: nodes.named(("elements", name, "nodes"), element["nodes"])
        for name, element in document["elements"].items()
        if element["type"] == "beam" and len(set(element["nodes"])) == len(element["nodes"]) == 2
    }
    known: dict[str, _Shares] = {}
    for name, given in document["load_cases"].items():
        case = cases[name] = dict(given)
        for place, entry in enumerate(case.pop("area_loads", ())):
            path = ("load_cases", name, "area_loads", place)
            if nodes.points.shape[1] != 3 or len(entry["pressure"]) != 3:
                raise PlacedError(
                    path,
                    "needs nodes and a pressure with three values each; in the plane, give line loads",
                )
            if document.get("shape"):
                raise PlacedError(
                    path,
                    "is shared out once, so no shape variable may move the nodes; give line loads",
                )
            key = repr([entry.get(part) for part in ("level", "nodes", "span")])
            shares = known[key] = known.get(key) or _shares(path, entry, nodes, beams)
            pressure = np.array(entry["pressure"], float)
            if entry.get("projected") and pressure.any():
                pressure *= abs(shares.normal @ pressure) / np.linalg.norm(pressure)
            lines = case["line_loads"] = dict(case.get("line_loads", {}))
            for beam, even, at_ends in zip(shares.beams, shares.even, shares.at_ends, strict=True):
                _add(lines, beam, even * pressure)
                for end in np.flatnonzero(at_ends):
                    forces = case["forces"] = dict(case.get("forces", {}))
                    _add(forces, nodes.names[beams[beam][end]], at_ends[end] * pressure)
            total = (shares.lengths @ shares.even + shares.at_ends.sum()) * pressure
            where = f"level {entry['level']:g}" if "level" in entry else " ".join(entry["nodes"])
            figures = (
                tuple(pressure.tolist()),
                shares.area,
                len(shares.beams),
                tuple(total.tolist()),
            )
            spread.append(Spread(name, where, entry.get("span", "both ways"), *figures))
    return document | {"load_cases": cases}, tuple(spread)
