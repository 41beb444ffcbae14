"""`limits.buckling` covers twisting, walls, bars between their nodes, links and offsets."""

from math import pi, sqrt

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jrqp
from tests.helpers import central_difference, load_quietly, with_bands
from tests.meshes import CLAMPED
from tests.stability_models import FORKS, I_BEAM, E, G, chain, plated, rigidities, span

WEAK, TWIST, WARP = rigidities(**I_BEAM)
UNIT = 1000.0


def buckling(document, banded=None):
    """The factor, the kind of mode, and its place."""
    model = load_quietly(document)
    found = jrqp.analyze(model if banded is None else with_bands(model, banded))
    kind = found.BUCKLING_KINDS[int(found.buckling_kinds[0])]
    return float(found.buckling_factors[0]), kind, int(found.buckling_places[0])


def length_for(ratio):
    """At which GJ·L²/ECw is the ratio of Timoshenko and Gere's tables."""
    return sqrt(ratio * WARP / TWIST)


@pytest.mark.parametrize("pieces", [1, 3])
def test_an_i_beam_under_end_moments_buckles_sideways_at_the_closed_form(pieces):
    moments = {"0": [0, 0, 0, 0, UNIT, 0], "1": [0, 0, 0, 0, -UNIT, 0]}
    factor, kind, _ = buckling(span(6, I_BEAM, {"forces": moments}, pieces=pieces))
    exact = pi / 6 * sqrt(WEAK * (TWIST + (pi / 6) ** 2 * WARP))
    assert (factor * UNIT, kind) == (pytest.approx(exact, rel=2e-3), "lateral-torsional")


# Timoshenko and Gere, Theory of Elastic Stability, tables 6-3, 6-5 and 6-6, with loads at the centroid.
@pytest.mark.parametrize(
    ("loads", "held", "table"),
    [
        ("line", FORKS, {16: 36.3, 48: 31.5, 400: 28.6}),
        ("point", FORKS, {16: 21.8, 32: 19.6, 400: 17.2}),
        ("tip", (CLAMPED, []), {10: 7.58, 24: 6.19, 40: 5.64}),
    ],
)
def test_an_i_beam_in_one_element_agrees_with_timoshenkos_tables(loads, held, table):
    for ratio, coefficient in table.items():
        length = length_for(ratio)
        case = {
            "line": {"line_loads": {"e0": [0, 0, -UNIT / length]}},
            "point": {"point_loads": [{"element": "e0", "force": [0, 0, -UNIT], "at": 0.5}]},
            "tip": {"forces": {"1": [0, 0, -UNIT]}},
        }[loads]
        exact = coefficient * sqrt(WEAK * TWIST) / length**2
        assert buckling(span(length, I_BEAM, case, held))[0] * UNIT == pytest.approx(
            exact, rel=0.01
        )


@pytest.mark.slow
def test_an_unequal_i_is_stronger_with_its_wide_flange_in_compression():
    depth, narrow, wide, web, thick, length = 0.5, 0.1, 0.2, 0.012, 0.016, 8
    section = {"shape": "nastran i"} | dict(
        zip(
            ("d1", "d2", "d3", "d4", "d5", "d6"),
            (depth, narrow, wide, web, thick, thick),
            strict=True,
        )
    )
    apart, share = depth - thick, wide**3 / (wide**3 + narrow**3)
    weak = thick * (wide**3 + narrow**3) / 12
    torsion = ((wide + narrow) * thick**3 + apart * web**3) / 3
    euler = pi**2 * E * weak / length**2
    # Kitipornchai and Trahair's coefficient of monosymmetry.
    beta = 0.9 * apart * (2 * share - 1)
    rest = share * (1 - share) * apart**2 + G * torsion / euler
    for sign in (1, -1):
        moments = {"0": [0, 0, 0, 0, sign * UNIT, 0], "1": [0, 0, 0, 0, -sign * UNIT, 0]}
        exact = euler * (sign * beta / 2 + sqrt(beta**2 / 4 + rest))
        assert buckling(span(length, section, {"forces": moments}))[0] * UNIT == pytest.approx(
            exact, rel=0.02
        )


