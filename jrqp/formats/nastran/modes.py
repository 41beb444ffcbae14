"""Which natural frequencies a deck asks for, and with which masses."""

from math import inf

from jrqp.errors import ModelError, note
from jrqp.formats.document.source import ModeRange
from jrqp.formats.nastran.accepted import REDUCING
from jrqp.formats.nastran.bulk import Bulk
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.control import Subcase
from jrqp.formats.nastran.parts import Part

DEFAULT_MODES = 10


def read_range(bulk: Bulk, subcase: Subcase) -> ModeRange:
    """The modes of one subcase."""
    if (choice := subcase.choices.get("METHOD")) is None:
        return ModeRange(DEFAULT_MODES)
    if (card := (bulk.by_id("EIGR") | bulk.by_id("EIGRL")).get(choice.set)) is None:
        raise ModelError(
            f"{choice.line.place}: METHOD = {choice.set}: there is no such EIGRL or EIGR"
        )
    if card.name == "EIGRL":
        return _range(_with_options(card), 1, 2, 3)
    # The methods that reduce the whole matrix ignore the range if they are given a number.
    if card.text(1).endswith(("GIV", "HOU")) and card.integer(5, "ND", 0):
        return ModeRange(card.integer(5, "ND"))
    return _range(card, 2, 3, 5)


def _range(card: Card, low: int, high: int, count: int) -> ModeRange:
    least, most = card.real(low, "its least frequency", 0), card.real(high, "its largest", 0) or inf
    return ModeRange(
        card.integer(count, "ND", 0) or (None if most < inf else DEFAULT_MODES), least, most
    )


def _with_options(card: Card) -> Card:
    """An EIGRL with V1=, V2= and ND= from its continuation put in their fields."""
    fields = [card.text(index) for index in range(4)]
    options = "".join(text.ljust(8) for text in card.fields[8:])
    for place, name in enumerate(("V1", "V2", "ND"), 1):
        if value := options.partition(f"{name}=")[2].split():
            fields[place] = value[0]
    return Card(card.name, card.line, fields)


def read_modes(bulk: Bulk, subcases: list[Subcase]) -> ModeRange | None:
    """What an analysis is to show: all that any subcase asks for."""
    ranges = [read_range(bulk, subcase) for subcase in subcases if subcase.analysis == "MODES"]
    if not ranges:
        return None
    counts, lows, highs = zip(*ranges, strict=True)
    return ModeRange(None if None in counts else max(counts), min(lows), max(highs))


def read_mass_matrix(bulk: Bulk, parts: dict[int, Part], vibrates: bool) -> str:
    """The `mass_matrix` of a deck."""
    beams = any(part.section.kind == "beam" for part in parts.values())
    names = ("COUPMASS", "CPROD", *("CPBAR",) * beams)
    coupled = [c for c in bulk.all("PARAM") if c.text(0) in names and c.real(1, "its value") > 0]
    if coupled and (not vibrates or any(part.section.carried for part in parts.values())):
        lumped = "NSM is lumped" if vibrates else "the deck asks for no modes, so masses are lumped"
        note(f"{coupled[0].line.place}: PARAM {coupled[0].text(0)}: {lumped}")
    return "lumped" if not (coupled and vibrates) else "coupmass" if beams else "coupled"


def check_dynamics(bulk: Bulk, turning: set[int]) -> None:
    """Refuse what changes frequencies alone. `turning` holds the grids of a truss with a free rotation."""
    for card in bulk.all("SESET") + [
        c for c in bulk.all("GRID", "GRDSET") if c.integer(7, "SEID", 0)
    ]:
        raise card.refuse("superelements change the frequencies, and are not supported")
    for card in bulk.all(*REDUCING):
        raise card.refuse(
            "a reduction changes the frequencies, and is not supported; remove it, and none is needed"
        )
    twists = any(c.real(3 if c.name == "PROD" else 5, "J", 0) for c in bulk.all("PROD", "CONROD"))
    for card in bulk.all("CONM2", "CMASS1", "CMASS2") if twists else ():
        ends = [(1, any(card.real(i, "I", 0) for i in card.filled(8)))]
        if card.name != "CONM2":
            ends = [(i, card.integer(i + 1, "C", 0) > 3) for i in (2, 4)]
        if any(rotary and card.integer(i, "G", 0) in turning for i, rotary in ends):
            raise card.refuse(
                "rotary inertia on rods with a J gives modes in torsion, which are not supported"
            )
