"""One member's calculation: what its code was given, each step with its numbers put in, and the ratios."""

import re
from collections.abc import Iterator
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from jrqp.codes.member import Code, Context, Forces, Lengths, Material
from jrqp.codes.steps import FORCE, MOMENT, STRESS, recording
from jrqp.design.analysing.details import Checked
from jrqp.design.analysing.result import Analysis
from jrqp.model.bracing.result import STRONG, TOP, TWIST, WEAK
from jrqp.model.model import Model, topology_of
from jrqp.report.calculation.lengths import Origins
from jrqp.report.calculation.terms import Term, UnwritableError, terms_of
from jrqp.report.calculation.working import Working
from jrqp.sections.profiles import POWERS, PROPERTIES
from jrqp.sections.section import Section

_RENAMED = {"area": "A", "web": "λw", "flange": "λf"}
_OF_SECTION = {
    "λw": "the web's depth over its thickness, or a tube's diameter over its wall",
    "λf": "the flange's width, or half of an I's, over its thickness",
}
# The symbol of each input after the section's, with its unit and meaning.
_INPUTS = {
    "E": (STRESS, "Young's modulus"),
    "Fy": (STRESS, "the yield stress"),
    "L": ("length", "the member's length"),
    "Lcz": ("length", "KL about the strong axis"),
    "Lcy": ("length", "KL about the weak axis"),
    "Lb": ("length", "the unbraced length"),
    "Lct": ("length", "KL in twist"),
    "Pt": (FORCE, "the largest tension"),
    "Pc": (FORCE, "the largest compression"),
    "Mz": (MOMENT, "the largest moment about the strong axis"),
    "My": (MOMENT, "the largest moment about the weak axis"),
    "Vy": (FORCE, "the largest shear along the depth"),
    "Vz": (FORCE, "the largest shear across it"),
    "T": (MOMENT, "the torque"),
    "Cb": ("", "the factor for the shape of the moments"),
}
_OF_CONTEXT = {
    "C1": ("", "the critical moment over that of a uniform one"),
    "Cm_lateral": ("", "by table B.3, over the unbraced length"),
    "Cm_strong": ("", "by table B.3, between the braces about the strong axis"),
    "Cm_weak": ("", "by table B.3, between the braces about the weak axis"),
    "kc": ("", "by table 6.6 over the unbraced length, or 1/√C1 if the model chooses that"),
    "γM0": ("", "the partial factor for cross-sections"),
    "γM1": ("", "the partial factor for buckling"),
    "η": ("", "the factor on a web's shear area"),
    "λLT,0": ("", "the plateau of the curves for lateral-torsional buckling"),
    "β": ("", "their other parameter"),
    "modified": ("", "1 if the factor f applies to them"),
    "MPa": (STRESS, "one megapascal"),
    "mm": ("length", "one millimetre"),
    "fy,nom": (STRESS, "the yield stress that the steel is named by"),
}
_INPUTS |= _OF_CONTEXT
_SYMBOLS = (*(_RENAMED.get(name, name) for name in PROPERTIES), *_INPUTS)
_MEANINGS = {
    "λz": "KL/r",
    "λy": "KL/r",
    "λt": "the KL/r that E4 amounts to",
    "Mltb": "lateral-torsional buckling",
    "Mlb": "local buckling",
}
# A force of this share of what the section could carry is only rounding.
ROUNDING = 1e-9
# Clauses that every member passes through.
_GENERAL = ("E1", "E2", "F1")


class Line(NamedTuple):
    """An input, which has no formula; a step; or a ratio."""

    symbol: str
    formula: str
    numbers: str
    value: float
    unit: str
    source: str


class Calculation(NamedTuple):
    """One element's check written out, in the situation that uses it most. Its `clause` governs."""

    element: int
    situation: int
    clause: str
    ratio: float
    lines: list[Line]


def _symbols(code: Code) -> list[str]:
    """Those of the inputs, as the code writes them."""
    return [dict(code.symbols).get(symbol, symbol) for symbol in _SYMBOLS]


@cache
def _terms(code: Code, family: int) -> dict[str, list[Term]] | None:
    """For each clause, the ratio of each limit state; None if the code cannot be written down."""
    names: list[str] = []

    def check(*given: Any) -> list[Any]:
        properties, rest = dict(zip(PROPERTIES, given, strict=False)), given[len(PROPERTIES) :]
        section = Section(**properties | ({"family": family} if code.reads and family else {}))
        context = [Context(*rest[15:])] * code.takes_context
        found = (code.literal or code.check)(
            section, Material(*rest[:2]), Lengths(*rest[2:7]), Forces(*rest[7:15]), *context
        )
        names.extend(map(str, found))
        return list(found.values())

    with recording() as steps, jax.enable_x64(True):
        closed = jax.make_jaxpr(check)(*[np.float64(1)] * len(_SYMBOLS))
    try:
        results = terms_of(closed, [Term("input", data=symbol) for symbol in _symbols(code)], steps)
    except UnwritableError:
        return None
    return {name: list(terms.ravel()) for name, terms in zip(names, results, strict=True)}


