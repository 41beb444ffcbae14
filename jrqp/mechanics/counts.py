"""The lengths of a structure's arrays, and the few lengths that they are padded to."""

from collections.abc import Mapping

import numpy as np

from jrqp.model.contents import Block
from jrqp.model.targets import targets, targets_in_block
from jrqp.model.topology import Topology

# By axis. Those of the declared keys have their names; the others are made up here.
Counts = Mapping[str, int]

# A solve that takes this long is worth a program of its own size, and XLA's best work.
HEAVY_SECONDS = 1.0
# Small models all get these lengths, and so share one program.
_LEAST = {"group": 12, "unknown": 24, "block": 32, "band": 16, "targets": 16}
# These cost next to nothing in a step, so they go up in powers of two.
_CHEAP = {"node": 64, "element": 128, "displacement": 4, "held": 32, "moved": 32}


def moved_elements(topology: Topology, block: Block) -> np.ndarray:
    """The elements of a block that a shape variable moves."""
    moves = np.isin(block.nodes, topology.shape_sets[:, 1]).any(axis=1)
    return np.flatnonzero(moves & (block.nodes.shape[1] > 1))


def exact_counts(topology: Topology) -> Counts:
    """The lengths with no padding."""
    if "counts" not in topology.memo:
        counts = {axis: topology.length(axis) for axis in topology.names if axis != "material"}
        counts |= {
            "unknown": topology.size,
            "freedoms": len(topology.directions) * (len(topology.directions) > topology.axes),
            "band": topology.bandwidth or 0,
            "limited": len(targets(topology, "displacement")),
            "situation": len(topology.situations),
            "sizing": len(topology.groups)
            if topology.sizing is None
            else len(topology.sizing.sources),
            "held": 0 if topology.plane is None else len(topology.plane.held),
            "border": topology.border_size,
            "linked": int(topology.has_links),
            "warps": len(topology.warps),
        }
        for place, block in enumerate(topology.blocks):
            counts[f"block {place}"] = len(block.elements)
            counts[f"moved {place}"] = (
                len(moved_elements(topology, block)) if topology.shapes else 0
            )
            for limit in ("drift", "deflection"):
                found = targets_in_block(topology, limit, place) if counts[limit] else ()
                counts[f"targets {limit} {place}"] = len(found)
        topology.memo["counts"] = counts
    exact: Counts = topology.memo["counts"]
    return exact


def _rung(count: int, least: int) -> int:
    """The next of 12, 16, 24, 32 ... 128, and from there on four to an octave."""
    count = max(count, least)
    step = 1 << max(count - 1, 1).bit_length() - (2 if count <= 128 else 3)
    return -(-count // step) * step


def _can_be_padded(counts: Counts) -> bool:
    """A border and tied unknowns must come last, where padding would. Warping has its own band."""
    return not (counts["border"] or counts["linked"] or counts["warps"])


def padded_counts(counts: Counts, spare: int = 1) -> Counts:
    """The lengths of the program that serves a model, with room for `spare` more of everything."""
    padded = dict(counts)
    if not _can_be_padded(counts):
        return padded
    for name, count in counts.items():
        axis = name.partition(" ")[0]
        if count and axis in _LEAST:
            padded[name] = _rung(count + spare, _LEAST[axis])
        elif axis in _CHEAP and (count or axis == "displacement"):
            padded[name] = max(_CHEAP[axis], 1 << (count + spare - 1).bit_length())
    # Groups are padded only if each is one variable.
    padded["group"], padded["sizing"] = (
        (counts["group"], counts["sizing"]) if counts["dimension"] else (padded["group"],) * 2
    )
    everywhere = padded["situation"] * padded["unknown"]
    if counts["freedoms"]:
        padded["limited"] = counts["limited"] and _rung(counts["limited"] + spare, 32)
    elif (counts["band"] and everywhere) or counts["limited"] > everywhere:
        padded["limited"] = _rung(counts["limited"] + spare, 32)
    else:
        padded["limited"] = everywhere
    return padded


def unpadded_part(counts: Counts) -> tuple:
    """What must be equal for two models to share a program."""
    if not _can_be_padded(counts):
        return tuple(counts.items())
    pads = (_LEAST | _CHEAP).keys() | {"sizing"}
    pads -= {"group", "sizing"} if counts["dimension"] else set()
    return tuple(
        (name, bool(count) if name.partition(" ")[0] in pads else count)
        for name, count in counts.items()
        if name not in ("limited", "displacement")
    )


def seconds_to_solve(counts: Counts) -> float:
    """A rough guess for optimised code on one core, to weigh against the time to compile."""
    variables = counts["sizing"] + counts["variable"]
    members = sum(count for name, count in counts.items() if name.startswith("block"))
    members *= counts["freedoms"] ** 2 // 3 if counts["freedoms"] else 1
    rows = 2 * (max(counts["situation"], 1) * members + counts["limited"])
    modes = 20 * counts["unknown"] * min(counts["unknown"], 300) * bool(counts["frequency"])
    factoring = 3e-9 * counts["unknown"] * counts["band"] ** 2
    return 2e-3 + 6e-7 * (variables * rows + modes) + 4e-8 * variables**3 + factoring


def counts_for(topology: Topology) -> Counts:
    """The lengths of the program for one model."""
    exact = exact_counts(topology)
    return exact if seconds_to_solve(exact) > HEAVY_SECONDS else padded_counts(exact)
