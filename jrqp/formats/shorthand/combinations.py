"""The combinations that `combine` stands for, from what each load case says that it is."""

from collections.abc import Iterator
from itertools import product

from jrqp.errors import PlacedError, note
from jrqp.keys.buildings import LOAD_KINDS
from jrqp.keys.eurocodes import COMBINING
from jrqp.keys.lookup import Document

Factors = dict[str, float]
# The share of the wind for strength that returns about once in 25 years.
SERVICE_WIND = 0.7


class _Loads:
    """The choices for each kind. Dead, live and roof loads act together, and the others one case at a time."""

    def __init__(self, cases: Document) -> None:
        for name in (name for name, case in cases.items() if "kind" not in case):
            raise PlacedError(
                ("load_cases", name, "kind"),
                f"is missing, and `combine` needs it: one of {', '.join(LOAD_KINDS)}",
            )
        self.of = {kind: [n for n, x in cases.items() if x["kind"] == kind] for kind in LOAD_KINDS}

    def together(self, kind: str, factor: float) -> list[Factors]:
        return [dict.fromkeys(self.of[kind], factor)] if self.of[kind] else []

    def each(self, kind: str, *factors: float) -> list[Factors]:
        return [{name: factor} for name in self.of[kind] for factor in factors]

    def on_roof(self, factor: float) -> list[Factors]:
        return self.together("roof", factor) + self.each("snow", factor)


def _sums(principal: list[Factors], *companions: list[Factors]) -> Iterator[Factors]:
    """Each choice of them all. Without its principal load, a combination is left out."""
    for parts in product(principal, *(choices or [{}] for choices in companions)):
        yield {name: factor for part in parts for name, factor in part.items()}


def _asce7(loads: _Loads, sds: float) -> Iterator[Factors]:
    """Sections 2.3.1 and 2.3.6 of ASCE 7-16. Wind and earthquake act either way."""
    dead, live, wind = (
        loads.together("dead", 1.2),
        loads.together("live", 1),
        loads.each("wind", 1, -1),
    )
    quake, vertical = loads.each("earthquake", 1, -1), 0.2 * sds
    yield from _sums(loads.together("dead", 1.4))
    yield from _sums(loads.together("live", 1.6), dead, loads.on_roof(0.5))
    yield from _sums(loads.on_roof(1.6), dead, (live or [{}]) + loads.each("wind", 0.5, -0.5))
    yield from _sums(wind, dead, live, loads.on_roof(0.5))
    yield from _sums(wind, loads.together("dead", 0.9))
    yield from _sums(quake, loads.together("dead", 1.2 + vertical), live, loads.each("snow", 0.2))
    yield from _sums(quake, loads.together("dead", 0.9 - vertical))


def _asce7_service(loads: _Loads) -> dict[str, list[Factors]]:
    """By the word that a limit's `cases` may use for them."""
    dead, live, roofs = loads.together("dead", 1), loads.together("live", 1), loads.on_roof(1)
    passing = [*_sums(live or roofs, roofs)] if live else roofs
    wind = loads.each("wind", SERVICE_WIND, -SERVICE_WIND)
    return {
        "live": passing,
        "total": [*_sums(dead, passing)],
        "wind": [*_sums(wind, dead, loads.together("live", 0.5))],
    }


def _en1990(loads: _Loads, national: Factors) -> Iterator[Factors]:
    """Expression (6.10) with each load leading in turn, and (6.12b). A roof's own load meets no snow or wind."""
    factor, dead = national["gamma_Q"], loads.together("dead", national["gamma_G"])
    live = loads.together("live", factor * national["psi_live"])
    snow = loads.each("snow", factor * national["psi_snow"])
    gust = factor * national["psi_wind"]
    any_wind, wind = [{}, *loads.each("wind", gust, -gust)], loads.each("wind", factor, -factor)
    yield from _sums(dead)
    yield from _sums(loads.together("live", factor), dead, snow, any_wind)
    yield from _sums(loads.together("roof", factor), dead, live)
    yield from _sums(loads.each("snow", factor), dead, live, any_wind)
    yield from _sums(wind, dead, live, snow)
    # Where dead load holds the others down.
    yield from _sums(wind + loads.together("live", factor), loads.together("dead", 1))
    lasting = loads.together("live", national["psi2_live"])
    yield from _sums(loads.each("earthquake", 1, -1), loads.together("dead", 1), lasting)


