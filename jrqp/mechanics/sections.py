"""The section of one group or element, from its dimensions."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.autodiff import is_traced
from jrqp.compiling.capture import Captured, capture
from jrqp.elements import Element
from jrqp.errors import ModelError
from jrqp.mechanics.codes import ReadCode
from jrqp.model.model import Model, topology_of
from jrqp.precision import float_type
from jrqp.sections.outlined import OUTLINE, Outlined, of_general, principal
from jrqp.sections.perimeters import PERIMETERS, perimeter_of_profile
from jrqp.sections.profiles import PROPERTIES, TABLE
from jrqp.sections.section import BENDING, PLATES, SHEAR, Section
from jrqp.sections.shapes import SHAPES, Shape
from jrqp.sections.thin import Thin, thin_of
from jrqp.sections.walls import OF_FAMILY, OUTLINES, WALLS_OF_FAMILIES, Outline, chosen, outline_of

# The shear area of a section that is known only by its laws, as a share of its area.
SHEAR_SHARE = 5 / 6
# A shear area of this many areas is rigid, and unlike an infinite one has derivatives.
RIGID_IN_SHEAR = 1e12


@jax.tree_util.register_static
@dataclass(frozen=True)
class BuiltInShape:
    """One of jrqp's shapes, as an argument of a program."""

    name: str

    @property
    def circular(self) -> bool:
        """Whether its moments may add as a vector."""
        return SHAPES[self.name].circular

    @property
    def walls(self) -> int:
        """How many can buckle."""
        if self.name not in OUTLINES:
            return 0
        example = 1 / (1 + np.arange(len(SHAPES[self.name].dimensions))) ** 2
        return len(OUTLINES[self.name](*example).walls) or 1

    def values(
        self, slots: Float[Array, "slots"], wanted: tuple[str, ...], holder: Element
    ) -> dict[str, Any]:
        """At least these properties."""
        shape = SHAPES[self.name]
        dimensions = jnp.unstack(slots)[: len(shape.dimensions)]
        section = shape.properties(*dimensions)
        found = vars(section) | {"circular": float(shape.circular)}
        if shape.shear is not None and set(wanted) & set(SHEAR):
            found |= dict(zip(SHEAR, shape.shear(section, *dimensions), strict=True))
        if shape.plates is not None and set(wanted) & set(PLATES):
            found |= shape.plates(section, *dimensions)
        if self.name == "general" and "fibres" in wanted:
            found |= of_general(section, holder)
        elif shape.outlined and "fibres" in wanted:
            found["centroid"] *= holder._flags.get("on_shear_centre", 0)
        return found

    def outline(self, slots: Float[Array, "slots"], holder: Element) -> Outline:
        """Its walls."""
        dimensions = jnp.unstack(slots)[: len(SHAPES[self.name].dimensions)]
        return OUTLINES[self.name](*dimensions) if self.name in OUTLINES else Outline()

    def eccentricity(self, slots: Float[Array, "slots"], holder: Element) -> Array | None:
        """From its shear centre to its centroid, unless it is symmetric."""
        if not (shape := SHAPES[self.name]).outlined:
            return None
        section = shape.properties(*jnp.unstack(slots)[: len(shape.dimensions)])
        found: Array | None = section.centroid if isinstance(section, Outlined) else holder.centroid
        return found


