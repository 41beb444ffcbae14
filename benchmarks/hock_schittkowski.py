"""The constrained Hock-Schittkowski problems in sif2jax, from their standard starts."""

import importlib
import sys
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax.flatten_util import ravel_pytree

import jrqp

FEASIBLE = 1e-6
NEAR_OPTIMUM = 1e-5


def cases() -> Iterator[Any]:
    """Each of sif2jax's constrained HS problems that states its optimum, modified ones aside."""
    root = Path(str(distribution("sif2jax").locate_file("sif2jax")))
    # Importing sif2jax takes minutes, so empty packages stand in for it and files load one by one.
    for folder in ("", "cutest", "cutest/_constrained_minimisation"):
        package = ModuleType(".".join(["sif2jax", *Path(folder).parts]))
        package.__path__ = [str(root / folder)]
        sys.modules[package.__name__] = package
    for file in sorted(
        (f for f in (root / folder).glob("hs*.py") if f.stem[2:].isdigit()),
        key=lambda f: int(f.stem[2:]),
    ):
        module: Any = importlib.import_module(f"{package.__name__}.{file.stem}")
        if file.stem == "hs105":
            _vectorise(module)
        case = getattr(module, file.stem.upper())()
        if case.expected_objective_value is not None:
            yield case


def _vectorise(module: Any) -> None:
    """Make HS105's Python loop over 235 points one pass over a vector. Unrolled, it compiles for ages."""

    class AllAtOnce(list):
        def __len__(self) -> int:
            return 235

    convert, objective = module.inexact_asarray, module.HS105.objective
    module.inexact_asarray = lambda data: (
        AllAtOnce([data.astype(float)]) if data.size == 235 else convert(data)
    )
    module.HS105.objective = lambda self, y, args: objective(self, y, args).sum()


def as_problem(case: Any) -> jrqp.Problem:
    """A sif2jax problem in jrqp's form."""
    lower, upper = case.bounds or (None, None)
    return jrqp.Problem(
        objective=lambda a, u, params: case.objective(a, case.args),
        limits=lambda a, u, params: -ravel_pytree(case.constraint(a)[1])[0],
        equalities=lambda a, u, params: ravel_pytree(case.constraint(a)[0])[0],
        lower=lower,
        upper=upper,
    )


def violation(case: Any, x: Any) -> float:
    """The worst constraint or bound at `x`."""
    equal, positive = (ravel_pytree(part)[0] for part in case.constraint(jnp.asarray(x)))
    lower, upper = case.bounds or (x, x)
    return float(np.max(np.r_[0, np.abs(equal), -positive, lower - x, x - upper]))


def is_solved(case: Any, x: Any) -> bool:
    """Whether `x` is feasible and no worse than the stated optimum."""
    stated, found = (
        float(case.expected_objective_value),
        float(case.objective(jnp.asarray(x), case.args)),
    )
    return violation(case, x) <= FEASIBLE and found <= stated + NEAR_OPTIMUM * max(1, abs(stated))


def slsqp(case: Any) -> np.ndarray:
    """Where SciPy's SLSQP ends, with exact derivatives."""
    constraints = []
    for side, kind in enumerate(("eq", "ineq")):
        function = jax.jit(lambda x, side=side: ravel_pytree(case.constraint(x)[side])[0])
        if function(case.y0).size:
            constraints.append(
                {"type": kind, "fun": function, "jac": jax.jit(jax.jacfwd(function))}
            )
    objective = jax.jit(jax.value_and_grad(lambda x: case.objective(x, case.args)))
    return scipy.optimize.minimize(
        lambda x: tuple(np.array(v, float) for v in objective(x)),
        np.array(case.y0, float),
        jac=True,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(*case.bounds) if case.bounds else None,
        constraints=constraints,
        options={"ftol": 1e-10, "maxiter": 500},
    ).x


def main() -> None:
    """Print each miss, and the totals."""
    jax.config.update("jax_enable_x64", True)
    count = solved = by_slsqp = false_claims = 0
    for case in cases():
        solution = jrqp.minimize(as_problem(case), case.y0)
        ours, theirs = (
            bool(solution.converged) and is_solved(case, solution.a),
            is_solved(case, slsqp(case)),
        )
        count, solved, by_slsqp = count + 1, solved + ours, by_slsqp + theirs
        false_claims += bool(solution.converged) and violation(case, solution.a) > FEASIBLE
        if not ours:
            stored = case.expected_result
            check = (
                "none"
                if stored is None
                else f"f {case.objective(stored, case.args):.7g}, violation {violation(case, stored):.0e}"
            )
            print(
                f"{case.name}: {jrqp.Status(int(solution.status)).label} at {solution.objective:.7g}, violation "
                f"{violation(case, solution.a):.0e}; stated {case.expected_objective_value:.7g}; "
                f"stored solution: {check}; SLSQP {'solves' if theirs else 'misses'} it",
                flush=True,
            )
        jax.clear_caches()
    print(
        f"jrqp solves {solved} of {count} and SLSQP {by_slsqp}; {false_claims} false claims of convergence"
    )


if __name__ == "__main__":
    main()
