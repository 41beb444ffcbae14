"""Coordinate systems, grids, and the directions of their freedoms."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jrqp.formats.nastran.bulk import Bulk, look_up
from jrqp.formats.nastran.cards import Card
from jrqp.keys.values import DIRECTIONS

Vector = Float[np.ndarray, "3"]

DEEPEST_SYSTEM = 100


class System(NamedTuple):
    """A coordinate system: R, C or S, with its origin and its axes as rows, in the basic system."""

    kind: str
    origin: Vector
    axes: Float[np.ndarray, "3 3"]

    def point(self, local: list[float]) -> Vector:
        """A point in the basic system."""
        first, second, third = local
        if self.kind == "C":
            local = [first * _cos(second), first * _cos(second - 90), third]
        elif self.kind == "S":
            flat = first * _cos(second - 90)
            local = [flat * _cos(third), flat * _cos(third - 90), first * _cos(second)]
        return self.origin + np.array(local) @ self.axes

    def directions(self, at: Vector) -> Float[np.ndarray, "3 3"]:
        """The system's three directions at a point, as rows in the basic system."""
        x, y, z = self.axes @ (at - self.origin)
        around, down = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)
        outward, tangent = (
            np.array([np.cos(around), np.sin(around), 0]),
            np.array([-np.sin(around), np.cos(around), 0]),
        )
        up = np.array([0, 0, 1.0])
        local = {
            "R": np.eye(3),
            "C": [outward, tangent, up],
            "S": [
                outward * np.sin(down) + up * np.cos(down),
                outward * np.cos(down) - up * np.sin(down),
                tangent,
            ],
        }
        return np.array(local[self.kind]) @ self.axes


def _cos(degrees: float) -> float:
    """Exactly zero at right angles, so that a plane structure stays in its plane."""
    return 0.0 if degrees % 180 == 90 else float(np.cos(np.radians(degrees)))


def axes_along(user: Card, ends: np.ndarray, up: Vector) -> Float[np.ndarray, "3 3"]:
    """The axes of an element between two points, as rows, with `up` in its xy plane."""
    side = np.cross(along := ends[1] - ends[0], up)
    if not np.linalg.norm(side) > 1e-9 * np.linalg.norm(along) * np.linalg.norm(up):
        raise user.refuse("it has no length, or its orientation lies along it")
    axes = np.array([along, np.cross(side, along), side])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))


class Grids:
    """A deck's grids and coordinate systems. A grid that is joined to another takes the other's name."""

    def __init__(self, bulk: Bulk) -> None:
        self.cards = bulk.by_id("GRID")
        self._system_cards = bulk.by_id("CORD2R", "CORD2C", "CORD2S")
        self._systems = {0: System("R", np.zeros(3), np.eye(3))}
        defaults = bulk.all("GRDSET")
        if len(defaults) > 1:
            raise defaults[1].refuse("a deck may have only one")
        self._defaults = defaults[0] if defaults else None
        self._bulk, self._masters = bulk, dict[int, int]()
        self._on_grids = {
            card.integer(start, "CID"): (card, start)
            for card in bulk.all("CORD1R", "CORD1C", "CORD1S")
            for start in (0, 4)
            if card.text(start)
        }
        self.points = {number: self._point(card, 0) for number, card in self.cards.items()}
        # The grids whose CD must become their node's own axes.
        self.turned: set[int] = set()

    def _point(self, card: Card, depth: int) -> Vector:
        point, holder = card.vector(2, "X"), self._holder(card, 1)
        return self.system(holder, 1, depth).point(point) if holder.text(1) else np.array(point)

    def system(self, user: Card, index: int, depth: int = 0) -> System:
        """The coordinate system that a field names."""
        number = user.integer(index, "coordinate system", 0)
        if number in self._systems:
            return self._systems[number]
        if depth > DEEPEST_SYSTEM:
            raise user.refuse("coordinate systems refer to each other in a loop")
        if number in self._on_grids and number not in self._system_cards:
            card, start = self._on_grids[number]
            named = (
                look_up(self.cards, self._bulk.used(card), start + k, "GRID") for k in (1, 2, 3)
            )
            origin, on_z, in_xz = (self._point(grid, depth + 1) for grid in named)
        else:
            card = look_up(self._system_cards, user, index, "CORD2R, CORD2C or CORD2S")
            base = self.system(card, 1, depth + 1)
            origin, on_z, in_xz = (base.point(card.vector(2 + 3 * i, "ABC"[i])) for i in range(3))
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        if not (lengths := np.linalg.norm(axes, axis=1, keepdims=True)).all():
            raise card.refuse("its three points lie on a line")
        return self._systems.setdefault(number, System(card.name[-1], origin, axes / lengths))

    def number(self, user: Card, index: int) -> int:
        """The grid that a field names."""
        if (number := user.integer(index, "GRID")) not in self.cards:
            raise user.refuse(f"there is no GRID {number}")
        return number

    def node(self, number: int) -> str:
        """The model's node for a grid."""
        while number in self._masters:
            number = self._masters[number]
        return str(number)

    def permanent_supports(self, number: int) -> tuple[set[int], Card]:
        """The components that a grid's PS field holds, and the card that says so."""
        holder = self._holder(self.cards[number], 6)
        return holder.components(6, "PS"), holder

    def directions(self, number: int) -> Float[np.ndarray, "3 3"]:
        """The directions of a grid's translations, as rows in the basic system."""
        return self.system(self._holder(self.cards[number], 5), 5).directions(self.points[number])

    def orientation(self, user: Card, index: int, origin: int, basic: bool = False) -> Vector:
        """A vector in the CD of the grid `origin`, or the way from that to another grid."""
        if user.text(index).isdecimal() and not (user.text(index + 1) or user.text(index + 2)):
            return self.points[self.number(user, index)] - self.points[origin]
        if not (vector := np.array(user.vector(index, "X"))).any():
            raise user.refuse("it needs an orientation: a vector, or a grid")
        return vector if basic else vector @ self.directions(origin)

    def _is_basic(self, number: int) -> bool:
        return self._holder(self.cards[number], 5).integer(5, "CD", 0) == 0

    def own_ways(self, number: int, components: set[int]) -> list[str]:
        """The directions of these components. Unless any axes would do, the node gets the grid's."""
        if not self._is_basic(number) and any(
            len(components & {*own}) % 3 for own in ((1, 2, 3), (4, 5, 6))
        ):
            if number in self._masters or number in self._masters.values():
                raise self.cards[number].refuse(
                    "a skew CD is not supported where rods are joined rigidly"
                )
            self.turned.add(number)
        return [DIRECTIONS[component - 1] for component in sorted(components)]

    def basic_ways(self, number: int, components: set[int]) -> dict[str, float] | None:
        """The basic directions that these components span, each with a sign; None if they are skew."""
        rows = [component - 1 for component in sorted(components)]
        if self._is_basic(number):
            return {DIRECTIONS[row]: 1.0 for row in rows}
        directions = np.kron(np.eye(2), self.directions(number))[rows]
        shares = np.sum(directions**2, axis=0)
        if np.abs(shares - shares.round()).max() > 1e-14:
            return None
        return {
            DIRECTIONS[axis]: float(np.sign(directions[:, axis].sum()))
            for axis in np.flatnonzero(shares.round())
        }

    def _holder(self, card: Card, index: int) -> Card:
        return card if card.text(index) or self._defaults is None else self._defaults

    def join(self, leader: int, follower: int) -> None:
        """Make two grids one node."""
        if self.node(follower) != self.node(leader):
            self._masters[int(self.node(follower))] = int(self.node(leader))
