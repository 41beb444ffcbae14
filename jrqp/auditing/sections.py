"""The sections of bars or beams at a design, as arrays by member."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jrqp.arrays import constant
from jrqp.auditing.subject import Subject
from jrqp.compiling.program import compiled
from jrqp.elements import Element
from jrqp.mechanics.sections import (
    BuiltInShape,
    OwnShape,
    ReadShape,
    has_outlines,
    read_shapes,
    section_of,
    thin_section,
    wanted_properties,
)
from jrqp.model.members import Members
from jrqp.model.model import Model, topology_of
from jrqp.sections.outlined import Outlined
from jrqp.sections.section import Section
from jrqp.sections.shapes import SHAPES
from jrqp.sections.thin import Forces, Thin, rigidity_of

# The groups are padded to a multiple of this, so that models share the program.
GROUPS_AT_ONCE = 64
_CORNERS = constant([(1, 1), (1, -1), (-1, 1), (-1, -1)])


class MemberSections(NamedTuple):
    """The sections and the materials of some bars or beams, about their principal axes.

    A bar that has neither a shape nor a law has no inertia.
    """

    section: Section
    thin: Thin
    modulus: Float[np.ndarray, "members"]
    rigidity: Float[np.ndarray, "members"]

    def stresses(self, forces: Forces) -> Float[np.ndarray, "members 2"]:
        """The largest tension and the largest compression along each beam."""
        section, mean = self.section, forces.tension / self.section.area[:, None]
        inertias = np.stack([section.Iz, section.Iy], axis=1)
        reaches = inertias / np.stack([section.Sz, section.Sy], axis=1)
        fibres = section.fibres if isinstance(section, Outlined) else _CORNERS * reaches[:, None]
        gradients = forces.moments / inertias[..., None]
        bending, around = -fibres @ gradients, np.hypot(*gradients.swapaxes(0, 1)) * reaches[:, :1]
        circular = section.circular[:, None] > 0
        pulled = mean + np.where(circular, around, bending.max(axis=1))
        pressed = np.where(circular, around, -bending.min(axis=1)) - mean
        return np.stack([pulled.max(axis=1), pressed.max(axis=1)], axis=1)


@compiled
def _of_shapes(
    shapes: tuple[ReadShape, ...], slots: Float[Array, "groups slots"], holders: Element
) -> tuple[Section, Thin]:
    def of_group(own: Float[Array, "slots"], holder: Element) -> tuple[Section, Thin]:
        wanted = wanted_properties(True, True, True, has_outlines(shapes))
        section = section_of(shapes, own, holder, wanted)
        return section, thin_section(shapes, own, holder, section)

    return jax.vmap(of_group)(slots, holders)


def _gives_shear(shape: ReadShape) -> bool:
    if isinstance(shape, BuiltInShape):
        return not SHAPES[shape.name].outlined
    return not isinstance(shape, OwnShape) or {"Qy", "Qz", "St"} <= set(shape.gives)


def _arguments(model: Model, slots: Float[np.ndarray, "groups slots"]) -> tuple:
    """Those of `_of_shapes`, padded."""
    topology = topology_of(model)
    sizing = topology.sizing
    assert sizing is not None
    numbers = {
        name: getattr(model, name)
        for name in ("centroid", "stress_points", "product_inertia", "shear_factors")
    }
    holders = Element(
        None,
        None,
        **numbers,
        _shape=sizing.shape,
        _profile=None if sizing.profile is None else model.dimensions[sizing.profile],
        _flags={"on_shear_centre": 1.0 * topology.groups_with("beam.axis", "shear centre")},
    )
    padded = np.minimum(np.arange(len(slots) + -len(slots) % GROUPS_AT_ONCE), len(slots) - 1)
    return read_shapes(model), *jax.tree.map(lambda leaf: leaf[padded], (slots, holders))


def prepare_sections(model: Model) -> None:
    """Have the program for its sections compiled in the background, if it has shapes."""
    if (sizing := topology_of(model).sizing) is not None:
        _of_shapes.like(*_arguments(model, np.zeros(sizing.variables.shape))).prepare()


def _by_group(subject: Subject) -> tuple[Section, Thin, Bool[np.ndarray, "groups"]]:
    """The sections of the groups that have shapes, and whether each gives its stress in shear."""
    shapes, *arrays = _arguments(subject.model, subject.slots)
    section, thin = jax.tree.map(lambda leaf: np.asarray(leaf, float), _of_shapes(shapes, *arrays))
    places = subject.topology.sizing.shape  # type: ignore[union-attr]
    return section, thin, np.array([False, *map(_gives_shear, shapes)])[places]


def _of_laws(subject: Subject, members: Members) -> Section:
    """Its stress in shear is taken as a rectangle's, and in torsion as a round bar's."""
    area = subject.plain_sizes(members.elements, members.groups)
    inertia, modulus = (
        np.zeros_like(area)
        if law is None
        else law[members.groups, 0] * area ** law[members.groups, 1]
        for law in (subject.model.section_inertia, subject.model.section_modulus)
    )
    return Section(
        area, inertia, inertia, inertia, modulus, modulus, Ay=area * 5 / 6, Az=area * 5 / 6,
        Qy=area / 1.5, Qz=area / 1.5, St=2 * modulus, circular=0 * area,
    )  # fmt: skip


def sections_of(subject: Subject, members: Members) -> MemberSections:
    """The sections of these members at the design. Only a model with shapes compiles anything for them."""
    groups, sizing = members.groups, subject.topology.sizing
    modulus = subject.leaf("modulus", groups)
    rigidity = rigidity_of(
        modulus, subject.leaf("poisson", groups), subject.leaf("shear_modulus", groups)
    )
    plain = _of_laws(subject, members)
    if sizing is None:
        return MemberSections(plain, Thin(0 * modulus, None, None, None), modulus, rigidity)
    section, thin, gives = jax.tree.map(lambda leaf: leaf[groups], _by_group(subject))
    # Without them, the mean over its shear area stands in, and torsion is left out.
    section = replace(
        section,
        Qy=np.where(gives, section.Qy, np.minimum(section.Ay, section.area)),
        Qz=np.where(gives, section.Qz, np.minimum(section.Az, section.area)),
        St=np.where(gives & (section.St > 0), section.St, np.inf),
    )
    shaped = sizing.shape[groups] > 0
    given = {name: value for name, value in vars(plain).items() if value is not None}
    either = {name: np.where(shaped, getattr(section, name), given[name]) for name in given}
    if isinstance(section, Outlined):
        reach = plain.Iz / np.where(plain.Sz > 0, plain.Sz, 1)
        corners = np.tile(_CORNERS, (2, 1)) * reach[:, None, None]
        either["fibres"] = np.where(shaped[:, None, None], section.fibres, corners)
    return MemberSections(replace(section, **either), thin, modulus, rigidity)
