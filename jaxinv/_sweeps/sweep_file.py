"""The TOML file of a sweep."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxinv._problem.faults import Faults, shown, suggestion
from jaxinv._problem.problem import Problem, load
from jaxinv._problem.problem_file import read_toml, table_path
from jaxinv._sweeps.job import EVALUATE

_KEYS = ("problem", "method", "gap", "time_limit", "plan", "plans", "scenarios", "set", "scale")


def read_sweep(
    path: Path, arguments: Mapping[str, Any], axes: Mapping[str, Mapping[str, Any]] | None = None
) -> tuple[Problem, dict[str, Any]]:
    """The problem, and the file's other keys, or in their place the `arguments` not None.

    `axes` are added to its `set` and `scale`. With them, the file may be a problem's.
    """
    given, faults = read_toml(path), Faults()
    if axes and "problem" not in given:
        return load(path), {**dict.fromkeys(_KEYS[1:]), **arguments, **axes}
    for verb, section in (axes or {}).items():
        if isinstance(own := given.get(verb, {}), Mapping):
            given[verb] = {**own, **section}
    if not isinstance(given.get("problem"), str):
        faults.stop(
            f"{path}: this is not a sweep, since it names no problem file. A sweep starts with a "
            'line such as problem = "problem.toml", and lists values under [set] and [scale]. '
            "To sweep a problem file itself, add an option such as --along scale.rate=0.5:2:100."
        )
    for key in given:
        if key not in _KEYS:
            remedy = suggestion(key, _KEYS) or " Values that vary belong in [set] or [scale]."
            faults.add(f"{path}: {shown(key)} is not a known key.{remedy}")
    faults.raise_any()
    for key in ("problem", "plan", "scenarios"):
        if isinstance(given.get(key), str):
            given[key] = table_path(path, given[key])
    chosen = {key: value for key, value in arguments.items() if value is not None}
    # One file serves both to solve its scenarios and to put a plan through them.
    if "plan" in chosen:
        given.pop("method", None)
    elif chosen.get("method", EVALUATE) != EVALUATE:
        given.pop("plan", None)
    return load(given.pop("problem")), dict.fromkeys(_KEYS[1:]) | given | chosen
