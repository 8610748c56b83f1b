from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parent.parent


def pytest_configure():
    # Compiling dominates the suite, and its processes compile many of the same programs.
    jax.config.update("jax_compilation_cache_dir", str(ROOT / ".jax_cache"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="session")
def configs():
    return ROOT / "configs"
