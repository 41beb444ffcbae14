"""What a design code is given of one member in one combination."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Array, Float

# A quantity of one member. Some have an entry for each of its limit states.
Number = Float[Array, "..."]
Ratios = Mapping[str, Number]


class Material(NamedTuple):
    """Young's modulus, and the yield stress."""

    E: Number
    Fy: Number


class Lengths(NamedTuple):
    """Its own length, the effective lengths for buckling about z and y, and that between lateral braces."""

    member: Number
    strong: Number
    weak: Number
    unbraced: Number


class Forces(NamedTuple):
    """The largest magnitude of each along the member, and Cb for the shape of its diagram of Mz."""

    tension: Number
    compression: Number
    Mz: Number
    My: Number
    Vy: Number
    Vz: Number
    T: Number
    Cb: Number


@dataclass(frozen=True)
class Code:
    """A design code.

    Attributes:
        check: `(section, material, lengths, forces)` to demand over capacity by the name of each
            clause: one number, or several if the clause has several limit states.
        reads: The properties of a section that it needs beyond those of bending; None to find out.
        scope: What it leaves out, which is told with each result.
    """

    check: Callable[..., Ratios]
    reads: tuple[str, ...] | None = None
    scope: str = ""
