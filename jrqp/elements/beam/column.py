"""A beam-column in one plane, of unit length and rigidity, whose axial force may change along it.

With ψ the turn of a section from the chord, M its moment, N the tension and V the force across the
chord, ψ' = M and M' = V + N·ψ. The beam is cut into pieces, and on each this is solved in closed
form for the piece's mean N, however taut. A spring at each end of a piece stands for the slope of
N, as in Ixaru's constant perturbation method, so the error falls as the fourth power of its length.
"""

from math import factorial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jrqp.arrays import namespace, take, unrolled_sum
from jrqp.precision import float_type

ByPiece = Float[Array, "pieces"]
Stations = Float[ArrayLike, "stations"]

# Above this `tautness` the functions of a piece are exponentials, and below it series of so many terms.
TAUT, TERMS = 1.0, 7
# A piece that is pressed this hard holds a whole half wave, so the beam has buckled.
BUCKLED = -2.4


class Along(NamedTuple):
    """A force that is linear on each piece: its value in the middle, and its slope."""

    middle: Float[Array, "... pieces"]
    slope: Float[Array, "... pieces"]


class Column(NamedTuple):
    """A solved beam-column. Its arrays run over the pieces, or over their edges."""

    moments: Float[Array, "edges"]
    deflections: Float[Array, "edges"]
    tautness: ByPiece  # N times the square of half the piece's length
    loads: ByPiece  # M'' - N·M, times the same square
    give: Float[Array, ""]
    shear: Float[Array, ""]  # the part of V that the ends make
    energy: Float[Array, ""]


class Responses(NamedTuple):
    """The arrays of a `Column`, for a unit of minus ψ at the first end, of ψ at the second, and of each load."""

    moments: Float[Array, "cases edges"]
    deflections: Float[Array, "cases edges"]
    loads: Float[Array, "cases pieces"]
    shear: Float[Array, "cases 1"]
    works: Float[Array, "cases cases"]  # of each case on each other
    tautness: ByPiece

    def column(self, amounts: Float[Array, "cases"], give: Float[Array, ""]) -> Column:
        """For so much of each case."""
        moments, deflections, loads, shear, works = (
            unrolled_sum(amounts[:, None] * by_case, axis=0) for by_case in self[:-1]
        )
        return Column(
            moments,
            deflections,
            self.tautness,
            loads,
            give,
            shear[0],
            unrolled_sum(amounts * works) / 2,
        )


def _cosh_integrals(tautness: Array, t: Array) -> tuple[Float[Array, "5 n"], Float[Array, "n"]]:
    """cosh(√tautness·t) and its first four integrals from 0, each times exp(-damping); and that damping."""
    taut = tautness > TAUT
    table = np.array([[1 / factorial(2 * j + n) for n in range(5)] for j in range(TERMS)])
    table, z = table.astype(float_type())[:, :, None], (jnp.where(taut, 0, tautness) * t * t)[None]
    series = table[-1] * z + table[-2]
    for coefficients in table[-3::-1]:
        series = series * z + coefficients
    series *= namespace(t).stack([t**n for n in range(5)])

    square = jnp.where(taut, tautness, 1)
    rate, inverse = jnp.sqrt(square), 1 / square
    rising, falling, one = jnp.exp(rate[None] * namespace(t).stack([t - 1, -t - 1, 0 * t - 1]))
    even, odd = (rising + falling) / 2, (rising - falling) * (rate * inverse / 2)
    second, third = (even - one) * inverse, (odd - one * t) * inverse
    closed = jnp.stack([even, odd, second, third, (second - one * (t * t / 2)) * inverse])
    return jnp.where(taut[None], closed, series), jnp.where(taut, rate, 0)


def _both_ways(values: Array, mirrored: Array | None = None) -> Array:
    """From the first end and from the second, as a new first axis."""
    return jnp.stack([values, (values if mirrored is None else mirrored)[..., ::-1]])


