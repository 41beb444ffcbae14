"""What neither a model's limits nor the audit can check, in one line."""

from collections.abc import Iterator

import numpy as np

from jrqp.codes import CODES, FOR_FRAMES
from jrqp.elements import BUILT_IN
from jrqp.errors import list_names
from jrqp.model.bracing.result import TOP, TWIST, WAYS, WEAK, Reason
from jrqp.model.model import Model, topology_of
from jrqp.model.topology import Topology
from jrqp.sections.walls import OUTLINES

SOLID = ("round", "rectangle", "nastran rod", "nastran bar")
_ANALYSES = {
    "AISC360": ("direct", "AISC 360's Chapter C", "chapter C"),
    "EN1993": ("EN1993", "EN 1993's 5.2 and 5.3", "sway"),
}


def frame_codes(topology: Topology) -> list[str]:
    """The built-in codes for frames that check anything in it."""
    return [
        name for name in FOR_FRAMES if CODES[name] in topology.codes.values() and topology.strength
    ]


def unmet_analyses(topology: Topology) -> list[tuple[str, str, str]]:
    """The analyses that a model's design codes ask for, and that it does not use.

    Each is the name of the method, the code's rules that ask for it, and the kind of finding that it gives.
    """
    asked = (_ANALYSES[name] for name in frame_codes(topology))
    return [each for each in asked if each[0] != topology.setting("analysis.method")]


def scope_of(model: Model, besides: str = "", stability: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The lines that say what was not checked: of the model, of each design code, and the braces assumed.

    Anything `besides` comes first in the first line.

    The audit may have more to say of the `stability` analysis that a code asks for.
    """
    topology = topology_of(model)
    slender = _given(model, "section_inertia", "gyration", "buckling")
    limited, braced = (
        _given(model, "tension", "compression"),
        _given(model, "unbraced", "unbraced_top", "unbraced_bottom").any(),
    )
    key = "scope", slender.tobytes(), limited.tobytes(), bool(braced)
    if key not in topology.memo:
        topology.memo[key] = [*_unchecked(topology, slender, limited, braced)]
    items = [besides] * bool(besides) + topology.memo[key]
    items += stability or (
        f"the stability analysis of {rules}" for _, rules, _ in unmet_analyses(topology)
    )
    if topology.setting("analysis.method") == "EN1993":
        items.append(
            "a sway that twists the building, and the bows of slender members in its sway by 5.3.2(6)"
        )
    if "live" in topology.words["load_cases.{case}.kind"].values():
        items.append("live load on some bays alone")
    items.append(f"connections{', imperfections' * (not topology.leans)} and fatigue")
    codes = (code.scope for code in topology.codes.values() if code.scope)
    return f"Not checked: {'; '.join(items)}.", *codes, *_assumed(model)


def _assumed(model: Model) -> Iterator[str]:
    """The braces that a code's lengths rest on, and the model cannot show."""
    topology, found = topology_of(model), []
    coded = np.array([code is not None for code in topology.code_of])
    # Those of a group with `unbraced` are told already.
    read = coded & ~_given(model, "unbraced")
    assumed = np.zeros((len(model.nodes), len(WAYS)), bool)
    for _, kind, elements, nodes, groups in topology.blocks:
        if kind is BUILT_IN["beam"] and topology.bracing is not None:
            own = (topology.bracing.reasons[elements] == Reason.ASSUMED) & read[groups, None, None]
            np.logical_or.at(assumed, nodes, own)
        elif kind is BUILT_IN["bar"] and topology.axes == 2 and read[groups].any():
            found = ["across the plane at the ends of each bar"]
    told = np.zeros(len(assumed), bool)
    for way, words in (
        (WEAK, "across the plane"),
        (TWIST, "against twist"),
        (TOP, "on the top flange"),
    ):
        if (nodes := assumed[:, way] & ~told).any():
            found.append(f"{words} at {list_names(np.array(model.nodes)[nodes].tolist(), 6)}")
        told |= nodes
    if found:
        yield f"Braces are assumed {'; '.join(found)}. The report lists them, and `braces` changes them."


def _groups_of(topology: Topology, name: str) -> np.ndarray:
    """Whether each group has elements of a built-in type."""
    found = np.zeros(len(topology.groups), bool)
    for block in topology.blocks:
        found[block.groups] |= block.kind is BUILT_IN[name]
    return found


def _given(model: Model, *leaves: str) -> np.ndarray:
    """Whether each group has a figure in any of these."""
    found = np.zeros(len(model.groups), bool)
    for leaf in (getattr(model, name) for name in leaves):
        if leaf is not None:
            first = np.asarray(leaf).reshape(len(found), -1)[:, 0]
            found |= (first > 0) & (first < np.inf)
    return found


def _unchecked(
    topology: Topology, slender: np.ndarray, limited: np.ndarray, braced: np.bool_
) -> Iterator[str]:
    """Given the groups with a law for buckling, those with a limit on stress, and if any has `unbraced`."""
    if not topology.strength:
        yield "stress and buckling, since no load is for strength"
        return
    bars, beams, shells = (_groups_of(topology, name) for name in ("bar", "beam", "shell"))

    def which(noun: str, some: np.ndarray, every: np.ndarray) -> str:
        names = list_names(np.array(topology.groups)[some].tolist(), 3)
        return noun if (some == every).all() else f"the {noun} of {names}"

    shaped, coded = (
        np.array([x is not None for x in each]) for each in (topology.shape_of, topology.code_of)
    )
    used = np.isin(
        np.arange(len(coded)), np.concatenate([block.groups for block in topology.blocks])
    )
    if (unlimited := used & ~limited & ~coded).any():
        yield f"the {which('stress', unlimited, used).removeprefix('the ')}, which has no limit"
    if (bare := bars & ~slender & ~shaped).any():
        yield f"the buckling of {which('bars', bare, bars)}, for want of a section"
    walled = np.array([name in (*OUTLINES, *SOLID) for name in topology.shape_of])
    walled |= np.isin(topology.groups, list(topology.choices))
    if (blank := (beams | (bars & ~bare)) & ~walled).any():
        yield f"the walls of {which('members', blank, beams | bars)}, for want of an outline"
    if topology.axes == 2 or topology.plane is not None:
        yield "buckling out of the plane, in which the model is taken as braced"
    elif beams.any():
        yield "the height of a load on its beam, which is taken at the shear centre"
    if braced:
        yield "the braces that `unbraced` or `flanges` stands for"
    if own := [name for name, kind in topology.kinds.items() if kind not in BUILT_IN.values()]:
        yield f"the buckling of elements of type {list_names(own)}"
    if shells.any():
        yield "the stress of shells in second order, and the dents that can buckle a curved one far sooner"
    if topology.length("spread") or topology.length("connector") or topology.length("equation"):
        yield "the tipping of links that are not rigid"
