"""`Code`: what compiling a program gives, and how that is kept in the store."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jaxtyping import ArrayLike, PyTree

from jrqp.compiling import store
from jrqp.compiling.stages import Script
from jrqp.garbage import collection_paused


class Code(NamedTuple):
    """One compiled part; or several, and the script that calls them."""

    parts: list[jax.stages.Compiled]
    script: Script | None
    results: PyTree  # their shapes
    quick: bool  # or else optimised
    seconds: float  # that it took to make
    # For each part that other programs use too, its key in the store.
    shared: tuple[str | None, ...]

    def __call__(self, *leaves: ArrayLike) -> PyTree:
        """Run it."""
        return (
            self.parts[0](*leaves) if self.script is None else self.script.run(self.parts, *leaves)
        )


def save(key: str, code: Code) -> None:
    """Put it in the store, if that is on. A part that is there already is only named."""
    if store.capacity():
        with suppress(Exception):  # not every program or backend can be stored
            parts = [
                None if own_key and store.has(own_key) else serialize(part)
                for part, own_key in zip(code.parts, code.shared, strict=True)
            ]
            store.write(key, pickle.dumps((parts, *code[1:])))


def load(key: str, device: jax.Device, optimised: bool) -> Code | None:
    """What the store has under `key`, if that is whole and good enough."""
    try:
        stored = _read(key)
        if stored.quick and optimised:
            return None
        serialised: list[Any] = [
            part or _read(own_key or "").parts[0]
            for part, own_key in zip(stored.parts, stored.shared, strict=True)
        ]
        deserialise = partial(
            deserialize_and_load, backend=device.client, execution_devices=[device]
        )
        with ThreadPoolExecutor(1) as beside, collection_paused():
            loading = [beside.submit(deserialise, *part) for part in serialised]
            if any(b"lapack" in part[0] for part in serialised):
                _load_lapack()
            return stored._replace(parts=[part.result() for part in loading])
    except Exception:  # whatever is missing or wrong, compiling anew is right
        return None


def _read(key: str) -> Code:
    """With its parts still serialised."""
    if (data := store.read(key)) is None:
        raise KeyError(key)
    return Code(*pickle.loads(data))


@cache
def _load_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it; stored code would crash without."""
    traced = jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((1, 1), np.float32))
    traced.lower(lowering_platforms=("cpu",))
