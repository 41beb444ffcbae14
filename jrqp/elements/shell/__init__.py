"""A flat shell of three or four nodes in space. Its size is its thickness.

Its membrane is Pian and Sumihara's, or a constant-strain triangle, and its plate is Katili's DKMQ or
DKMT, which becomes Kirchhoff's as it gets thin. A light penalty after Hughes and Brezzi ties each
node's turn about the normal to the membrane's. Rigid offsets join a warped shell to its mean plane.

`facet.py` has what follows from the corners alone, and `state.py` what follows from the displacements.
"""

from jrqp.elements.base import NativeType
from jrqp.elements.shell import state
from jrqp.elements.shell.facet import facet

SHELL = NativeType(
    (3, 4),
    state.volume,
    state.energy,
    state.stress,
    geometry=facet,
    motion=state.motion,
    rotations=True,
    linear=True,
    leverage=state.leverage,
    motions={
        "lumped": state.lumped_motion,
        "coupled": state.coupled_motion,
        "coupmass": state.coupled_motion,
    },
)
