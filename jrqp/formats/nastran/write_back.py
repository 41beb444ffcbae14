"""A copy of a deck with optimised areas in it."""

import re
from collections.abc import Mapping
from decimal import ROUND_CEILING, Context, Decimal
from pathlib import Path

from jrqp.formats.files import write_text
from jrqp.formats.nastran.cards import Spot
from jrqp.formats.nastran.lines import Deck
from jrqp.formats.nastran.variables import Group


def write_sizes(
    deck: Deck, groups: Mapping[str, Group], sizes: Mapping[str, float], path: Path
) -> None:
    """Change only the areas and the design variables' starts. Included files are written in line."""
    texts = [line.text for line in deck.lines]
    for name, group in groups.items():
        for card, index, scale in group.fields:
            spot = card.spot(index)
            texts[spot.line] = _replaced(
                texts[spot.line], spot, format_real(scale * sizes[name], spot.width)
            )
    text = "".join(texts)
    fits = text.encode(deck.encoding, "ignore").decode(deck.encoding) == text
    write_text(path, text, deck.encoding if fits else "utf-8")


def format_real(value: float, width: int) -> str:
    """A positive number with as many digits as fit, rounded up so that no member gets weaker."""
    exact = Decimal(f"{value:.12g}")
    for digits in range(12, 0, -1):
        rounded = Context(digits, ROUND_CEILING).normalize(exact)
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
