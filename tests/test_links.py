"""Rigid links, load-spreading links, springs and equations, against statics by hand."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import jrqp
from jrqp import ModelError
from jrqp.linalg.assembled import Assembled
from jrqp.linalg.parts import Parts
from jrqp.model.link_factors import LinkFactors, depth_of
from jrqp.model.model import with_leaves
from jrqp.model.supports import node_frames
from tests.helpers import assert_same_model, bracket, load_quietly
from tests.meshes import CLAMPED, mesh

# Of a square section of unit side, with E = 1200 and nu = 0.
EI, EA, GJ = 100, 1200, 600 * (1 / 3 - 0.21 * 11 / 12)


def posts(*names):
    """A cantilever of length 2 along x for each name, from "name0" to "name1"."""
    section = {"shape": "rectangle", "h": {"min": 0.1, "start": 1}, "b": 1}
    return {
        "format": "jrqp/1",
        "materials": {"metal": {"E": 1200, "nu": 0, "density": 1}},
        "nodes": {f"{n}{end}": [2 * end, 5 * k, 0] for k, n in enumerate(names) for end in (0, 1)},
        "supports": {f"{name}0": CLAMPED for name in names},
        "groups": {"all": {"material": "metal", "section": section}},
        "elements": {
            n: {"type": "beam", "nodes": [f"{n}0", f"{n}1"], "group": "all"} for n in names
        },
        "load_cases": {"1": {}},
    }


def everything():
    """Each kind of link on cantilevers of its own."""
    document = posts(*"ABCDEFGH")
    document["nodes"] |= {
        "arm": [2, 1, 0],
        "hand": [3, 1, 0],
        "hook": [2, 6, 0],
        "pin": [2, 35, -1],
    }
    document["supports"] |= {"pin": CLAMPED}
    document["node_axes"] = {"arm": [0, 1, 0, -1, 0, 1]}
    document["rigid_links"] = {
        "second": {"node": "arm", "nodes": ["hand"]},
        "first": {"node": "A1", "nodes": ["arm"]},
        "prop": {"node": "pin", "nodes": ["H1"], "directions": ["z"]},
    }
    shares = [{"nodes": ["C1"], "weight": 3}]
    document["spread_links"] = {
        "yoke": {"node": "hook", "nodes": ["B1"], "shares": shares, "directions": ["z"]}
    }
    document["spring_links"] = {
        "tie": {"nodes": ["D1"], "stiffness": {"y": 12.5}, "axes": [1, 0, 0, 0, 0, 1]}
    }

    def terms(*factors):
        return [{"node": node, "direction": "z", "factor": factor} for node, factor in factors]

    document["equations"] = {
        "lever": {"terms": terms(("E1", 1), ("F1", -2))},
        "soft": {"terms": terms(("G1", 1), ("pin", -1)), "stiffness": 37.5},
    }
    document["load_cases"]["1"] = {
        "forces": {node: [0, 0, 1] for node in ("hand", "hook", "D1", "E1")},
        "settlements": {"pin": {"z": 0.1}},
    }
    return document


def test_each_kind_against_statics():
    model, tip = load_quietly(everything()), 8 / (3 * EI)
    found = jrqp.analyze(model)
    moves, reactions = (
        dict(zip(model.nodes, x[0], strict=True)) for x in (found.displacements, found.reactions)
    )
    expected = {
        "hand": (27 - 1) / (3 * EI) + 2 / GJ,
        "B1": 0.8
        * tip,  # two nodes carry a load between them as a lever does, whatever their shares
        "C1": 0.2 * tip,
        "hook": 0.68 * tip,
        "D1": 1 / (37.5 + 12.5),
        "E1": 0.8 * tip,
        "F1": 0.4 * tip,
        "G1": 0.05,
        "H1": 0.1,
    }
    assert {node: moves[node][2] for node in expected} == pytest.approx(expected)
    np.testing.assert_allclose(reactions["A0"], [0, 0, -1, -1, 3, 0], atol=1e-12)
    assert reactions["pin"][2] == pytest.approx(37.5 * (0.05 + 0.1))


@pytest.mark.parametrize("suffix", [".json", ".xlsx", ""])
def test_links_are_saved_whole(suffix, tmp_path):
    model = load_quietly(everything())
    jrqp.save(model, tmp_path / f"model{suffix}")
    assert_same_model(load_quietly(tmp_path / f"model{suffix}"), model)


@given(seed=st.integers(0, 10**6))
def test_no_link_strains_under_a_rigid_motion(seed):
    random, document = np.random.default_rng(seed), posts(*"ABC")
    document["nodes"] = {n: random.normal(size=3).tolist() for n in (*document["nodes"], *"pqrs")}
    turns = Rotation.random(4, random_state=seed).as_matrix()[:, :2].reshape(4, 6).tolist()
    document["node_axes"] = dict(zip(("A1", "p", "r"), turns, strict=False))
    document["rigid_links"] = {
        "1": {"node": "A1", "nodes": ["p"]},
        "2": {"node": "r", "nodes": ["s"]},
    }
    shares = [{"nodes": ["p"], "weight": 2, "directions": ["x", "ry"]}]
    document["spread_links"] = {"3": {"node": "r", "nodes": ["A1", "B1", "C1"], "shares": shares}}
    stiffness, offset = dict.fromkeys(CLAMPED, 1), random.normal(size=3).tolist()
    document["spring_links"] = {
        "4": {"nodes": ["s", "q"], "stiffness": stiffness, "axes": turns[3], "offset": offset}
    }
    model = jax.device_get(load_quietly(document))
    links, (shift, turn) = model._topology.links, random.normal(size=(2, 3))
    motion = np.hstack(
        [shift + np.cross(turn, model.coordinates), np.tile(turn, (len(model.nodes), 1))]
    )
    motion = np.einsum("ni,nij->nj", motion, node_frames(model, 6)).ravel()
    factors = LinkFactors(links, model, model.coordinates)
    followed = np.bincount(links.tied, factors.of_terms(depth_of(links)) * motion[links.sources])
    np.testing.assert_allclose(followed[links.tied], motion[links.tied], atol=1e-8)
    np.testing.assert_allclose(
        np.sum(factors.of_springs()[0] * motion[links.sprung], axis=1), 0, atol=1e-12
    )


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_band_with_a_border_is_solved(symmetric):
    random = np.random.default_rng(0)
    rows = np.array([[k, k + 1, 20 + k % 3] for k in range(19)])
    values = random.normal(size=(19, 3, 3))
    values = values @ values.mT + (0 if symmetric else 0.1 * values)
    matrix, sides = (
        Assembled([Parts(rows, values)], 23, 4, np.ones(23), border=3),
        random.normal(size=(23, 2)),
    )

    @jax.jit
    def solved():
        factor = matrix.factor(symmetric)
        return factor.solve(sides), factor.solve_transposed(sides), matrix.dense()

    first, second, dense = solved()
    np.testing.assert_allclose([dense @ first, dense.T @ second], [sides, sides], atol=1e-10)


def long_plate(length):
    """With a rigid hub on its whole length, and a spring from end to end."""
    document = mesh(
        lambda r, s: (length * r, 3 * s, 0), length, 3, 0.1, held=lambda r, s: CLAMPED * (r == 0)
    )
    document["nodes"]["hub"] = [length / 2, 0, 2]
    document["rigid_links"] = {
        "hub": {"node": "hub", "nodes": [f"{i},0" for i in range(5, length, 5)]}
    }
    document["spring_links"] = {"far": {"nodes": ["1,3", f"{length},3"], "stiffness": {"x": 5}}}
    document["load_cases"]["1"]["forces"] = {"hub": [1, 1, 0.001]}
    return document


def test_far_links_leave_the_band_narrow():
    topology = load_quietly(long_plate(200))._topology
    assert topology.bandwidth < 60 and topology.border_size <= 18


@pytest.mark.slow
def test_the_border_changes_no_answer():
    model = load_quietly(long_plate(20))
    dense = with_leaves(model, {"_topology": dataclasses.replace(model._topology, banded=False)})
    first, second = (jrqp.analyze(each, modes=2) for each in (model, dense))
    assert model._topology.border
    np.testing.assert_allclose(first.displacements, second.displacements, atol=1e-9)
    np.testing.assert_allclose(first.frequencies, second.frequencies, rtol=1e-7)


@pytest.mark.slow
def test_a_design_on_links_is_optimal_and_differentiable():
    """A bar that a lever loads, where a shape variable sets the lever's arm."""
    document = bracket()
    document["nodes"] |= {"pivot": [90, -10], "handle": [70, -10]}
    document["supports"]["pivot"] = ["x", "y"]
    document["rigid_links"] = {"lever": {"node": "pivot", "nodes": ["handle"]}}
    document["rigid_links"]["shoe"] = {"node": "pivot", "nodes": ["C"], "directions": ["y"]}
    document["load_cases"]["1"]["forces"] = {"handle": [0, 50]}
    model = jrqp.load(document)
    weight, slopes = jax.value_and_grad(lambda model: jrqp.optimize(model).weight)(model)
    assert weight == pytest.approx(120)
    np.testing.assert_allclose(
        [slopes.forces[0, -1, 1], slopes.coordinates[-1, 0]], [120 / 50, -120 / 20], rtol=1e-6
    )
    document["shape"] = {
        "arm": {"start": 70, "min": 60, "max": 80, "sets": [{"node": "handle", "direction": "x"}]}
    }
    assert jrqp.optimize(jrqp.load(document)).weight == pytest.approx(60)


