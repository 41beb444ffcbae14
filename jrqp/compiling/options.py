"""Options for XLA's compiler, for the programs that jrqp itself runs at the top level."""

import re
from typing import Any

import jax

# These halve the time to compile a solve, and leave its speed as it is.
_ALWAYS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
if jax.__version_info__ < (0, 12):
    # Where XLA's library fuses a sum with a product, it can be wrong (JAX's #39103) or crash (#39257).
    _ALWAYS["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
# These halve it again, but the solve runs several times slower.
_QUICK: dict[str, Any] = {"xla_backend_optimization_level": 0}
_ON_GPU: dict[str, Any] = {
    # With this pass, a GPU spends over ten minutes on tilings for a frame's derivative.
    "xla_disable_hlo_passes": "triton-softmax-rewriter",
    # Tuning the many small products is two thirds of the work of compiling a truss, and leaves its speed as it is.
    "xla_gpu_autotune_level": 0,
    "xla_gpu_enable_triton_gemm": False,
}
_unknown: set[str] = set()


def compile_lowered(
    lowered: jax.stages.Lowered, platform: str, quick: bool, threads: int
) -> jax.stages.Compiled:
    """Compile with those of the options that this release of JAX knows; quick code on so many threads."""
    split = {"xla_cpu_parallel_codegen_split_count": threads}
    on_cpu = _ALWAYS | (_QUICK | split if quick else {})
    wanted = {"cpu": on_cpu, "gpu": _ON_GPU}.get(platform, {})
    while True:
        options: dict[str, Any] = {
            name: value for name, value in wanted.items() if name not in _unknown
        }
        try:
            return lowered.compile(compiler_options=options)
        except jax.errors.JaxRuntimeError as error:
            refused = options.keys() & set(re.findall(r"\w+", str(error)))
            if not refused:
                raise
            _unknown.update(refused)
