"""EN 1993-1-1, 5.5: the class of a section. And for class 4, the effective section of EN 1993-1-5, 4.4."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp

from jrqp.codes.en1993.member import Member, step
from jrqp.codes.families import by_family, turned
from jrqp.codes.member import Forces, Number
from jrqp.codes.ramps import share_within
from jrqp.codes.steps import AREA, LENGTH
from jrqp.sections.section import Section

# A stress in bending of this share of fy is as good as none.
SLIGHT = 1e-6
# Under this share of the axial stress, an I's stress in bending hardly relieves its web.
NO_BENDING = 0.05


class Class(NamedTuple):
    """A section's class, or unless it is `literal` the shares in which it is of class 2 and of class 3 at most."""

    number: Number | None
    shares: Number | None

    def up_to(self, highest: int, within: Number, beyond: Number) -> Number:
        """One value up to class 2 or 3, and another beyond that."""
        if self.shares is None:
            return jnp.where(self.number <= highest, within, beyond)  # type: ignore[operator]
        return beyond + self.shares[highest - 2] * (within - beyond)


def _internal(
    member: Member, slenderness: Number, alpha: Number | float, psi: Number | float
) -> Number:
    """c/t of a wall over the limits of classes 1, 2 and 3. α of it is pressed if plastic, and ψ is if elastic."""
    plastic, elastic = slenderness * (13 * alpha - 1), slenderness * (0.67 + 0.33 * psi)
    return jnp.stack([plastic / 396, plastic / 456, elastic / 42]) / member.epsilon


def _outstand(member: Member) -> Number:
    return member.outstand / (jnp.array([9.0, 10.0, 14.0]) * member.epsilon)


def _tube(member: Member) -> Number:
    return member.section.web / (jnp.array([50.0, 70.0, 90.0]) * member.epsilon**2)


def _class_of(member: Member, walls: Number, symbol: str) -> Class:
    if not member.literal:
        return Class(None, reduce(jnp.multiply, share_within(walls[:, 1:], member.section)))
    number = step(symbol, 4.0, "5.5.2")
    for highest in (3, 2, 1):
        worst = reduce(jnp.maximum, walls[:, highest - 1])
        worst = step(
            f"{symbol.replace('class', 'c')}{highest}",
            worst,
            f"table 5.2, c/t over the limit of class {highest}",
        )
        number = jnp.where(worst <= 1, step(symbol, float(highest), "5.5.2"), number)
    return Class(number, None)


def clause_5_5_in_compression(member: Member) -> Class:
    """The class under an axial force alone."""
    web, flange = (_internal(member, x, 1, 1) for x in (member.section.web, member.section.flange))
    walls = by_family(
        member.section,
        lambda: jnp.stack([web, _outstand(member)]),
        lambda: jnp.stack([web, flange]),
        lambda: jnp.stack([_tube(member)] * 2),
    )
    return _class_of(member, walls, "classN")


def clause_5_5(member: Member, forces: Forces) -> Class:
    """The class under its compression, with its moments grown until the section yields."""
    section, fy = member.section, member.material.Fy
    squashed = forces.compression / (section.area * fy)

    def wall(
        name: str, slenderness: Number, walls: int, pressed: Number | float, couple: Number | float
    ) -> Number:
        """The other moment takes a share of the strength in bending, which `pressed` all of this wall."""
        squash = walls * slenderness * section.tw**2 * fy
        alpha = jnp.minimum((1 + (forces.compression + pressed * couple) / squash) / 2, 1)
        psi = jnp.minimum(2 * (squashed + pressed * jnp.maximum(1 - squashed, 0)) - 1, 1)
        return _internal(
            member,
            slenderness,
            step(f"α{name}", alpha, "table 5.2"),
            step(f"ψ{name}", psi, "table 5.2"),
        )

    def of_i() -> Number:
        """With next to no moment about y, its compression presses all of the web."""
        stress, slight = forces.compression / section.area, SLIGHT * fy
        even = jnp.maximum(stress - slight - forces.Mz / (NO_BENDING * section.Sz), 0) / (
            stress + slight
        )
        web = wall("w", section.web, 1, even, section.web * section.tw**2 * fy)
        return jnp.stack([web, _outstand(member)])

    def of_box() -> Number:
        strong, weak, slight = forces.Mz / section.Sz, forces.My / section.Sy, SLIGHT * fy
        on_webs, on_flanges = (
            step(symbol, (own + slight) / (strong + weak + slight), "the share of the bending")
            for symbol, own in (("sz", weak), ("sy", strong))
        )
        return jnp.stack(
            [
                wall("w", section.web, 2, on_webs, 2 * section.Zy * fy / (section.b - section.tw)),
                wall(
                    "f",
                    section.flange,
                    2,
                    on_flanges,
                    2 * section.Zz * fy / (section.h - section.tw),
                ),
            ]
        )

    walls = by_family(
        section,
        of_i,
        of_box,
        lambda: jnp.stack([_tube(member)] * 2),
    )
    return _class_of(member, walls, "class")


