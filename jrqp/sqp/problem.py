"""`Problem`, as users state it, and `NLP`, the form that the solver works on."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jrqp.arrays import namespace, ravel, to_floats
from jrqp.compiling.capture import Captured, capture, untyped
from jrqp.compiling.program import as_array
from jrqp.errors import note
from jrqp.precision import float_type
from jrqp.sqp.functions import A, Equations, Point, Smooth, Stack, Structured

Function = Callable[[Array, Array, PyTree], PyTree]
Bound = ArrayLike | Sequence[float] | Callable[[PyTree], ArrayLike] | None

_FUNCTIONS = ("objective", "equations", "limits", "equalities")
_SETTINGS = ("lower", "upper", "scale", "move")


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `objective` over the independent variables a and the dependent variables u.

    Each function takes `(a, u, params)`. `a` is a vector, and `u` an array of any shape.

    Attributes:
        objective: A scalar.
        equations: Zero at a solution. They determine u, so there is one for each of its entries.
        limits: At most zero at a solution.
        equalities: Zero at a solution. They stay in the QP, and may be redundant.
        lower: A bound on a: numbers, or a function of `params`.
        upper: Likewise.
        scale: A typical change in each entry of a. The default is its magnitude.
        move: The most that one step may change each entry, or a pair: the most down and the most
            up. The default is ten times the scale.
    """

    objective: Function
    equations: Function | None = None
    limits: Function | None = None
    equalities: Function | None = None
    lower: Bound = None
    upper: Bound = None
    _: KW_ONLY
    scale: Function | None = None
    move: Function | None = None

    def __post_init__(self) -> None:
        check_functions(**{name: getattr(self, name) for name in (*_FUNCTIONS, "scale", "move")})

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        return replace(self, **changes)

    def tree_flatten(self) -> tuple[list[Any], tuple]:
        """Numbers are leaves and functions are static, so that new bounds do not recompile."""
        values = [getattr(self, name) for name in _FUNCTIONS + _SETTINGS]
        return [None if callable(v) else v for v in values], tuple(
            v if callable(v) else None for v in values
        )

    @classmethod
    def tree_unflatten(cls, functions: tuple, numbers: Sequence[Any]) -> "Problem":
        """The inverse of `tree_flatten`."""
        values = (n if f is None else f for f, n in zip(functions, numbers, strict=True))
        return cls(**dict(zip(_FUNCTIONS + _SETTINGS, values, strict=True)))


def check_functions(**given: object) -> None:
    """Refuse an argument that is neither a function nor None."""
    for name, function in given.items():
        if function is not None and not callable(function):
            raise TypeError(
                f"{name} must be one function, which may return several arrays, "
                f"not a {type(function).__name__}"
            )


def as_numbers(name: str, result: PyTree) -> Float[Array, "rows"]:
    """What a user's function returned. A comparison has no slope, so it would never be obeyed."""
    if result is None:
        note(f"{name} returned None, so it has no effect; if that is meant, return []")
    if any(jnp.result_type(leaf).kind == "b" for leaf in jax.tree.leaves(result)):
        raise ValueError(
            f"{name} must return numbers, not True or False: for x <= y or x == y, return x / y - 1"
        )
    return ravel(result)


class NLP(NamedTuple):
    """The nonlinear program: a problem at fixed parameters.

    An equality c = 0 is the last limits, c ≤ 0 and then -c ≤ 0.
    """

    objective: Smooth
    equations: Equations
    limits: Smooth
    equalities: int
    lower: A
    upper: A
    scale: Smooth | None
    move: Smooth | None


class Posed(Protocol):
    """A problem as a pytree, whose leaves are every number that its solution depends on."""

    def nlp(self) -> NLP:
        """The problem at those numbers. Work done here is done once, outside the loop."""


