import json
import os
import subprocess
import sys
from typing import NamedTuple

import pytest

from jaxinv._cli.app import run

# What the installed command runs.
ENTRY = "import sys; from jaxinv._cli import main; sys.exit(main())"


class Ending(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def command(capsys):
    """Run a command line in this process."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return Ending(status, *capsys.readouterr())

    return call


@pytest.fixture
def process():
    """Start the command in a process of its own, after the Python statements in `before`."""

    def start(*arguments, before="", environment=(), **streams):
        return subprocess.Popen(
            [sys.executable, "-c", f"{before}\n{ENTRY}", *map(str, arguments)],
            env=os.environ | dict(environment),
            text=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
        )

    return start


@pytest.fixture
def air_carrier(configs):
    return configs / "air-carrier" / "problem.toml"
