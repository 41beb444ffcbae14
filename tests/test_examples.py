"""Every example, at a small size, and all the Python in the README and the docs."""

import re

import numpy as np
import pytest
import scipy.optimize

from examples import cooling_fin, geometry_with_optax, learned_warm_start, nonlinear_bar, trade_off
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_trade_off():
    limits, weights, slopes = trade_off.main(count=8)
    secants = np.diff(weights) / np.diff(limits)
    assert np.all((slopes[:-1] <= secants + 1e-6) & (secants <= slopes[1:] + 1e-6))


@pytest.mark.slow
def test_geometry_with_optax():
    tuned = geometry_with_optax.main(steps=10)
    assert tuned.design.converged and tuned.loss < 0.99 * tuned.losses[0]


def test_learned_warm_start():
    cold, warm = learned_warm_start.main(count=40, steps=500)
    assert warm.converged.all() and warm.iterations.mean() < cold.iterations.mean()
    np.testing.assert_allclose(warm.weight, cold.weight, rtol=1e-6)


def test_nonlinear_bar():
    allowables, designs = nonlinear_bar.main(count=3)
    length = np.hypot(1000, 50)
    sags = np.sqrt(50**2 + 2 * length**2 * allowables / 2e5)
    np.testing.assert_allclose(
        designs.sizes[:, 0], 1e4 * length / (2 * allowables * sags), rtol=1e-6
    )


def test_cooling_fin():
    solution, slope = cooling_fin.main(cells=8)
    temperatures = scipy.optimize.fsolve(
        lambda u: cooling_fin.heat_balance(solution.a, u, 220.0), np.full(8, 320.0)
    )
    assert solution.converged and slope > 0 and temperatures[0] == pytest.approx(350)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda page: page.name
)
def test_python_in_the_docs(page):
    """A page's blocks run as one program. A comment after `print` gives how its output starts."""
    printed, code = [], "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    exec(
        compile(code, page.name, "exec"),
        {"print": lambda *values: printed.append(" ".join(map(str, values)))},
    )
    for promised in re.findall(r"^print\(.*\)  # (.*?)(?:\.\.\.)?$", code, re.MULTILINE):
        assert any(line.startswith(promised) for line in printed), (promised, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
