"""The audit's model of a whole structure: its parts, and the factorisation of a matrix of them."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack
from scipy.sparse import csc_array

from jrqp.auditing.beams import Beams
from jrqp.auditing.members import Bars, MemberPart
from jrqp.auditing.parts import Elastic, Loaded, Matrices, Part, Vectors, times
from jrqp.auditing.shells import Shells
from jrqp.auditing.subject import Subject
from jrqp.elements.bar import BAR
from jrqp.elements.beam import BEAM
from jrqp.elements.shell.facet import Facet
from jrqp.mechanics.evidence import needs_evidence
from jrqp.model.link_factors import LinkFactors, depth_of
from jrqp.model.link_leverage import link_leverage

DENSE_UP_TO = 500
# From the loads on each part's freedoms to their displacements.
Solve = Callable[[list[Vectors]], list[Vectors]]


class RigidLinks(Elastic):
    """The rigid links of the audit's model. They have no strain, and tip over as their leading nodes turn."""

    noun = "the rigid link at node"

    def __init__(self, subject: Subject) -> None:
        assert subject.topology.links is not None
        self.subject, self.links = subject, subject.topology.links
        self.leaders = np.unique(self.links.pairs[:, 0])
        slots = subject.slots_of(self.leaders[:, None], subject.freedoms)
        super().__init__(slots, np.zeros((*slots.shape, subject.freedoms)))
        self.names = [subject.model.nodes[node] for node in self.leaders.tolist()]
        self.depth = depth_of(self.links)

    def loaded(self, situation: int) -> Loaded:
        """The forces on their arms."""
        subject, on_links = self.subject, self.subject.analysis._evidence.on_links
        assert on_links is not None
        forces = np.asarray(on_links[situation, : len(subject.coordinates)], float)
        leverage = link_leverage(
            self.links, self.depth, forces, subject.coordinates, subject.frames
        )
        moves = subject.moves[situation, self.slots]
        return Loaded(moves, np.zeros((len(moves), 0)), np.asarray(leverage)[self.leaders])


def _surfaces(subject: Subject) -> Iterator[Part]:
    evidence = subject.analysis._evidence
    for block, stiffness, facet in zip(
        subject.topology.blocks, evidence.stiffness, evidence.facets, strict=True
    ):
        if stiffness is None:
            continue
        count = len(block.elements)
        own = np.asarray(stiffness[:count], float)
        if facet is None:
            yield Elastic(subject.topology.slots_of(block), own)
        else:
            yield Shells(
                subject, block, own, Facet._make(np.asarray(x[:count], float) for x in facet)
            )


def _springs(subject: Subject, stiffest: float) -> Iterator[Part]:
    model, topology = subject.model, subject.topology
    if model.springs is not None and (sprung := np.flatnonzero(model.springs)).size:
        yield Elastic(sprung[:, None], model.springs.reshape(-1, 1, 1)[sprung].astype(float))
    if topology.links is not None and len(topology.links.sprung):
        rows, stiffness = LinkFactors(topology.links, model, subject.coordinates).of_springs()
        yield Elastic(topology.links.sprung, np.einsum("s,si,sj->sij", stiffness, rows, rows))
    if (plane := topology.plane) is not None:
        origin, first, second = subject.coordinates[list(plane.spanning)]
        normal = np.cross(first - origin, second - origin)
        spring = 1e3 * stiffest * np.outer(normal, normal) / (normal @ normal)
        yield Elastic(
            subject.slots_of(plane.held[:, None], 3), np.tile(spring, (len(plane.held), 1, 1))
        )


