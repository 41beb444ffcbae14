"""A member as a design code sees it: its material, its lengths and its largest forces."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jrqp.arrays import maximum, take
from jrqp.codes.member import Forces, Lengths, Material
from jrqp.elements import bar
from jrqp.elements.base import Element, Nodal, Scalar
from jrqp.elements.beam.bending import Bent, dot
from jrqp.elements.beam.stresses import extremes, sampled
from jrqp.mechanics.codes import Steel
from jrqp.mechanics.moment_shapes import DIAGRAMS, shape_factors
from jrqp.model.bracing.result import BOTTOM, STRETCH, STRONG, TOP, TWIST, WAYS, WEAK
from jrqp.precision import epsilon, float_type, tiny
from jrqp.sections.section import Section

# The effective length factor of a member with a free end.
CANTILEVER = 2.0
# A bar's own weight is amplified as if its compression were at most this share of Euler's load.
NEAR_EULER = 0.95


class Demands(NamedTuple):
    """The forces in one element. Moments are at each end and at each peak between, since the largest has kinks.

    Attributes:
        forces: Mz is by flange and then by peak, and My by peak. Cb is by flange. If a code takes a
            `Context`, each Cb is a row, which goes on with the first five fields of that.
        quarters: (flange, 3): the size of Mz at those quarter points of the flange's length that lie on it.
        diagrams: For a `Context`: the moments at those stations of its member's diagrams that lie on it.
    """

    forces: Forces
    quarters: Float[Array, "flanges 3"]
    diagrams: Float[Array, "2+flanges stations"] | None = None


def steel_of(element: Element) -> Steel:
    """A member's material for its code, with E as it was before the direct analysis reduced it.

    A member with no code gets an arbitrary Fy.
    """
    modulus = element.modulus / (1 if element._reduction is None else element._reduction)
    strength = _given(element.yield_stress, modulus / 500)
    if element._national is None:
        return Steel(Material(modulus, strength), element._grade, None)
    gamma_M0, gamma_M1, eta, *others, MPa, mm, _ = element._national
    nominal = strength if element._grade is None else _given(element._grade[2, 0] * MPa, strength)
    # As EN 1993-1-5 recommends in 5.1(2).
    eta = _given(eta, jnp.where(nominal <= 460.5 * MPa, 1.2, 1))
    context = jnp.stack([gamma_M0, gamma_M1, eta, *others, MPa, mm, nominal])
    return Steel(Material(modulus, strength), element._grade, context)


def _between_braces(element: Element) -> tuple[Scalar, ...]:
    """The length of its member in each way."""
    if element._lengths is None:
        return (element.geometry.length,) * len(WAYS)
    return jnp.unstack(element._lengths)


def euler_lengths(element: Element) -> Float[Array, "2"]:
    """A member's length between its braces, about each axis.

    A plane model is taken as braced across its plane wherever it is braced in it.
    """
    lengths = _between_braces(element)
    return jnp.stack([lengths[STRONG], lengths[WEAK if element.points.shape[1] == 3 else STRONG]])


def _given(value: Scalar | None, otherwise: Scalar) -> Scalar:
    return otherwise if value is None else jnp.where(value > 0, value, otherwise)


def _flange_lengths(element: Element, flanges: int) -> list[Scalar | None]:
    """What the group says of each flange: zero or None if nothing."""
    own = (element.unbraced_top, element.unbraced_bottom)[:flanges]
    return [x if element.unbraced is None else _given(x, element.unbraced) for x in own]


def lengths_of(element: Element, flanges: int) -> Lengths:
    """The lengths that a code is given, from the member's braces and its group's keys. `unbraced` is by flange."""
    found, free = _between_braces(element), element._flags.get("free")
    factors: Any = [1.0] * 3
    if free is not None:
        factors = jnp.unstack(1 + (CANTILEVER - 1) * free[: TWIST + 1])
    strong, weak, twist = (factor * length for factor, length in zip(factors, found, strict=False))
    weak, twist = _given(element.unbraced, weak), _given(element.unbraced, twist)
    if element.k is not None:
        # A factor other than 1 takes the place of a free end's.
        plain = element.k * jnp.stack([found[STRONG], _given(element.unbraced, found[WEAK])])
        strong, weak = (
            plain if free is None else jnp.where(element.k == 1, jnp.stack([strong, weak]), plain)
        )
    lateral = jnp.stack([*map(_given, _flange_lengths(element, flanges), found[TOP:])])
    return Lengths(found[STRONG], strong, weak, lateral, twist)


def coded_section(section: Section, element: Element) -> Section:
    """The section that a code is given. It has the inertia that a bar's `gyration` implies."""
    if element.gyration is None:
        return section
    factor, power = element.gyration
    implied = factor**2 * section.area ** (1 + 2 * power)
    strong, weak = (jnp.where(factor > 0, implied, own) for own in (section.Iz, section.Iy))
    return dataclasses.replace(section, Iz=strong, Iy=weak)


