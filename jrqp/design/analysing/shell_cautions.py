"""What a mesh of shells cannot see: stress away from the centres, and waves shorter than its elements."""

from collections.abc import Iterator

import numpy as np

from jrqp.design.analysing.analysis import Analysis
from jrqp.elements.membrane import equivalent_stress
from jrqp.elements.shell.facet import plane_axes
from jrqp.model.contents import Block
from jrqp.model.model import Model, topology_of

# Stresses at corners are overstated even by a good mesh.
TOLERATED_AT_CORNERS = 0.1
# With three elements to a half wave, a buckling load or a frequency is good to a few percent.
LEAST_TO_A_HALF_WAVE = 3


def shell_cautions(model: Model, blocks: list[Block], analysis: Analysis) -> Iterator[str]:
    """Each kind once, for the element where it is worst."""
    stresses = [
        _missed_stress(model, block, analysis) for block in blocks if topology_of(model).strength
    ]
    if stresses and (worst := max(stresses))[0] > 1 + TOLERATED_AT_CORNERS:
        _, element, corner, triangle = worst
        remedy = (
            "use quadrilaterals or more elements"
            if triangle
            else "use more elements, or shell.stress_at"
        )
        yield (
            f"shell {model.elements[element]!r} has a stress of about {corner:.5g} at a corner, "
            f"{worst[0] - 1:.0%} above what is limited in it; {remedy}"
        )
    for limit in ("buckling", "frequencies"):
        count, element = min(_to_a_half_wave(model, block, analysis, limit) for block in blocks)
        if count < LEAST_TO_A_HALF_WAVE:
            yield (
                f"the mesh is too coarse for {limit}: at its limit, a half wave in shell "
                f"{model.elements[element]!r} may be only {count:.1f} elements long; use at least "
                f"{LEAST_TO_A_HALF_WAVE}"
            )


def _thicknesses(model: Model, block: Block, analysis: Analysis) -> np.ndarray:
    return np.asarray(
        analysis.sizes[block.groups] * (1 if model.scale is None else model.scale[block.elements])
    )


def _missed_stress(
    model: Model, block: Block, analysis: Analysis
) -> tuple[float, int, float, bool]:
    """The most that a corner's stress is over its limit, the element, that stress, and if it is a triangle."""
    at = np.ix_(np.array(topology_of(model).strength), block.elements)
    triangles = block.nodes.shape[1] == 3
    corners = analysis.corner_stresses[at]
    if triangles:
        corners = corners + _jumps(model, block, analysis, analysis.shell_forces[at][..., :3])
    corners = corners.max(axis=0)
    shares = corners / np.maximum(model.tension[block.groups], analysis.stresses[at].max(axis=0))
    worst = shares.argmax()
    return shares[worst], block.elements[worst], corners[worst], triangles


def _jumps(model: Model, block: Block, analysis: Analysis, forces: np.ndarray) -> np.ndarray:
    """A triangle has one membrane stress, so the jump to its neighbours in its plane stands in for its slope."""
    axes = plane_axes(analysis.coordinates[block.nodes])
    stresses = forces / _thicknesses(model, block, analysis)[None, :, None]
    tensors = axes[:, :2].mT @ stresses[..., [[0, 2], [2, 1]]] @ axes[:, :2]
    planes = np.unique(
        np.column_stack([block.groups, np.abs(axes[:, 2]).round(1)]), axis=0, return_inverse=True
    )[1]
    shared = np.unique(planes.reshape(-1, 1) * len(model.nodes) + block.nodes, return_inverse=True)[
        1
    ]
    shared = shared.reshape(block.nodes.shape)
    sums = np.zeros((shared.max() + 1, len(tensors), 3, 3))
    np.add.at(sums, shared, tensors.swapaxes(0, 1)[:, None])
    means = (sums / np.bincount(shared.ravel())[:, None, None, None])[shared]
    own = np.einsum("eai,encij,ebj->cenab", axes[:, :2], means, axes[:, :2])[
        ..., [0, 1, 0], [0, 1, 1]
    ]
    gaps = equivalent_stress(own) - equivalent_stress(stresses)[..., None]
    return np.asarray(
        np.maximum(np.abs(gaps), equivalent_stress(own - stresses[:, :, None])).max(axis=2)
    )


def _to_a_half_wave(
    model: Model, block: Block, analysis: Analysis, limit: str
) -> tuple[float, int]:
    """The fewest elements to the half wave of a flat plate at this limit, and the element."""
    topology = topology_of(model)
    groups = block.groups
    thicknesses = _thicknesses(model, block, analysis)
    factors = 1 if model.inertia_factor is None else model.inertia_factor[groups]
    rigidities = (
        factors * model.modulus[groups] * thicknesses**3 / (12 * (1 - model.poisson[groups] ** 2))
    )
    if limit == "buckling" and model.min_buckling is not None:
        x, y, shear = np.moveaxis(
            analysis.shell_forces[np.ix_(np.array(topology.strength), block.elements)], 2, 0
        )[:3]
        pressing = np.maximum(np.hypot((x - y) / 2, shear) - (x + y) / 2, 0).max(axis=0)
        # Of N/D, a column's wave number squared is all and a hinged plate's a quarter.
        squares = model.min_buckling * pressing / (2 * rigidities)
    elif limit == "frequencies" and model.min_frequency is not None:
        masses = (
            model.density[groups]
            * thicknesses
            * (1 if model.mass_factor is None else model.mass_factor)
        )
        squares = np.pi * model.min_frequency.max() * np.sqrt(masses / rigidities)
    else:
        return np.inf, 0
    points = analysis.coordinates[block.nodes]
    lengths = np.sort(np.linalg.norm(points - np.roll(points, 1, axis=1), axis=2), axis=1)[:, 1]
    waves = (
        np.sqrt(squares)
        * lengths
        / np.pi
        * ~topology.groups_with("shell.carries", "membrane")[groups]
    )
    return 1 / max(waves.max(), 1e-9), block.elements[waves.argmax()]
