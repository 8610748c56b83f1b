import shlex
from pathlib import Path

import pandas as pd
import pytest

from jaxinv._cli.app import run
from tests.problem.helpers import CASES


@pytest.fixture
def rates(tmp_path, capsys):
    """Run the command on cases' files or on texts: the rates by key, or None, and all it said."""

    def path_of(source, number):
        if isinstance(source, Path):
            return source
        if isinstance(source, str) and "\n" not in source:
            return CASES / source
        path = tmp_path / f"history{number or ''}"
        path.write_bytes(source.encode() if isinstance(source, str) else source)
        return path

    def rates(source, flags="", column=-2):
        sources, out = source if isinstance(source, list) else [source], tmp_path / "demand.csv"
        paths = [str(path_of(one, number)) for number, one in enumerate(sources)]
        status = run(["rates", *paths, "--out", str(out), *shlex.split(flags)])
        said = "".join(capsys.readouterr())
        if status:
            return None, said
        rows = pd.read_csv(out, dtype=str).to_numpy()
        return {" ".join(row[:-2]): round(float(row[column]), 6) for row in rows}, said

    return rates
