"""A section as buckling sees it, and how near its walls are to buckling as plates.

Each wall is a long plate that is hinged to its neighbours, which errs on the safe side. The functions
take NumPy's arrays as well as JAX's, with any leading axes.
"""

from math import pi
from typing import Any, NamedTuple

from jaxtyping import Float

from jrqp.arrays import Either, namespace
from jrqp.sections.section import Section
from jrqp.sections.walls import Outline

# The buckling coefficients of a long hinged plate.
PRESSED, BENT, SHEARED = 4.0, 23.9, 5.34
# Brazier's stress, at which a long tube flattens in bending, over E t / r.
FLATTENING = 0.33
# Poisson's ratio, where none is given.
METAL = 0.3


class Walls(NamedTuple):
    """`walls.Wall` as arrays, in the principal axes through the centroid."""

    root: Float[Either, "... walls 2"]
    tip: Float[Either, "... walls 2"]
    thickness: Float[Either, "... walls"]
    free: Float[Either, "... walls"]
    flow: Float[Either, "... walls"]

    @property
    def width(self) -> Float[Either, "... walls"]:
        """From root to tip."""
        return _root(((self.tip - self.root) ** 2).sum(axis=-1))


class Thin(NamedTuple):
    """What buckling needs of a section besides its `Section`.

    Attributes:
        warping: The warping constant.
        eccentricity: From the shear centre to the centroid, unless every section is symmetric.
        walls: If any section has flat walls.
        ring: The radius and the thickness of a round tube, if any section is one.
    """

    warping: Float[Either, "..."]
    eccentricity: Float[Either, "... 2"] | None
    walls: Walls | None
    ring: tuple[Float[Either, "..."], Float[Either, "..."]] | None


class Forces(NamedTuple):
    """The forces in a member. A moment is rigidity times curvature, and a shear is that moment's slope."""

    tension: Float[Either, "... stations"]
    moments: Float[Either, "... 2 stations"]
    shears: Float[Either, "... 2 stations"]
    torque: Float[Either, "... stations"]


def _root(square: Any) -> Any:
    """With a finite slope at zero."""
    xp = namespace(square)
    return xp.where(square > 0, xp.sqrt(xp.where(square > 0, square, 1)), 0)


def _over(top: Any, bottom: Any) -> Any:
    return top / namespace(bottom).where(bottom > 0, bottom, 1)


def thin_of(outline: Outline, like: Any, eccentricity: Any = None, angle: Any = None) -> Thin:
    """An outline as arrays with the leading axes of `like`, turned by `angle` to its principal axes."""
    xp, walls = namespace(like), None

    def stacked(values: Any) -> Any:
        return xp.stack([value + xp.zeros_like(like) for value in values], axis=-1)

    def turned(places: Any) -> Any:
        y, z = (stacked(values) for values in zip(*places, strict=True))
        if angle is not None:
            cos, sin = xp.cos(angle)[..., None], xp.sin(angle)[..., None]
            y, z = cos * y + sin * z, cos * z - sin * y
        return xp.stack([y, z], axis=-1)

    if outline.walls:
        roots, tips, *rest = zip(*outline.walls, strict=True)
        walls = Walls(turned(roots), turned(tips), *map(stacked, rest))
        areas = (walls.width * walls.thickness)[..., None]
        moment = (areas * (walls.root + walls.tip)).sum(axis=-2, keepdims=True) / 2
        centroid = _over(moment, areas.sum(axis=-2, keepdims=True))
        walls = walls._replace(root=walls.root - centroid, tip=walls.tip - centroid)
    if eccentricity is not None:
        eccentricity = turned([(eccentricity[..., 0], eccentricity[..., 1])])[..., 0, :]
    zero = xp.zeros_like(like)
    ring = outline.ring and (outline.ring[0] + zero, outline.ring[1] + zero)
    return Thin(outline.warping + zero, eccentricity, walls, ring)


def _inertias(section: Section) -> Any:
    return namespace(section.Iz).stack([section.Iz, section.Iy], axis=-1)


def wagner(section: Section, thin: Thin, forces: Forces) -> Float[Either, "... stations"]:
    """The integral of stress times distance² from the shear centre. Where negative, it eases twisting."""
    radius = (section.Iz + section.Iy) / section.area
    if thin.eccentricity is None:
        return forces.tension * radius[..., None]
    arms = 2 * thin.eccentricity
    if (walls := thin.walls) is not None:
        # Simpson's rule is exact for these cubics.
        cubes = sum(
            weight * at * (at**2).sum(axis=-1, keepdims=True)
            for weight, at in ((1, walls.root), (4, (walls.root + walls.tip) / 2), (1, walls.tip))
        )
        skews = (cubes * (walls.width * walls.thickness)[..., None]).sum(axis=-2) / 6
        arms = arms + skews / _inertias(section)
    radius = radius + (thin.eccentricity**2).sum(axis=-1)
    return forces.tension * radius[..., None] - (arms[..., None] * forces.moments).sum(axis=-2)