def _workings(code: Code, checked: Checked, place: int, situation: int) -> Iterator[Working]:
    """One for each flange."""
    section, steel, lengths = jax.tree.map(itemgetter(place), checked[:3])
    forces = jax.tree.map(itemgetter((situation, place)), checked.forces)
    properties = [getattr(section, name) for name in PROPERTIES]
    squash = ROUNDING * steel.material.Fy * section.area
    moment = squash * section.area**0.5
    noise = Forces(squash, squash, moment, moment, squash, squash, moment, 0 * squash)
    forces = Forces(*(force * (force > least) for force, least in zip(forces, noise, strict=True)))
    for Mz, Cb, unbraced in zip(forces.Mz, forces.Cb, lengths.unbraced, strict=True):
        own, context = steel.unpacked(forces._replace(Mz=Mz, Cb=Cb))
        values = (
            *properties,
            *steel.material,
            *lengths[:3],
            unbraced,
            lengths.twist,
            *own,
            *(context or [None] * len(_OF_CONTEXT)),
        )
        yield Working(
            {
                symbol: 0.0 if x is None else float(x)
                for symbol, x in zip(_symbols(code), values, strict=True)
            }
        )


def _real_clause(name: str, term: Term, working: Working) -> str:
    """Such as "F2 lateral-torsional buckling" for the check "F lateral-torsional buckling"."""
    articles, _, words = name.partition(" ")
    if not words or not re.fullmatch(r"[A-Z](\d/[A-Z]\d)?", articles):
        return name
    steps = (leaf for leaf in working.leaves(term, governing=True) if leaf.operation == "step")
    real = {step.data.clause[:2] for step in steps}
    real = {each for each in real if each[:1] == articles[0] and each not in _GENERAL}
    # Local buckling starts from the plastic moment, which is no reason to name that clause.
    return f"{'/'.join(sorted(real)[-1 if articles == 'F' else 0 :]) or articles} {words}"


def _lines(
    code: Code, clauses: dict[str, list[Term]], working: Working, origins: dict[str, str]
) -> list[Line]:
    # Of a clause with many limit states, only the worst is shown.
    ratios = [
        (_real_clause(name, term, working), term)
        for name, terms in clauses.items()
        for term in (terms if len(terms) < 3 else [max(terms, key=working.value)])
        if working.value(term) > 1e-6
    ]
    leaves = dict.fromkeys(leaf for _, term in ratios for leaf in working.leaves(term))
    read = {leaf.data for leaf in leaves if leaf.operation == "input"}
    lines = []
    for own, symbol, name in zip(_symbols(code), _SYMBOLS, (*PROPERTIES, *_INPUTS), strict=True):
        power = POWERS.get(name, 0)
        unit, meaning = _INPUTS.get(symbol) or (
            f"length^{power}".removesuffix("^1") * bool(power),
            _OF_SECTION.get(symbol, "of the section"),
        )
        if own in read or symbol in origins:
            said = f"{meaning}: {origins[symbol]}" if symbol in origins else meaning
            lines.append(Line(own, "", "", working.inputs[own], unit, said))
    for step in (leaf for leaf in leaves if leaf.operation == "step"):
        ((symbol,), clause, unit), (formula,) = step.data, step.parts
        why = working.reason(step) and f"since {working.reason(step)}"
        source = ", ".join(
            filter(None, (clause, None if code.symbols else _MEANINGS.get(symbol), why))
        )
        lines.append(
            Line(
                symbol,
                working.text(formula, False),
                working.text(formula, True),
                working.value(step),
                unit,
                source,
            )
        )
    lines += [
        Line(
            "ratio",
            working.text(term, False),
            working.text(term, True),
            working.value(term),
            "",
            name,
        )
        for name, term in ratios
    ]
    return list(dict.fromkeys(lines))


def calculations(model: Model, analysis: Analysis) -> dict[int, Calculation]:
    """The calculation of each element whose code can be written out, from a detailed analysis in NumPy."""
    topology, found = topology_of(model), dict[int, Calculation]()
    origins = Origins(model)
    for block, checked in analysis._details.members.items():
        _, kind, elements, _, groups = topology.blocks[block]
        for place, (element, group) in enumerate(
            zip(elements.tolist(), groups.tolist(), strict=True)
        ):
            if (name := topology.code_of[group]) is None or not np.isfinite(
                analysis.utilization[element]
            ):
                continue
            family = 0 if checked.section.family is None else int(checked.section.family[place])
            if (clauses := _terms(code := topology.codes[name], family)) is None:
                continue
            situation = int(analysis.governing_case[element])
            workings = list(_workings(code, checked, place, topology.strength.index(situation)))
            ratios = [
                (working.value(term), flange, clause, term)
                for clause, terms in clauses.items()
                for flange, working in enumerate(workings)
                for term in terms
            ]
            # Of checks that tie, the first is the simplest.
            most = max(ratio for ratio, *_ in ratios)
            ratio, flange, clause, term = next(
                (each for each in ratios if each[0] >= (1 - 1e-8) * most), ratios[0]
            )
            ways = {"Lcz": STRONG, "Lcy": WEAK}
            if kind.rotations:
                ways |= {"Lct": TWIST, "Lb": TOP + flange}
            said = {
                symbol: origins.of(element, group, way, len(workings) > 1)
                for symbol, way in ways.items()
            }
            if kind.rotations and not code.takes_context:
                said["Cb"] = origins.of_cb(element, group, TOP + flange)
            lines = _lines(code, clauses, workings[flange], said)
            found[element] = Calculation(
                element,
                situation,
                f"{name} {_real_clause(clause, term, workings[flange])}",
                ratio,
                lines,
            )
    return dict(sorted(found.items()))
