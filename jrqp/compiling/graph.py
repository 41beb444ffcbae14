"""`Graph`: traced operations in one flat list, each of them once, and only those that are needed.

An element's functions read more clearly if each asks for what it needs, though another has computed it.
Every derivative multiplies what is left, so repeats and dead ends are taken out first.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal
from jaxtyping import Array, PyTree

from jrqp.compiling.deep_sums import bind_safely, may_crash
from jrqp.compiling.flat import Flat, Shapes
from jrqp.compiling.operations import bind
from jrqp.compiling.tracing import in_one_place
from jrqp.precision import full_precision

Value = int  # the number of an array in a graph
T = TypeVar("T")


class Node(NamedTuple):
    """One operation. Its equation only lends the primitive and the parameters."""

    equation: JaxprEqn
    inputs: tuple[Value, ...]
    outputs: tuple[Value, ...]


class Graph:
    """The values of a program, and what is known of them."""

    def __init__(self) -> None:
        self.types: list[Any] = []
        self.constants: dict[Value, Any] = {}
        self.known: dict[Hashable, tuple[Value, ...]] = {}  # by the operation that gives them
        self._constant_of: dict[Hashable, Value] = {}

    def new_values(self, types: Iterable[Any]) -> tuple[Value, ...]:
        """One for each of these types."""
        first = len(self.types)
        self.types += types
        return tuple(range(first, len(self.types)))

    def constant(self, array: Any, kind: Any) -> Value:
        """The value that stands for a constant."""
        is_number = not kind.shape and not isinstance(array, jax.Array)
        key = (kind, np.asarray(array).tobytes() if is_number else id(array))
        if key not in self._constant_of:
            (self._constant_of[key],) = self.new_values([kind])
            self.constants[self._constant_of[key]] = array
        return self._constant_of[key]

    def inline(
        self, closed: ClosedJaxpr, inputs: Sequence[Value], steps: list
    ) -> tuple[Value, ...]:
        """Add the operations of a jaxpr to `steps`, and return its results."""
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, array in zip(jaxpr.constvars, closed.consts, strict=True):
            values[variable] = self.constant(array, variable.aval)

        def read(atom: Any) -> Value:
            return self.constant(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            results = self.add(equation, tuple(map(read, equation.invars)), steps)
            values.update(zip(equation.outvars, results, strict=True))
        return tuple(map(read, jaxpr.outvars))

    def add(self, equation: JaxprEqn, inputs: tuple[Value, ...], steps: list) -> tuple[Value, ...]:
        """The results of an equation, which is added to `steps` unless they are known."""
        if equation.primitive.name == "jit":
            return self.inline(equation.params["jaxpr"], inputs, steps)
        key = equation.primitive, inputs, *equation.params.values()
        if equation.effects or key not in self.known:
            self.known[key] = self.new_values(variable.aval for variable in equation.outvars)
            steps.append(Node(equation, inputs, self.known[key]))
        return self.known[key]

    def run(
        self,
        nodes: Sequence[Node],
        given: dict[Value, Array],
        wanted: Sequence[Value],
        apply: Callable[..., list[Array]] = bind,
    ) -> list[Array]:
        """Trace some nodes again."""
        arrays = self.constants | given
        with in_one_place():
            for equation, inputs, outputs in nodes:
                results = apply(equation, *(arrays[value] for value in inputs))
                arrays.update(zip(outputs, results, strict=True))
        return [arrays[value] for value in wanted]


def needed_for(nodes: Sequence[Node], wanted: Iterable[Value]) -> list[Node]:
    """The nodes that these values depend on, and those with side effects."""
    needed, kept = set(wanted), []
    for node in reversed(nodes):
        if node.equation.effects or not needed.isdisjoint(node.outputs):
            kept.append(node)
            needed.update(node.inputs)
    return kept[::-1]


def simplified(function: Callable[..., T], *arguments: PyTree) -> T:
    """`function(*arguments)`, by way of its graph. It must read nothing but its arguments."""
    flat, leaves = Flat.of_arrays(function, arguments)
    result: T = simplified_flat(flat).function(*leaves)
    return result


def simplified_flat(flat: Flat) -> Flat:
    """A flat function without its repeated and unused operations, traced once for each set of shapes."""

    def function(*leaves: Array) -> PyTree:
        shapes = tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        return _simplified(flat, shapes, jax.enable_x64.value)(*leaves)

    function.__name__ = flat.function.__name__
    return Flat(function, flat.name)


@lru_cache(maxsize=256)
def _simplified(flat: Flat, shapes: Shapes, x64: bool) -> Callable[..., PyTree]:
    like = (jax.ShapeDtypeStruct(*shape) for shape in shapes)
    with full_precision():
        closed, results = jax.make_jaxpr(flat.function, return_shape=True)(*like)
    graph, nodes, structure = Graph(), list[Node](), jax.tree.structure(results)
    inputs = graph.new_values(closed.in_avals)
    outputs = graph.inline(closed, inputs, nodes)
    nodes = needed_for(nodes, outputs)

    def run(*leaves: Array) -> PyTree:
        given = dict(zip(inputs, leaves, strict=True))
        return jax.tree.unflatten(
            structure, graph.run(nodes, given, outputs, bind_safely if may_crash() else bind)
        )

    return run
