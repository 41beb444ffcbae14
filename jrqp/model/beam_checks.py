"""Beams in space whose sections do not lie, or do not act, as their author probably expects."""

import numpy as np

from jrqp.elements import BUILT_IN
from jrqp.elements.beam.bending import VERTICAL
from jrqp.errors import list_names, note
from jrqp.model.contents import Block
from jrqp.model.mesh_checks import Points
from jrqp.model.model import Model, topology_of
from jrqp.sections.library import ECCENTRIC

# A beam that leans less than this is taken to be meant as a column.
OUT_OF_PLUMB = 0.05
# Its section is told of if it lies this far from where a plumb one's would, as a sine.
TURNED = 0.05


def note_beams(model: Model, coordinates: Points) -> None:
    """Tell of such beams."""
    for block in topology_of(model).blocks if topology_of(model).axes == 3 else ():
        if block.kind is BUILT_IN["beam"]:
            _note_leaning(model, block, coordinates)
            _note_shear_centres(model, block)


def _note_leaning(model: Model, block: Block, coordinates: Points) -> None:
    """The depth of a plumb column lies along x, but that of any other beam in its own vertical plane."""
    topology, span = topology_of(model), np.diff(coordinates[block.nodes], axis=1)[:, 0]
    level = np.linalg.norm(span[:, :2], axis=1)
    lean = level / np.linalg.norm(span, axis=1)
    shapes = (topology.section_shapes.get(name) for name in topology.shape_of)
    has_depth = np.array([shape is not None and not shape.circular for shape in shapes])
    turned = (lean > VERTICAL) & (lean < OUT_OF_PLUMB) & (np.abs(span[:, 1]) > TURNED * level)
    turned &= has_depth[block.groups] & (model.up is None or ~model.up[block.elements].any(axis=1))
    if turned.any():
        note(
            f"columns {list_names(model.elements[e] for e in block.elements[turned])} are out of plumb, the first "
            f"by 1 in {1 / lean[turned][0]:.0f}, so their depth lies along their lean, and not along x as a "
            "vertical one's does; give each an `up`"
        )


def _note_shear_centres(model: Model, block: Block) -> None:
    topology = topology_of(model)
    eccentric = np.isin(topology.shape_of, [f"nastran {name}" for name in ECCENTRIC])
    eccentric &= ~topology.groups_with("beam.axis", "shear centre")
    groups = [g for g in np.unique(block.groups) if eccentric[g] and not _is_balanced(model, g)]
    if groups:
        note(
            f"the shear centre of the sections of {list_names(model.groups[g] for g in groups)} is off their "
            "centroid, but loads are taken to pass through it, so they do not twist these beams; "
            "add that torque, or set `beam.axis` to `shear centre` and load them through links"
        )


def _is_balanced(model: Model, group: int) -> bool:
    """Whether it is an I or a box whose opposite plates are fixed, and equal."""
    name, topology = model.groups[group], topology_of(model)
    places = {key: place for place, (own, key) in enumerate(model.dimension_names) if own == name}
    pairs = ECCENTRIC[topology.shape_of[group].removeprefix("nastran ")]
    sizes = [[model.dimensions[places[f"d{n}"]] for n in pair] for pair in pairs]
    return bool(pairs) and all(first == second > 0 for first, second in sizes)
