"""CQUAD4, CTRIA3 and PSHELL."""

from typing import Any

from jrqp.elements.shell.state import SHEAR_FACTOR
from jrqp.errors import note
from jrqp.formats.nastran.bulk import Bulk, look_up
from jrqp.formats.nastran.cards import Card
from jrqp.formats.nastran.grids import Grids
from jrqp.formats.nastran.materials import elastic
from jrqp.formats.nastran.parts import SIZE, Part, Property

SHELLS = {"CQUAD4": 4, "CQUADR": 4, "CTRIA3": 3, "CTRIAR": 3, "CQUAD4K": 4, "CTRIA3K": 3}


def read_shells(bulk: Bulk, grids: Grids) -> dict[int, Part]:
    """The deck's quadrilaterals and triangles with their properties, by element id."""
    if not (cards := bulk.by_id(*SHELLS)):
        return {}
    shells, known, tapered = {}, dict[int, Property](), []
    sections, materials = bulk.by_id("PSHELL", "PCOMP"), bulk.by_id("MAT1", "MAT2", "MAT8")
    for number, card in cards.items():
        section, count = look_up(sections, card, 1, "PSHELL", number), SHELLS[card.name]
        if id(section) not in known:
            known[id(section)] = _property(bulk.used(section), materials)
        shells[number] = part = Part.on(card, grids, range(2, 2 + count), known[id(section)])
        if offset := card.real(3 + count, "ZOFFS", 0):
            part.entry["offset"] = offset
        if card.filled(10) or not section.text(2):
            part.own_size = not card.integer(9, "TFLAG", 0)
            unit = part.section.values[SIZE] if part.own_size else 1.0
            blank = unit if section.text(2) else None
            shares = [card.real(index, "Ti", blank) / unit for index in range(10, 10 + count)]
            part.scale = sum(shares) / count
            tapered += [card] * (min(shares) < max(shares))
    _make_thin(shells)
    if tapered:
        note(
            f"{tapered[0].line.place}: {len(tapered)} shells vary in thickness, and are given their mean"
        )
    return shells


def _make_thin(shells: dict[int, Part]) -> None:
    """MYSTRAN's K stands for Kirchhoff's plate, which is rigid in transverse shear."""
    kinds: dict[Property, set[bool]] = {}
    for part in shells.values():
        kinds.setdefault(part.section, set()).add(part.card.name.endswith("K"))
    for section, thin in kinds.items():
        shell = section.entry["shell"]
        if thin == {True} and shell.get("carries") != "membrane":
            shell["shear_factor"] = 0.0
        elif True in thin and shell.get("carries") != "membrane" and shell.get("shear_factor", 1):
            note(
                f"{section.card.line.place}: {section.label} also serves shells that deform in shear, "
                "so its CQUAD4K and CTRIA3K do too"
            )


def _property(card: Card, materials: dict[int, Card]) -> Property:
    if card.name != "PSHELL":
        raise card.refuse("composites are not supported")
    if card.text(10) or card.text(3) == "-1":
        raise card.refuse(f"{'MID4' if card.text(10) else 'plane strain'} is not supported")
    membrane, bending, shear = (
        look_up(materials, card, index, "MAT1") if card.integer(index, "MID", 0) else None
        for index in (1, 3, 5)
    )
    for other in (m for m in (membrane, bending, shear) if m is not None and m.name != "MAT1"):
        raise other.refuse("only isotropic materials, MAT1, are supported")
    if (material := membrane or bending) is None:
        raise card.refuse("it needs MID1 or MID2")
    shell: dict[str, Any] = {}
    if membrane is None or bending is None:
        shell["carries"] = "bending" if membrane is None else "membrane"
    if bending is not None:
        own = elastic(material)
        if elastic(bending)[::2] != own[::2]:
            raise card.refuse("MID1 and MID2 with different E or NU are not supported")
        if (factor := card.real(4, "12I/T**3", 1)) != 1:
            shell["inertia_factor"] = factor
        usual = own.shear or own.modulus / (2 + 2 * own.poisson)
        share = (
            0.0
            if shear is None
            else card.real(6, "TS/T", SHEAR_FACTOR) * (elastic(shear).shear / usual)
        )
        if abs(share - SHEAR_FACTOR) > 1e-6:
            shell["shear_factor"] = share
    if (thickness := card.real(2, "T", 1)) <= 0:
        raise card.refuse("T must be positive")
    faces = {index: card.real(index, "Z") / thickness for index in (8, 9) if card.text(index)}
    if (shares := [faces.get(8, -0.5), faces.get(9, 0.5)]) != [-0.5, 0.5]:
        shell["faces"] = shares
    if faces and not card.text(2):
        raise card.refuse("Z1 and Z2 need T")
    return Property(
        card, "shell", material, {SIZE: thickness}, {SIZE: [2]}, {"T": SIZE}, card.real(7, "NSM", 0),
        entry={"shell": shell}, faces=faces,
    )  # fmt: skip
