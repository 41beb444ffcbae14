"""The input as it was understood: the sheets that the model would be saved as, with their units."""

from typing import Any

from jrqp.design.wording.table import Exact, Table, heading
from jrqp.formats.checks.schema import validate
from jrqp.formats.document.unbuild import to_document
from jrqp.formats.sheets.cells import read_name
from jrqp.formats.sheets.layout import SHEETS
from jrqp.formats.sheets.writing import to_grids
from jrqp.model.model import Model

# These are long and say least, so they come last.
_GEOMETRY = ("nodes", "members")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return read_name(value)
    return value if value is None else Exact(value)


def input_tables(model: Model) -> list[Table]:
    """The model as it was understood: a table for each sheet of its workbook that has a row."""
    grids, found = to_grids(validate(to_document(model))), []
    for sheet in sorted(SHEETS, key=lambda sheet: sheet.name in _GEOMETRY):
        header, *rows = grids.get(sheet.name, [[]])
        units = {column.header: column.unit for column in sheet.columns}
        named = [heading(name, units.get(name, ""), model.units) for name in header]
        title = (
            "Units and settings"
            if sheet.name == "model"
            else sheet.name.replace("_", " ").capitalize()
        )
        # The report has those as one table.
        if rows and sheet.name not in ("combinations", "factors"):
            found.append(Table(title, named, [[*map(_cell, row)] for row in rows]).filled())
    return found
