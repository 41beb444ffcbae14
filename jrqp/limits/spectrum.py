"""`Spectrum`: the eigenproblems that one family of limits is on, and the rows that their modes give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jrqp.limits.family import Rows
from jrqp.limits.mixtures import Aims, Mixtures, binding_modes
from jrqp.linalg.eigensolver import Modes, lowest_modes
from jrqp.linalg.lobpcg import SHARP, Effort
from jrqp.linalg.modes import Subspace
from jrqp.linalg.pencil import Pencil
from jrqp.mechanics.assembly import Assembly
from jrqp.mechanics.modes import Eigenproblem
from jrqp.sqp.functions import Point

T = TypeVar("T")


class Hints(NamedTuple):
    """What an evaluation takes from one nearby: its modes, unless all are found at once; and its aims."""

    modes: Modes | None
    aims: Aims

    @classmethod
    def of(cls, modes: Modes, aims: Aims) -> "Hints":
        """The hints that these modes give."""
        return cls(modes if modes.values.shape[1] < modes.vectors.shape[1] else None, aims)


@dataclass(frozen=True)
class Spectrum:
    """The eigenproblems that one family of limits is on. They are the first axis of its arrays.

    Attributes:
        assembly: The structure.
        problems: One of vibration, or one of buckling with an array of situations.
        classes: For each mode that is looked at, a number that it shares with those under the same limits.
        limit: From the κ of the modes and of their mixtures to the rows of one eigenproblem.
    """

    assembly: Assembly
    problems: Eigenproblem
    classes: Int[np.ndarray, "modes"]
    limit: Callable[[Float[Array, "modes+mixtures"]], Rows]

    @property
    def count(self) -> int:
        """How many modes of each eigenproblem are looked at."""
        return len(self.classes)

    def each(self, function: Callable[..., T], *arguments: PyTree) -> T:
        """A function of each `Eigenproblem` and of its entry of the arguments."""
        if (situations := self.problems.situation) is not None and len(situations) > 1:
            return jax.vmap(lambda own, *rest: function(Eigenproblem(situation=own), *rest))(
                situations, *arguments
            )
        only = self.problems if situations is None else Eigenproblem(situation=situations[0])
        found = function(only, *jax.tree.map(lambda leaf: leaf[0], arguments))
        stacked: T = jax.tree.map(lambda leaf: leaf[None], found)
        return stacked

    def pencil(self, problem: Eigenproblem, x: Point) -> Pencil:
        """K and B of one."""
        return problem.pencil(self.assembly.at(x.a), x.a, x.u.reshape(self.assembly.u_shape))

    def modes(self, x: Point, hints: Hints | None = None, effort: Effort = SHARP) -> Modes:
        """In an order that does not flip where modes cross, so that multipliers keep their rows.

        Those of one class are ranked by their κ in a slightly different design.
        """
        x = lax.stop_gradient(x)
        nudges = np.random.default_rng(0).uniform(0.95, 1.05, len(x.a)).astype(x.a.dtype)
        nudged = Point(
            jnp.where(np.arange(len(x.a)) < self.assembly.sizing, x.a * nudges, x.a), x.u
        )

        def find(problem: Eigenproblem, start: Modes | None) -> Modes:
            values, vectors = lowest_modes(self.pencil(problem, x), self.count, start, effort)
            ranks = self.pencil(problem, nudged).frozen().quotients(vectors[:, : self.count])
            order = jnp.lexsort((-ranks, jnp.asarray(self.classes)))
            order = jnp.concatenate([order, jnp.arange(self.count, len(values), dtype=order.dtype)])
            return Modes(values[order], vectors[:, order])

        return self.each(find, hints and hints.modes)

    def mixtures(self, modes: Modes) -> Mixtures:
        """The mixtures of one eigenproblem."""
        count = len(binding_modes(self.count, "min"))
        rows = self.limit(jnp.full(count, modes.values[0])).reshape(-1, count)[:, : self.count]
        return Mixtures.of(modes, jnp.all(rows[:, :, None] == rows[:, None], axis=0))

    def rows(self, space: Subspace, mixtures: Mixtures, aims: Aims | None) -> Rows:
        """The rows of one eigenproblem."""
        return self.limit(mixtures.quotients(space, aims))
