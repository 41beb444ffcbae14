"""Step 3: only the critical and nearly critical limits enter the QP (§3.1)."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.narrowing import loop
from jrqp.precision import roundoff
from jrqp.qp.active_set import Outcome
from jrqp.qp.basis import FREE, Basis
from jrqp.status import Status

# Up to this many limits, picking rows costs more than it saves.
MOST_UNSCREENED = 768
# With fewer rows, or fewer than three for each variable, too many are missed. Large QPs make do with two.
FEWEST_ROWS, MANY_ROWS = 96, 512
# Of very many limits, each critical one has near copies, at other points and in other situations.
SHARE_OF_LIMITS = 20
# Lanes side by side are held up by memory, which fewer rows spare.
FEWEST_SIDE_BY_SIDE = 48
MOST_ROUNDS = 200


def capacity(limits: int, variables: int, asked: int | None, side_by_side: bool = False) -> int:
    """How many rows the QP holds. It always has room for a full working set and one row more."""
    if asked is None and not side_by_side and limits <= MOST_UNSCREENED:
        return limits
    usual = min(max(3 * variables, FEWEST_ROWS), MANY_ROWS)
    fewest = FEWEST_SIDE_BY_SIDE if side_by_side else usual
    wanted = (
        max(fewest, 2 * variables, min(limits // SHARE_OF_LIMITS, 2 * MANY_ROWS))
        if asked is None
        else asked
    )
    if asked is None and limits <= 1.5 * wanted:
        return limits
    return min(limits, max(wanted, variables + 2))


class Selection(NamedTuple):
    """The limits in the QP, out of `limits`. Bounds are numbered after the rows in both."""

    chosen: Int[Array, "rows"]
    limits: int

    @classmethod
    def most_critical(
        cls, excess: Float[Array, "limits"], working_set: Int[Array, "slots"], rows: int
    ) -> "Selection":
        """The working set, and then the limits with the most excess."""
        kept = jnp.where(working_set == FREE, len(excess), working_set)
        # XLA selects float32 quickly, but sorts all of float64.
        priority = jnp.nan_to_num(excess.astype(jnp.float32)).at[kept].set(jnp.inf, mode="drop")
        return cls(lax.top_k(priority, rows)[1].astype(jnp.int32), len(excess))

    @classmethod
    def holding(cls, working_set: Int[Array, "slots"], limits: int) -> "Selection":
        """Just the limits of a working set. Its other slots repeat one of them."""
        return cls(jnp.clip(working_set, 0, limits - 1), limits)

    def to_local(self, numbers: Int[Array, "slots"]) -> Int[Array, "slots"]:
        """Renumber a working set from all limits to those chosen."""
        rows = len(self.chosen)
        places = (
            jnp.zeros(self.limits, jnp.int32).at[self.chosen].set(jnp.arange(rows, dtype=jnp.int32))
        )
        local = jnp.where(numbers < self.limits, places[numbers], numbers - self.limits + rows)
        return jnp.where(numbers == FREE, FREE, local)

    def to_global(self, numbers: Int[Array, "slots"]) -> Int[Array, "slots"]:
        """The inverse of `to_local`."""
        rows = len(self.chosen)
        everywhere = jnp.where(numbers < rows, self.chosen[numbers], numbers - rows + self.limits)
        return jnp.where(numbers == FREE, FREE, everywhere)


def solve_screened(
    solve: Callable[[Selection, Basis], tuple[Outcome, Float[Array, "rows"]]],
    excess_after: Callable[[Float[Array, "slots"]], Float[Array, "limits"]],
    excess: Float[Array, "limits"],
    basis: Basis,
    rows: int,
    narrowing: bool,
) -> tuple[Outcome, Float[Array, "limits"]]:
    """Solve on the most critical rows, check the step against all, and swap rows in until it holds.

    The basis stays, so each round raises the optimal value and the last gives the answer of
    the whole QP. `solve` also returns the length of each row; that of a row left out is given as 1.
    """
    noise = 16 * roundoff() * jnp.max(jnp.abs(jnp.where(jnp.isfinite(excess), excess, 0)))

    def one_round(carry: tuple) -> tuple:
        last, _, excess, _, rounds = carry
        selection = Selection.most_critical(excess, last.basis.slots, rows)
        local = last.basis._replace(slots=selection.to_local(last.basis.slots))
        outcome, lengths = solve(selection, local)
        excess = excess_after(outcome.x)
        missed = jnp.max(excess.at[selection.chosen].set(0)) > noise
        progressed = (rounds == 0) | (outcome.iterations > 0)
        again = missed & progressed & (outcome.status == Status.CONVERGED)
        outcome = outcome._replace(
            basis=outcome.basis._replace(slots=selection.to_global(outcome.basis.slots)),
            iterations=last.iterations + outcome.iterations,
        )
        return (
            outcome,
            jnp.ones_like(excess).at[selection.chosen].set(lengths),
            excess,
            again,
            rounds + 1,
        )

    def unfinished(carry: tuple) -> Bool[Array, ""]:
        return carry[3] & (carry[4] < MOST_ROUNDS)

    start = (
        Outcome.before(basis),
        jnp.ones_like(excess),
        excess,
        jnp.array(True),
        jnp.int32(0),
    )
    outcome, lengths, _, again, _ = loop(unfinished, one_round, start, narrowing)
    return outcome._replace(
        status=jnp.where(again, Status.ITERATION_LIMIT, outcome.status)
    ), lengths
