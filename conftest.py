"""Settings for the tests, and for the examples in docstrings."""

import os

import jax
import jax.numpy as jnp
import pytest
from hypothesis import settings

import jrqp

# The tests are nearly all compilation, so they ask XLA for the least of it.
FLAGS = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", FLAGS)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _surroundings(doctest_namespace, tmp_path_factory):
    doctest_namespace.update(jax=jax, jnp=jnp, jrqp=jrqp)
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_code():
    """Compiled programs hold memory mappings, of which a process may have only so many."""
    yield
    jax.clear_caches()