@pytest.mark.slow
def test_a_body_on_a_massless_post_vibrates_as_by_hand():
    document = posts("A") | {"masses": {"body": 2}, "mass_offsets": {"body": [0.5, 0, 0]}}
    document["materials"]["metal"]["density"], document["nodes"]["body"] = 0, [2.5, 0, 0]
    document |= {
        "inertias": {"body": [7, 0, 0, 0, 0, 0]},
        "rigid_links": {"arm": {"node": "A1", "nodes": ["body"]}},
    }
    document["load_cases"]["1"]["gravity"] = [0, 0, 1]
    model = jrqp.load(document)
    found, give = jrqp.analyze(model, modes=4), 26 / (3 * EI)
    np.testing.assert_allclose(
        (2 * np.pi * found.frequencies) ** -2, [2 * give, 2 * give, 14 / GJ, 4 / EA]
    )
    assert found.reactions[0, 0, 4] == pytest.approx(2 * 3)


def change(key, **entries):
    return lambda document: document.setdefault(key, {}).update(entries)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            change("rigid_links", again={"node": "B1", "nodes": ["hand"]}),
            "which follows 'second' already",
        ),
        (
            change("rigid_links", back={"node": "hand", "nodes": ["A1"]}),
            "makes a node follow itself",
        ),
        (change("rigid_links", own={"node": "B1", "nodes": ["B1"]}), "the link's own node"),
        (change("rigid_links", typo={"node": "B1", "nodes": ["hnad"]}), "unknown node 'hnad'"),
        (change("supports", hand=["z"]), "ties z of node 'hand', which is fixed"),
        (change("springs", hand={"z": 1}), "a spring link to the ground instead"),
        (
            change("spread_links", yoke={"node": "hook", "nodes": ["B1", "C1"]}),
            "do not determine ry",
        ),
        (
            change("load_cases", side={"forces": {"hook": [1, 0, 0]}}),
            "loads x, in which no element or link",
        ),
        (change("node_axes", arm=[1, 0, 0, 2, 0, 0]), "not along one line"),
        (change("inertias", hand=[1, 1, 1, 2, 0, 0]), "negative moment of inertia"),
        (
            change("spring_links", three={"nodes": ["A1", "B1", "C1"], "stiffness": {}}),
            "two different nodes",
        ),
    ],
)
def test_mistakes_are_refused(edit, message):
    edit(document := everything())
    with pytest.raises(ModelError, match=message):
        load_quietly(document)
