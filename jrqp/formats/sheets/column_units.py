"""The units that a workbook's columns are in, and what turns them into the model's."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jrqp.errors import ModelError, list_names, note
from jrqp.formats.sheets import units
from jrqp.formats.sheets.headers import Table
from jrqp.formats.sheets.layout import Column
from jrqp.keys import prices

_SI = {"length": "m", "force": "N", "weight": "kg", "temperature": "K"}
_SAYS_UNITS = re.compile(
    r"\bunits?\b.*|\bin\s+[A-Za-z]+(?:(?:\s+(?:per|and)\s+|\s*[,/-]\s*)[A-Za-z]+)*", re.I
)
_IN_TITLE = re.compile(r"(?:\bin\s+|[(\[])([^\s()\[\],;]+)")


class _Unsettled(NamedTuple):
    """A column whose unit is known, but not the model's."""

    place: str
    heading: str
    powers: list[int]
    size: float


def read_factors(tables: Sequence[Table], labels: Mapping[str, str]) -> list[dict[str, Fraction]]:
    """The factors that bring each table's columns to the model's units. A unit in doubt gets a warning."""
    factors: list[dict[str, Fraction]] = []
    unsettled, bare = list[_Unsettled](), False
    totals = dict(labels)
    for table in tables:
        factors.append({})
        as_they_stand = False
        for column in table.columns:
            if column.kind != "number" or not any(column.header in r for _, r in table.records):
                continue
            text = table.units.get(column.header) or _from_titles(table, column.unit, labels)
            scale = Fraction(1)
            if text and column.key in prices.KEYS and column.unit:
                scale, text = _read_rate(table.place, column, text, totals)
            factors[-1][column.header] = scale
            given, heading = units.parse(text), f"{column.header} ({text})"
            if not text or (given == [units.Unit()] and column.unit):
                as_they_stand |= bool(column.unit)
            elif (factor := units.conversion(given, column.unit, labels)) is not None:
                factors[-1][column.header] = scale * factor
            elif any(labels.get(base) == text for base in column.unit.split(" or ")):
                continue
            elif (size := units.conversion(given, column.unit, _SI)) is not None:
                choice = next(
                    choice
                    for choice, spelt in zip(
                        units.alternatives(column.unit), column.unit.split(" or "), strict=True
                    )
                    if units.conversion(given, spelt, _SI) is not None
                )
                powers = [choice.get(base, 0) for base in _SI]
                unsettled.append(_Unsettled(table.place, heading, powers, float(size)))
            else:
                wanted = f"a unit of {column.unit}" if column.unit else "a plain number"
                if given or column.key in prices.KEYS:
                    raise ModelError(
                        f"{table.place}: the column {column.header!r} takes {wanted}, and {text!r} is none"
                    )
                note(
                    f"{table.place}: {text!r} is not known as {wanted}, so the column "
                    f"{column.header!r} is read as it stands, in the model's units"
                )
        if as_they_stand and not any(
            _from_titles(table, c.unit, labels, quiet=True) for c in table.columns
        ):
            refuse_other_units(table.place, table.titles, labels)
        bare |= as_they_stand
    if unsettled:
        _check_unsettled(unsettled, labels, bare)
    return factors


def _read_rate(
    place: str, column: Column, text: str, totals: dict[str, str]
) -> tuple[Fraction, str]:
    """The factor for a rate's money or carbon, and the rest of its unit. The first that is named holds for all."""
    counted, rest = units.split_rate(text)
    total = "carbon" if column.header == "carbon" else "cost"
    if counted in ("", "1"):
        return Fraction(1), rest
    wanted = totals[total] = totals.get(total) or counted
    # A rate of carbon may name only the mass, as in kg/t.
    given, own = (units.amount(x) or units.amount(f"{x}CO2e") for x in (counted, wanted))
    if given and own and given[1] == own[1]:
        return given[0] / own[0], rest
    if counted.lower() != wanted.lower():
        raise ModelError(
            f"{place}: the column {column.header!r} is in {counted}, but the model's {total} is in {wanted}"
        )
    return Fraction(1), rest


def _from_titles(
    table: Table, expression: str, labels: Mapping[str, str], quiet: bool = False
) -> str:
    """A unit for this kind of number in the name of the sheet or above its header, as "Loads in kN"."""
    for text in _IN_TITLE.findall(" ".join(table.titles)) if expression else ():
        if units.conversion(units.parse(text), expression, labels) not in (None, 1):
            if not quiet:
                note(
                    f"{table.place}: the title gives {text}, so numbers of that kind are converted from it"
                )
            return str(text)
    return ""


def refuse_other_units(place: str, titles: Sequence[str], labels: Mapping[str, str]) -> None:
    """Refuse a title such as "Units: kip, ft" above numbers that would be read in the model's other units."""
    for said in _SAYS_UNITS.findall(" ".join(titles)):
        for word in re.findall(r"[A-Za-z]+", said):
            given = units.parse("t" if word.lower() in ("ton", "tons") else word)
            sizes = [
                units.conversion(given, base, labels) for base in ("force", "length", "weight")
            ]
            if any(sizes) and 1 not in sizes and word not in ("in", "k", "g", "t"):
                raise ModelError(
                    f"{place}: a title above gives {word}, which is not the model's unit; "
                    "convert the numbers, or in a model's sheet put the unit in each header"
                )


def _check_unsettled(columns: list[_Unsettled], labels: Mapping[str, str], bare: bool) -> None:
    """Numbers can be taken as they stand only if one system of units has all these columns."""
    rows, sizes = [column.powers for column in columns], [column.size for column in columns]
    missing = []
    for place, base in enumerate(_SI):
        size = units.conversion(units.parse(labels[base]), base, _SI) if labels.get(base) else None
        if size is not None:
            rows.append([int(other == base) for other in _SI])
            sizes.append(float(size))
        elif any(column.powers[place] for column in columns):
            missing.append(f"units.{base}")
    headings = list_names(dict.fromkeys(column.heading for column in columns))
    remedy = f"give {' and '.join(missing)} in the sheet 'model', as units that jrqp knows"
    matrix, logs = np.array(rows, float), np.log(sizes)
    if np.abs(matrix @ np.linalg.lstsq(matrix, logs)[0] - logs).max() > 1e-9:
        raise ModelError(
            f"{columns[0].place}: the columns {headings} are in no one system of units; {remedy}, "
            "and they are converted"
        )
    if bare:
        note(
            f"{columns[0].place}: {headings} cannot be converted, and are read as they stand, though "
            f"columns with no unit could differ from them; {remedy}"
        )
