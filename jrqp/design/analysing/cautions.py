"""What a design's mesh cannot see, measured after the solve and told with its remedy."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from jrqp.codes import CODES
from jrqp.compiling.program import known_values, values_known
from jrqp.design.analysing.analysis import Analysis, analyze_at
from jrqp.design.analysing.shell_cautions import TOLERATED_AT_CORNERS, shell_cautions
from jrqp.design.result import Design
from jrqp.design.variables import sources_of, variables_of, with_sections
from jrqp.elements import BUILT_IN
from jrqp.elements.membrane import corner_stresses, equivalent_stress
from jrqp.errors import note
from jrqp.mechanics.structure import Structure
from jrqp.model.chosen import places_of
from jrqp.model.contents import Block
from jrqp.model.model import Model, displacement_range, topology_of, with_leaves
from jrqp.model.targets import limited_situations
from jrqp.sections.profiles import PROPERTIES
from jrqp.sections.shapes import SHAPES
from jrqp.sqp.functions import A
from jrqp.status import Status

# A gap up to this share of a limit is within what engineers take a model to be good for.
TOLERATED = 0.01
# With no limit to hold them against, corners may be this many times as stressed as any centre.
CORNER_TO_CENTRE = 1.5
NEGLIGIBLE_TORSION = 0.2


def analyses_design(model: Model) -> bool:
    """Whether any of the warnings that a model can have needs an analysis."""
    return bool(
        any(_limited_spans(model)) or _membranes(model) or _shells(model) or _may_twist(model)
    )


def _membranes(model: Model) -> list[Block]:
    topology = topology_of(model)
    return [b for b in topology.blocks if b.kind is BUILT_IN["membrane"] and topology.strength]


def _shells(model: Model) -> list[Block]:
    return [block for block in topology_of(model).blocks if block.kind is BUILT_IN["shell"]]


def _may_twist(model: Model) -> bool:
    topology = topology_of(model)
    in_space = len(topology.directions) == 6
    return in_space and bool(topology.strength) and CODES["AISC360"] in topology.codes.values()


def cautions(model: Model, a: A, analysis: Analysis | None = None) -> list[str]:
    """The warnings on a model at these variables. A model that can have none is not analysed."""
    model, a = known_values((model, a))
    found, membranes, shells = list(_lumping(model, a)), _membranes(model), _shells(model)
    if analyses_design(model):
        analysis = jax.device_get(analysis or analyze_at(model, a, 0))
        found += _sagging(model, list(_limited_spans(model)), analysis)
        found += _coarseness(model, membranes, analysis) if membranes else []
        found += shell_cautions(model, shells, analysis) if shells else []
        found += _twisting(model, a, analysis) if _may_twist(model) else []
    return found


def cautions_on(model: Model, design: Design) -> list[str]:
    """The warnings on a design, if it converged and its values are known."""
    bars = all(kind is BUILT_IN["bar"] for kind in topology_of(model).kinds.values())
    if bars or not values_known(model, design) or np.asarray(design.status) != Status.CONVERGED:
        return []
    model, _ = with_sections(model, design := known_values(design), None)
    return cautions(model, variables_of(design, sources_of(model)))


def checked(model: Model, design: Design, about: str = "") -> Design:
    """`design`, after each caution on it has been given as a `ModelWarning`."""
    for caution in cautions_on(model, design):
        note(about + caution)
    return design


def _limited_spans(model: Model) -> Iterator[tuple[int, np.ndarray]]:
    """Each limit on displacements, with the beams whose two ends it names."""
    topology = topology_of(model)
    for entry, nodes in enumerate(topology.column("limits.displacement.[displacement].nodes")):
        for block in (block for block in topology.blocks if block.kind is BUILT_IN["beam"]):
            named = np.isin(block.nodes, topology.find("node", nodes)).all(axis=1)
            if named.any() and topology.situations:
                yield entry, block.elements[named]


def _sagging(
    model: Model, spans: list[tuple[int, np.ndarray]], analysis: Analysis
) -> Iterator[str]:
    topology, (lows, highs) = topology_of(model), displacement_range(model)
    ways, named = (
        topology.column(f"limits.displacement.[displacement].{k}") for k in ("directions", "cases")
    )
    for entry, beams in spans:
        axes = ["xyz".index(way) for way in ways[entry] if way in "xyz"]
        situations = limited_situations(topology, named[entry])
        moves = np.asarray(analysis.deflections)[np.ix_(np.array(situations), beams)][..., axes]
        # What the nodes themselves break is the limit's own business.
        high = np.maximum(highs[entry], moves[:, :, [0, -1]].max(axis=2, keepdims=True))
        low = np.minimum(lows[entry], moves[:, :, [0, -1]].min(axis=2, keepdims=True))
        excess = np.maximum(moves - high, low - moves)
        if axes and excess.max() > TOLERATED * min(abs(highs[entry]), abs(lows[entry])):
            worst = np.unravel_index(excess.argmax(), excess.shape)
            allowed = highs[entry] if moves[worst] > 0 else lows[entry]
            yield (
                f"displacement limit {entry + 1} holds only at nodes: between its ends, beam "
                f"{model.elements[beams[worst[1]]]!r} moves {moves[worst]:.3g} in {'xyz'[axes[worst[3]]]} in "
                f"{topology.situation_name(situations[worst[0]])}, where they may move {allowed:.3g}; "
                "limit its sag with limits.deflection"
            )


def _twisting(model: Model, a: A, analysis: Analysis) -> Iterator[str]:
    """AISC360 does not check torsion, which H3.2 lets pass up to a fifth of the strength."""
    topology, structure = topology_of(model), Structure.of(model)
    slots, shares = structure.slots(jax.device_put(a)), np.zeros(len(model.elements))
    torques = np.abs(analysis.forces[np.array(topology.strength), :, 0, 3]).max(axis=0)
    for block in topology.blocks:
        for group in (g for g in np.unique(block.groups) if topology.code_of[g] == "AISC360"):
            if model.shear is not None and np.isfinite(model.shear[group]):
                continue
            own, shape = block.elements[block.groups == group], SHAPES.get(topology.shape_of[group])
            if shape is None:
                modulus = model.dimensions[
                    places_of(topology, model.groups[group])[PROPERTIES.index("St")]
                ]
            else:
                sizes = np.asarray(slots)[group, : len(shape.dimensions)]
                modulus = shape.shear(shape.properties(*sizes), *sizes)[-1]  # type: ignore[misc]
            shares[own] = torques[own] / (0.9 * 0.6 * model.yield_stress[group] * modulus)
    if shares.max() > NEGLIGIBLE_TORSION:
        yield (
            f"torsion takes {shares.max():.0%} of the shear yield strength of {model.elements[shares.argmax()]!r}, "
            "and AISC360 does not check it; release its twist, or give its group an allowable `shear`"
        )


def _lumping(model: Model, a: A) -> Iterator[str]:
    """Mass that is lumped on a beam's nodes misses the modes in which it bends between them."""
    topology = topology_of(model)
    lumped = BUILT_IN["beam"] in topology.kinds.values() and not topology.has_own_modes
    if not lumped or model.min_frequency is None:
        return
    spread = dataclasses.replace(topology, words={**topology.words, "mass_matrix": {}})
    modes = np.array(topology.frequency_modes)
    true = np.asarray(
        analyze_at(with_leaves(model, {"_topology": spread}), a, int(modes.max())).frequencies
    )
    for mode, least in zip(modes, model.min_frequency, strict=True):
        if true[mode - 1] < (1 - TOLERATED) * least:
            yield (
                f"{topology.setting('mass_matrix')} masses leave out the mass between the ends of "
                f"beams: with it, mode {mode} is at "
                f"{true[mode - 1]:.4g} Hz, under its limit of {least:.4g}; remove mass_matrix, or split the beams"
            )


