import gc
import os
import tempfile
from pathlib import Path

# Compiling is most of a test's time, and without LLVM's optimiser it is three times as quick.
# `runtime/test_optimised.py` checks the optimised code, in a process of its own.
os.environ["XLA_FLAGS"] = (
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
# The cache is on, as it is for users. It starts empty, and a run's workers and children share it.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxfd-tests-")
    os.environ["JAXFD_CACHE_DIR"] = os.environ.get("JAXFD_TEST_CACHE_DIR", _CACHE.name)

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxfd  # noqa: F401  (turns on float64 before any test makes an array)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# JAX's caches hold millions of objects, which the collector would otherwise keep revisiting.
gc.set_threshold(200_000, 50, 100)


@pytest.fixture(autouse=True)
def _room_for_compiled_code():
    """Compiled code takes memory mappings, and a Linux process fails once it has 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


def pytest_sessionfinish():
    gc.freeze()