@jax.tree_util.register_static
@dataclass(frozen=True)
class FromTable:
    """Sections from tables. What their stiffness goes by is in the slots, and the rest is fixed."""

    circular: bool
    walls = WALLS_OF_FAMILIES

    def values(
        self, slots: Float[Array, "slots"], wanted: tuple[str, ...], holder: Element
    ) -> dict[str, Any]:
        """At least these properties."""
        rest = (
            {} if holder._profile is None else dict(zip(PROPERTIES, holder._profile, strict=True))
        )
        return rest | dict(zip(TABLE.dimensions, slots, strict=False))

    def outline(self, slots: Float[Array, "slots"], holder: Element) -> Outline:
        """Its walls."""
        return outline_of(self.values(slots, (), holder))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OwnShape:
    """A user's shape, as it was when it was read."""

    function: Captured
    gives: tuple[str, ...] = field(metadata={"static": True})

    @property
    def circular(self) -> bool:
        """Whether its moments may add as a vector."""
        return "circular" in self.gives

    @property
    def walls(self) -> int:
        """How many can buckle."""
        return WALLS_OF_FAMILIES * set(OF_FAMILY).issubset(self.gives)

    def values(
        self, slots: Float[Array, "slots"], wanted: tuple[str, ...], holder: Element
    ) -> dict[str, Any]:
        """The properties that it gives."""
        results = self.function(list(slots[: len(self.function.inputs)]))
        return {"circular": 0.0} | dict(zip(self.gives, results, strict=True))

    def outline(self, slots: Float[Array, "slots"], holder: Element) -> Outline:
        """Its walls, if it gives what design codes read of them."""
        return outline_of(self.values(slots, (), holder))


ReadShape = BuiltInShape | FromTable | OwnShape


def read_shapes(model: Model, codes: tuple[ReadCode, ...] = ()) -> tuple[ReadShape, ...]:
    """The shapes in use."""
    topology = topology_of(model)
    needs = SHEAR[:2] * bool(topology.setting("analysis.shear_deformation"))
    needs += SHEAR[2:] * (model.shear is not None)

    def read(name: str, shape: Shape) -> ReadShape:
        if shape is TABLE:
            return FromTable(any(p.column("circular").any() for p in topology.choices.values()))
        if SHAPES.get(name) is shape:
            return BuiltInShape(name)
        uses = set(zip(topology.shape_of, topology.code_of, strict=True))
        reads = (key for code in codes if (name, code.name) in uses for key in code.reads)
        return _own(name, shape, (*needs, *reads))

    return tuple(read(name, shape) for name, shape in topology.section_shapes.items())


def _own(name: str, shape: Shape, needs: tuple[str, ...]) -> OwnShape:
    gives: list[str] = []

    def properties(*dimensions: Array) -> list[Array]:
        section = shape.properties(**dict(zip(shape.dimensions, dimensions, strict=True)))
        if not isinstance(section, Section):
            raise ModelError(
                f"shape {name!r}: must return a jrqp.Section, not {type(section).__name__}"
            )
        given = {key: value for key, value in vars(section).items() if value is not None}
        for key in (*BENDING, *needs):
            if jnp.shape(given.get(key, [])) != ():
                raise ModelError(f"shape {name!r}: this model needs its {key}, as one number")
        gives.extend(given)
        return [jnp.asarray(given[key], float_type()) for key in gives]

    like = [jax.ShapeDtypeStruct((), float_type())] * len(shape.dimensions)
    if is_traced(function := capture(properties, *like)[0]):
        raise ModelError(
            f"shape {name!r}: closes over a traced value; make that a dimension, "
            "and set it with `model.replace`"
        )
    return OwnShape(function, tuple(gives))


def has_outlines(shapes: tuple[ReadShape, ...]) -> bool:
    """Whether the stress of any of these shapes is found at points of its outline."""
    return any(isinstance(shape, BuiltInShape) and SHAPES[shape.name].outlined for shape in shapes)


def wanted_properties(
    shear_deformation: bool, shear_stress: bool, circular: bool, outlined: bool
) -> tuple[str, ...]:
    """The properties that a model's elements read. It pays for no others."""
    return (
        BENDING
        + SHEAR[:2] * shear_deformation
        + SHEAR[2:] * shear_stress
        + ("circular",) * circular
        + (*OUTLINE,) * outlined
    )