def _coarseness(model: Model, blocks: list[Block], analysis: Analysis) -> Iterator[str]:
    """Membranes are limited at their centres. Their corners show what that misses."""
    topology, points = topology_of(model), analysis.coordinates
    moves = np.asarray(analysis.displacements)[np.array(topology.strength), :, :2]
    tensors = [
        corner_stresses(
            points[b.nodes], moves[:, b.nodes], model.modulus[b.groups], model.poisson[b.groups]
        )
        for b in blocks
    ]
    centres = np.asarray(analysis.stresses)[np.array(topology.strength)]
    # A triangle has one stress, so the jump to its neighbours in its group stands in for its slope.
    sums: dict[tuple[int, int], list[np.ndarray]] = {}
    for block, tensor in zip(blocks, tensors, strict=True):
        for (element, _), node in np.ndenumerate(block.nodes):
            sums.setdefault((block.groups[element], node), []).append(
                tensor[:, element].mean(axis=1)
            )
    found = []
    for block, tensor in zip(blocks, tensors, strict=True):
        middle = tensor.mean(axis=2, keepdims=True)
        if block.nodes.shape[1] == 3:
            shared = [
                [np.mean(sums[g, n], axis=0) for n in ns]
                for g, ns in zip(block.groups, block.nodes, strict=True)
            ]
            tensor = np.moveaxis(np.array(shared), 2, 0)
        gaps = (
            equivalent_stress(tensor) - equivalent_stress(middle)
            if block.nodes.shape[1] == 4
            else equivalent_stress(tensor - middle)
        )
        corners = (centres[:, block.elements] + gaps.max(axis=2)).max(axis=0)
        allowed = np.maximum(model.tension[block.groups], centres[:, block.elements].max(axis=0))
        excess = np.maximum(
            corners / ((1 + TOLERATED_AT_CORNERS) * allowed),
            corners / (CORNER_TO_CENTRE * centres.max() or np.inf),
        )
        found.append((excess.max(), corners[excess.argmax()], block.elements[excess.argmax()]))
    excess, corner, element = max(found)
    if excess > 1:
        yield (
            f"the mesh is too coarse: membrane {model.elements[element]!r} has a stress of about {corner:.5g} at "
            f"a corner, but only the {centres[:, element].max():.5g} at its centre is limited, and a coarse mesh "
            "is too stiff in bending; use more elements there, at least eight across a part that bends"
        )
