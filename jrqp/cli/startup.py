"""What makes the command start quickly: two caches, and a light compile for light work.

JAX's own cache saves compiling, but not tracing, which takes as long. So the traced program of
`optimize` is kept beside it, in the form of `jax.export`.
"""

import dataclasses
import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_path

from jrqp.compilation import compiler_options
from jrqp.design.optimize import read_settings
from jrqp.design.result import Design, Optima, Outline
from jrqp.design.solve import solve
from jrqp.errors import ModelError
from jrqp.formats.files import written_whole
from jrqp.linalg.threads import lapack_threads
from jrqp.sqp.solution import History
from jrqp.structure.model import LEAVES, Model

# Up to this many elements times variables times starts, compiling takes far longer than solving.
LIGHT_WORK = 1_000_000


def cache_folder() -> Path | None:
    """The user's cache folder, or None if it cannot be written."""
    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_path("jrqp"))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def configure_jax() -> None:
    """Use float64, and keep compiled code in the cache folder."""
    jax.config.update("jax_enable_x64", True)
    # A cache that is full or damaged only costs time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if folder := cache_folder():
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def run_once(function: Callable[..., Any], model: Model, *arguments: Any, repeats: int = 1) -> Any:
    """`function(model, *arguments)` as one program, with NumPy leaves."""
    heavy = len(model.elements) * (len(model.groups) + len(model.shapes)) * repeats > LIGHT_WORK
    compiled = jax.jit(function, compiler_options=compiler_options(optimise=heavy))
    with lapack_threads(1):
        return jax.device_get(compiled(model, *arguments))


def optimize_once(model: Model, options: dict[str, Any]) -> Design:
    """`optimize` with its history, traced only if no earlier run has."""
    leaves, structure = jax.tree.flatten(model)

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        settings = read_settings(history=True, **options)
        return jax.tree.leaves(solve(jax.tree.unflatten(structure, leaves), None, settings))

    program = _cached(_key(model, options), lambda: jax.export.export(jax.jit(flat))(*leaves))
    results = run_once(
        lambda model: program.call(*jax.tree.leaves(model)), model, repeats=options["starts"]
    )
    known = {
        "_outline": Outline.of(model),
        "history": _blank(History),
        "optima": _blank(Optima) if options["starts"] > 1 else None,
        "gap": None,
    }
    design: Design = jax.tree.unflatten(jax.tree.structure(_blank(Design, **known)), results)
    return design


def _blank(kind: Any, **known: Any) -> Any:
    return kind(**{field.name: 0 for field in dataclasses.fields(kind)} | known)


def _key(model: Model, options: dict[str, Any]) -> str:
    """All that the traced program depends on, jrqp's own source included."""
    shapes = [getattr(getattr(model, leaf), "shape", None) for leaf in LEAVES]
    facts = (jax.__version__, jax.default_backend(), model._topology.digest, shapes, options)
    digest = hashlib.sha256(repr(facts).encode())
    for file in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _cached(key: str, trace: Callable[[], jax.export.Exported]) -> jax.export.Exported:
    if (folder := cache_folder()) is None:
        return trace()
    file = folder / f"traced-{key}"
    with suppress(OSError):
        stored = file.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return jax.export.deserialize(bytearray(stored[32:]))
    data = (program := trace()).serialize()
    with suppress(ModelError), written_whole(file) as scratch:
        scratch.write_bytes(hashlib.sha256(data).digest() + data)
    return program