@pytest.mark.parametrize("kind", ["beam", "bar"])
@pytest.mark.slow
def test_a_tee_strut_bends_and_twists_at_once(kind):
    width, depth, thick, length = 0.15, 0.15, 0.012, 2.5
    section = {"shape": "nastran t", "d1": width, "d2": depth, "d3": thick, "d4": thick}
    flange, stem = width * thick, (depth - thick) * thick
    off = stem * depth / 2 / (flange + stem)
    strong = flange * (thick**2 / 12 + off**2) + stem * (
        (depth - thick) ** 2 / 12 + (depth / 2 - off) ** 2
    )
    weak = (flange * width**2 + stem * thick**2) / 12
    radius = (strong + weak) / (flange + stem) + off**2
    bends, twists = (
        pi**2 * E * weak / length**2,
        G * (width + depth - thick / 2) * thick**3 / 3 / radius,
    )
    exact = min(np.roots([1 - off**2 / radius, -bends - twists, bends * twists]))
    held = FORKS if kind == "beam" else [ways[:-1] for ways in FORKS]
    document = span(length, section, {"forces": {"1": [-UNIT, 0, 0]}}, held, kind=kind)
    assert buckling(document)[0] * UNIT == pytest.approx(exact, rel=2e-3)


def test_a_shaft_buckles_under_greenhills_torque():
    section, twisted = {"shape": "rectangle", "h": 0.02, "b": 0.02}, [0, 0, 0, UNIT, 0, 0]
    document = span(
        3, section, {"forces": {"1": twisted}}, (CLAMPED, ["y", "z", "ry", "rz"]), pieces=2
    )
    exact = 2.861 * pi * E * 0.02**4 / 12 / 3
    assert buckling(document)[0] * UNIT == pytest.approx(exact, rel=0.01)


def right_angle(pieces=1, sign=1, section=None):
    section = section or {"shape": "rectangle", "h": 0.1, "b": 0.005}
    corners, loads = [(0, 0, 0), (0, 0, 4), (4, 0, 4)], {"forces": {"2": [0, 0, -sign * UNIT]}}
    return chain(corners, section, {"0": CLAMPED}, loads, pieces)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_right_angled_frame_agrees_with_a_mesh_of_shells(sign):
    plates = [((-0.05, 0, 0), (0.05, 0, 4.05), 0.005), ((-0.05, 0, 3.95), (4, 0, 4.05), 0.005)]
    mesh = plated(plates, 0.05, lambda x, y, z: z == 0, [((4, 0, 4), [0, 0, -sign * UNIT])])
    assert buckling(right_angle(sign=sign))[0] == pytest.approx(buckling(mesh)[0], rel=0.03)


@pytest.mark.slow
def test_a_portal_of_i_sections_agrees_with_a_mesh_of_shells():
    h, b, t, high, wide = 0.06, 0.02, 0.004, 4, 8
    plates = [((x, 0, high - h), (x + wide / 2 + h, 0, high + h), t) for x in (-h, wide / 2)]
    plates += [((-h, -b, z), (wide + h, b, z), t) for z in (high - h, high + h)]
    for x in (0, wide):
        plates += [((x - h, 0, 0), (x + h, 0, high - h), t)]
        plates += [((at, -b, 0), (at, b, high + h), t) for at in (x - h, x + h)]
    mesh = plated(plates, 0.1, lambda x, y, z: z == 0, [((wide / 2, 0, high), [0, 0, -UNIT])])
    section = {"shape": "I", "h": 2 * h + t, "b": 2 * b, "tw": t, "tf": t}
    corners = [(0, 0, 0), (0, 0, high), (wide / 2, 0, high), (wide, 0, high), (wide, 0, 0)]
    frame = chain(corners, section, {"0": CLAMPED, "4": CLAMPED}, {"forces": {"2": [0, 0, -UNIT]}})
    assert buckling(frame)[0] == pytest.approx(buckling(mesh)[0], rel=0.03)


