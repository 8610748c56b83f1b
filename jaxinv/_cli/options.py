"""The arguments and options that several commands share."""

import tomllib
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxinv
from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.options import METHODS

if TYPE_CHECKING:
    from jaxinv._problem.problem import Problem


class DeviceKind(StrEnum):
    CPU = "cpu"
    GPU = "gpu"


def flag(name: str, metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=text)


ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM", help="The problem's TOML file.")]
PlanFile = Annotated[
    Path | None, flag("--plan", "FILE", "The plan. Default: the problem's stock table.")
]
Method = Annotated[str, flag("--method", "METHOD", ", ".join(METHODS) + ".")]
Gap = Annotated[
    float | None,
    flag(
        "--gap",
        "GAP",
        "Work until the plan is proven within this share of the optimum (0.01 is 1%). "
        "0 asks for a proof of optimality.",
    ),
]
TimeLimit = Annotated[
    float | None, flag("--time-limit", "SECONDS", "Then return the best plan so far.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[Path | None, flag("--out", "DIR", "Write the plan, the result and a report here.")]
Set = Annotated[
    list[str] | None,
    flag(
        "--set",
        "NAME=VALUE",
        "Override a column in every row, a setting or the evaluation. May be repeated.",
    ),
]
Scale = Annotated[
    list[str] | None,
    flag("--scale", "NAME=FACTOR", "Multiply a column or a setting. May be repeated."),
]
Device = Annotated[
    DeviceKind | None,
    typer.Option("--device", help="Where to compute. Default: a GPU if JAX finds one."),
]


def load_problem(path: Path, overrides: list[str] | None, factors: list[str] | None) -> "Problem":
    """The problem in a file, with the changes that `--set` and `--scale` ask for."""
    progress.report("Reading the problem")
    return changed_problem(jaxinv.load(path), overrides, factors)


def changed_problem(
    problem: "Problem", overrides: list[str] | None, factors: list[str] | None
) -> "Problem":
    values = {name: toml_or_text(text) for name, text in pairs("--set", "VALUE", overrides)}
    scale = {name: _factor(name, text) for name, text in pairs("--scale", "FACTOR", factors)}
    progress.report("Working")
    return problem.changed(set=values, scale=scale) if values or scale else problem


def pairs(option: str, right_side: str, texts: list[str] | None) -> Iterator[tuple[str, str]]:
    seen = set()
    for text in texts or ():
        name, equals, value = (piece.strip() for piece in text.partition("="))
        if not (name and equals):
            raise InputError(f"Cannot read '{option} {text}'. Write {option} NAME={right_side}.")
        if name in seen:
            raise InputError(f"{option} names '{name}' twice. Give it once.")
        seen.add(name)
        yield name, value


def toml_or_text(text: str) -> Any:  # whatever TOML holds; the reader of a value checks it
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _factor(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--scale {name}: '{text}' is not a number. Write, for example, --scale {name}=1.5."
        ) from None
