from pathlib import Path

import pytest

import jaxinv
from tests.cli.conftest import command, process  # noqa: F401

pytest.register_assert_rewrite("tests.sweeps.helpers")

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def pool():
    return jaxinv.load(HERE / "pool.toml")


@pytest.fixture(scope="session")
def long_sweep():
    return HERE / "long.toml"


@pytest.fixture(scope="session")
def undisturbed(long_sweep):
    return jaxinv.sweep(long_sweep)
