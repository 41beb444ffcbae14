"""The polynomials that the audit's beams deflect and twist in, along a length of one.

The first four are Hermite's: the value and the turn at the first end, and then at the second. The
others vanish at both ends and do not turn there.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre
from numpy.polynomial import polynomial as power

from jrqp.arrays import constant

# With these, a beam that is clamped at both ends buckles within 0.1% of Euler's load.
BUBBLES, SHEARS = 6, 5
STATIONS = constant(np.linspace(0, 1, 41))
# Simpson's.
WEIGHTS = constant(np.array([1, *[4, 2] * 19, 4, 1]) / 120)

Table = Float[np.ndarray, "stations shapes"]
Products = Float[np.ndarray, "shapes shapes"]


class Shapes(NamedTuple):
    """The polynomials that a beam deflects in, tabulated at its stations.

    It also has the integrals of the products of two slopes, two curvatures and two shear strains.
    """

    values: Table
    slopes: Table
    turns: Table  # the slope less the shear strain
    curvatures: Table
    sloped: Products
    curved: Products
    sheared: Products
    integrals: Float[np.ndarray, "powers shapes"]  # of the values, as coefficients

    def means(self, starts: np.ndarray, ends: np.ndarray) -> Float[np.ndarray, "stretches shapes"]:
        """The mean of each between two places."""
        swept = power.polyval(ends, self.integrals) - power.polyval(starts, self.integrals)
        return np.asarray((swept / (ends - starts)).T)


def _legendre(degree: int) -> np.ndarray:
    on_unit = legendre.Legendre.basis(degree, domain=[0, 1]).convert(kind=np.polynomial.Polynomial)
    return np.asarray(on_unit.coef)


@cache
def beam_shapes(with_shear: bool) -> Shapes:
    """The tables of a beam's polynomials, with or without those that strain it in shear."""
    hermite = [
        np.array(c, float) for c in ([1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1])
    ]
    bent = hermite + [power.polyint(_legendre(k + 2), 2) for k in range(BUBBLES)]
    strains = [np.zeros(1)] * len(bent) + [_legendre(k) for k in range(SHEARS * with_shear)]
    # An even shear strain moves the second end, which bending takes back.
    bent += [-hermite[2] * (k == 0) for k in range(SHEARS * with_shear)]
    bending, shear = (
        np.array([np.pad(c, (0, BUBBLES + 4 - len(c))) for c in part]).T for part in (bent, strains)
    )
    values = bending + power.polyint(shear)[:-1]
    fields = values, power.polyder(values), power.polyder(bending), power.polyder(bending, 2)
    places, weights = legendre.leggauss(BUBBLES + 4)

    def products(field: np.ndarray) -> Products:
        at = power.polyval((places + 1) / 2, field)
        return np.asarray(at * weights / 2 @ at.T)

    tables = [power.polyval(STATIONS, field).T for field in fields]
    integrals = [products(field) for field in (fields[1], fields[3], shear)]
    return Shapes._make([*tables, *integrals, power.polyint(values)])
