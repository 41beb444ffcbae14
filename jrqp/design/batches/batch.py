"""`optimize_batch`: many variants of one model."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jrqp.arrays import namespace, to_floats
from jrqp.autodiff import is_traced
from jrqp.compiling.program import Static, known_values, values_known
from jrqp.design.analysing.audit import audited, lane_of
from jrqp.design.batches.direct import Tally, solve_concrete
from jrqp.design.batches.lanes import Lanes
from jrqp.design.batches.plans import PlanName, choose_plan
from jrqp.design.batches.traced import solve_traced, with_derivatives
from jrqp.design.result import Design
from jrqp.design.solving.driven import Job
from jrqp.design.solving.first_guess import WarmStart
from jrqp.design.solving.optimize import optimize
from jrqp.design.solving.settings import check_optimizable, read_settings, read_warm_start
from jrqp.design.solving.traced import Recipe
from jrqp.errors import ModelError
from jrqp.model.chosen import is_discrete
from jrqp.model.model import Model, fit
from jrqp.sqp.progress import counting


def optimize_batch(
    model: Model,
    fields: Mapping[str, ArrayLike],
    *,
    warm_start: Design | ArrayLike | None = None,
    plan: PlanName | None = None,
    chunk: int | None = None,
    audit: bool = True,
    progress: Callable[[int, int], None] | None = None,
    verbose: bool = False,
    **options: Any,
) -> Design:
    """Optimise many variants of a model. Each is called a lane, and gets the answer that `optimize` gives it.

    Called directly or under `grad`, its search uses every core and device. Under `jit` it uses every device.

    Args:
        model: The structure.
        fields: Leaves of the model by name, each with a leading batch axis.
        warm_start: A design or sizes, for all lanes or with the batch axis.
        plan: "loop" runs lanes one after another, as suits a CPU, and "vmap" side by side, as suits
            a GPU. The default follows the hardware.
        chunk: How many lanes a device takes at a time, which bounds the working memory.
        audit: Whether a direct call audits its lightest and its heaviest lane. `audit_batch` audits all.
        progress: Called with the number of lanes done and their total. Under `jit` or `vmap` the batch is
            one program, and neither this nor `verbose` sees inside it.
        verbose: Whether to show that as a bar on standard error.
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
        with counting("designs", verbose, progress) as count:
            options["audit"] = audit
            return _one_by_one(
                model, lanes, warm_start, options, lambda done: count(done, lanes.size)
            )
    lanes = lanes._replace(warm=_read_warm_starts(model, warm_start, lanes.size))
    options.pop("budget", None)  # as in `optimize`, only catalogs and tables have a use for it
    settings = read_settings(**options)
    chosen = choose_plan(model, settings, lanes.size, plan, chunk)
    settings = settings.for_plan(chosen.name)
    # A leaf that only the lanes give must be there when the functions are read.
    job = Job.of(model.replace(**{n: 1 for n in fields if getattr(model, n) is None}), settings)
    task, traced = dataclasses.replace(job.task, structure=job.exact), is_traced((job.task, lanes))
    # Under `grad` alone the search is run from Python: once, on every core, and on the code of a direct call.
    if not values_known(job.task, lanes) or not lanes.size:
        recipe = Recipe.of(settings, chosen.name == "loop")
        found = solve_traced(task, lanes, settings.options, recipe, chosen)
        return dataclasses.replace(found, _outline=job.outline)
    with counting("designs", verbose, progress) as count:
        known = job.known() if traced else job
        found = solve_concrete(
            known, known_values(lanes), chosen, lambda done: count(done, lanes.size)
        )
    if traced:
        bare = dataclasses.replace(found, _outline=None)  # type: ignore[arg-type]
        width = Static(min(chosen.chunk, lanes.size) if chosen.name == "vmap" else None)
        found = with_derivatives(task, lanes.fields, bare, settings.options.tolerance, width)
        return dataclasses.replace(found, _outline=job.outline)
    good, weights = np.flatnonzero(np.asarray(found.converged) & audit), np.asarray(found.weight)
    for lane in dict.fromkeys(good[np.argsort(weights[good])[[0, -1]]] if len(good) else ()):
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


def _one_by_one(
    model: Model, lanes: Lanes, warm_start: Any, options: dict[str, Any], tally: Tally
) -> Design:
    """A catalog search fills the hardware by itself."""
    if warm_start is not None or not lanes.size:
        raise ModelError(
            "a batch with catalogs or tables needs at least one lane, and takes no warm_start"
        )
    designs = []
    for lane in range(lanes.size):
        variant = model.replace(**{name: values[lane] for name, values in lanes.fields.items()})
        designs.append(optimize(variant, **options))
        tally(lane + 1)
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *designs)
