"""The unknowns of buckling: those of the structure, with the beams' rates of twist among them."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jaxtyping import Int

from jrqp.model.topology import FREE_TO_WARP, Topology


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Widening:
    """A numbering with further rows, placed so that the band stays narrow.

    Attributes:
        places: The new row of each unknown, and then `size`.
        warps: For each block with some, the rows at the ends of its beams; `size` for none.
    """

    places: Int[np.ndarray, "unknowns+1"]
    warps: tuple[Int[np.ndarray, "elements 2"] | None, ...]
    size: int = field(metadata={"static": True})
    bandwidth: int | None = field(metadata={"static": True})


def _couplings(topology: Topology, ends: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The unknowns that each part of K couples, and its rates of twist."""
    rows, found = np.append(topology.unknowns, topology.size), []
    for place, block in enumerate(topology.blocks):
        slots, own = topology.slots_of(block), ends[block.elements]
        plain = ~topology.tied.ravel()[slots].any(axis=1)
        found.append((rows[slots[plain]], own[plain]))
        folds = topology.folds[place] if topology.folds else ()
        found += [(rows[fold.slots], own[fold.which]) for fold in folds]
    if topology.links is not None:
        others = [*topology.couplings, *(fold.slots for fold in topology.mass_folds[0])]
        found += [(rows[slots], np.full((len(slots), 2), FREE_TO_WARP)) for slots in others]
    return found


def widening_of(topology: Topology) -> Widening | None:
    """The numbering of the unknowns of buckling; None if no beam's warping is held."""
    if not topology.warps:
        return None
    ends, size = topology.warp_ends, topology.size
    count, band = max(ends.max() + 1, 0), int(topology.leading.sum()) - topology.border_size
    couplings = _couplings(topology, ends)
    # Each goes to the middle of the rows that it is coupled to.
    totals, weights = np.zeros((2, count))
    for rows, own in couplings:
        part, end = np.nonzero(own >= 0)
        np.add.at(totals, own[part, end], np.where(rows < band, rows, 0).sum(axis=1)[part])
        np.add.at(weights, own[part, end], (rows < band).sum(axis=1)[part])
    keys = np.concatenate(
        [np.arange(size), np.minimum(totals / np.maximum(weights, 1), band - 0.5)]
    )
    ranks = np.argsort(np.argsort(keys, kind="stable")).astype(np.int32)
    places, own_rows = (np.append(part, np.int32(size + count)) for part in np.split(ranks, [size]))

    def of_ends(own: np.ndarray) -> np.ndarray:
        return own_rows[np.maximum(own, -1)]

    def spread(rows: np.ndarray, own: np.ndarray) -> int:
        new = np.hstack([places[rows], of_ends(own)])
        return int(
            (np.where(new < band + count, new, 0).max(axis=1) - new.min(axis=1)).max(initial=0)
        )

    warps = tuple(
        of_ends(own) if ((own := ends[block.elements]) != FREE_TO_WARP).any() else None
        for block in topology.blocks
    )
    width = topology.bandwidth and max(topology.bandwidth, *(spread(*pair) for pair in couplings))
    return Widening(places, warps, int(size + count), width)
