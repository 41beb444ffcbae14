"""What the audit needs of an analysis besides its results."""

from typing import NamedTuple

from jaxtyping import Array, Float

from jrqp.elements.bar import BAR
from jrqp.elements.beam import BEAM
from jrqp.elements.shell import SHELL
from jrqp.elements.shell.facet import Facet
from jrqp.mechanics.assembly import Assembly, ByNode
from jrqp.mechanics.formulation import Formulation
from jrqp.model.topology import Topology
from jrqp.sqp.functions import Point


class Evidence(NamedTuple):
    """What the audit needs of an analysis besides its results. The arrays are still padded.

    The audit has its own model of bars and beams, so it needs nothing of those.

    Attributes:
        stiffness: By block, that of each element.
        facets: By block, the geometry of shells.
        on_links: In each situation, the force that rigid links or supports put on each node.
    """

    stiffness: list[Float[Array, "elements k k"] | None]
    facets: list[Facet | None]
    on_links: ByNode | None


def needs_evidence(topology: Topology) -> bool:
    """Whether the audit reads more than displacements: of other elements, or of the forces in rigid links."""
    linked = topology.links is not None and len(topology.links.pairs) > 0
    return bool(topology.strength and linked) or not {*topology.kinds.values()} <= {BAR, BEAM}


def evidence(assembly: Assembly, x: Point) -> Evidence:
    """Gather the `Evidence` of an assembly that is at the shape of `x`."""
    blocks, linked, on_links = assembly.blocks, assembly.linked, None
    if linked is not None and len(linked.links.pairs) and assembly.wiring.setup.strength:
        on_links = assembly.loading.situations(
            assembly.on_links(x.a, x.u.reshape(assembly.u_shape))
        )
    return Evidence(
        [
            None
            if block.kind in (BAR, BEAM)
            else block.matrices(Formulation.elastic_stiffness, block.dimensions(x.a)).values
            for block in blocks
        ],
        [block.element.geometry if block.kind is SHELL else None for block in blocks],
        on_links,
    )
