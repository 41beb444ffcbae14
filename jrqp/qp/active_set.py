"""The dual active-set method of Goldfarb and Idnani (1983), with fixed shapes and warm starts."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jrqp.arrays import take
from jrqp.narrowing import loop
from jrqp.precision import epsilon, roundoff, tiny
from jrqp.qp.basis import FREE, Basis, add, drop, factor_basis, pack
from jrqp.status import Status


class Constraints(NamedTuple):
    """x @ columns ≤ sides and lower ≤ x ≤ upper, numbered in that order.

    The method works on each constraint divided by the length of its column. `matrix` holds the
    columns, or if `by_rows` their transpose: whichever the caller has, since turning it is dear.
    """

    matrix: Float[Array, "..."]
    by_rows: bool
    sides: Float[Array, "m"]
    lower: Float[Array, "n"]
    upper: Float[Array, "n"]
    lengths: Float[Array, "m"]

    @classmethod
    def make(
        cls, matrix: Array, by_rows: bool, sides: Array, lower: Array, upper: Array
    ) -> "Constraints":
        """The constraints, with their lengths measured."""
        return cls(matrix, by_rows, sides, lower, upper, lengths_along(matrix, int(by_rows)))

    @property
    def columns(self) -> Float[Array, "n m"]:
        """A column for each constraint."""
        return self.matrix.T if self.by_rows else self.matrix

    def around(self, x: Float[Array, "n"]) -> "Constraints":
        """The same constraints, on the change from `x`."""
        return self._replace(
            sides=self.sides - x @ self.columns, lower=self.lower - x, upper=self.upper - x
        )

    def limits(self) -> Float[Array, "m+2*n"]:
        """How far the origin is inside each constraint."""
        return jnp.concatenate([self.sides / self.lengths, -self.lower, self.upper])

    def excess(self, x: Float[Array, "n"]) -> Float[Array, "m+2*n"]:
        """How far `x` is past each constraint."""
        values = self.matrix @ x if self.by_rows else x @ self.matrix
        return jnp.concatenate(
            [(values - self.sides) / self.lengths, self.lower - x, x - self.upper]
        )

    def normals(self, numbers: Int[Array, "k"]) -> Float[Array, "k n"]:
        """The outward unit normals of these constraints; zero for `FREE`."""
        n, m = self.columns.shape
        bound = numbers[:, None] - m - jnp.arange(n, dtype=numbers.dtype)[None, :]
        of_bounds = (bound == n).astype(self.sides.dtype) - (bound == 0).astype(self.sides.dtype)
        if not m:
            return of_bounds
        of_rows = (
            take(self.matrix if self.by_rows else self.matrix.T, numbers)
            / take(self.lengths, numbers)[:, None]
        )
        return jnp.where(((numbers != FREE) & (numbers < m))[:, None], of_rows, of_bounds)


def lengths_along(matrix: Float[Array, "..."], axis: int) -> Float[Array, "m"]:
    """The length of each column (axis 0) or row (axis 1), or 1 where that is zero."""
    lengths = jnp.sqrt(jnp.sum(matrix**2, axis=axis))
    return jnp.where(lengths > tiny(), lengths, 1)


class Quadratic(NamedTuple):
    """½ xᵀ hessian x + gradientᵀ x, where `inverse_root`ᵀ `inverse_root` inverts the Hessian."""

    hessian: Float[Array, "n n"]
    inverse_root: Float[Array, "n n"]
    gradient: Float[Array, "n"]

    def negligible(self) -> Float[Array, ""]:
        """The rate below which a constraint counts as depending on the working set."""
        return epsilon() ** 0.7 * jnp.sqrt(jnp.sum(self.inverse_root**2) / len(self.gradient))


class Outcome(NamedTuple):
    """The minimiser, its working set, and the multiplier of each slot."""

    x: Float[Array, "n"]
    basis: Basis
    multipliers: Float[Array, "n"]
    status: Int[Array, ""]
    iterations: Int[Array, ""]

    @classmethod
    def before(cls, basis: Basis) -> "Outcome":
        """A blank to start a loop over solves from."""
        zeros = jnp.zeros(len(basis.slots))
        return cls(zeros, basis, zeros, jnp.int32(Status.RUNNING), jnp.int32(0))

    def spread(self, count: int) -> Float[Array, "count"]:
        """The multipliers of the first `count` constraints."""
        places = jnp.where(self.basis.held, self.basis.slots, count)
        values = jnp.maximum(self.multipliers, 0)
        return jnp.zeros(count).at[places].add(values, mode="drop", wrap_negative_indices=False)


class _Search(NamedTuple):
    """What the dual method carries from one change of the working set to the next."""

    outcome: Outcome
    entering: Int[Array, ""]  # the violated constraint being brought in
    excess: Float[Array, ""]  # what is left of its violation
    pull: Float[Array, ""]  # its multiplier so far
    rounding: Float[Array, ""]  # how far x may be off
    tolerated: Float[Array, ""]  # the largest excess that rounding was found to explain


def starting_basis(cost: Quadratic, constraints: Constraints, guess: Int[Array, "n"]) -> Basis:
    """The basis of as much of the working set `guess` as can be held."""
    slots = pack(jnp.where(jnp.isfinite(take(constraints.limits(), guess)), guess, FREE))
    return factor_basis(cost.inverse_root, slots, constraints.normals(slots), cost.negligible())


def solve_active_set(
    cost: Quadratic,
    constraints: Constraints,
    basis: Basis,
    noise: Float[Array, ""] | float,
    narrowing: bool = False,
) -> Outcome:
    """Minimise `cost`, starting from the working set of `basis`.

    A constraint counts as met within `noise`, on top of the rounding in x.
    """
    n, m = constraints.columns.shape
    cap = 10 * (n + min(m, 4 * n)) + 50
    negligible = cost.negligible()

    def most_violated(outcome: Outcome, tolerated: Float[Array, ""]) -> _Search:
        excess, basis = constraints.excess(outcome.x), outcome.basis
        entering = lax.argmax(excess, 0, jnp.int32)
        # Held constraints should be met exactly, so their drift measures the rounding.
        drift = jnp.where(basis.held, 2 * jnp.abs(take(excess, basis.slots)), 0)
        rounding = noise + jnp.max(drift + roundoff() * jnp.abs(outcome.x))
        return _Search(outcome, entering, excess[entering], jnp.zeros(()), rounding, tolerated)

    def is_violated(search: _Search) -> Bool[Array, ""]:
        return search.excess > jnp.maximum(search.rounding, search.tolerated)

    def unfinished(search: _Search) -> Bool[Array, ""]:
        outcome = search.outcome
        work = is_violated(search) | (search.pull > 0) | (jnp.min(outcome.multipliers) < 0)
        return work & (outcome.status == Status.RUNNING) & (outcome.iterations < cap)

    def iterate(search: _Search) -> _Search:
        x, basis, multipliers, status, iterations = search.outcome
        rates = basis.directions @ constraints.normals(search.entering[None])[0]
        free_rates = jnp.where(basis.held, 0, rates)
        approach, curvature = free_rates @ basis.directions, jnp.sum(free_rates**2)
        dependent = curvature <= negligible**2
        to_constraint = jnp.where(dependent, jnp.inf, search.excess / curvature)
        to_zero = jnp.where(basis.held & (rates > epsilon() ** 0.7), multipliers / rates, jnp.inf)
        # A warm start may hold constraints that push the wrong way: they leave first.
        to_zero = jnp.where(multipliers < 0, multipliers, to_zero)
        leaving = lax.argmin(to_zero, 0, jnp.int32)
        wrong_way = to_zero[leaving] < 0
        # A sum of held constraints inherits their rounding, and is not violated by that much.
        inherited = search.rounding * jnp.sum(jnp.abs(rates - free_rates))
        forgiven = ~wrong_way & (search.excess <= inherited) & (search.pull == 0)
        length = jnp.minimum(to_zero[leaving], to_constraint)
        infeasible = (length == jnp.inf) & ~forgiven
        length = jnp.where(wrong_way | forgiven | infeasible, 0, length)
        pull = search.pull + length
        moved = Outcome(
            x - length * approach,
            basis,
            jnp.where(basis.held, multipliers - length * rates, 0),
            jnp.where(infeasible, Status.INFEASIBLE, status),
            iterations + 1,
        )

        def bring_in() -> Outcome:
            slot = lax.argmax(jnp.abs(free_rates), 0, jnp.int32)
            return moved._replace(
                basis=add(basis, slot, search.entering, rates, approach),
                multipliers=jnp.maximum(moved.multipliers.at[slot].set(pull), 0),
            )

        reached = ~wrong_way & ~forgiven & ~dependent & (to_constraint <= to_zero[leaving])
        branch = jnp.where(forgiven | infeasible, 2, reached.astype(jnp.int32))
        outcome = lax.switch(
            branch, [lambda: _release(cost, moved, leaving, wrong_way), bring_in, lambda: moved]
        )
        tolerated = jnp.where(forgiven, 2 * search.excess, search.tolerated)
        entry = lax.cond(
            reached | forgiven | (wrong_way & (jnp.min(outcome.multipliers) >= 0)),
            lambda: most_violated(outcome, tolerated)[1:],
            lambda: (search.entering, search.excess - length * curvature, pull, *search[-2:]),
        )
        return _Search(outcome, *entry)

    start = _hold_working_set(cost, constraints, basis)
    search = loop(unfinished, iterate, most_violated(start, jnp.zeros(())), narrowing)
    outcome = search.outcome
    ended = jnp.where(outcome.iterations < cap, Status.CONVERGED, Status.ITERATION_LIMIT)
    status = jnp.where(outcome.status == Status.RUNNING, ended, outcome.status)
    return outcome._replace(status=status.astype(jnp.int32))


def _hold_working_set(cost: Quadratic, constraints: Constraints, basis: Basis) -> Outcome:
    """The minimiser with the constraints of the basis held as equalities."""
    sides = take(constraints.limits(), basis.slots)
    amounts = jnp.where(basis.held, sides, -(basis.directions @ cost.gradient))
    x = amounts @ basis.directions
    multipliers = jnp.where(basis.held, -(basis.directions @ (cost.hessian @ x + cost.gradient)), 0)
    return Outcome(x, basis, multipliers, jnp.int32(Status.RUNNING), jnp.int32(0))


def _release(
    cost: Quadratic, outcome: Outcome, slot: Int[Array, ""], wrong_way: Bool[Array, ""]
) -> Outcome:
    """Drop a constraint, and move to the minimiser without it."""
    basis = outcome.basis
    direction = basis.directions[slot]
    overlaps = basis.directions @ (cost.hessian @ direction)
    length = jnp.where(wrong_way, outcome.multipliers[slot] / overlaps[slot], 0)
    basis = drop(basis, slot, overlaps)
    multipliers = jnp.where(basis.held, outcome.multipliers - length * overlaps, 0)
    return outcome._replace(
        x=outcome.x + length * direction,
        basis=basis,
        multipliers=jnp.where(wrong_way, multipliers, jnp.maximum(multipliers, 0)),
    )
