"""A beam's geometric stiffness, and the load at which it buckles between its nodes.

Its interior shapes for buckling are polynomials, and two thin layers at each end. A taut beam bends
in such layers alone, and polynomials would make it hold its nodes several times too firmly.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import Legendre

from jrqp.arrays import take
from jrqp.elements.base import Element, Nodal, Scalar
from jrqp.elements.beam import twisting
from jrqp.elements.beam.bending import axial_force, deformation, dot, own_loads, rigidities
from jrqp.elements.beam.interior import Amounts, shape_amounts
from jrqp.elements.beam.span import Patches
from jrqp.precision import float_type, reciprocal

LAYERS = 4
# The bent shapes that hold a buckling load to 1%: under even loads, and where a point load may
# press only a short part of the beam.
ORDER, ORDER_WITH_PATCHES = 3 + LAYERS, 10 + LAYERS
# The axial force is taken as its mean on each of this many cells, for each bent shape.
CELLS = 6
# For 0, 1 and 2 hinges: the buckling load over Euler's.
HELD_ENDS = (4.0, 2.0457, 1.0)


class _Slopes(NamedTuple):
    """The integrals, over each cell, of the products of the slopes of two shapes."""

    edges: Float[np.ndarray, "edges"]
    products: Float[np.ndarray, "cells shapes shapes"]


def _legendre(degree: int) -> Legendre:
    return Legendre.basis(degree, domain=[0, 1]) * (2 * degree + 1) ** 0.5


def _cells(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of the cells, and eight of Gauss's points in each with their weights."""
    edges = (1 - np.cos(np.linspace(0, np.pi, CELLS * order + 1))) / 2
    places, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    return edges, (edges[:-1, None] + halves * (1 + places)).ravel(), (halves * weights).ravel()


