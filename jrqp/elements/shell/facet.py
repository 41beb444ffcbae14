"""A shell's mean plane, and the few strains that the motion of its nodes makes in it.

Values "at points" are at Gauss's, of which there are as many as nodes. Tensors are (xx, yy, xy).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jrqp.arrays import Either, Same, namespace
from jrqp.elements.base import Nodal
from jrqp.elements.membrane import RULES, sample, shape_functions
from jrqp.precision import float_type


class Strains(NamedTuple):
    """All that strains a shell, and what its buckling needs."""

    mean: Float[Array, "3"]  # of the membrane
    bends: Float[Array, "bends"]  # of pure bending in its plane; a triangle has none
    drills: Float[Array, "nodes"]  # how far each turns about the normal, against the membrane there
    shears: Float[Array, "edges"]  # along each, if the normal's tilt were linear
    curvatures: Float[Array, "points 3"]  # if it were linear, too


class Facet(NamedTuple):
    """The geometry of a shell. An edge's bulge is a quadratic tilt along it, which relieves its shear."""

    axes: Float[Array, "3 3"]  # as rows; the last is the normal
    areas: Float[Array, "points"]
    gradients: Float[Array, "points nodes 2"]
    edges: Float[Array, "edges 2"]
    strains: Float[Array, "strains k"]  # from the displacements
    bend_stresses: Float[Array, "points 3 bends"]  # over E
    bulge_curvatures: Float[Array, "points 3 edges"]
    shear_fields: Float[Array, "points 2 edges"]


def plane_axes(points: Float[Same, "... nodes 3"]) -> Float[Same, "... 3 3"]:
    """Local x follows the first edge, and the normal the order of the nodes by the right hand."""
    xp = namespace(points)

    def unit(vector: Same) -> Same:
        return vector / xp.sqrt(xp.sum(vector**2, axis=-1, keepdims=True))

    first, second, third, last = (points[..., place, :] for place in (0, 1, 2, -1))
    normal = unit(xp.cross(third - first, last - second))
    across = unit(xp.cross(normal, second - first))
    return xp.stack([xp.cross(across, normal), across, normal], axis=-2)


def shapes_at_points(nodes: int) -> Float[np.ndarray, "points nodes"]:
    """The shape functions."""
    places = np.array(RULES[nodes][0][:nodes], float_type())
    return np.stack([shape_functions(place, nodes) for place in places])


def _along_edges(shapes: Same) -> tuple[Same, Same, Same | int]:
    """For each edge: three functions whose products make its bulge and its shear."""
    roll = namespace(shapes).roll
    second = roll(shapes, -1, axis=-1)
    if shapes.shape[-1] == 3:
        return shapes, second, 1
    along = second + roll(shapes, -2, axis=-1)
    return shapes + second, along, 1 - along


def bulges(shapes: Float[Same, "... nodes"]) -> Float[Either, "... edges"]:
    """The quadratic shape functions of the edges. Each is 1 at the middle of its edge, and 0 on the others."""
    first, second, third = _along_edges(shapes)
    return 4 * first * second * third


def tilts(turns: Float[Array, "nodes 3"]) -> Float[Array, "nodes 2"]:
    """How far the tip of a unit normal moves."""
    return jnp.stack([turns[:, 1], -turns[:, 0]], axis=1)


def gradient(gradients: Float[Array, "points nodes 2"], values: Float[Array, "nodes k"]) -> Array:
    """(points, k, 2)."""
    return jnp.sum(gradients[:, :, None, :] * values[None, :, :, None], axis=1)


def _symmetric(slopes: Float[Array, "... 2 2"]) -> Float[Array, "... 3"]:
    """With the engineer's shear."""
    parts = slopes[..., 0, 0], slopes[..., 1, 1], slopes[..., 0, 1] + slopes[..., 1, 0]
    return jnp.stack(parts, axis=-1)


