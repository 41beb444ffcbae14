"""Models that scale."""

from itertools import combinations, product
from math import gcd
from typing import Any

import numpy as np
import scipy.spatial


def roof(bays: int, zones: int) -> dict[str, Any]:
    """A double-layer grid on its four edges, in newtons and metres: 8 bays² bars in about 3 zones² groups."""
    pitch = 3.0
    depth, load = bays * pitch / 18, 1500 * pitch**2
    top = {(i, j): f"t{i}/{j}" for i, j in product(range(bays + 1), repeat=2)}
    low = {(i, j): f"b{i}/{j}" for i, j in product(range(bays), repeat=2)}
    bars = [
        (kind, i, j, node, layer[other])
        for kind, layer in (("top", top), ("bottom", low))
        for (i, j), node in layer.items()
        for other in ((i + 1, j), (i, j + 1))
        if other in layer
    ]
    bars += [
        ("web", i, j, node, top[i + a, j + b])
        for (i, j), node in low.items()
        for a, b in product((0, 1), repeat=2)
    ]

    def zone(index: int) -> int:
        return min(index, bays - 1) * zones // bays

    elements = [
        {"type": "bar", "nodes": ends, "group": f"{kind} {zone(i)}/{zone(j)}"}
        for kind, i, j, *ends in bars
    ]
    inner = {node: i for (i, j), node in top.items() if not {i, j} & {0, bays}}
    return {
        "format": "jrqp/1",
        "title": f"Double-layer roof grid, {bays} by {bays} bays",
        "units": {"length": "m", "force": "N", "weight": "kg"},
        "materials": {
            "metal": {"E": 2.1e11, "density": 7850, "tension": 1.6e8, "compression": 1.6e8}
        },
        "nodes": {node: [i * pitch, j * pitch, depth] for (i, j), node in top.items()}
        | {node: [(i + 0.5) * pitch, (j + 0.5) * pitch, 0] for (i, j), node in low.items()},
        "supports": {node: ["x", "y", "z"] for node in top.values() if node not in inner},
        "groups": {e["group"]: {"material": "metal", "min": 1e-4, "start": 4e-3} for e in elements},
        "elements": {str(number): element for number, element in enumerate(elements, 1)},
        "load_cases": {
            "snow": {"forces": {node: [0, 0, -load] for node in inner}},
            "drift": {
                "forces": {
                    node: [0.3 * load, 0, -load * (1.5 if i < bays / 2 else 0.25)]
                    for node, i in inner.items()
                }
            },
        },
        "limits": {
            "displacement": [{"nodes": "all", "directions": ["z"], "max": bays * pitch / 400}]
        },
    }


def plate(across: int) -> dict[str, Any]:
    """A clamped square plate of across² shells under pressure, in nine groups, in newtons and metres."""
    grid = list(product(range(across + 1), repeat=2))
    elements = {
        f"{i}/{j}": {
            "type": "shell",
            "nodes": [f"{i + a}/{j + b}" for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))],
            "group": f"{3 * i // across}/{3 * j // across}",
        }
        for i, j in product(range(across), repeat=2)
    }
    return {
        "format": "jrqp/1",
        "materials": {"metal": {"E": 7e10, "nu": 0.3, "density": 2700, "tension": 1e8}},
        "nodes": {f"{i}/{j}": [i / across, j / across, 0] for i, j in grid},
        "supports": {
            f"{i}/{j}": ["x", "y", "z", "rx", "ry", "rz"] for i, j in grid if {i, j} & {0, across}
        },
        "groups": {
            e["group"]: {"material": "metal", "min": 1e-3, "start": 0.01} for e in elements.values()
        },
        "elements": elements,
        "load_cases": {"1": {"pressures": dict.fromkeys(elements, 5e4)}},
    }


def _bars(pairs: list[tuple[str, Any, Any]], bounds: dict[str, float]) -> dict[str, Any]:
    """The groups and the elements, from each bar's group and ends."""
    return {
        "groups": {group: {"material": "metal", **bounds} for group, _, _ in pairs},
        "elements": {
            str(number): {"type": "bar", "nodes": [str(first), str(second)], "group": group}
            for number, (group, first, second) in enumerate(pairs, 1)
        },
    }


def dome(sectors: int = 30, rings: int = 7) -> dict[str, Any]:
    """A double-layer dome of equal sectors with 100 kg at each node, under two least frequencies."""

    def point(layer: int, ring: int, sector: int) -> list[float]:
        radius = 1 + 12 * (ring + layer / 2) / (rings - 1)
        angle = 2 * np.pi * (sector + layer / 2) / sectors
        return [
            radius * np.cos(angle),
            radius * np.sin(angle),
            4.5 * (1 - (radius / 13) ** 2) - layer,
        ]

    nodes = {
        (layer, ring, sector): point(layer, ring, sector)
        for layer in (0, 1) for ring in range(rings - layer) for sector in range(sectors)
    }  # fmt: skip
    steps = [(0, 1, 0), (0, 0, 1), (-1, 0, 0), (-1, 1, 0), (-1, 0, 1), (-1, 1, 1)]
    bars = [
        (f"{node[0]}/{node[1]}/{kind}", node, other)
        for node in nodes
        for kind, (up, out, around) in enumerate(steps)
        if (other := (node[0] + up, node[1] + out, (node[2] + around) % sectors)) in nodes
        and node[1] < rings - 1
    ]
    return {
        "format": "jrqp/1",
        "title": f"Double-layer dome of {len(bars)} bars",
        "units": {"length": "m", "force": "N", "weight": "kg"},
        "materials": {"metal": {"E": 2e11, "density": 7850}},
        "nodes": {str(node): place for node, place in nodes.items()},
        "supports": {str(node): ["x", "y", "z"] for node in nodes if node[1] == rings - 1},
        "masses": {str(node): 100.0 for node in nodes if node[1] < rings - 1},
        **_bars(bars, {"min": 1e-4, "max": 1e-2, "start": 1e-3}),
        "limits": {"frequency": [{"mode": 1, "min": 7}, {"mode": 3, "min": 9}]},
    }


