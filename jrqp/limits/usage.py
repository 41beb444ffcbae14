"""How much of a limit one element uses in one situation, and the derivatives of that."""

from collections.abc import Callable
from math import prod

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jrqp.autodiff import pulled_back
from jrqp.elements.base import Element, with_fields
from jrqp.mechanics.formulation import Formulation, Freedoms, Slots


def plain_usage(
    formulation: Formulation,
    dimensions: Slots,
    u: Freedoms,
    element: Element,
    rule: tuple,
    *extra: Array,
) -> Array:
    """The `usage_of` of the family that `rule` names, with its options.

    If `u` goes on after the element's own displacements, the rest is its last argument.
    """
    family, options = rule
    if len(u) > (own := prod(formulation.nodal_shape)):
        u, extra = u[:own], (*extra, u[own:])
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

    def usage(*given: Array) -> Array:
        found: Array = formulation.call(plain_usage, *given, element, *others)
        return found

    return jnp.concatenate(pulled_back(usage, (dimensions, u), weights))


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


def rough_usage_hessian(
    formulation: Formulation, dimensions: Slots, u: Freedoms, element: Element, *others: object
) -> Array:
    """An estimate of `usage_hessian` at half its cost, for a search in second order.

    A beam's responses are taken as linear in its axial force, and the shape of each short piece as fixed.
    """
    if (columns := element._columns) is not None:
        responses, slopes = columns.terms
        terms = responses, slopes._replace(tautness=None)
        element = with_fields(element, _columns=columns._replace(terms=terms))
    return usage_hessian(formulation, dimensions, u, element, *others)


# How many derivatives of a beam's responses each reads.
ORDERS: dict[Callable, int] = {
    plain_usage: 0,
    usage_slopes: 1,
    usage_gradient: 1,
    rough_usage_hessian: 1,
    usage_hessian: 2,
}
