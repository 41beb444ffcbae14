"""Decks of beams, shells and links, against closed forms, pyNastran and sectionproperties."""

import json

import jax
import numpy as np
import pytest
from pyNastran.bdf.bdf import BDF

import jrqp
from jrqp import ModelError
from jrqp.sections.shapes import SHAPES
from tests.helpers import SAMPLES, assert_same_model, command, load_quietly

STEEL = "MAT1,1,1200.,,.2,2.,1.-3,10."
PBAR = "PBAR,{0},1,2.,3.,4.,5.\n,1.,2.,-1.,2.,-1.,-2.,1.,-2."
E, G = 1200, 500


def deck(tmp_path, bulk, control="SPC=1\nLOAD=1", solution=101):
    (path := tmp_path / "deck.bdf").write_text(
        f"SOL {solution}\nCEND\n{control}\nBEGIN BULK\n{STEEL}\n{bulk}\nENDDATA\n"
    )
    return path


def post(k, element="CBAR", more="", section=PBAR):
    """A cantilever of length 10 along x, from grid k0 to grid k1."""
    ends = f"GRID,{k}0,,0.,{k}0.,0.,,123456\nGRID,{k}1,,10.,{k}0.,0."
    return f"{ends}\n{element},{k},{k},{k}0,{k}1,0.,1.,0.{more}\n{section.format(k)}\n"


BEAMS = "".join(
    [
        post(1, section=PBAR + "\n,.5,.25") + "FORCE,1,11,,1.,0.,1.,1.\nMOMENT,1,11,,1.,1.\n",
        post(2, more="\n,,,0.,0.,2.,0.,0.,2.") + "FORCE,1,21,,1.,1.\n",
        post(3, more="\n,,6") + "SPC1,1,26,31\nPLOAD1,1,3,FYE,LE,5.,16.\n",
        post(4, more="\n,,2") + "SPC1,1,6,41\nSPC1,1,2,41\nPLOAD1,1,4,FY,FR,0.,1.,1.,1.\n",
        post(5) + "PLOAD1,1,5,FY,FRPR,0.,0.,1.,1.\n",
        post(6, "CBEAM", section="PBEAM,{0},1,2.,3.,4.,1.5,5.\n,1.\n,0.,0.")
        + "FORCE,1,61,,1.,0.,1.\n",
        post(7, "CBEAM", section="PBEAM,{0},1,2.,3.,4.,,5.\n,1.\n,0.,0.\n,,,,,.5")
        + "FORCE,1,71,,1.,1.\n",
        post(8) + "CELAS2,108,7.,81,2\nCBUSH,109,9,81,,,,,0\nPBUSH,9,K,,2.\nFORCE,1,81,,1.,0.,1.\n",
        post(9).replace("91,,10.,90.,0.", "91,,10.,90.,0.,5")
        + "CORD2R,5,,0.,0.,0.,0.,0.,1.\n,1.,1.\n",
        "SPC,1,91,1,.3\n",
        post(10) + "TEMP,2,100,30.,101,50.\nTEMPD,2,10.\n",
        post(11) + post(12) + "MPC,3,111,2,1.,121,2,-1.\nFORCE,1,111,,1.,0.,1.\n",
        post(13, section="PBARL,{0},1,,BOX\n,2.,4.,.2,.1") + "MOMENT,1,131,,1.,0.,0.,1.\n",
        "GRID,140,,0.,140.,0.,,123456\nGRID,141,,10.,140.,0.\nCONROD,14,140,141,1,2.,5.\nMOMENT,1,141,,1.,1.\n",
    ]
)
BEAM_CONTROL = "SPC=1\nLOAD=1\nMPC=3\nTEMP(LOAD)=2"


def test_beams_and_springs_against_closed_forms(tmp_path):
    model = load_quietly(deck(tmp_path, BEAMS, BEAM_CONTROL))
    found, tip = jrqp.analyze(model), 1000 / (3 * E)
    moves, reactions = (
        dict(zip(model.nodes, x[0], strict=True)) for x in (found.displacements, found.reactions)
    )
    checks = {
        "shear factors and torsion": (
            moves["11"][1:4],
            [tip / 3 + 10 / G, tip / 4 + 20 / G, 2 / G],
        ),
        "stress points": (abs(found.stresses[0, model.elements.index("1")]), 10 / 3 + 20 / 4),
        "offsets": (moves["21"][0], 10 / (2 * E) + 4 * 10 / (4 * E)),
        "a hinge": (reactions["31"][1], -5),
        "a sliding end": (reactions["41"][np.array([1, 5])], [0, -100 / 6]),
        "a sloping load": (moves["51"][1], 11 * 1e4 / (120 * E * 3)),
        "a product of inertia": (
            moves["61"][1:3],
            tip * np.linalg.solve([[3, 1.5], [1.5, 4]], [1, 0]),
        ),
        "a neutral axis aside": (moves["71"][0], 10 / (2 * E) + 0.25 * 10 / (3 * E)),
        "springs": (moves["81"][1], 1 / (3 / tip + 9)),
        "a skew settlement": (moves["91"][:2].sum() / 2**0.5, 0.3),
        "temperatures": (moves["101"][0], 1e-3 * 30 * 10),
        "an equation": (moves["121"][1], tip / 6),
        "the library": (moves["131"][5], 10 * 12 / (E * (2 * 4**3 - 1.8 * 3.6**3))),
        "a rod's torsion": (moves["141"][3], 2 / G),
    }
    for name, (ours, theirs) in checks.items():
        np.testing.assert_allclose(ours, theirs, atol=1e-11, err_msg=name)


