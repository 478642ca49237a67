import contextlib
import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

pytest_plugins = ["tests.commands", "tests.io.reading"]

# Compiling takes most of the tests' time, and this halves it.
_OLD_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * jax.__version__.startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0" + _OLD_EMITTERS)
# The workers inherit this. They fill the cores, so BLAS's own threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# It would give the experiments other keys.
os.environ.pop("SEED", None)

# Traced programs are many small objects, which the collector would otherwise visit again and again.
gc.set_threshold(100_000, 20, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """ArviZ's first import of the day writes a file, and fails if two workers do that at once."""
    with contextlib.suppress(ImportError):
        import arviz  # noqa: F401


_MAPS, _MAX_MAPS = Path("/proc/self/maps"), 45_000


@pytest.fixture(autouse=True)
def _room_to_compile():
    """Each compiled program maps some memory. At Linux's limit of 65,530 maps, XLA's compiler crashes."""
    if _MAPS.exists() and _MAPS.read_bytes().count(b"\n") > _MAX_MAPS:
        jax.clear_caches()
        gc.collect()


def _with_x64(enabled):
    # Not the context manager, which other threads would not see.
    previous = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", enabled)
    yield
    jax.config.update("jax_enable_x64", previous)


@pytest.fixture
def x64():
    yield from _with_x64(True)


@pytest.fixture(params=["float32", "float64"])
def precision(request):
    for _ in _with_x64(request.param == "float64"):
        yield request.param


@pytest.fixture
def key():
    return jax.random.key(0)
