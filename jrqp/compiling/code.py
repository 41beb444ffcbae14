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

    def __call__(self, *leaves: ArrayLike) -> PyTree:
        """Run it."""
        return (
            self.parts[0](*leaves) if self.script is None else self.script.run(self.parts, *leaves)
        )


def save(key: str, code: Code) -> None:
    """Put it in the store, if that is on."""
    if store.capacity():
        with suppress(Exception):  # not every program or backend can be stored
            store.write(key, pickle.dumps(([*map(serialize, code.parts)], *code[1:])))


def load(key: str, device: jax.Device, optimised: bool) -> Code | None:
    """What the store has under `key`, if that is good enough."""
    if (data := store.read(key)) is None:
        return None
    try:
        stored = Code(*pickle.loads(data))
        if stored.quick and optimised:
            return None
        serialised: list[Any] = stored.parts
        deserialise = partial(
            deserialize_and_load, backend=device.client, execution_devices=[device]
        )
        with ThreadPoolExecutor(1) as beside, collection_paused():
            loading = [beside.submit(deserialise, *part) for part in serialised]
            if any(b"lapack" in part[0] for part in serialised):
                _load_lapack()
            return stored._replace(parts=[part.result() for part in loading])
    except Exception:  # whatever is wrong with it, compiling anew is right
        return None


@cache
def _load_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it; stored code would crash without."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), np.float32))