PLATE = (
    "GRID,1,,0.,0.,0.,,123456\nGRID,2,,4.,0.,0.\nGRID,3,,3.,2.,0.\nGRID,4,,0.,3.,0.,,123456\nGRID,5,,6.,1.,1.\n"
    "CQUAD4,1,7,1,2,3,4\nCTRIA3,2,7,2,5,3,,.05\n,,1,2.,2.,2.\nPSHELL,7,1,.1,1,,1,,.25\n,-.03\n"
)
LINKED = (
    "GRID,6,,5.,5.,5.\nRBE3,20,,6,123456,1.,123,2,3\n,2.,1234,5\nGRID,7,,6.,1.,2.\nRBAR,21,5,7,123456\n"
    "CONM2,22,7,-1,3.,6.,1.,3.\n,2.,.5,3.,,,4.\nCONM2,23,7,,1.\nFORCE,1,6,,1.,1.\n"
)


@pytest.mark.parametrize("suffix", [".json", ".xlsx", ""])
@pytest.mark.parametrize(
    ("bulk", "control"),
    [(BEAMS, BEAM_CONTROL), (PLATE + LINKED + "PLOAD2,1,2.,1", "LOAD=1")],
    ids=["beams", "shells"],
)
def test_convert_keeps_all_that_a_deck_meant(bulk, control, suffix, tmp_path):
    path = deck(tmp_path, bulk, control)
    assert command("convert", path, tmp_path / f"model{suffix}").status == 0
    assert_same_model(load_quietly(tmp_path / f"model{suffix}"), load_quietly(path))


def test_pressures_and_masses_add_up_by_hand(tmp_path):
    loads = "PLOAD4,1,1,1.,2.,3.,4.\nPLOAD4,2,1,2.\n,,0.,3.,4.\nPLOAD,3,2.,1,2,3,4\nPLOAD2,4,2.,1,THRU,9\n"
    control = "".join(f"SUBCASE {k}\nLOAD={k}\n" for k in range(1, 5))
    model = jax.device_get(
        load_quietly(deck(tmp_path, PLATE + LINKED.replace("FORCE", "$") + loads, control))
    )
    totals = model.forces[..., :3].sum(axis=1) + 8.5 * model.pressures[:, :1] * [0, 0, 1]
    # The integrals of the four shape functions are 29, 25, 22 and 26 twelfths.
    np.testing.assert_allclose(
        totals, [[0, 0, 249 / 12], [0, 10.2, 13.6], [0, 0, 17], [0, 0, 17]], atol=1e-12
    )
    assert model.pressures[3].tolist() == [2, 2] and model.scale.tolist() == [1, 2]
    np.testing.assert_allclose(
        [model.masses[0], *model.mass_offsets[-1]], [0.25 * 8.5 / 4, 0, 0, 0.75]
    )
    np.testing.assert_allclose(model.inertias[-1], [2.75, 3.75, 4, -0.5, 0, 0])


def test_autospc_holds_what_nothing_resists_unless_it_is_loaded(tmp_path):
    rod = "GRID,1,,0.,0.,0.,,123\nGRID,2,,3.,4.,0.\nCONROD,1,1,2,1,1.\nFORCE,1,2,,1.,3.,{}"
    assert jrqp.analyze(load_quietly(deck(tmp_path, rod.format("4."), "LOAD=1"))).stresses[
        0, 0
    ] == pytest.approx(5)
    with pytest.raises(ModelError, match="is loaded in a direction that nothing resists"):
        load_quietly(deck(tmp_path, rod.format("5."), "LOAD=1"))
    with pytest.raises(ModelError, match="is a mechanism"):
        load_quietly(deck(tmp_path, rod.format("4.") + "\nPARAM,AUTOSPC,NO", "LOAD=1"))


