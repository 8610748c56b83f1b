"""Looks up the cells of a column in erp_codes.toml."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from jaxinv._problem.tables.vocabulary import plain


class Meaning(NamedTuple):
    kind: str
    listed: bool  # by a system's own name or code, and not by an everyday word


def meanings(section: str, values: Sequence[str], header: str, coded: bool = True) -> list[Meaning]:
    """`section` is one of the file's. Unless the column is `coded`, numbers mean nothing."""
    present = set(map(_bare, values))
    names: dict[str, str] = {}
    for system in _catalogue()[section]:
        known = {_bare(n): kind for kind, some in system.get("names", {}).items() for n in some}
        own = set(map(_bare, system.get("own", ())))
        shown = (present - own) & known.keys() or re.search(
            system.get("header", "^$"), _bare(header)
        )
        names |= {name: kind for name, kind in known.items() if shown or name not in own}

    def of(value: str) -> Iterator[Meaning]:
        if _bare(value) in names:
            yield Meaning(names[_bare(value)], True)
        for kind, pattern in _patterns(section, "codes") if coded else ():
            if re.match(rf"(?:{pattern})\b", value):
                yield Meaning(kind, True)
        # WardIssueReturn has three words. In WH/IN/*, IN is not the start of a phrase.
        words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", value[:100]))
        words = words.replace("/", " / ") if "/*" in value else re.sub(r"[\W_]+", " ", words)
        for kind, pattern in _patterns(section, "words"):
            if re.search(rf"\b(?:{pattern})\b", words):
                yield Meaning(kind, False)

    return [next(of(value), Meaning("unknown", False)) for value in values]


def system_that_orders_below(headers: Sequence[str]) -> str | None:
    """The system that wrote these headers, if it orders only below a reorder point."""
    for system in _catalogue()["orders_below"]:
        if any(re.fullmatch(system["headers"], _bare(header)) for header in headers):
            return str(system["system"])
    return None


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", plain(text).removesuffix(".0"))


@cache
def _patterns(section: str, key: str) -> list[tuple[str, str]]:
    given = (pair for system in _catalogue()[section] for pair in system.get(key, {}).items())
    return [(kind, re.sub(r"\n\s*", "", pattern)) for kind, pattern in given]


@cache
def _catalogue() -> dict[str, list[dict[str, Any]]]:
    return tomllib.loads(files(__package__).joinpath("erp_codes.toml").read_text("utf-8"))
