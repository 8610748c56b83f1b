"""The TOML file of a problem."""

import tomllib
from pathlib import Path
from typing import Any

from jaxinv._core.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's contents, whichever editor saved it."""
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None


def table_path(problem_file: Path, written: str) -> str:
    return str(problem_file.parent / written)
