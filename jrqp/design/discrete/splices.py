"""What a column's sections below and above a splice must have in common."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jrqp.errors import ModelError, list_names
from jrqp.model.topology import Topology
from jrqp.sections.profiles import series_of

Options = Int[np.ndarray, "choices"]
# A row for a splice is this many times the logarithm of the ratio of the areas, so that no margin hides it.
WEIGHT = 5.0


class Splices:
    """The rules for a column's sections below and above each splice, and ways to make a design keep them.

    It covers all groups with tables. The first of them are the choices of a search, and the rest are fixed.
    """

    def __init__(self, topology: Topology, chosen: list[str]) -> None:
        self.same_series = bool(topology.setting("splices.same_series"))
        self.heavier_below = bool(topology.setting("splices.heavier_below"))
        self.count, self.groups = len(chosen), list(dict.fromkeys([*chosen, *topology.choices]))
        asked = (self.same_series or self.heavier_below) and topology.bracing is not None
        named = np.array(topology.groups)[topology.bracing.splices] if asked else ()  # type: ignore[union-attr]
        self.pairs = np.array([[*map(self.groups.index, pair)] for pair in named], int).reshape(
            -1, 2
        )
        tables = [topology.choices[group] for group in self.groups]
        self.areas = [table.column("area") for table in tables]
        self.series = [np.array([*map(series_of, table.names)]) for table in tables]
        graph = coo_array((np.ones(len(self.pairs)), tuple(self.pairs.T)), (len(tables),) * 2)
        labels = connected_components(graph, directed=False)[1]
        # Each set of groups that must share a series, and the series that all of them offer.
        self.columns: list[tuple[np.ndarray, list[str]]] = []
        for label in np.unique(labels[self.pairs]) if self.same_series else ():
            places = np.flatnonzero(labels == label)
            common = sorted(set.intersection(*(set(self.series[place]) for place in places)))
            if not common:
                names = list_names(self.groups[place] for place in places)
                raise ModelError(f"splices.same_series: groups {names} have no series in common")
            self.columns.append((places, common))

    def _of_all(self, options: Options) -> np.ndarray:
        return np.pad(options[: self.count], (0, len(self.groups) - self.count))

    def broken(self, options: Options) -> list[tuple[str, str]]:
        """The groups below and above each splice that breaks a rule."""
        taken = self._of_all(options)
        return [
            (self.groups[below], self.groups[above])
            for below, above in self.pairs
            if (
                self.same_series
                and self.series[below][taken[below]] != self.series[above][taken[above]]
            )
            or (
                self.heavier_below
                and self.areas[below][taken[below]] < self.areas[above][taken[above]]
            )
        ]

    def allowed(
        self,
        real: Bool[np.ndarray, "choices options"],
        options: Options,
        random: np.random.Generator,
        change: float,
    ) -> Bool[np.ndarray, "choices options"]:
        """The real options of one series for each column: its present one or, with that chance, any."""
        real, taken = real.copy(), self._of_all(options)
        for places, common in self.columns:
            series = self.series[places[0]][taken[places[0]]]
            if series not in common or random.random() < change:
                series = random.choice(common)
            for place in places[places < self.count]:
                real[place, : len(self.series[place])] &= self.series[place] == series
        return real

    def mended(self, options: Options) -> Options:
        """A design near this one that keeps the rules, if making sections heavier gives one."""
        taken, allowed = self._of_all(options), [np.ones(len(areas), bool) for areas in self.areas]
        for places, common in self.columns:
            own = self.series[places[0]][taken[places[0]]]
            for place in places:
                allowed[place] = self.series[place] == (own if own in common else common[-1])
                gaps = np.abs(self.areas[place] - self.areas[place][taken[place]])
                taken[place] = np.where(allowed[place], gaps, np.inf).argmin()
        for below, above in [*self.pairs] * len(self.pairs) * self.heavier_below:
            heavy = allowed[below] & (self.areas[below] >= self.areas[above][taken[above]])
            light = allowed[above] & (self.areas[above] <= self.areas[below][taken[below]])
            if heavy.any():
                taken[below] = max(taken[below], heavy.argmax())
            elif light.any():
                taken[above] = np.flatnonzero(light)[-1]
        return np.append(taken[: self.count], options[self.count :]).astype(options.dtype)

    def rows(
        self, shape: tuple[int, int]
    ) -> tuple[np.ndarray, Float[np.ndarray, "choices options rows"]]:
        """`heavier_below` as the base and the effects of further rows of an `Approximation`."""
        pairs = self.pairs if self.heavier_below else self.pairs[:0]
        base, effects = np.zeros(len(pairs)), np.zeros((*shape, len(pairs)))
        for row, pair in enumerate(pairs):
            for place, sign in zip(pair, (-WEIGHT, WEIGHT), strict=True):
                if place < self.count:
                    effects[place, : len(self.areas[place]), row] = sign * np.log(self.areas[place])
                else:
                    base[row] += sign * np.log(self.areas[place][0])
        return base, effects
