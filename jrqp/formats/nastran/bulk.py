"""The cards of a deck by name and id, and the rule for those that jrqp does not read."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from jrqp.errors import note
from jrqp.formats.nastran.cards import Card

# fmt: off
_READ = {
    "GRID", "GRDSET", "CORD2R", "CORD2C", "CORD2S", "CROD", "CONROD", "PROD", "MAT1", "SPC", "SPC1",
    "SPCADD", "FORCE", "LOAD", "GRAV", "CONM2", "CMASS1", "CMASS2", "PMASS", "PARAM", "RBAR", "RBE2",
    "EIGRL", "DESVAR", "DVPREL1", "DLINK", "DDVAL", "DRESP1", "DCONSTR", "DCONADD",
}
# Loads that matter only if a subcase selects their set, which is then refused.
OTHER_LOADS = (
    "MOMENT", "MOMENT1", "MOMENT2", "FORCE1", "FORCE2", "PLOAD", "PLOAD1", "PLOAD2", "PLOAD4",
    "RFORCE", "ACCEL", "ACCEL1", "SPCD", "SLOAD",
)
# These act only through a card or a command that is itself refused, or steer Nastran's own solver.
_HARMLESS = {
    *OTHER_LOADS, "DOPTPRM", "DSCREEN", "DEQATN", "DTABLE", "DRESP2", "MDLPRM", "SESET", "PLOTEL",
    "EIGR", "EIGB", "EIGC", "NLPARM", "TSTEP", "FREQ", "FREQ1", "FREQ2", "TEMP", "TEMPD", "DEFORM",
    "MPC", "MPCADD", "CORD1R", "CORD1C", "CORD1S", "PBAR", "PBARL", "PBEAM", "PBEAML", "PSHELL",
    "PSOLID", "PCOMP", "PELAS", "PBUSH", "MAT2", "MAT8", "MAT9", "SET1", "TABLED1", "TABDMP1",
    "DLOAD", "RLOAD1", "RLOAD2", "TLOAD1", "TLOAD2", "DAREA", "ECHOON", "ECHOOFF", "USET", "USET1",
}
# Parameters that change the answer unless they have this value.
_NEUTRAL = {"INREL": 0, "LGDISP": -1, "CK1": 1, "CK2": 1, "CK3": 1, "CM1": 1, "CM2": 1, "CP1": 1, "CP2": 1}
# fmt: on


class Bulk:
    """The cards that jrqp reads. It refuses a card that would change the answer, and notes the rest."""

    def __init__(self, cards: Iterable[Card]) -> None:
        self._cards: dict[str, list[Card]] = defaultdict(list)
        self.skipped: Counter[str] = Counter()
        self.parameters: dict[str, Card] = {}
        for card in cards:
            if card.name not in _READ and card.name not in _HARMLESS:
                raise card.refuse(
                    "this card is not supported, and leaving it out could change the answer"
                )
            if any(text[0] in "=*" for text in card.fields if text) and card.name in _READ:
                raise card.refuse("replication is not supported")
            self._cards[card.name].append(card)
            if card.name in _HARMLESS:
                self.skipped[card.name] += 1
        for card in self.all("PARAM"):
            name = card.text(0)
            if name in _NEUTRAL and card.real(1, "its value") != _NEUTRAL[name]:
                raise card.refuse("this parameter would change the answer, and is not supported")
            self.parameters[name] = card
            if name not in ("WTMASS", "COUPMASS"):
                self.skipped[f"PARAM {name}"] += 1

    def all(self, *names: str) -> list[Card]:
        """The cards with these names."""
        return [card for name in names for card in self._cards[name]]

    def by_id(self, *names: str) -> dict[int, Card]:
        """The cards with these names, by their first field, which must be unique."""
        found: dict[int, Card] = {}
        for card in self.all(*names):
            first = found.setdefault(card.integer(0, "its id"), card)
            if first.fields != card.fields or first.name != card.name:
                raise card.refuse(f"this id is taken by the {first.name} at {first.line.place}")
        return found

    def by_set(self, *names: str) -> dict[int, list[Card]]:
        """The cards with these names, by the set that their first field puts them in."""
        found: dict[int, list[Card]] = {}
        for card in self.all(*names):
            found.setdefault(card.integer(0, "its set"), []).append(card)
        return found

    def note_skipped(self, deck: object) -> None:
        """Say which cards were not used."""
        if self.skipped:
            names = (
                name + f" ({count})" * (count > 1) for name, count in sorted(self.skipped.items())
            )
            note(f"{deck}: skipped cards that do not change the answer: {', '.join(names)}")


def look_up(
    cards: dict[int, Card], user: Card, index: int, what: str, default: int | None = None
) -> Card:
    """The card that a field of `user` names."""
    if (number := user.integer(index, what, default)) not in cards:
        raise user.refuse(f"there is no {what} {number}")
    return cards[number]
