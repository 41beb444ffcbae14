"""Moment frames of any size, of welded plates or of rolled shapes. With `deep` zero they are plane."""

from itertools import product
from math import cos, sin, tau
from typing import Any, NamedTuple

Document = dict[str, Any]


class Layout(NamedTuple):
    """Bays along x and y, storeys, the bay along x, a storey's height, and the storeys that share sections."""

    across: int
    deep: int
    storeys: int
    span: float
    height: float
    tier: int


def _skeleton(layout: Layout) -> Document:
    across, deep, storeys, span, height, tier = layout
    nodes, elements, supports = {}, {}, {}
    for k, i, j in product(range(storeys + 1), range(across + 1), range(deep + 1)):
        node = f"{i}/{j}/{k}"
        nodes[node] = [i * span, *[j * span * 0.8] * bool(deep), k * height]
        if not k:
            supports[node] = ["x", "y", "z", "rx", "ry", "rz"] if deep else ["x", "y", "rz"]
        for mark, other, role, exists in (
            ("c", (i, j, k - 1), "inner" if 0 < i < across else "outer", k),
            ("x", (i - 1, j, k), "girder", k and i),
            ("y", (i, j - 1, k), "spandrel", k and j),
        ):
            if exists:
                ends, group = ["/".join(map(str, other)), node], f"{role}{(k - 1) // tier + 1}"
                elements[mark + node] = {"type": "beam", "nodes": ends, "group": group}
    return {"format": "jrqp/1", "nodes": nodes, "supports": supports, "elements": elements}


def _building(
    layout: Layout, loads: tuple, factors: tuple, column: Document, beam: Document
) -> Document:
    """`loads` are dead and live per length, wind per node, and gravity; `factors` are without and with wind."""
    document, (dead, live, wind, gravity), flat = _skeleton(layout), loads, 1 + bool(layout.deep)
    by_mark = {mark: [name for name in document["elements"] if name[0] == mark] for mark in "cxy"}

    def floors(load: float) -> Document:
        shares = dict.fromkeys(by_mark["x"], 1.0) | dict.fromkeys(by_mark["y"], 0.3)
        return {name: [0] * flat + [-load * share] for name, share in shares.items()}

    cases = {
        "D": {"gravity": [0] * flat + [-gravity], "line_loads": floors(dead)},
        "L": {"line_loads": floors(live)},
    }
    winds = [f"W{way}" for way in "xy"[:flat]]
    for axis, name in enumerate(winds):
        push = [wind * (place == axis) for place in range(flat + 1)]
        face = (node for node, point in document["nodes"].items() if point[-1] and not point[axis])
        cases[name] = {"forces": dict.fromkeys(face, push)}
    combinations = {
        "gravity": {"factors": dict(zip("DL", factors[0], strict=True))},
        "live": {"factors": {"L": 1}, "use": "service"},
        **{
            f"{w} strength": {"factors": dict(zip([*"DL", w], factors[1], strict=True))}
            for w in winds
        },
        **{f"{w} service": {"factors": {w: 0.7}, "use": "service"} for w in winds},
    }
    groups = {
        element["group"]: {"material": "steel", **(column if name[0] == "c" else beam)}
        for name, element in document["elements"].items()
    }
    limits = {
        "drift": [{"elements": by_mark["c"], "directions": [*"xy"[:flat]], "ratio": 400}],
        "deflection": [{"elements": by_mark["x"], "ratio": 360, "cases": ["live"]}],
    }
    return document | {
        "groups": groups,
        "load_cases": cases,
        "combinations": combinations,
        "limits": limits,
    }


def _ranges(**dimensions: tuple[float, float, float]) -> Document:
    return {
        name: dict(zip(("min", "start", "max"), each, strict=True))
        for name, each in dimensions.items()
    }


def welded(across: int, deep: int, storeys: int, order: int = 1) -> Document:
    """Box columns and plate girders, in metres and newtons."""
    box = {"shape": "box", "ratios": {"h/t": 35, "b/t": 35}}
    box |= _ranges(h=(0.1, 0.3, 0.5), b=(0.1, 0.3, 0.5), t=(0.004, 0.012, 0.03))
    girder = {"shape": "I", "ratios": {"h/tw": 70, "b/tf": 20}}
    girder |= _ranges(
        h=(0.15, 0.5, 0.9), b=(0.08, 0.2, 0.4), tw=(0.005, 0.01, 0.03), tf=(0.006, 0.016, 0.04)
    )
    layout, factors = Layout(across, deep, storeys, 7.0, 3.6, 2), ((1, 1), (1, 0.75, 0.75))
    return _building(
        layout, (2.2e4, 1.4e4, 1.5e4, 9.81), factors, {"section": box}, {"section": girder}
    ) | {
        "units": {"length": "m", "force": "N", "weight": "kg"},
        "materials": {
            "steel": {"E": 2.1e11, "nu": 0.3, "density": 7850, "tension": 2e8, "compression": 1.8e8}
        },
        "analysis": {"order": order},
    }


def with_combinations(document: Document, count: int) -> Document:
    """A space frame with that many: those for gravity and for service, and then wind from all round."""
    given = document["combinations"]
    kept = {name: each for name, each in given.items() if not name.endswith("strength")}
    turns = [tau * place / (count - len(kept)) for place in range(count - len(kept))]
    winds = {
        f"wind {place + 1}": {
            "factors": {"D": 1, "L": 0.75, "Wx": 0.75 * cos(turn), "Wy": 0.75 * sin(turn)}
        }
        for place, turn in enumerate(turns)
    }
    return document | {"combinations": kept | winds}


def rolled(across: int, deep: int, storeys: int, order: int = 1) -> Document:
    """W shapes to AISC 360, in inches and kips, with beams braced every five feet."""
    column = {"section": {"table": "AISC", "choose": ["W12", "W14"]}, "code": "AISC360"}
    beam = {"section": {"table": "AISC", "choose": ["W"]}, "code": "AISC360", "unbraced": 60}
    layout, factors = Layout(across, deep, storeys, 300, 150, 3), ((1.2, 1.6), (1.2, 0.5, 1))
    return _building(layout, (0.15, 0.1, 6 if deep else 8, 0.001), factors, column, beam) | {
        "units": {"length": "in", "force": "kip", "weight": "lb"},
        "materials": {"steel": {"E": 29000, "nu": 0.3, "density": 0.2836, "yield": 50}},
        "analysis": {"order": order},
    }
