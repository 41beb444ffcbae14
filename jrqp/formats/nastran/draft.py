"""The document that a deck becomes, with the card behind each of its entries."""

from typing import Any

from jrqp.formats.nastran.cards import Card


class Draft:
    """The document that a deck is becoming: its entries by key and name, each with the line that it came from."""

    def __init__(self) -> None:
        self.entries: dict[str, dict[str, Any]] = {}
        self.places: dict[Any, str] = {}

    def put(self, key: str, name: object, entry: Any, card: Card) -> None:
        """Add one."""
        if str(name) in (named := self.entries.setdefault(key, {})):
            raise card.refuse(f"this id is taken by the card at {self.places[key, str(name)]}")
        named[str(name)], self.places[key, str(name)] = entry, card.line.place
