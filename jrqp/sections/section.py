"""`Section`: the properties of a cross-section."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax

# A number, or an array of NumPy's or JAX's.
Length = Any

BENDING = ("area", "Iz", "Iy", "J", "Sz", "Sy")
SHEAR = ("Ay", "Az", "Qy", "Qz", "St")
PLATES = ("Zz", "Zy", "h", "b", "tw", "tf", "web", "flange", "rts", "ho", "family", "rolled")
# The values of `family`.
FAMILIES = {"I": 1, "box": 2, "tube": 3}
# The value of `rolled` for a hollow section that is known not to be cold-formed.
HOT_FINISHED = 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Section:
    """What a shape's function returns, and a code reads. Its depth lies along y, so z is the strong axis.

    Attributes:
        area: The area.
        Iz: The second moment of area about z.
        Iy: About y.
        J: The torsion constant.
        Sz: The moment about z for a unit of stress at the furthest fibre.
        Sy: About y.
        Ay: The shear area along y, which shear deformation needs.
        Az: Along z.
        Qy: The shear force along y for a unit of the largest shear stress, which a limit on that needs.
        Qz: Along z.
        St: Likewise, the torque.
        circular: 1 if the two moments add as a vector, as in a tube.
        Zz: The plastic modulus about z. It and the rest are for design codes.
        Zy: About y.
        h: The depth, or the diameter.
        b: The width.
        tw: The thickness of a web, or of a wall.
        tf: That of a flange.
        web: A web's clear depth over its thickness, or a tube's diameter over its wall.
        flange: Likewise; for an I, of half the flange.
        rts: An I's radius of gyration for lateral-torsional buckling.
        ho: The distance between the middles of its flanges.
        family: 1 for an I, 2 for a box and 3 for a tube.
        rolled: 0 if it is welded from plates. From a table it is 1, or 2 if it is hollow and hot-finished.
        Cw: The warping constant, for buckling. If absent it is an I's by `family`, or else zero.
    """

    area: Any
    Iz: Any
    Iy: Any
    J: Any
    Sz: Any
    Sy: Any
    _: KW_ONLY
    Ay: Any = None
    Az: Any = None
    Qy: Any = None
    Qz: Any = None
    St: Any = None
    circular: Any = None
    Zz: Any = None
    Zy: Any = None
    h: Any = None
    b: Any = None
    tw: Any = None
    tf: Any = None
    web: Any = None
    flange: Any = None
    rts: Any = None
    ho: Any = None
    family: Any = None
    rolled: Any = None
    Cw: Any = None