def bar_demands(size: Scalar, u: Nodal, element: Element) -> Demands:
    """The forces in a bar. Its weight bends it as a simple span: in the plane about z, in space about y."""
    zero, axial = jnp.zeros(()), bar.axial_force(size, u, element)
    moments, (length, along) = [zero, zero], element.geometry
    if element.gravity is not None and element._code is not None:
        plane, section = len(along) - 2, coded_section(element._section, element)
        across = element.gravity - along * dot(along, element.gravity)
        square = dot(across, across)
        pull = jnp.where(square > tiny(), jnp.sqrt(jnp.where(square > tiny(), square, 1)), 0)
        buckles = lengths_of(element, 1)[1 + plane]
        euler = np.pi**2 * element.modulus * (section.Iz, section.Iy)[plane] / buckles**2
        share = jnp.minimum(-axial / euler, NEAR_EULER)
        # The second factor is within 0.5% of the exact secant formula.
        growth = (1 + 0.03 * jnp.maximum(share, 0)) / (1 - share)
        moments[plane] = (
            (element._code > 0) * element.density * size * pull * length**2 / 8 * growth
        )
    pulled, pushed = jnp.maximum(axial, 0), jnp.maximum(-axial, 0)
    strong, weak = moments[0][None, None], moments[1][None]
    uniform = jnp.ones(1 if element._national is None else (1, 6))
    return Demands(
        Forces(pulled, pushed, strong, weak, zero, zero, zero, uniform), jnp.zeros((1, 3))
    )


def beam_demands(size: Scalar, u: Nodal, element: Element, flanges: int) -> Demands:
    """The forces in one beam element, with the Cb of its own moments. `joined` mends that for longer members."""
    beam, zero = Bent(size, u, element), jnp.zeros(())
    ends = beam.stations(2).ravel()
    axial, shears = beam.tension(ends), maximum(jnp.abs(beam.shear(ends)), axis=1)
    peaks = extremes(sampled(beam, beam.moment, 3))
    moments, spatial = maximum(jnp.abs(peaks), axis=0), len(shears) > 1
    strong = moments[:1]
    if flanges == 2:
        sagging = peaks[:, 0] * (1 - 2 * element._flags.get("inverted", 0))
        strong = jnp.maximum(maximum(jnp.stack([sagging, -sagging], axis=1), axis=0), 0)
    if element._quarters is None:
        quarters = jnp.abs(beam.moment(np.array([0.25, 0.5, 0.75], float_type()))[:1])
    else:
        places = element._quarters[:flanges]
        quarters = jnp.abs(beam.moment(jnp.maximum(places, 0).ravel())[0]).reshape(places.shape)
        quarters = jnp.where(places < 0, 0, quarters)
    quarters = jnp.broadcast_to(quarters, (flanges, 3))
    diagrams = None if element._stations is None else _diagrams(beam, flanges)
    forces = Forces(
        jnp.maximum(maximum(axial), 0),
        jnp.maximum(maximum(-axial), 0),
        strong,
        moments[1] if spatial else zero[None],
        shears[0],
        shears[1] if spatial else zero,
        jnp.abs(beam.torque()),
        _gradient_factors(element, jnp.full(flanges, maximum(moments[0])), quarters, diagrams),
    )
    return Demands(forces, quarters, diagrams)


