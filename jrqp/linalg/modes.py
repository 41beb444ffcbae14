"""The modes of B φ = κ K φ with the largest κ, in a form that autodiff can differentiate twice.

K is positive definite. B is a mass, which may be singular, or a geometric stiffness of either sign.
The eigensolver itself is never differentiated. Its vectors are corrected to first order in K and
B, and their Rayleigh quotients are then exact to third order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jrqp.linalg import lapack
from jrqp.linalg.assembled import Assembled
from jrqp.linalg.factor import Factor
from jrqp.precision import as_float, epsilon, tiny

Vectors = Float[Array, "size k"]

DENSE_BELOW = 330
MOST_SWEEPS = 150
MOST_TERMS = 100
# The iteration carries this many more vectors than are wanted.
SPARE_VECTORS = 4
# Modes whose κ differ by less than this share count as repeated: they do not correct each other.
REPEATED = 1e-4
# A search needs the other modes' part of its Hessian only to this share.
ROUGH = 0.1


class Pencil(NamedTuple):
    """K and B. If B is larger, K has an identity in the further rows."""

    stiffness: Assembled
    other: Assembled

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.other.size

    def frozen(self) -> "Pencil":
        """With no derivative."""
        return Pencil(*(matrix.frozen() for matrix in self))

    def on_top(self, function: Callable[[Vectors], Vectors], vectors: Vectors) -> Vectors:
        """A function of K's own rows, with the others as they are."""
        top = function(vectors[: self.stiffness.size])
        return top if len(top) == self.size else jnp.concatenate([top, vectors[len(top) :]])

    def stiff(self, vectors: Vectors) -> Vectors:
        """K times `vectors`."""
        return self.on_top(self.stiffness.times, vectors)

    def products(self) -> tuple[Callable[[Vectors], Vectors], Callable[[Vectors], Vectors]]:
        """Functions that multiply by K and by B, for use many times."""
        return partial(self.on_top, self.stiffness.product()), self.other.product()

    def quotients(self, vectors: Vectors) -> Float[Array, "k"]:
        """The Rayleigh quotient κ of each vector."""
        return _dots(vectors, self.other.times(vectors)) / _dots(vectors, self.stiff(vectors))


class Modes(NamedTuple):
    """Descending κ and K-orthonormal vectors, with no derivative."""

    values: Float[Array, "modes"]
    vectors: Float[Array, "size modes"]


def _dots(first: Vectors, second: Vectors) -> Float[Array, "k"]:
    return jnp.sum(first * second, axis=0)


def iterated_width(pencil: Pencil, count: int) -> int | None:
    """How many modes are found by iteration; None if the problem is small, and all are found at once."""
    small = pencil.stiffness.bandwidth is None and pencil.size < DENSE_BELOW
    return None if small or 4 * (count + SPARE_VECTORS) > pencil.size else count + SPARE_VECTORS


def lowest_modes(pencil: Pencil, count: int, start: Any = None, stirring: float = 0) -> Modes:
    """At least `count` modes. An iteration goes on from `start`, with that share of noise, unless it is zero."""
    pencil = pencil.frozen()
    factor, extra = pencil.stiffness.factor(), pencil.size - pencil.stiffness.size
    if (width := iterated_width(pencil, count)) is None:
        stiffness = (
            jax.scipy.linalg.block_diag(pencil.stiffness.dense(), jnp.eye(extra))
            if extra
            else pencil.stiffness.dense()
        )
        values, vectors = _ritz(stiffness, pencil.other.dense())
        return Modes(jnp.where(factor.singular, jnp.nan, values), vectors)
    return _iterate(pencil, factor, count, _noise(pencil.size, 3 * width), start, stirring)


def _noise(rows: int, columns: int) -> Vectors:
    """A hash of each entry's place, between ±1/2. `jax.random` is ten times as slow to run and compile."""
    bits = jnp.arange(1, rows * columns + 1, dtype=jnp.uint32).reshape(rows, columns)
    for _ in range(3):
        bits = (bits ^ (bits >> 16)) * jnp.uint32(0x45D9F3B)
    return as_float(bits >> 8) / 2**24 - 0.5


