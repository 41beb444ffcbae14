"""One element is a whole member: against closed forms, and a fine mesh of cubic elements made here."""

import numpy as np
import pytest
import scipy.linalg

import jrqp
from tests.helpers import ROOT, with_idle_post

FAULTS = ROOT / "tests" / "faults"
CUTS = 200
# What holds each end across the beam and against turning. The first end holds it along its length.
ENDS = {
    "pinned": (["y"], ["y"]),
    "clamped": (["y", "rz"], ["y", "rz"]),
    "cantilever": (["y", "rz"], []),
    "propped": (["y", "rz"], ["y"]),
}


def member(ends, push, spread, point, at, **keys):
    """Along x, with unit length and EI. Each load is (along, across), and pins are releases."""
    first, second = ENDS[ends]
    hinges = [["mz"] * (held == ["y"]) for held in (first, second)]
    section = {"inertia": [1e-6, 1], "modulus": [1, 1]}
    loads = {
        "forces": {"B": list(push)},
        "line_loads": {"1": list(spread)},
        "point_loads": [{"element": "1", "force": list(point), "at": at}],
    }
    document = {
        "format": "jrqp/1",
        "materials": {"metal": {"E": 1e6, "density": 1}},
        "nodes": {"A": [0, 0], "B": [1, 0]},
        "supports": {"A": ["x", "y", "rz"], "B": ["y", "rz"] if second else []},
        "groups": {"all": {"material": "metal", "min": 1, "section": section}},
        "elements": {
            "1": {"type": "beam", "nodes": ["A", "B"], "group": "all", "releases": hinges}
        },
        "load_cases": {"1": loads},
    }
    return jrqp.load(with_idle_post(document | keys))


