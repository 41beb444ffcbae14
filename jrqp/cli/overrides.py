"""Limits and an objective given as flags, which a deck for analysis has no place for."""

import math
from typing import Any, NamedTuple

from jrqp.errors import ModelError


class Overrides(NamedTuple):
    """The flags, each None if not given."""

    stress: float | None = None
    tension: float | None = None
    compression: float | None = None
    min_area: float | None = None
    max_displacement: float | None = None
    min_frequency: float | None = None
    minimize: str | None = None

    def apply(self, document: dict[str, Any]) -> None:
        """Put the limits into a validated document."""
        for name, value in self._asdict().items():
            if isinstance(value, int | float) and not 0 < value < math.inf:
                raise ModelError(
                    f"--{name.replace('_', '-')}: must be a positive number, not {value:g}"
                )
        for key, value in (
            ("tension", self.tension or self.stress),
            ("compression", self.compression or self.stress),
        ):
            if value:
                for material in document["materials"].values():
                    material[key] = value
                for group in document["groups"].values():
                    group.pop(key, None)
        for group in document["groups"].values():
            if self.min_area and "min" in group and group["min"] != group.get("max"):
                group["min"] = self.min_area
        if self.min_frequency:
            _limit_first_frequency(document, self.min_frequency)
        if self.minimize:
            document["minimize"] = self.minimize
        if self.max_displacement:
            axes = list("xyz"[: len(next(iter(document["nodes"].values())))])
            everywhere = {"nodes": "all", "directions": axes, "max": self.max_displacement}
            document.setdefault("limits", {})["displacement"] = [everywhere]


def _limit_first_frequency(document: dict[str, Any], least: float) -> None:
    """The model's limits on other modes stay, and so does any `max` of the first."""
    entries = document.setdefault("limits", {}).setdefault("frequency", [])
    if not any(entry["mode"] == 1 for entry in entries):
        entries.append({"mode": 1})
    for entry in entries:
        if entry["mode"] == 1:
            entry["min"] = least
