"""Domes with limits on two frequencies: three from the literature, and how local an optimum can be.

The three have the geometry that Kaveh and his co-authors tabulate. Node 18 of the dome of 1,180 bars is at
x = 14.4917 m, as the repository sefaaras/heuristic corrects it.
"""

from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np

import jrqp
from benchmarks.models import dome
from benchmarks.vibration import Vibrating


class Sector(NamedTuple):
    """One of a dome's equal sectors. Nodes count from 1, and go on into the next sector."""

    count: int
    points: str  # x y z of each node, in metres
    bars: str
    support: int
    hertz: tuple[float, float]  # the least for modes 1 and 3


SECTORS = {
    600: Sector(
        24,
        "1 0 7, 1 0 7.5, 3 0 7.25, 5 0 6.75, 7 0 6, 9 0 5, 11 0 3.5, 13 0 1.5, 14 0 0",
        """1-2 1-3 1-10 1-11 2-3 2-11 3-4 3-11 3-12 4-5 4-12 4-13 5-6 5-13 5-14 6-7 6-14 6-15 7-8 7-15
        7-16 8-9 8-16 8-17 9-17""",
        9,
        (5, 7),
    ),
    1180: Sector(
        20,
        """3.1181 0 14.6723, 6.1013 0 13.7031, 8.8166 0 12.1354, 11.1476 0 10.0365, 12.9904 0 7.5,
        14.2657 0 4.6358, 14.9179 0 1.5676, 14.9179 0 -1.5677, 14.2656 0 -4.6359, 12.9903 0 -7.5001,
        4.5788 0.7252 14.2657, 7.4077 1.1733 12.9904, 9.913 1.5701 11.1476, 11.986 1.8984 8.8165,
        13.5344 2.1436 6.1013, 14.4917 2.2953 3.118, 14.8153 2.3465 0, 14.4917 2.2953 -3.1181,
        13.5343 2.1436 -6.1014, 3.1181 0 13.7031""",
        """1-2 1-11 1-20 1-21 1-40 2-3 2-11 2-12 2-20 2-22 3-4 3-12 3-13 3-23 4-5 4-13 4-14 4-24 5-6 5-14
        5-15 5-25 6-7 6-15 6-16 6-26 7-8 7-16 7-17 7-27 8-9 8-17 8-18 8-28 9-10 9-18 9-19 9-29 10-19
        10-30 11-21 11-22 12-22 12-23 13-23 13-24 14-24 14-25 15-25 15-26 16-26 16-27 17-27 17-28 18-28
        18-29 19-29 19-30 20-40""",
        10,
        (7, 9),
    ),
    1410: Sector(
        30,
        """1 0 4, 3 0 3.75, 5 0 3.25, 7 0 2.75, 9 0 2, 11 0 1.25, 13 0 0, 1.989 0.209 3, 3.978 0.418 2.75,
        5.967 0.627 2.25, 7.956 0.836 1.75, 9.945 1.0453 1, 11.934 1.2543 -0.5""",
        """1-2 1-8 1-14 2-3 2-8 2-9 2-15 3-4 3-9 3-10 3-16 4-5 4-10 4-11 4-17 5-6 5-11 5-12 5-18 6-7 6-12
        6-13 6-19 7-13 8-9 8-14 8-15 8-21 9-10 9-15 9-16 9-22 10-11 10-16 10-17 10-23 11-12 11-17 11-18
        11-24 12-13 12-18 12-19 12-25 13-19 13-20 13-26""",
        7,
        (7, 9),
    ),
}


def _limits(first: float, third: float) -> dict[str, Any]:
    return {"limits": {"frequency": [{"mode": 1, "min": first}, {"mode": 3, "min": third}]}}


def published(bars: int) -> dict[str, Any]:
    """The dome of this many bars. Each bar of a sector has a size of its own, and each free node 100 kg."""
    sector = SECTORS[bars]
    points = [[*map(float, point.split())] for point in sector.points.split(",")]
    angles = 2 * np.pi * np.arange(sector.count) / sector.count
    turned = [
        [x * cos - y * sin, x * sin + y * cos, z]
        for cos, sin in zip(np.cos(angles), np.sin(angles), strict=True)
        for x, y, z in points
    ]
    nodes = {str(number): point for number, point in enumerate(turned, 1)}
    held = [*nodes][sector.support - 1 :: len(points)]
    elements = {
        f"{turn}/{bar}": {
            "type": "bar",
            "nodes": [
                str((int(end) - 1 + turn * len(points)) % len(nodes) + 1) for end in bar.split("-")
            ],
            "group": bar,
        }
        for turn, bar in product(range(sector.count), sector.bars.split())
    }
    sizes = {"material": "metal", "min": 1e-4, "max": 1e-2, "start": 1e-3}
    return {
        "format": "jrqp/1",
        "title": f"The published dome of {len(elements)} bars",
        "units": {"length": "m", "force": "N", "weight": "kg"},
        "materials": {"metal": {"E": 2e11, "density": 7850}},
        "nodes": nodes,
        "supports": {node: ["x", "y", "z"] for node in held},
        "masses": {node: 100.0 for node in nodes if node not in held},
        "groups": dict.fromkeys(sector.bars.split(), sizes),
        "elements": elements,
        **_limits(*sector.hertz),
    }


def compare_optima() -> None:
    """The weights that one start, four starts and SLSQP reach on generated domes, over the least of them."""
    shapes = ((20, 4), (21, 4), (20, 5), (24, 5), (22, 7), (25, 7))
    weights = []
    for shape, hertz in product(shapes, ((5, 7), (6, 8), (7, 8), (7, 9), (8, 10))):
        document = dome(*shape) | _limits(*hertz)
        model, peer = jrqp.load(document), Vibrating(document)
        designs = [jrqp.optimize(model, audit=False, starts=starts) for starts in (1, 4)]
        found = [*(np.asarray(design.sizes) for design in designs), peer.slsqp()]
        assert all(peer.margins(sizes)[0].min() > -2e-6 for sizes in found)
        weights.append([peer.truss.cost @ sizes for sizes in found])
    excess = np.array(weights) / np.min(weights, axis=1, keepdims=True) - 1
    for label, own in zip(("one start", "four starts", "SLSQP"), excess.T, strict=True):
        print(f"{label}: heavier in {np.sum(own > 1e-4)} of {len(own)}, by up to {own.max():.0%}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    compare_optima()
