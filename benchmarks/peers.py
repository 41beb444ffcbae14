"""What a user would pick instead, set up as an expert would: scaled, and with exact derivatives.

Each peer is made once for a truss, which is not timed, and then maps loads to sizes.
"""

import contextlib
import hashlib
import inspect
import pickle
import platform
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from platformdirs import user_cache_path

from benchmarks.truss import Truss

Peer = Callable[[np.ndarray], np.ndarray]

# MMA can take minutes. Stopping it only makes its time look better.
MOST_SECONDS = 1.0


class _Nested:
    """The problem in x = sizes / scale, with one factorisation for each design."""

    def __init__(self, truss: Truss, loads: np.ndarray) -> None:
        self.truss, self.forces, self._key = truss, truss.forces(loads), b""
        self.scale = truss.start * (truss.C @ truss.solver(truss.start)(self.forces)).max()
        # SLSQP starts from an identity Hessian, and this scale needs the fewest steps.
        self.cost = truss.cost * self.scale / (truss.cost @ self.scale) * len(self.scale)

    def _analysis(self, x: np.ndarray) -> tuple:
        if self._key != x.tobytes():
            solve = self.truss.solver(x * self.scale)
            self._key, self._last = x.tobytes(), (solve, solve(self.forces))
        return self._last

    def limits(self, x: np.ndarray) -> np.ndarray:
        return (self.truss.C @ self._analysis(x)[1]).T.ravel() - 1

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.truss.jacobian(*self._analysis(x)) * self.scale


def scipy_slsqp(truss: Truss) -> Peer:
    """SciPy's SLSQP."""

    def solve(loads: np.ndarray) -> np.ndarray:
        nested = _Nested(truss, loads)
        result = scipy.optimize.minimize(
            lambda x: nested.cost @ x,
            np.ones(len(nested.cost)),
            jac=lambda x: nested.cost,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(truss.lower / nested.scale, truss.upper / nested.scale),
            constraints={
                "type": "ineq",
                "fun": lambda x: -nested.limits(x),
                "jac": lambda x: -nested.jacobian(x),
            },
            options={"ftol": 1e-7, "maxiter": 500},
        )
        return result.x * nested.scale

    return solve


def nlopt_peer(algorithm: str, truss: Truss) -> Peer:
    """One of NLopt's gradient methods."""
    import nlopt

    def solve(loads: np.ndarray) -> np.ndarray:
        nested = _Nested(truss, loads)

        def objective(x: np.ndarray, gradient: np.ndarray) -> float:
            gradient[:] = nested.cost[: gradient.size]
            return float(nested.cost @ x)

        def limits(values: np.ndarray, x: np.ndarray, jacobian: np.ndarray) -> None:
            values[:] = nested.limits(x)
            if jacobian.size:
                jacobian[:] = nested.jacobian(x)

        optimiser = nlopt.opt(getattr(nlopt, algorithm), len(nested.cost))
        optimiser.set_min_objective(objective)
        optimiser.add_inequality_mconstraint(
            limits, np.full(truss.C.shape[0] * len(truss.loads), 1e-7)
        )
        optimiser.set_lower_bounds(truss.lower / nested.scale)
        optimiser.set_upper_bounds(np.minimum(truss.upper / nested.scale, 100))
        optimiser.set_ftol_rel(1e-8)
        optimiser.set_maxeval(300)
        optimiser.set_maxtime(MOST_SECONDS)
        optimiser.set_exceptions_enabled(False)
        return optimiser.optimize(np.maximum(1, truss.lower / nested.scale)) * nested.scale

    return solve


def ipopt(truss: Truss) -> Peer:
    """IPOPT on sizes and displacements together: sparse, with the exact Hessian."""
    import casadi

    forces = truss.forces()
    at_start = truss.solver(truss.start)(forces)
    ratio = (truss.C @ at_start).max()
    size_unit, u_unit, force_unit = (
        truss.start * ratio,
        abs(at_start).max() / ratio,
        abs(forces).max(),
    )
    B, C, link = (casadi.DM(sp.csc_matrix(matrix)) for matrix in (truss.B, truss.C, truss.link))
    x, u, p = (
        casadi.SX.sym("x", len(size_unit)),
        casadi.SX.sym("u", *forces.shape),
        casadi.SX.sym("p", *forces.shape),
    )
    k = casadi.repmat(truss.k * (link @ (x * size_unit)), 1, forces.shape[1])
    rows = casadi.vertcat(
        casadi.vec((B.T @ (k * (B @ u * u_unit)) - p) / force_unit), casadi.vec(C @ u * u_unit - 1)
    )
    cost = truss.cost * size_unit / (truss.cost @ size_unit) * len(size_unit)
    problem = {
        "x": casadi.vertcat(x, casadi.vec(u)),
        "p": casadi.vec(p),
        "f": casadi.dot(cost, x),
        "g": rows,
    }
    options: Any = {
        "print_time": False,
        "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-7, "mu_strategy": "adaptive"},
    }
    solver = casadi.nlpsol("peer", "ipopt", problem, options)
    unbounded = np.full(forces.size, np.inf)

    def solve(loads: np.ndarray) -> np.ndarray:
        forces = truss.forces(loads)
        result = solver(
            x0=np.r_[np.ones(len(size_unit)), (truss.solver(size_unit)(forces) / u_unit).T.ravel()],
            p=forces.T.ravel(),
            lbg=np.r_[np.zeros(forces.size), np.full(rows.shape[0] - forces.size, -np.inf)],
            ubg=0,
            lbx=np.r_[truss.lower / size_unit, -unbounded],
            ubx=np.r_[truss.upper / size_unit, unbounded],
        )
        # IPOPT relaxes bounds a little.
        return np.clip(
            np.array(result["x"]).ravel()[: len(size_unit)] * size_unit, truss.lower, truss.upper
        )

    return solve


