"""Small tools on top of JAX's transformations."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, PyTree

from jrqp.arrays import ravel, unravel
from jrqp.precision import full_precision

T = TypeVar("T")


def is_inexact(leaf: Any) -> bool:
    """Whether a leaf can carry a derivative."""
    return bool(jnp.issubdtype(jnp.result_type(leaf), jnp.inexact))


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf belongs to a JAX transformation that is under way."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@jax.jit
def _constant() -> Array:
    return jnp.zeros((), jnp.int32)


def under_transformation(*trees: PyTree) -> bool:
    """Whether these values, or any computed from them, would be traced. Under `jit` even constants are."""
    return is_traced((trees, _constant()))


def is_affine(function: Callable[..., PyTree], *example: PyTree) -> bool:
    """Whether tracing proves that the Jacobian of `function` is the same at every point."""

    def slope(point: PyTree) -> PyTree:
        return jax.jvp(function, point, jax.tree.map(jnp.ones_like, example))[1]

    # vmap refuses out_axes=None exactly when the output is computed from the mapped input.
    points = jax.tree.map(lambda x: jax.ShapeDtypeStruct((2, *x.shape), x.dtype), example)
    try:
        jax.eval_shape(jax.vmap(slope, out_axes=None), points)
    except ValueError:
        return False
    return True


def pulled_back(function: Callable[..., Array], at: tuple, weights: Array) -> tuple:
    """The gradient of a weighted sum of a function's values. It is traced sooner than by `jax.vjp`."""
    transposed = jax.linear_transpose(lambda *changes: jax.jvp(function, at, changes)[1], *at)
    return tuple(transposed(weights))


def jvp_of_perturbed(function: Callable[[T], PyTree], primal: T, tangent: T) -> PyTree:
    """The tangent of `function`, doing no work for leaves whose tangent is a symbolic zero."""
    leaves, structure = jax.tree.flatten(primal)
    moving = {i: t for i, t in enumerate(jax.tree.leaves(tangent)) if _is_perturbed(t)}

    def of_moving(values: dict[int, Array]) -> PyTree:
        return function(
            jax.tree.unflatten(structure, [values.get(i, x) for i, x in enumerate(leaves)])
        )

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))[1]


def block_derivative_unless(ok: Bool[Array, ""], tree: T) -> T:
    """`tree` unchanged, with no derivative passing in either direction where `ok` is false."""
    return jax.tree.map(
        lambda x: jnp.where(ok, x, lax.stop_gradient(x)) if is_inexact(x) else x, tree
    )


@jax.custom_jvp
def nan_derivative_unless(ok: Bool[Array, ""], outputs: T, inputs: PyTree) -> T:
    """`outputs` unchanged, with a NaN derivative in `inputs` where `ok` is false.

    A zero tangent or cotangent stays zero, so a failed lane that is masked out of a loss leaves
    the gradient finite. The outputs must be computed from `block_derivative_unless(ok, inputs)`.
    """
    return outputs


def _nan_derivative_rule(primals: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
    ok, outputs, _ = primals

    def flag(tangent: Float[Array, "..."]) -> Float[Array, "..."]:
        # "NaN unless zero" is not linear; a custom solve is the one map that JAX transposes blind.
        def solve(_: Callable, value: Array) -> Array:
            return jnp.where(ok | (value == 0), jnp.zeros_like(value), jnp.nan)

        return lax.custom_linear_solve(lambda x: x, tangent, solve, symmetric=True)

    moved = [jnp.sum(flag(t)) for t in jax.tree.leaves(tangents[2]) if _is_perturbed(t)]

    def spoil(output: Array, tangent: Any) -> Any:
        if not moved or not _is_perturbed(tangent):
            return tangent
        alarm = sum(part.astype(output.dtype) for part in moved)
        return jnp.where(ok, tangent, 0) + flag(jnp.broadcast_to(alarm, output.shape))

    return nan_derivative_unless(*primals), jax.tree.map(spoil, outputs, tangents[1])


nan_derivative_unless.defjvp(_nan_derivative_rule, symbolic_zeros=True)


def _is_perturbed(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and np.dtype(tangent.dtype) != jax.dtypes.float0


def with_implicit_derivative(
    conditions: Callable[[T, PyTree], tuple[Callable, ...]],
    root: T,
    inputs: PyTree,
    symmetric: bool = True,
) -> T:
    """`root` unchanged, with the derivative in `inputs` that keeps its residual at zero.

    `conditions(root, inputs)` returns the residual function, a solver for its Jacobian and, unless that is
    `symmetric`, one for its transpose. It is called only if a derivative is taken. The rule calls
    itself, so forward, reverse and higher derivatives all follow.
    """

    @jax.custom_jvp
    def attach(root: T, inputs: PyTree) -> T:
        return root

    # JAX traces a rule long after the call, and so outside its context.
    @full_precision()
    def rule(primals: tuple, tangents: tuple) -> tuple[T, T]:
        root, inputs = attach(*primals), primals[1]
        residual, *solvers = conditions(*lax.stop_gradient(primals))
        forcing = jvp_of_perturbed(lambda moved: residual(root, moved), inputs, tangents[1])
        _, jacobian = jax.linearize(lambda point: residual(point, inputs), root)

        # JAX can transpose the solve only if all of its right-hand side moves, so that is one vector.
        def on_vector(function: Callable[[T], T]) -> Callable[[Array], Array]:
            return lambda vector: ravel(function(unravel(vector, root)))

        def on_vectors(solve: Callable) -> Callable:
            return lambda product, sides: on_vector(
                partial(solve, lambda tree: unravel(product(ravel(tree)), root))
            )(sides)

        solve, transposed = (*map(on_vectors, solvers), None)[:2]
        assert solve is not None
        change = lax.custom_linear_solve(
            on_vector(jacobian), -ravel(forcing), solve, transposed, symmetric=symmetric
        )
        return root, unravel(change, root)

    attach.defjvp(rule, symbolic_zeros=True)
    return attach(root, inputs)
