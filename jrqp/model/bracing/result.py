"""`Bracing`: where each beam's member is braced, and the lengths that follow."""

import hashlib
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# What a brace can hold: buckling about each axis, twist, and each flange sideways.
WAYS = ("strong", "weak", "twist", "top", "bottom")
STRONG, WEAK, TWIST, TOP, BOTTOM = range(len(WAYS))
# After the segments for those ways comes the stretch of one group between braces of any kind.
STRETCH = len(WAYS)


class Reason(IntEnum):
    """Why a point counts as braced."""

    NONE = 0
    SUPPORT = 1
    STIFFNESS = 2  # the rest of the structure holds it as firmly as Appendix 6 of AISC 360 asks
    FLOOR = 3  # it is on the floor of a rigid frame, whose sway is left to the analysis or to `k`
    ASSUMED = 4  # the model cannot show it
    GIVEN = 5  # by `braces`


class Bracing(NamedTuple):
    """Where each element's member is braced and carried. An element that nothing asks about stands alone.

    Attributes:
        reasons: (end, way): a `Reason`.
        segments: For each way, and for the stretch: the element that stands for its segment.
        bounds: (way, end): the nodes at which that segment ends.
        free: For each way, whether an end of the segment is not braced.
        quarters: (flange, 3): where the segment's quarter points lie along this element; -1 if off it.
        reach: (way, end): for a code that takes a `Context`, where its ends lie along that segment, as shares
            of it. A free end of the segment is at 1.
        signs: Likewise, -1 where its local y or z opposes that of its member's first element.
        top: 1 if its top flange lies along local y, and -1 if against it.
        spans: (outer or inner, 3): the two nodes that its deflection is measured between, and 1 if
            the second is a free end. The inner span ends at whatever carries it even in part.
        splices: (pair, 2): the groups below and above each splice of a column.
    """

    reasons: Int[np.ndarray, "elements 2 ways"]
    segments: Int[np.ndarray, "elements ways+1"]
    bounds: Int[np.ndarray, "elements ways 2"]
    free: Bool[np.ndarray, "elements ways"]
    quarters: Float[np.ndarray, "elements 2 3"]
    reach: Float[np.ndarray, "elements ways 2"]
    signs: Int[np.ndarray, "elements 2"]
    top: Int[np.ndarray, "elements"]
    spans: Int[np.ndarray, "elements 2 3"]
    splices: Int[np.ndarray, "pairs 2"]

    def digest(self) -> bytes:
        """Of all that an answer depends on, which the reasons are not."""
        return hashlib.sha256(b"".join(map(np.ndarray.tobytes, self[1:]))).digest()

    def lengths(self, own: Float[np.ndarray, "elements"]) -> Float[np.ndarray, "elements ways"]:
        """Of each element's segments, given its own."""
        return np.stack([np.bincount(ids, own)[ids] for ids in self.segments.T[:STRETCH]], axis=1)
