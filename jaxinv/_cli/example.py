"""jaxinv example"""

import os
from pathlib import Path
from typing import Annotated

import typer

from jaxinv._cli import options
from jaxinv._cli.streams import for_shell, show, show_json
from jaxinv._core.errors import InputError
from jaxinv._core.files import check_writable, write_files

_PROBLEM_FILE = "problem.toml"


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave it out to list the examples.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to copy it. Default: ./NAME.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the examples, or copy one to a folder."""
    known = examples()
    if name is None:
        _list(known, as_json)
        return
    if name not in known:
        raise InputError(f"There is no example '{name}'. Choose from: {', '.join(known)}.")
    folder = folder or Path(name)
    files = _copy(known[name], folder)
    problem = str(folder / _PROBLEM_FILE)
    if as_json:
        show_json({"problem": problem, "files": files})
    else:
        show(f"Copied {', '.join(files)} to {folder}.\nNext: jaxinv solve {for_shell(problem)}")


def examples() -> dict[str, Path]:
    """Each example's folder by its name: inside the package, or under configs/ in a checkout."""
    package = Path(__file__).parent.parent
    shipped = package / "_examples"
    home = shipped if shipped.is_dir() else package.parent / "configs"
    return {path.parent.name: path.parent for path in sorted(home.glob(f"*/{_PROBLEM_FILE}"))}


def _list(known: dict[str, Path], as_json: bool) -> None:
    about = {name: _first_comment(folder / _PROBLEM_FILE) for name, folder in known.items()}
    if as_json:
        show_json({"examples": [{"name": name, "description": about[name]} for name in about]})
        return
    width = max(map(len, about))
    show("\n".join(f"{name:{width}}  {text}" for name, text in about.items()))
    show("\nCopy one with: jaxinv example NAME DIR")


def _first_comment(path: Path) -> str:
    lines = path.read_text(encoding="utf-8").splitlines()
    return next((line.lstrip("# ") for line in lines if line.startswith("#")), "")


def _copy(source: Path, folder: Path) -> list[str]:
    check_writable(folder)
    contents = {path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.is_file()}
    for name, content in contents.items():
        if os.path.lexists(folder / name) and not _holds(folder / name, content):
            raise InputError(
                f"{folder / name} exists and differs from the example's, so nothing was copied. "
                "Choose another folder."
            )
    write_files(folder, contents)
    return list(contents)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and os.access(path, os.R_OK) and path.read_bytes() == content
