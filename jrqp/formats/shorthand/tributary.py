"""The width of a loaded area that each beam in its plane carries, from place to place along it."""

import numpy as np
from jaxtyping import Float

Lines = Float[np.ndarray, "lines 2 2"]  # the two ends of each, in the plane
STATIONS = (np.arange(120) + 0.5) / 120


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cross product of vectors in the plane."""
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def _crossings(starts: np.ndarray, way: np.ndarray, lines: Lines, gap: float) -> np.ndarray:
    """(start, line): how far a ray goes before it meets each line; infinite if it does not."""
    edges, offsets = lines[:, 1] - lines[:, 0], lines[None, :, 0] - starts[:, None]
    slants = cross(way, edges)
    slants = np.where(np.abs(slants) > 1e-9 * np.linalg.norm(edges, axis=1), slants, np.nan)
    distances, places = cross(offsets, edges) / slants, cross(offsets, way) / slants
    # A ray through a corner must cross one of its two edges, and not both.
    meets = (np.minimum(places, 1 - places) > -1e-12) & (distances > gap)
    return np.where(meets, distances, np.inf)


def _to_nearer(starts: np.ndarray, way: np.ndarray, lines: Lines, gap: float) -> np.ndarray:
    """How far a ray at right angles to a beam goes before one of these lines is nearer than that beam."""
    offsets = lines[None] - starts[:, None, None]
    ahead = offsets @ way
    to_ends = np.sum(offsets**2, axis=3) / (2 * np.where(ahead > gap, ahead, np.nan))
    edges = lines[:, 1] - lines[:, 0]
    lengths = np.linalg.norm(edges, axis=1)
    along = edges / lengths[:, None]
    side = cross(along, offsets[:, :, 0])
    closing = 1 + np.sign(side) * cross(along, way)
    to_sides = np.abs(side) / np.where((closing > 1e-9) & (np.abs(side) > gap), closing, np.nan)
    foot = to_sides * (along @ way) - np.sum(offsets[:, :, 0] * along, axis=2)
    to_sides = np.where((foot >= 0) & (foot <= lengths), to_sides, np.nan)
    found = np.concatenate([to_ends.reshape(len(starts), -1), to_sides], axis=1)
    return np.asarray(np.where(np.isnan(found), np.inf, found).min(axis=1, initial=np.inf))


def widths(
    beams: Lines, outline: Float[np.ndarray, "corners 2"], span: np.ndarray | None, gap: float
) -> Float[np.ndarray, "beams stations"]:
    """The area for a unit of each beam's length. The outline runs anticlockwise.

    A deck that spans one way is a row of simple spans. One that spans both ways takes each point's load to
    the nearest beam, which gives the usual triangles and trapezoids.
    """
    edges, found = np.stack([outline, np.roll(outline, -1, axis=0)], axis=1), []
    for place, (first, second) in enumerate(beams):
        along, total = (second - first) / np.linalg.norm(second - first), np.zeros(len(STATIONS))
        # The shift keeps rays off the corners of a regular plan.
        starts = first + (STATIONS[:, None] + 1e-9 * np.pi) * (second - first)
        others, across = np.delete(beams, place, axis=0), along[::-1] * [-1, 1]
        for way in (across, -across) if span is None else (span, -span):
            if (slant := abs(cross(along, way))) < 1e-6:
                continue
            if span is None:
                reach = _to_nearer(starts, way, others, gap)
            else:
                reach = _crossings(starts, way, others, gap).min(axis=1, initial=np.inf)
            # Where the ray leaves the area it adds all that lies behind, and where it enters takes that off.
            crossed = _crossings(starts, way, edges, 0)
            leaves = np.sign(cross(way, edges[:, 1] - edges[:, 0])) * np.isfinite(crossed)
            behind = np.minimum(np.where(leaves != 0, crossed, 0), reach[:, None])
            if span is not None:
                # With no beam at its far end, a span is not carried.
                behind = (behind - behind**2 / (2 * reach[:, None])) * np.isfinite(reach[:, None])
            total += slant * np.sum(leaves * behind, axis=1)
        found.append(total)
    return np.array(found)


def even_equivalent(
    loads: Float[np.ndarray, "beams stations"],
) -> tuple[Float[np.ndarray, "beams"], Float[np.ndarray, "beams 2"]]:
    """For beams of unit length: the least even load whose moment is nowhere less, and what to add at each end.

    With that added, both reactions are those of the load itself.
    """
    places = np.linspace(0.1, 0.9, 17)[:, None]
    influence = np.minimum(places * (1 - STATIONS), STATIONS * (1 - places))
    even = np.max(loads @ (influence / influence.sum(axis=1, keepdims=True)).T, axis=1)
    reactions = loads @ np.stack([1 - STATIONS, STATIONS], axis=1) / len(STATIONS)
    added = reactions - even[:, None] / 2
    return even, np.where(np.abs(added) > 1e-9 * even[:, None], added, 0)
