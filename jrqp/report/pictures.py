"""Figures as files, with names in any script."""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import ExifTags, Image

from jrqp.errors import ModelError, list_names, note
from jrqp.formats.output import MARK, SEAL, written_whole


def _lacking(font: Any, letters: set[str]) -> set[str]:
    face = font_manager.get_font(font)
    return {letter for letter in letters if not face.get_char_index(ord(letter))}


def _not_in_usual_font(figure: Figure) -> set[str]:
    letters = {letter for text in figure.findobj(Text) for letter in text.get_text()} - {"\n"}
    return _lacking(font_manager.findfont(font_manager.FontProperties()), letters)


def with_fonts(figure: Figure) -> Figure:
    """With the installed fonts that its letters need. A letter that none has is given by its number."""
    missing, families = _not_in_usual_font(figure), list[str]()
    for font in font_manager.fontManager.ttflist if missing else ():
        # That font draws a box for every letter.
        usable = not font.name.startswith("Last Resort") and Path(font.fname).is_file()
        if usable and (rest := _lacking(font.fname, missing)) != missing:
            missing, families = rest, [*families, font.name]
    if missing:
        note(
            f"no installed font has {list_names(sorted(missing))}, so the picture gives their "
            "Unicode numbers; an .svg keeps them"
        )
    numbers = {ord(letter): f"<U+{ord(letter):04X}>" for letter in missing}
    for text in figure.findobj(Text) if families or missing else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
        text.set_text(text.get_text().translate(numbers))
    return figure


def picture(figure: Figure, kind: str) -> bytes:
    """The bytes of a file with this suffix."""
    options: dict[str, Any] = {}
    if kind in ("png", "svg", "svgz", "pdf", "ps", "eps"):
        # A PNG has checksums of its own, which sealing would break.
        options["metadata"] = {"Software": MARK} if kind == "png" else {"Creator": SEAL}
    elif kind not in ("raw", "rgba"):
        (exif := Image.Exif())[ExifTags.Base.Software] = SEAL
        options["pil_kwargs"] = {"exif": exif}
    stream = io.BytesIO()
    if kind != "svg":
        with_fonts(figure).savefig(stream, format=kind, dpi=180, **options)
        return stream.getvalue()
    # As text, rare letters are left to the fonts of whoever opens the picture.
    as_text = "none" if _not_in_usual_font(figure) else "path"
    with matplotlib.rc_context({"svg.fonttype": as_text}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format=kind, dpi=180, metadata={"Creator": SEAL, "Date": None})
    return stream.getvalue()


def check_picture_name(path: Path) -> None:
    """Refuse a file whose suffix names no picture format."""
    if path.suffix.lower()[1:] not in {*FigureCanvasBase.get_supported_filetypes()} - {"pgf"}:
        raise ModelError(f"{path}: name a picture, such as a .png, .svg or .pdf file")


def save_picture(figure: Figure, path: Path) -> None:
    """Write a figure whole or not at all."""
    with written_whole(path) as scratch:
        scratch.write_bytes(picture(figure, path.suffix.lower()[1:]))
