"""`Table`: rows of text and numbers, for the terminal, notebooks, the report and workbooks alike."""

import html
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jrqp.errors import printable

MOST_ROWS = 40
DIGITS = 4


class Share(float):
    """A number that is shown as a percentage."""


class Exact(float):
    """A number that is shown with more digits: a size, a weight, or what the user gave."""


def shown(cell: Any) -> str:
    """A cell as text. A number keeps its whole part, and gets a power of ten only if it is long."""
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if not math.isfinite(cell):
        return "" if math.isnan(cell) else str(cell)
    if isinstance(cell, Share):
        return f"{cell + 0.0:.1%}".replace("-0.0%", "0.0%")
    digits = 7 if isinstance(cell, Exact) else DIGITS
    return f"{cell:.0f}" if 10**digits - 0.5 <= abs(cell) < 1e7 else f"{cell + 0.0:.{digits}g}"


def unit_of(expression: str, labels: Mapping[str, str]) -> str:
    """A unit such as "force/length^2" in a model's own labels; "" unless it has them all."""
    known = {"angle": "rad", "Hz": "Hz", **labels}
    if not all(
        known.get(base) for base in re.findall(r"[A-Za-z]+", expression.replace(" or ", " "))
    ):
        return ""
    powers = re.sub(r"\^(\d)", lambda power: "⁰¹²³⁴⁵⁶"[int(power[1])], expression).replace("*", "·")
    return re.sub(r"[A-Za-z]+", lambda base: known.get(base[0], base[0]), powers)


def heading(name: str, expression: str, labels: Mapping[str, str]) -> str:
    """A column's name, with its unit in brackets if that is known."""
    return f"{name} ({unit})" if (unit := unit_of(expression, labels)) else name


class Table(NamedTuple):
    """Rows under a title. Columns of numbers are set flush right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    remark: str = ""

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds any number."""
        return any(isinstance(row[column], int | float) for row in self.rows[:1000])

    def filled(self) -> "Table":
        """Without its empty columns."""
        kept = [
            k for k in range(len(self.header)) if any(row[k] not in (None, "") for row in self.rows)
        ]
        return self._replace(
            header=[self.header[k] for k in kept],
            rows=[[row[k] for k in kept] for row in self.rows],
        )

    def shortened(self, most: int = MOST_ROWS) -> "Table":
        """At most `most` rows, and one that counts the rest."""
        if len(self.rows) <= most:
            return self
        rest = [f"and {len(self.rows) - most} more"] + [""] * (len(self.header) - 1)
        return self._replace(rows=[*self.rows[:most], rest])

    def text(self) -> str:
        """As aligned columns."""
        cells = [[printable(shown(cell)) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        sides = [str.rjust if self.is_numeric(k) else str.ljust for k in range(len(widths))]
        lines = (
            "  ".join(
                side(cell, width) for side, cell, width in zip(sides, row, widths, strict=True)
            )
            for row in cells
        )
        return "\n".join([printable(self.title), *(f"  {line}".rstrip() for line in lines)])

    def html_rows(self) -> list[str]:
        """The header and then each row."""
        styles = [
            ' align="right"' if self.is_numeric(k) else ' align="left"'
            for k in range(len(self.header))
        ]

        def line(tag: str, cells: Sequence[Any]) -> str:
            pairs = zip(
                styles, (html.escape(printable(shown(cell))) for cell in cells), strict=True
            )
            return (
                "<tr>" + "".join(f"<{tag}{style}>{cell}</{tag}>" for style, cell in pairs) + "</tr>"
            )

        return [line("th", self.header), *(line("td", cells) for cells in self.rows)]

    def html(self) -> str:
        """As an HTML table."""
        header, *rows = self.html_rows()
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return f"<table>{caption}<thead>{header}</thead><tbody>{''.join(rows)}</tbody></table>"
