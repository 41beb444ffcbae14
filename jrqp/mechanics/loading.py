"""From load cases to the states that are solved for, and from those to the situations that are limited.

In a linear analysis the states are the load cases, and each combination is a sum of them. Otherwise
each combination is a state of its own.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jrqp.arrays import Either, namespace, take, where_present
from jrqp.mechanics.structure import Structure
from jrqp.precision import float_type

# Of AISC 360's direct analysis: C2.3 and C2.2b.
STIFFNESS_LEFT = 0.8
NOTIONAL_SHARE = 0.002
# Of EN 1993-1-1, 5.3.2: φ0, and the range of the factor for height.
BASIC_SWAY, FOR_HEIGHT = 1 / 200, (2 / 3, 1.0)


def leaning(loads: Float[Array, "... axes"], lean: Float[Either, "... 2 axes"]) -> Array:
    """Loads with their notional loads, given those for a unit of load downward, and the way up."""
    return loads - jnp.sum(loads * lean[..., 1, :], axis=-1, keepdims=True) * lean[..., 0, :]


def _resultants(structure: Structure) -> Float[Array, "cases axes"]:
    """Of the forces on nodes that can move, and of the line loads."""
    numbers, wiring = structure.numbers, structure.wiring
    moves = jnp.any(wiring.unknowns < wiring.setup.size, axis=1)
    total = jnp.sum(jnp.where(moves[None, :, None], numbers.forces[..., : structure.axes], 0), 1)
    for block in wiring.blocks if numbers.line_loads is not None else ():
        first, second = jnp.asarray(numbers.coordinates)[block.nodes.T]
        lengths = where_present(block.present, jnp.linalg.norm(second - first, axis=1))
        total += jnp.sum(
            jnp.asarray(numbers.line_loads)[:, block.elements] * lengths[None, :, None], 1
        )
    return total


def _notional_share(structure: Structure, up: int) -> Float[Array, ""] | float:
    """By (5.5) for EN 1993, with no relief for the number of columns."""
    numbers, metre = structure.numbers, structure.setup.sway
    if metre is None or numbers.sway is not None:
        return NOTIONAL_SHARE if metre is None else numbers.sway
    nodes = jnp.concatenate([jnp.ravel(block.nodes) for block in structure.wiring.blocks])
    height = jnp.ptp(take(jnp.asarray(numbers.coordinates)[:, up], nodes)) / metre
    return BASIC_SWAY * jnp.clip(2 / jnp.sqrt(jnp.maximum(height, 1)), *FOR_HEIGHT)


def _combined(factors: Float[Array, "new old"] | None, values: PyTree) -> PyTree:
    if factors is None:
        return values
    return jax.tree.map(lambda leaf: jnp.tensordot(factors, leaf, 1), values)


class Loading:
    """The maps from load cases to states, and from states to situations. Each is None if it changes nothing."""

    def __init__(self, structure: Structure) -> None:
        setup, numbers = structure.setup, structure.numbers
        factors: Float[Array, "situations cases"] | None = None
        if setup.rows is not None:
            cases = jnp.eye(len(numbers.forces)) if numbers.factors is None else numbers.factors
            factors = take(jnp.asarray(cases), jnp.array(setup.rows, np.int32))
        self.of_cases = factors if setup.whole else None
        self.mix = None if setup.whole else factors
        # By state: the notional loads, and in the direct analysis the share of the stiffness.
        self.leans: Float[Either, "states 2 axes"] | None = None
        self.reductions: Float[np.ndarray, "states"] | None = None
        if setup.up is not None:
            self.leans = self._leans(structure, setup.up)
        if setup.up is not None and setup.sway is None:
            reduced = [lean is not None for lean in setup.leans]
            self.reductions = np.where(reduced, STIFFNESS_LEFT, 1).astype(float_type())

    def _leans(self, structure: Structure, up: tuple[int, int]) -> Either:
        """Those that follow the lateral loads do so whatever numbers those are given."""
        leans, units = structure.setup.leans, np.eye(structure.axes, dtype=float_type())
        ways: Either = np.array(
            [0 * units[0] if x is None else x.sign * units[x.axis] for x in leans]
        )
        if (follows := np.array([bool(lean and lean.follows) for lean in leans])).any():
            pushes = self.states(_resultants(structure)) * (1 - units[None, up[0]])
            acts = (follows & jnp.any(pushes != 0, axis=1))[:, None]
            pushes = jnp.where(acts, pushes, 1)
            ways = jnp.where(acts, pushes / jnp.linalg.norm(pushes, axis=1, keepdims=True), ways)
        upward = np.tile(up[1] * units[up[0]], (len(leans), 1))
        notional = _notional_share(structure, up[0]) * ways
        return namespace(notional).stack([notional, upward], axis=1)

    def states(self, by_case: PyTree) -> PyTree:
        """Loads by load case, as loads by state."""
        return _combined(self.of_cases, by_case)

    def situations(self, by_state: PyTree) -> PyTree:
        """Loads or displacements by state, as those by situation."""
        return _combined(self.mix, by_state)
