"""A model in other units, by dimensional analysis of its leaves."""

import numpy as np

from jrqp.formats.document.unbuild import to_document
from jrqp.formats.sheets.units import alternatives
from jrqp.keys.lookup import BY_LEAF
from jrqp.model.model import leaves_of, with_leaves
from tests.helpers import load_quietly

# In metres, newtons and kilograms.
SIZES = {
    "m": 1,
    "mm": 1e-3,
    "cm": 1e-2,
    "in": 0.0254,
    "N": 1,
    "kN": 1e3,
    "lbf": 4.448222,
    "lb": 0.4535924,
}
SIZES |= {"kip": 4448.222, "kips": 4448.222, "kg": 1, "t": 1e3, "1": 1}
SYSTEMS = {"m": ("m", "N", "kg"), "mm": ("mm", "N", "t"), "in": ("in", "lbf", "lb")}


def factors_to(model, system):
    """What a model's lengths, forces and weights are multiplied by in one of the `SYSTEMS`."""
    own = {"length": "m", "force": "N", "weight": "kg"} | model.units
    weights = {"force": {"lb": "lbf"}}
    return [
        SIZES[weights.get(base, {}).get(own[base], own[base])] / SIZES[unit]
        for base, unit in zip(("length", "force", "weight"), SYSTEMS[system], strict=True)
    ]


def rescaled(model, length, force, weight):
    """Loaded anew, with each of its lengths, forces and weights multiplied by these."""
    bases, topology = {"length": length, "force": force, "weight": weight}, model._topology
    turning = np.array([way[0] == "r" for way in topology.directions])
    flat = {g for block in topology.blocks if block.nodes.shape[1] > 2 for g in block.groups}
    of_sizes = np.array([length ** (2 - (g in flat)) for g in range(len(model.groups))])
    limited = topology.column("limits.displacement.[displacement].directions")
    of_limits = np.array([length ** (ways[0][0] != "r") for ways in limited])
    special = {"lower": of_sizes, "upper": of_sizes, "start": of_sizes}
    special |= {"min_displacement": of_limits, "max_displacement": of_limits}
    special |= {"forces": force * length**turning, "settlements": length**~turning}
    special |= dict.fromkeys(("springs", "link_stiffness"), force * length ** (2.0 * turning - 1))
    leaves = {"mass_factor": np.array(1.0)} | leaves_of(model)
    special["mass_factor"] = force / length / weight
    for name, leaf in leaves.items():
        leaves[name] = leaf = np.array(leaf, float)
        if laws := {"section_inertia": 4, "section_modulus": 3, "gyration": 1}.get(name):
            leaf[:, 0] *= length ** (laws - 2 * leaf[:, 1])
        elif name in special:
            leaf *= special[name]
        else:
            powers = alternatives(BY_LEAF[name].unit)[0]
            leaf *= np.prod([bases.get(base, 1) ** power for base, power in powers.items()])
    document = to_document(with_leaves(model, leaves))
    document.pop("units", None)
    return load_quietly(document)
