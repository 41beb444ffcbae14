"""Tables of sections in a document: the choices that they give each group, and their CSV files."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from jrqp.errors import PlacedError, suggest
from jrqp.formats.document.source import Source
from jrqp.keys.key import Path
from jrqp.keys.lookup import Document
from jrqp.sections import profiles as tables
from jrqp.sections.consistency import check_row
from jrqp.sections.profiles import BUILT_IN_TABLES, METRES, PROPERTIES, TABLE, TABLE_NAME, Profiles

# As in "RHS 200 x 100 x 6,3".
MOST_WORDS = 7
# The depth of any section that can be bought, in metres.
SHALLOWEST, DEEPEST = 1e-4, 10


@contextmanager
def _placing(*path: Any) -> Iterator[None]:
    try:
        yield
    except PlacedError:
        raise
    except ValueError as error:
        raise PlacedError(path, str(error)) from None


def read_table_files(source: Source) -> None:
    """Put into a validated document each table that a group names by the path of a CSV file."""
    document = source.document
    for group in document["groups"].values():
        name = group.get("section", {}).get("table", "")
        if name.lower().endswith(".csv") and name not in document.get("tables", {}):
            from jrqp.formats.sheets.spreadsheet import read_sections

            document.setdefault("tables", {})[name] = {"sections": read_sections(source, name)}


def rejoin_wishes(document: Document) -> None:
    """Put together, in place, the names under `choose` that a sheet has parted at a space or a decimal comma."""
    read = dict[str, Profiles]()
    for name, group in document["groups"].items():
        section = group.get("section", {})
        if "table" not in section or len(rest := section.get("choose", [])) < 2:
            continue
        if section["table"] not in read:
            path = ("groups", name, "section", "table")
            read[section["table"]] = _table(document, section["table"], path)
        table = read[section["table"]]
        if all(tables.is_known(table, word) for word in rest):
            continue
        section["choose"] = []
        while rest:
            longest_first = (
                (count, wish)
                for count in range(min(len(rest), MOST_WORDS), 1, -1)
                for spaced in [" ".join(rest[:count])]
                for wish in (spaced, re.sub(r"(?<=\d) (?=\d)", ".", spaced))
                if tables.is_known(table, wish)
            )
            count, wish = next(longest_first, (1, rest[0]))
            section["choose"].append(wish)
            rest = rest[count:]


def read_choices(document: Document) -> dict[str, Profiles]:
    """For each group with a table, the sections that it may take, lightest first."""
    choices, read = {}, dict[str, Profiles]()
    for name, group in document["groups"].items():
        section, path = group.get("section", {}), ("groups", name, "section")
        if "table" not in section:
            continue
        if section["table"] not in read:
            read[section["table"]] = _table(document, section["table"], (*path, "table"))
        table = read[section["table"]]
        with _placing(*path, "choose"):
            places = [p for wish in section.get("choose", ()) for p in tables.matching(table, wish)]
        with _placing(*path, "name"):
            places = places or [table.place_of(section["name"])] if "name" in section else places
        places = sorted({*places} or range(len(table.names)), key=lambda p: (table.values[p, 0], p))
        with _placing("groups", name, "depth"):
            places = _within(table, places, group["depth"]) if "depth" in group else places
        with _placing(*path, "name"):
            choices[name] = table.taken(places)
            choices[name].place_of(section.get("name", choices[name].names[0]))
    return choices


def _within(table: Profiles, places: list[int], depth: Mapping[str, float]) -> list[int]:
    depths = table.column("h")[places]
    if not depths.all():
        raise ValueError("needs a shape for each of its sections")
    fits = (depths >= (1 - 1e-9) * depth.get("min", 0)) & (
        depths <= (1 + 1e-9) * depth.get("max", np.inf)
    )
    if not fits.any():
        raise ValueError(
            f"leaves no section; their depths are from {depths.min():.4g} to {depths.max():.4g}"
        )
    return np.array(places)[fits].tolist()


def _table(document: Document, name: str, path: Path) -> Profiles:
    own = document.get("tables", {})
    if name in own:
        rows, values, seen = own[name]["sections"], [], set()
        for place, row in enumerate(rows):
            with _placing("tables", name, "sections", place):
                if row["name"].upper() in seen:
                    raise ValueError(f"{row['name']!r} is listed twice")
                seen.add(row["name"].upper())
                values.append(tables.properties_of(row))
                check_row(row)
                _check_depth(document, row, own[name].get("length"))
        table, unit = (
            Profiles(tuple(row["name"] for row in rows), np.array(values)),
            own[name].get("length"),
        )
    elif name.upper() in BUILT_IN_TABLES:
        read, unit = BUILT_IN_TABLES[name.upper()]
        table = read()
    else:
        raise PlacedError(path, f"unknown table {name!r}{suggest(name, [*BUILT_IN_TABLES, *own])}")
    if unit is None:
        return table
    if (wanted := document.get("units", {}).get("length", "").strip().lower()) not in METRES:
        raise PlacedError(path, f"needs units.length, one of {', '.join(METRES)}")
    return tables.converted(table, unit, wanted)


def _check_depth(document: Document, row: Document, unit: str | None) -> None:
    """Figures with no unit are in the model's, which is seldom that of a table."""
    depth = max(row.get(key, 0) for key in ("h", "b", "d")) or row["A"] ** 0.5
    unit = unit or document.get("units", {}).get("length", "").strip().lower()
    least = SHALLOWEST * (30 if row.get("shape") in ("I", "box") else 1)
    if unit in METRES and not least <= depth * METRES[unit] <= DEEPEST:
        raise ValueError(
            f"would be {depth:g} {unit} across; give each column its unit, or the table its `length`"
        )


def expanded(document: Document, choices: Mapping[str, Profiles]) -> Document:
    """The document with each group's present section as a shape, whose dimensions are its properties."""
    if not choices:
        return document
    groups = dict(document["groups"])
    for name, profiles in choices.items():
        section = groups[name]["section"]
        values = profiles.values[profiles.place_of(section["name"]) if "name" in section else 0]
        dimensions: dict[str, Any] = dict(zip(PROPERTIES, values.tolist(), strict=True))
        for key in TABLE.dimensions if len(profiles.names) > 1 else ():
            dimensions[key] = dict.fromkeys(("min", "max", "start"), dimensions[key])
        groups[name] = groups[name] | {"section": section | {"shape": TABLE_NAME} | dimensions}
    return document | {"groups": groups}
