import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# Compiling dominates the suite. These settings come before JAX is imported, and through the
# environment they reach every process that a test starts.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

# Unoptimised machine code compiles five times as fast, and tests check values, not speed. Only
# the pinned XLA is sure to know these switches. `XLA_FLAGS= scripts/test` compiles as for users.
if f"jaxlib=={version('jaxlib')}" in (ROOT / "constraints.txt").read_text().split():
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
        " --xla_cpu_parallel_codegen_split_count=1",
    )

gc.set_threshold(200_000)  # as the command does: tracing makes many lasting objects


@pytest.fixture(scope="session")
def configs():
    return ROOT / "configs"


@pytest.fixture
def unpadded(monkeypatch):
    """For a few fast movers. Padded to a tile, each call would run hundreds of long recursions."""
    monkeypatch.setattr("jaxinv._runtime.chunks._TILE_BYTES", 1)
