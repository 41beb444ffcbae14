"""`load` and `save`, which pick a reader or a writer by the name of the file."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jrqp import gallery
from jrqp.codes import CODES
from jrqp.codes.member import Code, Ratios
from jrqp.elements import BUILT_IN, ElementType
from jrqp.errors import ModelError, suggest
from jrqp.formats.checks.schema import validate
from jrqp.formats.document.build import build_model
from jrqp.formats.document.section_choices import read_table_files, rejoin_wishes
from jrqp.formats.document.source import Source
from jrqp.formats.document.unbuild import to_document
from jrqp.formats.files import reporting
from jrqp.formats.json_file import is_as_written, read_json, write_json
from jrqp.formats.output import check_replaceable, is_marked
from jrqp.keys.lookup import Document
from jrqp.keys.values import spelling_among
from jrqp.mechanics.codes import read_codes
from jrqp.mechanics.kinds import read_kinds
from jrqp.mechanics.sections import read_shapes
from jrqp.model.model import Model
from jrqp.sections.section import Section
from jrqp.sections.shapes import SHAPES, Shape
from jrqp.sqp.problem import check_functions

NASTRAN_SUFFIXES = (".bdf", ".dat", ".nas", ".blk", ".bulk")


def load(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    elements: Mapping[str, ElementType] | None = None,
    shapes: Mapping[str, Callable[..., Section]] | None = None,
    codes: Mapping[str, Callable[..., Ratios]] | None = None,
) -> Model:
    """Read and check a model. Doubtful input gives a `ModelWarning`, and bad input a `ModelError`.

    Args:
        source: A name from the gallery; a dict in the file's format; or the path of a JSON file, a
            workbook, a folder of CSV files or a Nastran deck.
        elements: Element types of your own, by the name that the model's `type` uses.
        shapes: Shapes of section of your own, each a function from its dimensions to a `Section`.
        codes: Design codes of your own, each a function from a member's section, material, lengths
            and forces to its demand over capacity in each clause.

    >>> load("truss72")
    Model('Seventy-two-bar tower, stress and displacement limits', 20 nodes, 72 elements, 16 groups, 2 cases)
    """
    model = make_model(read(source), elements, shapes, codes)
    # Read now, to refuse a faulty one on loading.
    if elements:
        read_kinds(model)
    if shapes:
        read_shapes(model)
    if codes:
        read_codes(model)
    return model


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model as `.json`, as `.xlsx`, or, to a path with no suffix, as a folder of CSV files."""
    if not isinstance(model, Model):
        raise TypeError(f"save takes the model and then the path, not {type(model).__name__} first")
    with Source({}).locating():
        write(validate(to_document(model)), Path(path))


def make_model(
    source: Source,
    elements: Mapping[str, ElementType] | None = None,
    shapes: Mapping[str, Callable[..., Section]] | None = None,
    codes: Mapping[str, Callable[..., Ratios]] | None = None,
) -> Model:
    """The model of a source."""
    check_functions(**{f"shapes[{name!r}]": function for name, function in (shapes or {}).items()})
    check_functions(**{f"codes[{name!r}]": function for name, function in (codes or {}).items()})
    known = CODES | {name: Code(function) for name, function in (codes or {}).items()}
    own = {name: Shape(function) for name, function in (shapes or {}).items()}
    with source.locating():
        for group in (x for x in source.document["groups"].values() if "code" in x):
            group["code"] = spelling_among(known, group["code"])
        rejoin_wishes(source.document)
        return build_model(source.document, {**BUILT_IN, **(elements or {})}, SHAPES | own, known)


def read(given: str | os.PathLike[str] | Mapping[str, Any]) -> Source:
    """Read a document and validate it."""
    source = _read_path(_find(given)) if isinstance(given, str | os.PathLike) else Source(given)  # type: ignore[arg-type]
    with source.locating():
        source.document, files = validate(source.document), len(source.files)
        read_table_files(source)
        if len(source.files) > files:
            source.document = validate(source.document)
    return source


def check_writable(path: Path) -> None:
    """Refuse a name that says no format, or that is taken by anything but jrqp's own output."""
    if not (suffix := path.suffix.lower()):
        from jrqp.formats.sheets.folder import own_sheets

        own_sheets(path)
    elif suffix in (".json", ".xlsx"):
        check_replaceable(path, is_as_written if suffix == ".json" else is_marked)
    else:
        raise ModelError(
            f"{path}: a model is written as .json, as .xlsx, or as a folder with no suffix"
        )


def write(document: Document, path: Path) -> None:
    """Write a validated document."""
    check_writable(path)
    if path.suffix.lower() == ".json":
        return write_json(document, path)
    from jrqp.formats.sheets.spreadsheet import write_spreadsheet

    write_spreadsheet(document, path)


def _find(given: str | os.PathLike[str]) -> Path:
    """The file meant. A gallery name wins over a folder, so that a folder of results cannot hide it."""
    path, names = Path(given), gallery.names()
    with reporting(path):
        if given in names and not path.is_file():
            return gallery.path(str(given))
        if not given or not path.exists():
            hint = suggest(given, names) or f"; the gallery has {', '.join(names)}"
            raise ModelError(f"{given}: no such file or gallery model{hint}")
    return path


def _read_path(path: Path) -> Source:
    # The other readers are imported on demand, so that JSON does not wait for them.
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in (".xlsx", ".xlsm"):
        from jrqp.formats.sheets.spreadsheet import read_spreadsheet

        return read_spreadsheet(path)
    if suffix in NASTRAN_SUFFIXES:
        from jrqp.formats.nastran import read_nastran

        return read_nastran(path)
    if suffix in (".csv", ".xls", ".ods"):
        raise ModelError(
            f"{path}: a spreadsheet model is an .xlsx workbook, or the folder that holds its CSV files"
        )
    source = Source({}, [path])
    with source.locating():
        source.document = read_json(path)
    return source
