"""MAT1. Its ST and SC only scale printed margins in Nastran, so they are no limits."""

from typing import Any, NamedTuple

from jrqp.formats.nastran.cards import Card


class Elastic(NamedTuple):
    """E, G and nu, with the blank ones filled in as Nastran does."""

    modulus: float
    shear: float
    poisson: float


def elastic(card: Card) -> Elastic:
    """The elastic constants of a MAT1. With E or G alone, the other two are zero."""
    shear, poisson = card.real(2, "G", 0), card.real(3, "NU", 0)
    if not card.text(1) and card.text(2):
        return Elastic(2 * shear * (1 + poisson) * bool(card.text(3)), shear, poisson)
    modulus = card.real(1, "E")
    if not card.text(2) and card.text(3) and poisson > -1:
        shear = modulus / (2 * (1 + poisson))
    if not card.text(3) and shear:
        poisson = modulus / (2 * shear) - 1
    return Elastic(modulus, shear, poisson)


def read_material(card: Card, kinds: set[str], heated: bool) -> dict[str, Any]:
    """A MAT1 as a material of the document, with as much of it as elements of these kinds need."""
    modulus, shear, poisson = elastic(card)
    entry = {"E": modulus} | ({"density": card.real(4, "RHO")} if card.real(4, "RHO", 0) else {})
    if kinds - {"bar"}:
        given = bool(shear and card.text(2))
        entry |= {"G": shear} if given else {}
        entry |= {"nu": poisson} if "shell" in kinds or not given else {}
    return entry | ({"alpha": card.real(5, "A", 0)} if heated else {})
