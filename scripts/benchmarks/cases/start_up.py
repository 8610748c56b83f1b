"""The whole air-carrier command, beside the imports that it cannot do without."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.benchmarks.harness import Case, Rival

PROBLEM = Path(__file__).parents[3] / "configs" / "air-carrier" / "problem.toml"


def run(*command, **environment):
    # An installed package has its bytecode, so a checkout gets to keep its own too.
    inherited = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }
    return subprocess.run(
        command, env=inherited | environment, capture_output=True, check=True
    ).returncode


def solve(cache):
    return run(Path(sys.executable).with_name("jaxinv"), "solve", PROBLEM, JAXINV_CACHE_DIR=cache)


def cold():
    with tempfile.TemporaryDirectory() as cache:
        return solve(cache)


def imports():
    return run(sys.executable, "-c", "import jax, pandas")


def cases():
    size = "jaxinv solve on the air carrier"
    with tempfile.TemporaryDirectory() as cache:
        yield Case(
            "command, warm cache", size, lambda: solve(cache), {"imports": Rival(imports, 1 / 3)}
        )
    yield Case("command, cold cache", size, cold, {"imports": Rival(imports, 1 / 10)})
