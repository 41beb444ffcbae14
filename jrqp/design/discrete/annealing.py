"""Good designs of an `Approximation`, by annealing one group at a time over all its options."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import worst
from jrqp.compiling.program import compiled
from jrqp.design.discrete.approximation import Approximation
from jrqp.precision import float_type

SWEEPS = 64
# Each chain has a margin on the limits, and a price on straying from where the stand-in is good.
# The hopeful margins reach designs whose members shed more force than the stand-in foresees.
MARGINS = (0.0, 0.01, -0.01, -0.15, -0.6)
PRICES = (0.0, 0.03, 0.3)
# As shares of the mean weight of a group.
TEMPERATURES = (0.1, 0.002)
LAST_PENALTY = 3.0


class Chains(NamedTuple):
    """The settings of each chain, and its random numbers."""

    margin: Float[Array, "chains"]
    price: Float[Array, "chains"]
    luck: Float[Array, "chains sweeps choices"]

    @classmethod
    def draw(cls, random: np.random.Generator, choices: int) -> "Chains":
        """One chain for each margin and price."""
        margins, prices = (grid.ravel() for grid in np.meshgrid(MARGINS, PRICES))
        arrays = margins, prices, random.random((len(prices), SWEEPS, choices))
        return cls(*(array.astype(float_type()) for array in arrays))  # type: ignore[arg-type]


class Pool(NamedTuple):
    """The design after each sweep of each chain, with its forecast objective and violation."""

    options: Int[Array, "designs choices"]
    objective: Float[Array, "designs"]
    violation: Float[Array, "designs"]


@compiled
def anneal(
    near: Approximation,
    real: Bool[Array, "choices options"],
    start: Int[Array, "choices"],
    chains: Chains,
) -> Pool:
    """Each move draws one group's option by its Boltzmann weight. The penalty rises as the chain cools."""
    count, effects = len(start), near.effects
    temperatures = np.geomspace(*TEMPERATURES, SWEEPS, dtype=float_type()) / count
    penalties = np.geomspace(1 / count, LAST_PENALTY, SWEEPS, dtype=float_type())
    is_limit = jnp.arange(len(near.base)) > 0

    def run(chain: Chains) -> Pool:
        def sweep(options: Array, setting: tuple) -> tuple[Array, Pool]:
            temperature, penalty, luck = setting

            def move(group: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                options, rows = state
                rest, own = rows - effects[group, options[group]], effects[group]
                raised = jnp.where(is_limit, rest + chain.margin, -jnp.inf)
                energy = own[:, 0] + penalty * jnp.sum(jnp.maximum(raised[None] + own, 0), axis=1)
                energy += chain.price / count * near.distances[group]
                energy = jnp.where(real[group], energy, jnp.inf)
                odds = jnp.cumsum(jnp.exp((jnp.min(energy) - energy) / temperature))
                option = jnp.sum(odds < luck[group] * odds[-1], dtype=np.int32)
                return options.at[group].set(option), rest + own[option]

            rows = near.base + jnp.sum(effects[jnp.arange(count), options], axis=0)
            options, rows = lax.fori_loop(0, count, move, (options, rows))
            return options, Pool(options, rows[0], worst(rows[1:]))

        return lax.scan(sweep, start, (temperatures, penalties, chain.luck))[1]

    pool: Pool = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), lax.map(run, chains))
    return pool
