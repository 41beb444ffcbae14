"""Where each of a member's lengths came from, in words."""

import numpy as np

from jrqp.model.bracing.result import STRONG, TOP, WAYS, WEAK, Reason
from jrqp.model.model import Model, topology_of

REASONS = {
    Reason.NONE: "free",
    Reason.SUPPORT: "support",
    Reason.STIFFNESS: "structure",
    Reason.FLOOR: "floor",
    Reason.ASSUMED: "assumed",
    Reason.GIVEN: "given",
}


class Origins:
    """Says in words where each length of each member came from, for a model with NumPy leaves."""

    def __init__(self, model: Model) -> None:
        self.model, self.topology = model, topology_of(model)
        self.bracing, nodes = (
            self.topology.bracing,
            self.topology.column("elements.{element}.nodes"),
        )
        self.free = None if self.bracing is None else self.topology.free_ends
        self.beams = {
            e for b in self.topology.blocks if b.kind.rotations for e in b.elements.tolist()
        }
        # By segment, way and node.
        self.reasons = {
            (self.bracing.segments[element, way], way, node): Reason(
                self.bracing.reasons[element, end, way]
            )
            for element in self.beams
            if self.bracing is not None
            for end, node in enumerate(nodes[element][:2])
            for way in range(len(WAYS))
        }

    def _key(self, group: int, way: int) -> str:
        """That which gives the length, if any."""
        own = {TOP: "unbraced_top", TOP + 1: "unbraced_bottom"}.get(way)
        for leaf, key in (
            (own, f"flanges.{WAYS[way]}"),
            ("unbraced" if way != STRONG else None, "unbraced"),
        ):
            if leaf and (values := getattr(self.model, leaf)) is not None and values[group] > 0:
                return key
        return ""

    def of(self, element: int, group: int, way: int, by_flange: bool) -> str:
        """The length in one way."""
        if key := self._key(group, way):
            said = f"the group's `{key}`"
        elif element not in self.beams or self.bracing is None:
            said = "from end to end"
        else:
            nodes = (self.model.nodes[node] for node in self.bracing.bounds[element, way])
            segment = self.bracing.segments[element, way]
            said = "from " + " to ".join(
                f"{x} ({REASONS[self.reasons[segment, way, x]]})" for x in nodes
            )
        if way >= TOP:
            return f"of the {WAYS[way]} flange, {said}" if by_flange else said
        k = (
            1.0
            if self.model.k is None or way > WEAK
            else float(np.asarray(self.model.k)[group, way])
        )
        if k != 1:
            return f"{said}, times the group's k of {k:g}"
        is_free = not key and self.free is not None and self.free[element, way]
        return f"{said}, times K = 2 for its free end" if is_free else f"{said}, with K = 1"

    def of_cb(self, element: int, group: int, way: int) -> str:
        """Cb, for one flange."""
        if self._key(group, way):
            return "1, since the places of the braces are not known"
        if self.free is not None and self.free[element, way]:
            return "1, for a free end"
        return "F1-1, from the moments at the quarter points of Lb"
