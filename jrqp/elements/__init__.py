"""The element types, a file for each."""

from jrqp.elements.bar import BAR
from jrqp.elements.base import Element, ElementType
from jrqp.elements.beam import BEAM
from jrqp.elements.membrane import MEMBRANE
from jrqp.elements.shell import SHELL

BUILT_IN = {"bar": BAR, "beam": BEAM, "membrane": MEMBRANE, "shell": SHELL}

__all__ = ["BUILT_IN", "Element", "ElementType"]
