"""From the entries of a problem file, or the arguments of Problem, to its Inputs."""

from collections.abc import Mapping
from dataclasses import replace

from jaxinv import _models
from jaxinv._core.errors import InputError
from jaxinv._core.fields import Dimension
from jaxinv._core.targets import LIMITS
from jaxinv._problem.cells.units import time_unit_named
from jaxinv._problem.cells.values import read_value
from jaxinv._problem.changes import read_evaluation
from jaxinv._problem.faults import Faults, choose, shown, suggestion
from jaxinv._problem.from_history import is_one_file, with_history, with_parts_and_history
from jaxinv._problem.ignored import ignored_columns
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import (
    COLUMNS,
    KEYS,
    MODELS,
    READING_SETTINGS,
    SETTINGS,
    columns_in,
    field_named,
    models_using,
    settings_in,
    tables_in,
)
from jaxinv._problem.stockouts import with_stockouts
from jaxinv._problem.tables.headers import ColumnMap, read_column_map
from jaxinv._problem.tables.measures import read_units
from jaxinv._problem.tables.table_reader import TableReader
from jaxinv._problem.tables.unused_columns import header_warnings

_SECTIONS = ("defaults", "settings", "columns")
_TOP_KEYS = ("model", "time_unit", "evaluation", *KEYS, "history", "in_stock", "units", *_SECTIONS)


def read_inputs(given: Mapping[str, object], label: str, faults: Faults) -> Inputs:
    for key in given:
        if (owner := tables_of_models().get(key)) and given.get("model") not in owner:
            faults.add(f"{label}: {shown(key)} is a table of model '{owner[0]}' only. Remove it.")
        elif key not in _TOP_KEYS and not owner:
            faults.add(f"{label}: {shown(key)} is not a known key.{_right_place(key, _TOP_KEYS)}")
    reader = _table_reader(given, label, faults)
    evaluation = "auto"
    with faults.collecting(f"{label}, evaluation"):
        evaluation = read_evaluation(reader.model, given.get("evaluation", "auto"))
    defaults = _read_values(given, "defaults", label, reader, faults)
    settings = _read_values(given, "settings", label, reader, faults)
    reader = replace(reader, ignore_zeros=settings.pop("leading_zeros", None) == "ignore")
    if "units" in given:
        place = f"{label}, units"
        units = read_units(given["units"], place, reader.columns, reader.ignore_zeros, faults)
        reader = replace(reader, units=units)
    inputs = Inputs(label, reader, evaluation, {}, defaults, settings)
    if "history" in given and "demand" in given:
        faults.stop(f"{label}: `history` and `demand` both give the demand. Remove one.")
    for name in tables_in(reader.model):
        with faults.collecting():
            if (
                name == "parts"
                and "history" in given
                and is_one_file(given["parts"], given["history"])
            ):
                inputs = with_parts_and_history(inputs, given["parts"], given["history"], faults)
            elif name in given:
                table = reader.read(name, given[name], f"{label}, {name}", faults, inputs.tables)
                inputs = replace(inputs, tables={**inputs.tables, name: table})
            elif name == "demand" and "history" in given and inputs.tables.keys() == {"parts"}:
                inputs = with_history(inputs, given["history"], faults)
    wanted = {"demand" if name == "history" else name for name in given}
    if any(name in wanted and name not in inputs.tables for name in tables_in(reader.model)):
        faults.raise_any()
    if given.keys() & {"in_stock", "stockouts"}:
        faults.raise_any()
        inputs = with_stockouts(inputs, given.get("in_stock"), faults)
    warnings = (*faults.warnings, *header_warnings(inputs), *ignored_columns(inputs))
    return replace(inputs, warnings=warnings)


def tables_of_models() -> dict[str, list[str]]:
    """The tables that only some models know, with those models."""
    names = [name for declaration in MODELS.values() for name in declaration.tables]
    return {name: [model for model in MODELS if name in MODELS[model].tables] for name in names}


def _table_reader(given: Mapping[str, object], label: str, faults: Faults) -> TableReader:
    examples = {"model": _models.DEFAULT, "time_unit": "year", "parts": "parts.csv"}
    for key, example in examples.items():
        if key not in given:
            faults.add(
                f'{label}: {key} is missing. Add a line such as {key} = "{example}" above the '
                "first [section]."
            )
    model = time_unit = columns = None
    with faults.collecting(f"{label}, model"):
        model = choose("a model", given.get("model", _models.DEFAULT), list(MODELS))
    with faults.collecting(f"{label}, time_unit"):
        time_unit = time_unit_named(given.get("time_unit", "year"))
    with faults.collecting():
        place = f"{label}, [columns]"
        columns = read_column_map(section_of(given.get("columns"), place), place, model)
    if None in (model, time_unit, columns) or not given.keys() >= examples.keys():
        faults.raise_any()
    return TableReader(str(model), str(time_unit), columns or ColumnMap())


def _read_values(
    given: Mapping[str, object], section: str, label: str, reader: TableReader, faults: Faults
) -> dict[str, object]:
    known = columns_in(reader.model)
    if section == "settings":
        known = settings_in(reader.model) | READING_SETTINGS
    place = f"{label}, [{section}]"
    values: dict[str, object] = {}
    with faults.collecting():
        for name, value in section_of(given.get(section), place).items():
            wanted = (field_named(reader.model, name) or known[name]) if name in known else None
            if wanted is None:
                what = "column" if section == "defaults" else f"setting of model '{reader.model}'"
                remedy = _right_place(name, tuple(known))
                faults.add(f"{place}: {shown(name)} is not a known {what}.{remedy}")
                continue
            # A stand-in, so that a value at fault is not reported as missing too.
            values[name] = () if wanted.dimension is Dimension.NAMES else 1
            with faults.collecting():
                values[name] = read_value(value, wanted, reader.time_unit, f"{place} {name}")
    return values


def _right_place(name: object, known: tuple[str, ...]) -> str:
    """The remedy for a name that does not belong where it stands."""
    if name in _TOP_KEYS:
        return " Move it to the top of the file, above the first [section]."
    if name in COLUMNS:
        return " Move it to [defaults]."
    if name in LIMITS:
        return f" It is a target: write targets = [{{ {name} = ... }}] above the first [section]."
    if name in (*SETTINGS, *READING_SETTINGS):
        return " Move it to [settings]."
    if models := models_using(str(name)):
        section = "settings" if name in MODELS[models[0]].settings else "defaults"
        return f" It belongs in the [{section}] of model {' or '.join(map(shown, models))}."
    return suggestion(name, known) or (
        f" Choose from: {', '.join(known)}." if known else " Remove it."
    )


def section_of(given: object, place: str) -> Mapping[str, object]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{place}: {shown(given)} is not a set of names with values.")
    return given or {}