@pytest.mark.parametrize("releases", [None, [[], ["mz"]], [["my"], []], [[], ["t"]]])
@pytest.mark.slow
def test_twisting_is_the_same_in_one_element_and_in_many_and_in_bands(releases):
    factors = []
    for pieces, banded in ((1, False), (5, True)):
        corners = [(0, 0, 0), (5, 0, 0), (5, 4, 1), (5, 4, -3)]
        loads = {"forces": {"1": [-UNIT, 300, -UNIT]}, "gravity": [0, 0, -9.81]}
        document = chain(corners, I_BEAM, {"0": CLAMPED, "3": CLAMPED}, loads, pieces)
        if releases:
            first, last = (document["elements"][f"e{k}"] for k in (pieces, 2 * pieces - 1))
            first["releases"] = [releases[0], []]
            last["releases"] = [last.get("releases", [[]])[0], releases[1]]
        factors.append(buckling(document, banded=banded)[0])
    assert factors[0] == pytest.approx(factors[1], rel=0.005)


@pytest.mark.parametrize("height", [0.2, -0.2])
@pytest.mark.parametrize("banded", [False, True])
@pytest.mark.slow
def test_a_load_on_a_rigid_arm_acts_as_on_a_stiff_beam(height, banded):
    def with_arm(**parts):
        document = span(6, I_BEAM, {"forces": {"top": [0, 0, -UNIT]}}, pieces=2)
        document["nodes"]["top"] = [3, 0, height]
        for key, part in parts.items():
            document[key] = document.get(key, {}) | part
        return document

    stiff = with_arm(
        groups={"arm": {"material": "steel", "section": {"shape": "round", "d": 0.5}}},
        elements={"arm": {"type": "beam", "nodes": ["0.1", "top"], "group": "arm"}},
    )
    # The beam's own node follows, so that its rows are tied.
    linked = with_arm(rigid_links={"arm": {"node": "top", "nodes": ["0.1"]}})
    assert buckling(linked, banded=banded)[0] == pytest.approx(buckling(stiff)[0], rel=1e-4)


def test_a_chain_of_rigid_posts_on_a_beam_tips_over():
    section, loads = {"shape": "round", "d": 0.05}, {"forces": {"top": [0, -UNIT]}}
    document = chain([(0, 0), (4, 0)], section, {"0": "xy", "1": "y"}, loads)
    document["nodes"] |= {"half": [0, 1], "top": [0, 3]}
    document["rigid_links"] = {
        "lower": {"node": "0", "nodes": ["half"]},
        "upper": {"node": "half", "nodes": ["top"]},
    }
    spring = 3 * E * pi * 0.05**4 / 64 / 4
    assert buckling(document)[:2] == (pytest.approx(spring / 3 / UNIT), "link")


@pytest.mark.slow
def test_an_offset_shell_buckles_as_one_on_rigid_links():
    def strip(y):
        plates, loads = (
            [((0, y, 0), (2, y, 0.2), 0.01)],
            [((2, 0, z), [-UNIT, 50, 0]) for z in (0, 0.2)],
        )
        return plated(plates, 0.1, lambda x, y, z: x == 0 and y == 0, loads)

    offset, linked = strip(0), strip(0.3)
    for element in offset["elements"].values():
        element["offset"] = -0.3
    linked["rigid_links"] = {}
    for name, (x, _, z) in offset["nodes"].items():
        linked["rigid_links"][name] = {"node": name, "nodes": [f"{x} 0.3 {z}"]}
    linked["nodes"] |= offset["nodes"]
    linked["supports"] = offset["supports"]
    assert buckling(offset)[0] == pytest.approx(buckling(linked)[0], rel=0.01)


PLATE = pi**2 * E / (12 * (1 - 0.3**2))


@pytest.mark.parametrize(
    ("section", "area", "stress"),
    [
        (
            {"shape": "box", "h": 0.3, "b": 0.3, "t": 0.002},
            4 * 0.298 * 0.002,
            4 * PLATE * (0.002 / 0.298) ** 2,
        ),
        (
            {"shape": "I", "h": 0.1, "b": 0.3, "tw": 0.01, "tf": 0.003},
            0.00274,
            0.4255 * PLATE * 0.02**2,
        ),
        # NASA SP-8007 leaves 0.581 of the classical load where r/t is 100.
        ({"shape": "tube", "d": 0.402, "t": 0.002}, pi * 0.4 * 0.002, 0.581 * 0.605 * E / 100),
    ],
)
def test_the_walls_of_a_stub_buckle_as_plates(section, area, stress):
    document = chain(
        [(0, 0), (1, 0)], section, {"0": "xy", "1": "y"}, {"forces": {"1": [-UNIT, 0]}}
    )
    assert buckling(document)[:2] == (pytest.approx(stress * area / UNIT, rel=3e-3), "wall")


