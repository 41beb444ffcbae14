"""What the search may choose: sections, catalog sizes, and steps in the continuous variables."""

import numpy as np
from jaxtyping import Float

from jrqp.compiling.program import known_values
from jrqp.design.discrete.approximation import Choices
from jrqp.design.discrete.splices import Splices
from jrqp.design.discrete.variety import Variety
from jrqp.design.result import Design
from jrqp.design.solving.driven import Job, Lane
from jrqp.design.solving.first_guess import WarmStart
from jrqp.design.variables import variables_of
from jrqp.errors import ModelError
from jrqp.model.chosen import (
    catalog_sizes,
    open_groups,
    places_of,
    present_dimensions,
    with_properties,
)
from jrqp.model.model import Model, leaves_of, topology_of, with_leaves
from jrqp.precision import float_type
from jrqp.sections.perimeters import perimeter_of_profile
from jrqp.sections.profiles import PROPERTIES

# A continuous variable has this many options: sizes from half to twice, or a fifth of a shape's range.
STEPS = 65
SLOTS = 4


class TooFewSections(ModelError):
    """No design keeps the caps on different sections."""


class Options:
    """All that a search may choose for a model.

    A design is the option taken in each choice: tables first, then catalogs, then the continuous variables.
    """

    def __init__(self, model: Model, job: Job) -> None:
        self.model, self.job, topology = known_values(model), job, topology_of(model)
        assert topology.sizing is not None
        self.sizing, self.groups = topology.sizing, open_groups(topology)
        self.tables = [topology.choices[group].values for group in self.groups]
        self.lower, self.upper = job.exact.bounds()
        self.catalogs = {
            int(self.sizing.variables[group, 0]): sizes
            for group, sizes in catalog_sizes(self.model).items()
        }
        free = np.flatnonzero(self.lower < self.upper).tolist()
        self.continuous = [variable for variable in free if variable not in self.catalogs]
        self.splices = Splices(topology, self.groups)
        self.variety = Variety(topology, self.groups)
        self.discrete = len(self.tables) + len(self.catalogs)

    def key(self, options: np.ndarray) -> bytes:
        """What tells designs apart."""
        return options[: self.discrete].astype(np.int32).tobytes()

    def starts(self, a: np.ndarray, warm: bool) -> list[np.ndarray]:
        """The stiffest design, which stands if any does; a middling one; and the model's own."""
        topology, present = topology_of(self.model), present_dimensions(self.model)
        own = [topology.choices[g].nearest(present[places_of(topology, g)]) for g in self.groups]
        own += [np.abs(sizes - a[variable]).argmin() for variable, sizes in self.catalogs.items()]
        last = [len(sizes) - 1 for sizes in self.catalogs.values()]
        stiffest = [np.argmax(table[:, 0] * table[:, 1]) for table in self.tables]
        designs = [[*stiffest, *last], [*(len(table) // 2 for table in self.tables), *last]]
        designs = [own, *designs] if warm or any(own) else designs
        mended = [self.splices.mended(options) for options in np.array(designs, np.int32)]
        if not (kept := [options for options in mended if not self.splices.broken(options)]):
            below, above = self.splices.broken(mended[0])[0]
            raise ModelError(
                f"splices: group {below!r} has no section that may stand below one of {above!r}"
            )
        if not (kept := [x for x in map(self._within_caps, kept) if self.keeps_rules(x)]):
            raise TooFewSections(
                "limits.sections: no choice of so few sections was found; the groups have too few in common"
            )
        return [*np.unique(kept, axis=0)[::-1]]

    def keeps_rules(self, options: np.ndarray) -> bool:
        """Those for splices, and the caps on different sections."""
        return not (self.splices.broken(options) or self.variety.broken(options))

    def _within_caps(self, options: np.ndarray) -> np.ndarray:
        if not self.variety.broken(options):
            return options
        longest = max(map(len, self.tables))
        sizes = np.array([np.resize(table[:, 0] * table[:, 1], longest) for table in self.tables])
        allowed = self.splices.allowed(sizes > 0, options, np.random.default_rng(0), 0)
        return self.splices.mended(self.variety.mended(options, sizes, allowed))

    def paint(self, start: np.ndarray, longest: int) -> Float[np.ndarray, "tables options"]:
        """What each section would add to the cost of paint, which no derivative shows."""
        model, topology = self.model, topology_of(self.model)
        lengths = np.zeros(len(model.groups))
        for block in topology.blocks:
            spans = np.diff(model.coordinates[block.nodes[:, :2]], axis=1)[:, 0]
            np.add.at(lengths, block.groups, np.linalg.norm(spans, axis=1))
        rates = (model.paint * lengths)[topology.find("group", self.groups)]
        around = (
            perimeter_of_profile(dict(zip(PROPERTIES, table.T, strict=True)))
            for table in self.tables
        )
        changes = [
            np.resize(own - own[option], longest)
            for own, option in zip(around, start, strict=False)
        ]
        return np.asarray(rates[:, None] * np.array(changes))

    def variables(self, design: Design) -> np.ndarray:
        """The variables of a design. Groups with sections are never padded, so neither are these."""
        return np.asarray(variables_of(design, self.sizing.sources))

    def lane(self, options: np.ndarray, a: np.ndarray) -> Lane:
        """The search with these choices fixed, and the other variables starting at `a`."""
        sections = (table[option] for table, option in zip(self.tables, options, strict=False))
        model = with_properties(self.model, dict(zip(self.groups, sections, strict=True)))
        lower, upper = model.lower.copy(), model.upper.copy()
        for (variable, sizes), option in zip(
            self.catalogs.items(), options[len(self.tables) :], strict=False
        ):
            lower[self.sizing.sources[variable]] = upper[self.sizing.sources[variable]] = sizes[
                option
            ]
        leaves = leaves_of(model) | {"lower": lower, "upper": upper, "catalog": None}
        # The start is clipped to the new bounds.
        return self.job.lanes(WarmStart(a, None), with_leaves(self.job.exact.numbers, leaves))[0]

    def around(self, options: np.ndarray, a: np.ndarray) -> tuple[Choices, np.ndarray, np.ndarray]:
        """The choices at a design, which of their options are real, and the options that it has."""
        shapes, steps = len(a) - len(self.model.shapes), np.linspace(-1, 1, STEPS)
        singles = dict(self.catalogs)
        for v in self.continuous:
            span = self.upper[v] - self.lower[v]
            levels = (
                a[v] * 2 ** (steps * np.abs(steps)) if v < shapes else a[v] + 0.1 * span * steps
            )
            singles[v] = np.clip(levels, self.lower[v], self.upper[v])
        lists = [table[:, :SLOTS] for table in self.tables]
        lists += [np.repeat(values[:, None], SLOTS, axis=1) for values in singles.values()]
        places = topology_of(self.model).find("group", self.groups)
        variables = [
            *self.sizing.variables[places, :SLOTS],
            *([v] + [-1] * (SLOTS - 1) for v in singles),
        ]
        longest = max(map(len, lists))
        table_of = np.full(len(self.model.groups), len(places), np.int32)
        table_of[places] = np.arange(len(places))

        def stacked(arrays: list[np.ndarray]) -> np.ndarray:
            return np.stack([np.resize(x, (longest, x.shape[1])) for x in arrays]).astype(
                float_type()
            )

        table = np.array(variables, np.int32)
        choices = Choices(
            table, stacked(lists), table[:, 0] >= shapes, stacked(self.tables), table_of
        )
        real = np.arange(longest)[None, :] < np.array([*map(len, lists)])[:, None]
        start = np.array(
            [*options[: self.discrete], *[STEPS // 2] * len(self.continuous)], np.int32
        )
        return choices, real, start
