"""The TOML file of a problem."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._problem.formats.text import decode, read_bytes
from jaxinv._problem.tables.limits import MAX_PROBLEM_FILE_BYTES

_REMEDIES = (
    ("\u00a0", "Replace its no-break space with an ordinary one."),
    (r"[“”„‘’]", 'Use straight quotes: ".'),
    (r"\\", "Write folders with / and not with \\."),
    (r"=\s*\d[\d.]*,\d", 'Write numbers with a decimal point and no separators, or in "quotes".'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^[^=\[]*$", 'A problem file is TOML, with lines such as model = "pooling".'),
    (r"=\s*[^\s\"'\[{][^\"']*$", 'Put text, and a number with a unit, in quotes: "2 days".'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's contents, whichever editor saved it."""
    data = read_bytes(path, MAX_PROBLEM_FILE_BYTES, "Move its tables into CSV files.")
    text = re.sub(r"\r+\n?", "\n", decode(data, str(path))[0])
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}.{_advice(text, error)}"
        ) from None


class TablePath(str):
    """A path that remembers how the problem file wrote it, for messages."""

    written: str


def with_paths(problem_file: Path, table: object) -> object:
    """A problem file's entry for a table, with its path made good."""
    if isinstance(table, dict) and "path" in table:
        return table | {"path": with_paths(problem_file, table["path"])}
    if isinstance(table, list) and all(isinstance(path, str) for path in table):
        return [with_paths(problem_file, path) for path in table]
    if not isinstance(table, str):
        return table
    path = TablePath(table_path(problem_file, table))
    path.written = table
    return path


def table_path(problem_file: Path, written: str) -> str:
    """The path of a table, which the problem file gives relative to itself."""
    folder = os.path.dirname(problem_file)
    path = os.path.join(folder, os.path.expanduser(written) if "\0" not in written else written)
    return path if os.path.exists(path) else path.replace("\\", "/")


def _advice(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
    remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, line[:300]))
    remedy = "Give each key once." if "overwrite" in str(error) else next(remedies, "Correct it.")
    return f" The line reads {shown(line.strip())}. {remedy}"