def test_a_deep_web_buckles_in_bending_and_in_shear():
    section = {"shape": "I", "h": 1.02, "b": 0.3, "tw": 0.004, "tf": 0.02}
    strong, euler = (0.3 * 1.02**3 - 0.296 * 0.98**3) / 12, PLATE * 0.004**2
    held = {"0": ["x", "y", "rz"]}
    bent = chain([(0, 0), (1, 0)], section, held, {"forces": {"1": [0, 0, UNIT]}})
    assert buckling(bent)[0] * UNIT == pytest.approx(23.9 * euler * strong / 0.5, rel=1e-3)
    sheared = chain([(0, 0), (0.1, 0)], section, held, {"forces": {"1": [0, UNIT, 0]}})
    assert buckling(sheared)[0] * UNIT == pytest.approx(5.34 * euler * 0.004, rel=1e-3)


def bracket(group):
    document = chain(
        [(0, 0), (4, 0), (0, 3)],
        {},
        {"0": "xy", "2": "xy"},
        {"forces": {"1": [0, -6e4]}},
        kind="bar",
        factor=3,
    )
    document["groups"]["all"] = {"material": "steel", **group}
    return document


@pytest.mark.parametrize(
    "group",
    [
        {"section": {"shape": "round", "d": {"min": 0.003, "max": 0.3}}},
        pytest.param({"min": 1e-5, "buckling": pi / 4}, marks=pytest.mark.slow),
        pytest.param(
            {"min": 1e-5, "section": {"inertia": [1 / (4 * pi), 2], "modulus": [1, 1.5]}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_round_strut_is_sized_for_eulers_load_times_the_factor(group):
    model = jrqp.load(bracket(group))
    design = jrqp.optimize(model)
    assert design.converged
    np.testing.assert_allclose(design.sizes, sqrt(3 * 8e4 * 16 * 4 / (pi * E)), rtol=1e-5)
    found = jrqp.analyze(model, design)
    assert (found.BUCKLING_KINDS[int(found.buckling_kinds[0])], found.buckling_places[0]) == (
        "bar",
        0,
    )


def sized_girder(**parts):
    free = {"h": (0.1, 0.9), "b": (0.04, 0.4), "tw": (0.001, 0.03), "tf": (0.001, 0.04)}
    section = {"shape": "I"} | {key: {"min": low, "max": high} for key, (low, high) in free.items()}
    return span(8, section, {"forces": {"0.1": [0, 0, -8e4]}}, pieces=2, factor=2) | parts


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.slow
def test_the_optimum_of_a_girder_has_the_derivative_of_its_differences(linked):
    document = sized_girder()
    if linked:
        document["nodes"]["top"] = [4, 0, 0.2]
        document["rigid_links"] = {"arm": {"node": "0.1", "nodes": ["top"]}}
        document["load_cases"]["1"] = {"forces": {"top": [0, 0, -8e4]}}
    model = jrqp.load(document)

    def depth(change):
        design = jrqp.optimize(model.replace(forces=model.forces * (1 + change)), tol=1e-10)
        return design.dimensions[0]

    design = jrqp.optimize(model)
    assert design.converged
    assert jrqp.analyze(model, design).buckling_factors[0] == pytest.approx(2, rel=1e-5)
    assert jax.grad(depth)(0.0) == pytest.approx(central_difference(depth, 1e-2), rel=1e-3)


def test_the_factors_map_and_hold_in_float32():
    with jax.enable_x64(False):
        model = jrqp.load(span(6, I_BEAM, {"forces": {"0.1": [0, 0, -UNIT]}}, pieces=2))
        factors = jax.jit(
            jax.vmap(
                lambda scale: jrqp.analyze(
                    model.replace(forces=scale * model.forces)
                ).buckling_factors[0]
            )
        )(jnp.array([1.0, 2.0]))
    exact = buckling(span(6, I_BEAM, {"forces": {"0.1": [0, 0, -UNIT]}}, pieces=2))[0]
    np.testing.assert_allclose(factors, [exact, exact / 2], rtol=1e-3)