def _bent(polynomials: int, layered: bool, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes and the curvatures of the shapes of the two ends, and then of the bent ones."""
    _, xi, weights = _cells(polynomials + LAYERS * layered)
    places = np.concatenate([xi, at])
    legendre = [_legendre(degree) for degree in range(polynomials + 2)]
    curvatures = [shape(places) for shape in legendre]
    slopes = [shape.integ()(places) for shape in legendre]
    # The wider layer starts where the polynomials stop resolving one.
    for rate in max(20, 0.6 * polynomials**2) * np.array([1, 6] * layered):
        curvatures += [np.exp(-rate * places), np.exp(rate * (places - 1))]
        slopes += [-curvatures[-2] / rate, curvatures[-1] / rate]
    triangle = np.linalg.qr((np.array(curvatures)[:, : len(xi)] * weights**0.5).T).R
    slope, curvature = (np.linalg.solve(triangle.T, table)[2:] for table in (slopes, curvatures))
    slope -= (slope[:, : len(xi)] @ weights)[:, None]
    return (
        np.array([at - at**2 / 2 - 1 / 3, at**2 / 2 - 1 / 6, *slope[:, len(xi) :]]),
        np.array([1 - at, at, *curvature[:, len(xi) :]]),
    )


@cache
def _slopes(polynomials: int, layered: bool) -> _Slopes:
    """Of the chord's tilt, and then of the shapes of `shape_amounts`."""
    order = polynomials + LAYERS * layered
    edges, xi, weights = _cells(order)
    sheared = [_legendre(degree)(xi) for degree in range(1, order + 1)]
    table = np.array([np.ones_like(xi), *_bent(polynomials, layered, xi)[0], *sheared])
    table = table.reshape(-1, len(edges) - 1, 8)
    return _Slopes(edges, np.einsum("icp,jcp,cp->cij", table, table, weights.reshape(-1, 8)))


@cache
def _curves(order: int, dtype: np.dtype) -> twisting.Curves:
    # A point load puts a corner in the moments, which takes more points.
    places, weights = np.polynomial.legendre.leggauss(24 if order == ORDER else 64)
    places, weights = np.array([0, 1, *(places + 1) / 2]), np.array([0, 0, *weights / 2])
    tables = places, weights, *_bent(order - LAYERS, True, places)
    return twisting.Curves(*(table.astype(dtype) for table in tables))


def _shears_by_cell(patches: Patches, edges: np.ndarray) -> Float[Array, "patches cells"]:
    """The mean on each cell of what a unit of each load along the beam takes off its tension."""
    edges = edges.astype(float_type())
    moments = patches.moment(edges)
    return (moments[:, 1:] - moments[:, :-1]) / np.diff(edges)[None]


def leverage(
    area: Scalar, u: Nodal, amounts: Amounts, element: Element, order: int, loaded: Nodal
) -> Scalar:
    """Half the integral of N times slope², and the moments' work, for the displacements `loaded`."""
    warps, amounts = jnp.split(amounts, [twisting.end_count(element)])
    shapes = shape_amounts(u, amounts, element, order)
    of_moments: Scalar | float = 0.0
    if twists := twisting.shape_count(element):
        own = warps, shapes[:, : 2 + order], amounts[-twists:]
        curves = _curves(order, float_type())
        of_moments = twisting.moment_leverage(area, u, *own, element, curves, loaded)
    shapes = jnp.concatenate([deformation(u, element).tilt[:, None], shapes], axis=1)
    edges, products = _slopes(order - LAYERS, True)
    products = products[:, : shapes.shape[1], : shapes.shape[1]].astype(float_type())
    matrix = axial_force(area, loaded, element) * products.sum(axis=0)
    if (loads := own_loads(area, element)) is not None:
        each = _shears_by_cell(loads[0], edges) @ products.reshape(len(products), -1)
        matrix -= (dot(loads[1], element.geometry.direction[None]) @ each).reshape(matrix.shape)
    return element.geometry.length * jnp.sum((shapes @ matrix) * shapes) / 2 + of_moments


@cache
def _between_nodes(polynomials: int, layered: bool) -> _Slopes:
    """`_slopes` for shapes of unit stiffness that keep the nodes still, by (hinges, cell).

    The hinges are 0 for none, 1 at the first end, 2 at the second and 3 at both. The products are
    scaled so that under an even compression of 1 the largest eigenvalue of their sum is 1.
    """
    (edges, products), order = _slopes(polynomials, layered), polynomials + LAYERS * layered
    tables = []
    for hinged in (
        [[0, 0], [0, 0]],
        [[4, 0], [-2, 0]],
        [[-2, 0], [4, 0]],
        [[2, 12**0.5], [2, -(12**0.5)]],
    ):
        basis = np.eye(len(products[0]), order + 2, -1)
        basis[1:3, :2] = np.array(hinged) / 2
        table = basis.T @ products @ basis
        tables.append(table / np.linalg.eigvalsh(table.sum(axis=0))[-1])
    return _Slopes(edges, np.array(tables))


def _even_compression(area: Scalar, element: Element, planes: int) -> Float[Array, "planes"]:
    """The compression that, all along the beam, would bring it as near to buckling as its own does."""
    if (loads := own_loads(area, element)) is None:
        return jnp.full(planes, -element._axial)
    patched = element._patches is not None
    edges, products = _between_nodes(ORDER_WITH_PATCHES - LAYERS if patched else 4, patched)
    pulls = dot(loads[1], element.geometry.direction[None])
    # A part in tension is not counted on.
    pressed = jnp.maximum(pulls @ _shears_by_cell(loads[0], edges) - element._axial, 0)
    mean = pressed @ np.diff(edges).astype(float_type())
    shares = jnp.where(mean > 0, pressed * reciprocal(jnp.where(mean > 0, mean, 1)), 1)
    if element._released is None:
        matrices = jnp.tensordot(shares, products[:1].astype(float_type()), (0, 1))
    else:
        hinges = element._released[:planes, 0] + 2 * element._released[:planes, 1].astype(np.int32)
        matrices = take(jnp.tensordot(shares, products.astype(float_type()), (0, 1)), hinges)
    # This norm bounds the largest eigenvalue from above, to a part in a thousand, and is smooth.
    squared = matrices @ matrices
    largest = jnp.sum((squared @ squared) ** 2, axis=(1, 2)) ** 0.125
    return jnp.broadcast_to(jnp.where(mean > 0, mean * largest, -element._axial), (planes,))


def own_buckling_usage(area: Scalar, element: Element) -> Float[Array, "planes"]:
    """A beam's compression over that at which it buckles even if its nodes stay still, in second order."""
    bending, give = rigidities(element)
    hinges = 0 if element._released is None else element._released[: len(bending)].sum(axis=1)
    euler = jnp.array(HELD_ENDS)[hinges] * np.pi**2 * bending / element.geometry.length**2
    inverse = reciprocal(euler) if give is None else reciprocal(euler) + give
    return _even_compression(area, element, len(bending)) * inverse
