"""The geometric stiffness of the moments in the audit's beams. `elements/beam/twisting.py` has the theory."""

import numpy as np
from jaxtyping import Float

from jrqp.arrays import Either
from jrqp.auditing.beam_shapes import WEIGHTS, Shapes, Table
from jrqp.auditing.parts import Matrices
from jrqp.auditing.sections import MemberSections
from jrqp.sections.outlined import Outlined
from jrqp.sections.thin import Forces, wagner


def twisting_stiffness(
    sections: MemberSections,
    shapes: Shapes,
    lengths: Float[np.ndarray, "beams"],
    amounts: Float[np.ndarray, "beams 3 shapes k"],
    nodal: Float[np.ndarray, "beams 2 6 k"],
    forces: Forces,
) -> Matrices:
    """The geometric stiffness of the beams' moments and twist, as a matrix for each beam.

    `amounts` and `nodal` say how its fields and the local motion of its nodes follow from its freedoms.
    """
    (section, thin, *_), (first, second, twist) = sections, amounts.swapaxes(0, 1)
    about_centre = about_nodes = forces.moments
    if isinstance(section, Outlined) and thin.eccentricity is not None:
        about_centre = forces.moments - thin.eccentricity[..., None] * forces.tension[:, None]
        about_nodes = forces.moments - section.centroid[..., None] * forces.tension[:, None]
    at_ends = np.zeros(len(WEIGHTS))
    at_ends[[0, -1]] = 1, -1

    def summed(weights: Either, left: Table, right: Table) -> np.ndarray:
        return np.asarray((left.T * weights[:, None]) @ right / lengths[:, None, None])

    def turning(plane: int) -> np.ndarray:
        """Between the twist and the deflection across this plane's moment."""
        along = summed(about_centre[:, plane] * WEIGHTS, shapes.values, shapes.curvatures)
        outer = (about_centre - about_nodes / 2)[:, plane] * at_ends
        return np.asarray(along + summed(outer, shapes.values, shapes.turns))

    easing = summed(wagner(section, thin, forces) * WEIGHTS, shapes.slopes, shapes.slopes) / 2
    work = twist.mT @ (turning(0) @ second - turning(1) @ first + easing @ twist)
    wound = summed(forces.torque * WEIGHTS / lengths[:, None], shapes.turns, shapes.curvatures)
    work -= first.mT @ (wound - wound.mT) @ second / 2
    for end, station in enumerate((0, -1)):
        # Across a hinge, the moments that it does carry turn with it.
        slopes = amounts[:, :2, 2 * end + 1] / lengths[:, None, None]
        own = np.stack([twist[:, 2 * end], -slopes[:, 1], slopes[:, 0]], axis=1)
        strong, weak = about_nodes[..., station].T
        moment = np.stack([forces.torque[:, 0], -weak, strong], axis=1)
        crossed = np.cross(own, moment[..., None], axis=1)
        work -= at_ends[station] * nodal[:, end, 3:].mT @ crossed / 2
    return np.asarray(work + work.mT)