def _unloaded(transfers: Float[Array, "2 2 2 pieces"]) -> Float[Array, "2 2 edges"]:
    """(ψ or M, way, edge): the beam with no load, from an end that is clamped under a unit moment."""

    def across(state: Array, transfer: Array) -> tuple[Array, Array]:
        state = transfer[:, 0] * state[:1] + transfer[:, 1] * state[1:]
        return state, state

    start = jnp.array([[0, 0], [1, 1]], float_type())
    states = lax.scan(across, start, jnp.moveaxis(transfers, -1, 0))[1]
    return jnp.moveaxis(jnp.concatenate([start[None], states]), 0, -1)


def unit_responses(
    edges: Float[ArrayLike, "edges"],
    tension: Along,
    shear: Along,
    give: Float[Array, ""],
    released: Bool[Array, "2"] | None,
) -> tuple[Responses, Bool[Array, ""]]:
    """The responses, and whether the beam has not buckled between its ends.

    Args:
        edges: Of the pieces, in order from 0 to 1. A piece may have no length.
        tension: N.
        shear: By load, the part of V that a unit of it makes on a simply supported span.
        give: The shear strain for a unit of shear force.
        released: The ends that carry no moment.
    """
    half, dtype = namespace(edges).diff(edges) / 2, float_type()
    relief = 1 / (1 + give * tension.middle)  # Engesser's
    pull = relief * tension.middle
    tautness = pull * half**2
    (c0, c1, c2, c3, _), damping = _cosh_integrals(tautness, np.ones(len(half), dtype))  # type: ignore[arg-type]
    odd_weight = (c2 - c3) / c1

    # From one edge of a piece to the other.
    cosh, sinh = _both_ways(c0 * c0 + tautness * c1 * c1), _both_ways(2 * half * c0 * c1)
    spring = tension.slope * (relief * half) ** 2 * odd_weight
    spring = _both_ways(spring, -spring)
    rows = (
        [cosh - spring * sinh, sinh],
        [(_both_ways(pull) - spring**2) * sinh, cosh + spring * sinh],
    )
    free_turns, free_moments = _unloaded(jnp.stack([jnp.stack(row) for row in rows]))

    # A unit V is a further case, after the ends'. V acts on ψ at each piece's edges.
    xp, cases = namespace(shear), 3 + len(shear.middle)
    forces = xp.pad(
        xp.concatenate([np.ones((1, len(half)), dtype), shear.middle]), ((2, 0), (0, 0))
    )
    slopes = xp.pad(shear.slope, ((3, 0), (0, 0)))
    share, odd = relief * half * c1 / c0, (relief * half**2 * odd_weight)[None] * slopes
    even = share[None] * forces
    entering, leaving = _both_ways(even - odd, even + odd), _both_ways(even + odd, even - odd)

    # Green's function, from the two unloaded beams. Damping keeps a taut one from overflowing.
    damped = _both_ways(2 * damping)
    sources = (jnp.exp(-damped) * free_turns[:, :-1])[:, None] * entering
    sources += free_turns[:, None, 1:] * leaving
    at_ends = (np.eye(2, cases) * [[1], [-1]]).astype(dtype)[:, :, None]
    before = np.tri(len(half) + 1, dtype=dtype)
    so_far = damped @ before[:, 1:].T
    decay = before[None] * jnp.exp((so_far[:, None] - so_far[:, :, None]) * before[None])
    left, right = jnp.concatenate([at_ends, sources], axis=2) @ decay.mT
    right = right[:, ::-1]
    (turn_left, turn_right), (moment_left, moment_right) = (
        (free[:1], free[1:, ::-1]) for free in (free_turns, free_moments)
    )
    wronskian = 1 / (turn_left * moment_right + turn_right * moment_left)
    psi = -(left * turn_right + right * turn_left) * wronskian
    moments = (left * moment_right - right * moment_left) * wronskian
    sliding = 2 * half * relief * (relief * half**2 * (c2 - c3) / c0 + give)
    rises = share[None] * (psi[:, :-1] + psi[:, 1:]) - sliding[None] * forces

    # V is what brings the second end back to the chord.
    gaps = jnp.sum(rises, axis=1)
    closing = -gaps / gaps[2]
    ends = moments[:, :: len(half)]
    ends += closing[:, None] * ends[2:3]
    # The n-th crossing is the n-th way to buckle with ends that may sway, which V takes one of.
    crossings = jnp.sum(jnp.diff(turn_left[0] < 0))
    stands = (crossings <= (gaps[2] > 0)) & jnp.all((tautness > BUCKLED) & (relief > 0))
    # Each row of `amounts` makes one of the cases that are asked for out of those that were solved.
    amounts = jnp.asarray(np.delete(np.eye(cases, dtype=dtype), 2, axis=0))
    if released is not None:
        amounts, holds = _with_hinges(ends, amounts, released)
        stands &= holds
    of_ends = jnp.sum(amounts * closing[None], axis=1, keepdims=True)
    amounts += of_ends * np.eye(1, cases, 2, dtype)
    psi, moments, rises = jnp.split(
        amounts @ jnp.hstack([psi, moments, rises]), [len(half) + 1, 2 * len(half) + 2], axis=1
    )
    if released is not None:
        moments = jnp.where(
            jnp.insert(released, 1, np.zeros(len(half) - 1, bool))[None], 0, moments
        )

    own_slopes = xp.delete(slopes, 2, axis=0)
    works = rises[:, None] * shear.middle[None] + jnp.diff(psi)[:, None] * odd[None, 3:]
    responses = Responses(
        moments,
        rises @ before[:, 1:].T,
        (relief * half)[None] * (half[None] * own_slopes + tension.slope[None] * rises / 2),
        of_ends,
        jnp.hstack([moments[:, :: len(half)], jnp.sum(works, axis=2)]),
        tautness,
    )
    return responses, stands


