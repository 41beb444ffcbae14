"""Which traced programs fit in a kernel, and their rewriting so that they call no library.

Whatever is not listed here keeps a program out of a kernel, and it then runs as any JAX code does.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxprs_in_params
from jaxtyping import Array

from jrqp.compiling.kernel import loops, reductions
from jrqp.compiling.operations import CALLED
from jrqp.compiling.short_sums import LONGEST_REDUCTION

# Past these sizes the libraries are faster than loops.
LARGEST_ARRAY = 2**16
LARGEST_FACTOR = 64
LARGEST_ROTATED = 32
# Screening selects from more limits than this, and so stays out of kernels.
LONGEST_SELECTION = 768

_PLAIN = frozenset(
    """abs add add_any and atan2 bitcast_convert_type broadcast_in_dim ceil clamp concatenate
    convert_element_type copy cos div dynamic_slice dynamic_update_slice eq exp floor gather ge gt
    integer_pow iota is_finite le log lt max min mul ne neg not optimization_barrier or pad pow rem
    reshape rev rsqrt select_n shift_right_arithmetic sign sin slice split sqrt square squeeze stack
    stop_gradient sub tanh tile transpose unstack xor while cond""".split()  # noqa: SIM905
)
_REDUCTIONS = frozenset(
    ("argmax", "argmin", "cumsum", "reduce_and", "reduce_max", "reduce_min", "reduce_or")
)
# No derivative is taken inside a kernel, so their rules may go.
_CALLS = ("jit", "custom_jvp_call", "custom_vmap_call")


def pruned(closed: ClosedJaxpr) -> ClosedJaxpr:
    """The program without the equations and constants that its results do not need."""
    jaxpr, kept = closed.jaxpr, []
    needed = {atom for atom in jaxpr.outvars if not isinstance(atom, Literal)}
    for equation in reversed(jaxpr.eqns):
        if equation.effects or needed.intersection(equation.outvars):
            kept.append(equation)
            needed.update(atom for atom in equation.invars if not isinstance(atom, Literal))
    constants = {v: c for v, c in zip(jaxpr.constvars, closed.consts, strict=True) if v in needed}
    return ClosedJaxpr(
        jaxpr.replace(constvars=list(constants), eqns=kept[::-1]), list(constants.values())
    )


def fits(jaxpr: Jaxpr) -> bool:
    """Whether this program can be a kernel, and is small enough to gain by it."""
    return not jaxpr.effects and all(map(_fits, _all_equations(jaxpr)))


def _all_equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    for equation in jaxpr.eqns:
        yield equation
        params = equation.params
        solves = equation.primitive.name == "custom_linear_solve"
        for inner in [params["jaxprs"].solve.jaxpr] if solves else jaxprs_in_params(params):
            yield from _all_equations(inner)


def _fits(equation: JaxprEqn) -> bool:
    name, params = equation.primitive.name, equation.params
    arrays: list[Any] = [variable.aval for variable in (*equation.invars, *equation.outvars)]
    if any(array.size > LARGEST_ARRAY or array.dtype.kind not in "biuf" for array in arrays):
        return False
    match name:
        case "cholesky" | "triangular_solve" | "qr" | "eigh":
            shape = arrays[0].shape
            largest = LARGEST_ROTATED if name in ("qr", "eigh") else LARGEST_FACTOR
            usual = all(params.get(key, value) == value for key, value in _USUAL_FORM.items())
            widest = shape[0] * (2 if name == "qr" else 1)
            return (
                usual
                and len(shape) == 2
                and 0 < shape[0] <= min(largest, shape[1])
                and shape[1] <= widest
            )
        case "dot_general":
            (summed, _), (batch, _) = params["dimension_numbers"]
            length = math.prod(arrays[0].shape[axis] for axis in summed)
            return length * (arrays[2].size if batch else 1) <= LONGEST_REDUCTION
        case "top_k":
            return arrays[0].ndim == 1 and arrays[0].size <= LONGEST_SELECTION
        case "reduce_sum" if _sums_by_product(arrays[0], params["axes"]):
            return math.prod(arrays[0].shape[axis] for axis in params["axes"]) <= LONGEST_REDUCTION
        case _ if name in _REDUCTIONS or name == "reduce_sum":
            return arrays[0].size <= LONGEST_REDUCTION
    return name in _PLAIN or name in _CALLS or name in _RULES


def evaluate(closed: ClosedJaxpr, *arguments: Any) -> list[Array]:
    """Run a program that `fits`, with loops in place of its library calls."""
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        results = _apply(equation, [read(atom) for atom in equation.invars])
        several = equation.primitive.multiple_results
        values.update(zip(equation.outvars, results if several else [results], strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(equation: JaxprEqn, operands: list[Any]) -> Any:
    primitive, params = equation.primitive, equation.params
    if primitive.name in _RULES:
        return _RULES[primitive.name](*operands, **params)
    inside = (e for inner in jaxprs_in_params(params) for e in _all_equations(inner))
    if not any(e.primitive.name in _RULES for e in inside):
        return primitive.bind(*operands, **primitive.get_bind_params(params))
    if primitive.name == "while":
        return _while(operands, **params)
    if primitive.name == "cond":
        branches = [partial(evaluate, branch) for branch in params["branches"]]
        return lax.switch(operands[0], branches, *operands[1:])
    return evaluate(params[CALLED[primitive.name]], *operands)


def _while(
    operands: list[Any],
    cond_jaxpr: ClosedJaxpr,
    cond_nconsts: int,
    body_jaxpr: ClosedJaxpr,
    body_nconsts: int,
) -> list[Array]:
    of_cond, rest = operands[:cond_nconsts], operands[cond_nconsts:]
    return lax.while_loop(
        lambda carry: evaluate(cond_jaxpr, *of_cond, *carry)[0],
        lambda carry: evaluate(body_jaxpr, *rest[:body_nconsts], *carry),
        rest[body_nconsts:],
    )


def _dot(left: Array, right: Array, *, dimension_numbers: Any, **params: Any) -> Array:
    summed, batch = dimension_numbers
    dtype = params["preferred_element_type"] or jnp.result_type(left, right)

    def as_stack(array: Array, side: int) -> tuple[Array, list[int]]:
        """The array as (batch, free, summed), and the lengths of its batch and free axes."""
        free = [axis for axis in range(array.ndim) if axis not in (*batch[side], *summed[side])]
        groups = (batch[side], free, summed[side])
        lengths = [[array.shape[axis] for axis in group] for group in groups]
        ordered = jnp.transpose(array, [axis for group in groups for axis in group])
        return ordered.reshape([math.prod(group) for group in lengths]), lengths[0] + lengths[1]

    left, right = jnp.asarray(left, dtype), jnp.asarray(right, dtype)
    (rows, leading), (columns, trailing) = as_stack(left, 0), as_stack(right, 1)
    if len(rows) != 1 or not rows.size * columns.size:
        product = jnp.sum(rows[:, :, None] * columns[:, None], axis=3, dtype=dtype)
    elif left.ndim == right.ndim == len(summed[0]) == 1 and reductions.is_short(left):
        return _sum(left * right, axes=(0,))
    elif rows.shape[1] == 1 or columns.shape[1] == 1:
        return lax.dot_general(left, right, dimension_numbers)
    else:
        product = loops.matmul(rows[0], columns[0].T)
    return product.reshape(leading + trailing[len(batch[0]) :])


def _sums_by_product(array: Any, axes: Sequence[int]) -> bool:
    leading = tuple(axes) == tuple(range(len(axes)))
    return bool(axes) and leading and array.size > reductions.SHORT and array.dtype.kind == "f"


def _long_sum(array: Array, axes: Sequence[int]) -> Array:
    """XLA splits a long sum into three passes, but not a product with ones."""
    if not _sums_by_product(array, axes):
        return lax.reduce_sum(array, axes)
    ones = jnp.ones(array.shape[: len(axes)], array.dtype)
    return lax.dot_general(ones, array, ((axes, axes), ((), ())))


_sum = reductions.by_halves(lax.add, _long_sum, overlap=False)


def _linear_solve(*operands: Array, const_lengths: Any, jaxprs: Any) -> list[Array]:
    """The operands are the constants of the product, of its transpose and of the two solves, then the sides."""
    _, second, third, fourth = accumulate(const_lengths)
    return evaluate(jaxprs.solve, *operands[second:third], *operands[fourth:])


def _substitute(
    triangle: Array, sides: Array, *, lower: bool, transpose_a: bool, **_: Any
) -> Array:
    return loops.substitute(triangle.T if transpose_a else triangle, sides, lower != transpose_a)


def _scatter(
    total: Array, indices: Array, values: Array, *, add: bool, dimension_numbers: Any, **params: Any
) -> Array:
    if not total.size * values.size:
        return total
    # The matching gather, applied to the entries' own numbers, says where each value goes.
    window, inserted, targets, batching, index_batching = dimension_numbers
    lengths = iter(values.shape[axis] for axis in window)
    places = lax.gather(
        jnp.arange(total.size, dtype=np.int32).reshape(total.shape),
        indices,
        lax.GatherDimensionNumbers(window, inserted, targets, batching, index_batching),
        [1 if axis in (*inserted, *batching) else next(lengths) for axis in range(total.ndim)],
        mode=params["mode"],
        fill_value=total.size,
    )
    flat = loops.scatter(jnp.ravel(total), places.ravel(), jnp.ravel(values), add)
    return flat.reshape(total.shape)


_USUAL_FORM = {"left_side": True, "unit_diagonal": False, "pivoting": False, "lower": True}
_RULES: dict[str, Callable[..., Any]] = {
    "dot_general": _dot,
    "reduce_sum": _sum,
    "reduce_max": reductions.by_halves(lax.max, lax.reduce_max),
    "reduce_min": reductions.by_halves(lax.min, lax.reduce_min),
    "reduce_and": reductions.by_halves(lax.bitwise_and, lax.reduce_and),
    "reduce_or": reductions.by_halves(lax.bitwise_or, lax.reduce_or),
    "argmax": reductions.place_of(lax.ge, lax.argmax),
    "argmin": reductions.place_of(lax.le, lax.argmin),
    "top_k": reductions.top_k,
    "custom_linear_solve": _linear_solve,
    "cholesky": loops.cholesky,
    "triangular_solve": _substitute,
    "qr": lambda matrix, **_: loops.qr(matrix),
    "eigh": lambda matrix, **_: loops.eigh(matrix),
    "scatter": partial(_scatter, add=False),
    "scatter-add": partial(_scatter, add=True),
}
