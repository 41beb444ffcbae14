"""`Results`: a design or an analysis, with all that the pictures, the tables and the files are made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jrqp.auditing.findings import Audit, lines_of
from jrqp.compiling.program import known_values
from jrqp.design.analysing.analysis import analyze_at, audit_at
from jrqp.design.analysing.audit import audit_of_design
from jrqp.design.analysing.result import Analysis, failure_of
from jrqp.design.result import Design, holders_of
from jrqp.design.variables import read_variables, with_sections
from jrqp.design.wording.summary import totals_text, verdict
from jrqp.design.wording.table import heading, unit_of
from jrqp.model.model import Model, displacement_range, topology_of
from jrqp.model.supports import node_frames
from jrqp.model.targets import targets, targets_in_block
from jrqp.report.calculation.members import Calculation, calculations

# A limit that is used this much holds the design.
FULLY = 0.995
# A member at its least size has vanished if that is below this share of the largest of its kind.
VANISHED = 0.02


class Use(NamedTuple):
    """One limit other than on strength, beside its value. A frequency has no situation."""

    limit: str
    place: str
    situation: int | None
    value: float
    allowed: float
    unit: str
    share: float
    element: int | None = None


def buckling_modes(model: Model, analysis: Analysis) -> list[dict[str, str] | None]:
    """The kind and the place of each buckling factor; None where nothing buckles."""
    found: list[dict[str, str] | None] = []
    for factor, kind, place in zip(
        analysis.buckling_factors, analysis.buckling_kinds, analysis.buckling_places, strict=True
    ):
        names = model.nodes if (name := analysis.BUCKLING_KINDS[kind]) == "link" else model.elements
        found.append({"kind": name, "place": names[place]} if np.isfinite(factor) else None)
    return found


@dataclass(frozen=True)
class Results:
    """An analysed design, with all that tables, pictures and files are made from.

    Its leaves are NumPy's, and its model has the sections that the design chose.
    """

    model: Model
    a: np.ndarray
    analysis: Analysis
    design: Design | None = None
    found_frequencies: Any = None  # all from the first, if the analysis shows only a range
    holders: Mapping[str, str] | None = (
        None  # by group, if a search of tables has told what holds it
    )
    savings: Mapping[int, Design] | None = None  # as from `fewer_sections`

    @classmethod
    def of(
        cls, model: Model, design: Design | None, modes: int | None = None, is_own: bool = False
    ) -> "Results":
        """The results of a design, or of the model at its start. By default the limited modes are found.

        If the design `is_own`, it was found for this very model, so that its displacements serve.
        """
        if design is not None and np.ndim(design.weight):
            raise ValueError(
                "this takes one design; pick a lane with jax.tree.map(lambda x: x[lane], designs)"
            )
        holders = None if design is None else holders_of(design)
        model, design = known_values((with_sections(model, design, None)[0], design))
        a = np.asarray(read_variables(model, design, None))
        modes = max(topology_of(model).frequency_modes, default=0) if modes is None else modes
        solved = design.displacements if design is not None and is_own else None
        analysis = analyze_at(model, a, modes, detailed=True, audited=True, solved=solved)  # type: ignore[arg-type]
        return cls(model, a, jax.device_get(analysis), design, holders=holders)

    @cached_property
    def audit(self) -> Audit:
        """Of a converged design, or of an analysis."""
        if self.design is not None and not self.design.converged:
            return audit_of_design(self.model, self.design)
        return audit_at(self.model, self.a, self.analysis.displacements, self.analysis)  # type: ignore[arg-type]

    @cached_property
    def calculations(self) -> dict[int, Calculation]:
        """By element, of those that a code checks."""
        return calculations(self.model, self.analysis)

    @property
    def passes(self) -> bool:
        """Whether it converged, or for an analysis whether it meets every limit."""
        if self.design is not None:
            return bool(self.design.converged)
        return bool(self.analysis.violation <= 1e-6) and failure_of(self.analysis) is None

    @property
    def verdict(self) -> list[str]:
        """Whether the limits are met, what would fail all the same, and what was not checked."""
        return (self._of_analysis() if self.design is None else verdict(self.design)) + lines_of(
            self.audit
        )

    def _of_analysis(self) -> list[str]:
        weight = "W" + totals_text(self.analysis, self.model.units)[1:]
        limited = bool(self.uses) or self.analysis.utilization.any()
        outcome = "Every limit is met." if limited else "Nothing is limited."
        if not self.passes:
            outcome = f"The worst limit is exceeded by {self.analysis.violation:.2%}."
        outcome = failure_of(self.analysis) or outcome
        return [f"{weight}, violation {self.analysis.violation:.3g}. {outcome}"]

    def heading(self, name: str, unit: str) -> str:
        """With the model's own unit."""
        return heading(name, unit, self.model.units)

    @cached_property
    def groups(self) -> np.ndarray:
        """The place of each element's group."""
        return self.by_element(lambda block: block.groups).astype(int)

    def by_element(self, of_block: Any) -> np.ndarray:
        """A function's values for each block, in the order of the file."""
        values = np.zeros(len(self.model.elements))
        for block in topology_of(self.model).blocks:
            values[block.elements] = of_block(block)
        return values

    @cached_property
    def surfaces(self) -> np.ndarray:
        """Whether each element's size is a thickness."""
        return self.by_element(lambda block: block.nodes.shape[1] > 2) > 0

    @cached_property
    def sizes(self) -> np.ndarray:
        """The area or the thickness of each element."""
        return np.asarray(
            self.analysis.sizes[self.groups] * (1 if self.model.scale is None else self.model.scale)
        )

    @cached_property
    def vanished(self) -> np.ndarray:
        """Whether each element is a bar or a beam that the design has all but removed."""
        model, lines = self.model, ~self.surfaces
        least = (self.analysis.sizes <= model.lower * (1 + 1e-6)) & (model.lower < model.upper)
        slight = self.sizes < VANISHED * self.sizes[lines].max(initial=0)
        holds = self.analysis.utilization <= 1 + 1e-6
        return np.asarray(lines & least[self.groups] & slight & holds & (self.design is not None))

    @cached_property
    def usage(self) -> np.ndarray:
        """(situation, element): how much of its strength is used; zero in service."""
        usage = np.zeros(self.analysis.stresses.shape)
        if (found := self.analysis._details.usage) is not None:
            usage[list(topology_of(self.model).strength)] = found[:, : usage.shape[1]]
        return usage

    @cached_property
    def governing_situation(self) -> int | None:
        """That in which a limit is used most; of those that tie, the one with most such limits."""
        if not len(self.usage):
            return None
        shares = [list(row) for row in np.nan_to_num(self.usage)]
        for use in (use for use in self.uses if use.situation is not None):
            shares[use.situation or 0].append(use.share)
        most = max(map(max, shares))
        moves = np.nan_to_num(
            np.abs(self.analysis.displacements[..., : topology_of(self.model).axes])
        ).max(axis=(1, 2))
        counts = [int(np.sum(np.array(own) > FULLY * most)) for own in shares]
        return max(range(len(shares)), key=lambda place: (counts[place], moves[place]))

    @cached_property
    def uses(self) -> list[Use]:
        """Each limit on a displacement, a drift, a deflection, a frequency or buckling, where it is worst."""
        model, analysis, found = (
            self.model,
            self.analysis,
            [*self._displacements(), *self._ratios()],
        )
        frequencies = (
            analysis.frequencies if self.found_frequencies is None else self.found_frequencies
        )
        for entry, mode in enumerate(topology_of(model).frequency_modes):
            for side, leaf in (("min", model.min_frequency), ("max", model.max_frequency)):
                if leaf is not None and 0 < leaf[entry] < np.inf and mode <= len(frequencies):
                    value, allowed = float(frequencies[mode - 1]), float(leaf[entry])
                    share = (allowed / value) ** (1 if side == "min" else -1)
                    found.append(
                        Use(
                            f"{side} frequency of mode {mode}",
                            "",
                            None,
                            value,
                            allowed,
                            "Hz",
                            share,
                        )
                    )
        if model.min_buckling is not None:
            least = float(model.min_buckling)
            for place, factor, how in zip(
                topology_of(model).strength,
                analysis.buckling_factors.tolist(),
                buckling_modes(model, analysis),
                strict=True,
            ):
                where = "" if how is None else f"{how['kind']} mode, at {how['place']}"
                found.append(
                    Use("buckling factor", where, place, factor, least, "", least / factor)
                )
        return found

    def _worst(self, rows: np.ndarray, values: Any, allowed: Any, shares: Any) -> Any:
        """Of the targets with one entry, place and direction: the one that is used most."""
        order = np.argsort(-np.nan_to_num(shares), kind="stable")
        kept = order[np.unique(rows[order][:, [0, 2, 3]], axis=0, return_index=True)[1]]
        return zip(
            *(column[kept].tolist() for column in (rows, values, allowed, shares)), strict=True
        )

    def _displacements(self) -> list[Use]:
        model, topology = self.model, topology_of(self.model)
        entry, situation, node, way = (rows := targets(topology, "displacement")).T
        moves = np.asarray(self.analysis.displacements)
        values = moves[situation, node, way]
        if (frames := node_frames(model, moves.shape[2])) is not None:
            own = np.array(topology.column("limits.displacement.[displacement].own_axes"), bool)[
                entry
            ]
            values = np.where(
                own, np.sum(moves[situation, node] * frames[node, :, way], axis=1), values
            )
        low, high = (side[entry] for side in displacement_range(model))
        with np.errstate(all="ignore"):
            around = (low < 0) & (high > 0)
            allowed = np.where(
                np.where(around, values >= 0, high - values < values - low), high, low
            )
            shares = np.where(
                around, values / allowed, np.abs(2 * values - low - high) / (high - low)
            )
        return [
            Use(
                f"displacement limit {e + 1}", f"node {model.nodes[n]} in {topology.directions[w]}", s, value, most,
                unit_of("length" if w < topology.axes else "angle", model.units), share,
            )
            for (e, s, n, w), value, most, share in self._worst(rows, values, allowed, shares)
        ]  # fmt: skip

    def _ratios(self) -> list[Use]:
        model, topology, found = self.model, topology_of(self.model), []
        for limit in (limit for limit in ("drift", "deflection") if topology.length(limit)):
            for place, block in enumerate(topology.blocks):
                entry, situation, element, way = (
                    rows := targets_in_block(topology, limit, place)
                ).T
                if not len(rows):
                    continue
                first, second = block.nodes[element].T
                doubled = 0
                if limit == "deflection" and topology.bracing is not None:
                    first, second, doubled = topology.bracing.spans[block.elements[element], way].T
                moves, points = self.analysis.displacements, self.analysis.coordinates
                lengths = np.linalg.norm(points[second] - points[first], axis=1) * (1 + doubled)
                allowed = lengths / getattr(model, f"{limit}_ratio")[entry]
                if limit == "deflection":
                    values = allowed * self.analysis._details.deflections[place][: len(rows)]
                else:
                    values = np.abs(moves[situation, second, way] - moves[situation, first, way])
                for (e, s, k, w), *figures, share in self._worst(
                    rows, values, allowed, values / allowed
                ):
                    where = f"element {model.elements[block.elements[k]]}" + f" in {'xyz'[w]}" * (
                        limit == "drift"
                    )
                    unit = unit_of("length", model.units)
                    found.append(
                        Use(
                            f"{limit} limit {e + 1}",
                            where,
                            s,
                            figures[0],
                            figures[1],
                            unit,
                            share,
                            int(block.elements[k]),
                        )
                    )
        return found
