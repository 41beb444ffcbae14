"""Short sums that stay in XLA's own loops on a CPU.

XLA hands a sum over many entries to a library, together with the products before it. An element's sums run over
two or three entries each, and for those the library is up to ten times as slow. jrqp turns it off in the
programs that it compiles itself, but under a user's `jit` it cannot. There the sums are written so that
XLA does not know them for sums.
"""

from math import prod
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive
from jax.interpreters import mlir
from jaxtyping import Array

LONGEST = 32
# XLA keeps a sum over up to this many entries in all.
LONGEST_REDUCTION = 4095

_short_sum = Primitive("jrqp_short_sum")


def _disguised(terms: Array, *, axes: tuple[int, ...]) -> Array:
    total: Array = lax.reduce(terms, np.zeros((), terms.dtype), lambda x, y: x - lax.neg(y), axes)
    return total


@_short_sum.def_abstract_eval
def _result_type(terms: jax.core.ShapedArray, *, axes: tuple[int, ...]) -> jax.core.ShapedArray:
    return jax.core.ShapedArray(tuple(np.delete(terms.shape, axes).tolist()), terms.dtype)


mlir.register_lowering(_short_sum, mlir.lower_fun(_disguised, multiple_results=False))


def with_short_sums(closed: ClosedJaxpr) -> ClosedJaxpr:
    """A program whose short sums XLA will keep in its own loops. It can be lowered, but not transformed."""
    done: dict[Jaxpr | ClosedJaxpr, Any] = {}

    def rewritten(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(rewritten, value))
        if not isinstance(value, Jaxpr | ClosedJaxpr):
            return value
        # A function that is called twice must stay one, or it is lowered twice.
        if value not in done:
            done[value] = (
                value.replace(eqns=[*map(of_equation, value.eqns)])
                if isinstance(value, Jaxpr)
                else value.replace(jaxpr=rewritten(value.jaxpr))
            )
        return done[value]

    def of_equation(equation: JaxprEqn) -> JaxprEqn:
        if _is_short_sum(equation):
            return equation.replace(primitive=_short_sum, params={"axes": equation.params["axes"]})
        if equation.primitive.name not in ("while", "cond", "scan", "jit", "closed_call"):
            return equation
        return equation.replace(params={k: rewritten(v) for k, v in equation.params.items()})

    found: ClosedJaxpr = rewritten(closed)
    return found


def _is_short_sum(equation: JaxprEqn) -> bool:
    if equation.primitive is not lax.reduce_sum_p:
        return False
    terms: Any = equation.invars[0].aval
    length = prod(terms.shape[axis] for axis in equation.params["axes"])
    return bool(terms.dtype.kind == "f" and length <= LONGEST and terms.size > LONGEST_REDUCTION)