@pytest.mark.slow
def test_a_column_buckles_and_vibrates_as_in_nastran(tmp_path):
    path = deck(
        tmp_path,
        post(1) + "FORCE,1,11,,1.,-1.\nEIGRL,2,,,1",
        "SUBCASE 1\nLOAD=1\nSUBCASE 2\nMETHOD=2",
        105,
    )
    found = json.loads(command("analyze", path, "--json").out)
    assert found["buckling_factors"] == {"1": pytest.approx(np.pi**2 * E * 3 / 400, rel=1e-4)}
    # One cubic element has the factors 3.533 and 34.81, and a rod 12/5 for its first square.
    path = deck(
        tmp_path, post(1) + "PARAM,COUPMASS,1\nEIGRL,2,,,3\nSPC1,1,345,11", "METHOD=2\nSPC=1", 103
    )
    bending = np.array([3.53273, 34.8069]) * (E * 3 / (4 * 1e4)) ** 0.5
    found = 2 * np.pi * np.array(json.loads(command("analyze", path, "--json").out)["frequencies"])
    np.testing.assert_allclose(found, sorted([*bending, (12 / 5 * E / 200) ** 0.5]), rtol=1e-5)


@pytest.mark.slow
def test_thicknesses_and_dimensions_are_optimised_and_written_back(tmp_path):
    """A strip and a bar in pure bending, each fully stressed."""
    run = command("optimize", SAMPLES / "panel.bdf", "--json", "--out", tmp_path / "new.bdf")
    found, written = json.loads(run.out), BDF(debug=None)
    written.read_bdf(str(tmp_path / "new.bdf"))
    sizes = [(6 * 2 / 100) ** 0.5, (6 * 50 / (0.5 * 80)) ** 0.5]
    np.testing.assert_allclose(
        [found["sizes"]["SKIN"], found["sections"]["PBARL 2"]["d2"]], sizes, rtol=1e-6
    )
    np.testing.assert_allclose(
        [written.properties[1].t, written.properties[2].dim[1]], sizes, rtol=1e-5
    )
    assert jrqp.analyze(load_quietly(tmp_path / "new.bdf")).violation == 0


# From sectionproperties 3: the dimensions; A, Iz, Iy, Iyz and J; and the centroid from the shear centre.
LIBRARY = json.loads((SAMPLES / "library-sections.json").read_text())


@pytest.mark.parametrize("name", LIBRARY)
def test_the_library_against_sectionproperties(name):
    dimensions, exact, torsion, centroid, reach = LIBRARY[name]
    section = jax.jit(SHAPES[f"nastran {name}"].properties)(*dimensions)
    np.testing.assert_allclose(
        [section.area, section.Iz, section.Iy, section.Iyz], exact, rtol=1e-6, atol=1e-6
    )
    assert float(section.J) == pytest.approx(torsion, rel=0.05)
    np.testing.assert_allclose(section.centroid, centroid, atol=0.02)
    ways = np.array([[np.cos(k * np.pi / 4), np.sin(k * np.pi / 4)] for k in range(8)])
    np.testing.assert_allclose((section.fibres @ ways.T).max(axis=0), reach, rtol=1e-6)


@pytest.mark.parametrize(
    ("bulk", "message"),
    [
        ("CHEXA,1,1,1,2,3,4,5,6\n,7,8", "CHEXA 1: this card is not supported"),
        (
            PLATE.replace("PSHELL,7,1,.1,1,,1,,.25\n,-.03", "PCOMP,7\n,1,.1"),
            "PCOMP 7: composites are not",
        ),
        (PLATE.replace(",-.03", ",,,1"), "PSHELL 7: MID4"),
        (PLATE + "PLOAD2,1,1.,3", "PLOAD2 1: there is no shell 3"),
        (PLATE + LINKED.replace(",2.,1234,5", ",UM,2,123,3,123"), r"RBE3 20: .* \(UM\)"),
        (post(1, "CBEAM", section="PBEAM,1,1,2.,3.,4.\n,NO,1.,3."), "PBEAM 1: its section varies"),
        (
            post(1, "CBEAM", section="PBEAML,1,1,,ROD\n,1.,,YES,1.,2."),
            "PBEAML 1: its section varies",
        ),
        (post(1, section="PBARL,1,1,,DBOX\n,1."), "the type DBOX is not supported"),
        (post(1).replace("0.,1.,0.", "1.,0.,0."), "lies along the beam"),
        (post(1).replace(",0.,1.,0.", ""), "CBAR 1: it needs an orientation"),
        (post(1) + "PLOAD1,1,1,MX,FR,.5,1.", "only forces are supported along a beam"),
        (post(1) + "SPCD,1,11,1,.1", "only a fixed direction can settle"),
        (post(1) + "CBUSH,2,2,11\nPBUSH,2,K,1.", "CBUSH 2: .* needs a CID"),
        (post(1) + "CELAS2,2,1.,11", "scalar points are not supported"),
    ],
)
def test_what_cannot_be_honoured_is_refused(bulk, message, tmp_path):
    with pytest.raises(ModelError, match=message):
        load_quietly(
            deck(tmp_path, bulk, "SUBCASE 1" + "\nLOAD=1" * ("LOAD" in bulk or "SPCD" in bulk))
        )
