"""`save_results`: a report, a workbook or a VTU file."""

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jrqp.design.result import Design
from jrqp.design.wording.table import Share
from jrqp.errors import ModelError, printable
from jrqp.formats.checks.schema import validate
from jrqp.formats.document.unbuild import to_document, with_design
from jrqp.formats.output import write_text
from jrqp.formats.sheets.spreadsheet import RESULTS, write_spreadsheet
from jrqp.keys.lookup import Document
from jrqp.model.model import Model
from jrqp.report import listings as tables
from jrqp.report.results import Results
from jrqp.report.steel_tables import areas, in_one_table

SUFFIXES = (".html", ".xlsx", ".vtu")


def save_results(
    model: Model,
    path: str | os.PathLike[str],
    design: Design | None = None,
    *,
    savings: Mapping[int, Design] | None = None,
) -> None:
    """Write the results of a design, or of the model at its start.

    Args:
        model: The structure.
        path: A report, `.html`; a workbook of the model and its results, `.xlsx`; or for ParaView, `.vtu`.
        design: One design of it.
        savings: What `fewer_sections` gave, for a table of what each further section saves.
    """
    if Path(path).suffix.lower() not in SUFFIXES:
        raise ModelError(f"{path}: results are written as {', '.join(SUFFIXES)}")
    write_results(dataclasses.replace(Results.of(model, design), savings=savings), Path(path))


def write_results(results: Results, path: Path, document: Document | None = None) -> None:
    """Write them, in a workbook beside the `document` that the model was read from."""
    # Each of these imports a library that takes a while.
    if path.suffix.lower() == ".vtu":
        from jrqp.report.vtu import write_vtu

        write_vtu(results, path)
    elif path.suffix.lower() == ".xlsx":
        document, design = document or validate(to_document(results.model)), results.design
        if design is not None:
            document = with_design(document, design.sizes, design.sections, design.shape)
        write_spreadsheet(document, path, _sheets(results))
    else:
        from jrqp.report.page import page

        write_text(path, page(results))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return (
            float(value) * (100 if isinstance(value, Share) else 1)
            if math.isfinite(value)
            else str(value)
        )
    return printable(value) or None if isinstance(value, str) else value


def _sheets(results: Results) -> dict[str, list[list[Any]]]:
    lines = ["verdict", *results.verdict]
    sheets = {f"{RESULTS} verdict": [[_cell(line)] for line in lines]}
    of_steel = areas(results), in_one_table(results, tables.section_names(results))
    for table in (
        *tables.leading(results),
        *tables.detailed(results),
        *(x for x in of_steel if x.rows),
    ):
        shares = [
            any(isinstance(row[k], Share) for row in table.rows) for k in range(len(table.header))
        ]
        header = [name + " (%)" * share for name, share in zip(table.header, shares, strict=True)]
        sheets[f"{RESULTS} {table.title.lower()}"] = [
            [*map(_cell, row)] for row in (header, *table.rows)
        ]
    return sheets