def clause_5_5_tube(member: Member) -> Number:
    """A tube's d/t over the limit of class 3. Beyond that it is a shell, for EN 1993-1-6."""
    return by_family(
        member.section, lambda: jnp.zeros(()), lambda: jnp.zeros(()), lambda: _tube(member)[2]
    )


def _internal_share(
    member: Member, name: str, slenderness: Number, psi: Number | None = None
) -> Number:
    """ρ of a wall with a support along each edge, by default in even compression."""
    ratio, factor = (1.0, 4.0) if psi is None else (psi, 7.81 - 6.29 * psi + 9.78 * psi**2)
    plate = slenderness / (28.4 * member.epsilon * factor**0.5)
    plate = step(
        f"λp,{name}",
        member.greatest(plate, 0.5 + (0.085 - 0.055 * ratio) ** 0.5),
        "EN 1993-1-5, 4.4",
    )
    return step(f"ρ{name}", (plate - 0.055 * (3 + ratio)) / plate**2, "EN 1993-1-5, (4.2)")


def _outstand_share(member: Member) -> Number:
    plate = member.outstand / (28.4 * member.epsilon * 0.43**0.5)
    plate = step("λp,o", member.greatest(plate, 0.749), "EN 1993-1-5, 4.4")
    return step("ρo", (plate - 0.188) / plate**2, "EN 1993-1-5, (4.3)")


def _lost_of_wall(member: Member, name: str, slenderness: Number) -> Number:
    return (1 - _internal_share(member, name, slenderness)) * slenderness * member.section.tw**2


def _lost_of_outstands(member: Member) -> Number:
    """Of one flange."""
    return 2 * (1 - _outstand_share(member)) * member.outstand * member.section.tf**2


def clause_6_2_2_5_area(member: Member) -> Number:
    """Aeff in even compression."""
    section = member.section
    web = _lost_of_wall(member, "w", section.web)
    lost = by_family(
        section,
        lambda: web + 2 * _lost_of_outstands(member),
        lambda: 2 * (web + _lost_of_wall(member, "f", section.flange)),
        lambda: jnp.zeros(()),
    )
    return step("Aeff", section.area - lost, "6.2.2.5", AREA)


def _effective_modulus(
    member: Member, section: Section, axis: str, webs: int, of_flange: Number
) -> Number:
    """The pressed flange loses this area, and then the webs a strip, so the neutral axis moves twice."""
    of_flange = step(f"ΔAf,{axis}", of_flange, "EN 1993-1-5, 4.4", AREA)
    half, arm = section.web * section.tw / 2, (section.h - section.tf) / 2
    pressed = jnp.minimum(half + of_flange * arm / (section.area - of_flange), 2 * half)
    pressed = step(f"bc,{axis}", pressed, "EN 1993-1-5, table 4.1", LENGTH)
    share = _internal_share(member, f"b,{axis}", section.web, 1 - 2 * half / pressed)
    gap = (1 - share) * pressed
    of_webs = step(f"ΔAw,{axis}", webs * gap * section.tw, "EN 1993-1-5, 4.4", AREA)
    height = step(
        f"zw,{axis}", half - 0.4 * share * pressed - gap / 2, "the middle of that strip", LENGTH
    )
    area = section.area - of_flange - of_webs
    shift = step(
        f"e{axis}", (of_flange * arm + of_webs * height) / area, "the shift of the axis", LENGTH
    )
    inertia = (
        section.Iz - of_flange * arm**2 - of_webs * (height**2 + gap**2 / 12) - area * shift**2
    )
    return inertia / (section.h / 2 + shift)


def clause_6_2_2_5_moduli(member: Member) -> tuple[Number, Number]:
    """Weff about y and z. About z, all four of an I's outstands are taken to lose width, on the safe side."""
    section = member.section

    def of_i() -> Number:
        strong = _effective_modulus(member, section, "y", 1, _lost_of_outstands(member))
        return jnp.stack([strong, section.Sy * _outstand_share(member) ** 2])

    def of_box() -> Number:
        return jnp.stack(
            [
                _effective_modulus(member, own, axis, 2, _lost_of_wall(member, wall, own.flange))
                for own, axis, wall in ((section, "y", "f"), (turned(section), "z", "w"))
            ]
        )

    strong, weak = by_family(section, of_i, of_box, lambda: jnp.stack([section.Sz, section.Sy]))
    return step("Weff,y", strong, "6.2.2.5", "length^3"), step(
        "Weff,z", weak, "6.2.2.5", "length^3"
    )
