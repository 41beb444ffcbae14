"""Nastran decks, against pyNastran and closed forms."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyNastran.bdf.bdf import BDF

import jrqp
from jrqp import ModelError, ModelWarning
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.write_back import format_real
from tests.helpers import SAMPLES, assert_same_model, command, load_quietly

DESIGN = (SAMPLES / "design.bdf").read_text()


def random_deck(seed):
    """A tripod of rods in nested cylindrical and spherical systems, built in pyNastran."""
    random, deck = np.random.default_rng(seed), BDF(debug=None)

    def numbers(scale=10):
        return (scale * random.uniform(0.2, 1, 3)).round(3).tolist()

    for number, add in enumerate((deck.add_cord2r, deck.add_cord2c, deck.add_cord2s), 1):
        add(number, numbers(), numbers(50), numbers(90), rid=number - 1)
    for grid in range(1, 6):
        deck.add_grid(grid, numbers(80), cp=grid % 4)
    deck.add_mat1(1, None, 4.0e6, 0.25, rho=2.59e-4)
    deck.add_prod(7, 1, 1.25)
    for grid in (2, 3, 4):
        deck.add_crod(grid, 7, [1, grid])
    deck.add_conrod(5, 1, [1, 5], A=0.75)
    deck.add_spc1(1, "123", [2, 3])
    deck.add_spc(2, [4, 5], ["123456"] * 2, [0.0] * 2)
    deck.add_spcadd(3, [1, 2])
    deck.add_force(10, 1, 2.5, numbers(), cid=1)
    deck.add_force(10, 1, -1.5e3, numbers(1))
    deck.add_grav(11, 386.0, [0.0, 0.0, -1.0])
    deck.add_load(12, 2.0, [0.5, 3.0], [10, 11])
    deck.add_conm2(9, 1, 0.125)
    return deck


@pytest.mark.parametrize(("size", "double"), [(8, False), (16, False), (16, True)])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_pynastran(seed, size, double, tmp_path):
    random_deck(seed).write_bdf(
        str(tmp_path / "bulk.inc"), size=size, is_double=double, write_header=False
    )
    main = tmp_path / "main.bdf"
    main.write_text(
        "SOL 101\nCEND\nSPC = 3\nLOAD = 12\nSUBCASE 4\nSUBCASE 6\n  LOAD = 10\n"
        "BEGIN BULK\nINCLUDE 'bulk.inc'\nENDDATA\n"
    )
    theirs, ours = BDF(debug=None), load_quietly(main)
    theirs.read_bdf(str(main))
    np.testing.assert_allclose(
        ours.coordinates, [theirs.nodes[int(n)].get_position() for n in ours.nodes], atol=1e-9
    )
    force = sum(
        load.mag * load.cid_ref.transform_vector_to_global(load.xyz) for load in theirs.loads[10]
    )
    assert (
        ours.cases == ("4", "6")
        and ours._topology.supports.all(axis=1).tolist() == [False] + [True] * 4
    )
    np.testing.assert_allclose(ours.forces[:, 0], [force, force])
    np.testing.assert_allclose(ours.gravity, [[0, 0, -2316], [0, 0, 0]])
    np.testing.assert_allclose(ours.modulus, theirs.materials[1].E())
    assert jrqp.analyze(ours).weight == pytest.approx(
        sum(rod.Mass() for rod in theirs.elements.values())
    )
    assert ours.masses[0] == theirs.masses[9].mass


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.+7", 1e7), ("2.59-4", 2.59e-4), ("-.5D2", -50), ("7", 7), ("+1.E-1", 0.1)],
)
def test_number_forms(text, value):
    assert Card("X", None, [text]).real(0, "x") == value


@given(value=st.floats(1e-12, 1e12), width=st.sampled_from([8, 16]))
def test_written_areas_fit_and_round_up(value, width):
    text = format_real(value, width)
    assert len(text) <= width and "." in text
    assert value * (1 - 1e-11) <= Card("X", None, [text]).real(0, "x") <= value * (1 + 1e-3)


def test_a_design_deck_is_optimised_and_written_back(tmp_path):
    """The bracket of the other tests, with its strut linked at half the tie's area."""
    run = command("optimize", SAMPLES / "design.bdf", "--json", "--out", tmp_path / "new.bdf")
    assert run.status == 0 and json.loads(run.out)["sizes"] == {"TIE": pytest.approx(8)}
    assert "skipped cards that do not change the answer: DOPTPRM, PARAM POST" in run.err
    changed = [
        new
        for old, new in zip(
            DESIGN.splitlines(), (tmp_path / "new.bdf").read_text().splitlines()[:-1], strict=True
        )
        if old != new
    ]
    assert [line.split(",")[0].split()[0] for line in changed] == [
        "PROD",
        "PROD*",
        "DESVAR",
        "DESVAR",
    ]
    assert jrqp.analyze(load_quietly(tmp_path / "new.bdf")).weight == pytest.approx(
        40 + 80 * 2**0.5, rel=1e-6
    )


