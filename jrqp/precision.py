"""The working precision, which follows JAX's x64 setting."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

TOO_COARSE = (
    "This is float32, which may be too coarse for fine meshes and for members of very different stiffness; "
    'call jax.config.update("jax_enable_x64", True) before loading the model, for float64.'
)


def float_type() -> np.dtype:
    """The dtype of the working precision."""
    return np.dtype(np.float64 if jax.enable_x64.value else np.float32)


def is_coarse() -> bool:
    """Whether the working precision is float32."""
    return not jax.enable_x64.value


def as_float(value: Any) -> Float[Array, "..."]:
    """`value` as an array of the working precision."""
    return jnp.asarray(value, dtype=float_type())


def epsilon() -> float:
    """The spacing of floating-point numbers at 1."""
    return float(jnp.finfo(float_type()).eps)


def roundoff() -> float:
    """The error allowed for in a short calculation. Float32 has less to spare below its tolerance."""
    return (4 if is_coarse() else 64) * epsilon()


def tiny() -> float:
    """A positive number small enough to guard a division, whose square does not underflow."""
    return float(jnp.finfo(float_type()).tiny) ** 0.5


def reciprocal(value: Float[Array, "..."]) -> Float[Array, "..."]:
    """1 / value. Its n-th derivative has value⁻ⁿ⁻¹ in it, which float32 cannot hold for a rigidity."""
    if not is_coarse():
        return 1 / value
    inverse = 1 / jax.lax.stop_gradient(value)
    return inverse / (value * inverse)


def default_tolerance() -> float:
    """The tolerance on violation and KKT residual when the user gives none."""
    return 1e-7 if epsilon() < 1e-10 else 1e-4


@contextmanager
def full_precision() -> Iterator[None]:
    """A context for tracing. Outside it, a GPU multiplies float32 matrices with ten-bit mantissas."""
    with jax.default_matmul_precision("highest"):
        yield