class CasadiSqp:
    """CasADi's SQP with DAQP and BFGS, on an analysis that is written out as C and compiled. For small trusses.

    Compiling can take ten minutes, so the result is kept in the user's cache.
    """

    def __init__(self, truss: Truss) -> None:
        import casadi

        recipe = inspect.getsource(type(self)), casadi.__version__, platform.node()
        numbers = truss.B, truss.C, truss.k, truss.cost, truss.start, truss.lower, truss.loads
        key = hashlib.sha256(pickle.dumps((recipe, [array.tobytes() for array in numbers])))
        kept = user_cache_path("jrqp-benchmarks", ensure_exists=True) / key.hexdigest()
        # It writes its C files and libraries into the current folder.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            if not kept.exists():
                self._compiled(truss).save(str(kept))
            self.truss, self.sizes = truss, casadi.Function.load(str(kept))

    @staticmethod
    def _compiled(truss: Truss) -> Any:
        import casadi

        forces = truss.forces()
        scale = truss.start * (truss.C @ truss.solver(truss.start)(forces)).max()
        x, p = casadi.SX.sym("x", len(scale)), casadi.SX.sym("p", *forces.shape)
        stiffness = 0
        for group, unit in enumerate(scale):
            part = (truss.B.T * (truss.k * (truss.group == group))) @ truss.B * unit
            stiffness += x[group] * casadi.sparsify(casadi.DM(part), 1e-12 * abs(part).max())
        # A row and its opposite are one limit with two sides.
        opposite = np.isclose(truss.C[:, None], -truss.C[None], atol=0).all(axis=2)
        kept = ~np.tril(opposite).any(axis=1)
        u = casadi.ldl_solve(p, *casadi.ldl(stiffness, True))
        problem = {
            "x": x,
            "p": casadi.vec(p),
            "f": casadi.dot(truss.cost * scale / (truss.cost @ scale) * len(scale), x),
            "g": casadi.vec(casadi.sparsify(casadi.DM(truss.C[kept]), 1e-14) @ u),
        }
        options = {
            "qpsol": "daqp",
            "qpsol_options": {"error_on_fail": False},
            "hessian_approximation": "limited-memory",
            "lbfgs_memory": 100,
            "max_iter": 100,
            "tol_pr": 1e-7,
            "tol_du": 1e-5,
            "jit": True,
            "compiler": "shell",
            "jit_options": {"flags": ["-O2", "-march=native"], "cleanup": False},
            "jit_cleanup": False,
            "jit_serialize": "embed",
        } | dict.fromkeys(("print_time", "print_header", "print_iteration", "print_status"), False)
        solver = casadi.nlpsol("peer", "sqpmethod", problem, options)
        least = np.tile(np.where(opposite.any(axis=1)[kept], -1, -np.inf), forces.shape[1])
        fixed = {
            "x0": 1,
            "lbx": truss.lower / scale,
            "ubx": truss.upper / scale,
            "lbg": least,
            "ubg": 1,
        }
        given = casadi.MX.sym("p", forces.size)
        sizes = (
            solver(p=given, **{name: casadi.DM(value) for name, value in fixed.items()})["x"]
            * scale
        )
        return casadi.Function("sizes", [given], [sizes])

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """The sizes for one set of loads."""
        return self.sizes(self.truss.forces(loads).T.ravel()).full().ravel()

    def batch(self, loads: np.ndarray) -> np.ndarray:
        """The sizes for many, in one call from Python."""
        return (
            self.sizes.map(len(loads))(loads[:, :, self.truss.free].reshape(len(loads), -1).T)
            .full()
            .T
        )


PEERS: dict[str, Callable[[Truss], Peer]] = {
    "SciPy SLSQP": scipy_slsqp,
    "NLopt SLSQP": partial(nlopt_peer, "LD_SLSQP"),
    "NLopt MMA": partial(nlopt_peer, "LD_MMA"),
    "IPOPT": ipopt,
}
