"""A model as a workbook, or as a folder with a CSV file for each sheet."""

from contextlib import nullcontext, suppress
from itertools import islice
from pathlib import Path

from jrqp.errors import ModelError, list_names, note
from jrqp.formats.document.source import Source
from jrqp.formats.files import check_readable, reporting
from jrqp.formats.output import written_whole
from jrqp.formats.sheets.cells import CsvFile, Row, header_key, is_blank
from jrqp.formats.sheets.folder import write_folder
from jrqp.formats.sheets.headers import HEADER_WITHIN, Grid
from jrqp.formats.sheets.layout import BY_NAME
from jrqp.formats.sheets.reading import from_grids
from jrqp.formats.sheets.titles import is_ours, refuse_if_meant
from jrqp.formats.sheets.writing import to_grids, with_units
from jrqp.keys.lookup import Document

REQUIRED = ("materials", "nodes", "groups", "members")
# The first word of the sheets that hold results, which are not read.
RESULTS = "results"
_OTHER_TABLES = (".txt", ".tab", ".prn", ".xlsx", ".xls", ".ods")


def read_spreadsheet(path: Path) -> Source:
    """Read a workbook or a folder."""
    source = Source({}, [path])
    found = _read_folder(source) if path.is_dir() else _read_book(path)
    grids: dict[str, Grid] = {}
    found = [(title, grid) for title, grid in found if not title.startswith(f"{RESULTS} ")]
    ours = {title for title, grid in found if is_ours(title, grid)}
    present = {BY_NAME[header_key(title)].name for title in ours}
    for title, grid in found:
        if title not in ours:
            refuse_if_meant(path, title, grid, present)
        elif (name := BY_NAME[header_key(title)].name) in grids:
            raise ModelError(f"{path}: has two sheets of {name}")
        else:
            grids[name] = grid
    if missing := [name for name in REQUIRED if name not in grids]:
        raise ModelError(
            f"{path}: has no sheet {list_names(missing)}; `jrqp convert truss10 template.xlsx` shows the layout"
        )
    if others := [title for title, _ in found if title not in ours]:
        note(f"{path}: sheets that are no part of a model are ignored: {list_names(others)}")
    from_grids(grids, source)
    return source


def read_sections(source: Source, name: str) -> list[Document]:
    """The rows of a table of sections in a CSV file, whose path is from the model's folder."""
    folder = source.files[0].parent if source.files else Path()
    check_readable(path := folder / name)
    file, sheet = CsvFile(path), BY_NAME[header_key("table_sections")]
    known, rows = sheet.headers(), [row for row in file.rows() if not all(map(is_blank, row.cells))]
    # As the sheet of all tables, with a first column that names this one.
    header = next(
        (row for row in rows if "name" in map(known.get, map(header_key, row.cells))), None
    )
    if header is None:
        raise ModelError(f"{path}: has no column `name`")
    place = [known.get(header_key(cell)) for cell in header.cells].index("name")
    rows = [
        row._replace(cells=["table" if row is header else name * _is_named(row, place), *row.cells])
        for row in rows[rows.index(header) :]
    ]
    own = Source({"units": source.document.get("units", {})})
    from_grids({sheet.name: Grid(str(path), rows, file.usual_mark, path.stem)}, own)
    source.files.append(path)
    source.places |= own.places
    if "tables" not in own.document:
        raise ModelError(f"{path}: has no sections")
    sections: list[Document] = own.document["tables"][name]["sections"]
    return sections


def _is_named(row: Row, place: int) -> bool:
    """A row of units is not."""
    return not all(map(is_blank, row.cells[place : place + 1]))


def _rows_wanted(title: str) -> int | None:
    """All of a sheet with one of our names. The top of another shows whether it was meant for one."""
    if title.startswith(f"{RESULTS} "):
        return 0
    return None if header_key(title) in BY_NAME else HEADER_WITHIN


def _read_book(path: Path) -> list[tuple[str, Grid]]:
    from jrqp.formats.sheets.workbook import read_workbook

    sheets = read_workbook(path, _rows_wanted).items()
    return [(title, Grid(f"{path}, sheet {title}", rows, ".", title)) for title, rows in sheets]


def _read_folder(source: Source) -> list[tuple[str, Grid]]:
    found = []
    with reporting(source.files[0]):
        files = sorted(source.files[0].iterdir())
    saved = {header_key(x.stem) for x in files if x.suffix.lower() in (".csv", ".tsv")}
    for file in files:
        stem = header_key(file.name.partition(".")[0])
        if file.suffix.lower() in _OTHER_TABLES and stem in BY_NAME.keys() - saved - {"model"}:
            raise ModelError(
                f"{file}: is named as a sheet, but only .csv and .tsv are read; save it as one"
            )
        if file.suffix.lower() not in (".csv", ".tsv") or file.name.startswith((".", "~")):
            continue
        wanted, grid = _rows_wanted(file.stem), Grid(str(file), [], ".", file.stem)
        # A file of the user's own need not be readable.
        with nullcontext() if wanted is None else suppress(ModelError):
            check_readable(file)
            table = CsvFile(file, quiet=wanted is not None)
            grid = grid._replace(rows=[*islice(table.rows(), wanted)], usual_mark=table.usual_mark)
        source.files += [file] * (wanted is None)
        found.append((file.stem, grid))
    return found


def write_spreadsheet(
    document: Document, path: Path, results: dict[str, list] | None = None
) -> None:
    """Write a workbook, or a folder if `path` has no suffix."""
    grids = to_grids(document)
    # Elsewhere units are only labels, but a table of sections and a code depend on them.
    if any("code" in x or "table" in x.get("section", {}) for x in document["groups"].values()):
        grids = with_units(grids, document.get("units", {}))
    grids |= results or {}
    if not path.suffix:
        return write_folder(grids, path)
    from jrqp.formats.sheets.workbook import write_workbook

    with written_whole(path) as scratch:
        write_workbook(grids, scratch)
