"""Fingerprints of programs and of this machine, the same in every process."""

import dataclasses
import hashlib
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from jrqp.loaded import code_digest

_PLAIN = (type(None), bool, int, float, str, bytes, np.generic, np.dtype)
# JAX's settings that change what a traced function computes, besides the precision.
_SETTINGS = (
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_use_simplified_jaxpr_constants",
)


class NoFingerprintError(Exception):
    """A value means nothing outside this process."""


def fingerprint(value: Any) -> str:
    """A digest of plain data, pytree structures, jrqp's own functions and whatever has a `digest`."""
    return hashlib.sha256("\0".join(_spelt(value)).encode()).hexdigest()


def _spelt(value: Any) -> Iterator[str]:
    parts: Any
    if isinstance(value, _PLAIN):
        yield repr(value)
        return
    if isinstance(value, np.ndarray):
        parts = value.shape, value.dtype, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, jax.tree_util.PyTreeDef):
        parts = value.node_data(), *value.children()
    elif isinstance(value, tuple | list):
        parts = value
    elif isinstance(value, dict):
        parts = value.items()
    elif hasattr(value, "__qualname__"):
        parts = (_own_name(value),)
    elif getattr(value, "digest", None) is not None:
        parts = (value.digest,)
    elif dataclasses.is_dataclass(value) and not hasattr(value, "digest"):
        parts = type(value), *(getattr(value, field.name) for field in dataclasses.fields(value))
    else:
        raise NoFingerprintError
    yield "("
    for part in parts:
        yield from _spelt(part)
    yield ")"


def _own_name(named: Any) -> str:
    """The name of a class or function whose source the environment's fingerprint covers."""
    if named.__module__.partition(".")[0] not in ("jrqp", "builtins") or "<" in named.__qualname__:
        raise NoFingerprintError
    return f"{named.__module__}.{named.__qualname__}"


def environment(device: jax.Device) -> tuple:
    """All that compiled code depends on, besides the program."""
    if (code := code_digest()) is None:
        raise NoFingerprintError
    return (
        code,
        _installation(),
        device.platform,
        device.device_kind,
        device.client.platform_version,
        device.id,
        jax.device_count(),
        [os.environ.get(name) for name in ("XLA_FLAGS", "JRQP_KERNELS")],
        [str(jax.config.values.get(name)) for name in _SETTINGS],
    )


@cache
def _installation() -> str:
    versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    return repr((versions, _processor()))


def _processor() -> list[str]:
    """Code for one processor can crash another that shares its home folder."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        told = ("model", "cpu family", "flags", "Features", "CPU part", "isa")
        if found := [line for line in first.splitlines() if line.startswith(told)]:
            return found
    return [platform.machine(), platform.processor(), platform.node()]
