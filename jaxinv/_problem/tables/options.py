"""The options of a table, as a problem or the flags of a command give them."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TypeGuard

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import choose, shown, suggestion

MAX_HEADER_ROW = 1_000
SUMMABLE = ("demand", "stock", "history")
_CHOICES = {
    "decimal": (".", ","),
    "issues": ("positive", "negative"),
    "period": ("day", "week", "month", "quarter", "year"),
    "dates": ("dmy", "mdy", "ymd"),
    "empty": ("zero", "skip"),
    "negative": ("zero",),
    "unknown": ("skip",),
    "transfers": ("count",),
    "round": ("down", "up"),
}
_OF_ALL = ("header_row", "where", "blank", "decimal", "negative", "duplicates", "dates")
_OF_SOME = {
    **dict.fromkeys(("issues", "start", "end", "empty", "skip"), ("history",)),
    "period": ("history", "in_stock"),
    "transfers": ("history",),
    "round": ("parts", "stock", "targets"),
}
NAMES = (*_OF_ALL, *_OF_SOME, "unknown")


class Undecided(InputError):
    """A table could mean two things. `likely` holds the options that its content points to.

    `guess` says what those assume beyond the evidence.
    """

    def __init__(
        self,
        evidence: str,
        remedy: str = "",
        likely: Mapping[str, object] | None = None,
        guess: str = "",
    ):
        super().__init__(f"{evidence}\n{remedy}".rstrip())
        self.evidence, self.likely, self.guess = evidence, likely or {}, guess


@dataclass(frozen=True)
class Filter:
    header: str
    values: tuple[str, ...]
    keeps: bool  # False: the rows with these values are left out


@dataclass(frozen=True)
class Options:
    header_row: tuple[int, ...] | None = None  # (): there is no header
    where: tuple[Filter, ...] = ()
    blank: tuple[str, ...] = ()
    decimal: str | None = None
    issues: str | None = None
    start: str | None = None
    end: str | None = None
    period: str | None = None
    dates: str | None = None
    empty: str | None = None
    skip: tuple[str, ...] = ()
    duplicates: str | None = None
    negative: str | None = None
    unknown: str | None = None
    round: str | None = None
    transfers: str | None = None
    # How the user gives options, so that a message can spell one ready to paste.
    table: str = ""  # empty where the source takes no options
    flags: bool = False
    path: str | list[str] | None = None  # as written; None for rows or a DataFrame
    given: Mapping[str, object] = field(default_factory=dict)

    def spelt(self, **options: object) -> str:
        """These options as the user would add them."""
        if self.flags:
            return " ".join(_flag(name, value) for name, value in options.items())
        if "where" in options and isinstance(earlier := self.given.get("where"), Mapping):
            assert isinstance(options["where"], Mapping)
            options["where"] = {**earlier, **options["where"]}
        pairs = ", ".join(f"{name} = {toml_value(value)}" for name, value in options.items())
        if self.given:
            return pairs
        source = "rows = [...]" if self.path is None else f"path = {toml_value(self.path)}"
        return f"{self.table} = {{ {source}, {pairs} }}"

    def named(self, option: str) -> str:
        return "--" + option.replace("_", "-") if self.flags else f"`{option}`"

    def column(self, name: str, header: str) -> str:
        """How the user says which column plays a part."""
        if not self.flags:
            return f"[columns.{self.table}] {name} = {toml_value(header)}"
        return f"--column {name}={_quoted(header) if header else ''}"


NO_OPTIONS = Options()


def split_options(source: object, table: str, place: str) -> tuple[object, Options]:
    """A problem's entry for a table, as the table itself and its options."""
    given = dict(source) if isinstance(source, Mapping) else {}
    if isinstance(source, Mapping):
        sources = [given.pop(key) for key in ("path", "rows") if key in given]
        if len(sources) != 1:
            raise InputError(
                f"{place}: {shown(source)} is not a table. Give a path, a list of rows, or a path "
                f'with options, as in {table} = {{ path = "{table}.csv", decimal = "," }}.'
            )
        source = sources[0]
    several = source if isinstance(source, list | tuple) else [source]
    paths = [
        getattr(one, "written", None) or os.fspath(one)
        for one in several
        if isinstance(one, str | os.PathLike)
    ]
    path = paths[0] if len(paths) == 1 else paths or None
    return source, read_options(given, table, place, path=path)


