"""Units as engineers type them, from a small exact table."""

import re
from collections.abc import Mapping
from fractions import Fraction as F
from itertools import product
from math import pi
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit of measure: its size in SI, and its powers of length, mass, time, angle and temperature."""

    size: F = F(1)
    powers: tuple[int, ...] = (0, 0, 0, 0, 0)

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        """The product with a power of another unit."""
        powers = tuple(a + power * b for a, b in zip(self.powers, other.powers, strict=True))
        return Unit(self.size * other.size**power, powers)


_INCH, _POUND, _GRAVITY = F("0.0254"), F("0.45359237"), F("9.80665")
_FOOT, _LBF = 12 * _INCH, _POUND * _GRAVITY
_MASSES: dict[str, int | F] = {
    "kg": 1,
    "g": F(1, 1000),
    "t tonne tonnes Mg": 1000,
    "lb lbs lbm": _POUND,
}
_TABLE: dict[tuple[int, ...], dict[str, int | F]] = {
    (1, 0, 0, 0, 0): {
        "m meter meters metre metres": 1, "mm": F(1, 1000), "cm": F(1, 100), "dm": F(1, 10),
        "km": 1000, "in inch inches \"": _INCH, "ft foot feet '": _FOOT, "yd": 3 * _FOOT,
    },
    (0, 1, 0, 0, 0): _MASSES | {"slug": _LBF / _FOOT, "slinch": _LBF / _INCH},
    # A mass may stand for its weight, as in kg/cm².
    (1, 1, -2, 0, 0): {
        "N newton newtons": 1, "daN": 10, "kN": 1000, "MN": 10**6, "kgf kg kp": _GRAVITY,
        "tf t tonne tonnes": 1000 * _GRAVITY, "lbf lb lbs": _LBF, "kip kips k klb": 1000 * _LBF,
    },
    (-1, 1, -2, 0, 0): {
        "Pa": 1, "kPa": 1000, "MPa": 10**6, "GPa": 10**9, "bar": 10**5, "psi": _LBF / _INCH**2,
        "ksi": 1000 * _LBF / _INCH**2, "Msi": 10**6 * _LBF / _INCH**2, "psf": _LBF / _FOOT**2,
        "ksf": 1000 * _LBF / _FOOT**2,
    },
    (0, 1, -2, 0, 0): {"plf": _LBF / _FOOT, "klf": 1000 * _LBF / _FOOT, "pli": _LBF / _INCH},
    (-3, 1, 0, 0, 0): {"pcf": _POUND / _FOOT**3, "pci": _POUND / _INCH**3},
    (-2, 1, -2, 0, 0): {"pcf": _LBF / _FOOT**3, "kcf": 1000 * _LBF / _FOOT**3},
    (2, 1, -2, 0, 0): {"Nm": 1, "kNm": 1000, "MNm": 10**6, "Nmm": F(1, 1000), "kNmm": 1, "kNcm": 10},
    (1, 0, -2, 0, 0): {"g": _GRAVITY},
    (0, 0, 1, 0, 0): {"s sec": 1},
    (0, 0, -1, 0, 0): {"Hz": 1, "kHz": 1000, "rpm": F(1, 60)},
    (0, 0, 0, 1, 0): {"rad": 1, "mrad": F(1, 1000), "deg degree degrees °": F(pi / 180)},
    (0, 0, 0, 0, 1): {"K °C degC C": 1, "°F degF F": F(5, 9)},
    (0, 0, 0, 0, 0): {"1": 1, "%": F(1, 100)},
}  # fmt: skip
_NAMED = [
    (name, Unit(F(size), powers))
    for powers, units in _TABLE.items()
    for names, size in units.items()
    for name in names.split()
]
# The units of a key that no model chooses.
_FIXED = {"1": "1", "angle": "rad", "Hz": "Hz", "degree": "deg"}
_FACTOR = re.compile(r"([*/]?)([^\d*/^-]+|1)\^?(-?\d)?")
_RAISED = str.maketrans("²³⁴⁻¹·⋅×", "234-1***")
# What a rate counts: carbon, after a unit of mass; or money, perhaps in thousands.
_CARBON = re.compile(r"(\w+?) ?\(?CO[2₂][ -]?(?:e|eq|Äq)?\.?\)?", re.IGNORECASE)
_MONEY = re.compile(r"(k?) ?([A-Z]{0,2}[$€£¥₹]|[A-Z]{3}|(?i:euros?|eur|usd|gbp|chf|kr|zł))")
_SIGNS = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "$": "USD", "US$": "USD"}


def amount(text: str) -> tuple[F, str] | None:
    """The size and the kind of an amount of money or of carbon, such as "k€" or "tCO2e"."""
    if found := _CARBON.fullmatch(text := text.strip()):
        sizes = [unit.size for unit in _meanings(found[1]) if unit.powers == (0, 1, 0, 0, 0)]
        return (sizes[0], "CO2e") if sizes else None
    if (found := _MONEY.fullmatch(text)) and not _meanings(text):
        return F(1000 if found[1] else 1), _SIGNS.get(found[2].upper(), found[2].upper())
    return None


def split_rate(text: str) -> tuple[str, str]:
    """The amount and the rest: "EUR" and "1/t" for "EUR per t"."""
    found = re.fullmatch(r"(.*?)\s*(?:/|\bper\b)\s*(.+)", text.strip(), re.IGNORECASE)
    return (found[1], f"1/{found[2]}") if found else (text, "")


def _meanings(name: str) -> list[Unit]:
    """By its own spelling, or else in any case; but mN is no MN."""
    exact = [unit for known, unit in _NAMED if known == name]
    loose = [unit for known, unit in _NAMED if known.lower() == name.lower()]
    return exact or ([] if name in ("mN", "mPa", "mg", "mNm") else loose)


def _factors(text: str) -> list[tuple[str, int]] | None:
    text = text.strip().translate(_RAISED).replace("**", "^")
    text = re.sub(r"\b(sq|cu)\.? ?([a-z]+)", lambda m: m[2] + "23"[m[1] == "cu"], text)
    text = re.sub(r"\s*([*/^])\s*", r"\1", text.replace(" per ", "/")).rstrip(".")
    text = re.sub(r"(?<=\w)(\s+|[.-])(?=[^\W\d])", "*", text)
    found = list(_FACTOR.finditer(text))
    if "".join(match[0] for match in found) != text:
        return None
    return [(m[2], int(m[3] or 1) * (-1 if m[1] == "/" else 1)) for m in found]


def _products(factors: list[tuple[list[Unit], int]]) -> list[Unit]:
    found = []
    for choice in product(*(meanings for meanings, _ in factors[:6])):
        unit = Unit()
        for factor, (_, power) in zip(choice, factors, strict=False):
            unit = unit.times(factor, power)
        found.append(unit)
    return found if len(factors) <= 6 else []


def parse(text: str) -> list[Unit]:
    """All that a text may mean, such as a force or a mass for "lb". Nothing, if it is no unit."""
    if text.strip() in ("", "-", "–", "—"):
        return [Unit()]
    counted, rest = split_rate(text)
    factors = _factors(rest if rest and (not counted or amount(counted)) else text)
    return [] if factors is None else _products([(_meanings(n), power) for n, power in factors])


def alternatives(expression: str) -> list[dict[str, int]]:
    """The powers of `length`, `force` and so on in each choice of a key's unit."""
    return [dict(_factors(choice) or []) for choice in expression.split(" or ")]


def conversion(given: list[Unit], expression: str, labels: Mapping[str, str]) -> F | None:
    """What turns numbers in a `given` unit into a model's, or None if that cannot be told."""
    for choice in alternatives(expression):
        named = [(_FIXED.get(base) or labels.get(base), power) for base, power in choice.items()]
        wanted = _products([(parse(label) if label else [], power) for label, power in named])
        for target, unit in product(wanted, given):
            if unit.powers == target.powers:
                return unit.size / target.size
    return None
