"""Rows on eigenvalues near one point, where the modes Φ are found once for all that a step asks.

The rows are a small function of ΦᵀKΦ and ΦᵀBΦ. Their Hessian has three parts: that function's own,
that of K and B themselves, and the way in which the other modes give, which is solved for only
where a mode has a multiplier.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PyTree

from jrqp.arrays import take
from jrqp.limits.family import Rows
from jrqp.limits.mixtures import Aims, Mixtures, binding_modes
from jrqp.limits.spectrum import Hints, Spectrum
from jrqp.linalg.eigensolver import Modes
from jrqp.linalg.lobpcg import SHARP, Effort
from jrqp.linalg.modes import corrections, within
from jrqp.linalg.pencil import Pencil, overlaps
from jrqp.mechanics.mode_slopes import ModeSlopes
from jrqp.mechanics.modes import Eigenproblem
from jrqp.mechanics.readings import Hessians
from jrqp.precision import epsilon
from jrqp.sqp.functions import A, Curvature, Point, Search, Smooth, U, sum_curvatures

T = TypeVar("T")
Products = Float[Array, "problems 2 size modes"]  # KΦ and BΦ
# Their changes. Each mode's lie together, as the loads of one solve.
Changes = Float[Array, "problems 2 modes size directions"]
Small = Float[Array, "problems 2 modes modes"]  # ΦᵀKΦ and ΦᵀBΦ

# The directions go side by side while the matrices of all their elements have up to this many entries.
SIDE_BY_SIDE = 2**21
# Changes with more entries than this are too many to copy.
MANY_CHANGES = 2**18
# A search solves for the other modes' part of its Hessian to a third of the root of its KKT residual, within these.
ROUGHNESS = 1e-3, 0.3

# Its first modes, if it has no multipliers either, need only this share of their error taken out.
COLD_SHARE = 1e-3


class NearModes(Smooth):
    """Limits on modes near one point, right to second order. A `search` gets a Hessian as sharp as it needs."""

    def __init__(self, spectrum: Spectrum, x: Point, search: Search | None, rows: int) -> None:
        super().__init__(
            lambda at: self.rows + self.tangent(x, jax.tree.map(jnp.subtract, at, x)), rows
        )
        self.spectrum = spectrum
        self.assembly = spectrum.assembly
        self.x = x
        self.rough, effort = None, SHARP
        if search is not None:
            self.rough = jnp.clip(search.kkt**0.5 / 3, *ROUGHNESS)
            is_cold = jnp.isinf(search.kkt) & ~jnp.any(search.multipliers != 0)
            effort = Effort(0, jnp.where(is_cold, COLD_SHARE, 0))
        self.modes = spectrum.modes(x, search and search.hints, effort)
        self.mixtures = spectrum.each(lambda _, own: spectrum.mixtures(own), self.modes)
        self.aims = search and self._mixed(Mixtures.aims, self._by_side(search.multipliers))
        self.spanning = self.modes.vectors[..., : spectrum.count]
        self.loaded = not spectrum.problems.vibrating
        self.here = self._small(self._products(x))
        self.rows, self.rise = jax.linearize(self._rows_of, self.here)
        self.blocks = None
        if spectrum.problems.is_by_element(self.assembly):
            self.blocks = self._of_slopes(
                lambda slopes, own: slopes.blocks(spectrum.pencil(slopes.problem, x), own),
                self.spanning,
            )
        if self.loaded:
            # The solver calls this many times, and `jit` traces it only once.
            self.tangent = jax.jit(lambda _, change: self.rise(self._small(self._change(change))))  # type: ignore[method-assign]
            return
        if self.blocks is None:
            self.changes = self._changes(np.eye(x.a.size, dtype=x.a.dtype))
        else:
            size = self.spanning.shape[1]
            self.changes = self._of_slopes(
                lambda slopes, own: slopes.changes_by_size(own, size), self.blocks
            )
        self.table = jax.vmap(self.rise, out_axes=1)(self._each_small(self.changes))

    def tangent(self, x: Point, change: Point) -> Rows:
        """The Jacobian times `change`, where the rows do not depend on u."""
        return self.table @ change.a

    def hints(self, x: Point) -> Hints | None:
        """Its aims; and its modes with no values, so that they are sharpened if no step can be taken."""
        modes = self.modes._replace(values=jnp.zeros_like(self.modes.values))
        return self.aims and Hints.of(modes, self.aims)

    def restated(self, x: Point, multipliers: Rows) -> Rows:
        """The multipliers of the rows with no aims."""
        if self.aims is None:
            return multipliers
        return self._mixed(Mixtures.restated, self._by_side(multipliers), self.aims).ravel()

    def _by_side(self, rows: Rows) -> Float[Array, "problems sides rows"]:
        return rows.reshape(
            len(self.modes.values), -1, len(binding_modes(self.spectrum.count, "min"))
        )

    def _mixed(self, method: Callable[..., T], *arguments: PyTree) -> T:
        """A method of the `Mixtures` of each eigenproblem."""
        return self.spectrum.each(lambda _, *own: method(*own), self.mixtures, *arguments)

    def _of_slopes(self, function: Callable[..., T], *arguments: PyTree) -> T:
        """A function of the `ModeSlopes` of each eigenproblem."""
        return self.spectrum.each(
            lambda problem, *own: function(ModeSlopes(self.assembly, problem, self.x), *own),
            *arguments,
        )

    def _products(self, x: Point) -> Products:
        def of_one(problem: Eigenproblem, vectors: Array) -> Array:
            pencil = self.spectrum.pencil(problem, x)
            return jnp.stack([pencil.stiff(vectors), pencil.other.times(vectors)])

        return self.spectrum.each(of_one, self.spanning)

    def _change(self, change: Point) -> Products:
        """The change in the products. A shape that moves, or a link, takes it through the whole structure."""
        if self.blocks is None:
            found: Products = jax.jvp(self._products, (self.x,), (change,))[1]
            return found
        size = self.spanning.shape[1]
        return self._of_slopes(lambda slopes, own: slopes.changes(own, size, change), self.blocks)

    def _small(self, products: Products) -> Small:
        return self.spanning.mT[:, None] @ products

    def _changes(self, of_a: ArrayLike, of_u: Array | None = None) -> Changes:
        return self._map(self._change, of_a, of_u).transpose(1, 2, 4, 3, 0)

    def _each_small(self, changes: Changes) -> Float[Array, "directions problems 2 modes modes"]:
        rows = self.spanning.mT[:, None, None]
        if changes.size > MANY_CHANGES:
            # As a batch of products, the changes need no transposed copy.
            rows = jnp.broadcast_to(rows, changes.shape[:3] + rows.shape[3:])
        return (rows @ changes).transpose(4, 0, 1, 3, 2)

    def _rows_of(self, small: Small, aimed: bool = True) -> Rows:
        def of_one(
            _: Eigenproblem, small: Array, modes: Modes, mixtures: Mixtures, aims: Aims | None
        ) -> Rows:
            return self.spectrum.rows(within(small[0], small[1], modes), mixtures, aims)

        aims = self.aims if aimed else None
        return self.spectrum.each(of_one, small, self.modes, self.mixtures, aims).ravel()

    def _map(self, function: Callable[[Point], T], of_a: ArrayLike, of_u: Array | None = None) -> T:
        """A function of each direction, where those are columns."""
        blocks = self.assembly.structure.wiring.blocks
        entries = sum(block.unknowns.size * block.unknowns.shape[1] for block in blocks)

        def along(change: tuple) -> T:
            return function(
                Point(change[0], jnp.zeros_like(self.x.u) if of_u is None else change[1])
            )

        directions = jnp.transpose(of_a), None if of_u is None else of_u.T
        if entries * len(directions[0]) * len(self.spanning) <= SIDE_BY_SIDE:
            return jax.vmap(along)(directions)
        return lax.map(along, directions)

    def curvature(self, x: Point, weights: Rows, follow: Float[Array, "u a+1"]) -> Curvature | None:
        """The sum of the three parts. The `weights` are restated ones, so they take no aims."""
        n, own = x.a.size, np.eye(x.a.size, x.a.size + 1, dtype=x.a.dtype)
        changes = self._changes(own, follow) if self.loaded else self.changes
        small = self._each_small(changes)
        gradient = jax.grad(lambda at: weights @ self._rows_of(at, aimed=False))
        pulls, bent = jax.vmap(
            lambda change: jax.jvp(gradient, (self.here,), (change,)), out_axes=(None, 0)
        )(small)
        values = self.modes.values[:, : self.spectrum.count]
        given, work = self.spectrum.each(
            lambda problem, *own: _given_way(self.rough, self.spectrum.pencil(problem, x), *own),
            self.modes,
            changes,
            pulls[:, 1] + pulls[:, 1].mT,
        )
        projected = _flat(small) @ _flat(bent).T + jnp.sum(work, axis=0)

        def pull(change: A) -> U:
            if not self.loaded:
                return jnp.zeros_like(x.u)
            change = jnp.append(change, 1)
            moved, turned = (given @ change).mT, jnp.tensordot(change, bent, 1)
            loads = self.spanning[:, None] @ turned + jnp.stack(
                [-moved * values[:, None], moved], axis=1
            )
            found: U = jax.linear_transpose(lambda u: self._change(Point(0 * x.a, u)), x.u)(loads)[
                0
            ]
            return found

        of_modes = Curvature(
            projected[:n] if self.loaded else jnp.pad(projected, ((0, 0), (0, 1))), pull
        )
        return sum_curvatures([of_modes, *self._of_matrices(pulls, follow)])

    def _of_matrices(self, pulls: Small, follow: Float[Array, "u a+1"]) -> Iterator[Curvature]:
        """The Hessian that comes from those of K and B."""
        structure, n = self.assembly.structure, self.x.a.size
        if self.blocks is None:
            gradient = jax.grad(lambda at: jnp.sum(pulls * self._small(self._products(at))))
            own = np.eye(n, n + 1, dtype=self.x.a.dtype)
            products = self._map(
                lambda d: jax.jvp(gradient, (self.x,), (d,))[1],
                own,
                follow if self.loaded else None,
            )
            yield Curvature.from_product(jax.tree.map(jnp.transpose, products), follow)
        elif self.loaded or structure.wiring.sizing is not None or not structure.is_proportional:
            hessians = self._of_slopes(ModeSlopes.hessians, self.blocks, pulls)
            for values, block in zip(hessians, self.blocks, strict=True):
                yield Hessians.of(values, block.places).curvature(self.assembly.readings, follow)


def _flat(array: Array) -> Array:
    return array.reshape(len(array), -1)


def _given_way(
    rough: Float[Array, ""] | None,
    pencil: Pencil,
    modes: Modes,
    changes: Float[Array, "2 modes size directions"],
    shares: Float[Array, "modes modes"],
) -> tuple[Float[Array, "modes size directions"], Float[Array, "directions directions"]]:
    """How the other modes correct each mode in each direction, mixed by `shares`; and the work of that."""
    count, _, directions = changes.shape[1:]
    correct = corrections(pencil, modes, count, rough)
    if len(modes.values) == pencil.size:
        loads = changes[1] - changes[0] * modes.values[:count, None, None]
        given = jnp.tensordot(shares, jax.vmap(correct)(jnp.arange(count), loads), 1)
        return given, jnp.einsum("msd,mse->de", loads, given)

    # A large model goes mode by mode, and skips those with no shares.
    idle = jnp.max(jnp.abs(shares), axis=0) <= epsilon() ** 0.6 * jnp.max(jnp.abs(shares))
    order, busy = jnp.argsort(idle, stable=True), jnp.sum(~idle)

    def unbalanced(mode: Array) -> Array:
        return changes[1, mode] - changes[0, mode] * modes.values[mode]

    def add_correction(place: Array, found: Array) -> Array:
        mode = take(order, place)
        return lax.dynamic_update_index_in_dim(found, correct(mode, unbalanced(mode)), mode, 0)

    def add_work(place: Array, work: Array) -> Array:
        mode = take(order, place)
        return work + overlaps(unbalanced(mode), given[mode])

    corrected = lax.fori_loop(0, busy, add_correction, jnp.zeros_like(changes[0]))
    given = jnp.tensordot(shares, corrected, 1)
    return given, lax.fori_loop(0, busy, add_work, jnp.zeros((directions, directions)))