class FineMesh:
    """The same member as many cubic elements, which crowd towards its ends."""

    def __init__(self, ends, push, spread, point, at):
        crowded = (1 - np.cos(np.linspace(0, np.pi, CUTS // 2))) / 2
        wanted = np.r_[np.linspace(0, 1, 21), at]
        crowded = crowded[np.abs(crowded[:, None] - wanted).min(axis=1) > 2e-3]
        self.x = x = np.unique(np.r_[crowded, wanted].round(12))
        size, self.parts = 2 * len(x), []
        self.elastic, self.geometric = np.zeros((2, size, size))
        self.loads = np.zeros(size)
        for k, h in enumerate(np.diff(x)):
            elastic, geometric, loads = np.zeros((4, 4)), np.zeros((4, 4)), np.zeros(4)
            for t, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
                t, weight = (t + 1) / 2, weight * h / 2
                place = x[k] + t * h
                tension = push[0] + spread[0] * (1 - place) + point[0] * (place < at)
                shape = [1 - 3 * t**2 + 2 * t**3, h * t * (1 - t) ** 2, 3 * t**2 - 2 * t**3]
                slope = [6 * t * (t - 1) / h, (1 - t) * (1 - 3 * t), 6 * t * (1 - t) / h]
                bend = [(12 * t - 6) / h**2, (6 * t - 4) / h, (6 - 12 * t) / h**2, (6 * t - 2) / h]
                slope = [*slope, t * (3 * t - 2)]
                elastic += weight * np.outer(bend, bend)
                geometric += weight * tension * np.outer(slope, slope)
                loads += weight * spread[1] * np.array([*shape, h * t**2 * (t - 1)])
            own = slice(2 * k, 2 * k + 4)
            self.elastic[own, own] += elastic
            self.geometric[own, own] += geometric
            self.loads[own] += loads
            self.parts.append((own, elastic + geometric, loads))
        self.loads[-2] += push[1]
        self.loads[2 * np.abs(x - at).argmin()] += point[1]
        fixed = [
            start + ["y", "rz"].index(way)
            for start, held in zip((0, size - 2), ENDS[ends], strict=True)
            for way in held
        ]
        self.free = np.setdiff1d(np.arange(size), fixed)

    def buckling_factor(self):
        free = np.ix_(self.free, self.free)
        largest = scipy.linalg.eigvalsh(-self.geometric[free], self.elastic[free])[-1]
        return 1 / largest if largest > 1e-7 else np.inf

    def second_order(self):
        """The deflection and the moment at 21 even stations."""
        u, free = np.zeros(len(self.loads)), np.ix_(self.free, self.free)
        u[self.free] = np.linalg.solve((self.elastic + self.geometric)[free], self.loads[self.free])
        ends = [matrix @ u[own] - loads for own, matrix, loads in self.parts]
        moments = np.array([-ends[0][1], *(forces[3] for forces in ends)])
        stations = np.abs(self.x[:, None] - np.linspace(0, 1, 21)).argmin(axis=0)
        return u[::2][stations], moments[stations]


def random_loads(random, ends):
    """Each load along the beam is there or not, and the largest is a compression."""
    along = random.uniform(-1, 0.4, 3) * (random.random(3) < 0.6)
    along[random.integers(3)] = -1
    return ends, *np.c_[along, random.uniform(-1, 1, 3)], random.integers(10, 90) / 100


def scaled(case, factor):
    return case[0], *(load * [factor, 1] for load in case[1:4]), case[4]


def assert_bends_like_the_mesh(case):
    found = jrqp.analyze(member(*case, analysis={"order": 2}))
    ours = found.deflections[0, 0, :, 1], found.forces[0, 0, :, 2]
    for mine, right in zip(ours, FineMesh(*case).second_order(), strict=True):
        np.testing.assert_allclose(mine, right, atol=0.01 * abs(right).max(), err_msg=str(case))


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.slow
def test_second_order_where_the_axial_force_changes_along_the_member(ends):
    random = np.random.default_rng(1)
    for _ in range(12):
        case = random_loads(random, ends)
        critical = FineMesh(*case).buckling_factor()
        assert_bends_like_the_mesh(scaled(case, critical * random.uniform(0.1, 0.85)))
        for share, stands in ((0.985, True), (1.015, False)):
            near = member(*scaled(case, critical * share), analysis={"order": 2})
            assert np.isfinite(jrqp.analyze(near).displacements).all() == stands, case


@pytest.mark.parametrize("ends", ENDS)
def test_second_order_of_a_taut_member(ends):
    random = np.random.default_rng(2)
    for tension in np.geomspace(3, 1e4, 10):
        push, spread, point = np.c_[[1, 0.1, -0.3], random.uniform(-1, 1, 3)]
        assert_bends_like_the_mesh(scaled((ends, push, spread, point, 0.35), tension))


@pytest.mark.parametrize("ends", ENDS)
def test_buckling_where_the_axial_force_changes_along_the_member(ends):
    random = np.random.default_rng(3)
    for _ in range(12):
        case = random_loads(random, ends)
        found = jrqp.analyze(member(*case, limits={"buckling": {"min": 1}})).buckling_factors[0]
        assert found == pytest.approx(FineMesh(*case).buckling_factor(), rel=0.01), case


def test_a_member_is_kept_from_buckling_between_its_nodes_by_its_true_load():
    """Greenhill's column under its own weight: 18.57 EI/L² with pinned ends, and 74.6 with clamped."""
    for ends, critical in (("pinned", 18.57), ("clamped", 74.6)):
        heavy = member(ends, (0, 0), (-0.9 * critical, 0), (0, 0), 0.5, analysis={"order": 2})
        assert jrqp.analyze(heavy).utilization[0] == pytest.approx(0.9 / 0.99, rel=5e-3)


def test_the_moments_of_a_loaded_column_and_of_a_taut_rod():
    rigidity, length, load = 2e11 * np.pi * 0.02**4 / 64, 9, 24.2
    k = (5e4 / rigidity) ** 0.5
    closed = load / k**2 * (k * length / 2 / np.tanh(k * length / 2) - 1)
    for name, moment in (("load-along-member.json", 16513), ("taut-rod.json", closed)):
        found = jrqp.analyze(jrqp.load(FAULTS / name)).forces[..., 2]
        assert abs(found).max() == pytest.approx(moment, rel=1e-3)
