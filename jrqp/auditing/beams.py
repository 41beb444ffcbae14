"""Beams as the audit models them: each one element, with enough shapes to buckle between its nodes.

A beam has a field for its deflection in each plane, and in space one for its twist. Each field is a sum of
`beam_shapes`. The amount of a shape follows the nodes, or is a freedom of the beam's own: so it is for the
interior shapes, for the turn at a hinge, and for the rate of twist at an end that is free to warp.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jrqp.auditing.beam_loads import BeamLoads
from jrqp.auditing.beam_shapes import BUBBLES, STATIONS, WEIGHTS, beam_shapes
from jrqp.auditing.beam_twisting import twisting_stiffness
from jrqp.auditing.members import MemberPart
from jrqp.auditing.parts import Loaded, Matrices, Stretching, Vectors, times
from jrqp.auditing.subject import Subject
from jrqp.codes import FOR_FRAMES
from jrqp.elements.beam import BEAM
from jrqp.model.bracing.result import TWIST, WEAK, Reason
from jrqp.model.topology import FREE_TO_WARP
from jrqp.model.warping import find_warps
from jrqp.sections.outlined import Outlined
from jrqp.sections.thin import Forces

# A matrix for each field, on the amounts of its shapes.
ByField = Float[np.ndarray, "beams fields shapes shapes"]


class Bending(NamedTuple):
    """The beams in one situation. Their deflections are from the chord."""

    loaded: Loaded
    forces: Forces
    deflections: Float[np.ndarray, "beams planes stations"]


class Beams(MemberPart):
    """All beams of the audit's model. Their forces follow from the motion of their nodes and their own loads."""

    noun = "beam"

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject, BEAM)
        topology, section = subject.topology, self.sections.section
        self.planes, self.in_space = topology.axes - 1, topology.axes == 3
        self.shapes = beam_shapes(bool(topology.setting("analysis.shear_deformation")))
        self.axes = self._principal_axes()
        self.loads = BeamLoads(self, self.axes, self.shapes)
        self.bending = self.sections.modulus[:, None] * np.stack([section.Iz, section.Iy], axis=1)
        self.is_braced = self._vouched_for()
        self._number_freedoms()
        self.elastic, self.sloped = self._elastic(), self._sloped()
        stretch = self._stretch()
        self.stretching = Stretching(
            stretch, self._on_freedoms(self.sloped)[:, None], self.axial[:, None, None]
        )
        self.stiffness = self._on_freedoms(self.elastic)
        self.stiffness += self.axial[:, None, None] * stretch.mT @ stretch
        # A freedom that only other beams use must not make this one singular.
        idle = np.arange(self.slots.shape[1], stretch.shape[2])
        self.stiffness[:, idle, idle] += self.stiffness[:, idle, idle] == 0
        self._last: tuple[int, Bending] | None = None

    def _vouched_for(self) -> Bool[np.ndarray, "beams"]:
        """Whether it has braces across it that the model does not show: given, or assumed for its code."""
        subject, bracing = self.subject, self.subject.topology.bracing
        if bracing is None:
            return np.zeros(len(self.elements), bool)
        own = np.zeros(len(subject.model.elements))
        own[self.elements] = self.lengths
        lengths = bracing.lengths(own)[self.elements]
        given = [subject.leaf(leaf, self.groups) for leaf in ("unbraced", "unbraced_top")]
        found = (bracing.reasons[self.elements, :, WEAK:] == Reason.GIVEN).any(axis=(1, 2))
        assumed = bracing.reasons[self.elements, :, TWIST] == Reason.ASSUMED
        ends = np.bincount(bracing.segments[self.elements, TWIST], assumed.any(axis=1))
        found |= (
            (ends[bracing.segments[self.elements, TWIST]] > 0)
            & self.has_code(*FOR_FRAMES)
            & self.in_space
        )
        return np.asarray(found | np.any([(x > 0) & (x < lengths.max(1)) for x in given], axis=0))

    def _principal_axes(self) -> Float[np.ndarray, "beams 3 3"]:
        section, (x, y, z) = self.sections.section, self.members.axes.swapaxes(0, 1)
        if not isinstance(section, Outlined):
            return self.members.axes
        cos, sin = np.cos(section.angle)[:, None], np.sin(section.angle)[:, None]
        return np.stack([x, cos * y + sin * z, cos * z - sin * y], axis=1)

    def _number_freedoms(self) -> None:
        """`slots`, and from all freedoms `nodal`, the local motion of the nodes, and `amounts`, the fields."""
        subject, count, ends = self.subject, len(self.elements), self.members.ends
        rows = np.einsum("nm,ab,eij->enaimbj", np.eye(2), np.eye(2), self.axes)
        nodal = subject.on_slots(ends, rows.reshape(count, 12, 2, 6), subject.freedoms)
        self.slots = subject.slots_of(ends, subject.freedoms)
        released = subject.topology.released[self.elements]
        own = np.ones((count, 3, self.shapes.values.shape[1]), bool)
        own[:, :, :4] = False
        own[:, :TWIST, [1, 3]] = released[:, :TWIST]
        if self.in_space:
            warps = np.full((len(subject.model.elements), 2), FREE_TO_WARP)
            for element, *rates in find_warps(subject.model, subject.coordinates):
                warps[element] = rates
            warps, ground = warps[self.elements], subject.topology.supports.size
            self.slots = np.hstack([self.slots, ground + 1 + np.maximum(warps, -1)])
            own[:, TWIST, [1, 3]] = warps == FREE_TO_WARP
            # With both ends free to twist, the first still keeps it from spinning.
            own[:, TWIST, 0] = released[:, TWIST, 0] & ~released[:, TWIST, 1]
            own[:, TWIST, 2], own[:, TWIST, 4 + BUBBLES :] = released[:, TWIST, 1], False
        own = own[:, : 3 if self.in_space else 1]
        (field, shape), outer = np.nonzero(own.any(axis=0)), self.slots.shape[1]
        width = outer + len(field)
        nodal = np.pad(nodal, ((0, 0), (0, 0), (0, width - nodal.shape[2])))
        self.nodal = nodal = nodal.reshape(count, 2, 6, width)
        amounts, lengths = np.zeros((count, 3, own.shape[2], width)), self.lengths[:, None, None]
        amounts[:, 0, [0, 2]], amounts[:, 0, [1, 3]] = nodal[:, :, 1], lengths * nodal[:, :, 5]
        amounts[:, 1, [0, 2]], amounts[:, 1, [1, 3]] = nodal[:, :, 2], -lengths * nodal[:, :, 4]
        amounts[:, TWIST, [0, 2]] = nodal[:, :, 3]
        amounts[:, TWIST, [1, 3], [outer - 2, outer - 1]] = self.lengths[:, None]
        self.amounts = np.where(own[..., None], 0, amounts[:, : own.shape[1]])
        self.amounts[:, field, shape, np.arange(outer, width)] = own[:, field, shape]

    def _on_freedoms(self, matrices: ByField) -> Matrices:
        amounts = self.amounts[:, : matrices.shape[1]]
        flat = len(amounts), -1, amounts.shape[3]
        return np.asarray(amounts.reshape(flat).mT @ (matrices @ amounts).reshape(flat))

    def _elastic(self) -> ByField:
        (section, thin, modulus, rigidity), shapes = self.sections, self.shapes
        lengths, none = self.lengths[:, None], 0 * modulus
        curved = np.column_stack([self.bending, modulus * thin.warping]) / lengths**3
        sheared = rigidity[:, None] * np.column_stack([section.Ay, section.Az, none]) / lengths
        sloped = np.column_stack([none, none, rigidity * section.J]) / lengths
        factors = np.stack([curved, sheared, sloped], axis=2)[:, : self.amounts.shape[1]]
        return np.tensordot(factors, np.array([shapes.curved, shapes.sheared, shapes.sloped]), 1)

    def _sloped(self) -> ByField:
        """The geometric stiffness of a unit tension. Sideways, a braced beam stays straight."""
        sloped = np.tile(self.shapes.sloped, (len(self.lengths), self.planes, 1, 1))
        chord = self.shapes.values[-1] - self.shapes.values[0]
        sloped[self.is_braced, 1:] = np.outer(chord, chord)
        return np.asarray(sloped / self.lengths[:, None, None, None])

    def _stretch(self) -> Float[np.ndarray, "beams 1 k"]:
        """At the centroid."""
        stretch = self.nodal[:, 1, :1] - self.nodal[:, 0, :1]
        if isinstance(section := self.sections.section, Outlined):
            bends = self.amounts[:, :TWIST, 3] - self.amounts[:, :TWIST, 1]
            stretch -= (section.centroid / self.lengths[:, None])[:, None] @ bends
        return np.asarray(stretch)

    def _fields(self, moves: Vectors) -> Float[np.ndarray, "beams planes shapes"]:
        return times(self.amounts[:, : self.planes], moves[:, None])

    def _in_both_planes(self, values: np.ndarray) -> Float[np.ndarray, "beams 2 stations"]:
        return values if self.in_space else np.concatenate([values, 0 * values], axis=1)

    def bent(self, situation: int) -> Bending:
        """It keeps the last, which every check asks for in turn."""
        if self._last is None or self._last[0] != situation:
            self._last = situation, self._bent(situation)
        return self._last[1]

    def _bent(self, situation: int) -> Bending:
        subject, shapes, planes = self.subject, self.shapes, self.planes
        carried, left = (
            self.loads.carried(subject.factors(situation)),
            self.stiffness_left(situation),
        )
        second, lengths = subject.topology.is_second_order, self.lengths[:, None, None]
        moves, nodal = np.zeros(self.stiffness.shape[:2]), 2 * subject.freedoms
        moves[:, :nodal] = subject.moves[situation, self.slots[:, :nodal]]
        # The geometric stiffness of the axial force's rise and fall along the beam.
        uneven = (shapes.slopes.T * (carried.tension * WEIGHTS)[:, None]) @ shapes.slopes / lengths
        uneven = (
            uneven[:, None]
            * np.column_stack([np.ones(len(moves)), ~self.is_braced])[:, :planes, None, None]
        )
        steady, works = self._on_freedoms(uneven), carried.works[:, :planes]
        matrices, by_field = left * self.stiffness, left * self.elastic[:, :planes]
        if second:
            mean = self.tensions(situation, moves)
            matrices = matrices + steady + self.stretching.geometric(mean)
            by_field = by_field + uneven + mean[..., None, None] * self.sloped
        inner = slice(self.slots.shape[1], None)
        loads = times(self.amounts[:, :planes].mT, works).sum(axis=1) - times(matrices, moves)
        moves[:, inner] = np.linalg.solve(matrices[:, inner, inner], loads[:, inner, None])[..., 0]

        fields, mean = self._fields(moves), self.tensions(situation, moves)
        ends = (times(by_field, fields) - works)[..., [1, 3]] * lengths * [-1, 1]
        rise, tilt = ends[..., 1:] - ends[..., :1], fields[..., 2:3] - fields[..., :1]
        deflections = fields @ shapes.values.T - fields[..., :1] - tilt * STATIONS
        moments = carried.moments[:, :planes] + ends[..., :1] + rise * STATIONS
        shears = carried.shears[:, :planes] + rise / lengths
        if second:
            moments += mean[..., None] * deflections
            shears += mean[..., None] * (fields @ shapes.slopes.T - tilt) / lengths
        twist = times(self.nodal[:, 1, 3:4] - self.nodal[:, 0, 3:4], moves)
        twist *= ~subject.topology.released[self.elements, TWIST].any(axis=1, keepdims=True)
        torque = (
            twist
            * (left * self.sections.rigidity * self.sections.section.J / self.lengths)[:, None]
        )
        moments, shears = self._in_both_planes(moments), self._in_both_planes(shears)
        forces = Forces(mean + carried.tension, moments, shears, torque)
        return Bending(Loaded(moves, mean, steady, 0.0, second), forces, deflections)

    def loaded(self, situation: int) -> Loaded:
        """Their axial forces, and in space what twists them."""
        loaded, forces, _ = self.bent(situation)
        if not self.in_space:
            return loaded
        twisting = twisting_stiffness(
            self.sections, self.shapes, self.lengths, self.amounts, self.nodal, forces
        )
        return loaded._replace(twisting=twisting * ~self.is_braced[:, None, None])

    def forces(self, situation: int) -> Forces:
        """At the stations."""
        return self.bent(situation).forces

    def stresses(self, forces: Forces) -> Float[np.ndarray, "members 2"]:
        """At their furthest fibres."""
        return self.sections.stresses(forces)

    def changed(self, forces: Forces, pulls: np.ndarray, moves: Vectors) -> Forces:
        """The moments change too."""
        curvatures = self._in_both_planes(self._fields(moves) @ self.shapes.curvatures.T)
        more = (self.bending / self.lengths[:, None] ** 2)[..., None] * curvatures
        return forces._replace(tension=forces.tension + pulls, moments=forces.moments + more)

    def displacements(self, situation: int) -> Float[np.ndarray, "beams stations axes"]:
        """Along the global axes."""
        axes = self.planes + 1
        first, second = self.subject.displacements[situation, self.members.ends.T, None, :axes]
        across = self.bent(situation).deflections.mT @ self.axes[:, 1:axes, :axes]
        return np.asarray(first + STATIONS[:, None] * (second - first) + across)
