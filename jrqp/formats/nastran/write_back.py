"""A copy of a deck with optimised sizes in it."""

import re
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from math import inf
from pathlib import Path
from typing import Any

from jrqp.errors import note
from jrqp.formats.nastran.cards import Card, Spot
from jrqp.formats.nastran.groups import Group
from jrqp.formats.nastran.lines import Deck
from jrqp.formats.nastran.parts import SIZE
from jrqp.formats.output import MARK, SEAL, write_text

# The dimensions of a hole, which are rounded down.
_INNER = {
    ("nastran tube", "d2"),
    ("nastran i1", "d3"),
    ("nastran chan1", "d3"),
    ("nastran z", "d3"),
}


def write_sizes(
    deck: Deck, groups: Mapping[str, Group], sizes: Mapping[str, Any], path: Path
) -> None:
    """Change the sizes and the variables' starts, and any bound that they would break.

    Each of `sizes` is a number, or the free dimensions by name. Included files are written in line.
    """
    texts = [line.text for line in deck.lines]

    def write(card: Card, index: int, value: float, rounding: str = ROUND_CEILING) -> float:
        spot = card.spot(index)
        number = "-" * (value < 0) + format_real(abs(value), spot.width - (value < 0), rounding)
        texts[spot.line] = _replaced(texts[spot.line], spot, number)
        return Card(card.name, card.line, [number]).real(0, "")

    free = ((name, *pair) for name, group in groups.items() for pair in group.variables.items())
    for name, dimension, (variable, factor) in free:
        value = sizes[name] if dimension == SIZE else sizes[name][dimension] / factor
        inner = (groups[name].entry.get("section", {}).get("shape"), dimension) in _INNER
        written = [
            write(card, index, scale * value, ROUND_FLOOR if inner else ROUND_CEILING) / scale
            for card, index, scale in variable.fields
            if scale
        ]
        for card, low, scale in variable.ranges:
            if scale * min(written) < card.real(low, "", -inf) * (1 - 1e-12):
                write(card, low, scale * min(written), ROUND_FLOOR)
                note(
                    f"{card.line.place}: {card.name} {card.text(0)}: its lower bound is lowered in the copy"
                )
            if scale * max(written) > card.real(low + 1, "", inf) * (1 + 1e-12):
                write(card, low + 1, scale * max(written))
        # PVAL would read the new size.
        for card, index in variable.coefficients:
            write(card, index, card.real(index, ""))
    text, end = (
        "".join(x for x in texts if MARK not in x),
        "\r\n" if texts[0].endswith("\r\n") else "\n",
    )
    text += end * (not text.endswith(("\r", "\n"))) + f"$ {SEAL}{end}"
    fits = text.encode(deck.encoding, "ignore").decode(deck.encoding) == text
    write_text(path, text, deck.encoding if fits else "utf-8")


def format_real(value: float, width: int, rounding: str = ROUND_CEILING) -> str:
    """A positive number with as many digits as fit, rounded up so that no member gets weaker."""
    exact = Decimal(f"{value:.12g}")
    for digits in range(12, 0, -1):
        rounded = Context(digits, rounding).normalize(exact)
        mantissa, _, power = f"{rounded:e}".partition("e")
        for text, tail in ((f"{rounded:f}".removeprefix("0"), ""), (mantissa, power)):
            if len(written := text + "." * ("." not in text) + tail) <= width:
                return written
    raise ValueError(f"{value} does not fit in {width} columns")


def _replaced(text: str, spot: Spot, number: str) -> str:
    content, rest = re.fullmatch(r"([^$\r\n]*)(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
    if spot.free:
        parts = content.split(",")
        parts += [""] * (spot.place + 2 - len(parts))
        old = parts[spot.place + 1]
        parts[spot.place + 1] = old.replace(old.strip(), number) if old.strip() else number
        return ",".join(parts) + rest
    start = 8 + spot.place * spot.width
    content = content.expandtabs(8).ljust(start)
    after = content[start + spot.width :]
    return content[:start] + (number.ljust(spot.width) if after else number) + after + rest
