"""The loads along beams, and the forces that they cause in a beam that is simply supported."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jrqp.auditing.beam_shapes import STATIONS, Shapes
from jrqp.auditing.members import MemberPart

# A point load is spread over this share of the length, and at an end it is the node's.
POINT = 1e-6


class Carried(NamedTuple):
    """What each beam's loads do to it as a simple span, in one situation and along its own axes."""

    works: Float[np.ndarray, "beams 2 shapes"]
    tension: Float[np.ndarray, "beams stations"]  # its mean is zero
    moments: Float[np.ndarray, "beams 2 stations"]
    shears: Float[np.ndarray, "beams 2 stations"]


class BeamLoads:
    """Every load as a patch: a force that is spread evenly over a stretch of one beam."""

    def __init__(
        self, beams: MemberPart, axes: Float[np.ndarray, "beams 3 3"], shapes: Shapes
    ) -> None:
        self.lengths, patches = beams.lengths, [_even(beams), *_listed(beams)]
        self.beams, starts, ends = (np.concatenate([p[k] for p in patches]) for k in range(3))
        forces = np.concatenate([patch[3] for patch in patches], axis=1)
        own = axes[self.beams, :, : forces.shape[2]]
        self.forces = np.einsum("pij,cpj->cpi", own, forces)
        ends = np.maximum(ends, starts + POINT)
        self.means, width = shapes.means(starts, ends), (ends - starts)[:, None]
        past = np.clip(STATIONS, 2 * POINT, 1 - 2 * POINT) - starts[:, None]
        # The share of each patch before each station, and the integral of that share.
        before = np.clip(past / width, 0, 1)
        swept = before * (past - before * width / 2)
        self.shears = before - swept[:, -1:]
        self.moments = swept - STATIONS * swept[:, -1:]

    def carried(self, factors: Float[np.ndarray, "cases"]) -> Carried:
        """Under the load cases with these factors."""
        forces = np.tensordot(factors, self.forces, 1)

        def summed(parts: Float[np.ndarray, "patches n"], tables: np.ndarray) -> np.ndarray:
            total = np.zeros((len(self.lengths), parts.shape[1], tables.shape[1]))
            np.add.at(total, self.beams, parts[:, :, None] * tables[:, None])
            return total

        shears, across = summed(forces, self.shears), forces[:, 1:]
        moments = summed(across, self.moments) * self.lengths[:, None, None]
        return Carried(summed(across, self.means), -shears[:, 0], moments, shears[:, 1:])


# Their beams, starts and ends, and their forces by load case.
Patches = tuple[np.ndarray, np.ndarray, np.ndarray, Float[np.ndarray, "cases patches axes"]]


def _even(beams: MemberPart) -> Patches:
    model = beams.subject.model
    loads = np.zeros((len(model.cases), len(beams.elements), beams.subject.topology.axes))
    if model.line_loads is not None:
        loads += model.line_loads[:, beams.elements]
    if model.gravity is not None:
        weights = model.density[beams.groups] * beams.sections.section.area
        loads += model.gravity[:, None] * weights[:, None]
    which = np.flatnonzero(loads.any(axis=(0, 2)))
    forces = loads[:, which] * beams.lengths[which, None]
    return which, np.zeros(len(which)), np.ones(len(which)), forces


def _listed(beams: MemberPart) -> list[Patches]:
    model, topology, found = beams.subject.model, beams.subject.topology, []
    places = {name: place for place, name in enumerate(beams.names)}
    for axis, starts, ends, loads in (
        ("point", model.point_places, model.point_places, model.point_forces),
        ("partial", model.partial_starts, model.partial_ends, model.partial_loads),
    ):
        if loads is None:
            continue
        named = topology.column(f"load_cases.{{case}}.{axis}_loads.[{axis}].element")
        which = np.array([places[name] for name in named], int)
        cases = topology.find("case", [path[1] for path in topology.names[axis]])
        if axis == "partial":
            loads = loads * ((ends - starts) * beams.lengths[which])[:, None]
        in_case = np.arange(len(model.cases))[:, None] == cases
        found.append((which, starts.astype(float), ends.astype(float), in_case[..., None] * loads))
    return found
