"""One wrong value in a sound model is refused, or noted, with its place and its cause."""

import json
import warnings

import pytest

import jrqp
from tests.helpers import SAMPLES, bracket

GONE = object()
GENERAL = {"shape": "general", "A": 0.01, "Iz": 1e-4, "Iy": 1e-4, "J": 1e-4}
ANGLE = {"shape": "nastran l", "d1": 0.1, "d2": 0.1, "d3": 0.01, "d4": 0.01}


def sample(number):
    return json.loads((SAMPLES / f"model-{number}.json").read_text())


def changed(document, changes):
    """Each change is a path of keys, apart by dots, and the value to put there."""
    for path, value in changes.items():
        *above, last = (int(key) if key.isdigit() else key for key in path.split("."))
        holder = document
        for key in above:
            holder = holder[key] if isinstance(key, int) else holder.setdefault(key, {})
        if value is GONE:
            del holder[last]
        else:
            holder[last] = value
    return document


def refusal(document):
    with warnings.catch_warnings(), pytest.raises(jrqp.ModelError) as caught:
        warnings.simplefilter("ignore", jrqp.ModelWarning)
        jrqp.load(document)
    return str(caught.value)


def posts(section, **more):
    return {"groups.posts": {"material": "steel", "section": section, **more}}


# fmt: off
IN_SPACE = [
    ({"materials.steel.yield": GONE}, "materials.steel.yield: is missing, and the code of group 'beams'"),
    ({"groups.posts.depth": {"max": 1}}, "groups.posts.depth: is for a table"),
    ({"groups.posts.k": 2}, "groups.posts.k: is for a group with a code"),
    ({"groups.beams.code": "AISC36"}, "unknown code 'AISC36'; did you mean 'AISC360'"),
    ({"groups.wall.code": "AISC360"}, "groups.wall.code: AISC360 is for bars and beams"),
    ({"groups.beams.gyration": [1, 1]}, "takes `gyration` only for a bar that has no section"),
    ({"groups.beams.code": "AISC-ASD89"}, "is for bars, and checks no bending"),
    ({"analysis.sway": 0.01}, "analysis.sway: is for the method EN1993"),
    ({"national.eta": 1.2}, "national.eta: is for groups with the code EN1993"),
    ({"braces": [{"elements": ["ab"], "nodes": ["a1"]}]}, "braces[0]: needs `holds` or `frees`"),
    ({"braces": [{"elements": ["ab"], "nodes": ["a1"], "holds": ["top"], "frees": ["top"]}]}, "both holds and frees"),
    ({"braces": [{"elements": ["wall"], "nodes": ["a1"], "holds": ["top"]}]}, "'wall' is no beam with a code"),
    ({"groups.beams.min": 1}, "groups.beams.min: a group with a table is sized by its section"),
    ({"groups.beams.section.ratios": {"h/b": 2}}, "section.ratios: does not go with a table"),
    ({"groups.posts.section.name": "T140"}, "groups.posts.section.name: needs a table"),
    ({"groups.posts.min": 1}, "groups.posts.min: a group with a shape is sized by its dimensions"),
    ({"groups.wall.min": GONE}, "groups.wall.min: is missing"),
    ({"groups.brace.section": {"inertia": [1, 2]}}, "groups.brace.section.modulus: is missing"),
    ({"groups.posts.section.shape": "tub"}, "unknown shape 'tub'; did you mean 'tube'"),
    ({"groups.posts.section.h": 1}, "section.h: unknown key; the dimensions of tube are d, t"),
    ({"groups.posts.section.t": GONE}, "groups.posts.section.t: is missing"),
    ({"groups.posts.section.d": {"min": 2, "max": 1}}, "section.d: min 2 is above max 1"),
    ({"groups.posts.section.ratios": {"d/h": 2}}, "must be a quotient of two of d, t"),
    ({"groups.posts.section.ratios": {"d/t": 2}}, "cannot be met: d/t is at least"),
    ({"analysis.order": 2}, "elements.wall: only bars and beams have the geometric stiffness"),
    ({"elements.ab.scale": 2}, "elements.ab: its group has a shape, which takes no scale"),
    ({"groups.brace.euler": 1}, "groups.brace.euler: needs a beam, or a bar with a shape"),
    ({"elements.brace.up": [0, 0, 1]}, "elements.brace.up: is for beams in space"),
    ({"elements.ab.up": [0, 1]}, "elements.ab.up: needs three values"),
    ({"materials.pipe.nu": GONE}, "materials.pipe.nu: is missing, and beam 'post a' needs it"),
    ({"load_cases.use.settlements": {"a1": {"z": 1}}}, "settlements.a1.z: only a fixed direction can settle"),
    ({"support_normals.d0": [0, 0, 0]}, "support_normals.d0: needs 3 values, not all zero"),
    ({"materials.pipe.alpha": GONE}, "materials.pipe.alpha: is missing, and the temperature of 'post a'"),
    ({"load_cases.use.point_loads.0.element": "brace"}, "only beams take point loads"),
    ({"load_cases.use.point_loads.0.force": [0, 1]}, "force: has 2 values, but nodes have 3 coordinates"),
    ({"load_cases.use.partial_loads.0.to": 0.1}, "partial_loads[0]: must end after it starts"),
    ({"load_cases.use.line_loads": {"wall": [0, 0, 1]}}, "only beams take line loads, and this is a shell"),
    ({"load_cases.use.pressures": {"ab": 1}}, "pressures.ab: is for shells, and this is a beam"),
    ({"limits.deflection": [{"elements": ["brace"], "ratio": 9}]}, "'brace' is no beam, so it stays straight"),
    ({"combinations.most.use": "service"}, "limits.buckling: needs a load case, or a combination for strength"),
    ({"spread_links.hook.nodes": ["lamp", "a1"]}, "names 'lamp', the link's own node"),
    ({"spread_links.hook.shares": GONE}, "spread_links.hook.nodes: is missing"),
    ({"spring_links.s": {"nodes": ["a1", "a1"], "stiffness": {"x": 1}}}, "needs two different nodes, or one"),
    ({"equations.e": {"terms": [{"node": "a1", "direction": "z", "factor": 0}]}}, "needs a factor"),
    ({"mass_offsets.a1": [0, 1]}, "mass_offsets.a1: has 2 values, but nodes have 3 coordinates"),
    ({"node_axes.a1": [1, 0, 0, 2, 0, 0]}, "node_axes.a1: needs two vectors that are not along one line"),
    ({"node_axes.d0": [1, 0, 0, 0, 1, 0]}, "this node has a support normal too"),
    ({"inertias.a1": [1, 1, 1, 5, 0, 0]}, "inertias.a1: has a negative moment of inertia"),
    ({"groups.posts.shell": {"stress_at": "corners"}}, "applies to shells, and this group has none"),
    ({"groups.posts.beam": {"Iyz": 1e-6}}, "groups.posts.beam.Iyz: is for the shape 'general'"),
    ({"groups.posts.beam": {"axis": "shear centre"}}, "beam.axis: is for the 'nastran' shapes"),
    ({"groups.posts.beam": {"shear_factors": [1, 1]}}, "needs analysis.shear_deformation"),
    (posts(GENERAL, beam={"Iyz": 1}), "Iyz: its square must be less than Iz times Iy"),
    (posts(ANGLE, shear=1), "'nastran l' takes no limit on shear"),
    (posts(ANGLE) | {"elements.post a.releases": [[], ["my"]]}, "its section allows my and mz together"),
    ({"limits.sections": [{"max": 1, "groups": ["posts"]}]}, "group 'posts' has no table"),
    ({"groups.brace.rates": {"paint": 1}}, "groups.brace: has a price for paint, but no surface"),
    ({"tables.stock.sections.1.name": "i200"}, "sections[1]: 'i200' is listed twice"),
    ({"units.length": "yd"}, "section.table: needs units.length"),
    ({"groups.beams.depth": {"min": 5}}, "groups.beams.depth: leaves no section"),
    ({"groups.wall.buckling": 1}, "groups.wall.buckling: applies to bars, and this group has none"),
    ({"elements.wall.type": "membrane"}, "a membrane lies in the plane"),
]
IN_THE_PLANE = [
    ({"analysis.order": 1}, "analysis.order: the EN1993 analysis is of second order"),
    ({"elements.top.releases": [["my"], []]}, "a beam in the plane has only mz"),
    ({"springs.b": {"z": 1}}, "springs.b.z: node 'b' has no direction 'z'"),
    ({"limits.drift": [{"elements": ["left"], "directions": ["z"], "ratio": 9}]}, "have no direction 'z'"),
    ({"rigid_links.r": {"node": "b", "nodes": ["c"], "directions": ["z"]}}, "rigid_links.r: nodes with 2 coordinates"),
    ({"node_axes.b": [1, 0, 0, 0, 1, 0]}, "node_axes.b: is for a model in space"),
    ({"groups.posts.beam": {"axis": "shear centre"}}, "groups.posts.beam: is for beams in space"),
    (posts(ANGLE), "'nastran l' is for models in space"),
    (posts({"shape": "round", "d": 0.1}, code="EN1993"), "has a grade, which is for a section of shape I"),
    ({"load_cases.W.forces.b": [1, 0, 0, 0]}, "has 4 values, but a force has 2, or 3 with moments"),
    ({"load_cases.W.gravity": [0, 0, 1]}, "gravity: has 3 values, but nodes have 2 coordinates"),
]
IN_A_TRUSS = [
    ({"limits.displacement": [{"nodes": "all", "directions": ["rz"], "max": 1}]}, "but no beam meets these nodes"),
    ({"limits.displacement": [{"nodes": "all", "directions": ["x"], "min": 2, "max": 1}]}, "allows nothing between"),
    ({"limits.frequency": [{"mode": 1}]}, "limits.frequency[0]: needs min, max or both"),
    ({"limits.sections": [{"max": 1}]}, "counts the sections of tables, but no group has one"),
    ({"inertias.C": [1, 1, 1, 0, 0, 0]}, "inertias.C: no beam, shell or link meets this node"),
    ({"groups.A-C.catalog": [0.01]}, "catalog: has no size between min and max"),
    ({"elements.A-C.type": "beam"}, "groups.A-C.section: is missing, and beam 'A-C' needs it"),
    ({"elements.A-C": {"type": "shell", "nodes": ["A", "B", "C"], "group": "A-C"}}, "in the plane, use a membrane"),
    ({"shape.s": {"start": 5, "min": 0, "max": 1, "sets": [{"node": "C", "direction": "y"}]}}, "is not between"),
]
NOTED = [
    ({"springs.a0": {"x": 1}}, "node 'a0' is fixed in x, so its spring there does nothing"),
    ({"combinations.most.factors.sun": GONE}, "in no combination are not checked: 'sun'"),
    ({"combinations.most.use": "service", "limits.buckling": GONE}, "none is for strength"),
    ({"materials.steel.yield": 345}, "times its yield stress, which is absurd for steel"),
    (posts(GENERAL), "group 'posts' has no stress points"),
]
# fmt: on