def _diagrams(beam: Bent, flanges: int) -> Float[Array, "2+flanges stations"]:
    places, senses = beam.element._stations[: 2 + flanges], beam.element._senses[: 2 + flanges]
    moments = beam.moment(places.ravel()).reshape(-1, *places.shape)
    is_weak = (np.arange(len(places)) == 1)[:, None]
    return senses * jnp.where(is_weak, moments[1] if len(moments) > 1 else 0, moments[0])


def _shape_factors(
    element: Element, diagrams: Float[Array, "2+flanges stations"]
) -> Float[Array, "flanges 5"]:
    free = element._flags.get("free", jnp.zeros(len(WAYS)))[DIAGRAMS[: len(diagrams)]] > 0
    given = [None, element.unbraced, *_flange_lengths(element, len(diagrams) - 2)]
    known = jnp.stack([0 if length is None else length for length in given]) == 0
    sways = jnp.zeros(2, bool) if element.k is None else element.k > 1
    return shape_factors(diagrams, free, sways, known, element._national[-1] > 0)


def _gradient_factors(
    element: Element,
    most: Float[Array, "flanges"],
    quarters: Float[Array, "flanges 3"],
    diagrams: Float[Array, "2+flanges stations"] | None,
) -> Float[Array, "flanges ..."]:
    """Cb by equation F1-1, and any other factors. It is 1 where the group gives the length, and up to a free end."""
    uniform = most <= tiny() ** 0.25
    if (free := element._flags.get("free")) is not None:
        uniform |= free[TOP : TOP + len(most)] > 0
    given = _flange_lengths(element, len(most))
    if any(length is not None for length in given):
        uniform |= jnp.stack([0 if length is None else length for length in given]) > 0
    mean = 2.5 * most + dot(quarters, jnp.array([[3, 4, 3]], float_type()))
    factor = jnp.where(uniform, 1, 12.5 * most / jnp.where(uniform, 1, mean))
    if element._national is None:
        return factor
    others = jnp.ones((len(most), 5)) if diagrams is None else _shape_factors(element, diagrams)
    return jnp.hstack([factor[:, None], others])


def joined(demands: Demands, elements: Element, segments: Int[Array, "elements ways+1"]) -> Forces:
    """The forces of all beams in one situation, with the elements of each member taken together.

    Cb is over each flange's length, and N and My are the largest between braces.
    """
    forces, count = demands.forces, len(segments)

    def of_largest(sizes: Float[Array, "elements"], ids: Array, values: Array) -> Array:
        """The derivative of a scattered maximum is not safe, so the winner is found with none."""
        sizes = lax.stop_gradient(sizes)
        wins = sizes >= (1 - 8 * epsilon()) * take(jnp.zeros(count).at[ids].max(sizes), ids)
        places = jnp.where(wins, jnp.arange(count, dtype=np.int32), 0)
        return take(values, take(jnp.zeros(count, np.int32).at[ids].max(places), ids))

    own, most, quarters = maximum(forces.Mz.reshape(count, -1), axis=1), [], []
    for flange, ids in enumerate(segments.T[TOP : BOTTOM + 1][: forces.Mz.shape[1]]):
        most.append(of_largest(own, ids, own))
        quarters.append(take(jnp.zeros((count, 3)).at[ids].add(demands.quarters[:, flange]), ids))
    stretches, diagrams = segments[:, STRETCH], demands.diagrams
    if diagrams is not None:
        places = (
            segments[:, DIAGRAMS[: diagrams.shape[1]]],
            np.arange(diagrams.shape[1])[None],
        )
        diagrams = jnp.zeros_like(diagrams).at[places].add(diagrams)[places]
    return forces._replace(
        tension=of_largest(forces.tension, stretches, forces.tension),
        compression=of_largest(forces.compression, stretches, forces.compression),
        My=of_largest(maximum(forces.My, axis=1), stretches, forces.My),
        Cb=jax.vmap(_gradient_factors)(
            elements, jnp.stack(most, 1), jnp.stack(quarters, 1), diagrams
        ),
    )


def largest(forces: Forces) -> Forces:
    """Forces with only the largest Mz of each flange, and the largest My."""
    return forces._replace(Mz=maximum(forces.Mz, axis=-1), My=maximum(forces.My, axis=-1))
