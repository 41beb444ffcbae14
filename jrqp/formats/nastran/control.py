"""Executive and case control: the solution, and each subcase with what it inherits."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jrqp.errors import ModelError
from jrqp.formats.nastran.lines import Line

_SOLUTIONS = {
    "101": "STATICS", "SESTATIC": "STATICS", "SESTATICS": "STATICS", "1": "STATICS",
    "103": "MODES", "SEMODES": "MODES", "3": "MODES", "200": "STATICS", "DESOPT": "STATICS",
}  # fmt: skip
_SELECTING = ("LOAD", "SPC", "METHOD", "DESSUB", "DESGLB", "DESOBJ")
# Commands that would change the answer. Any other only asks for output.
_REFUSED = (
    "MPC", "TEMPERATURE", "DEFORM", "SUBCOM", "SUBSEQ", "SYMCOM", "SYMSEQ", "SYM", "K2GG",
    "M2GG", "P2G", "K2PP", "M2PP", "NSM", "STATSUB", "SUPORT1", "SUPORT", "DLOAD", "CLOAD",
    "LOADSET", "DESVAR", "BCONTACT", "BCSET", "BGSET", "BOLTLD", "MFLUID", "NLPARM", "MODTRAK",
)  # fmt: skip


class Choice(NamedTuple):
    """The set that a command selects."""

    set: int
    line: Line


class Subcase(NamedTuple):
    """One subcase, inheritance applied."""

    name: str
    analysis: str
    choices: dict[str, Choice]


class Control(NamedTuple):
    """What stands before the bulk data. With no case control, there are no subcases."""

    subcases: list[Subcase]
    designs: bool
    title: str
    bulk_start: int


def read_control(lines: Sequence[Line]) -> Control:
    """Read up to BEGIN BULK. A file without it is all bulk data."""
    begins = [
        index
        for index, line in enumerate(lines)
        if re.match(r"\s*BEGIN\b", line.text, re.IGNORECASE)
    ]
    for index in begins:
        if index != begins[0] or not re.fullmatch(r"\s*BEGIN\s*BULK\s*", lines[index].content):
            raise ModelError(
                f"{lines[index].place}: {lines[index].content.strip()}: only one plain BEGIN BULK is supported"
            )
    if not begins:
        return Control([], True, "", 0)
    subcases, title, designs = [Subcase("1", "STATICS", {})], "", None
    for line in lines[: begins[0]]:
        if not (
            command := re.fullmatch(
                r"\s*([A-Z][A-Z0-9]*)\s*(\(.*?\))?\s*[=,]?\s*(.*)", line.content
            )
        ):
            continue
        word, describers, value = command[1], command[2] or "", command[3]
        if word == "SOL":
            if value not in _SOLUTIONS:
                raise ModelError(
                    f"{line.place}: SOL {value}: only statics (101), modes (103) and design (200) are supported"
                )
            subcases[0], designs = (
                subcases[0]._replace(analysis=_SOLUTIONS[value]),
                value in ("200", "DESOPT"),
            )
        elif _is(word, "SUBCASE") and word != "SUBCOM":
            label = str(_number(value, word, line))
            if any(subcase.name == label for subcase in subcases[1:]):
                raise ModelError(f"{line.place}: SUBCASE {value} is repeated")
            subcases.append(Subcase(label, subcases[0].analysis, dict(subcases[0].choices)))
        elif _is(word, "TITLE") and not title:
            title = " ".join(line.text.partition("$")[0].partition("=")[2].split())
        elif _is(word, "ANALYSIS"):
            if not (kind := next((k for k in ("STATICS", "MODES") if _is(value, k)), None)):
                raise ModelError(
                    f"{line.place}: ANALYSIS = {value}: only STATICS and MODES are supported"
                )
            subcases[-1] = subcases[-1]._replace(analysis=kind)
        elif name := next((name for name in _SELECTING if _is(word, name)), None):
            if "MAX" in describers:
                raise ModelError(f"{line.place}: DESOBJ(MAX): only least weight is supported")
            subcases[-1].choices[name] = Choice(_number(value, name, line), line)
        elif word == "PARAM":
            if re.match(r"(WTMASS|INREL)\b", value):
                raise ModelError(f"{line.place}: PARAM {value}: move this into the bulk data")
        elif any(_is(word, name) for name in _REFUSED) and value != "ALL":
            raise ModelError(
                f"{line.place}: {word}: this command would change the answer, and is not supported"
            )
    return Control(subcases[1:] or subcases, designs is not False, title, begins[0] + 1)


def _is(word: str, command: str) -> bool:
    """Whether `word` is the command, which may be cut to four letters."""
    return word == command or (len(word) >= 4 and command.startswith(word))


def _number(value: str, command: str, line: Line) -> int:
    if not re.fullmatch(r"\d{1,18}", value, re.ASCII):
        raise ModelError(f"{line.place}: {command} needs a whole number, not {value or 'blank'}")
    return int(value)
