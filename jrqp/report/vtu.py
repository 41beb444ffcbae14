"""Results as a VTU file, which ParaView opens."""

import html
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from jrqp.errors import ModelError, printable
from jrqp.formats.output import SEAL, written_whole
from jrqp.mechanics.diagrams import SHELL_FORCE_NAMES
from jrqp.model.model import topology_of
from jrqp.model.supports import in_space
from jrqp.report.results import Results

_CELLS = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


def _escaped(name: str) -> str:
    """meshio puts a name into the XML as it is, in the locale's encoding."""
    return html.escape(printable(name)).encode("ascii", "xmlcharrefreplace").decode()


def write_vtu(results: Results, path: Path) -> None:
    """Nodes, elements and groups are numbered from 0, in the model's order."""
    model, analysis, topology = results.model, results.analysis, topology_of(results.model)
    axes, sizes, surfaces, groups = topology.axes, results.sizes, results.surfaces, results.groups
    for block in topology.blocks:
        if block.nodes.shape[1] not in _CELLS:
            raise ModelError(
                f"{path}: a {block.name} of {block.nodes.shape[1]} nodes has no kind of cell"
            )
    by_element: dict[str, Any] = {
        "element": np.arange(len(sizes)),
        "group": groups,
        "utilization": analysis.utilization,
    }
    for name, own in (("thickness", surfaces), ("area", ~surfaces)):
        by_element |= {name: np.where(own, sizes, np.nan)} if own.any() else {}
    by_node = {}
    names = [f" {_escaped(case)}" for case in model.combinations]
    for place, name in enumerate(names):
        name += f" ({place})" * (names.count(name) > 1)
        moves = analysis.displacements[place]
        by_node[f"displacement{name}"] = in_space(moves[:, :axes])
        by_node |= {f"rotation{name}": moves[:, axes:]} if moves.shape[1] > axes else {}
        by_element[f"stress{name}"] = analysis.stresses[place]
        if analysis.shell_forces is not None:
            forces = zip(SHELL_FORCE_NAMES, analysis.shell_forces[place].T, strict=True)
            by_element |= {force + name: values for force, values in forces}
    mesh = meshio.Mesh(
        in_space(analysis.coordinates),
        [(_CELLS[block.nodes.shape[1]], block.nodes) for block in topology.blocks],
        by_node,
        {
            name: [values[b.elements] for b in topology.blocks]
            for name, values in by_element.items()
        },
    )
    with written_whole(path) as scratch:
        mesh.write(scratch, file_format="vtu")
        with scratch.open("a", encoding="ascii") as file:
            file.write(f"<!-- {SEAL} -->\n")
