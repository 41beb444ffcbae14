"""The files that a command is asked to write."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax

from jrqp.design.result import Design
from jrqp.errors import ModelError
from jrqp.formats import io
from jrqp.formats.document.source import Source
from jrqp.formats.document.unbuild import with_design
from jrqp.formats.output import check_replaceable, refuse_overwriting, write_text
from jrqp.report.results import Results

_OF_RESULTS = (".xlsx", ".vtu")


class Outputs(NamedTuple):
    """The files of `--out`, `--plot` and `--report`."""

    saved: Sequence[Path]
    plot: Path | None
    report: Path | None

    @property
    def need_results(self) -> bool:
        """Whether any shows more than the sizes."""
        return bool(self.plot or self.report) or any(
            p.suffix.lower() in _OF_RESULTS for p in self.saved
        )

    def check(self, source: Source, designed: bool) -> None:
        """Refuse a bad name before the work, not after it."""
        paths = [path for path in (*self.saved, self.plot, self.report) if path is not None]
        for path in paths:
            refuse_overwriting(path, source.files)
            if sum(path.resolve() == other.resolve() for other in paths) > 1:
                raise ModelError(f"{path}: is named for two outputs")
        for path in self.saved:
            if path.suffix.lower() in _OF_RESULTS:
                check_replaceable(path)
            elif not designed:
                raise ModelError(f"{path}: the results of an analysis are written as .xlsx or .vtu")
            elif _is_deck_copy(source, path):
                check_replaceable(path)
            else:
                io.check_writable(path)
        if self.plot is not None:
            from jrqp.report.pictures import check_picture_name

            check_picture_name(self.plot)
            check_replaceable(self.plot)
        if self.report is not None:
            if self.report.suffix.lower() not in (".html", ".htm", ""):
                raise ModelError(f"{self.report}: a report is a web page; name a .html file")
            check_replaceable(self.report)

    def write(
        self, source: Source, design: Design | None, results: Results | None, notes: Sequence[str]
    ) -> None:
        """Write them all. Only those that show more than the sizes read `results`."""
        for path in self.saved:
            if results is not None and path.suffix.lower() in _OF_RESULTS:
                from jrqp.report.files import write_results

                write_results(results, path, source.document)
            elif design is not None:
                _save_design(source, design, path)
        if results is not None and self.plot is not None:
            from jrqp.report.pictures import save_picture
            from jrqp.report.plots import draw

            save_picture(draw(results, None), self.plot)
        if results is not None and self.report is not None:
            from jrqp.report.page import page

            write_text(
                self.report, page(results, notes, source.files[0].name if source.files else "")
            )


def _is_deck_copy(source: Source, path: Path) -> bool:
    return source.write_sizes is not None and path.suffix.lower() in io.NASTRAN_SUFFIXES


def _save_design(source: Source, design: Design, path: Path) -> None:
    if source.write_sizes is not None and _is_deck_copy(source, path):
        sizes = dict(zip(source.document["groups"], design.sizes.tolist(), strict=True))
        source.write_sizes(
            sizes | {name: jax.tree.map(float, own) for name, own in design.sections.items()}, path
        )
    else:
        io.write(with_design(source.document, design.sizes, design.sections, design.shape), path)
