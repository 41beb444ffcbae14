"""`Structure`: a model with no names, so that what is compiled for it serves others too."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jrqp.arrays import Either, namespace, take
from jrqp.autodiff import is_traced
from jrqp.compiling.program import Static, compiled
from jrqp.elements import ElementType
from jrqp.elements.beam import BEAM
from jrqp.elements.shell import SHELL
from jrqp.keys.lookup import BY_LEAF
from jrqp.mechanics.codes import ReadCode, read_codes
from jrqp.mechanics.counts import Counts
from jrqp.mechanics.kinds import BuiltIn, Own, read_kinds
from jrqp.mechanics.sections import ReadShape, has_outlines, read_shapes
from jrqp.mechanics.setup import Setup
from jrqp.mechanics.wiring import FixedWiring, Wiring, fixed_wiring, wire
from jrqp.model.model import Model, leaves_of, topology_of
from jrqp.precision import float_type
from jrqp.sections.outlined import FIBRES


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Structure:
    """A model's numbers, its wiring as data or as a constant, and its element types, shapes and codes."""

    numbers: Model
    wired: Wiring | FixedWiring
    kinds: tuple[BuiltIn | Own, ...]
    sections: tuple[ReadShape, ...]
    codes: tuple[ReadCode, ...]

    @classmethod
    def of(
        cls, model: Model, counts: Counts | None = None, like: "Structure | None" = None
    ) -> "Structure":
        """A model padded to `counts`; or with none, one that code will be specialised to.

        The user's functions are read now, unless a structure `like` it has them.
        """
        topology = topology_of(model)
        wired = fixed_wiring(topology) if counts is None else wire(topology, counts)
        if like is not None:
            return cls(numbers_of(model, counts), wired, like.kinds, like.sections, like.codes)
        codes = read_codes(model)
        return cls(
            numbers_of(model, counts), wired, read_kinds(model), read_shapes(model, codes), codes
        )

    @property
    def specialised(self) -> bool:
        """Whether the wiring is NumPy's while tracing."""
        return isinstance(self.wired, FixedWiring)

    @property
    def wiring(self) -> Wiring:
        """The index arrays."""
        return self.wired.wiring if isinstance(self.wired, FixedWiring) else self.wired

    @property
    def setup(self) -> Setup:
        """What is static."""
        return self.wiring.setup

    def kind(self, block: int) -> ElementType:
        """The element type of a block."""
        kind: ElementType = self.kinds[block].value
        return kind

    @property
    def sizing(self) -> int:
        """The number of variables that size the elements."""
        return len(self.numbers.lower if self.wiring.sizing is None else self.wiring.sizing.sources)

    @property
    def axes(self) -> int:
        """The number of coordinates."""
        return int(self.numbers.coordinates.shape[1])

    @property
    def is_plain(self) -> bool:
        """Whether it has plain sizes on rigid supports, under forces alone and in first order."""
        extras = ("springs", "support_normals", "node_axes", "settlements", "temperatures")
        bare = all(getattr(self.numbers, leaf) is None for leaf in extras)
        return (
            bare
            and self.wiring.sizing is None
            and self.wiring.links is None
            and not self.setup.second
        )

    @property
    def bends(self) -> bool:
        """Whether it has beams, shells or other elements whose nodes turn."""
        return any(kind.value.rotations for kind in self.kinds)

    @property
    def is_proportional(self) -> bool:
        """Whether the stiffness and the weight of every element are in proportion to its size."""
        return all(kind.value.proportional for kind in self.kinds)

    def segments(self, block: int) -> int:
        """Into how many parts the point and partial loads cut each beam."""
        patches = self.wiring.blocks[block].patches
        return 1 if patches is None else 1 + 2 * int(patches[0].shape[1])

    def flanges(self, block: int) -> int:
        """Whether a code checks a beam once, or once for each flange."""
        given = self.numbers.unbraced_top is not None or self.numbers.unbraced_bottom is not None
        return 1 + (
            self.kind(block) is BEAM and (given or "flanged" in self.wiring.blocks[block].flags)
        )

    def stress_points(self, block: int) -> int:
        """How many stresses of each element are limited."""
        if isinstance(kind := self.kinds[block], Own):
            return kind.points
        if kind.value is SHELL:
            wiring = self.wiring.blocks[block]
            return 2 * (wiring.nodes.shape[1] if "at_corners" in wiring.flags else 1)
        if kind.value is not BEAM:
            return 1
        fibres = FIBRES if has_outlines(self.sections) else 2 * (self.axes - 1)
        return self.segments(block) * fibres * (4 if self.setup.second else 3)

    def of_variables(self, by_group: Any, by_dimension: Any) -> Any:
        """For each sizing variable, its entry out of those for the groups and for the dimensions."""
        if (sizing := self.wiring.sizing) is None:
            return by_group
        xp = namespace(by_group, by_dimension, sizing.sources)
        return xp.concatenate([by_group, by_dimension])[sizing.sources]

    def slots(self, a: Float[Array, "a"]) -> Float[Array, "groups slots"]:
        """The dimensions of each group."""
        if self.wiring.sizing is None:
            return a[: self.sizing, None]
        every = jnp.concatenate([a[: self.sizing], self.numbers.dimensions])
        return take(every, self.slot_sources())

    def slot_sources(self) -> Int[Array, "groups slots"]:
        """The place of each of those among the sizing variables and then all dimensions."""
        if (sizing := self.wiring.sizing) is None:
            return jnp.arange(self.sizing, dtype=np.int32)[:, None]
        xp = namespace(sizing)
        return xp.where(
            sizing.variables < self.sizing, sizing.variables, self.sizing + sizing.fixed
        )

    def bounds(self) -> tuple[Any, Any]:
        """The range of each variable. A group with no elements stays at its least size."""
        numbers, idle, xp = self.numbers, self.wiring.idle, namespace(self)
        lower = self.of_variables(numbers.lower, numbers.dimension_lower)
        upper = self.of_variables(numbers.upper, numbers.dimension_upper)
        upper = upper if idle is None else xp.where(idle, lower, upper)
        if not self.shapes:
            return lower, upper
        return xp.append(lower, numbers.shape_lower), xp.append(upper, numbers.shape_upper)

    @property
    def shapes(self) -> int:
        """The number of shape variables."""
        return 0 if self.numbers.shape_start is None else len(self.numbers.shape_start)

    @property
    def u_shape(self) -> tuple[int, int]:
        """The states, and the unknowns in each."""
        setup = self.setup
        return len(setup.rows or ()) if setup.whole else len(self.numbers.forces), setup.size


