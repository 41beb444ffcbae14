"""The devices that jrqp runs on. `jax.default_backend` ignores a user's `jax.default_device`, so use these."""

from typing import Any

import jax


def default_device() -> Any:
    """Where JAX would run a computation."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def on_cpu() -> bool:
    """Whether that is a CPU."""
    return bool(default_device().platform == "cpu")


def local_devices() -> list[Any]:
    """All of this process's devices of that kind."""
    return jax.local_devices(backend=default_device().platform)
