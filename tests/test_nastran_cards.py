"""The rarer cards and fields of a deck: what each means, and what is refused. Nothing here is solved."""

import warnings

import numpy as np
import pytest

import jrqp
from jrqp.formats import io

# A cantilever of two bars, with a shell beside it. A change replaces the entry of its name, or adds one.
DECK = {
    "sol": "SOL 101\nCEND",
    "control": "SPC = 1\nLOAD = 1",
    "begin": "BEGIN BULK",
    "grids": "GRID,1,,0.,0.,0.\nGRID,2,,4.,0.,0.\nGRID,3,,8.,0.,0.\nGRID,4,,0.,3.,0.\nGRID,5,,4.,3.,0.",
    "material": "MAT1,1,1000.,,.25,1.",
    "property": "PBAR,1,1,2.,3.,4.,5.",
    "first": "CBAR,1,1,1,2,0.,0.,1.",
    "second": "CBAR,2,1,2,3,0.,0.,1.",
    "shell": "CQUAD4,3,3,1,2,5,4\nPSHELL,3,1,.1,1,,1",
    "supports": "SPC1,1,123456,1,4",
    "load": "FORCE,1,3,,1.,0.,0.,1.",
}
MODES = {"sol": "SOL 103\nCEND", "control": "SPC = 1\nMETHOD = 1", "load": "EIGRL,1,,,2"}
BEAMS = {"first": "CBEAM,1,1,1,2,0.,0.,1.", "second": "CBEAM,2,1,2,3,0.,0.,1."}
TIP = "GRID,6,,8.,1.,0."


@pytest.fixture
def read(tmp_path):
    def source(**changes):
        (path := tmp_path / "deck.bdf").write_text("\n".join((DECK | changes).values()) + "\n")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = io.read(path)
            io.make_model(found)
        source.notes = " ".join(str(warning.message) for warning in caught)
        return found

    return source


def test_defaults_and_an_orientation_by_a_grid(read):
    elements = read(first="CBAR,1,,1,2\nBAROR,,1,,,4", second="CBAR,2,,2,3,0.,0.,1.").document[
        "elements"
    ]
    assert (elements["1"]["up"], elements["2"]["up"]) == ([0, 3, 0], [0, 0, 1])


def test_a_system_on_three_grids(read):
    """Its origin is grid 2, its z the basic x, and its x the basic y."""
    document = read(more="CORD1R,7,2,3,5\nGRID,6,7,1.,2.,4.\nRBE2,9,3,123456,6").document
    np.testing.assert_allclose(document["nodes"]["6"], [8, 1, 2])


def test_forces_along_and_across_the_lines_between_grids(read):
    forces = read(load="FORCE1,1,3,10.,1,5\nMOMENT2,1,2,7.,1,2,1,4").document["load_cases"]["1"][
        "forces"
    ]
    np.testing.assert_allclose([*forces["3"], *forces["2"]], [8, 6, 0, 0, 0, 0, 0, 0, 7])


def test_a_load_on_part_of_a_beam(read):
    (load,) = read(load="PLOAD1,1,2,FZ,LE,1.,-5.,3.,-5.").document["load_cases"]["1"][
        "partial_loads"
    ]
    assert load == {"element": "2", "load": [0, 0, -5], "from": 0.25, "to": 0.75}


def test_a_material_of_e_and_g(read):
    assert read(material="MAT1,1,1000.,400.,,1.").document["materials"]["1"]["nu"] == 0.25


def test_a_rigid_bar_that_both_ends_lead(read):
    """Grid 3 leads in moving and grid 6 in turning, one unit along y from it. So x6 = x3 - rz6."""
    equations = read(more=f"{TIP}\nRBAR,9,3,6,123,456").document["equations"]
    terms = {(t["node"], t["direction"]): t["factor"] for t in equations["RBAR 9 (6.1)"]["terms"]}
    assert len(equations) == 6 and terms == {("6", "x"): 1, ("3", "x"): -1, ("6", "rz"): 1}


