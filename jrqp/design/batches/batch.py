"""`optimize_batch`: many variants of one model."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jrqp.arrays import namespace, to_floats
from jrqp.autodiff import is_traced
from jrqp.compiling.program import known_values, values_known
from jrqp.design.analysing.audit import audited, lane_of
from jrqp.design.batches.lanes import Lanes, solve_concrete, solve_traced, with_derivatives
from jrqp.design.batches.plans import PlanName, choose_plan
from jrqp.design.result import Design
from jrqp.design.solving.driven import Job
from jrqp.design.solving.first_guess import WarmStart
from jrqp.design.solving.optimize import optimize
from jrqp.design.solving.settings import check_optimizable, read_settings, read_warm_start
from jrqp.design.solving.traced import Recipe
from jrqp.errors import ModelError
from jrqp.model.chosen import is_discrete
from jrqp.model.model import Model, fit


def optimize_batch(
    model: Model,
    fields: Mapping[str, ArrayLike],
    *,
    warm_start: Design | ArrayLike | None = None,
    plan: PlanName | None = None,
    chunk: int | None = None,
    audit: bool = True,
    **options: Any,
) -> Design:
    """Optimise many variants of a model. Each lane's answer is the one `optimize` gives it alone.

    Called directly or under `grad`, its search uses every core and device. Under `jit` it uses every device.

    Args:
        model: The structure.
        fields: Leaves of the model by name, each with a leading batch axis.
        warm_start: A design or sizes, for all lanes or with the batch axis.
        plan: "loop" runs lanes one after another, as suits a CPU, and "vmap" side by side, as suits
            a GPU. The default follows the hardware.
        chunk: How many lanes a device takes at a time, which bounds the working memory.
        audit: Whether a direct call audits its lightest and its heaviest lane. `audit_batch` audits all.
        **options: As for `optimize`.

    >>> model = jrqp.load("truss10")
    >>> designs = optimize_batch(model, {"max_displacement": jnp.array([[2.0], [8.0]])})
    >>> print(designs.converged, designs.weight[1].round(2))
    [ True  True] 1593.18
    """
    check_optimizable(
        model.replace(density=1) if "density" in fields and isinstance(model, Model) else model
    )
    lanes = Lanes(_read_fields(model, fields), None)
    if is_discrete(model):
        return _one_by_one(model, lanes, warm_start, options | {"audit": audit})
    lanes = lanes._replace(warm=_read_warm_starts(model, warm_start, lanes.size))
    settings = read_settings(**options)
    chosen = choose_plan(model, settings, lanes.size, plan, chunk)
    settings = settings.for_plan(chosen.name)
    # A leaf that only the lanes give must be there when the functions are read.
    job = Job.of(model.replace(**{n: 1 for n in fields if getattr(model, n) is None}), settings)
    task, traced = dataclasses.replace(job.task, structure=job.exact), is_traced((job.task, lanes))
    # One program has only one core of a CPU, so under `grad` alone the search is run from Python.
    if not values_known(job.task, lanes) or not lanes.size or (traced and chosen.name == "vmap"):
        recipe = Recipe.of(settings, chosen.name == "loop")
        found = solve_traced(task, lanes, settings.options, recipe, chosen)
        return dataclasses.replace(found, _outline=job.outline)
    found = solve_concrete(job.known() if traced else job, known_values(lanes), chosen)
    if traced:
        bare = dataclasses.replace(found, _outline=None)  # type: ignore[arg-type]
        found = with_derivatives(task, lanes.fields, bare, settings.options.tolerance)
        return dataclasses.replace(found, _outline=job.outline)
    good = np.flatnonzero(found.converged & audit)
    for lane in dict.fromkeys(good[np.argsort(found.weight[good])[[0, -1]]] if len(good) else ()):
        audited(*lane_of(model, lanes.fields, found, lane), f"lane {lane}: ")
    designs: Design = jax.device_put(found)
    return designs


def _read_fields(model: Model, fields: Mapping[str, ArrayLike]) -> dict[str, Any]:
    if not fields:
        raise ModelError("fields: name at least one leaf of the model to vary")
    arrays = {name: to_floats(values) for name, values in fields.items()}
    first = next(iter(arrays))
    for name, array in arrays.items():
        if not array.ndim:
            raise ModelError(f"{name}: needs a leading batch axis; for one value use model.replace")
        if len(array) != len(arrays[first]):
            raise ModelError(
                f"{name}: has {len(array)} lanes, but {first} has {len(arrays[first])}"
            )
        if array.ndim > 1 and array.shape == getattr(getattr(model, name, None), "shape", None):
            raise ModelError(
                f"{name}: has the leaf's own shape {array.shape}; add a leading batch axis"
            )
        fit(model, name, np.zeros(array.shape[1:]))
    return arrays


def _read_warm_starts(model: Model, given: Any, count: int) -> WarmStart | None:
    if given is None:
        return None
    sizes = given.sizes if isinstance(given, Design) else given
    if isinstance(sizes, Mapping) or np.ndim(sizes) < 2:
        return jax.tree.map(
            lambda leaf: namespace(leaf).broadcast_to(leaf, (count, *leaf.shape)),
            read_warm_start(model, given),
        )
    if len(sizes) != count:
        raise ModelError(f"warm_start: has {len(sizes)} lanes, but the fields have {count}")
    return jax.vmap(lambda lane: read_warm_start(model, lane))(
        given if isinstance(given, Design) else jnp.asarray(given)
    )


def _one_by_one(model: Model, lanes: Lanes, warm_start: Any, options: dict[str, Any]) -> Design:
    """A catalog search fills the hardware by itself."""
    if warm_start is not None or not lanes.size:
        raise ModelError(
            "a batch with catalogs or tables needs at least one lane, and takes no warm_start"
        )
    variants = (
        model.replace(**{name: v[lane] for name, v in lanes.fields.items()})
        for lane in range(lanes.size)
    )
    return jax.tree.map(
        lambda *leaves: jnp.stack(leaves), *(optimize(variant, **options) for variant in variants)
    )
