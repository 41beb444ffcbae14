"""What bars and beams have in common, and the bars themselves."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from jrqp.auditing.parts import Loaded, Part, Stretching, Vectors, times
from jrqp.auditing.sections import sections_of
from jrqp.auditing.subject import Subject
from jrqp.codes import CODES, FOR_FRAMES
from jrqp.elements.bar import BAR
from jrqp.elements.base import ElementType
from jrqp.mechanics.loading import STIFFNESS_LEFT
from jrqp.model.members import members_of
from jrqp.sections.thin import Forces, strut_usage, wall_usage


class MemberPart(Part):
    """All bars, or all beams. Their one strain is their change in length."""

    def __init__(self, subject: Subject, kind: ElementType) -> None:
        self.subject, self.members = subject, members_of(subject.model, subject.coordinates, kind)
        self.elements, _, self.groups, self.lengths, _ = self.members
        self.sections = sections_of(subject, self.members)
        self.axial = self.sections.modulus * self.sections.section.area / self.lengths
        self.names = [subject.model.elements[element] for element in self.elements.tolist()]

    def has_code(self, *names: str) -> Bool[np.ndarray, "members"]:
        """Whether each is checked by one of these built-in codes; with none named, by any code."""
        topology = self.subject.topology
        wanted = [
            name
            for name, code in topology.codes.items()
            if not names or (name in names and code is CODES[name])
        ]
        return np.array([code in wanted for code in topology.code_of])[self.groups]

    def stiffness_left(self, situation: int) -> float:
        """The share of E that the analysis used."""
        topology = self.subject.topology
        return STIFFNESS_LEFT if topology.is_direct and topology.situations[situation].lean else 1.0

    def tensions(self, situation: int, moves: Vectors) -> Float[np.ndarray, "members 1"]:
        """The mean axial forces."""
        model, stretch = self.subject.model, times(self.stretching.linear, moves)[:, 0]
        if model.temperatures is not None:
            rises = self.subject.factors(situation) @ model.temperatures[:, self.elements]
            stretch -= self.lengths * self.subject.leaf("expansion", self.groups) * rises
        return np.asarray(self.stiffness_left(situation) * self.axial * stretch)[:, None]

    def euler_usage(self, forces: Forces) -> Float[np.ndarray, "members"]:
        """These forces over those that buckle each between its nodes, unless the whole shows that."""
        return np.zeros(len(self.elements))

    def wall_usage(self, forces: Forces) -> Float[np.ndarray, "members"]:
        """These forces over those that buckle a wall of each."""
        section, thin, modulus, rigidity = self.sections
        # Those codes count what a slender wall carries after it has buckled.
        if not (thin.walls or thin.ring) or (checked := self.has_code(*FOR_FRAMES)).all():
            return np.zeros(len(self.elements))
        with np.errstate(all="ignore"):  # a bar with a plain size has no inertia
            usage = wall_usage(section, thin, forces, modulus, rigidity)
        return np.asarray(np.nan_to_num(usage).max(axis=(1, 2)) * ~checked)

    @abstractmethod
    def forces(self, situation: int) -> Forces:
        """Those along each member."""

    @abstractmethod
    def stresses(self, forces: Forces) -> Float[np.ndarray, "members 2"]:
        """The largest tension and the largest compression in each."""

    @abstractmethod
    def changed(self, forces: Forces, pulls: np.ndarray, moves: Vectors) -> Forces:
        """These forces, after more axial force and further displacements."""


class Bars(MemberPart):
    """All bars of the audit's model. They stay straight in it, so each is checked for buckling on its own."""

    noun = "bar"

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject, BAR)
        ends, axes = self.members.ends, subject.topology.axes
        apart = self.members.axes[:, :, None] * np.array([-1.0, 1.0])[:, None]
        local = subject.on_slots(ends, apart, axes)
        along, across = local[:, :1], local[:, 1:]
        self.slots = subject.slots_of(ends, axes)
        self.stiffness = self.axial[:, None, None] * along.mT @ along
        swing = across.mT @ across / self.lengths[:, None, None]
        self.stretching = Stretching(along, swing[:, None], self.axial[:, None, None])

    def loaded(self, situation: int) -> Loaded:
        """Their axial forces."""
        moves = self.subject.moves[situation, self.slots]
        second = self.subject.topology.is_second_order
        return Loaded(moves, self.tensions(situation, moves), is_second_order=second)

    def forces(self, situation: int) -> Forces:
        """At one station."""
        none = np.zeros((len(self.elements), 2, 1))
        return Forces(self.loaded(situation).forces, none, none, none[:, 0])

    def stresses(self, forces: Forces) -> Float[np.ndarray, "members 2"]:
        """One is minus the other."""
        return np.asarray(forces.tension / self.sections.section.area[:, None] * [1, -1])

    def changed(self, forces: Forces, pulls: np.ndarray, moves: Vectors) -> Forces:
        """Only the axial force changes."""
        return forces._replace(tension=forces.tension + pulls)

    def euler_usage(self, forces: Forces) -> Float[np.ndarray, "members"]:
        """Their compression over Euler's load."""
        return np.asarray(-forces.tension[:, 0] * self._inverse_loads)

    @cached_property
    def _inverse_loads(self) -> Float[np.ndarray, "members"]:
        """One over the load at which each buckles; zero if a code checks that, or nothing tells it."""
        subject, (section, thin, modulus, rigidity) = self.subject, self.sections
        factors = subject.leaf("euler", self.groups)
        lengths = self.lengths * np.where(factors > 0, factors, 1)
        waves, inertias = modulus * (np.pi / lengths) ** 2, [np.minimum(section.Iz, section.Iy)]
        if (law := subject.model.gyration) is not None:
            radii = law[self.groups, 0] * section.area ** law[self.groups, 1]
            inertias.append(section.area * radii**2)
        usage = [1 / np.where(inertia > 0, waves * inertia, np.inf) for inertia in inertias]
        squashed = self.lengths**2 / (modulus * section.area**2)
        usage.append(squashed / subject.leaf("buckling", self.groups, np.inf))
        if thin.eccentricity is not None:
            with np.errstate(all="ignore"):
                twisted = strut_usage(section, thin, lengths, modulus, rigidity).max(axis=1)
            usage.append(np.where(thin.eccentricity.any(axis=1), twisted, 0))
        return np.where(self.has_code(*CODES), 0, np.max(usage, axis=0))
