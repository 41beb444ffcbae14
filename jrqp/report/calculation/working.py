"""Terms worked out for one member, and written as formulas: in symbols, and with the numbers put in."""

import math
from collections.abc import Iterator, Mapping

from jrqp.report.calculation.terms import OPERATIONS, Term

# Enough that a calculator gives each result again to its fourth digit.
DIGITS = 5
_ZERO = Term("number", data=0)
_CONSTANTS = {math.pi: "π", math.pi**2: "π²", 8 / 9: "8/9"}
# Each sign, and how tightly it binds.
_SIGNS = {"add": (" + ", 1), "sub": (" − ", 1), "mul": ("·", 2), "div": ("/", 2), "pow": ("^", 3)}
_COMPARISONS = {"lt": ("<", "≥"), "le": ("≤", ">"), "gt": (">", "≤"), "ge": ("≥", "<")}
_ATOM = 4


def number(value: float) -> str:
    """A number as text, with no more digits than a calculator needs."""
    text = f"{value + 0.0:.{DIGITS}g}"
    return (
        f"{float(text):.0f}"
        if 1e4 < abs(value) < 1e7
        else text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    )


class Working:
    """Works terms out for one set of inputs, and writes them as formulas. It skips branches not taken.

    Attributes:
        reasons: For a step that is one of several, the comparison that chose it.
    """

    def __init__(self, inputs: Mapping[str, float]) -> None:
        self.inputs, self.reasons = inputs, dict[Term, Term]()
        self._values, self._plain = dict[Term, float](), dict[Term, Term]()

    def value(self, term: Term) -> float:
        """Of any term."""
        if term not in self._values:
            self._values[term] = self._value(term)
        return self._values[term]

    def _value(self, term: Term) -> float:
        match term.operation:
            case "number":
                return term.data
            case "input":
                return self.inputs[term.data]
            case "step":
                return self.value(term.parts[0])
            case "select_n":
                return self.value(term.parts[1 + int(self.value(term.parts[0]))])
        try:
            return OPERATIONS[term.operation](*map(self.value, term.parts))
        except (ArithmeticError, ValueError):
            return math.nan

    def plain(self, term: Term) -> Term:
        """Without the branches that are not taken, what is zero, and steps that only rename an input."""
        if term not in self._plain:
            self._plain[term] = self._simplified(term)
        return self._plain[term]

    def _simplified(self, term: Term) -> Term:
        operation, parts = term.operation, term.parts
        if operation == "step":
            return inner if (inner := self.plain(parts[0])).operation == "input" else term
        if operation in ("number", "input"):
            return term if self.value(term) else _ZERO
        if operation == "select_n":
            chosen = self.plain(parts[1 + int(self.value(parts[0]))])
            if all(self.plain(part).operation == "step" for part in parts[1:]):
                self.reasons.setdefault(chosen, parts[0])
            return chosen
        first, *others = plain = tuple(map(self.plain, parts))
        # A choice between steps is the code's; any other only keeps a branch in its range.
        if operation in ("max", "min") and (
            first is others[0] or {x.operation for x in plain} != {"step"}
        ):
            return self.winner(Term(operation, plain))
        if (operation == "mul" and _ZERO in plain) or (
            operation in ("div", "pow", "sqrt") and first is _ZERO
        ):
            return _ZERO
        for neutral, operations in ((0, ("add", "sub")), (1, ("mul", "div"))):
            for place in (
                (1, 0) if operation == operations[0] else (1,) * (operation == operations[1])
            ):
                if plain[place].operation == "number" and plain[place].data == neutral:
                    return plain[1 - place]
        return Term(operation, plain)

    def winner(self, term: Term) -> Term:
        """The part that a largest or a least is; the first, if they tie."""
        return term.parts[self.value(term) != self.value(term.parts[0])]

    def leaves(self, term: Term, governing: bool = False) -> Iterator[Term]:
        """The inputs and steps that it rests on, each after its own. If `governing`, no loser's."""
        term = self.plain(term)
        parts = term.parts
        if governing and term.operation in ("max", "min"):
            parts = (self.winner(term),)
        elif not governing and term in self.reasons:
            parts = (*self.reasons[term].parts, *parts)
        for part in parts:
            yield from self.leaves(part, governing)
        if term.operation in ("input", "step"):
            yield term

    def text(self, term: Term, numbers: bool) -> str:
        """As a formula."""
        return self._written(self.plain(term), numbers)[0]

    def reason(self, step: Term) -> str:
        """Why this step applies, and not its alternative."""
        test = self.reasons.get(step)
        if test is None or test.operation not in _COMPARISONS:
            return ""
        sign = _COMPARISONS[test.operation][not self.value(test)]
        return f" {sign} ".join(self.text(part, False) for part in test.parts)

    def _written(self, term: Term, numbers: bool) -> tuple[str, int]:
        """And how tightly it holds together."""
        operation = term.operation
        if operation in ("input", "step") and not numbers:
            return term.data if operation == "input" else term.data.symbols[0], _ATOM
        if operation in ("number", "input", "step"):
            value = float(self.value(term))
            text = _CONSTANTS.get(value) if operation == "number" else None
            text = text or number(value)
            return text, 0 if value < 0 else 2 if "/" in text or "e" in text else _ATOM
        parts = [self._written(part, numbers) for part in term.parts]
        if operation not in _SIGNS:
            name = {"sqrt": "√", "neg": "−", "log": "ln"}.get(operation, operation)
            return f"{name}({', '.join(text for text, _ in parts)})", 1 if name == "−" else _ATOM
        sign, rank = _SIGNS[operation]
        least = rank + (operation == "pow"), rank + (operation not in ("add", "mul"))
        left, right = (
            text if own >= most else f"({text})"
            for (text, own), most in zip(parts, least, strict=True)
        )
        return (f"{left}²" if (operation, right) == ("pow", "2") else f"{left}{sign}{right}"), rank
