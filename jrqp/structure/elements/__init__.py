"""The element types, a file for each."""

from jrqp.structure.elements.bar import BAR
from jrqp.structure.elements.base import Element, ElementType
from jrqp.structure.elements.beam import BEAM
from jrqp.structure.elements.membrane import MEMBRANE

BUILT_IN = {"bar": BAR, "beam": BEAM, "membrane": MEMBRANE}

__all__ = ["BUILT_IN", "Element", "ElementType"]