class Whole:
    """The parts of a subject, and the unknowns that their slots are."""

    def __init__(self, subject: Subject) -> None:
        self.subject, topology = subject, subject.topology
        self.bars = Bars(subject) if subject.blocks(BAR) else None
        self.beams = Beams(subject) if subject.blocks(BEAM) else None
        self.members: list[MemberPart] = [part for part in (self.bars, self.beams) if part]
        self.parts: list[Part] = [*self.members]
        if needs_evidence(topology):
            self.parts += _surfaces(subject)
            self.parts += (
                [] if subject.analysis._evidence.on_links is None else [RigidLinks(subject)]
            )
        self.parts += _springs(subject, max(part.stiffness.max() for part in self.parts))
        self.shells = [part for part in self.parts if isinstance(part, Shells)]
        # After the ground come the rates of twist that beams share.
        beyond = max(part.slots.max() for part in self.parts) - topology.free.size
        free = np.concatenate([topology.free.ravel(), np.arange(max(beyond, 0) + 1) > 0])
        self.size = int(free.sum())
        places = np.where(free, np.cumsum(free) - 1, self.size)
        self.rows = [places[part.slots] for part in self.parts]
        self.ties = self._ties(places) if topology.tied.any() else None

    def _ties(self, places: np.ndarray) -> csc_array:
        """From the unknowns that lead to all."""
        subject, links = self.subject, self.subject.topology.links
        assert links is not None
        factors = LinkFactors(links, subject.model, subject.coordinates).of_terms(depth_of(links))
        leading = np.setdiff1d(np.arange(self.size), places[np.flatnonzero(subject.topology.tied)])
        where = np.append(places[links.tied], leading), np.append(places[links.sources], leading)
        values = np.append(factors, np.ones(len(leading)))
        return csc_array((values, where), shape=(self.size + 1,) * 2)[: self.size, leading]

    def factor(self, matrices: list[Matrices]) -> Solve | None:
        """Of the sum of these, one set for each part; None unless it is positive definite."""
        # For a part with an interior: the inverse of its matrix, and how it follows the slots.
        inverses: list[tuple[np.ndarray, np.ndarray] | None] = []
        outers = []
        for rows, whole in zip(self.rows, matrices, strict=True):
            outer = rows.shape[1]
            if outer == whole.shape[1]:
                inverses.append(None)
                outers.append(whole)
                continue
            try:
                np.linalg.cholesky(whole[:, outer:, outer:])
            except np.linalg.LinAlgError:
                return None
            inverse = np.linalg.inv(whole[:, outer:, outer:])
            follows = -inverse @ whole[:, outer:, :outer]
            inverses.append((inverse, follows))
            outers.append(whole[:, :outer, :outer] + whole[:, :outer, outer:] @ follows)
        if (solve := self._factor_outer(outers)) is None:
            return None

        def solve_all(loads: list[Vectors]) -> list[Vectors]:
            total = np.zeros(self.size + 1)
            for rows, interior, own in zip(self.rows, inverses, loads, strict=True):
                outer, inner = own[:, : rows.shape[1]], own[:, rows.shape[1] :]
                outer = outer if interior is None else outer + times(interior[1].mT, inner)
                total += np.bincount(rows.ravel(), outer.ravel(), len(total))
            moves, found = np.append(solve(total[:-1]), 0), []
            for rows, interior, own in zip(self.rows, inverses, loads, strict=True):
                found.append(moves[rows])
                if interior is not None:
                    inner = times(interior[0], own[:, rows.shape[1] :]) + times(
                        interior[1], found[-1]
                    )
                    found[-1] = np.hstack([found[-1], inner])
            return found

        return solve_all

    def _factor_outer(
        self, matrices: list[Matrices]
    ) -> Callable[[Float[np.ndarray, "size"]], Float[np.ndarray, "size"]] | None:
        size, ties = self.size, self.ties
        if not (size if ties is None else ties.shape[1]):
            return np.zeros_like
        places = np.concatenate(
            [(r[:, :, None] * (size + 1) + r[:, None]).ravel() for r in self.rows]
        )
        values = np.concatenate([part.ravel() for part in matrices])
        if not np.isfinite(values).all():
            return None
        if size <= DENSE_UP_TO:
            dense = np.bincount(places, values, (size + 1) ** 2).reshape(size + 1, -1)[:-1, :-1]
            solve = _dense(dense if ties is None else ties.T @ (ties.T @ dense).T)
        else:
            sparse = csc_array((values, np.divmod(places, size + 1)), (size + 1,) * 2)[:-1, :-1]
            solve = _sparse(sparse if ties is None else csc_array(ties.T @ sparse @ ties))
        if solve is None or ties is None:
            return solve
        return lambda loads: ties @ solve(ties.T @ loads)


def _dense(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    factor, failed = lapack.dpotrf(matrix, clean=False)
    return None if failed else lambda loads: lapack.dpotrs(factor, loads)[0]


def _sparse(matrix: csc_array) -> Callable[[np.ndarray], np.ndarray] | None:
    from scipy.sparse.linalg import splu  # slow to load, and small models do not need it

    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    # With pivots from the diagonal alone, their signs are those of the eigenvalues.
    definite = np.array_equal(factor.perm_r, factor.perm_c) and (factor.U.diagonal() > 0).all()
    return factor.solve if definite else None