def _interaction(pressed: Any, squares: Any) -> Any:
    """1/λ, where λ·pressed + λ²·squares is 1."""
    return pressed / 2 + _root(pressed**2 / 4 + squares)


def rigidity_of(modulus: Any, poisson: Any, shear_modulus: Any) -> Any:
    """G of a member. Bars and plane beams need not have one, and are then taken as of a metal."""
    where = namespace(modulus).where
    poisson = METAL if poisson is None else where(poisson == 0, METAL, poisson)
    isotropic = modulus / (2 * (1 + poisson))
    return (
        isotropic if shear_modulus is None else where(shear_modulus > 0, shear_modulus, isotropic)
    )


def _plate(modulus: Any, rigidity: Any) -> Any:
    """1 - ν², from E and G. A material that is soft in shear gains no more by it than a metal."""
    return 1 - namespace(modulus, rigidity).clip(modulus / (2 * rigidity) - 1, 0, 0.35) ** 2


def _flat_usage(
    section: Section, walls: Walls, forces: Forces, modulus: Any, rigidity: Any
) -> Float[Either, "... walls stations"]:
    xp, width = namespace(walls.root, forces.tension), walls.width
    gradients = forces.moments / _inertias(section)[..., None]
    mean = (forces.tension / section.area[..., None])[..., None, :]
    root, tip = (
        (edge[..., None] * gradients[..., None, :, :]).sum(axis=-2) - mean
        for edge in (walls.root, walls.tip)
    )
    along = _over(walls.tip - walls.root, width[..., None])
    webs = (along**2 * (width * walls.thickness)[..., None]).sum(axis=-2, keepdims=True)
    shear = (walls.flow / walls.thickness)[..., None] * forces.torque[..., None, :]
    shear = shear - (_over(along, webs)[..., None] * forces.shears[..., None, :, :]).sum(axis=-2)
    slender = ((width / walls.thickness) ** 2 / modulus[..., None])[..., None]
    unit = slender * (12 * _plate(modulus, rigidity) / pi**2)[..., None, None]
    held = _interaction(
        unit * (root + tip) / (2 * PRESSED),
        (unit * (root - tip) / (2 * BENT)) ** 2 + (unit * shear / SHEARED) ** 2,
    )
    # An outstand turns about its root, against its own stiffness in twist.
    turning = slender * (modulus / rigidity)[..., None, None] * (root + 3 * tip) / 4
    return xp.where((walls.free[..., None] > 0) & (turning > held), turning, held)


def _ring_usage(
    section: Section, ring: tuple[Any, Any], forces: Forces, modulus: Any, rigidity: Any
) -> Float[Either, "... stations"]:
    xp, (radius, thickness) = namespace(ring[0], forces.tension), ring
    slender, plate = radius / thickness, _plate(modulus, rigidity)
    # A real tube falls far short of the classical load. This share of it is NASA SP-8007's.
    pressed = (1 - 0.901 * (1 - xp.exp(-_root(slender) / 16))) / xp.sqrt(3 * plate)
    bent = xp.where(pressed < FLATTENING, pressed, FLATTENING)
    bending = _root(((forces.moments / section.Iz[..., None, None]) ** 2).sum(axis=-2))
    usage = bending * (radius / bent)[..., None]
    usage = usage - forces.tension / (section.area * pressed)[..., None]
    twisted = 18**0.5 * plate**0.75 * _root(slender) * radius / section.J
    unit = (slender / modulus)[..., None]
    return _interaction(unit * usage, (unit * twisted[..., None] * forces.torque) ** 2)


def wall_usage(
    section: Section, thin: Thin, forces: Forces, modulus: Any, rigidity: Any
) -> Float[Either, "... walls stations"]:
    """The forces over those at which each wall buckles, given E and G. A round tube counts as the first wall."""
    found = None
    if thin.walls is not None:
        found = _flat_usage(section, thin.walls, forces, modulus, rigidity)
    if thin.ring is not None:
        ring = _ring_usage(section, thin.ring, forces, modulus, rigidity)[..., None, :]
        if found is None:
            return ring
        found = namespace(found).concatenate([found[..., :1, :] + ring, found[..., 1:, :]], axis=-2)
    assert found is not None
    return found


def strut_usage(section: Section, thin: Thin, length: Any, modulus: Any, rigidity: Any) -> Any:
    """One over the load at which a pinned strut buckles about each axis, alone or with a twist.

    It takes a section with an `eccentricity`. The last axis is that of the two planes.
    """
    assert thin.eccentricity is not None
    waves, squares = (pi / length) ** 2 * modulus, thin.eccentricity**2
    radius = (section.Iz + section.Iy) / section.area + squares.sum(axis=-1)
    twisting = (radius / (rigidity * section.J + waves * thin.warping))[..., None]
    bending = 1 / (waves[..., None] * _inertias(section))
    # Bending in one plane twists it if the shear centre is off that plane.
    coupled = bending * twisting * squares[..., ::-1] / radius[..., None]
    return (bending + twisting) / 2 + _root((bending - twisting) ** 2 / 4 + coupled)