def test_a_plain_rbe3_with_a_thermal_field(read):
    link = read(more=f"{TIP}\nRBE3,9,,6,123456,1.,123,2,3\n,5,ALPHA,0.").document["spread_links"]
    assert link == {"9": {"node": "6", "nodes": ["2", "3", "5"]}}


def test_a_support_along_a_turned_axis(read):
    """The system's first axis is the basic y."""
    grids = DECK["grids"].replace("GRID,3,,8.,0.,0.", "GRID,3,,8.,0.,0.,7")
    document = read(grids=grids, more="CORD2R,7,,0.,0.,0.,0.,0.,1.\n,0.,1.,0.\nSPC1,1,1,3").document
    assert document["supports"]["3"] == ["y"] and "node_axes" not in document


def test_stress_points_at_the_far_end_of_a_pbeam(read):
    section = "PBEAM,1,1,2.,3.,4.,,5.\n,YES,1.\n,1.,2.,-1.,2.,1.,-2.,-1.,-2."
    beam = read(**BEAMS, property=section).document["groups"]["1"]["beam"]
    assert beam["points"] == [1, 2, -1, 2, 1, -2, -1, -2]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"control": "SPC = 1"}, (10, 0, np.inf)),
        ({"load": "EIGR,1,GIV,5.,9.,,3"}, (3, 0, np.inf)),
        ({"load": "EIGRL,1\n,V1=2.,ND=4"}, (4, 2, np.inf)),
    ],
)
def test_the_modes_that_are_asked_for(read, changes, expected):
    assert read(**MODES | changes).modes == expected


def test_bulk_data_alone_has_a_case_for_each_load_set(read):
    loads = "FORCE,1,3,,1.,0.,0.,1.\nFORCE,2,3,,1.,1.\nLOAD,5,2.,3.,2"
    cases = read(sol="", control="", begin="", load=loads).document["load_cases"]
    assert {name: case["forces"]["3"] for name, case in cases.items()} == {
        "1": [0, 0, 1],
        "5": [6, 0, 0],
    }


def test_harmless_statements_and_plotting_commands(read):
    control = "AUTOSPC = NO\nPARAM,WTMASS,.5\nSPC = 1\nLOAD = 1\nOUTPUT(PLOT)\nFIND SCALE"
    document = read(
        sol="NASTRAN BUFFSIZE=9,SYSTEM(151)=1\nAPP DISP\nSOL 101\nCEND", control=control
    ).document
    assert document["mass_factor"] == 0.5 and not document.get("analysis", {}).get(
        "hold_unresisted"
    )


def test_an_include_whose_name_runs_over_two_lines(read, tmp_path):
    (tmp_path / "loads.bdf").write_text("FORCE,1,3,,9.,1.")
    assert read(load="INCLUDE 'loa\n  ds.bdf'").document["load_cases"]["1"]["forces"]["3"] == [
        9,
        0,
        0,
    ]


def test_a_bar_with_no_inertia_in_one_plane_is_hinged_in_it(read):
    source = read(second="CBAR,2,2,2,3,0.,0.,1.\nPBAR,2,1,2.,3.,0.,5.", more="SPC1,1,2,3")
    assert source.document["elements"]["2"]["releases"] == [["my"], ["my"]]
    assert "hinged in that plane" in read.notes


