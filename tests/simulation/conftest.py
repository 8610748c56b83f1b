import tomllib

import pytest

import jaxinv


@pytest.fixture(scope="session")
def impeller(configs):
    """The impeller example, optionally with other asking orders."""

    def build(asks=None):
        tables = tomllib.loads((configs / "impeller" / "problem.toml").read_text())
        for location, asked in zip(tables["locations"], asks or (), strict=False):
            location["asks"] = asked
        return jaxinv.Problem(**tables)

    return build
