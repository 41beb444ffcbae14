"""Settings for the tests, and for the examples in docstrings."""

import gc
import os
from functools import partial

import jax
import jax.numpy as jnp
import pytest
from hypothesis import settings

import jrqp
from jrqp.call_stack import with_room
from jrqp.compiling import executable

# The tests are nearly all compilation, so all but the set `defaults` ask XLA for the least of it.
FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):
    FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
# Tracing makes many objects and little garbage.
gc.set_threshold(200_000, 20, 20)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure(config):
    if config.option.markexpr == "defaults":
        return
    os.environ.setdefault("XLA_FLAGS", FLAGS)
    executable.OPTIMISING_COST = float("inf")
    executable.COMPILING_THREADS = 1
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)


def pytest_runtest_setup(item):
    if item.get_closest_marker("defaults") and item.config.option.markexpr != "defaults":
        pytest.skip("needs a run of its own, with -m defaults")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call(item):
    item.runtest = partial(with_room, item.runtest)


@pytest.fixture(autouse=True, scope="session")
def _surroundings(doctest_namespace, tmp_path_factory):
    doctest_namespace.update(jax=jax, jnp=jnp, jrqp=jrqp)
    # The workers of one run share a cache that starts empty, unless you name one to keep.
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    os.environ.setdefault("JRQP_CACHE_DIR", str(shared / "cache"))


@pytest.fixture
def uncached(monkeypatch):
    """For a test that patches the solver: call it to have the next solve traced anew."""
    monkeypatch.setenv("JRQP_CACHE", "0")
    executable.forget()
    yield executable.forget
    executable.forget()


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_code():
    """Compiled programs hold memory mappings, of which a process may have only so many."""
    yield
    jax.clear_caches()