def read_start(problem: Problem, a0: ArrayLike, u0: ArrayLike | None, params: PyTree) -> Point:
    """The starting point as arrays, with u in the user's shape."""
    a = to_floats(a0)
    if a.ndim != 1 or not a.size:
        raise ValueError(f"a must be a vector with at least one entry, not of shape {a.shape}")
    if u0 is None and isinstance(problem.equations, Structured):
        u0 = None if (size := problem.equations.u_size(params)) is None else np.zeros(size)
    if u0 is None and problem.equations is not None:
        raise ValueError(
            "a problem with equations needs u0, a start for the variables they determine"
        )
    return Point(a, to_floats([] if u0 is None else u0))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PosedProblem:
    """Each part of a `Problem` as None, numbers, a captured function, or what `Structured` poses."""

    parts: dict[str, Any]
    params: list[Any]
    sizes: tuple[int, int] = field(metadata={"static": True})

    @property
    def equalities(self) -> int:
        """How many there are."""
        if (part := self.parts["equalities"]) is None:
            return 0
        return int(part.outputs[0].size if isinstance(part, Captured) else part.rows)

    def nlp(self) -> NLP:
        """The problem at these numbers."""

        def smooth(name: str, kind: type[Smooth] = Smooth) -> Any:
            if (part := self.parts[name]) is None:
                return kind(lambda _: jnp.zeros(0), 0)
            if not isinstance(part, Captured):
                return part.bind()
            return kind(lambda x: part(x, self.params)[0], part.outputs[0].size)

        x = Point(*(jax.ShapeDtypeStruct((size,), float_type()) for size in self.sizes))  # type: ignore[arg-type]
        rows, pairs = smooth("limits"), smooth("equalities")
        if count := pairs.count(x):
            both = Smooth(lambda x: jnp.concatenate([c := pairs.value(x), -c]), 2 * count)
            rows = Stack([rows, both])
        lower, upper = (
            part(self.params)[0] if isinstance(part, Captured) else jnp.asarray(part)
            for part in (self.parts["lower"], self.parts["upper"])
        )
        scale, move = (None if self.parts[n] is None else smooth(n) for n in ("scale", "move"))
        nlp = NLP(
            smooth("objective"), smooth("equations", Equations), rows, count, lower, upper, scale, move
        )  # fmt: skip
        check_counts(nlp, x)
        return nlp


def pose(problem: Problem, start: Point, params: PyTree) -> PosedProblem:
    """Read a problem's functions as they are now. Each is traced once."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem, not {type(problem).__name__}")
    (n,), u_shape = start.a.shape, start.u.shape
    flat = Point(start.a, jax.ShapeDtypeStruct((start.u.size,), float_type()))  # type: ignore[arg-type]
    params = jax.tree.map(as_array, params)

    def function_of(name: str, function: Any) -> Any:
        if function is None or isinstance(function, Structured):
            return function and function.pose(params)
        return capture(
            lambda x, p: as_numbers(name, function(x.a, x.u.reshape(u_shape), p)), flat, params
        )[0]

    def per_variable(name: str, value: Any) -> A:
        if (array := to_floats(value)).shape not in ((), (1,), (n,)):
            raise ValueError(f"{name} has shape {array.shape}, but a has {n} entries")
        return namespace(array).broadcast_to(array, (n,))

    def bound(name: str, default: float) -> Any:
        if callable(given := getattr(problem, name)):
            return capture(lambda p: per_variable(name, given(p)), params)[0]
        return per_variable(name, default if given is None else given)

    parts = {n: function_of(n, getattr(problem, n)) for n in (*_FUNCTIONS, "scale", "move")}
    parts |= {"lower": bound("lower", -np.inf), "upper": bound("upper", np.inf)}
    return PosedProblem(parts, [*map(untyped, jax.tree.leaves(params))], (n, start.u.size))


def check_counts(nlp: NLP, x: Point) -> None:
    """Refuse functions that return too many numbers, or too few."""
    if (count := nlp.objective.count(x)) != 1:
        raise ValueError(f"the objective must return one number, not {count}")
    if (count := nlp.equations.count(x)) != x.u.size:
        raise ValueError(f"there are {count} equations for the {x.u.size} entries of u")
    for name, function, copies in (("scale", nlp.scale, 1), ("move", nlp.move, 2)):
        if function is not None and (count := function.count(x)) not in (
            1,
            x.a.size,
            copies * x.a.size,
        ):
            raise ValueError(f"{name} returns {count} numbers, but a has {x.a.size} entries")
