"""How much of a limit one element uses in one situation, and the derivatives of that."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.elements import Element
from jrqp.mechanics.formulation import Formulation, Freedoms, Slots


def plain_usage(
    formulation: Formulation,
    dimensions: Slots,
    u: Freedoms,
    element: Element,
    rule: tuple,
    *extra: Array,
) -> Array:
    """The `usage_of` of the family that `rule` names, with its options."""
    family, options = rule
    usage: Array = family.usage_of(
        formulation, *formulation.arguments(dimensions, u, element), *options, *extra
    )
    return usage


def usage_slopes(
    formulation: Formulation, dimensions: Slots, u: Freedoms, *others: object
) -> tuple[Array, Array]:
    """The usage, and its derivatives in the dimensions and then the displacements."""

    def usage(both: Array) -> tuple[Array, Array]:
        return (formulation.call(plain_usage, *jnp.split(both, [len(dimensions)]), *others),) * 2

    slopes, values = jax.jacfwd(usage, has_aux=True)(jnp.concatenate([dimensions, u]))
    return values, slopes


def usage_gradient(
    formulation: Formulation,
    dimensions: Slots,
    u: Freedoms,
    element: Element,
    weights: Array,
    *others: object,
) -> Float[Array, "slots+k"]:
    """The gradient of a weighted sum of the usage."""
    _, pull_back = jax.vjp(
        lambda *given: formulation.call(plain_usage, *given, element, *others), dimensions, u
    )
    return jnp.concatenate(pull_back(weights))


def usage_hessian(
    formulation: Formulation, dimensions: Slots, u: Freedoms, *others: object
) -> Array:
    """The Hessian of a weighted sum of the usage."""

    def gradient(both: Array) -> Array:
        found: Array = formulation.call(
            usage_gradient, *jnp.split(both, [len(dimensions)]), *others
        )
        return found

    hessian: Array = jax.jacfwd(gradient)(jnp.concatenate([dimensions, u]))
    return hessian


# How many derivatives each takes.
ORDERS: dict[Callable, int] = {plain_usage: 0, usage_slopes: 1, usage_gradient: 1, usage_hessian: 2}
