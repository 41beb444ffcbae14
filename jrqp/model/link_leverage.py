"""The geometric stiffness of rigid links: a force at the end of an arm that turns."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jrqp.arrays import Either, namespace
from jrqp.model.links import Links


def _added(total: Any, places: Any, values: Any) -> Any:
    if namespace(total, values) is not np:
        return jnp.asarray(total).at[places].add(values)
    np.add.at(total := total.copy(), places, values)
    return total


def link_leverage(
    links: Links,
    depth: int,
    forces: Float[Either, "nodes freedoms"],
    coordinates: Float[Either, "nodes axes"],
    turned: Float[Either, "nodes freedoms freedoms"] | None,
) -> Float[Either, "nodes freedoms freedoms"]:
    """The geometric stiffness of rigid links, on the rotations of each leading node along its own axes.

    Args:
        links: The links.
        depth: How many follow one another, at most.
        forces: What the links must put on each node to balance its elements and loads, along its axes.
        coordinates: The nodes.
        turned: The axes of the nodes, as columns.
    """
    xp, axes = namespace(forces, coordinates), coordinates.shape[1]
    leaders, followers = links.pairs.T
    frames = xp.eye(axes)[None] if turned is None else turned[:, :axes, :axes]
    frames = xp.broadcast_to(frames, (len(forces), axes, axes))
    own = totals = forces[:, :axes]
    for _ in range(max(depth, 1)):
        pulls = xp.einsum(
            "pij,pj->pi", frames[followers], totals[followers] * links.carried[:, :axes]
        )
        pulls = xp.einsum("pji,pj->pi", frames[leaders], pulls)
        totals = _added(own, leaders, pulls)
    arms = xp.einsum("pji,pj->pi", frames[leaders], coordinates[followers] - coordinates[leaders])
    matrices = -(pulls * arms).sum(axis=1)[:, None, None] * xp.eye(forces.shape[1] - axes)[None]
    if axes == 3 and matrices.size:
        both = pulls[:, :, None] * arms[:, None]
        matrices = matrices + (both + both.mT) / 2
    # An arm turns about an axis only if it is tied in both directions across that. A floor's does not tilt.
    tied: Any = links.carried[:, :axes]
    turns = (
        tied.all(axis=1, keepdims=True) if axes == 2 else xp.roll(tied, 1, 1) & xp.roll(tied, 2, 1)
    )
    if axes == 3 and matrices.size:
        between = frames[leaders].mT @ frames[followers]
        onto = (between * turns[:, None]) @ between.mT
        matrices = onto @ matrices @ onto
    elif matrices.size:
        matrices = matrices * turns[:, :, None]
    matrices = xp.pad(matrices, ((0, 0), (axes, 0), (axes, 0)))
    found: Either = _added(xp.zeros((len(forces), *matrices.shape[1:])), leaders, matrices)
    return found
