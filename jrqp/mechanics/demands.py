"""A member as a design code sees it: its material, its lengths and its largest forces."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jrqp.arrays import maximum
from jrqp.codes.member import Forces, Lengths, Material
from jrqp.elements import bar
from jrqp.elements.base import Element, Nodal, Scalar
from jrqp.elements.beam.bending import Bent
from jrqp.elements.beam.stresses import extremes, sampled
from jrqp.precision import float_type, tiny
from jrqp.sections.section import Section


def material_of(element: Element) -> Material:
    """With the modulus that the direct analysis has not reduced. A member with no code gets any Fy."""
    modulus = element.modulus / (1 if element._reduction is None else element._reduction)
    return Material(
        modulus, jnp.where(element.yield_stress > 0, element.yield_stress, modulus / 500)
    )


def own_length(element: Element) -> Scalar:
    """The length of the whole member, if the element is a piece of one."""
    length: Scalar = element.geometry.length
    return length if element._run is None else length * jnp.maximum(element._run, 1)


def lengths_of(element: Element) -> Lengths:
    """From the group's `k` and `unbraced`."""
    length, (strong, weak) = own_length(element), (1, 1) if element.k is None else element.k
    unbraced = length
    if element.unbraced is not None:
        unbraced = jnp.where(element.unbraced > 0, element.unbraced, length)
    return Lengths(length, strong * length, weak * unbraced, unbraced)


def coded_section(section: Section, element: Element) -> Section:
    """With the inertia that a bar's `gyration` implies."""
    if element.gyration is None:
        return section
    factor, power = element.gyration
    implied = factor**2 * section.area ** (1 + 2 * power)
    strong, weak = (jnp.where(factor > 0, implied, own) for own in (section.Iz, section.Iy))
    return dataclasses.replace(section, Iz=strong, Iy=weak)


def forces_of(size: Scalar, u: Nodal, element: Element, bends: bool) -> Forces:
    """Mz and My are vectors: at each end and at each peak between, since the largest has kinks."""
    zero = jnp.zeros(())
    if not bends:
        axial = bar.axial_force(size, u, element)
        pull, push = jnp.maximum(axial, 0), jnp.maximum(-axial, 0)
        return Forces(pull, push, zero[None], zero[None], zero, zero, zero, zero + 1)
    beam = Bent(size, u, element)
    ends = beam.stations(2).ravel()
    axial, shears = beam.tension(ends), maximum(jnp.abs(beam.shear(ends)), axis=1)
    moments = maximum(jnp.abs(extremes(sampled(beam, beam.moment, 3))), axis=0)
    spatial = len(moments) > 1
    return Forces(
        jnp.maximum(maximum(axial), 0),
        jnp.maximum(maximum(-axial), 0),
        moments[0],
        moments[1] if spatial else zero[None],
        shears[0],
        shears[1] if spatial else zero,
        jnp.abs(beam.torque()),
        _gradient_factor(beam, maximum(moments[0])),
    )


def largest(forces: Forces) -> Forces:
    """With one number for each moment."""
    return forces._replace(Mz=maximum(forces.Mz), My=maximum(forces.My))


def _gradient_factor(beam: Bent, most: Scalar) -> Array:
    """Cb by equation F1-1. It is 1 between given braces, on a cantilever, and on a piece of a member."""
    first, middle, last = jnp.abs(beam.moment(np.array([0.25, 0.5, 0.75], float_type()))[0])
    element, uniform = beam.element, most <= tiny() ** 0.25
    for value in (element.unbraced, element._run):
        uniform |= False if value is None else value > 0
    mean = jnp.where(uniform, 1, 2.5 * most + 3 * first + 4 * middle + 3 * last)
    return jnp.where(uniform, 1, 12.5 * most / mean)
