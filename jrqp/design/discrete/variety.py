"""Caps on the number of different sections: whether a design keeps them, and good designs that do.

A design that is free of them is made to keep them by merging sets of groups that share a section, cheapest
first. It is then improved by moving one group, or all that share a section, at a time.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float, Int

from jrqp.design.discrete.annealing import LAST_PENALTY, SWEEPS, Chains, Pool
from jrqp.design.discrete.approximation import Approximation
from jrqp.model.chosen import section_caps
from jrqp.model.topology import Topology

Options = Int[np.ndarray, "choices"]
# For each group with a table, the place of its section among those of all.
Taken = Int[np.ndarray, "groups"]
Costs = Float[np.ndarray, "groups sections"]

PASSES = 4
# Each move offers so many of its best designs to the search.
OFFERED = 3
# The costs that decide what is merged are scattered by this share, so that chains differ.
SCATTER = 0.3


class Variety:
    """The caps on the number of different sections, and ways to make a design keep them.

    It covers all groups with tables. The first of them are the choices of a search, and the rest are fixed.
    """

    def __init__(self, topology: Topology, chosen: list[str]) -> None:
        self.count, groups = len(chosen), list(dict.fromkeys([*chosen, *topology.choices]))
        # The narrower go first, since a wider one then merges their sets whole.
        caps = sorted(section_caps(topology), key=lambda cap: len(cap[0]))
        self.caps = [(np.isin(groups, counted), most) for counted, most in caps]
        places: dict[str, int] = {}
        self.sections = [
            np.array(
                [places.setdefault(name, len(places)) for name in topology.choices[group].names]
            )
            for group in (groups if caps else ())
        ]
        # The option that each section is for each group, or -1.
        self.options = np.full((len(self.sections), len(places)), -1)
        for own, sections in zip(self.options, self.sections, strict=True):
            own[sections] = np.arange(len(sections))

    def taken(self, options: Options) -> Taken:
        """The section of each group."""
        every = np.pad(options[: self.count], (0, len(self.sections) - self.count))
        return np.array([own[option] for own, option in zip(self.sections, every, strict=True)])

    def as_options(self, taken: Taken, others: Options) -> Options:
        """The inverse of `taken`, with the choices that are not of tables from `others`."""
        own = self.options[np.arange(self.count), taken[: self.count]]
        return np.append(own, others[self.count :]).astype(others.dtype)

    def _by_section(self, values: np.ndarray) -> np.ndarray:
        """From (choice, option, ...) to (group, section, ...), with zero for the fixed groups."""
        found = np.zeros((*self.options.shape, *values.shape[2:]), values.dtype)
        found[: self.count] = values[np.arange(self.count)[:, None], self.options[: self.count]]
        return found

    def _open(
        self, allowed: Bool[np.ndarray, "choices options"]
    ) -> Bool[np.ndarray, "groups sections"]:
        return np.asarray(~self._by_section(~allowed) & (self.options >= 0))

    def _exceeded(self, taken: Taken) -> Bool[np.ndarray, "groups"] | None:
        """The groups of the first cap that is broken."""
        return next(
            (counted for counted, most in self.caps if len(set(taken[counted])) > most), None
        )

    def broken(self, options: Options) -> bool:
        """Whether a design has too many."""
        return bool(self.caps) and self._exceeded(self.taken(options)) is not None

    def merged(self, costs: Costs) -> Taken | None:
        """From each group's cheapest section. None if sets that must merge have no section in common."""
        taken = costs.argmin(axis=1)
        for _ in range(len(taken) * len(self.caps) + 1):
            if (counted := self._exceeded(taken)) is None:
                return taken
            sets = [counted & (taken == section) for section in set(taken[counted])]
            sums = np.array([costs[members].sum(axis=0) for members in sets])
            first, second = np.array([*combinations(range(len(sets)), 2)]).T
            joint, least = sums[first] + sums[second], sums.min(axis=1)
            rises = joint.min(axis=1) - least[first] - least[second]
            if not np.isfinite(rises[pair := rises.argmin()]):
                break
            taken[sets[first[pair]] | sets[second[pair]]] = joint[pair].argmin()
        return None

    def mended(
        self,
        options: Options,
        sizes: Float[np.ndarray, "choices options"],
        allowed: Bool[np.ndarray, "choices options"],
    ) -> Options:
        """A design near this one by some measure of size, and seldom smaller, that keeps the caps if one is found."""
        if not self.broken(options):
            return options
        growth = np.log(sizes / sizes[np.arange(self.count), options[: self.count], None])
        costs = self._by_section(np.maximum(growth, -10 * growth))
        taken = self.merged(np.where(self._open(allowed), costs, np.inf))
        return options if taken is None else self.as_options(taken, options)

    def room(
        self, taken: Taken, moving: Bool[np.ndarray, "groups"]
    ) -> Bool[np.ndarray, "sections"]:
        """The sections that those groups may all take within the caps."""
        room = np.ones(self.options.shape[1], bool)
        for counted, most in self.caps:
            if (counted & moving).any() and len(staying := set(taken[counted & ~moving])) >= most:
                room &= np.isin(np.arange(len(room)), [*staying])
        return room

    def moves(
        self, taken: Taken, random: np.random.Generator
    ) -> Iterator[Bool[np.ndarray, "groups"]]:
        """The sets that share a section, and then each group."""
        for counted, _ in self.caps:
            for section in random.permutation([*set(taken[counted])]):
                if (members := counted & (taken == section)).sum() > 1:
                    yield members
        yield from (np.arange(len(taken)) == group for group in random.permutation(self.count))

    def proposals(
        self,
        near: Approximation,
        start: Options,
        chains: Chains,
        pool: Pool,
        random: np.random.Generator,
    ) -> Pool:
        """Designs within the caps: for each chain, from where it ended and from the `start`. All is NumPy's."""
        effects, distances = (
            self._by_section(np.asarray(near.effects)),
            self._by_section(np.asarray(near.distances)),
        )
        found: dict[bytes, tuple] = {}
        for margin, price, allowed, ended in zip(
            chains.margin,
            chains.price,
            chains.allowed,
            pool.options[SWEEPS - 1 :: SWEEPS],
            strict=True,
        ):
            walk = _Walk(
                self,
                near,
                effects,
                float(margin),
                price / len(start) * distances,
                self._open(np.asarray(allowed)),
            )
            for options in (np.asarray(ended), start):
                for design, rows in walk.from_design(options, random):
                    found[design.tobytes()] = design, rows[0], rows[1:].max()
        return (
            Pool._make(map(np.array, zip(*found.values(), strict=True)))
            if found
            else Pool._make(x[:0] for x in pool)
        )


