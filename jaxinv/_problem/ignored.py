"""Warnings on columns that the problem's model ignores, each with the models that use it."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from jaxinv._core.fields import Dimension
from jaxinv._core.network import Network
from jaxinv._problem.faults import listed, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import COLUMNS, MODELS, models_using
from jaxinv._problem.tables.headers import split_unit, squeezed
from jaxinv._problem.tables.table import Table
from jaxinv._problem.tables.vocabulary import KNOWN, rank

# A value of these is a fault under a model that lacks them, and the fault names the others.
_REFUSED = ("lead_time_sd", "review_period", "within")
_OF_SOME = {name: wanted for model in MODELS.values() for name, wanted in model.columns.items()}


def ignored_columns(inputs: Inputs) -> list[str]:
    """One warning for the columns of a table that the same models would use."""
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for place, name, header in _given(inputs):
        if not inputs.declaration.uses(name) and name not in _REFUSED:
            found[place, users_of(name)].append(header)
    return [
        f"{place}: model '{inputs.model}' does not use {', '.join(headers)}, so "
        f"{'they have' if len(headers) > 1 else 'it has'} no effect. {users}"
        for (place, users), headers in found.items()
    ]


def idle_columns(inputs: Inputs, network: Network) -> Iterator[str]:
    """Those that are changed in vain, or that the model uses, but not in this problem."""
    declaration, locations = inputs.declaration, network.locations
    for name in COLUMNS.keys() & {*inputs.overrides, *inputs.factors}:
        if not declaration.uses(name):
            yield (
                f"Changing {name} has no effect: model '{inputs.model}' does not use it. "
                + users_of(name)
            )
    for name, (setting, value) in declaration.only_under.items():
        if inputs.is_given(name) and not inputs.uses(name):
            yield f'{name} has no effect without {setting} = "{value}" in [settings].'
    if declaration.tree and inputs.is_given("lateral_time") and not any(locations.asks):
        yield "lateral_time has no effect, since no location asks another. Give `asks`."
    if declaration.tree and inputs.is_given("ship_time") and locations.buys_outside.all():
        yield "ship_time has no effect, since every location buys outside. Give `supplier`."
    elif declaration.tree and (table := inputs.tables.get("locations")) is not None:
        given = table.values.get("ship_time", np.zeros(len(table))) > 0
        for row in np.flatnonzero(given & locations.buys_outside)[:1].tolist():
            yield (
                f"{table.origin.at(row, 'ship_time')}: this has no effect, since the location has "
                "no supplier. From outside, the parts' lead_time counts."
            )


def users_of(name: str) -> str:
    models = models_using(name)
    return f"Model{'s' * (len(models) > 1)} {listed(models, len(MODELS))} would."


def _given(inputs: Inputs) -> Iterator[tuple[str, str, str]]:
    """The place, name and header of each column that holds more than its default."""
    for name, value in inputs.defaults.items():
        if name in COLUMNS and _says_something(name, np.fromiter([value], object)):
            yield f"{inputs.label}, [defaults]", name, name
    for kind, table in inputs.tables.items():
        for name, values in table.values.items():
            if name in COLUMNS and kind != "targets" and _says_something(name, values):
                yield table.origin.label, name, name
        for header in table.unused:
            for name, wanted in _OF_SOME.items():
                if wanted.table == kind and _is_filled_with(table, header, name):
                    yield table.origin.label, name, name if header == name else shown(header)


def _says_something(name: str, values: np.ndarray) -> bool:
    if COLUMNS[name].dimension is Dimension.NAMES:
        return any(values)
    numbers, default = values.astype(float), COLUMNS[name].default
    return bool((np.isfinite(numbers) & (numbers != np.nan_to_num(default))).any())


def _is_filled_with(table: Table, header: str, name: str) -> bool:
    """Whether the header means `name`, and some cell, if they were kept, is not its default."""
    is_known = name in KNOWN and name != "supplier"  # in an export, that is a vendor
    if squeezed(split_unit(header)[0]) != squeezed(name) and (
        not is_known or rank(name, header) is None
    ):
        return False
    idle = r"(0([.,]0*)?)?" + r"|1([.,]00?)?" * (_OF_SOME[name].default == 1)
    return not all(re.fullmatch(idle, text) for text in set(table.carried.get(header, ["?"])))
