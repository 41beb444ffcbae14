"""The cards of a deck by name and id, and the rule for those that jrqp does not read."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from jrqp.errors import note
from jrqp.formats.nastran import accepted
from jrqp.formats.nastran.cards import Card


class Bulk:
    """The cards that jrqp reads. It refuses a card that would change the answer, and notes the rest."""

    def __init__(self, cards: Iterable[Card]) -> None:
        self._cards: dict[str, list[Card]] = defaultdict(list)
        self.skipped: Counter[str] = Counter()
        self._used: set[int] = set()
        self.parameters: dict[str, Card] = {}
        for card in cards:
            accepted.check_card(card)
            if card.name == "CROD" and card.filled(4):
                # An older form holds two rods.
                self._cards["CROD"].append(Card("CROD", card.line, card.fields[:4]))
                card = Card("CROD", card.line, card.fields[4:])
            self._cards[card.name].append(card)
            if card.name in accepted.CARDS or (
                card.name == "DOPTPRM" and "DISCOD" not in card.fields
            ):
                self.skipped[card.name] += 1
        for card in self.all("PARAM"):
            accepted.check_parameter(card)
            self.parameters[name := card.text(0)] = card
            if name not in (*accepted.HONOURED, "AUTOSPC"):
                self.skipped[f"PARAM {name}"] += 1

    def all(self, *names: str) -> list[Card]:
        """The cards with these names."""
        return [card for name in names for card in self._cards[name]]

    def used(self, card: Card) -> Card:
        """A card that something calls for, which is therefore checked and not skipped."""
        if card.name in accepted.FIELDS_IF_USED and id(card) not in self._used:
            accepted.check_fields(card, accepted.FIELDS_IF_USED[card.name])
            self._used.add(id(card))
            self.skipped -= Counter([card.name])
        return card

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
