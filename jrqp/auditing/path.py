"""The path of equilibrium as the loads rise, with the strains that turning adds: von Kármán's.

It shows snap-through, which no buckling factor does, and the forces of second order. The unknowns are the
displacements beyond those of the analysis, so the loads themselves are never needed.
"""

from typing import NamedTuple

import numpy as np

from jrqp.auditing.parts import Loaded, Matrices, Part, Vectors, times
from jrqp.auditing.whole import Whole

# A limit point is found to this share of the loads.
LEAST_STEP = 0.004
MOST_ITERATIONS = 12
# Newton's method ends when its step has this share of the strain energy.
SETTLED = 1e-9


class Reached(NamedTuple):
    """A stable equilibrium at a share of the loads: by part, the further displacements, and the forces."""

    share: float
    moves: list[Vectors]
    forces: list[np.ndarray]


class _Linearised(NamedTuple):
    """A part's equilibrium and its forces at one iterate, each with its slopes."""

    tangent: Matrices
    residual: Vectors
    forces: np.ndarray
    force_slopes: np.ndarray


def _linearise(
    part: Part, loaded: Loaded, share: float, further: Vectors, forces: np.ndarray
) -> _Linearised:
    """The tangent takes the `forces` of the last step, since a slender member's strain overshoots wildly."""
    linear, quadratic, rigidity = part.stretching
    moves, steady = share * loaded.moves + further, share * loaded.steady + 0 * part.stiffness
    turning = times(quadratic, moves[:, None])
    pulls = times(rigidity, times(turning, moves) / 2)
    found = share * loaded.forces + times(rigidity @ linear, further) + pulls
    residual = times(part.stiffness, further) + times(steady, moves)
    residual += times(linear.mT, pulls) + times(turning.mT, found)
    if loaded.is_second_order:
        counted = part.stretching.geometric(loaded.forces) + loaded.steady
        residual -= share * times(counted, loaded.moves)
    slopes = rigidity @ (linear + turning)
    tangent = part.stiffness + steady + part.stretching.geometric(forces)
    tangent += turning.mT @ slopes + linear.mT @ rigidity @ turning
    return _Linearised(tangent, residual, found, slopes)


def _work(forces: list[Vectors], moves: list[Vectors]) -> float:
    return float(sum(map(np.vdot, forces, moves)))


def _step(
    whole: Whole, loaded: list[Loaded], last: Reached, share: float, energy: float
) -> Reached | None:
    """None unless every iterate is stable and nearer than the last, which rules out a jump to another branch."""
    moves, nearest = last.moves, np.inf
    forces = [
        own + (share - last.share) * given.forces
        for own, given in zip(last.forces, loaded, strict=True)
    ]
    for _ in range(MOST_ITERATIONS):
        parts = [*map(_linearise, whole.parts, loaded, [share] * len(loaded), moves, forces)]
        if (solve := whole.factor([part.tangent for part in parts])) is None:
            return None
        change = solve(loads := [-part.residual for part in parts])
        moves = [*map(np.add, moves, change)]
        forces = [
            part.forces + times(part.force_slopes, own)
            for part, own in zip(parts, change, strict=True)
        ]
        if (gap := _work(loads, change)) <= SETTLED * energy * share**2:
            return Reached(share, moves, forces)
        if not gap < nearest:
            return None
        nearest = gap
    return None


def follow(whole: Whole, loaded: list[Loaded], end: float) -> Reached:
    """Raise the loads to the share `end` of themselves, and return the last equilibrium that is stable."""
    given = [own.moves for own in loaded]
    energy = _work(
        [times(part.stiffness, own) for part, own in zip(whole.parts, given, strict=True)], given
    )
    reached, step = (
        Reached(0.0, [0 * own for own in given], [0 * own.forces for own in loaded]),
        end,
    )
    while reached.share < end and step > LEAST_STEP * max(reached.share, 0.1):
        found = _step(whole, loaded, reached, min(reached.share + step, end), energy)
        reached, step = (reached, step / 2) if found is None else (found, step)
    return reached