def edited(tmp_path, *changes):
    text = DESIGN
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "deck.bdf").write_text(text)
    return tmp_path / "deck.bdf"


def test_a_deck_for_analysis_takes_its_limits_from_flags(tmp_path):
    deck = edited(tmp_path, ("SOL 200", "SOL 101"))
    run = command("optimize", deck, "--json", "--stress", 25, "--min-area", 0.1)
    assert json.loads(run.out)["weight"] == pytest.approx(120) and "no design variables" in run.err


def test_limits_catalogs_masses_and_defaults(tmp_path):
    more = (
        "DDVAL,5,1.,THRU,2.,BY,.5,9.\nDRESP1,4,F,FREQ,,,1\nDCONSTR,8,4,3.\nCMASS2,20,4.,3,1\n"
        "CMASS2,21,4.,3,2\nPARAM,WTMASS,.5\nENDDATA"
    )
    model = load_quietly(edited(tmp_path, ("ENDDATA", more), ("TIE,2.,.1,50.", "TIE,2.,.1,50.,,5")))
    assert (
        model.catalog.tolist() == [[1, 1.5, 2, 9]]
        and model.min_frequency == 3
        and model.mass_factor == 0.5
    )
    assert model.masses.tolist() == [0, 0, 4] and model.nodes == ("1", "2", "3")
    assert (model.max_displacement.tolist(), model.min_displacement.tolist()) == ([1e20], [-5])
    assert model.lower == 0.4  # the strut's own least area is 0.2, at half the tie's


def test_case_line_ends_and_encoding_do_not_matter(tmp_path):
    (tmp_path / "deck.DAT").write_bytes(
        ("$ Träger\n" + DESIGN.lower().replace("bracket", "Bracket"))
        .replace("\n", "\r\n")
        .encode("cp1252")
    )
    assert_same_model(load_quietly(tmp_path / "deck.DAT"), load_quietly(SAMPLES / "design.bdf"))


def test_coupled_mass_gets_a_note(tmp_path):
    with pytest.warns(ModelWarning) as notes:
        jrqp.load(edited(tmp_path, ("ENDDATA", "PARAM,COUPMASS,1\nENDDATA")))
    assert any("COUPMASS" in str(note.message) for note in notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDDATA", "CSHEAR,9,1,1,2\nENDDATA", r"line \d+: CSHEAR 9: this card is not supported"),
        ("ENDDATA", "RFORCE,1,3,,1.,0.,0.,1.\nENDDATA", "RFORCE 1: subcase 1 selects it"),
        ("ENDDATA", "CMASS2,9,1.,3,1\nENDDATA", "differ between its free directions"),
        ("ENDDATA", "PARAM,INREL,-1\nENDDATA", "PARAM INREL: this parameter would change"),
        ("ENDDATA", "GRID,1,,5.\nENDDATA", "GRID 1: this id is taken"),
        ("ENDDATA", "LOAD,7,1.,1.,4,1.,5\nENDDATA", None),
        ("SPC = 2", "SPC = 2\nK2GG = 4", "line 5: K2GG: this command would change"),
        ("SOL 200", "SOL 106", "SOL 106: only statics"),
        ("LOAD = 1", "LOAD = 5", "LOAD = 5: no card defines"),
        (
            "GRID,4,,100.",
            "GRID,4,,101.",
            "rigid_links.9: ties z of node '4', which is fixed",
        ),
        ("DLINK,1,2,,", "DLINK,1,2,.3,", "DLINK 1: only a multiple of one design variable"),
        ("WEIGHT", "VOLUME", "the objective must be a DRESP1 of WEIGHT"),
        (",11,+R\n+R,12", ",11", "differ between subcases, or among the elements"),
        ("1.+4", "1.+x", "MAT1 1: E must be a number, not 1.+X"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name_and_line(old, new, message, tmp_path):
    changes = [(old, new)] + [("LOAD = 1", "LOAD = 7")] * (message is None)
    with pytest.raises(
        ModelError, match=(message or "LOAD 7: .* load sets 4 and 5").replace(".+X", r"\.\+X")
    ):
        load_quietly(edited(tmp_path, *changes))