def _en1990_service(loads: _Loads, national: Factors) -> dict[str, list[Factors]]:
    """The characteristic ones of (6.14b), by the same words."""
    dead, live = loads.together("dead", 1), loads.together("live", national["psi_live"])
    snow = loads.each("snow", national["psi_snow"])
    passing = [*_sums(loads.together("live", 1), snow), *_sums(loads.on_roof(1), live)]
    return {
        "live": passing,
        "total": [*_sums(dead, passing)],
        "wind": [*_sums(loads.each("wind", 1, -1), dead, live, snow)],
    }


def _name(factors: Factors) -> str:
    terms = (
        f"{factor:+.4g}".removesuffix("1") if abs(factor) == 1 else f"{factor:+.4g}"
        for factor in factors.values()
    )
    spaced = (" " * (not name[0].isalpha() or len(name) > 2) + name for name in factors)
    return "".join(map(str.__add__, terms, spaced)).removeprefix("+").strip()


def with_combinations(document: Document) -> Document:
    """The document with its code's combinations after the user's, and `live`, `total` and `wind` spelt out."""
    code, national = document.get("combine"), document.get("national", {})
    if "sds" in document and code != "ASCE7":
        raise PlacedError(("sds",), "is for the combinations of `combine` ASCE7")
    for key in national.keys() & COMBINING if code != "EN1990" else ():
        raise PlacedError(("national", key), "is for the combinations of `combine` EN1990")
    if code is None:
        return document
    document, cases = dict(document), document.get("load_cases", {})
    loads, own = _Loads(cases), document.get("combinations", {})
    del document["combine"]
    if code == "ASCE7":
        if loads.of["earthquake"] and "sds" not in document:
            note(
                "combine: with no `sds`, the vertical effect of an earthquake, 0.2·SDS·D, is left out"
            )
        strength, service = _asce7(loads, document.pop("sds", 0)), _asce7_service(loads)
    else:
        document["national"] = {key: x for key, x in national.items() if key not in COMBINING}
        factors = COMBINING | national
        strength, service = _en1990(loads, factors), _en1990_service(loads, factors)
    added: dict[str, Document] = {}

    def add(factors: Factors, use: str) -> str:
        ordered = {name: round(factors[name], 9) for name in cases if factors.get(name)}
        name = _name(ordered) + " (service)" * (use == "service")
        entry = added[name] = {"factors": ordered, "use": use}
        if name in own and {"use": "strength"} | own[name] != entry:
            raise PlacedError(("combinations", name), "has the name of another that `combine` adds")
        return name

    for factors in strength:
        add(factors, "strength")
    words = {word: [add(x, "service") for x in sums] for word, sums in service.items()}
    document["combinations"] = own | added
    if "limits" in document:
        words = {word: names for word, names in words.items() if word not in own}
        document["limits"] = _with_cases(document["limits"], words)
    return document


def _with_cases(limits: Document, words: dict[str, list[str]]) -> Document:
    limits = dict(limits)
    for key in limits.keys() & {"displacement", "drift", "deflection"}:
        limits[key] = [dict(entry) for entry in limits[key]]
        for place, entry in enumerate(limits[key]):
            for word in (word for word in entry.get("cases", ()) if words.get(word) == []):
                raise PlacedError(
                    ("limits", key, place, "cases"),
                    f"no load case is of a kind that makes up {word!r}",
                )
            if "cases" in entry:
                entry["cases"] = [x for word in entry["cases"] for x in words.get(word, [word])]
    return limits
