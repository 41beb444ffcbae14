"""A bar model in NumPy and SciPy, sharing no code with jrqp: the peers' problem, and the outside check."""

import copy
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jrqp import gallery

Solver = Callable[[np.ndarray], np.ndarray]


def gallery_document(name: str) -> dict[str, Any]:
    """A gallery model as a dict."""
    return json.loads(gallery.path(name).read_text())


def with_leaves(document: dict[str, Any], leaves: dict[str, np.ndarray]) -> dict[str, Any]:
    """A truss document with one lane of `variants.random_variants` written into it."""
    changed = copy.deepcopy(document)
    changed["nodes"] = dict(zip(document["nodes"], leaves["coordinates"], strict=True))
    for case, forces in zip(changed["load_cases"].values(), leaves["forces"], strict=True):
        case["forces"] = dict(zip(document["nodes"], forces, strict=True))
    keys = {"E": "modulus", "min": "lower"} | {
        key: key for key in ("density", "tension", "compression", "start")
    }
    for place, group in enumerate(changed["groups"].values()):
        group |= {key: leaves[leaf][place] for key, leaf in keys.items()}
    for limit, value in zip(
        changed.get("limits", {}).get("displacement", []), leaves["max_displacement"], strict=True
    ):
        limit["max"] = value
    return changed


class Truss:
    """K = Bᵀ diag(k · (link a)) B, and the limits are C u ≤ 1."""

    def __init__(self, document: dict[str, Any]) -> None:
        ids = {name: place for place, name in enumerate(document["nodes"])}
        points = np.array(list(document["nodes"].values()), float)
        axes, bars = points.shape[1], list(document["elements"].values())
        self.free = np.ones(points.shape, bool)
        for node, directions in document["supports"].items():
            self.free[ids[node], ["xyz".index(d) for d in directions]] = False
        ends = np.array([[ids[node] for node in bar["nodes"]] for bar in bars])
        spans = points[ends[:, 1]] - points[ends[:, 0]]
        lengths, count = np.linalg.norm(spans, axis=1), len(bars)
        places = (
            np.repeat(np.arange(count), 2 * axes),
            (ends[:, :, None] * axes + np.arange(axes)).ravel(),
        )
        cosines = (np.hstack([-spans, spans]) / lengths[:, None]).ravel()
        self.B = sp.csc_matrix((cosines, places), shape=(count, points.size))[
            :, self.free.ravel()
        ].tocsr()

        groups = [
            document["materials"][group["material"]] | group
            for group in document["groups"].values()
        ]
        numbers = {name: place for place, name in enumerate(document["groups"])}
        self.group = np.array([numbers[bar["group"]] for bar in bars])
        self.link = sp.csr_matrix((np.ones(count), (np.arange(count), self.group)))

        def by_group(key: str) -> np.ndarray:
            return np.array([group.get(key, np.inf) for group in groups], float)

        self.lower, self.upper, self.start = by_group("min"), by_group("max"), by_group("start")
        self.k = by_group("E")[self.group] / lengths
        self.cost = self.link.T @ (by_group("density")[self.group] * lengths)
        self.loads = np.zeros((len(document["load_cases"]), *points.shape))
        for case, entry in enumerate(document["load_cases"].values()):
            for node, force in entry["forces"].items():
                self.loads[case, ids[node]] = force

        sides = ((1, "tension"), (-1, "compression"))
        rows = [sp.diags(sign * self.k / by_group(key)[self.group]) @ self.B for sign, key in sides]
        for limit in document.get("limits", {}).get("displacement", []):
            limited = np.zeros(points.shape, bool)
            nodes = (
                list(ids.values())
                if limit["nodes"] == "all"
                else [ids[node] for node in limit["nodes"]]
            )
            limited[np.ix_(nodes, ["xyz".index(d) for d in limit["directions"]])] = True
            chosen = sp.identity(self.free.sum(), format="csr")[limited[self.free]] / limit["max"]
            rows += [chosen, -chosen]
        self.C = sp.vstack(rows).tocsr()
        self.dense = self.free.sum() < 200
        self.order = reverse_cuthill_mckee((abs(self.B.T) @ abs(self.B)).tocsr(), True)
        if self.dense:
            self.B, self.C, self.link = self.B.toarray(), self.C.toarray(), self.link.toarray()

    def forces(self, loads: np.ndarray | None = None) -> np.ndarray:
        """The loads on the free directions, a column for each case."""
        return (self.loads if loads is None else loads)[:, self.free].T

    def solver(self, sizes: np.ndarray) -> Solver:
        """K, factored: densely, or in bands."""
        if self.dense:
            factor, _ = scipy.linalg.lapack.dpotrf(
                (self.B.T * (self.k * sizes[self.group])) @ self.B
            )
            return lambda sides: scipy.linalg.lapack.dpotrs(factor, sides)[0]
        ordered, back = self.B[:, self.order], np.argsort(self.order)
        lower = sp.tril(ordered.T @ sp.diags(self.k * sizes[self.group]) @ ordered).tocoo()
        band = np.zeros(((lower.row - lower.col).max() + 1, lower.shape[0]))
        band[lower.row - lower.col, lower.col] = lower.data
        factor = scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)
        return lambda sides: scipy.linalg.cho_solve_banded(
            (factor, True), sides[self.order], check_finite=False
        )[back]

    def jacobian(self, solve: Solver, u: np.ndarray) -> np.ndarray:
        """Of all limits in the sizes, case by case."""
        forces = (self.k[:, None] * (self.B @ u)).T
        pseudo = [
            (self.B.T * f) @ self.link
            if self.dense
            else (self.B.T @ sp.diags(f) @ self.link).toarray()
            for f in forces
        ]
        return np.vstack([-(self.C @ solve(loads)) for loads in pseudo])

    def violation(self, sizes: np.ndarray, loads: np.ndarray | None = None) -> float:
        """The worst of use / allowed - 1."""
        use = self.C @ self.solver(sizes)(self.forces(loads))
        return float(
            max(0, use.max() - 1, (1 - sizes / self.lower).max(), (sizes / self.upper - 1).max())
        )

    def kkt_residual(self, sizes: np.ndarray, near: float = 1e-5) -> float:
        """The share of the weight's gradient, in logarithms of the sizes, that active limits cannot balance."""
        solve = self.solver(sizes)
        u = solve(self.forces())
        active = self.jacobian(solve, u)[(self.C @ u).T.ravel() > 1 - near] * sizes
        units = np.eye(len(sizes))
        normals = np.vstack(
            [
                active,
                -units[sizes < self.lower * (1 + near)],
                units[sizes > self.upper * (1 - near)],
            ]
        )
        gradient = self.cost * sizes / (self.cost @ sizes)
        if not len(normals):
            return 1.0
        return float(
            scipy.optimize.nnls(normals.T, -gradient, maxiter=10_000)[1] / np.linalg.norm(gradient)
        )
