"""Which members are columns, and the floors that join them. A stub or a hanger is neither."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jrqp.model.bracing.chains import STEEP, Chain
from jrqp.model.members import Members
from jrqp.model.mesh_checks import Points
from jrqp.model.supports import in_space
from jrqp.model.topology import Topology


class Floors:
    """The columns and floors of a frame.

    A floor is a set of nodes that girders and rigid links join, and that two columns or a support hold up.

    Attributes:
        is_column: For each chain, whether it is steep, and reaches the ground or two floors.
        on_column: Whether each node is on a column.
        on_girder: Whether it is on a beam of a floor.
    """

    def __init__(
        self,
        topology: Topology,
        members: Members,
        chains: list[Chain],
        coordinates: Points,
        up: np.ndarray,
        grounded: Bool[np.ndarray, "nodes"],
    ) -> None:
        count, points = len(coordinates), in_space(coordinates)
        chords = np.array([points[chain.nodes[-1]] - points[chain.nodes[0]] for chain in chains])
        steep = np.abs(chords @ up) > STEEP * np.linalg.norm(chords, axis=1)
        level = np.zeros(len(members.ends), bool)
        for chain, is_steep in zip(chains, steep, strict=True):
            level[chain.beams] = not is_steep
        joins = members.ends[level]
        joins = joins if topology.links is None else np.vstack([joins, topology.links.pairs])
        graph = coo_array((np.ones(len(joins)), tuple(joins.T)), (count, count))
        self._floor = floor = connected_components(graph, directed=False)[1]
        is_joined = np.isin(np.arange(count), joins)
        reached = [np.unique(floor[chain.nodes[is_joined[chain.nodes]]]) for chain in chains]
        self.is_column = steep & [
            len(floors) > 1 or grounded[chain.nodes].any()
            for chain, floors in zip(chains, reached, strict=True)
        ]
        self.on_column, carriers = np.zeros(count, bool), np.zeros(count, int)
        hinged = topology.released[members.elements, :2].all(axis=1)
        hinged |= topology.released[members.elements, 0] & (topology.axes == 2)
        rigid_column = np.zeros(count, bool)
        for place in np.flatnonzero(self.is_column):
            chain = chains[place]
            self.on_column[chain.nodes] = True
            carriers[reached[place]] += 1
            rigid_column[chain.nodes] |= chain.at_nodes(~hinged)
        carriers[floor[grounded & ~self.on_column]] += 2
        level &= carriers[floor[members.ends[:, 0]]] > 1
        self.on_girder = np.isin(np.arange(count), members.ends[level])
        # Each joint that carries a girder's moment into a column resists sway along that girder.
        carries = ~topology.released[members.elements, 0] & level[:, None]
        beams, ends = np.nonzero(carries & rigid_column[members.ends])
        along = members.axes[beams, 0]
        self._resists = np.zeros((count, 3, 3))
        np.add.at(
            self._resists, floor[members.ends[beams, ends]], along[:, :, None] * along[:, None]
        )

    def framed(self, nodes: np.ndarray, directions: Float[np.ndarray, "nodes 3"]) -> np.ndarray:
        """Whether each is a column's joint with a floor whose rigid joints resist sway in that direction."""
        resists = self._resists[self._floor[nodes]]
        resisted = np.einsum("ni,nij,nj->n", directions, resists, directions)
        return np.asarray(self.on_column[nodes] & (resisted > 0.25))
