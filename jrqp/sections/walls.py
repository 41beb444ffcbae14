"""The thin walls of the built-in shapes, by their middle lines, and their warping constants.

Only buckling reads these. Like the shapes, they are pure functions of the dimensions.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jrqp.arrays import namespace
from jrqp.sections.section import FAMILIES, Length

Point = tuple[Length, Length]


class Wall(NamedTuple):
    """A flat wall between two places (y, z).

    Attributes:
        root: One edge, which another wall holds.
        tip: The other edge.
        thickness: Its thickness.
        free: 1 if nothing holds the tip.
        flow: The shear flow from root to tip for a unit of torque.
    """

    root: Point
    tip: Point
    thickness: Length
    free: Any = 0.0
    flow: Any = 0.0


# It has no width, so it never buckles.
NO_WALL = Wall((0.0, 0.0), (0.0, 0.0), 1.0)
NO_RING = (0.0, 1.0)


class Outline(NamedTuple):
    """What a section is made of. The origin of its walls is anywhere.

    Attributes:
        walls: Its flat walls.
        warping: Its warping constant. Zero is safe.
        ring: For a round tube, the radius of its middle line and its thickness.
    """

    walls: tuple[Wall, ...] = ()
    warping: Any = 0.0
    ring: tuple[Length, Length] | None = None

    def mapped(self, move: Callable[[Length, Length], Point]) -> "Outline":
        """With each place moved. It is for open sections, which have no flow to turn round."""
        walls = (wall._replace(root=move(*wall.root), tip=move(*wall.tip)) for wall in self.walls)
        return self._replace(walls=tuple(walls))


def _outstand(root: Point, tip: Point, thickness: Length) -> Wall:
    return Wall(root, tip, thickness, 1.0)


def _flange(height: Length, width: Length, thickness: Length) -> list[Wall]:
    return [_outstand((height, 0.0), (height, side * width / 2), thickness) for side in (1, -1)]


def _on_its_side(outline: Outline) -> Outline:
    return outline.mapped(lambda y, z: (z, y))


def _tube(d: Length, t: Length) -> Outline:
    return Outline(ring=((d - t) / 2, t))


def _box(
    width: Length, depth: Length, top: Length, bottom: Length, right: Length, left: Length
) -> Outline:
    wide, deep = width - (right + left) / 2, depth - (top + bottom) / 2
    corners = [(0.0, 0.0), (deep, 0.0), (deep, wide), (0.0, wide), (0.0, 0.0)]
    flow = 1 / (2 * wide * deep)
    sides = enumerate((left, top, right, bottom))
    return Outline(tuple(Wall(corners[k], corners[k + 1], t, flow=flow) for k, t in sides))


def _i(
    depth: Length, lower: Length, upper: Length, web: Length, bottom: Length, top: Length
) -> Outline:
    apart, below, above = depth - (bottom + top) / 2, bottom * lower**3, top * upper**3
    flanges = *_flange(0.0, lower, bottom), *_flange(apart, upper, top)
    warping = apart**2 * below * (above / (below + above)) / 12
    return Outline((Wall((0.0, 0.0), (apart, 0.0), web), *flanges), warping)


def _cross(d1: Length, d2: Length, d3: Length, d4: Length) -> Outline:
    upright = _on_its_side(Outline(tuple(_flange(0.0, d3, d2))))
    return Outline((*upright.walls, *_flange(0.0, d1 + d2, d4)))


def _t(width: Length, depth: Length, flange: Length, web: Length) -> Outline:
    stem = _outstand((0.0, 0.0), (flange / 2 - depth, 0.0), web)
    return Outline((stem, *_flange(0.0, width, flange)))


def _trough(arm: Length, base: Length, depth: Length, width: Length) -> Outline:
    high, wide = depth - base / 2, width - arm
    arms = (_outstand((0.0, z), (high, z), arm) for z in (0.0, wide))
    share = (3 * high * arm + 2 * wide * base) / (6 * high * arm + wide * base)
    return Outline(
        (Wall((0.0, 0.0), (0.0, wide), base), *arms), arm * high**3 * wide**2 * share / 12
    )


def _channel(width: Length, depth: Length, web: Length, flange: Length) -> Outline:
    return _on_its_side(_trough(flange, web, width, depth))


def _angle(d1: Length, d2: Length, d3: Length, d4: Length) -> Outline:
    heel = (0.0, 0.0)
    return Outline(
        (_outstand(heel, (0.0, d1 - d4 / 2), d3), _outstand(heel, (d2 - d3 / 2, 0.0), d4))
    )


def _z(d1: Length, web: Length, d3: Length, d4: Length) -> Outline:
    reach, flange, apart = d1 + web / 2, (d4 - d3) / 2, (d3 + d4) / 2
    flanges = (_outstand((y, 0.0), (y, z), flange) for y, z in ((0.0, reach), (apart, -reach)))
    share = (reach * flange + 2 * apart * web) / (2 * reach * flange + apart * web)
    warping = flange * reach**3 * apart**2 * share / 12
    return Outline((Wall((0.0, 0.0), (apart, 0.0), web), *flanges), warping)


def _hat(depth: Length, t: Length, width: Length, foot: Length) -> Outline:
    high, half = depth - t, (width - t) / 2
    sides = (Wall((0.0, s * half), (high, s * half), t) for s in (1, -1))
    feet = (_outstand((0.0, s * half), (0.0, s * (width / 2 + foot)), t) for s in (1, -1))
    return Outline((Wall((high, -half), (high, half), t), *sides, *feet))


# By the name of a shape, from its dimensions. A solid one has no entry.
OUTLINES: dict[str, Callable[..., Outline]] = {
    "tube": _tube,
    "box": lambda h, b, t: _box(b, h, t, t, t, t),
    "I": lambda h, b, tw, tf: _i(h, b, b, tw, tf, tf),
    "nastran tube": lambda d1, d2: _tube(2 * d1, d1 - d2),
    "nastran tube2": lambda d1, d2: _tube(2 * d1, d2),
    "nastran box": lambda d1, d2, d3, d4: _box(d1, d2, d3, d3, d4, d4),
    "nastran box1": _box,
    "nastran i": _i,
    "nastran i1": lambda d1, d2, d3, d4: _i(d4, d1 + d2, d1 + d2, d2, *[(d4 - d3) / 2] * 2),
    "nastran h": lambda d1, d2, d3, d4: _on_its_side(_i(d1 + d2, d3, d3, d4, d2 / 2, d2 / 2)),
    "nastran cross": _cross,
    "nastran t": _t,
    "nastran t1": lambda d1, d2, d3, d4: _on_its_side(_t(d1, d2 + d3, d3, d4)),
    "nastran t2": lambda *given: _t(*given).mapped(lambda y, z: (-y, -z)),
    "nastran chan": _channel,
    "nastran chan1": lambda d1, d2, d3, d4: _channel(d1 + d2, d4, d2, (d4 - d3) / 2),
    "nastran chan2": _trough,
    "nastran l": _angle,
    "nastran z": _z,
    "nastran hat": _hat,
}
WARPING = ("I", *(f"nastran {name}" for name in ["i", "i1", "h", "chan", "chan1", "chan2", "z"]))
# What gives the walls of a section from a table or a user's shape, and the most that it then has.
OF_FAMILY, WALLS_OF_FAMILIES = ("family", "h", "b", "tw", "tf"), 5


def chosen(picks: list[Any], outlines: list[Outline]) -> Outline:
    """Of several outlines, the one whose pick is true; with none, that of a solid section."""
    where = namespace(*picks).where
    count = max((len(outline.walls) for outline in outlines), default=0)
    walls, warping, ring = [NO_WALL] * count, 0.0, None

    def either(pick: Any, new: Any, old: Any) -> Any:
        if isinstance(new, tuple):
            return tuple(either(pick, *pair) for pair in zip(new, old, strict=True))
        return new if isinstance(new, float) and new is old else where(pick, new, old)

    for pick, outline in zip(picks, outlines, strict=True):
        for place, wall in enumerate(outline.walls):
            walls[place] = Wall(*either(pick, wall, walls[place]))
        warping = either(pick, outline.warping, warping)
        if outline.ring is not None:
            ring = either(pick, outline.ring, ring or NO_RING)
    return Outline(tuple(walls), warping, ring)


def _of_family(family: Any, h: Length, b: Length, tw: Length, tf: Length) -> Outline:
    where, known = namespace(family, h, tf).where, (h > 0) & (tw > 0) & (tf > 0)
    h, b = where(known, h, 1.0), where(known & (b > 0), b, 1.0)
    tw, tf = where(known, tw, 0.1), where(known, tf, 0.1)
    return chosen(
        [known & (family == FAMILIES[name]) for name in ("I", "box", "tube")],
        [_i(h, b, b, tw, tf, tf), _box(b, h, tf, tf, tw, tw), _tube(h, tw)],
    )


def outline_of(properties: Mapping[str, Any]) -> Outline:
    """The walls of a section from a table or of a user's shape, from what it gives to design codes."""
    outline = Outline()
    if set(OF_FAMILY) <= set(properties):
        outline = _of_family(*(properties[key] for key in OF_FAMILY))
    return outline._replace(warping=properties.get("Cw", outline.warping))
