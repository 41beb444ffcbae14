"""The solver's options, and what it carries from one step to the next."""

from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jrqp.autodiff import is_traced
from jrqp.devices import on_cpu
from jrqp.precision import default_tolerance, float_type
from jrqp.sqp.functions import Point
from jrqp.status import Status

Method = Literal["newton", "bfgs"]
Scalar = Float[Array, ""]

MOST_PAIRS = 100


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Options:
    """The settings of a solve, which `minimize` documents. Only the static ones compile anew."""

    tolerance: Any
    max_iterations: Any
    method: Method = field(metadata={"static": True})
    qp_rows: int | None = field(metadata={"static": True})
    pairs: int = field(metadata={"static": True})  # the most that BFGS remembers
    # Whether it is meant for lanes side by side, so that its loops narrow under `vmap`.
    narrowing: bool = field(default=False, metadata={"static": True})

    @classmethod
    def read(
        cls,
        method: Method = "newton",
        tol: float | None = None,
        max_iterations: int = 200,
        qp_rows: int | None = None,
    ) -> "Options":
        """A user's settings, checked."""
        if method not in ("newton", "bfgs"):
            raise ValueError(f"method must be 'newton' or 'bfgs', not {method!r}")
        if tol is not None and not (isinstance(tol, Real) and 0 < tol < 1):
            raise ValueError(f"tol must be a plain number between 0 and 1, not {tol!r}")
        check_count("max_iterations", max_iterations, 0)
        if qp_rows is not None:
            check_count("qp_rows", qp_rows, 1)
        return cls(
            float_type().type(default_tolerance() if tol is None else tol),
            np.int32(min(max_iterations, 2**31 - 2)),
            method,
            qp_rows,
            max(1, min(MOST_PAIRS, max_iterations)) if method == "bfgs" else 0,
            not on_cpu(),
        )


def has_status(status: Any, code: Status) -> Bool[Array, "..."]:
    """`status == code`, with nothing to compile once a solve has ended."""
    if is_traced(status) or not isinstance(status, jax.Array):
        return status == code
    found: Array = jax.device_put(np.asarray(status) == code)
    return found


def check_count(name: str, value: object, least: int) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a plain whole number, at least {least}, not {value!r}")


class Multipliers(NamedTuple):
    """μ for the equations, η for the limits, and the bounds' (positive at an upper bound)."""

    equations: Float[Array, "u"]
    limits: Float[Array, "limits"]
    bounds: Float[Array, "a"]


class Levels(NamedTuple):
    """f, g and h at a point."""

    f: Scalar
    g: Float[Array, "u"]
    h: Float[Array, "limits"]


class Watchdog(NamedTuple):
    """The weights ν of the merit function; and the goal, |g| and max(0, h) at the best point so far."""

    weights: Float[Array, "u+limits"]
    best_goal: Scalar  # f or, while restoring, the violation
    best_excess: Float[Array, "u+limits"]
    steps_since: Int[Array, ""]


class Pairs(NamedTuple):
    """H = diag(initial) + Σ (-1)ʲ wⱼwⱼᵀ over the first `stored` pairs of rows of `vectors`."""

    initial: Float[Array, "a+u"]
    vectors: Float[Array, "2*pairs a+u"]
    stored: Int[Array, ""]


class Saddle(NamedTuple):
    """The objective at the last saddle met, and how many times that has been left."""

    objective: Scalar
    tries: Int[Array, ""]


class Least(NamedTuple):
    """The least violation so far, and the steps since it last fell by a share that matters."""

    violation: Scalar
    steps_since: Int[Array, ""]


class Memory(NamedTuple):
    """What the next step needs besides the point."""

    multipliers: Multipliers
    working_set: Int[Array, "a+1"]
    watchdog: Watchdog
    pairs: Pairs | None
    previous: Point
    magnitudes: Float[Array, "a"]
    steepest: Scalar
    curved: Bool[Array, ""]  # whether the multipliers are good enough to give a Hessian
    restoring: Bool[Array, ""]  # whether violation is being minimised in place of f
    one_sided: Bool[Array, ""]
    saddle: Saddle
    least: Least
    hints: PyTree = None  # from which the limits are next evaluated


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class State:
    """An iterate of the solver, from `init` and `step`.

    Attributes:
        a: The independent variables.
        u: The dependent variables, which do not meet the equations until the end.
        objective: Its value at this point.
        status: A `Status` code.
        iterations: The number of steps taken.
        violation: The worst limit where the last step began, with u corrected onto the equations.
        kkt: The KKT residual where the last step began.
        step_length: The share of the last step that the line search took.
        pi: The step control π for the next step.
        xi: The share ξ of the violation that the last QP could remove.
    """

    a: Float[Array, "a"]
    u: Float[Array, "..."]
    objective: Scalar
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    violation: Scalar
    kkt: Scalar
    step_length: Scalar
    pi: Scalar
    xi: Scalar
    _memory: Memory = field(repr=False)
    _options: Options = field(repr=False)

    @property
    def running(self) -> Bool[Array, ""]:
        """Whether another `step` is needed."""
        return has_status(self.status, Status.RUNNING)

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether this is a solution."""
        return has_status(self.status, Status.CONVERGED)

    def replace(self, **changes: Any) -> "State":
        """A copy with some fields changed, such as `a` or `pi`."""
        return replace(self, **changes)
