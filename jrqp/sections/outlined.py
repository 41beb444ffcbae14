"""Sections that need not be symmetric, whose stress is found at points of their outline."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jrqp.precision import float_type, tiny
from jrqp.sections.section import Section

FIBRES = 8
# What only such a section has, and what stands for it in any other.
OUTLINE = {"Iyz": (), "fibres": (FIBRES, 2), "centroid": (2,), "outlined": ()}

Point = tuple[Any, Any]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Outlined(Section):
    """A `Section` with more. Places are (y, z).

    Attributes:
        Iyz: The product of inertia.
        fibres: The corners of its outline, from its centroid.
        centroid: From its shear centre, or in an element from the line of its nodes.
        outlined: 1 if it has its own fibres.
        angle: From y and z to the principal axes, once all else is about those.
    """

    Iyz: Any = None
    fibres: Any = None
    centroid: Any = None
    outlined: Any = None
    angle: Any = None


class Plate(NamedTuple):
    """A rectangle, by its ranges."""

    bottom: Any
    top: Any
    left: Any
    right: Any

    @property
    def area(self) -> Any:
        """Its area."""
        return (self.top - self.bottom) * (self.right - self.left)


def _moduli(strong: Any, weak: Any, fibres: Any) -> tuple[Any, Any]:
    furthest = jnp.take_along_axis(jnp.abs(fibres), jnp.abs(fibres).argmax(axis=0)[None], 0)[0]
    depth, width = jnp.maximum(furthest, tiny() ** 0.2)
    return strong / depth, weak / width


def of_plates(
    upright: list[Plate],
    level: list[Plate],
    torsion: Any,
    outline: list[Point],
    shear_centre: Point = (None, None),
    skew: bool = False,
    shear_areas: Point | None = None,
) -> Outlined:
    """A section of plates along y and along z. None in `shear_centre` stands for the centroid's."""
    plates = [*upright, *level]
    area = sum(plate.area for plate in plates)
    middles = [((p.bottom + p.top) / 2, (p.left + p.right) / 2) for p in plates]
    y, z = (sum(p.area * m[k] for p, m in zip(plates, middles, strict=True)) / area for k in (0, 1))
    strong = weak = product = 0 * area
    for plate, (height, side) in zip(plates, middles, strict=True):
        strong += plate.area * ((plate.top - plate.bottom) ** 2 / 12 + (height - y) ** 2)
        weak += plate.area * ((plate.right - plate.left) ** 2 / 12 + (side - z) ** 2)
        product += plate.area * (height - y) * (side - z) if skew else 0
    corners = [(a - y, b - z) for a, b in outline] + [(0, 0)] * (FIBRES - len(outline))
    fibres = jnp.array(corners, float_type())
    offsets = [
        0 * y if at is None else own - at for own, at in zip((y, z), shear_centre, strict=True)
    ]
    areas = shear_areas or [sum(plate.area for plate in part) for part in (upright, level)]
    return Outlined(
        area, strong, weak, torsion, *_moduli(strong, weak, fibres), Ay=areas[0], Az=areas[1],
        Iyz=product, fibres=fibres, centroid=jnp.stack(offsets), outlined=1.0,
    )  # fmt: skip


def general(A: Any, Iz: Any, Iy: Any, J: Any) -> Section:
    """A section that is known by its properties. `of_general` completes it."""
    return Section(A, Iz, Iy, J, 1.0, 1.0, Ay=5 / 6 * A, Az=5 / 6 * A)


def of_general(section: Section, holder: Any) -> dict[str, Any]:
    """What its group's `beam` adds."""
    centroid = jnp.zeros(2) if holder.centroid is None else holder.centroid
    points = jnp.zeros((4, 2))
    if holder.stress_points is not None:
        given = holder.stress_points.reshape(4, 2)
        points = jnp.where(jnp.any(given != 0), given - centroid[None], 0)
    fibres = jnp.pad(points, ((0, FIBRES - 4), (0, 0)))
    strong, weak = _moduli(section.Iz, section.Iy, fibres)
    found = {"fibres": fibres, "centroid": centroid, "outlined": 1.0}
    return found | {"Iyz": holder.product_inertia, "Sz": strong, "Sy": weak}


def principal(section: Outlined) -> Outlined:
    """The section about the principal axes nearest to y and z. A symmetric one gets its four corners."""
    signs = jnp.array([(1, 1), (1, -1), (-1, 1), (-1, -1)] + [(0, 0)] * (FIBRES - 4), float_type())
    box = signs * jnp.stack([section.Iz / section.Sz, section.Iy / section.Sy])[None]
    skew, gap = section.Iyz != 0, section.Iz - section.Iy
    side = jnp.where(gap < 0, -1, 1)
    angle = jnp.arctan2(2 * side * section.Iyz, jnp.where(skew, side * gap, 1)) / 2
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    shift, turn = 2 * section.Iyz * sin * cos - gap * sin**2, jnp.array([[cos, -sin], [sin, cos]])
    return dataclasses.replace(
        section,
        Iz=section.Iz + shift,
        Iy=section.Iy - shift,
        fibres=jnp.where(section.outlined > 0, section.fibres @ turn, box),
        centroid=section.centroid @ turn,
        angle=angle,
    )