def _with_hinges(
    ends: Float[Array, "solved 2"],
    amounts: Float[Array, "cases solved"],
    released: Bool[Array, "2"],
) -> tuple[Float[Array, "cases solved"], Bool[Array, ""]]:
    """With the turns at which released ends carry no moment; and whether those ends resist turning further."""
    (a, b), (c, d) = jnp.where(released[:, None], ends[:2], np.eye(2, dtype=float_type()))
    fixed = jnp.pad(ends[3:], ((2, 0), (0, 0)))
    first, second = jnp.where(released[None], -fixed, amounts[:, :2]).T
    determinant = a * d - b * c
    turns = jnp.stack([d * first - b * second, a * second - c * first], axis=1) / determinant
    return jnp.hstack([turns, amounts[:, 2:]]), (a > 0) & (determinant > 0)


def moment_and_deflection(
    edges: Float[ArrayLike, "edges"], at: Stations, column: Column
) -> tuple[Float[Array, "stations"], Float[Array, "stations"]]:
    """A beam-column's moment and deflection at some stations.

    Between the edges, each piece is a simply supported span under its end moments and its load.
    """
    xp = namespace(edges, at)
    edges, at = xp.asarray(edges), xp.asarray(at)
    piece = xp.sum(at[:, None] > edges[None, 1:-1], axis=1, dtype=np.int32)
    start, half = edges[piece], xp.diff(edges)[piece] / 2
    t = xp.where(half > 0, (at - start) / xp.where(half > 0, half, 1) - 1, -1)
    at_edges = jnp.stack([column.moments, column.deflections])
    by_piece = jnp.vstack([at_edges[:, :-1], at_edges[:, 1:], column.tautness, column.loads])
    first, low, second, high, tautness, load = take(by_piece.T, piece).T

    both = _cosh_integrals(jnp.tile(tautness, 2), xp.concatenate([t, xp.ones_like(t)]))[0]
    (c0, c1, c2, c3, c4), (e0, e1, e2, e3, e4) = jnp.split(both, 2, axis=1)
    even, odd, load = (first + second) / (2 * e0), (second - first) / (2 * e1), load / e0
    moment = even * c0 + odd * c1 + load * (c2 - e2)
    bent = even * (c2 - e2) + odd * (c3 - t * e3) + load * (c4 - e4 - e2 * ((t * t - 1) / 2))
    sheared = column.give * (moment - first - (second - first) * ((t + 1) / 2))
    return moment, low + (high - low) * ((t + 1) / 2) + half**2 * bent - sheared