# fmt: off
REFUSED = [
    ({"sol": "APP HEAT\nSOL 101\nCEND"}, "APP HEAT: only DISPLACEMENT"),
    ({"sol": "NASTRAN SYSTEM(999)=1\nSOL 101\nCEND"}, "SYSTEM(999): this is not known"),
    ({"control": "SUBCASE 1\nSUBCASE 1"}, "SUBCASE 1 is repeated"),
    ({"control": "ANALYSIS = DFREQ"}, "only STATICS, MODES and BUCKLING"),
    ({"control": "TEMP(ESTIMATE) = 1"}, "these describers are not supported"),
    ({"control": "LOAD = ALL"}, "LOAD needs a whole number"),
    ({"control": "SUBCASE 1\nPARAM,WTMASS,2."}, "may not differ between subcases"),
    ({"control": "SPC = 1\nSUBCASE 1\nMPC = 1\nSUBCASE 2"}, "MPC: subcases 1 and 2 differ"),
    ({"control": "SPC = 1\nMPC = 4"}, "there is no MPC card in set 4"),
    ({"control": "SPC = 1\nTEMP = 2", "more": "TEMP,2,1,20."}, "set 2 has no temperature for grid 2"),
    ({"begin": "BEGIN SUPER=1"}, "only one plain BEGIN BULK"),
    ({"sol": "", "control": "", "begin": "", "more": "TEMPD,2,20."}, "no case control to say whether it is used"),
    ({"sol": "", "control": "", "begin": "", "more": "SPC1,2,1,3"}, "there are several sets of supports"),
    ({"more": "PARAM,FOLLOWK,MAYBE"}, "must be YES or NO"),
    ({"more": "USET,A,1,1"}, "only the user's own sets"),
    ({"more": "GRDSET\nGRDSET"}, "GRDSET: a deck may have only one"),
    ({"more": "BAROR\nBAROR"}, "BAROR: a deck may have only one"),
    ({"more": "CORD2R,7,,0.,0.,0.,0.,0.,1.\n,0.,0.,2.\nGRID,6,7"}, "its three points lie on a line"),
    ({"first": "CBAR,1,1,1,2"}, "it needs an orientation"),
    ({"first": "CBAR,1,1,1,2,0.,0.,1.,XYZ"}, "OFFT XYZ is not known"),
    ({"property": "PBAR,1,1,-2.,3.,4.,5."}, "must be zero or more"),
    ({"property": "PBARL,1,1,MINE,BAR\n,1.,2."}, "the group MINE is not supported"),
    ({"property": "PBARL,1,1,,BAR\n,1.,2.,0.,4."}, "4. is one field too many for a BAR"),
    (BEAMS | {"property": "PBEAML,1,1,,BAR\n,1.,2.,0.,YES,1.,3."}, "its section varies along it"),
    (BEAMS | {"property": "PBEAM,1,1,2.,3.,4.,,5.\n,1.\n,YES,1.\n,2."}, "its section varies along it"),
    (BEAMS | {"property": "PBEAM,1,1,2.,3.,4.,,5.\n,1.\n,,,,,1."}, "a nonstructural mass with an inertia"),
    (BEAMS | {"property": "PBEAM,1,1,2.,3.,4.,,5.", "first": "CBEAM,1,1,1,2,0.,0.,1.,5."}, "a built-in twist"),
    ({"load": "FORCE1,1,3,1.,2,2"}, "its grids give it no direction"),
    ({"load": "PLOAD2,1,1.,THRU,3"}, "THRU must stand between two ids alone"),
    ({"load": "PLOAD2,1,1.,7,THRU,9"}, "there is no shell from 7 to 9"),
    ({"load": "PLOAD2,1,1.,2"}, "there is no shell 2"),
    ({"load": "PLOAD1,1,2,FZ,MM,0.,1."}, "SCALE must be LE, FR, LEPR or FRPR"),
    ({"load": "PLOAD1,1,2,FZ,FR,.5,1.,.2,1."}, "must lie in order along the beam"),
    ({"more": f"{TIP}\nRBE2,9,3,123456"}, "it needs a dependent grid"),
    ({"more": f"{TIP}\nRBAR,9,3,6,123,123"}, "six components that determine a rigid motion"),
    ({"more": "CMASS1,9,8,3,1"}, "there is no PMASS 8"),
    ({"more": "CMASS2,9,1.,3,1,2,1"}, "between one grid and the ground"),
    (MODES | {"load": "EIGRL,2,,,2"}, "METHOD = 1: there is no such EIGRL"),
]
# fmt: on


@pytest.mark.parametrize(("changes", "message"), REFUSED)
def test_refusals_name_their_line(read, changes, message):
    with pytest.raises(jrqp.ModelError, match=r"deck\.bdf, line \d+") as caught:
        read(**changes)
    assert message in str(caught.value)