def read_options(
    given: Mapping[str, object],
    table: str,
    place: str,
    path: str | list[str] | None = None,
    flags: bool = False,
) -> Options:
    given = {name: value for name, value in given.items() if value is not None}
    read: dict[str, object] = {}
    for name, value in given.items():
        if name not in NAMES:
            remedy = suggestion(name, NAMES) or f" Choose from: {', '.join(NAMES)}."
            raise InputError(f"{place}: {shown(name)} is not an option of a table.{remedy}")
        what = "--" + name.replace("_", "-") if flags else f"{place}, {name}"
        if table not in _OF_SOME.get(name, (table,)) or (name, table) == ("unknown", "parts"):
            raise InputError(f"{what}: this option does not apply to `{table}`. Leave it out.")
        if name == "duplicates":
            choices = ("sum",) * (table in SUMMABLE) + ("first",)
            read[name] = choose(f"a choice of {what}", value, choices)
        elif name in _CHOICES:
            read[name] = choose(f"a choice of {what}", value, _CHOICES[name])
        elif name == "header_row":
            read[name] = _header_rows(value, what)
        elif name == "where":
            read[name] = _filters(value, what)
        else:
            read[name] = _texts(value, what) if name in ("skip", "blank") else _text(value, what)
    return Options(table=table, flags=flags, path=path, given=given, **read)  # type: ignore[arg-type]


def toml_value(value: object) -> str:
    """A value as it stands in one line of TOML."""
    if isinstance(value, Mapping):
        pairs = (f"{toml_key(str(key))} = {toml_value(one)}" for key, one in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    plain = value if isinstance(value, int | float) else str(value)
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def _flag(name: str, value: object) -> str:
    if isinstance(value, Mapping):
        conditions = (
            f"{header}!={_joined(one['not'])}"
            if isinstance(one, Mapping)
            else f"{header}={_joined(one)}"
            for header, one in value.items()
        )
        return " ".join(f"--{name} {json.dumps(one, ensure_ascii=False)}" for one in conditions)
    text = _joined(value) if isinstance(value, list) else str(value)
    return f"--{name.replace('_', '-')} {_quoted(text)}"


def _joined(values: Sequence[object]) -> str:
    return ",".join(f'"{one}"' if "," in str(one) else str(one) for one in values)


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"\w[\w,.-]*", text) else json.dumps(text, ensure_ascii=False)


def _header_rows(value: object, what: str) -> tuple[int, ...]:
    given = list(value) if isinstance(value, list | tuple | range) else [value]
    rows = [int(row) for row in given if _is_number(row) and row % 1 == 0]
    if rows == [0] and len(given) == 1:
        return ()
    if not rows or len(rows) < len(given) or not all(0 < row <= MAX_HEADER_ROW for row in rows):
        raise InputError(
            f"{what}: {shown(value)} is not a row from 1 to {MAX_HEADER_ROW:,}, a list of such "
            "rows, or 0 for a table without a header."
        )
    return tuple(sorted(set(rows)))


def _filters(value: object, what: str) -> tuple[Filter, ...]:
    if not isinstance(value, Mapping):
        raise InputError(f'{what}: {shown(value)} is no filter. Write {{ Plant = ["A", "B"] }}.')
    filters = []
    for header, values in value.items():
        negated = isinstance(values, Mapping) and list(values) == ["not"]
        texts = _texts(values["not"] if negated else values, what)
        filters.append(Filter(_text(header, what), texts, keeps=not negated))
    return tuple(filters)


def _texts(value: object, what: str) -> tuple[str, ...]:
    several = isinstance(value, list | tuple | set | range)
    return tuple(_text(one, what) for one in (value if several else [value]))  # type: ignore[attr-defined]


def _is_number(value: object) -> TypeGuard[float]:
    if isinstance(value, bool | np.timedelta64):
        return False
    return isinstance(value, int | float | np.integer | np.floating) and bool(-1e30 < value < 1e30)


def _text(value: object, what: str) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, str):
        return value.encode(errors="replace").decode().strip()
    if isinstance(value, bool) or _is_number(value):
        return str(value).removesuffix(".0")
    raise InputError(f"{what}: {shown(value)} is neither text nor a number.")
