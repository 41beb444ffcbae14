"""`tune`: any optax optimiser over a model's parameters, with the sizing solved inside."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jrqp.arrays import select, to_floats
from jrqp.autodiff import is_traced
from jrqp.compiling.capture import Captured, capture, recaptured
from jrqp.compiling.program import compiled, values_known
from jrqp.design.result import Design
from jrqp.design.solving.optimize import optimize
from jrqp.model.model import Model
from jrqp.precision import as_float
from jrqp.sqp.state import check_count


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tuning:
    """The result of `tune`.

    Attributes:
        params: The parameters with the lowest loss met, or the first if no solve converged.
        design: Their design.
        loss: Their loss.
        losses: The loss at the start and after each step; NaN where the inner solve failed.
    """

    params: PyTree
    design: Design
    loss: Float[Array, ""]
    losses: Float[Array, "steps+1"]


def tune(
    make_model: Callable[[PyTree], Model],
    params: PyTree,
    optimizer: optax.GradientTransformation,
    *,
    steps: int,
    loss: Callable[[Design, PyTree], Float[Array, ""]] | None = None,
    **options: Any,
) -> Tuning:
    """Minimise a loss on the optimal design over `params`, as one compiled loop.

    Each inner solve starts from the one before. If one fails, the optimiser does not see it, and
    the parameters go halfway back to the last that worked.

    Args:
        make_model: From the parameters to the model.
        params: The start: any pytree of numbers.
        optimizer: Any optax optimiser, those with a line search included.
        steps: How many updates to make.
        loss: `(design, params)` to a scalar. The default is the design's objective.
        **options: As for `optimize`.

    >>> import optax
    >>> model = jrqp.load("truss10-stress")
    >>> deepened = lambda depth: model.replace(coordinates=model.coordinates.at[:, 1].mul(depth))
    >>> tuned = tune(deepened, 1.0, optax.adam(0.05), steps=20)
    >>> print(tuned.loss < tuned.losses[0])
    True
    """
    check_count("steps", steps, 0)
    optimizer = optax.with_extra_args_support(optimizer)
    params, make_model = jax.tree.map(to_floats, params), recaptured(make_model)
    loss = loss and recaptured(loss)

    def evaluate(params: PyTree, warm: Design | None) -> tuple[Float[Array, ""], Design]:
        design = optimize(make_model(params), warm_start=warm, **options)
        value = design.objective if loss is None else loss(design, params)
        return jnp.where(design.converged, value, jnp.inf), design

    def advance(carry: tuple, _: None) -> tuple[tuple, Float[Array, ""]]:
        params, state, (last_params, last_design), best = carry
        (value, design), gradient = jax.value_and_grad(evaluate, has_aux=True)(params, last_design)
        worked = _all_finite((value, gradient))
        updates, new_state = optimizer.update(
            gradient,
            state,
            params,
            value=value,
            grad=gradient,
            value_fn=lambda trial: evaluate(trial, design)[0],
        )
        halfway = jax.tree.map(lambda failed, last: (failed + last) / 2, params, last_params)
        moved = optax.apply_updates(params, updates)
        carry = (
            select(worked & _all_finite(moved), moved, halfway),
            select(worked, new_state, state),
            select(worked, (params, design), (last_params, last_design)),
            select((value < best[2]) | (best[1].iterations < 0), (params, design, value), best),
        )
        return carry, jnp.where(design.converged, value, jnp.nan)

    def whole(params: PyTree) -> Tuning:
        # A warm start of NaN is a cold start, and -1 iterations marks it as no design yet.
        blank = jax.tree.map(
            lambda leaf: jnp.full(
                leaf.shape, jnp.nan if leaf.dtype.kind == "f" else -1, leaf.dtype
            ),
            jax.eval_shape(lambda: evaluate(params, None)[1]),
        )
        best = (params, blank, as_float(jnp.inf))
        start = (params, optimizer.init(params), (params, blank), best)
        (*_, best), losses = lax.scan(advance, start, length=steps + 1)
        return Tuning(best[0], best[1], best[2], losses)

    if not values_known() or is_traced(params):
        return whole(params)
    # The optimiser has no fingerprint but what it traces to.
    captured, shapes = capture(whole, params, smooth=False)
    leaves = (
        captured(params) if is_traced(captured) else _evaluate(captured, jax.tree.leaves(params))
    )
    tuning: Tuning = jax.tree.unflatten(jax.tree.structure(shapes), leaves)
    return tuning


@compiled
def _evaluate(captured: Captured, leaves: list[Array]) -> list[Array]:
    return captured(leaves)


def _all_finite(tree: PyTree) -> Bool[Array, ""]:
    return jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]))
