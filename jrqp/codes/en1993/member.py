"""One member as the clauses of EN 1993 read it. Their y is the strong axis, which is jrqp's z."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import jax.numpy as jnp

from jrqp.codes.member import Context, Material, Number
from jrqp.codes.ramps import rounding, share_within
from jrqp.codes.steps import LENGTH, named
from jrqp.sections.section import Section

# E over G.
STIFFNESS_RATIO = 2.6


def step(symbol: str, value: Number | float, clause: str = "", unit: str = "") -> Number:
    """`named`, for one symbol that may have commas in it."""
    return named((symbol,), jnp.asarray(value), clause, unit)


@dataclass(frozen=True)
class Member:
    """A section and its steel under EN 1993. Only the `literal` form has the code's own steps and caps.

    The other passes no more than that, and is smooth where an optimum tends to lie.
    """

    section: Section
    material: Material
    context: Context
    literal: bool = True

    @cached_property
    def epsilon(self) -> Number:
        """√(235/fy), with fy in MPa."""
        return step("ε", jnp.sqrt(235 * self.context.MPa / self.material.Fy), "table 5.2")

    @cached_property
    def web_depth(self) -> Number:
        """Between the flanges."""
        return step("hw", self.section.h - 2 * self.section.tf, "", LENGTH)

    @cached_property
    def root_radius(self) -> Number:
        """Of an I, from the flat part of its web."""
        radius = (self.web_depth - self.section.web * self.section.tw) / 2
        return step("r", jnp.where(self.section.rolled > 0, jnp.maximum(radius, 0), 0), "", LENGTH)

    @cached_property
    def outstand(self) -> Number:
        """c/t of an I's flange."""
        section = self.section
        flat = (section.b - section.tw - 2 * self.root_radius) / 2
        return step("λo", flat / section.tf, "table 5.2, c/t of a flange")

    def up_to(self, ratio: Number, within: Number | float, beyond: Number | float) -> Number:
        """One value while the `ratio` to a limit is at most 1, and then another that is less favourable."""
        if self.literal:
            return jnp.where(ratio <= 1 + 1e-6, within, beyond)
        return beyond + share_within(ratio, self.section) * (within - beyond)

    def least(self, first: Number, second: Number | float) -> Number:
        """Of two shares of a resistance; unless `literal`, a little less where they meet."""
        least = jnp.minimum(first, second)
        return (
            least if self.literal else least * (1 - rounding(jnp.log(first / second), self.section))
        )

    def greatest(self, first: Number, second: Number | float) -> Number:
        """Of two slendernesses; unless `literal`, a little more where they meet."""
        most = jnp.maximum(first, second)
        return most if self.literal else most + rounding(first - second, self.section)

    def branches(self, choose: Callable[..., Number], *values: Number) -> Sequence[Number]:
        """The one value that the code chooses; or else all, so that each gets a limit of its own."""
        return [reduce(choose, values)] if self.literal else values
