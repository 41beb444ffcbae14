"""`optimize` of a frame and of a shell, under `jit`, `vmap` and `grad` at once."""

import warnings

import jax
import numpy as np
import pytest

import jrqp


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "leaves"), [("shed", "modulus tension compression"), ("wingbox", "modulus tension")]
)
def test_lanes_and_their_slopes_are_those_of_direct_solves(name, leaves):
    model = jrqp.load(name)

    def weight(factor):
        stronger = {n: factor * getattr(model, n) for n in leaves.split()}
        return jrqp.optimize(model.replace(**stronger)).weight

    factors, step = np.array([1.0, 1.1]), 1e-4
    weights, slopes = jax.jit(jax.vmap(jax.value_and_grad(weight)))(factors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jrqp.ModelWarning)  # on the mesh
        below, above = (np.array([weight(f + way * step) for f in factors]) for way in (-1, 1))
    np.testing.assert_allclose(weights, (above + below) / 2, rtol=1e-6)
    np.testing.assert_allclose(slopes, (above - below) / (2 * step), rtol=1e-3)
    assert np.all(slopes < 0)
