"""Which freedoms the links tie to which, and which their springs join. `link_factors.py` has the numbers.

A slot is one freedom of one node: node × freedoms + direction. The slot after the last is the ground.
"""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from jrqp.errors import PlacedError
from jrqp.keys.key import Path
from jrqp.model.contents import Contents

# The freedoms of its leader that each one of a rigid follower depends on, along the global axes.
_CARRIED = {3: ((0, 4, 5), (1, 3, 5), (2, 3, 4), (3,), (4,), (5,)), 2: ((0, 2), (1, 2), (2,))}


class Links(NamedTuple):
    """A model's links as index arrays.

    A tied slot is a sum of terms, each a factor times a slot that is not tied. Each link gives direct
    factors. Where links follow one another, a term's factor is a sum of products of those.

    Attributes:
        pairs: The leader and the follower of each rigid pair.
        carried: (pair, freedom): whether the follower follows in that direction.
        shares: For each node that takes a share: the link, its own node, the node, and the weight's place.
        taking: (share, freedom): whether it takes its share in that direction.
        firsts: For each term of an equation, the first of that equation.
        tied: For each term, the slot that follows.
        sources: And the slot that it follows.
        products: A term, a direct factor, and the term that this multiplies, or else their number.
        connectors: The two nodes of each spring link. The ground is the node after the last.
        soft: The equations with a stiffness, and then their terms, padded with the number of those.
        sprung: (spring, k): the slots whose weighted sum stretches each spring.
    """

    pairs: np.ndarray
    carried: np.ndarray
    shares: np.ndarray
    taking: np.ndarray
    firsts: np.ndarray
    tied: np.ndarray
    sources: np.ndarray
    products: np.ndarray
    connectors: np.ndarray
    soft: np.ndarray
    sprung: np.ndarray


def _table(rows: Any, width: int) -> np.ndarray:
    return np.array(rows, np.int32).reshape(-1, width)


def _padded(rows: list[list[int]], fill: int) -> np.ndarray:
    width = max(map(len, rows), default=1)
    return _table([row + [fill] * (width - len(row)) for row in rows], width)


