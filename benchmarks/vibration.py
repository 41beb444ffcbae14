"""The peer for least frequencies: SciPy's SLSQP on ARPACK's modes, with exact gradients."""

from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from benchmarks.truss import Truss

# Modes above the limited ones may swap places with them, so they are held too.
SPARE_MODES = 5


class Vibrating:
    """Bars of one material with their consistent mass, and masses at nodes."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.truss = truss = Truss(document | {"load_cases": {}})
        (material,) = document["materials"].values()
        places = {name: place for place, name in enumerate(document["nodes"])}
        self.ends = np.array(
            [[places[n] for n in bar["nodes"]] for bar in document["elements"].values()]
        )
        self.bar_masses = material["density"] * material["E"] / truss.k
        self.node_masses = np.array([document["masses"].get(name, 0.0) for name in places])
        limits = document["limits"]["frequency"]
        hertz = np.zeros(max(limit["mode"] for limit in limits) + SPARE_MODES)
        for limit in limits:
            hertz[limit["mode"] - 1] = limit["min"]
        self.least = (2 * np.pi * np.maximum.accumulate(hertz)) ** 2
        self.B, self.free = sp.csr_matrix(truss.B), np.flatnonzero(truss.free)

    def margins(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each eigenvalue over its least, less one; and their gradients."""
        truss, areas, (first, second) = self.truss, sizes[self.truss.group], self.ends.T
        sixths = self.bar_masses * areas / 6
        places = np.r_[first, second, first, second], np.r_[first, second, second, first]
        by_node = sp.csr_matrix((np.r_[2 * sixths, 2 * sixths, sixths, sixths], places))
        mass = sp.kron(
            by_node + sp.diags(self.node_masses), sp.identity(truss.free.shape[1]), "csr"
        )
        stiffness = (self.B.T @ sp.diags(truss.k * areas) @ self.B).tocsc()
        start = np.random.default_rng(0).normal(size=len(self.free))
        values, modes = eigsh(
            stiffness, len(self.least), mass[self.free][:, self.free], sigma=0, v0=start
        )
        moves = np.zeros((*truss.free.shape, len(values)))
        moves[truss.free] = modes
        p, q = moves[first], moves[second]
        kinetic = self.bar_masses[:, None] * (p * p + p * q + q * q).sum(axis=1) / 3
        slopes = truss.link.T @ (truss.k[:, None] * (self.B @ modes) ** 2 - values * kinetic)
        return values / self.least - 1, (slopes / self.least).T

    def slsqp(self) -> np.ndarray:
        """The lightest sizes, from midway between the bounds."""
        truss, kept = self.truss, {}
        unit = np.sqrt(truss.lower * truss.upper)
        cost = truss.cost * unit / np.mean(truss.cost * unit)

        def at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if x.tobytes() not in kept:
                kept[x.tobytes()] = self.margins(x * unit)
            return kept[x.tobytes()]

        found = scipy.optimize.minimize(
            lambda x: cost @ x,
            np.ones(len(unit)),
            jac=lambda x: cost,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(truss.lower / unit, truss.upper / unit),
            constraints={
                "type": "ineq",
                "fun": lambda x: at(x)[0],
                "jac": lambda x: at(x)[1] * unit,
            },
            options={"ftol": 1e-7, "maxiter": 300},
        )
        return found.x * unit
