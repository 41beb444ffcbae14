"""What makes the command start quickly: JAX's compilation cache, and a light compile for light work."""

import os
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import jax
from platformdirs import user_cache_path

from jrqp.compilation import compiler_options
from jrqp.linalg.threads import lapack_threads
from jrqp.structure.model import Model

# Up to this many elements times variables times starts, compiling takes far longer than solving.
LIGHT_WORK = 1_000_000


def configure_jax() -> None:
    """Use float64, and keep compiled code in the user's cache folder if that can be written."""
    jax.config.update("jax_enable_x64", True)
    # A cache that is full or damaged only costs time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = user_cache_path("jrqp")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def run_once(function: Callable[..., Any], model: Model, *arguments: Any, repeats: int = 1) -> Any:
    """`function(model, *arguments)` as one program, with NumPy leaves."""
    heavy = len(model.elements) * (len(model.groups) + len(model.shapes)) * repeats > LIGHT_WORK
    compiled = jax.jit(function, compiler_options=compiler_options(optimise=heavy))
    with lapack_threads(1):
        return jax.device_get(compiled(model, *arguments))