def _iterate(
    pencil: Pencil, factor: Factor, count: int, noise: Vectors, start: Any, stirring: float
) -> Modes:
    """Knyazev's LOBPCG: the best vectors in the span of the present ones, their residuals and last moves."""
    width, products = noise.shape[1] // 3, pencil.products()
    roots = jnp.sqrt(
        jnp.pad(
            pencil.stiffness.main_diagonal(),
            (0, pencil.size - pencil.stiffness.size),
            constant_values=1,
        )
    )[:, None]

    def sweep(carry: tuple) -> tuple:
        _, vectors, residuals, moves, _, sweeps = carry
        basis = lapack.orthonormal(roots * jnp.hstack([vectors, residuals, moves])) / roots
        stiff, other = (product(basis) for product in products)
        values, mixtures = _ritz(basis.T @ stiff, basis.T @ other)
        scale, values, mixtures = jnp.max(jnp.abs(values)), values[:width], mixtures[:, :width]
        unbalanced = other @ mixtures - (stiff @ mixtures) * values[None, :]
        residuals = pencil.on_top(factor.solve, unbalanced)
        # A mode with next to no mass, or in tension, limits nothing and need not be sharp.
        errors = jnp.sqrt(jnp.abs(_dots(residuals, unbalanced))) / jnp.maximum(
            values, 1e-4 * scale + tiny()
        )
        error = jnp.max(jnp.where((values > 1e-4 * scale) | (sweeps < 20), errors, 0)[:count])
        return (
            values,
            basis @ mixtures,
            residuals,
            basis[:, width:] @ mixtures[width:],
            error,
            sweeps + 1,
        )

    loads = noise * roots
    first, *others = jnp.split(pencil.on_top(factor.solve, loads), 3, axis=1)
    if start is not None:
        first *= lax.rsqrt(_dots(first, loads[:, :width]))[None]
        first = jnp.where(_dots(start, start)[None] > 0, start + stirring * first, first)
    values, vectors, *_, error, _ = lax.while_loop(
        lambda carry: (carry[4] > epsilon() ** 0.55) & (carry[5] < MOST_SWEEPS),
        sweep,
        (jnp.zeros(width), first, *others, jnp.ones(()), jnp.int32(0)),
    )
    trusted = ~factor.singular & (error <= epsilon() ** 0.25)
    return Modes(jnp.where(trusted, values, jnp.nan), vectors)


def _remainder(
    pencil: Pencil, known: Vectors, tolerance: float
) -> Callable[[Array, Vectors], Vectors]:
    """From κ and loads to (κK - B)⁻¹ of them on the modes that are not `known`, by conjugate gradients."""
    factor, other, held = pencil.stiffness.factor(), pencil.other.product(), pencil.stiff(known)

    def eased(loads: Vectors) -> Float[Array, "2 size k"]:
        """K⁻¹ of them, and K times that, which then need not be multiplied out."""
        along = known.T @ loads
        return jnp.stack([pencil.on_top(factor.solve, loads) - known @ along, loads - held @ along])

    def solve(at: Array, sides: Vectors) -> Vectors:
        def step(carry: tuple) -> tuple:
            solved, residual, direction, square, terms = carry
            image = direction[1] * at[None, :] - other(direction[0])
            curvature = _dots(direction[0], image)
            going = (square > enough) & (curvature > 0)
            length = jnp.where(going, square / curvature, 0)[None, :]
            residual -= length * image
            new = jnp.where(going, _dots(residual, (relieved := eased(residual))[0]), 0)
            turned = relieved + jnp.where(going, new / square, 0)[None, None] * direction
            return solved + length * direction[0], residual, turned, new, terms + 1

        def unfinished(carry: tuple) -> Bool[Array, ""]:
            return jnp.any(carry[3] > enough) & (carry[4] < MOST_TERMS)

        sides -= held @ (known.T @ sides)
        square = _dots(sides, (first := eased(sides))[0])
        enough = tolerance**2 * jnp.abs(square)
        start = jnp.zeros_like(sides), sides, first, square, jnp.int32(0)
        solved: Vectors = lax.while_loop(unfinished, step, start)[0]
        return solved

    return solve


