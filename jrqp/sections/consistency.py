"""Whether the figures in a row of a user's table can be those of one section."""

from collections.abc import Mapping
from math import inf
from typing import Any

from jrqp.errors import note
from jrqp.sections.profiles import PROPERTIES, properties_of
from jrqp.sections.shapes import SHAPES

# A property over that of the sharp-cornered shape. Fillets, tapered flanges and round corners stay within these.
_USUAL = 0.65, 1.25
_SHARES = dict.fromkeys(("A", "Iz", "Iy", "Sz", "Sy", "Zz", "Zy", "rts", "ho"), _USUAL)
_SHARES |= {"J": (0.5, 2.5), "St": (0.5, 2.5), "web": (0.5, 1.6), "flange": (0.5, 1.6)}
_AXES = "here z is the strong axis and y the weak one, unlike in European tables"


def check_row(row: Mapping[str, Any]) -> None:
    """Raise a `ValueError` that names the figure which contradicts the others."""
    implied: dict[str, float] = {}
    if "shape" in row:
        bare = {key: row[key] for key in ("shape", *SHAPES[row["shape"]].dimensions)}
        implied = dict(zip(PROPERTIES, properties_of(bare), strict=True))
        implied["A"] = implied["area"]
    found, is_deep = implied | dict(row), row.get("h", 0) > 1.5 * row.get("b", inf)
    is_upright = implied["Iz"] > 1.02 * implied["Iy"] if implied else is_deep
    for strong, weak in (("Iz", "Iy"), ("Sz", "Sy"), ("Zz", "Zy")):
        if is_upright and found.get(weak, 0) > found.get(strong, inf):
            raise ValueError(f"{weak} is larger than {strong}, against its dimensions; {_AXES}")
    if not implied and row["Iy"] > 1.02 * row["Iz"]:
        note(f"section {row['name']!r} has Iy over Iz, so it lies on its side; {_AXES}")
    for key in (key for key in _SHARES if key in row and implied.get(key)):
        if not _SHARES[key][0] <= (share := row[key] / implied[key]) <= _SHARES[key][1]:
            hint = f"; {_AXES}" * (key[-1] in "yz" and 1e-2 < share < 1e2)
            raise ValueError(
                f"{key} is {share:.3g} times what its dimensions give; check its column and unit{hint}"
            )
    for axis in "zy":
        inertia, elastic, plastic = (f"{letter}{axis}" for letter in "ISZ")
        # Fillets add up to 7% to that of an I, and round corners only take away.
        most = implied.get(elastic, inf) * (1.1 if row.get("shape") == "I" else 1.05)
        if elastic in row and row[elastic] > min(1.001 * row.get(plastic, inf), most):
            raise ValueError(
                f"{elastic} is too large for an elastic modulus; here S is the elastic modulus and Z the plastic one, "
                "unlike in British tables"
            )
        # No fibre is nearer to the axis than the radius of gyration.
        if not implied and row[elastic] ** 2 > 1.02 * row["A"] * row[inertia]:
            raise ValueError(
                f"no section has this {elastic} with this A and {inertia}; check their units"
            )
