"""Which known column a header means, and the unit that it carries."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from jaxinv._core.errors import InputError
from jaxinv._core.fields import LEVEL_PREFIX, Dimension
from jaxinv._core.targets import LIMITS
from jaxinv._models import DEFAULT
from jaxinv._problem.faults import nearest, shown, suggestion
from jaxinv._problem.schema import (
    COLUMNS,
    KEY_NAMES,
    KEYS,
    LIFE_COLUMNS,
    MODELS,
    RECORD_COLUMNS,
    field_named,
    tables_in,
)

KNOWN_NAMES = (*KEY_NAMES, *COLUMNS)
_OF_EXPORTS = ("date", "quantity", "unit", "since", "price_unit", "price_per")
_OF_UNITS = ("unit", "factor", "denominator")
_WITH_UNIT = re.compile(r"(.*?)(?:\[([^\[\]]*)\]|\(([^()]*)\))\s*", re.DOTALL)
_LEVEL = re.compile(r"\s*critical[\s_-]*level\s*\.(.+)", re.IGNORECASE | re.DOTALL)
_SPELT_UNITS = {
    Dimension.TIME: r"(.*?)(?: in)? (hours|days|weeks|months|years)",
    Dimension.PER_TIME: r"(.*?)((?: per |/ ?)(?:hour|day|week|month|year))",
}
_MAX_LENGTH = 300  # anything longer is no header of ours


@dataclass(frozen=True)
class Header:
    name: str
    unit: str = ""
    mapped: bool = False  # named by [columns]
    summed: "Alias | None" = None  # as one of several that add up


@dataclass(frozen=True)
class Alias:
    own: str  # the user's header
    name: str
    unit: str
    table: str | None  # None: every table
    summands: tuple[str, ...] = ()  # all the headers of a sum, this one among them


@dataclass(frozen=True)
class ColumnMap:
    """The [columns] of a problem: a user's own names for known columns."""

    aliases: tuple[Alias, ...] = ()

    def resolve(self, header: str, table: str, known: Collection[str]) -> Header | None:
        """The column of `known` that `header` stands for."""
        base, unit = split_unit(header)
        for alias in self.aliases:
            # `since` is about the history, in whichever of the two tables it stands.
            scopes = (None, table, "history") if alias.name == "since" else (None, table)
            if alias.table not in scopes or alias.name not in known or not alias.own:
                continue
            own_base, own_unit = split_unit(alias.own)
            exact = header.strip().casefold() == alias.own.strip().casefold()
            if exact or (squeezed(base) == squeezed(own_base) != "" and not (unit and own_unit)):
                summed = alias if alias.summands else None
                return Header(alias.name, alias.unit or unit or own_unit, True, summed)
        if table == "stock" and (level := _LEVEL.fullmatch(header)):
            return Header(LEVEL_PREFIX + level[1].strip())
        names = {
            squeezed(name): name
            for name in known
            if not (self.aliases and self.refuses(table, name))
        }
        if squeezed(base) in names:
            return Header(names[squeezed(base)], unit)
        return _with_spelt_unit(header, names)

    def refuses(self, table: str, name: str) -> bool:
        """Whether an empty header says that no column of the table is `name`."""
        return any((a.name, a.own) == (name, "") and a.table in (None, table) for a in self.aliases)


def _with_spelt_unit(header: str, names: Mapping[str, str]) -> Header | None:
    """`lead_time_days`, `Rate per month`. Not `stock_days`, which is something else."""
    for dimension, pattern in _SPELT_UNITS.items():
        match = re.fullmatch(pattern, header[:_MAX_LENGTH].lower().replace("_", " ").strip())
        name = names.get(squeezed(match[1])) if match else None
        if match and name in COLUMNS and COLUMNS[name].dimension is dimension:
            return Header(name, match[2])
    return None


def read_column_map(given: Mapping[str, object], place: str, model: str | None = None) -> ColumnMap:
    """Entries read `sku = "Item no"`, or the other way round. A table may have its own."""
    tables, known = KEYS, KNOWN_NAMES
    if model is not None:
        tables = tables_in(model)
        known = (*known, *MODELS[model].columns, *(key for keys in tables.values() for key in keys))
    sections = {
        key: value
        for key, value in given.items()
        if key in (*tables, "history", "in_stock", "units")
        and isinstance(value, Mapping)
        and not _summands(value)
    }
    scoped = [(table, *entry) for table, section in sections.items() for entry in section.items()]
    general = [(None, key, value) for key, value in given.items() if key not in sections]
    aliases = []
    for table, key, value in [*scoped, *general]:
        summands = _summands(value) or []
        for own in summands or (value if isinstance(value, list | tuple) else [value]):
            if not isinstance(key, str) or not isinstance(own, str):
                raise InputError(
                    f'{place}, {shown(key)}: {shown(own)} is not a header. Write sku = "Item no".'
                )
            alias = _alias(key, own, table, place, known)
            column = field_named(model or DEFAULT, alias.name)
            if summands and not (column and column.dimension.is_number and table != "history"):
                raise InputError(f"{place}, {key}: this cannot be a sum. Name one header.")
            aliases.append(replace(alias, summands=tuple(map(str, summands))))
    return ColumnMap(tuple(aliases))


def _summands(value: object) -> list[object] | None:
    """The headers in `{ sum = ["A", "B"] }`."""
    given = value.get("sum") if isinstance(value, Mapping) and len(value) == 1 else None
    return list(given) if isinstance(given, list | tuple) and given else None


def _alias(key: str, value: str, table: str | None, place: str, known: Collection[str]) -> Alias:
    # quantity = "stock" names a header Quantity, unless it stands among the history's names.
    first = [name for name, column in RECORD_COLUMNS.items() if column.table == table]
    last = (*RECORD_COLUMNS, *LIFE_COLUMNS, "supplier")
    own_names = {"history": _OF_EXPORTS, "in_stock": _OF_EXPORTS, "units": _OF_UNITS}.get(
        table or "", first
    )
    for names in (own_names, known, _OF_EXPORTS, last):
        for ours, own in ((key, value), (value, key)):
            name, unit = split_unit(ours)
            if name in names or (table == "targets" and name in LIMITS):
                return Alias(own, name, unit, table)
    hint = suggestion(key, (*known, *_OF_EXPORTS, *last)) or suggestion(value, known)
    raise InputError(
        f"{place}: neither {shown(key)} nor {shown(value)} is a known column.{hint} "
        'Write sku = "Item no".'
    )


def split_unit(header: str) -> tuple[str, str]:
    """`Lead Time (months)` as its name and its unit."""
    match = _WITH_UNIT.fullmatch(header) if len(header) <= _MAX_LENGTH else None
    if match is None:
        return header.strip(), ""
    return match[1].strip(), (match[2] or match[3] or "").strip()


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """A name without case, spacing or punctuation. A % stays, since it changes the meaning."""
    return re.sub(r"[^\w%]|_", "", name.casefold())


def looks_like(header: str, absent: Collection[str], present: Collection[str]) -> str | None:
    """The known column of which an unknown header may be a misspelling."""
    bare = squeezed(split_unit(header)[0])
    names = {squeezed(name): name for name in absent}
    wordier = (name for name in names if len(name) > 3 and name in bare)  # Unit price
    match = nearest(bare, names, cutoff=0.75) or next(wordier, None)
    return names[match] if match else nearest(header, present, cutoff=0.85)