def numbers_of(model: Model, counts: Counts | None) -> Model:
    """The leaves that a solve reads, in the working precision and padded to `counts`."""
    dtype = float_type()
    leaves = {
        name: leaf if is_traced(leaf) and leaf.dtype == dtype else _converted(leaf, dtype)
        for name, leaf in leaves_of(model).items()
    }
    if counts is not None:
        lengths = {
            name: tuple(
                counts.get(str(a), n)
                for a, n in zip(BY_LEAF[name].leaf_axes, leaf.shape, strict=True)
            )
            for name, leaf in leaves.items()
        }
        if moving := {name: leaf for name, leaf in leaves.items() if is_traced(leaf)}:
            moving = compiled_pad(moving, Static(tuple((n, lengths[n]) for n in moving)))
        leaves = {
            n: moving[n] if n in moving else _padded(x, lengths[n]) for n, x in leaves.items()
        }
    return Model(None, **leaves)


def _converted(leaf: Either, dtype: np.dtype) -> Either:
    return leaf.astype(dtype) if is_traced(leaf) else np.asarray(leaf, dtype)


def _padded(leaf: Either, shape: tuple[int, ...]) -> Either:
    """The last entry along each axis is repeated, so padding is in range and safe to compute with."""
    if not leaf.size:
        return np.ones(shape, leaf.dtype)
    for axis, (length, wanted) in enumerate(zip(leaf.shape, shape, strict=True)):
        if wanted > length:
            leaf = namespace(leaf).take(leaf, np.minimum(np.arange(wanted), length - 1), axis)
    return leaf


def _pad(leaves: dict[str, Any], shapes: Static) -> dict[str, Any]:
    return {name: _padded(leaves[name], shape) for name, shape in shapes.value}


compiled_pad = compiled(_pad)