def _inverse_gaps(modes: Modes, count: int) -> Float[Array, "all count"]:
    """One over κ of each of the first modes less that of each mode, or zero where they are repeated."""
    gaps = modes.values[None, :count] - modes.values[:, None]
    noise = epsilon() ** 0.5 * jnp.max(jnp.abs(modes.values))
    apart = jnp.abs(gaps) > jnp.maximum(REPEATED * jnp.abs(modes.values[:count]), noise)[None, :]
    return jnp.where(apart, 1 / gaps, 0)


def corrections(
    pencil: Pencil, modes: Modes, count: int, exact: bool
) -> Callable[[Array, Vectors], Vectors]:
    """From one of the first `count` modes and loads on it, to how all modes beyond those correct it."""
    inverses, beyond = _inverse_gaps(modes, count)[count:], modes.vectors[:, count:]
    rest = None
    if len(modes.values) < pencil.size:
        rest = _remainder(pencil, modes.vectors, epsilon() ** 0.5 if exact else ROUGH)

    def correct(mode: Array, loads: Vectors) -> Vectors:
        found = beyond @ ((beyond.T @ loads) * inverses[:, mode, None])
        return found if rest is None else found + rest(modes.values[mode, None], loads)

    return correct


class Subspace(NamedTuple):
    """K and B in the space of some modes, which stays smooth where those modes cross each other.

    Column j of `corrections` is how the others correct mode j. It is zero, but its derivative is not.
    """

    stiffness: Float[Array, "k k"]
    other: Float[Array, "k k"]
    corrections: Float[Array, "k k"]

    def quotients(self, vectors: Float[Array, "k count"]) -> Float[Array, "count"]:
        """The Rayleigh quotient κ of each vector."""
        return _dots(vectors, self.other @ vectors) / _dots(vectors, self.stiffness @ vectors)

    def vectors(self) -> Float[Array, "k k"]:
        """The modes themselves."""
        return jnp.eye(len(self.other)) + self.corrections


def subspace(pencil: Pencil, modes: Modes, count: int, corrected: bool = True) -> Subspace:
    """The space of the first `count` modes. If not `corrected`, only its first derivatives are right."""
    values, spanning = modes.values[:count], modes.vectors[:, :count]
    shares = jnp.zeros((count, count))
    if corrected:
        residual = pencil.other.times(spanning) - pencil.stiff(spanning) * values[None, :]
        residual -= lax.stop_gradient(residual)
        shares = (modes.vectors.T @ residual) * _inverse_gaps(modes, count)
        outside = jnp.arange(len(shares))[:, None] >= count
        spanning += modes.vectors @ jnp.where(outside, shares, 0)
        if len(modes.values) < pencil.size:
            rest = _remainder(pencil.frozen(), modes.vectors, epsilon() ** 0.5)
            spanning += lax.custom_linear_solve(
                lambda x: x, residual, lambda _, sides: rest(values, sides), symmetric=True
            )
    return Subspace(
        spanning.T @ pencil.stiff(spanning),
        spanning.T @ pencil.other.times(spanning),
        shares[:count],
    )


def within(stiffness: Float[Array, "k k"], other: Float[Array, "k k"], modes: Modes) -> Subspace:
    """The space of the first modes from K and B in it, corrected by those modes alone."""
    count = len(other)
    residual = other - stiffness * modes.values[None, :count]
    shares = (residual - lax.stop_gradient(residual)) * _inverse_gaps(modes, count)[:count]
    return Subspace(stiffness, other, shares)


def _ritz(stiffness: Float[Array, "k k"], other: Float[Array, "k k"]) -> tuple[Array, Array]:
    lower = lapack.cholesky(stiffness)
    values, vectors = lapack.eigh(lapack.solve_lower(lower, lapack.solve_lower(lower, other).T))
    return values[::-1], lapack.solve_lower_transposed(lower, vectors[:, ::-1])