class _Reader:
    """Gathers the terms and springs of a model's links, one link at a time."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.freedoms = contents, len(contents.directions)
        self.direct: dict[
            int, list[tuple[int, int]]
        ] = {}  # sources, and the places of their factors
        self.owners: dict[int, Path] = {}
        self.factors = 0

    def rows(self, axis: str, *keys: str) -> Any:
        """Each link of a kind: its path, and the values of these keys."""
        name = {"rigid": "rigid_links", "spread": "spread_links", "connector": "spring_links"}[axis]
        columns = (self.contents.column(f"{name}.{{{axis}}}.{key}") for key in keys)
        return zip(((name, link) for link in self.contents.names[axis]), *columns, strict=True)

    def ways(self, named: list[str] | None, count: int = 6) -> list[int]:
        directions = self.contents.directions
        return sorted({*map(directions.index, named or directions[:count])})

    def tie(self, slot: int, path: Path, terms: list[tuple[int, int]]) -> None:
        node, way = divmod(slot, self.freedoms)
        what = f"{self.contents.directions[way]} of node {self.contents.nodes[node]!r}"
        if slot in self.owners:
            raise PlacedError(path, f"ties {what}, which follows {self.owners[slot][1]!r} already")
        if self.contents.supports[node, way]:
            raise PlacedError(path, f"ties {what}, which is fixed; support what it follows instead")
        self.direct[slot], self.owners[slot] = terms, path

    def rigid(self) -> tuple[np.ndarray, np.ndarray]:
        contents, count, pairs, carried = self.contents, self.freedoms, [], []
        turned = set(contents.inclined)
        for path, node, nodes, named in self.rows("rigid", "node", "nodes", "directions"):
            leader = contents.places["node"][node]
            for follower in contents.find("node", dict.fromkeys(nodes)).tolist():
                for way in self.ways(named):
                    sources: Any = _CARRIED[contents.axes][way]
                    if leader in turned or follower in turned:
                        sources = range(0 if way < contents.axes else contents.axes, count)
                    terms = [(leader * count + k, self.factors + way * count + k) for k in sources]
                    self.tie(follower * count + way, path, terms)
                pairs.append((leader, follower))
                carried.append([way in self.ways(named) for way in range(count)])
                self.factors += count**2
        return _table(pairs, 2), np.array(carried, bool).reshape(-1, count)

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        contents, count, shares, taking = self.contents, self.freedoms, [], []
        listed: dict[str, list[Any]] = defaultdict(list)
        columns = (
            f"spread_links.{{spread}}.shares.[share].{key}" for key in ("nodes", "directions")
        )
        for weight, (path, *share) in enumerate(
            zip(contents.names["share"], *map(contents.column, columns), strict=True)
        ):
            listed[path[1]].append((weight, *share))
        links = self.rows("spread", "node", "nodes", "directions")
        for link, (path, node, nodes, named) in enumerate(links):
            own, sources = contents.places["node"][node], []
            for weight, names, ways in [
                (contents.length("share"), nodes or [], None),
                *listed[path[1]],
            ]:
                ways = self.ways(ways, contents.axes)
                for source in contents.find("node", names).tolist():
                    sources += [(source * count + way, self.factors + way) for way in ways]
                    shares.append((link, own, source, weight))
                    taking.append([way in ways for way in range(count)])
                    self.factors += count**2
            for way in self.ways(named):
                self.tie(own * count + way, path, [(s, at + way * count) for s, at in sources])
        return _table(shares, 4), np.array(taking, bool).reshape(-1, count)

    def equations(self) -> tuple[np.ndarray, list[list[int]], list[int]]:
        """The first term beside each term; the soft equations with their terms; and each term's slot."""
        contents, prefix = self.contents, "equations.{equation}.terms.[term]."
        nodes = contents.find("node", contents.column(prefix + "node")).tolist()
        ways = map(contents.directions.index, contents.column(prefix + "direction"))
        slots = [node * self.freedoms + way for node, way in zip(nodes, ways, strict=True)]
        terms = defaultdict(list)
        for term, path in enumerate(contents.names["term"]):
            terms[contents.places["equation"][path[1]]].append(term)
        soft = []
        for equation, (first, *rest) in terms.items():
            if (equation,) in contents.words["equations.{equation}.stiffness"]:
                soft.append([equation, first, *rest])
            else:
                path = ("equations", contents.names["equation"][equation])
                self.tie(slots[first], path, [(slots[term], self.factors + term) for term in rest])
        return np.array([own[0] for own in terms.values() for _ in own], np.int32), soft, slots

    def resolved(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms, and the products that make up their factors."""
        needs = {
            slot: [s for s, _ in terms if s in self.direct] for slot, terms in self.direct.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            path = self.owners[error.args[1][0]]
            raise PlacedError(
                path, "makes a node follow itself, alone or with other links"
            ) from None
        ground = self.contents.supports.size
        terms: list[tuple[int, int]] = []
        places: dict[int, dict[int, int]] = {}
        products = []
        for slot in order:
            own = places[slot] = {}
            for source, factor in self.direct[slot] or [(ground, self.factors)]:
                for final, before in places.get(source, {source: -1}).items():
                    if final not in own:
                        own[final] = len(terms)
                        terms.append((slot, final))
                    products.append((own[final], factor, before))
        table = _table(products, 3)
        table[table[:, 2] < 0, 2] = len(terms)
        return _table(terms, 2), table


def read_links(contents: Contents) -> Links:
    """Refuse a freedom that is tied twice, that is tied and fixed, or that follows itself."""
    reader = _Reader(contents)
    (pairs, carried), (shares, taking) = reader.rigid(), reader.spread()
    firsts, soft, slots = reader.equations()
    terms, products = reader.resolved()
    count, ground = reader.freedoms, contents.supports.size
    ends = [contents.find("node", nodes).tolist() for _, nodes in reader.rows("connector", "nodes")]
    connectors = _table([(*nodes, len(contents.nodes))[:2] for nodes in ends], 2)
    joined = np.minimum(connectors[:, :, None] * count + np.arange(count), ground)
    sprung = np.repeat(joined.reshape(-1, 2 * count), count, axis=0).tolist()
    sprung += [[slots[term] for term in row[1:]] for row in soft]
    return Links(
        pairs, carried, shares, taking, firsts, terms[:, 0], terms[:, 1], products, connectors,
        _padded(soft, len(slots)), _padded(sprung, ground),
    )  # fmt: skip


class Fold(NamedTuple):
    """Some small matrices that meet tied slots, and the slots that take the place of theirs.

    Attributes:
        which: Their places among their kind.
        slots: (matrix, new).
        terms: (matrix, old, new): the term that leads from one to the other. The number of terms
            stands for a factor of 0, and one more for 1.
    """

    which: np.ndarray
    slots: np.ndarray
    terms: np.ndarray


def folds_of(links: Links, slots: np.ndarray, ground: int) -> tuple[Fold, ...]:
    """How ties change the matrices on these slots. Folds of like size go together, so a wide one pads no others."""
    count, following = len(links.tied), defaultdict(list)
    for term, (slot, source) in enumerate(
        zip(links.tied.tolist(), links.sources.tolist(), strict=True)
    ):
        following[slot].append((source, term))
    alike = defaultdict(list)
    for which in np.flatnonzero(np.isin(slots, links.tied).any(axis=1)).tolist():
        new: dict[int, int] = {}
        entries = [
            (old, new.setdefault(source, len(new)), term)
            for old, slot in enumerate(slots[which].tolist())
            for source, term in following.get(slot, [(slot, count + 1)])
        ]
        alike[max(len(new), 32).bit_length() // 2].append((which, list(new), entries))
    folds = []
    for rows in alike.values():
        places, news, listed = zip(*rows, strict=True)
        table = _padded(list(news), ground)
        terms = np.full((len(rows), slots.shape[1], table.shape[1]), count, np.int32)
        for own, entries in zip(terms, listed, strict=True):
            old, column, term = np.array(entries).T
            own[old, column] = term
        folds.append(Fold(np.array(places, np.int32), table, terms))
    return tuple(folds)
