"""A problem's functions at fixed parameters, with the derivatives that the solver asks of them.

These classes differentiate a function as a whole. A problem that knows its own sparsity
subclasses them and applies autodiff piece by piece; the solver cannot tell the difference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jrqp.arrays import cross_product, split
from jrqp.autodiff import is_affine
from jrqp.linalg.factor import Factor, factor_general
from jrqp.precision import epsilon

A = Float[Array, "a"]
U = Float[Array, "u"]


class Point(NamedTuple):
    """The independent and dependent variables, or a change in them."""

    a: A
    u: U


class Curvature(NamedTuple):
    """All that the reduction needs of a Hessian H, for steps Δx = T Δa + t."""

    projected: Float[Array, "a a+1"]  # TᵀH [T t]
    pull: Callable[[A], U]  # from Δa to (H Δx)_u

    @classmethod
    def from_product(cls, product: Point, follow: Float[Array, "u a+1"]) -> "Curvature":
        """From the rows of H [T t] for a and for u, where `follow` is [Z u₀]."""
        projected = product.a + cross_product(follow[:, :-1], product.u)
        return cls(projected, lambda change: product.u @ jnp.append(change, 1))


def sum_curvatures(terms: Iterable[Curvature | None]) -> Curvature | None:
    """The sum of the terms, where None stands for zero."""

    def add(first: Curvature, second: Curvature) -> Curvature:
        return Curvature(
            first.projected + second.projected,
            lambda change: first.pull(change) + second.pull(change),
        )

    present = [term for term in terms if term is not None]
    return reduce(add, present) if present else None


class Search(NamedTuple):
    """What a search knows of a function from its last step."""

    hints: PyTree
    multipliers: Float[Array, "rows"]
    kkt: Float[Array, ""]  # infinite before the first


class Smooth:
    """A vector function of a `Point`. Saying what is known of it saves tracing it to find out."""

    affine: bool | None = None

    def __init__(
        self, value: Callable[[Point], Float[Array, "rows"]], rows: int | None = None
    ) -> None:
        self.value, self._rows = value, rows

    def count(self, x: Point) -> int:
        """The number of rows."""
        if self._rows is None:
            self._rows = jax.eval_shape(self.value, x).size
        return self._rows

    def leaves(self) -> list["Smooth"]:
        """The plain functions that its rows come from, in order."""
        return [self]

    def near(self, x: Point, search: Search | None = None) -> "Smooth":
        """A stand-in with the same value and two derivatives at `x`, which may share work among them.

        For a `search` the second may be rough, and the rows may be others with the same feasible set.
        """
        return self

    def restated(self, x: Point, multipliers: Float[Array, "rows"]) -> Float[Array, "rows"]:
        """From the multipliers of a stand-in's rows to those of the function's own."""
        return multipliers

    def hints(self, x: Point) -> PyTree:
        """Arrays that let an evaluation go on from one nearby; zeros, but of a stand-in."""
        return None

    def trial(self, x: Point, hints: PyTree) -> tuple[Float[Array, "rows"], PyTree]:
        """The value, not to be differentiated, and the hints there."""
        return self.value(x), None

    def tangent(self, x: Point, change: Point) -> Float[Array, "rows"]:
        """The Jacobian times `change`."""
        return jax.jvp(self.value, (x,), (change,))[1]

    def gradient(self, x: Point, weights: Float[Array, "rows"]) -> Point:
        """The gradient of the rows summed with `weights`."""
        return jax.vjp(self.value, x)[1](weights)[0]

    def sparse_gradient(
        self, x: Point, weights: Float[Array, "rows"], chosen: Int[Array, "k"]
    ) -> Point:
        """`gradient`, where only the `chosen` rows have weights. Numbers out of range are no rows."""
        return self.gradient(x, weights)

    def reduced(self, x: Point, Z: Float[Array, "u a"]) -> Float[Array, "rows a"]:
        """The Jacobian in a when u follows along Z."""
        along = jax.vmap(lambda change: self.tangent(x, change), in_axes=1)
        return along(Point(jnp.eye(x.a.size), Z)).T

    def reduced_rows(
        self, x: Point, Z: Float[Array, "u a"], chosen: Int[Array, "k"]
    ) -> Float[Array, "k a"]:
        """Some rows of `reduced`."""
        if len(chosen) >= x.a.size:
            return self.reduced(x, Z)[chosen]
        rows = jax.vmap(lambda w: self.gradient(x, w))(jax.nn.one_hot(chosen, self.count(x)))
        return rows.a + rows.u @ Z

    def curvature(
        self, x: Point, weights: Float[Array, "rows"], follow: Float[Array, "u a+1"]
    ) -> Curvature | None:
        """The curvature of the rows summed with `weights`, where `follow` is [Z u₀]; None if zero."""
        if not weights.size or (is_affine(self.value, x) if self.affine is None else self.affine):
            return None

        def product(change: Point) -> Point:
            return jax.jvp(lambda at: self.gradient(at, weights), (x,), (change,))[1]

        directions = Point(jnp.eye(x.a.size, x.a.size + 1), follow)
        return Curvature.from_product(jax.vmap(product, in_axes=1, out_axes=1)(directions), follow)


# A matrix that was factored this near to the solution, as a share of it, still tells whether that stands.
SHORT_STEP = 1e-3


class Equations(Smooth):
    """The equations g = 0 that determine u."""

    def jacobian_a(self, x: Point) -> Float[Array, "u a"]:
        """G_A."""
        return jax.jacfwd(lambda a: self.value(Point(a, x.u)))(x.a)

    def factor(self, x: Point) -> Factor:
        """G_u, factored."""
        if not x.u.size:
            return factor_general(jnp.zeros((0, 0)))
        return factor_general(jax.jacfwd(lambda u: self.value(Point(x.a, u)))(x.u))

    def for_search(self) -> "Equations":
        """The same equations, whose curvature may be rough."""
        return self

    def settle(self, x: Point) -> tuple[U, Bool[Array, ""]]:
        """Solve for u by damped Newton steps from `x`, and say whether that succeeded."""

        def newton_step(carry: tuple) -> tuple:
            u, _, count = carry
            factor = self.factor(Point(x.a, u))

            def correction(at: U) -> U:
                return -factor.solve(self.value(Point(x.a, at))[:, None])[:, 0]

            full = correction(u)
            size, least = jnp.linalg.norm(full), epsilon() ** 0.6 * jnp.linalg.norm(u)
            is_there = ~factor.singular & (size <= least)

            # The residual is measured through G_u⁻¹, so that the units of g do not matter.
            def too_long(trial: tuple) -> Bool[Array, ""]:
                length, further = trial
                shrinks = jnp.linalg.norm(further) <= (1 - length / 4) * size
                return ~shrinks & ~is_there & ~factor.singular & (length > 1e-4)

            def halved(trial: tuple) -> tuple:
                return trial[0] / 2, correction(u + trial[0] / 2 * full)

            length, further = lax.while_loop(too_long, halved, (jnp.full((), 2.0), full))
            # After a short step, the next correction is known, and leaves its own square over that step.
            is_near = (length == 1) & (size <= SHORT_STEP * jnp.linalg.norm(u))
            is_near &= jnp.sum(further**2) <= least * size
            step = jnp.where(is_near, full + further, jnp.minimum(length, 1) * full)
            stuck = factor.singular | (length <= 1e-4)
            return (
                jnp.where(stuck, u, u + step),
                is_there | is_near,
                jnp.where(stuck, most, count + 1),
            )

        if not x.u.size:
            return x.u, jnp.array(True)
        most = 50
        start = (x.u, jnp.array(False), jnp.int32(0))
        return lax.while_loop(lambda c: ~c[1] & (c[2] < most), newton_step, start)[:2]


class Stack(Smooth):
    """Several functions as one, each keeping its own way of taking derivatives."""

    def __init__(self, parts: Sequence[Smooth]) -> None:
        super().__init__(
            lambda x: jnp.concatenate([part.value(x) for part in parts] or [jnp.zeros(0)])
        )
        self.parts = parts

    def leaves(self) -> list[Smooth]:
        """The leaves of all its parts."""
        return [leaf for part in self.parts for leaf in part.leaves()]

    def count(self, x: Point) -> int:
        """The number of rows."""
        return sum(part.count(x) for part in self.parts)

    def near(self, x: Point, search: Search | None = None) -> Smooth:
        """The stand-ins of the parts."""
        if search is None:
            return Stack([part.near(x) for part in self.parts])
        pairs = zip(self._with(search.hints), self.by_part(x, search.multipliers), strict=True)
        return Stack([part.near(x, Search(hints, own, search.kkt)) for (part, hints), own in pairs])

    def restated(self, x: Point, multipliers: Float[Array, "rows"]) -> Float[Array, "rows"]:
        """Each part restates its own."""
        if not self.parts:
            return multipliers
        pairs = zip(self.parts, self.by_part(x, multipliers), strict=True)
        return jnp.concatenate([part.restated(x, own) for part, own in pairs])

    def by_part(self, x: Point, values: Float[Array, "rows"]) -> list[Array]:
        """An entry for each row, cut into those of each part."""
        return split(values, *(part.count(x) for part in self.parts))[:-1]

    def hints(self, x: Point) -> PyTree:
        """The hints of the parts, or None if they have none."""
        found = [part.hints(x) for part in self.parts]
        return found if jax.tree.leaves(found) else None

    def trial(self, x: Point, hints: PyTree) -> tuple[Float[Array, "rows"], PyTree]:
        """The trial of each part."""
        found = [part.trial(x, own) for part, own in self._with(hints)]
        values = jnp.concatenate([values for values, _ in found] or [jnp.zeros(0)])
        return values, hints and [own for _, own in found]

    def _with(self, hints: PyTree) -> Iterable[tuple[Smooth, PyTree]]:
        return zip(self.parts, hints or [None] * len(self.parts), strict=True)

    def sparse_gradient(
        self, x: Point, weights: Float[Array, "rows"], chosen: Int[Array, "k"]
    ) -> Point:
        """The sum over the parts."""
        terms = [
            part.sparse_gradient(x, weights[span], chosen - span.start)
            for part, span in self._spans(x)
        ]
        return reduce(partial(jax.tree.map, jnp.add), terms) if terms else self.gradient(x, weights)

    def reduced(self, x: Point, Z: Float[Array, "u a"]) -> Float[Array, "rows a"]:
        """The reduced Jacobian of each part."""
        columns = [part.reduced(x, Z).T for part, _ in self._spans(x)]
        return jnp.hstack(columns or [jnp.zeros((x.a.size, 0))]).T

    def reduced_rows(
        self, x: Point, Z: Float[Array, "u a"], chosen: Int[Array, "k"]
    ) -> Float[Array, "k a"]:
        """Some rows of `reduced`, each from its own part."""
        if len(self.parts) == 1:
            return self.parts[0].reduced_rows(x, Z, chosen)
        rows = jnp.zeros((len(chosen), x.a.size))
        for part, span in self._spans(x):
            local = jnp.clip(chosen - span.start, 0, span.stop - span.start - 1)
            own = (chosen - span.start == local)[:, None]
            rows = jnp.where(own, part.reduced_rows(x, Z, local), rows)
        return rows

    def curvature(
        self, x: Point, weights: Float[Array, "rows"], follow: Float[Array, "u a+1"]
    ) -> Curvature | None:
        """The sum over the parts."""
        return sum_curvatures(
            part.curvature(x, weights[span], follow) for part, span in self._spans(x)
        )

    def _spans(self, x: Point) -> Iterable[tuple[Smooth, slice]]:
        start = 0
        for part in self.parts:
            if count := part.count(x):
                yield part, slice(start, start + count)
                start += count


class Structured(ABC):
    """A function for a `Problem` that brings its own `Smooth`."""

    @abstractmethod
    def pose(self, params: PyTree) -> PyTree:
        """A pytree whose `bind()` is the function at these parameters."""

    def u_size(self, params: PyTree) -> int | None:
        """The length of u, if these are equations that need no start."""
        return None

    def __call__(self, a: A, u: U, params: PyTree) -> Float[Array, "rows"]:
        """Evaluate, as any function of a `Problem`."""
        smooth: Smooth = self.pose(params).bind()
        return smooth.value(Point(a, u))
