"""A traced function as terms of single numbers, which can be worked out and written down."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jrqp.codes.steps import Step


@dataclass(frozen=True, eq=False)
class Term:
    """An operation on other terms. An `input` has its symbol as its `data`, a `number` its value, and a
    `step` its `Step`, with one symbol."""

    operation: str
    parts: tuple["Term", ...] = ()
    data: Any = None


class UnwritableError(Exception):
    """The function has an operation that no term stands for."""


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv,
    "neg": operator.neg, "pow": operator.pow, "sqrt": math.sqrt, "abs": abs, "exp": math.exp,
    "log": math.log, "max": max, "min": min, "lt": operator.lt, "le": operator.le, "gt": operator.gt,
    "ge": operator.ge, "eq": operator.eq, "ne": operator.ne, "and": operator.and_, "or": operator.or_,
    "not": operator.not_,
}  # fmt: skip
_SAME = ("convert_element_type", "copy", "stop_gradient")
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_REDUCTIONS = {"reduce_sum": "add", "reduce_max": "max", "reduce_min": "min"}


def _each(function: Callable[..., Term], *arrays: np.ndarray) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _numbers(values: Any) -> np.ndarray:
    return _each(
        lambda value: Term("number", data=value), np.asarray(np.asarray(values).tolist(), object)
    )


def _applied(operation: str, *arrays: np.ndarray) -> np.ndarray:
    return _each(lambda *parts: Term(operation, parts), *arrays)


def _rearranged(name: str, params: dict[str, Any], given: list[np.ndarray]) -> Sequence[Any]:
    first = given[0]
    match name:
        case "broadcast_in_dim":
            shape = [1] * len(params["shape"])
            for axis, length in zip(params["broadcast_dimensions"], first.shape, strict=True):
                shape[axis] = length
            return [np.broadcast_to(first.reshape(shape), params["shape"])]
        case "slice":
            strides = params["strides"] or [1] * first.ndim
            return [
                first[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]
            ]
        case "concatenate":
            return [np.concatenate(given, params["dimension"])]
        case "stack":
            return [np.stack(given, params["axis"])]
        case "unstack":
            return list(np.moveaxis(first, params["axis"], 0))
        case "split":
            return np.split(first, np.cumsum(params["sizes"])[:-1], params["axis"])
        case "squeeze":
            return [np.squeeze(first, params["dimensions"])]
        case "reshape":
            return [first.reshape(params["new_sizes"])]
        case "transpose":
            return [first.transpose(params["permutation"])]
    raise UnwritableError(name)


def _results(equation: JaxprEqn, given: list[np.ndarray], steps: list[Step]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return terms_of(params[_CALLS[name]], given, steps)
    if name in _SAME:
        return given
    if name in OPERATIONS or name == "select_n":
        return [_applied(name, *given)]
    if name in ("integer_pow", "square"):
        return [_applied("pow", given[0], _numbers(params.get("y", 2)))]
    if name == "clamp":
        return [_applied("min", _applied("max", given[1], given[0]), given[2])]
    if name in _REDUCTIONS:
        moved = np.moveaxis(given[0], params["axes"], range(count := len(params["axes"])))
        rows = [np.asarray(row, object) for row in moved.reshape(-1, *moved.shape[count:])]
        return [reduce(lambda first, second: _applied(_REDUCTIONS[name], first, second), rows)]
    if name == "name":
        step = steps[int(params["name"])]
        # One number may stand for both axes, and then needs no letter for either.
        own = step.symbols if len(step.symbols) == given[0].size else [step.symbols[0][:-1]]
        symbols = np.array(own, object).reshape(given[0].shape)
        return [
            _each(
                lambda x, symbol: Term("step", (x,), step._replace(symbols=(symbol,))),
                given[0],
                symbols,
            )
        ]
    if not given:
        raise UnwritableError(name)
    return _rearranged(name, params, given)


def terms_of(closed: ClosedJaxpr, inputs: Sequence[Any], steps: list[Step]) -> list[np.ndarray]:
    """A traced function's results as arrays of terms, from its arguments as such and its named steps."""
    jaxpr = closed.jaxpr
    known: dict[Any, Any] = dict(zip(jaxpr.invars, inputs, strict=True))
    known.update(zip(jaxpr.constvars, map(_numbers, closed.consts), strict=True))

    def read(atom: Any) -> np.ndarray:
        return _numbers(atom.val) if isinstance(atom, Literal) else np.asarray(known[atom], object)

    for equation in jaxpr.eqns:
        results = _results(equation, [*map(read, equation.invars)], steps)
        known.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]