def _own_slots(slots: Float[Array, "slots"], holder: Element, place: int) -> Array:
    """A slot of another shape must not reach a derivative: it may make no sense here."""
    harmless = 1 / (1 + jnp.arange(len(slots), dtype=slots.dtype)) ** 2
    return jnp.where(holder._shape == place, slots, harmless)


def section_of(
    shapes: tuple[ReadShape, ...],
    slots: Float[Array, "slots"],
    holder: Element,
    wanted: tuple[str, ...],
) -> Section:
    """The section of a `holder` with a `_shape`, a `scale` and laws. What is not `wanted` is None."""
    own = partial(_own_slots, slots, holder) if shapes else lambda _: slots
    area = own(0)[0] if holder.scale is None else own(0)[0] * holder.scale
    values = dict.fromkeys(wanted, 1.0) | {"area": area, "circular": 0.0}
    values |= {key: jnp.zeros(shape) for key, shape in OUTLINE.items() if key in wanted}
    values |= dict.fromkeys(SHEAR[:2], SHEAR_SHARE * area) if "Ay" in wanted else {}
    if holder.section_inertia is not None and "Iz" in wanted:
        inertia, modulus = (
            law[0] * area ** law[1] for law in (holder.section_inertia, holder.section_modulus)
        )
        values |= dict.fromkeys(("Iz", "Iy", "J"), inertia) | dict.fromkeys(("Sz", "Sy"), modulus)
    for place, shape in enumerate(shapes, 1):
        found = shape.values(own(place), wanted, holder)
        given = (key for key in wanted if found.get(key) is not None)
        values |= {key: jnp.where(holder._shape == place, found[key], values[key]) for key in given}
    for key, factor in zip(SHEAR[:2], _shear_factors(holder, wanted), strict=False):
        given_area = values["area"] * jnp.where(factor > 0, factor, RIGID_IN_SHEAR)
        values[key] = jnp.where(factor < 0, values[key], given_area)
    found = dict.fromkeys(BENDING) | {key: jnp.asarray(values[key], float_type()) for key in wanted}
    return principal(Outlined(**found)) if "fibres" in wanted else Section(**found)


def thin_section(
    shapes: tuple[ReadShape, ...], slots: Float[Array, "slots"], holder: Element, section: Section
) -> Thin:
    """What buckling needs besides that `section`."""
    picks = [holder._shape == place + 1 for place in range(len(shapes))]
    own = [_own_slots(slots, holder, place + 1) for place in range(len(shapes))]
    outline = chosen(
        picks, [shape.outline(at, holder) for shape, at in zip(shapes, own, strict=True)]
    )
    if not isinstance(section, Outlined):
        return thin_of(outline, section.area)
    eccentricity = jnp.zeros(2)
    for shape, at, pick in zip(shapes, own, picks, strict=True):
        if (
            isinstance(shape, BuiltInShape)
            and (found := shape.eccentricity(at, holder)) is not None
        ):
            eccentricity = jnp.where(pick, found, eccentricity)
    return thin_of(outline, section.area, eccentricity, section.angle)


def perimeter_of(
    shapes: tuple[ReadShape, ...], slots: Float[Array, "slots"], holder: Element
) -> Array:
    """The outer perimeter of a holder's section. Where none is known it is NaN, unless nothing is painted."""
    found = jnp.where(holder.paint > 0, jnp.nan, 0)
    for place, shape in enumerate(shapes, 1):
        own = _own_slots(slots, holder, place)
        if isinstance(shape, FromTable):
            around = perimeter_of_profile(shape.values(own, (), holder))
        elif isinstance(shape, BuiltInShape) and shape.name in PERIMETERS:
            around = PERIMETERS[shape.name](*jnp.unstack(own)[: len(SHAPES[shape.name].dimensions)])
        else:
            continue
        found = jnp.where(holder._shape == place, around, found)
    return found


def _shear_factors(holder: Element, wanted: tuple[str, ...]) -> Any:
    return () if holder.shear_factors is None or "Ay" not in wanted else holder.shear_factors
