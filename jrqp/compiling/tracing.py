"""What makes JAX trace a function again, and what is said when a user's function cannot be traced."""

import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import jax
from jax.extend import source_info_util

# JAX remembers what a named branch, a loop's body or a jitted function traced to, whatever globals it
# read. But it does so for each value of a context like this.
_reading = jax.make_user_context(default_value=0)
_readings = itertools.count(1)


def read_afresh() -> AbstractContextManager:
    """A context in which JAX remembers nothing that it has traced outside it."""
    context: AbstractContextManager = _reading(next(_readings))
    return context


def remembering() -> AbstractContextManager:
    """A context that undoes `read_afresh`, for jrqp's own functions, which read only their arguments."""
    context: AbstractContextManager = _reading(0)
    return context


def in_one_place() -> AbstractContextManager:
    """A context whose operations are all recorded as coming from here, so JAX walks no stack for each."""
    context: AbstractContextManager = source_info_util.user_context(
        source_info_util.current().traceback
    )
    return context


@contextmanager
def explaining() -> Iterator[None]:
    """A context in which JAX's refusals to differentiate a user's function come with their remedies."""
    try:
        yield
    except (TypeError, ValueError, NotImplementedError) as error:
        for sign, remedy in _REMEDIES.items():
            if sign in str(error) and "jrqp" not in str(error):
                raise type(error)(
                    f"jrqp cannot differentiate one of your functions: {remedy}"
                ) from error
        raise


_REMEDIES = {
    "to a custom_vjp function": (
        "it needs second derivatives and forward mode, which a jax.custom_vjp does not have; "
        "give that rule as a jax.custom_jvp"
    ),
    "callbacks do not support JVP": (
        "a callback has no derivative; wrap it in a jax.custom_jvp, whose rule needs a derivative in turn"
    ),
    "Reverse-mode differentiation does not work for lax.while_loop": (
        "it needs reverse mode, which a loop of unknown length does not have; "
        "use lax.scan, or lax.custom_root around the loop"
    ),
}