@pytest.mark.parametrize(("changes", "message"), IN_SPACE)
def test_a_frame_in_space(changes, message):
    assert message in refusal(changed(sample(5), changes))


@pytest.mark.parametrize(("changes", "message"), IN_THE_PLANE)
def test_a_frame_in_the_plane(changes, message):
    assert message in refusal(changed(sample(4), changes))


@pytest.mark.parametrize(("changes", "message"), IN_A_TRUSS)
def test_a_truss(changes, message):
    assert message in refusal(changed(bracket(), changes))


@pytest.mark.parametrize(("changes", "message"), NOTED)
def test_what_is_doubtful_is_noted(changes, message):
    with pytest.warns(jrqp.ModelWarning) as caught:
        jrqp.load(changed(sample(5), changes))
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("shed", {"sections": {"colums": {"h": 1}}}, "did you mean 'columns'"),
        ("shed", {"sections": {"post": {"h": 1}}}, "group 'post' has no free dimension 'h'"),
        ("shed", {"sizes": [1, 1, 1, 1]}, "an area does not size the section"),
        ("steel3", {"sections": {"columns": "W99X1"}}, "sections: "),
        ("truss10", {"sizes": {"1": 1}}, "sizes: no value for '2'"),
        ("truss10", {"sizes": [1, 2]}, "sizes: expected 10 values"),
        ("truss10", {"modes": 99}, "modes: the structure has only 8 modes"),
    ],
)
def test_wrong_arguments_of_an_analysis(model, arguments, message):
    with pytest.raises(jrqp.ModelError, match=message):
        jrqp.analyze(jrqp.load(model), **arguments)


def test_a_warm_start_of_another_model():
    with pytest.raises(jrqp.ModelError, match="warm_start: sizes: expected 10 values"):
        jrqp.optimize(jrqp.load("truss10"), warm_start=[1, 2])
