"""`Problem`, as users state it, and `Program`, the form that the solver works on."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from jrqp.arrays import ravel
from jrqp.autodiff import hoist_closure
from jrqp.errors import note
from jrqp.precision import as_float
from jrqp.sqp.functions import A, Equations, Point, Smooth, Stack, Structured

Function = Callable[[Array, Array, Any], Any]
Bound = ArrayLike | Sequence[float] | Callable[[Any], ArrayLike] | None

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


def check_functions(**given: Any) -> None:
    """Refuse an argument that is neither a function nor None."""
    for name, function in given.items():
        if function is not None and not callable(function):
            raise TypeError(
                f"{name} must be one function, which may return several arrays, "
                f"not a {type(function).__name__}"
            )


def _as_numbers(name: str, result: Any) -> Float[Array, "rows"]:
    """What a user's function returned. A comparison has no slope, so it would never be obeyed."""
    if result is None:
        note(f"{name} returned None, so it has no effect; if that is meant, return []")
    if any(jnp.result_type(leaf).kind == "b" for leaf in jax.tree.leaves(result)):
        raise ValueError(
            f"{name} must return numbers, not True or False: for x <= y or x == y, return x / y - 1"
        )
    return ravel(result)


@dataclass(frozen=True)
class Joined:
    """The rows of several functions, one after another."""

    parts: tuple[Function, ...]

    def __call__(self, a: Array, u: Array, params: Any) -> Float[Array, "rows"]:
        """Evaluate, as any function of a `Problem`."""
        return ravel([part(a, u, params) for part in self.parts])


class Program(NamedTuple):
    """A problem at fixed parameters. An equality c = 0 is the last limits, c ≤ 0 and then -c ≤ 0."""

    objective: Smooth
    equations: Equations
    limits: Smooth
    equalities: int
    lower: A
    upper: A
    scale: Smooth | None
    move: Smooth | None


class Inputs(NamedTuple):
    """Every number that a solution depends on, including those that its functions close over."""

    params: PyTree
    captured: list[list[Any]]


def read_start(problem: Problem, a0: ArrayLike, u0: ArrayLike | None, params: Any) -> Point:
    """The starting point as arrays, with u in the user's shape."""
    a = as_float(a0)
    if a.ndim != 1 or not a.size:
        raise ValueError(f"a must be a vector with at least one entry, not of shape {a.shape}")
    if u0 is None and isinstance(problem.equations, Structured):
        u0 = problem.equations.initial_u(params)
    if u0 is None and problem.equations is not None:
        raise ValueError(
            "a problem with equations needs u0, a start for the variables they determine"
        )
    return Point(a, jnp.zeros(0) if u0 is None else as_float(u0))


def separate(
    problem: Problem, start: Point, params: Any
) -> tuple[Callable[[Inputs], Program], Inputs]:
    """Split a problem into its numbers, and a function that holds no tracer and builds it from them.

    Each of the user's functions is traced once, here.
    """
    captured: list[list[Any]] = []
    flat = Point(start.a, start.u.ravel())
    u_shape, (n,) = start.u.shape, start.a.shape

    def hoist(function: Callable[..., Array], *example: Any) -> Callable[[Inputs], Callable]:
        explicit, values = hoist_closure(function, *example, params)
        place = len(captured)
        captured.append(values)
        return lambda inputs: lambda *args: explicit(inputs.captured[place], *args, inputs.params)

    def binder(
        name: str, function: Function | None, kind: type[Smooth] = Smooth
    ) -> Callable[[Inputs], Any]:
        if function is None:
            return lambda _: kind(lambda _: jnp.zeros(0))
        if isinstance(function, Structured):
            return lambda inputs: function.bind(inputs.params)
        if isinstance(function, Joined):
            parts = [binder(name, part) for part in function.parts]
            return lambda inputs: Stack([part(inputs) for part in parts])
        plain = hoist(lambda x, p: _as_numbers(name, function(x.a, x.u.reshape(u_shape), p)), flat)
        return lambda inputs: kind(plain(inputs))

    def per_variable(name: str, value: Any) -> A:
        if as_float(value).shape not in ((), (1,), (n,)):
            raise ValueError(f"{name} has shape {as_float(value).shape}, but a has {n} entries")
        return jnp.broadcast_to(as_float(value), (n,))

    def bound(name: str, default: float) -> Callable[[Inputs], Callable]:
        given = default if getattr(problem, name) is None else getattr(problem, name)
        return hoist(lambda p: per_variable(name, given(p) if callable(given) else given))

    def optional(name: str, function: Function | None) -> Callable[[Inputs], Smooth | None]:
        return (lambda _: None) if function is None else binder(name, function)

    objective, limits, equalities = (
        binder(name, getattr(problem, name)) for name in ("objective", "limits", "equalities")
    )
    equations = binder("equations", problem.equations, Equations)
    lower, upper = bound("lower", -jnp.inf), bound("upper", jnp.inf)
    scale, move = optional("scale", problem.scale), optional("move", problem.move)

    def build(inputs: Inputs) -> Program:
        rows, pairs = limits(inputs), equalities(inputs)
        if count := pairs.count(flat):
            rows = Stack([rows, Smooth(lambda x: jnp.concatenate([c := pairs.value(x), -c]))])
        program = Program(
            objective(inputs), equations(inputs), rows, count,
            lower(inputs)(), upper(inputs)(), scale(inputs), move(inputs),
        )  # fmt: skip
        _check_counts(program, flat)
        return program

    return build, Inputs(params, captured)


def bind(problem: Problem, start: Point, params: Any) -> Program:
    """The problem at these parameters."""
    build, inputs = separate(problem, start, params)
    return build(inputs)


def _check_counts(program: Program, x: Point) -> None:
    if (count := program.objective.count(x)) != 1:
        raise ValueError(f"the objective must return one number, not {count}")
    if (count := program.equations.count(x)) != x.u.size:
        raise ValueError(f"there are {count} equations for the {x.u.size} entries of u")
    for name, function, copies in (("scale", program.scale, 1), ("move", program.move, 2)):
        if function is not None and (count := function.count(x)) not in (
            1,
            x.a.size,
            copies * x.a.size,
        ):
            raise ValueError(f"{name} returns {count} numbers, but a has {x.a.size} entries")
