"""Executive and case control: the solution, and each subcase with what it inherits."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jrqp.errors import ModelError
from jrqp.formats.nastran import accepted
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.lines import Line

_STATICS = ("1", "24", "61", "101", "SESTATIC", "SESTATICS", "STATIC", "STATICS", "LINEARSTATIC")
_MODES = ("3", "25", "63", "103", "SEMODES", "MODES", "MODAL", "NORMALMODES")
_BUCKLING = ("5", "105", "SEBUCKL", "BUCKLING")
_DESIGN = ("200", "DESOPT")
_SELECTING = ("LOAD", "SPC", "METHOD", "DESSUB", "DESGLB", "DESOBJ", "MPC", "STATSUB")
# These are refused even where they are spelt like a harmless one, or stand among plotting commands.
_REFUSED = (
    "DEFORM", "SUBCOM", "SUBSEQ", "SYMCOM", "SYMSEQ", "SYM", "K2GG", "M2GG", "P2G",
    "K2PP", "M2PP", "NSM", "SUPORT1", "DLOAD", "CLOAD", "LOADSET", "DESVAR", "MODESELECT",
)  # fmt: skip
_WITH_PLACES = ("STRESS", "STRAIN", "FORCE")
_COMMAND = re.compile(r"\s*([A-Z][A-Z0-9]*)\s*(\(.*?\))?\s*[=,]?\s*(.*)")


class Choice(NamedTuple):
    """The set that a command selects."""

    set: int
    line: Line
    own: bool = False  # whether it stands in the subcase itself


class Subcase(NamedTuple):
    """One subcase, with the sets that it selects or inherits."""

    name: str
    analysis: str
    choices: dict[str, Choice]


class Control(NamedTuple):
    """What stands before the bulk data. With no case control, there are no subcases."""

    subcases: list[Subcase]
    designs: bool
    title: str
    bulk_start: int
    parameters: list[Card]
    stress_output: str = ""  # the describers of the STRESS commands
    holds: bool | None = None  # what the AUTOSPC command says


def shared_choice(subcases: list[Subcase], command: str) -> Choice | None:
    """The set that all subcases must agree on."""
    first, *others = {getattr(s.choices.get(command), "set", None): s for s in subcases}.values()
    for other in others:
        line = (other.choices.get(command) or first.choices[command]).line
        raise _refusal(
            line, command, f"subcases {first.name} and {other.name} differ, which is not supported"
        )
    return first.choices.get(command)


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
        return Control([], True, "", 0, [])
    reader = _Reader()
    for line in lines[: begins[0]]:
        reader.read(line)
    subcases = reader.subcases[1:] or reader.subcases
    if reader.buckles:
        subcases = _with_buckling(subcases, reader.stated)
    subcases = _without_preloads(_with_initial_temperatures(subcases))
    return Control(
        subcases, reader.designs, reader.title, begins[0] + 1, reader.parameters, reader.output(), reader.holds
    )  # fmt: skip


def _with_buckling(subcases: list[Subcase], stated: set[str]) -> list[Subcase]:
    """In SOL 105, a subcase that has not `stated` its ANALYSIS is told by what it selects."""

    def buckles(subcase: Subcase) -> bool:
        own = {name for name, choice in subcase.choices.items() if choice.own}
        inherits = "METHOD" in subcase.choices and subcase is not subcases[0]
        return bool(own & {"METHOD", "STATSUB"}) or (inherits and not own & {"LOAD", "TEMPERATURE"})

    found = [
        s._replace(analysis="BUCKLING") if s.name not in stated and buckles(s) else s
        for s in subcases
    ]
    kinds = {subcase.analysis for subcase in found}
    # One subcase may be both.
    before = [] if "STATICS" in kinds else [subcases[0]._replace(analysis="STATICS")]
    after = [] if "BUCKLING" in kinds else [subcases[0]._replace(analysis="BUCKLING")]
    return before + found + after


def _with_initial_temperatures(subcases: list[Subcase]) -> list[Subcase]:
    """The initial temperatures of the first subcase hold for all."""
    initial = {name: choice for name, choice in subcases[0].choices.items() if name == "INITIAL"}
    return [subcase._replace(choices=initial | subcase.choices) for subcase in subcases]


def _without_preloads(subcases: list[Subcase]) -> list[Subcase]:
    """Refuse a static state that stiffens anything but a buckling subcase, whose varying load it is."""
    buckling = {subcase.name for subcase in subcases if subcase.analysis == "BUCKLING"}
    for subcase in subcases:
        named = [
            subcase.choices[name] for name in ("STATSUB", "PRELOAD") if name in subcase.choices
        ]
        if len(named) > 1 or any(
            subcase.name not in buckling and (choice.own or not buckling) for choice in named
        ):
            raise _refusal(
                named[-1].line,
                "STATSUB",
                f"subcase {subcase.name} has a preload, which is not supported",
            )
        # Nastran never has PRELOAD alone in buckling. It is MYSTRAN's word for the varying load.
        if named:
            subcase.choices["STATSUB"] = named[0]
    return subcases


class _Reader:
    """Reads the lines before the bulk data in turn. Its first subcase holds what the others inherit."""

    def __init__(self) -> None:
        self.subcases, self.title, self.designs = [Subcase("1", "STATICS", {})], "", True
        self.parameters: list[Card] = []
        self._continued = self._plotting = self.buckles = False
        self.holds: bool | None = None
        self.stated: set[str] = set()  # the subcases with an ANALYSIS of their own
        self._measures = ""
        self._places: dict[str, str] = {}

    def output(self) -> str:
        """The describers that say which stress is put out, and where. STRESS goes before the others."""
        places = (self._places[name] for name in _WITH_PLACES if name in self._places)
        return self._measures + next(places, "")

    def _note_output(self, word: str, describers: str) -> None:
        name = next((n for n in _WITH_PLACES if _is(word, n) or _is(word, f"EL{n}")), None)
        self._measures += " ".join(re.findall("MAXS|SHEA", describers)) if name == "STRESS" else ""
        # Nastran heeds a place only above the subcases or in the first.
        if name and len(self.subcases) <= 2:
            self._places[name] = describers

    def read(self, line: Line) -> None:
        content = line.content.strip("\x1a ")
        command = _COMMAND.fullmatch(content)
        if not content or (
            command and self._honour(line, command[1], command[2] or "", command[3])
        ):
            self._continued &= not content
            return
        word, value = (command[1], command[3]) if command else (content[:24], "")
        if (
            word not in ("MODE", "MODES")
            and any(_is(word, name) for name in _REFUSED)
            and (word, value) != ("DESVAR", "ALL")
        ):
            raise _refusal(line, word, "this command would change the answer, and is not supported")
        harmless = word in accepted.STATEMENTS or any(
            _is(word.removesuffix("S").removesuffix("E"), name) or _is(word, name)
            for name in (*accepted.COMMANDS, "DESVAR", "TITLE")
        )
        if not (harmless or self._continued or self._plotting):
            raise _refusal(line, word, "this is not known to leave the answer as it is")
        if command:
            self._note_output(word, command[2] or "")
        if _is(word, "AUTOSPC"):
            self.holds = value != "NO"
        if command and word == "OUTPUT":
            self._plotting = bool(command[2])
        is_text = any(_is(word, name) for name in ("TITLE", "SUBTITLE", "LABEL")) or word == "ID"
        self._continued = content.endswith((",", "THRU", "EXCEPT")) and not is_text

    def _honour(self, line: Line, word: str, describers: str, value: str) -> bool:
        """Follow a statement or a command, if it is one that bears on the answer."""
        last = self.subcases[-1]
        if word == "SOL":
            # After a comma comes a subset, which only leaves out some printing.
            name = re.sub(r",\d+$", "", value.replace(" ", ""))
            if name not in (*_STATICS, *_MODES, *_BUCKLING, *_DESIGN):
                raise _refusal(
                    line,
                    f"SOL {value}",
                    "only statics (101), modes (103), buckling (105) and design (200) are supported",
                )
            self.subcases[0] = self.subcases[0]._replace(
                analysis="MODES" if name in _MODES else "STATICS"
            )
            self.designs, self.buckles = name in _DESIGN, name in _BUCKLING
        elif word == "APP":
            if not value.startswith("DISP") or "SUB" in value:
                raise _refusal(line, f"APP {value}", "only DISPLACEMENT is supported")
        elif word == "NASTRAN":
            for name in re.findall(r"([A-Z][A-Z0-9]*\s*(?:\(\s*\d+\s*\))?)\s*=", value):
                if re.sub(r"SYSTEM|[()\s]", "", name) not in accepted.SYSTEM:
                    raise _refusal(
                        line,
                        f"NASTRAN {name.strip()}",
                        "this is not known to leave the answer as it is",
                    )
        elif _is(word, "SUBCASE"):
            label = str(_number(value, word, line))
            if any(subcase.name == label for subcase in self.subcases[1:]):
                raise ModelError(f"{line.place}: SUBCASE {value} is repeated")
            self.subcases.append(
                Subcase(label, self.subcases[0].analysis, dict(self.subcases[0].choices))
            )
        elif _is(word, "TITLE") and not self.title:
            self.title = " ".join(line.text.partition("$")[0].partition("=")[2].split())
        elif _is(word, "ANALYSIS"):
            if not (
                kind := next((k for k in ("STATICS", "MODES", "BUCKLING") if _is(value, k)), None)
            ):
                raise _refusal(
                    line, f"ANALYSIS = {value}", "only STATICS, MODES and BUCKLING are supported"
                )
            self.subcases[-1] = last._replace(analysis=kind)
            self.stated |= {last.name} if len(self.subcases) > 1 else set()
        elif _is(word, "TEMPERATURE"):
            use = describers.strip("() ")[:3]
            choice = Choice(_number(value, word, line), line, len(self.subcases) > 1)
            if use not in ("", "LOA", "BOT", "INI", "MAT"):
                raise _refusal(line, word + describers, "these describers are not supported")
            # No material that is read depends on the temperature.
            if use != "MAT":
                last.choices["INITIAL" if use == "INI" else "TEMPERATURE"] = choice
        elif name := next((name for name in _SELECTING if _is(word, name)), ""):
            if name == "STATSUB" and re.fullmatch(r"\(\s*PREL\w*\s*\)", describers):
                name = "PRELOAD"
            elif not re.fullmatch(r"(\(\s*(MIN|STRU\w*|BUCK\w*)\s*\))?", describers):
                cause = "only least weight is" if name == "DESOBJ" else "these describers are not"
                raise _refusal(line, name + describers, f"{cause} supported")
            last.choices[name] = Choice(_number(value, name, line), line, len(self.subcases) > 1)
        elif word == "PARAM":
            card = Card("PARAM", line, re.split(r"[\s,=]+", value))
            if card.text(0) in accepted.HONOURED and len(self.subcases) > 1:
                raise card.refuse("it may not differ between subcases; move it into the bulk data")
            self.parameters.append(card)
        else:
            return False
        return True


def _refusal(line: Line, what: str, cause: str) -> ModelError:
    return ModelError(f"{line.place}: {what}: {cause}")


def _is(word: str, command: str) -> bool:
    """Whether `word` is the command, which may be cut to four letters."""
    return word == command or (len(word) >= 4 and command.startswith(word))


def _number(value: str, command: str, line: Line) -> int:
    if not re.fullmatch(r"\d{1,18}", value, re.ASCII):
        raise ModelError(f"{line.place}: {command} needs a whole number, not {value or 'blank'}")
    return int(value)