def split(values: Float[Array, "strains"], nodes: int) -> Strains:
    """The product of `Facet.strains` and the displacements, by kind."""
    *parts, curvatures = jnp.split(values, np.cumsum([3, 2 * (nodes == 4), nodes, nodes]))
    mean, bends, drills, shears = parts
    return Strains(mean, bends, drills, shears, curvatures.reshape(nodes, 3))


def _bends(flat: Array, areas: Array) -> tuple[Array, Array]:
    """For each axis of a quadrilateral: a stress along it that varies across it; and the turn of each node."""
    if len(flat) == 3:
        return jnp.zeros((3, 3, 0)), jnp.zeros((3, 0))
    corners = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]], float_type())
    halves = corners @ flat / 4
    lengths = jnp.sqrt(jnp.sum(halves**2, axis=1))
    x, y = halves.T / lengths[None]
    across = np.array(RULES[4][0][:4], float_type())[:, ::-1]
    across = across - (areas @ across)[None] / jnp.sum(areas)
    curvatures = lengths * np.array([-4, 4], float_type()) / jnp.sum(areas)
    turns = (flat[:, :1] * x[None] + flat[:, 1:] * y[None]) * curvatures[None]
    return across[:, None] * jnp.stack([x * x, y * y, x * y])[None], turns


def bend_weights(stresses: Array, areas: Array) -> Float[Array, "bends"]:
    """The integral of the square of each of those stresses."""
    return jnp.sum(areas[:, None] * (stresses[:, 0] + stresses[:, 1]) ** 2, axis=0)


def facet(points: Float[Array, "nodes 3"]) -> Facet:
    """The geometry of a shell, from its corners."""
    nodes, axes = len(points), plane_axes(points)
    local = (points - jnp.mean(points, axis=0)[None]) @ axes.T
    flat, heights = local[:, :2], local[:, 2:]
    areas, _, gradients = (values[:nodes] for values in sample(flat))
    edges = jnp.roll(flat, -1, axis=0) - flat
    lengths = jnp.sqrt(jnp.sum(edges**2, axis=1))
    bend_stresses, bend_turns = _bends(flat, areas)

    def strains(u: Nodal) -> Array:
        moves, turns = u[:, :3] @ axes.T, u[:, 3:] @ axes.T
        tilt = tilts(turns)
        slopes = gradient(gradients, moves[:, :2] - heights * tilt)
        stretches = areas[:, None] * _symmetric(slopes)
        bends = jnp.sum(stretches[:, :, None] * bend_stresses, axis=(0, 1))
        bends /= bend_weights(bend_stresses, areas)
        spin = areas @ (slopes[:, 1, 0] - slopes[:, 0, 1]) / (2 * jnp.sum(areas))
        rises = jnp.roll(moves[:, 2], -1) - moves[:, 2]
        rises += jnp.sum((tilt + jnp.roll(tilt, -1, axis=0)) * edges, axis=1) / 2
        found = Strains(
            jnp.sum(stretches, axis=0) / jnp.sum(areas),
            bends,
            turns[:, 2] - spin - bend_turns @ bends,
            rises / lengths,
            _symmetric(gradient(gradients, tilt)).ravel(),
        )
        return jnp.concatenate(found)

    def fields(shapes: Array, change: Array) -> tuple[Array, Array]:
        (first, second, _), (d_first, d_second, _) = jax.jvp(
            lambda at: (*_along_edges(at)[:2], at), (shapes,), (change,)
        )
        whitney = first * d_second - (second * d_first if nodes == 3 else 0)
        return jax.jvp(bulges, (shapes,), (change,))[1], whitney

    shapes = jnp.asarray(shapes_at_points(nodes))
    slopes, shear_fields = jax.vmap(fields, (None, 2), 1)(shapes, gradients)
    tangents = edges / lengths[:, None]
    curvatures = _symmetric(tangents[None, :, :, None] * slopes.mT[:, :, None, :])
    return Facet(
        axes,
        areas,
        gradients,
        edges,
        jax.jacfwd(strains)(jnp.zeros((nodes, 6))).reshape(-1, 6 * nodes),
        bend_stresses,
        curvatures.mT,
        shear_fields * lengths[None, None],
    )