def tower(storeys: int = 30, sides: int = 8) -> dict[str, Any]:
    """A tapering braced tube in wind, with four sizes for each two storeys, in newtons and metres."""
    nodes = {
        (level, side): [*(8 - 6 * level / storeys) * np.array([np.cos(angle), np.sin(angle)]), 3.5 * level]
        for level in range(storeys + 1)
        for side, angle in enumerate(2 * np.pi * np.arange(sides) / sides)
    }  # fmt: skip
    steps = [("ring", 0, 1), ("floor", 0, 2), ("leg", -1, 0), ("brace", -1, 1), ("brace", -1, -1)]
    bars = [
        (f"{kind} {(level - 1) // 2}", (level, side), (level + down, (side + around) % sides))
        for level, side in nodes
        for kind, down, around in steps
        if level and (kind != "floor" or side % 2)
    ]
    top = [str((storeys, side)) for side in range(sides)]
    return {
        "format": "jrqp/1",
        "title": f"Tower of {len(bars)} bars",
        "units": {"length": "m", "force": "N", "weight": "kg"},
        "materials": {
            "metal": {"E": 2.1e11, "density": 7850, "tension": 1.6e8, "compression": 1.6e8}
        },
        "nodes": {str(node): place for node, place in nodes.items()},
        "supports": {str((0, side)): ["x", "y", "z"] for side in range(sides)},
        **_bars(bars, {"min": 3e-4, "max": 0.1, "start": 1e-2}),
        "load_cases": {
            "wind": {"forces": {str(node): [6e3, 4e3, -2e4] for node in nodes if node[0]}}
        },
        "limits": {
            "displacement": [{"nodes": top, "directions": ["x", "y"], "max": 3.5 * storeys / 400}]
        },
    }


def ground(across: int, up: int, reach: int) -> dict[str, Any]:
    """A cantilever's ground structure: a grid, with a bar between any two nodes in `reach` that passes no third."""
    nodes = [*product(range(across), range(up))]
    bars = [
        [a, b]
        for (a, p), (b, q) in combinations(enumerate(nodes), 2)
        if q[0] and gcd(*(span := np.subtract(q, p))) == 1 and max(abs(span)) <= reach
    ]
    return {
        "format": "jrqp/1",
        "materials": {"m": {"E": 1e3, "density": 1, "tension": 1, "compression": 1}},
        "nodes": {k: list(point) for k, point in enumerate(nodes)},
        "supports": {k: ["x", "y"] for k in range(up)},
        "groups": {k: {"material": "m", "min": 1e-6} for k in range(len(bars))},
        "elements": {k: {"type": "bar", "nodes": ends, "group": k} for k, ends in enumerate(bars)},
        "load_cases": {"1": {"forces": {len(nodes) - up + up // 2: [0, -1]}}},
    }


def scattered(random: np.random.Generator) -> dict[str, Any]:
    """A plane truss of 8 to 20 nodes at random places, joined by Delaunay's rule, with a size for each bar."""
    columns = random.integers(4, 11)
    points = [
        [2 * i + random.uniform(-0.6, 0.6), 2.5 * j + random.uniform(-0.6, 0.6)]
        for i, j in product(range(columns), (0, 1))
    ]
    triangles = scipy.spatial.Delaunay(points).simplices.tolist()
    bars = sorted({tuple(sorted((t[k], t[k - 1]))) for t in triangles for k in range(3)})

    def load_case() -> dict[str, Any]:
        loaded = random.integers(2, len(points), 3) - 1
        return {
            "forces": {str(n): [random.normal(0, 2e4), -random.uniform(2e4, 1e5)] for n in loaded}
        }

    return {
        "format": "jrqp/1",
        "title": "Scattered truss",
        "units": {"length": "m", "force": "N", "weight": "kg"},
        "materials": {
            "metal": {"E": 2.1e11, "density": 7850, "tension": 1.6e8, "compression": 1.6e8}
        },
        "nodes": {str(n): point for n, point in enumerate(points)},
        "supports": {str(n): ["x", "y"] for n in (0, len(points) - 2)},
        "groups": {
            str(g): {"material": "metal", "min": 1e-4, "start": 2e-3} for g in range(len(bars))
        },
        "elements": {
            str(g): {"type": "bar", "nodes": [str(n) for n in bar], "group": str(g)}
            for g, bar in enumerate(bars)
        },
        "load_cases": {name: load_case() for name in "12"},
        "limits": {"displacement": [{"nodes": "all", "directions": ["y"], "max": columns / 400}]},
    }
