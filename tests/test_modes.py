"""The modes that are returned are the first ones, and limits on modes that coincide are still met."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import jrqp
from benchmarks.variants import vibrating_variant
from jrqp import ModelWarning, Status
from jrqp.design.solving.conclusion import worst_limit
from jrqp.linalg import eigensolver, lobpcg
from jrqp.linalg.assembled import Assembled
from jrqp.linalg.parts import Parts
from jrqp.linalg.pencil import Pencil
from jrqp.linalg.shifted import Shifted
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.modes import Eigenproblem
from jrqp.mechanics.structure import Structure
from tests.helpers import ROOT, command, load_quietly
from tests.mixed_models import mixed_model

FAULTS = ROOT / "tests" / "faults"
SIZE, INNER = 60, 3


def random_pencil(seed, tension):
    """A chain of springs with a border, each with further rows. One in three is pulled this hard, or all are masses."""
    random = np.random.default_rng(seed)
    rows = np.c_[np.arange(SIZE - 3)[:, None] + np.arange(3), np.full(SIZE - 3, SIZE - 1)]
    own = SIZE + np.arange(len(rows) * INNER).reshape(-1, INNER)
    stiff, other = (random.normal(size=(len(rows), k, k)) for k in (4, 4 + INNER))
    signs = np.where(np.arange(len(rows)) % 3 == 0, -tension, 1) if tension else np.ones(len(rows))
    other = signs[:, None, None] * other @ other.mT
    return Pencil(
        Assembled([Parts(rows, stiff @ stiff.mT)], SIZE, 4, jnp.ones(SIZE), border=1),
        Assembled([Parts(np.c_[rows, own], other)], own.max() + 1, None, definite=False),
        1,
        bool(tension),
    )


def every_kappa(pencil):
    identity = jnp.eye(pencil.size)
    matrices = jax.jit(lambda: (pencil.other.times(identity), pencil.stiff(identity)))()
    return scipy.linalg.eigvalsh(*matrices)[::-1]


@pytest.mark.newest
@pytest.mark.parametrize("tension", [0, 1e6])
def test_the_first_modes_are_found_and_counted(tension):
    pencil = random_pencil(0, tension)
    right = every_kappa(pencil)
    found = jax.jit(lambda: eigensolver.lowest_modes(pencil, 3))()
    np.testing.assert_allclose(found.values[:3], right[:3], rtol=1e-7)
    count = jax.jit(lambda shift: Shifted(pencil).count_above(shift))
    for above in (1, 2, 7, 30):
        assert count((right[above - 1] + right[above]) / 2) == above


@pytest.mark.parametrize("tension", [0, 1e6])
def test_values_that_skip_a_mode_are_not_proven(tension):
    pencil = random_pencil(1, tension)
    right = every_kappa(pencil)
    proven = jax.jit(
        lambda kappa: eigensolver._misses_none(pencil, kappa, 1.0 if tension else None)
    )
    assert proven(right[:3]) and not proven(right[1:4])
    assert tension or not proven(right[[0, 1, 3]])


def test_an_iteration_that_is_cut_short_gives_no_answer(monkeypatch):
    monkeypatch.setattr(lobpcg, "MOST_SWEEPS", 2)
    assert np.isnan(
        jax.jit(lambda: eigensolver.lowest_modes(random_pencil(2, 0), 3))().values
    ).all()


@pytest.mark.slow
def test_masses_that_links_spread_beyond_the_band_are_counted():
    document = mixed_model({"no loads", "frequency", "links", "masses"})
    chain = [f"far {k}" for k in range(110)]
    document["nodes"] |= {name: [8.5 + k / 20, 6] for k, name in enumerate(chain)}
    for name, before in zip(chain, ["2.2", *chain], strict=False):
        document["elements"][name] = {"type": "beam", "nodes": [before, name], "group": "beam"}
    document["spread_links"]["load"]["nodes"].append(chain[-1])
    model = load_quietly(document | {"mass_matrix": "lumped"})
    assert len(model._topology.mass_folds[1]) == 1

    def pencil():
        a = jnp.array([0.18, 0.16])
        return Eigenproblem(3).pencil(Assembly(Structure.of(model)).at(a), a)

    identity = jnp.eye(model._topology.size)
    matrices = jax.jit(lambda: ((found := pencil()).other.times(identity), found.stiff(identity)))()
    right = scipy.linalg.eigvalsh(*matrices)[::-1]
    count = jax.jit(lambda shift: Shifted(pencil()).count_above(shift))
    assert [count((right[k] + right[k + 1]) / 2) for k in range(8)] == [*range(1, 9)]


def test_members_in_high_tension_hide_no_buckling():
    """The top chord, a pinned round bar 6 m long, carries the moment at midspan over the depth."""
    model = load_quietly(FAULTS / "rods-hide-buckling.json")
    euler = np.pi**3 * 2e11 * 0.046**4 / 64 / 6**2
    found = jrqp.analyze(model)
    assert found.buckling_factors[0] == pytest.approx(euler / 16_000, rel=1e-3)
    assert found.violation == pytest.approx(4 * 16_000 / euler - 1, rel=1e-3)
    other = jrqp.analyze(load_quietly(FAULTS / "rods-hide-buckling-nan.json"))
    assert other.buckling_factors[0] == pytest.approx(0.798, rel=1e-3)
    hanging = jrqp.analyze(model.replace(forces=0))
    assert np.isposinf(hanging.buckling_factors[0]) and hanging.violation == 0


@pytest.mark.slow
def test_a_truss_with_taut_rods_is_sized_against_buckling():
    design = jrqp.optimize(load_quietly(FAULTS / "rods-hide-buckling-optimize.json"))
    diameter = (2 * 64_000 * 6**2 * 64 / (np.pi**3 * 2e11)) ** 0.25
    assert design.converged and design.sections["strut"]["d"] == pytest.approx(diameter, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("slenderness", [10, 30, 100])
def test_a_taut_beam_holds_a_column_only_as_firmly_as_it_can(slenderness):
    """A pinned column whose head is held by a tie, clamped at its far end, with k·L as given."""
    rigidity, ratio = 2e11 * np.pi * 0.05**4 / 64, 0.1
    y = slenderness
    of_tie = ratio * y * (y * np.cosh(y) - np.sinh(y)) / (2 - 2 * np.cosh(y) + y * np.sinh(y))
    x = scipy.optimize.brentq(lambda x: x**2 / (1 - x / np.tan(x)) + of_tie, 3.15, 4.49)
    sections = {"column": 0.05, "tie": 0.05 * ratio**0.25}
    document = json.loads((FAULTS / "taut-rod.json").read_text()) | {
        "nodes": {"A": [0, 0], "B": [0, 1], "C": [1, 1]},
        "supports": {"A": ["x", "y"], "B": ["x", "y"], "C": ["y", "rz"]},
        "groups": {
            name: {"material": "steel", "section": {"shape": "round", "d": d}}
            for name, d in sections.items()
        },
        "elements": {
            "column": {"type": "beam", "nodes": ["A", "B"], "group": "column"},
            "tie": {"type": "beam", "nodes": ["B", "C"], "group": "tie"},
        },
        "analysis": {},
        "limits": {"buckling": {"min": 1}},
    }
    document["supports"]["A"] = ["x"]
    forces = {"A": [0, x**2 * rigidity], "C": [y**2 * ratio * rigidity, 0]}
    document["load_cases"] = {"1": {"forces": forces}}
    assert jrqp.analyze(jrqp.load(document)).buckling_factors[0] == pytest.approx(1, rel=3e-3)


@pytest.mark.parametrize("length", [5, 5000])
def test_a_nan_is_the_worst_limit(length):
    violation, row = jax.jit(worst_limit)(jnp.full(length, -1.0).at[3].set(jnp.nan))
    assert np.isnan(violation) and row == 3


@pytest.mark.slow
def test_300_variants_with_modes_that_may_coincide_all_end():
    """Seeds 608 and 953 have three modes at one frequency at their optimum."""
    model, coincide = jrqp.load("truss10-frequency"), 0
    for seed in (*range(298), 608, 953):
        design = jrqp.optimize(variant := vibrating_variant(model, seed))
        assert int(design.status) in (Status.CONVERGED, Status.INFEASIBLE), seed
        if design.converged:
            hertz = np.asarray(jrqp.analyze(variant, design, modes=5).frequencies)
            assert np.all(hertz[:3] >= np.asarray(variant.min_frequency) * (1 - 1e-6)), seed
            coincide += np.diff(hertz).min() < 1e-5
    assert coincide > 30


@pytest.mark.slow
def test_an_optimum_with_coinciding_modes_has_its_derivative():
    model = jrqp.load(FAULTS / "frequency-coinciding.json")

    def sizes(factor):
        return jrqp.optimize(model.replace(masses=model.masses * factor), tol=1e-10).sizes

    assert jrqp.optimize(model).converged
    differences = (sizes(1 + 1e-4) - sizes(1 - 1e-4)) / 2e-4
    np.testing.assert_allclose(jax.jacfwd(sizes)(1.0), differences, rtol=1e-3, atol=1e-8)


def test_a_deck_of_modes_with_no_load_case():
    with pytest.warns(ModelWarning):
        assert not jrqp.load(FAULTS / "modes-crash103.dat").cases
    done = command("analyze", FAULTS / "modes-crash103.dat", "--json")
    assert json.loads(done.out)["frequencies"][0] == pytest.approx(254.9, rel=1e-3)
