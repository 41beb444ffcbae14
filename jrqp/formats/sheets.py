"""The layout of a model as sheets: which sheets there are, and where each column goes in a document."""

from typing import Literal, NamedTuple

from jrqp.formats.cells import header_key

Key = str | int
Kind = Literal["number", "name", "word", "names", "words", "any"]

# In a sheet's path, this stands for the next entry of a list.
NEXT = "+"


class Column(NamedTuple):
    """A header, what its cells hold, and the keys below the row's entry at which they go."""

    header: str
    kind: Kind
    path: tuple[Key, ...]
    aliases: tuple[str, ...] = ()


class Sheet(NamedTuple):
    """Each row is one entry at `path`, where "{header}" stands for the name in that column."""

    name: str
    path: tuple[str, ...]
    columns: tuple[Column, ...]
    aliases: tuple[str, ...] = ()

    @property
    def keys(self) -> list[str]:
        """The headers of the columns that say which entry a row is."""
        return [part[1:-1] for part in self.path if part.startswith("{")]

    def headers(self) -> dict[str, str]:
        """Every spelling accepted, reduced by `header_key`, and the header that it means."""
        named = {
            header_key(alias): c.header for c in self.columns for alias in (c.header, *c.aliases)
        }
        others = (
            {"name": "id", self.name.removesuffix("s").replace("_", ""): "id"}
            if "id" in self.keys
            else {}
        )
        return others | {key: key for key in self.keys} | named


def _numbers(*headers: str) -> tuple[Column, ...]:
    return tuple(Column(header, "number", (header,)) for header in headers)


def _vector(*headers: str, under: tuple[Key, ...] = (), prefix: str = "") -> tuple[Column, ...]:
    return tuple(Column(h, "number", (*under, "xyz".index(h[-1])), (prefix + h,)) for h in headers)


MOST_NODES = 27

SHEETS = (
    Sheet("model", ("{key}",), (Column("value", "any", ()),)),
    Sheet(
        "materials", ("materials", "{id}"), _numbers("E", "density", "nu", "tension", "compression")
    ),
    Sheet("nodes", ("nodes", "{id}"), _vector("x", "y", "z"), ("joints",)),
    Sheet("supports", ("supports", "{node}"), (Column("directions", "words", (), ("fixed",)),)),
    Sheet(
        "groups",
        ("groups", "{id}"),
        (
            Column("material", "name", ("material",)),
            *_numbers("min", "max", "start", "tension", "compression", "buckling"),
            *(
                Column(f"{law} {part}", "number", ("section", law, place))
                for law in ("inertia", "modulus")
                for place, part in enumerate(("factor", "power"))
            ),
        ),
    ),
    Sheet("catalogs", ("groups", "{group}", "catalog", NEXT), (Column("size", "number", ()),)),
    Sheet(
        "members",
        ("elements", "{id}"),
        (
            Column("type", "word", ("type",)),
            *(Column(f"node {place + 1}", "name", ("nodes", place)) for place in range(MOST_NODES)),
            Column("group", "name", ("group",)),
            *_numbers("scale"),
        ),
        ("elements",),
    ),
    Sheet(
        "load_cases",
        ("load_cases", "{id}"),
        _vector("gravity x", "gravity y", "gravity z", under=("gravity",)),
        ("cases",),
    ),
    Sheet(
        "loads",
        ("load_cases", "{case}", "forces", "{node}"),
        (*_vector("x", "y", "z", prefix="f"), Column("moment", "number", (2,), ("rz", "mz"))),
        ("forces",),
    ),
    Sheet("line_loads", ("load_cases", "{case}", "line_loads", "{member}"), _vector("x", "y")),
    Sheet("masses", ("masses", "{node}"), (Column("mass", "number", ()),)),
    Sheet(
        "displacement_limits",
        ("limits", "displacement", NEXT),
        (
            Column("nodes", "names", ("nodes",)),
            Column("directions", "words", ("directions",)),
            *_numbers("max", "min"),
            Column("cases", "names", ("cases",)),
        ),
    ),
    Sheet("frequency_limits", ("limits", "frequency", NEXT), _numbers("mode", "min", "max")),
    Sheet("shape", ("shape", "{id}"), _numbers("start", "min", "max")),
    Sheet(
        "shape_sets",
        ("shape", "{variable}", "sets", NEXT),
        (
            Column("node", "name", ("node",)),
            Column("direction", "word", ("direction",)),
            *_numbers("factor", "offset"),
        ),
    ),
)

BY_NAME = {header_key(name): sheet for sheet in SHEETS for name in (sheet.name, *sheet.aliases)}
# Columns that are the user's own, and are not read.
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