class _Walk:
    """A search downhill that keeps within the caps, with one annealing chain's margin, prices and options."""

    def __init__(
        self,
        variety: Variety,
        near: Approximation,
        effects: Float[np.ndarray, "groups sections rows"],
        margin: float,
        prices: Costs,
        is_open: Bool[np.ndarray, "groups sections"],
    ) -> None:
        self.variety, self.near, self.effects = variety, near, effects
        self.margin, self.prices, self.is_open = margin, prices, is_open

    def _energy(self, rows: Float[np.ndarray, "... rows"]) -> Float[np.ndarray, "..."]:
        return np.asarray(
            rows[..., 0] + LAST_PENALTY * np.maximum(rows[..., 1:] + self.margin, 0).sum(axis=-1)
        )

    def from_design(
        self, options: Options, random: np.random.Generator
    ) -> Iterator[tuple[Options, np.ndarray]]:
        """The designs that it meets, each with its forecast rows."""
        variety, effects, every = self.variety, self.effects, np.arange(len(self.effects))
        rows = self.near.base + np.asarray(self.near.effects)[np.arange(len(options)), options].sum(
            axis=0
        )
        taken = variety.taken(options)
        rest = rows - effects[every, taken].sum(axis=0)
        if variety.broken(options):
            costs = np.array(
                [
                    self._energy(rows - own[section] + own)
                    for own, section in zip(effects, taken, strict=True)
                ]
            )
            costs = (costs + self.prices - self._energy(rows)) * random.lognormal(
                0, SCATTER, (len(every), 1)
            )
            if (merged := variety.merged(np.where(self.is_open, costs, np.inf))) is None:
                return
            taken = merged
        rows = rest + effects[every, taken].sum(axis=0)
        for _ in range(PASSES):
            before = taken.copy()
            for moving in variety.moves(taken, random):
                if not len(
                    sections := np.flatnonzero(
                        self.is_open[moving].all(axis=0) & variety.room(taken, moving)
                    )
                ):
                    continue
                block = np.ix_(moving, sections)
                tried = (
                    rows - effects[moving, taken[moving]].sum(axis=0) + effects[block].sum(axis=0)
                )
                # The best comes last, and stays.
                for place in np.argsort(self._energy(tried) + self.prices[block].sum(axis=0))[
                    :OFFERED
                ][::-1]:
                    taken[moving], rows = sections[place], tried[place]
                    yield variety.as_options(taken, options), rows
            if (taken == before).all():
                return
