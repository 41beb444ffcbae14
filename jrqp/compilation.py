"""Options for XLA's CPU compiler, for the programs that jrqp itself runs at the top level."""

from functools import cache
from typing import Any

import jax
import numpy as np

# These halve the time to compile a solve, and leave its speed as it is.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
# This halves it again, but the solve runs several times slower.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}


@cache
def compiler_options(*, optimise: bool = True) -> dict[str, Any]:
    """The options that this release of JAX knows, out of those wanted."""
    wanted: dict[str, Any] = (
        {} if jax.default_backend() != "cpu" else _QUICK | ({} if optimise else _UNOPTIMISED)
    )
    nothing = jax.jit(lambda x: x).lower(np.float32(0))

    def is_known(name: str) -> bool:
        try:
            nothing.compile(compiler_options={name: wanted[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: wanted[name] for name in filter(is_known, wanted)}


@cache
def top_level_jit(function: Any, static: int) -> Any:
    """`function` compiled with these options. JAX allows that only outside every transformation."""
    return jax.jit(function, static_argnums=static, compiler_options=compiler_options())
