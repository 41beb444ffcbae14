"""The paper's six problems: its weights, its iteration counts, and random variants of them."""

import jax
import numpy as np
import pytest

import jrqp
from benchmarks.robustness import tally
from benchmarks.truss import Truss, gallery_document
from examples.paper_tables import PAPER, main

OPTIMA = dict(zip(PAPER, (1593.181, 5076.669, 91.132, 545.036, 96.638, 379.615), strict=True))


def steps_to_reach(name, method):
    """Counted by an outside analysis of each iterate."""
    design, truss = (
        jrqp.optimize(jrqp.load(name), method=method, history=True),
        Truss(gallery_document(name)),
    )
    assert design.converged and truss.violation(np.asarray(design.sizes)) < 1e-6
    assert (
        design.weight <= OPTIMA[name] * (1 + 1e-5)
        and truss.kkt_residual(np.asarray(design.sizes)) < 1e-5
    )
    iterates = np.asarray(design.history.a[: design.iterations + 1])
    return next(
        k
        for k, a in enumerate(iterates)
        if truss.cost @ a <= PAPER[name][1] * (1 + 1e-4) and truss.violation(a) <= 3e-4
    )


@pytest.mark.newest
def test_newton_needs_no_more_steps_than_the_paper():
    steps = {name: steps_to_reach(name, "newton") for name in PAPER}
    assert all(steps[name] <= PAPER[name][2] for name in PAPER), steps
    assert sum(steps.values()) <= 30


@pytest.mark.slow
def test_bfgs_reaches_the_weights_in_45_steps():
    assert sum(steps_to_reach(name, "bfgs") for name in PAPER) <= 45


@pytest.mark.slow
def test_the_example_prints_the_tables(capsys):
    main()
    printed = capsys.readouterr().out
    assert printed.count("Table") == 6 and "379.62    379.61    379.61" in printed


@pytest.mark.parametrize("name", PAPER)
def test_float32(name):
    with jax.enable_x64(False):
        design = jrqp.optimize(jrqp.load(name))
        assert design.converged and design.weight.dtype == np.float32
    assert float(design.weight) == pytest.approx(OPTIMA[name], rel=1e-3)
    assert Truss(gallery_document(name)).violation(np.asarray(design.sizes, float)) < 1e-3


@pytest.mark.slow
def test_a_thousand_random_variants():
    counts = tally(("truss10", "truss10-stress", "truss25", "truss72"), 250, seed=7)
    assert counts.total == 1000 and counts.optimal >= 995 and counts.false_claims == 0
