"""What a mesh of shells cannot see: stress away from the centres, and waves shorter than its elements."""

from collections.abc import Iterator

import numpy as np

from jrqp.auditing.findings import Finding
from jrqp.auditing.shells import Shells
from jrqp.auditing.whole import Whole
from jrqp.elements.membrane import equivalent_stress

# Stresses at corners are overstated even by a good mesh.
TOLERATED_AT_CORNERS = 0.1
# With three elements to a half wave, a buckling load or a frequency is good to a few percent.
LEAST_TO_A_HALF_WAVE = 3
# With fewer than two, a buckling load can be twice too high, so the audit cannot vouch for it.
LEAST_TO_AUDIT = 2


def shell_findings(whole: Whole, buckles: bool) -> Iterator[Finding]:
    """Where a mesh of shells is too coarse for stress, buckling or frequency, each at its worst element.

    `buckles` says whether the audit has found that it buckles even in this mesh.
    """
    stresses = [
        _missed_stress(shells) for shells in whole.shells if whole.subject.topology.strength
    ]
    if stresses and (worst := max(stresses))[0] > 1 + TOLERATED_AT_CORNERS:
        share, name, corner, triangle = worst
        remedy = (
            "quadrilaterals or more elements" if triangle else "more elements, or shell.stress_at"
        )
        message = (
            f"shell {name!r} has a stress of about {corner:.5g} at a corner, "
            f"{share - 1:.0%} above what is limited in it; use {remedy}"
        )
        yield Finding("mesh", corner, name, "" if triangle else "shell.stress_at", message)
    model = whole.subject.model
    checks = [("frequencies: at its limit", _vibrating, LEAST_TO_A_HALF_WAVE)] * (
        model.min_frequency is not None
    )
    if model.min_buckling is not None:
        checks.append(("buckling: at its limit", _buckling, LEAST_TO_A_HALF_WAVE))
    elif whole.subject.topology.strength and not buckles:
        checks.append(("buckling: under its loads", _buckling, LEAST_TO_AUDIT))
    for when, squares_of, least in checks if whole.shells else ():
        count, name = min(_to_a_half_wave(shells, squares_of(shells)) for shells in whole.shells)
        if count < least:
            message = (
                f"the mesh is too coarse for {when}, a half wave in shell {name!r} may be only "
                f"{count:.1f} elements long; use at least {LEAST_TO_A_HALF_WAVE}"
            )
            yield Finding("mesh", count, name, "", message)


def _missed_stress(shells: Shells) -> tuple[float, str, float, bool]:
    """The most that a corner's stress is over its limit, the element, that stress, and if it is a triangle."""
    subject, analysis = shells.subject, shells.subject.analysis
    at = np.ix_(np.array(subject.topology.strength), shells.elements)
    triangles = shells.block.nodes.shape[1] == 3
    corners = analysis.corner_stresses[at]
    if triangles:
        corners = corners + _jumps(shells, analysis.shell_forces[at][..., :3])
    corners = corners.max(axis=0)
    shares = corners / np.maximum(
        subject.model.tension[shells.groups], analysis.stresses[at].max(axis=0)
    )
    worst = shares.argmax()
    return shares[worst], shells.names[worst], float(corners[worst]), triangles


def _jumps(shells: Shells, forces: np.ndarray) -> np.ndarray:
    """A triangle has one membrane stress, so the jump to its neighbours in its plane stands in for its slope."""
    model, block, axes = shells.subject.model, shells.block, shells.facet.axes
    stresses = forces / shells.thicknesses[None, :, None]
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


def _buckling(shells: Shells) -> np.ndarray:
    """The square of the wave number of a flat plate that buckles at the limit, or else at the loads."""
    subject, factor = shells.subject, shells.subject.model.min_buckling
    x, y, shear = np.array([*map(shells.membrane_forces, subject.topology.strength)]).T
    pressing = np.maximum(np.hypot((x - y) / 2, shear) - (x + y) / 2, 0).max(axis=1)
    # Of N/D, a column's is all and a hinged plate's a quarter.
    return np.asarray((1 if factor is None else factor) * pressing / (2 * shells.rigidities))


def _vibrating(shells: Shells) -> np.ndarray:
    """Likewise, of one that vibrates at the highest limit."""
    model = shells.subject.model
    masses = model.density[shells.groups] * shells.thicknesses
    masses *= 1 if model.mass_factor is None else model.mass_factor
    return np.asarray(np.pi * model.min_frequency.max() * np.sqrt(masses / shells.rigidities))


def _to_a_half_wave(shells: Shells, squares: np.ndarray) -> tuple[float, str]:
    """The fewest elements to the half wave of these wave numbers, and the element."""
    lengths = np.sort(np.linalg.norm(shells.facet.edges, axis=2), axis=1)[:, 1]
    waves = np.sqrt(squares) * lengths / np.pi * ~shells.is_limp
    return float(1 / max(waves.max(), 1e-9)), shells.names[waves.argmax()]
