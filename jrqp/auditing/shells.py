"""Shells as the audit models them: the analysis gives their stiffness, and this what makes them buckle."""

import numpy as np
from jaxtyping import Float

from jrqp.arrays import constant
from jrqp.auditing.parts import Loaded, Matrices, Part, Stretching, times
from jrqp.auditing.subject import Subject
from jrqp.elements.shell.facet import Facet, bulges, shapes_at_points
from jrqp.model.contents import Block

# The most half waves that are tried along each side of an element.
WAVES = constant(np.arange(1, 9))


class Shells(Part):
    """One block of shells in the audit's model. Their strains are the membrane's three at each Gauss point."""

    noun = "shell"

    def __init__(self, subject: Subject, block: Block, stiffness: Matrices, facet: Facet) -> None:
        self.subject, self.block, self.stiffness, self.facet = subject, block, stiffness, facet
        self.elements, self.groups = block.elements, block.groups
        self.names = [subject.model.elements[element] for element in block.elements.tolist()]
        self.slots = subject.slots_of(block.nodes, 6)
        self.thicknesses = subject.plain_sizes(block.elements, block.groups)
        self.is_limp, is_slack = (
            subject.topology.groups_with("shell.carries", word)[block.groups]
            for word in ("membrane", "bending")
        )
        modulus, nu = (subject.leaf(name, block.groups) for name in ("modulus", "poisson"))
        inertias = subject.leaf("inertia_factor", block.groups, 1) * self.thicknesses**3 / 12
        self.rigidities = modulus * inertias / (1 - nu**2)
        self.stretchiness = modulus * self.thicknesses * ~is_slack
        count, corners = block.nodes.shape
        middle = self._middle()
        strains = np.asarray(facet.strains) @ middle
        self.bends = strains[:, 3 : 3 + facet.bend_stresses.shape[3]]
        local = np.asarray(facet.axes)[:, None, None] @ middle.reshape(count, corners, 2, 3, -1)
        self.moves = local[:, :, 0]
        self.gradients = np.einsum("epnd,enak->epadk", facet.gradients, self.moves)
        shears = strains[:, 3 + self.bends.shape[1] + corners :][:, :corners]
        self.slopes = self.gradients.copy()
        self.slopes[~self.is_limp, :, 2] = self._own_slopes(local[:, :, 1], shears)[~self.is_limp]
        hooke = np.zeros((count, 3, 3))
        hooke[:, :2, :2], hooke[:, 2, 2] = nu[:, None, None], (1 - nu) / 2
        hooke[:, [0, 1], [0, 1]] = 1
        self.areas = np.asarray(facet.areas).sum(axis=1)
        hooke *= (self.areas * self.stretchiness / (1 - nu**2))[:, None, None]
        shares = np.asarray(facet.areas) / self.areas[:, None]
        quadratic = [self._squares(shares[..., None] * unit) for unit in np.eye(3)]
        self.stretching = Stretching(strains[:, :3], np.stack(quadratic, axis=1), hooke)

    def _middle(self) -> Float[np.ndarray, "elements k k"]:
        """From the slots to the motion of the middle surface, along the global axes."""
        nodes, offsets = self.block.nodes, self.subject.leaf("offset", self.elements)
        carried = np.tile(np.eye(6), (len(nodes), 1, 1))
        carried[:, :3, 3:] = np.cross(
            (offsets[:, None] * self.facet.axes[:, 2])[:, None], np.eye(3)
        )
        rows = np.einsum("nm,eij->enimj", np.eye(nodes.shape[1]), carried)
        return self.subject.on_slots(nodes, rows.reshape(len(nodes), -1, nodes.shape[1], 6), 6)

    def _own_slopes(
        self, turns: np.ndarray, shears: np.ndarray
    ) -> Float[np.ndarray, "e points 2 k"]:
        """Those of a thin plate's deflection, which see buckling between its nodes too."""
        shapes, edges = shapes_at_points(self.block.nodes.shape[1]), self.facet.edges
        tilts = np.stack([turns[:, :, 1], -turns[:, :, 0]], axis=2)
        tangents = edges / np.linalg.norm(edges, axis=2, keepdims=True)
        bulged = np.einsum(
            "pn,endk->epdk", bulges(shapes), tangents[..., None] * shears[:, :, None]
        )
        return np.asarray(1.5 * bulged - np.einsum("pn,endk->epdk", shapes, tilts))

    def _squares(self, forces: Float[np.ndarray, "elements points 3"]) -> Matrices:
        """The geometric stiffness of membrane forces, each times the area of its point."""
        pushed = forces[:, :, None, [[0, 2], [2, 1]]] @ self.slopes
        flat = len(forces), -1, self.slopes.shape[4]
        return np.asarray(self.slopes.reshape(flat).mT @ pushed.reshape(flat))

    def membrane_forces(self, situation: int) -> Float[np.ndarray, "elements 3"]:
        """At the centre."""
        return np.asarray(self.subject.analysis.shell_forces[situation, self.elements, :3], float)

    def loaded(self, situation: int) -> Loaded:
        """With what bends each in its plane, and a pressure that turns with it."""
        facet, moves = self.facet, self.subject.moves[situation, self.slots]
        uneven = times(np.asarray(facet.bend_stresses), times(self.bends, moves)[:, None])
        steady = self._squares(uneven * (self.stretchiness[:, None] * facet.areas)[..., None])
        if (pressures := self.subject.model.pressures) is not None:
            pushes = (self.subject.factors(situation) @ pressures[:, self.elements])[
                :, None
            ] * facet.areas
            shapes, slopes = shapes_at_points(facet.areas.shape[1]), self.gradients
            at = np.einsum("pn,enak->epak", shapes, self.moves) * pushes[..., None, None]
            swept = at[:, :, 2].mT @ (slopes[:, :, 0, 0] + slopes[:, :, 1, 1])
            swept -= sum(at[:, :, axis].mT @ slopes[:, :, 2, axis] for axis in (0, 1))
            steady -= (swept + swept.mT) / 2
        return Loaded(moves, self.areas[:, None] * self.membrane_forces(situation), steady)

    def panel_usage(self, situation: int) -> Float[np.ndarray, "elements"]:
        """The forces over those at which each would buckle as a hinged plate. Its nodes cannot show that."""
        lengths = np.linalg.norm(self.facet.edges, axis=2)
        heights = 2 * self.areas / lengths.max(axis=1)
        if lengths.shape[1] == 4:
            sides = self.areas[:, None] * 2 / (lengths[:, [1, 0]] + lengths[:, [3, 2]])
        else:
            # The square that buckles as a right-angled triangle does.
            sides = np.minimum(0.9 * np.sqrt(self.areas), heights)[:, None] * np.ones(2)
        (x, y, shear), unit = self.membrane_forces(situation).T, np.pi**2 * self.rigidities
        along, across = (
            (WAVES[:, None, None] / sides[:, 0]) ** 2,
            (WAVES[:, None] / sides[:, 1]) ** 2,
        )
        pressed = (-(x * along + y * across) / (along + across) ** 2).max(axis=(0, 1))
        short, long = np.sort(sides, axis=1).T
        sheared = shear * short**2 / (5.34 + 4 * (short / long) ** 2)
        return np.asarray((pressed / 2 + np.hypot(pressed / 2, sheared)) / unit * ~self.is_limp)
