"""How firmly the rest of a structure holds the nodes of one member, once that member cannot bend or twist."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse import csc_array, csr_array, diags_array, identity

from jrqp.elements import BUILT_IN
from jrqp.elements.shell.facet import plane_axes
from jrqp.model.bracing.chains import Chain
from jrqp.model.contents import Block
from jrqp.model.members import Members
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model
from jrqp.model.strains import Strains

# The member keeps this share of its stiffness, so that what it alone held does not move freely.
LEFT = 1e-5
DENSE_UP_TO = 1200


class Rigidities(NamedTuple):
    """The stiffness of each element: E times its area or thickness, EI about z and about y, and GJ."""

    axial: Float[np.ndarray, "elements"]
    bending: Float[np.ndarray, "elements 2"]
    torsion: Float[np.ndarray, "elements"]


class Holding(NamedTuple):
    """The flexibility of some points of a member in one way: with the member, and without it."""

    whole: Float[np.ndarray, "nodes nodes"]
    rest: Float[np.ndarray, "nodes nodes"]

    def against(self, loads: Float[np.ndarray, "patterns nodes"]) -> tuple[np.ndarray, np.ndarray]:
        """For each pattern of loads, the stiffness of the rest, and that which the member adds."""
        whole, rest = (
            1 / np.maximum(np.sum(loads @ matrix * loads, axis=1), 1e-300) for matrix in self
        )
        return np.maximum(rest - 2 * LEFT * whole, 0), np.maximum(whole - rest, 0)


class Stiffness(Strains):
    """The strains of a model, each weighted so that the sum of their squares is twice the energy."""

    def __init__(
        self, model: Model, coordinates: Points, members: Members, rigidities: Rigidities
    ) -> None:
        self.rigidities, self.members = rigidities, members
        self._flexure = np.zeros((0, 0, 0))
        super().__init__(model, coordinates)
        leading = np.flatnonzero(self.topology.leading)
        ties = identity(self.topology.supports.size + 1) if self.ties is None else self.ties
        # From the unknowns to every slot.
        self._spread = csr_array(csc_array(ties)[:, leading])
        strains = csc_array(self.matrix())[:, leading]
        self._solve = _solver(csc_array(strains.T @ strains))

    def _weigh(self, first: int, *stiffness: np.ndarray) -> None:
        """The rows from that place on get these."""
        for place, each in enumerate(stiffness, first):
            slots, values = self.rows[place]
            self.rows[place] = slots, values * np.sqrt(each)[:, None]

    def _lengths(self, ends: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.points[ends[1]] - self.points[ends[0]], axis=1))

    def _add_block(self, block: Block) -> None:
        axial, first = self.rigidities.axial[block.elements], len(self.rows)
        if block.nodes.shape[1] != 2:
            return self._add_surfaces(block, axial)
        super()._add_block(block)
        lengths = self._lengths(block.nodes.T)
        self._weigh(first, axial / lengths)
        if block.kind is not BUILT_IN["beam"]:
            del self.rows[first + 1 :]  # how an element of the user's bends is unknown
            return
        hinged = self.topology.released[block.elements].any(axis=2)
        for plane in range(self.topology.axes - 1):
            # With turns a and b from the chord, 4a² + 4ab + 4b² is 4(a + b/2)² + 3b².
            place, rigid = first + 1 + 2 * plane, ~hinged[:, plane]
            (slots, near), (_, far) = self.rows[place : place + 2]
            self.rows[place] = slots, near + rigid[:, None] * far / 2
            unit = self.rigidities.bending[block.elements, plane] / lengths**3
            self._weigh(place, (3 + rigid) * unit, 3 * unit)
        if self.topology.axes == 3:
            self._weigh(first + 5, self.rigidities.torsion[block.elements] / lengths**3)
        rows = np.stack([values for _, values in self.rows[first + 1 :]], axis=1)
        self._flexure = rows.mT @ rows

    def _add_surfaces(self, block: Block, axial: np.ndarray) -> None:
        """Each as a grid of bars, and of beams that bend across it, between its corners."""
        for ends in map(np.array, combinations(block.nodes.T, 2)):
            first = len(self.rows)
            self._add_stretch(ends)
            self._weigh(first, axial / 3)
            if block.kind is BUILT_IN["shell"]:
                carried = np.tile(np.array([True, False, True])[:, None], (len(axial), 1, 2))
                self._add_bending(ends, plane_axes(self.points[block.nodes])[:, 2], carried, block)
                unit = self.rigidities.bending[block.elements, 0] / self._lengths(ends) ** 2
                self._weigh(first + 1, *[unit] * 5)

    def _add_springs(self, slots: np.ndarray) -> None:
        turns = slots % self.freedoms >= self.topology.axes
        weights = np.sqrt(self.model.springs.ravel()[slots]) / np.where(turns, self.unit, 1)
        self.rows.append((slots, weights))

    def _add_link_springs(self, slots: np.ndarray, rows: np.ndarray, stiffness: np.ndarray) -> None:
        self.rows.append((slots, rows * np.sqrt(stiffness)[:, None]))

    def holding(self, chain: Chain, axes: Float[np.ndarray, "nodes 3 3"]) -> list[Holding]:
        """Along y at each of its nodes; and in space also along z, and about x."""
        count, freedoms = len(chain.nodes), self.freedoms
        spread = self._spread[(chain.nodes[:, None] * freedoms + np.arange(freedoms)).ravel()]
        whole = spread @ self._solve(spread.T.toarray())
        own = np.zeros_like(whole)
        for place, (beam, backward) in enumerate(zip(chain.beams, chain.backward, strict=True)):
            both = slice(place * freedoms, (place + 2) * freedoms)
            own[both, both] += np.roll(self._flexure[beam], freedoms * backward, (0, 1))
        rest = np.linalg.solve(np.eye(len(own)) - (1 - LEFT) * whole @ own, whole)
        none = np.zeros((count, 3))
        probes = [np.hstack([axes[:, 1], none])[:, :freedoms]]
        if self.topology.axes == 3:
            probes += [np.hstack([axes[:, 2], none]), np.hstack([none, axes[:, 0] / self.unit])]
        if self.frames is not None:
            probes = [np.einsum("ni,nij->nj", probe, self.frames[chain.nodes]) for probe in probes]
        shape = (count, freedoms) * 2
        return [
            Holding(*(np.einsum("ai,aibj,bj->ab", p, x.reshape(shape), p) for x in (whole, rest)))
            for p in probes
        ]


def _solver(matrix: csc_array) -> Callable[[np.ndarray], np.ndarray]:
    # What is left out, such as the drilling of a shell, must not make it singular.
    diagonal = matrix.diagonal()
    matrix = csc_array(matrix + diags_array(np.where(diagonal > 0, 1e-14 * diagonal, 1.0)))
    if len(diagonal) <= DENSE_UP_TO:
        return np.linalg.inv(matrix.toarray()).__matmul__
    from scipy.sparse.linalg import splu  # slow to load, and small models do not need it

    factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factor.solve
