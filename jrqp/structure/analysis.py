"""`analyze`: the response of a structure with given sizes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jrqp.autodiff import with_implicit_derivative
from jrqp.errors import ModelError, list_names, suggest
from jrqp.precision import as_float, full_precision
from jrqp.sqp.functions import A, Point, U
from jrqp.sqp.state import check_count
from jrqp.structure.assembly import ByNode, Layout
from jrqp.structure.equilibrium import Equilibrium
from jrqp.structure.limits import StressLimits
from jrqp.structure.model import Model
from jrqp.structure.problem import all_limits
from jrqp.structure.response import Response
from jrqp.structure.tabulated import equilibrium_of

ByName = ArrayLike | list[float] | Mapping[str, float]

# The springs that hold a plane truss in its plane may carry this share of the largest load.
OUT_OF_PLANE = 1e-3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Analysis:
    """The result of `analyze`. A mechanism gives NaN.

    Attributes:
        weight: The sum of density times volume.
        displacements: (case, node, axis), and the rotation last if the model has beams.
        stresses: (case, element), positive in tension. A beam gives the one of largest magnitude,
            and a membrane von Mises'.
        reactions: The forces that the supports put on the structure, shaped like `displacements`.
        utilization: By element, the largest of its stresses over what is allowed.
        violation: The worst of use / allowed - 1 over all limits, at least zero.
        frequencies: The lowest natural frequencies, in Hz.
    """

    weight: Float[Array, ""]
    displacements: ByNode
    stresses: Float[Array, "cases elements"]
    reactions: ByNode
    utilization: Float[Array, "elements"]
    violation: Float[Array, ""]
    frequencies: Float[Array, "modes"]


def analyze(
    model: Model,
    sizes: ByName | None = None,
    shape: ByName | None = None,
    *,
    modes: int | None = None,
) -> Analysis:
    """Analyse a structure. The result can be differentiated in the model, sizes and shape.

    Args:
        model: The structure.
        sizes: By group, as an array or by name. The default is `start`, or else the least size.
        shape: The shape variables, likewise. The default is their start.
        modes: How many frequencies to compute. The default reaches the highest that is limited.

    >>> print(analyze(jrqp.load("truss10"), jnp.full(10, 10.0)).weight.round(2))
    4196.47
    """
    topology = model._topology
    count = max(topology.frequency_modes, default=0) if modes is None else modes
    check_count("modes", count, 0)
    if count > topology.size:
        raise ModelError(
            f"modes: the structure has only {topology.size} free directions, not {count}"
        )
    return _analyze(model, read_variables(model, sizes, shape), count)


def read_variables(model: Model, sizes: ByName | None, shape: ByName | None) -> A:
    """The solver's vector a, from a user's sizes and shape."""
    if sizes is None:
        sizes = jnp.where(model.start > 0, model.start, model.lower)
    if shape is None:
        shape = model.shape_start if model.shapes else []
    parts = _by_name("sizes", sizes, model.groups), _by_name("shape", shape, model.shapes)
    return jnp.concatenate(parts) if model.shapes else parts[0]


def _by_name(what: str, values: Any, names: tuple[str, ...]) -> Float[Array, "names"]:
    if isinstance(values, Mapping):
        values = {str(name): value for name, value in values.items()}
        if unknown := [name for name in values if name not in set(names)]:
            raise ModelError(f"{what}: unknown name {unknown[0]!r}{suggest(unknown[0], names)}")
        if missing := [name for name in names if name not in values]:
            raise ModelError(f"{what}: no value for {list_names(missing)}")
        values = [values[name] for name in names]
    array = as_float(values)
    if array.shape not in ((), (len(names),)):
        raise ModelError(f"{what}: expected {len(names)} values, got shape {array.shape}")
    return jnp.broadcast_to(array, (len(names),))


def equilibrium(layout: Layout, a: A) -> tuple[U, Bool[Array, ""]]:
    """A fresh solve for the displacements, with no derivative, and whether the structure stands."""
    u, stands = equilibrium_of(layout).settle(Point(a, layout.example().u))
    assembly = layout.assembly(a)
    if assembly.plane_springs and u.size:
        holding = jnp.max(jnp.abs(assembly.plane_forces(u.reshape(layout.u_shape))))
        loads = assembly.residual(layout.sizes(a), jnp.zeros(layout.u_shape))
        stands &= holding <= OUT_OF_PLANE * jnp.max(jnp.abs(loads))
    return u, stands


def worst_limit(values: Float[Array, "limits"]) -> tuple[Float[Array, ""], Int[Array, ""]]:
    """The violation, and the row that is nearest to it."""
    if not values.size:
        return jnp.zeros(()), jnp.int32(-1)
    row = lax.argmax(values, 0, jnp.int32)
    return jnp.maximum(values[row], 0), row


def _conditions(u: U, inputs: tuple[Model, A]) -> tuple[Callable, Callable]:
    factor = Equilibrium(Layout(inputs[0])).factor(Point(inputs[1], u))

    def residual(u: U, inputs: tuple[Model, A]) -> U:
        return Equilibrium(Layout(inputs[0])).value(Point(inputs[1], u))

    return residual, lambda _, sides: factor.solve(sides[:, None])[:, 0]


@partial(jax.jit, static_argnums=2)
def _analyze(model: Model, a: A, modes: int) -> Analysis:
    with full_precision():
        model = jax.tree.map(as_float, model)
        u, stands = equilibrium(Layout(lax.stop_gradient(model)), lax.stop_gradient(a))
        layout = Layout(model)
        x = Point(
            a, with_implicit_derivative(_conditions, jnp.where(stands, u, jnp.nan), (model, a))
        )
        response = Response(layout, x)
        usage = [
            jnp.max(StressLimits(layout, block).usage_at(x), axis=(0, 1, 3), initial=0)[None]
            for block in range(len(model._topology.blocks))
        ]
        return Analysis(
            weight=response.weight,
            displacements=response.displacements,
            stresses=response.stresses,
            reactions=response.reactions,
            utilization=layout.assembly(a).by_element(usage)[0],
            violation=worst_limit(all_limits(layout).value(x))[0],
            frequencies=response.frequencies(modes) if modes else jnp.zeros(0),
        )
