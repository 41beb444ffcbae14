"""Good designs of an `Approximation`, by annealing one group at a time over all its options."""

from collections.abc import Callable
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
# A chain tries so many of the options of each group.
SHORTLIST = 64
# Each chain has a margin on the limits, and a price on straying from where the stand-in is good.
# The hopeful margins reach designs whose members shed more force than the stand-in foresees.
MARGINS = (0.0, 0.01, -0.01, -0.15, -0.6)
PRICES = (0.0, 0.03, 0.3)
# At each price, the chance that a column which must keep one series takes another.
CHANGES = (0.6, 0.2, 0.0)
# As shares of the mean weight of a group.
TEMPERATURES = (0.1, 0.002)
LAST_PENALTY = 3.0
NEIGHBOURS = 1000


class Chains(NamedTuple):
    """The settings of each chain, its random numbers, and the options that it may take."""

    margin: Float[Array, "chains"]
    price: Float[Array, "chains"]
    luck: Float[Array, "chains sweeps choices"]
    allowed: Bool[Array, "chains choices options"]

    @classmethod
    def draw(cls, random: np.random.Generator, allowed: Callable[[float], np.ndarray]) -> "Chains":
        """One for each margin and price. Its options are those `allowed` for its chance to change a series."""
        margins, prices = (grid.ravel() for grid in np.meshgrid(MARGINS, PRICES))
        options = np.stack([allowed(CHANGES[PRICES.index(price)]) for price in prices])
        arrays = margins, prices, random.random((len(prices), SWEEPS, options.shape[1]))
        return cls._make([*(array.astype(float_type()) for array in arrays), options])


class Pool(NamedTuple):
    """The design after each sweep of each chain, with its forecast objective and violation."""

    options: Int[Array, "designs choices"]
    objective: Float[Array, "designs"]
    violation: Float[Array, "designs"]


def neighbours(
    near: Approximation,
    design: Int[np.ndarray, "choices"],
    real: Bool[np.ndarray, "choices options"],
    random: np.random.Generator,
) -> Pool:
    """Random designs that differ from one in up to three choices, whatever is forecast of them. All is NumPy's."""
    options, counts = np.tile(design, (NEIGHBOURS, 1)), real.sum(axis=1)
    for choices in random.integers(len(design), size=(3, NEIGHBOURS)):
        options[np.arange(NEIGHBOURS), choices] = random.integers(counts[choices])
    rows = near.base + np.asarray(near.effects)[np.arange(len(design)), options].sum(axis=1)
    return Pool._make([options, rows[:, 0], rows[:, 1:].max(axis=1)])


def _energies(
    rest: Float[Array, "rows"],
    own: Float[Array, "options rows"],
    chain: Chains,
    penalty: Array | float,
) -> Float[Array, "options"]:
    """Of one group's options, given the rows without that group."""
    raised = jnp.where(jnp.arange(len(rest)) > 0, rest + chain.margin, -jnp.inf)
    return own[:, 0] + penalty * jnp.sum(jnp.maximum(raised[None] + own, 0), axis=1)


def _shortlist(
    near: Approximation, start: Int[Array, "choices"], chain: Chains
) -> Int[Array, "choices shortlist"]:
    """The present option of each group; then its best if violations are cheap, and its best if they are dear."""
    count, options = near.distances.shape
    rows = near.base + jnp.sum(near.effects[jnp.arange(count), start], axis=0)

    def of_group(given: tuple[Array, Array, Array]) -> Array:
        own, allowed, present = given
        listed, open_ = [present[None]], allowed.at[present].set(False)
        for penalty in (1 / count, LAST_PENALTY):
            energy = jnp.where(open_, _energies(rows - own[present], own, chain, penalty), jnp.inf)
            listed.append(lax.top_k(-energy.astype(np.float32), SHORTLIST // 2)[1])
            open_ = open_.at[listed[-1]].set(False)
        return jnp.concatenate(listed)

    if options <= SHORTLIST + 1:
        return (start[:, None] + jnp.arange(options, dtype=np.int32)[None]) % options
    listed: Array = lax.map(of_group, (near.effects, chain.allowed, start))
    return listed


@compiled
def anneal(near: Approximation, start: Int[Array, "choices"], chains: Chains) -> Pool:
    """Each move draws one group's option by its Boltzmann weight. The penalty rises as the chain cools."""
    count = len(start)
    temperatures = np.geomspace(*TEMPERATURES, SWEEPS, dtype=float_type()) / count
    penalties = np.geomspace(1 / count, LAST_PENALTY, SWEEPS, dtype=float_type())

    def run(chain: Chains) -> Pool:
        groups, listed = jnp.arange(count), _shortlist(near, start, chain)
        effects, distances, allowed = (
            each[groups[:, None], listed] for each in (near.effects, near.distances, chain.allowed)
        )
        prices = jnp.where(allowed, chain.price / count * distances, jnp.inf)

        def sweep(options: Array, setting: tuple) -> tuple[Array, Pool]:
            temperature, penalty, luck = setting

            def move(group: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
                options, rows = state
                rest, own = rows - effects[group, options[group]], effects[group]
                energy = _energies(rest, own, chain, penalty) + prices[group]
                odds = jnp.cumsum(jnp.exp((jnp.min(energy) - energy) / temperature))
                option = jnp.sum(odds < luck[group] * odds[-1], dtype=np.int32)
                return options.at[group].set(option), rest + own[option]

            rows = near.base + jnp.sum(effects[groups, options], axis=0)
            options, rows = lax.fori_loop(0, count, move, (options, rows))
            return options, Pool(listed[groups, options], rows[0], worst(rows[1:]))

        return lax.scan(sweep, jnp.zeros_like(start), (temperatures, penalties, chain.luck))[1]

    pool: Pool = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), lax.map(run, chains))
    return pool
