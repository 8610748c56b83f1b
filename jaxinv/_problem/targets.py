"""The `targets` table: each row's scope, and its limits after `set` and `scale`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv._core.declaration import Declaration
from jaxinv._core.fields import Dimension
from jaxinv._core.network import Network, Parts
from jaxinv._core.targets import LIMITS, STOCK_LIMITS, Target, stock_limits_of
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.cover import cover_of
from jaxinv._problem.faults import Faults, listed, shown, suggestion
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.schema import COLUMNS, KEYS, models_using
from jaxinv._problem.sites import Sites
from jaxinv._problem.tables.headers import split_unit, squeezed
from jaxinv._problem.tables.table import Table

_TIMED = "min_fill_rate"  # the limit that may have a time, `within`
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description", "reason")


class _Scope(NamedTuple):
    given: Mapping[str, str]
    parts: Ints
    groups: Bools
    locations: Bools


def listed_targets(
    inputs: Inputs, parts: Parts, sites: Sites, faults: Faults
) -> tuple[Target, ...]:
    """Row by row, and then those that `set` adds for all demand."""
    table, targets = inputs.tables.get("targets"), []
    everything = _Scope(
        {},
        np.arange(len(parts.sku)),
        np.ones(len(sites.groups), bool),
        np.ones(len(sites.locations), bool),
    )
    if table is not None:
        limits, within = _limits(inputs, table, faults), _windows(inputs, table, faults)
        # A scope that the whole history fills may be empty in its first periods.
        for row, scope in _scopes(
            table, everything, parts, sites, Faults() if inputs.cut else faults
        ):
            names = [name for name in limits if not np.isnan(limits[name][row])]
            if not scope.groups.any() and set(names) - set(STOCK_LIMITS):
                faults.add(
                    f"{table.origin.at(row, 'location')}: {shown(scope.given['location'])} has no "
                    "demand of its own, so only limits on stock apply there."
                )
            window = {_TIMED: None if np.isnan(within[row]) else float(within[row])}
            targets += [
                Target(name, float(limits[name][row]), *scope, row, window.get(name))
                for name in names
            ]
    for name in LIMITS:
        if name in COLUMNS or is_listed(inputs, name):
            continue
        if name in inputs.overrides:
            limit = _changed(inputs, name, np.zeros(1), faults)[0]
            targets.append(Target(name, float(limit), *everything, -1))
        elif name in inputs.factors:
            faults.add(f"scale {name}: no row of `targets` has a {name} to scale. Set it instead.")
    for target in targets:
        if target.measure == "value_fill_rate":
            _require_prices(inputs, parts, target, faults)
    return tuple(targets)


def with_cover(network: Network, inputs: Inputs) -> Network:
    """With each part's cover, and with any max_cover among the limits on its stock."""
    if "max_cover" not in network.declaration.limits:
        return network
    cover, (least, _, total) = (
        cover_of(network, inputs.factors.get("rate", 1)),
        network.stock_limits,
    )
    limits = stock_limits_of(network.listed_targets, total, least.shape[1], cover)
    return replace(network, cover=cover, stock_limits=limits)


def _require_prices(inputs: Inputs, parts: Parts, target: Target, faults: Faults) -> None:
    if len(unpriced := target.parts[np.isnan(parts.price[target.parts])]):
        faults.add(
            f"{inputs.label}: {target.name} for {target.subject} weighs each unit by its price, "
            f"and there is none for {listed(parts.sku[unpriced])}. Give `price` in `parts`."
        )


def is_listed(inputs: Inputs, name: str) -> bool:
    """Whether some row of `targets` has this limit."""
    table = inputs.tables.get("targets")
    return table is not None and name in table.values and not np.isnan(table.values[name]).all()


def lacking(declaration: Declaration, name: str) -> str:
    """The remedy for a limit that a model does not have."""
    if declaration.limits:
        remedy = f"Its limits are {', '.join(declaration.limits)}."
    elif declaration.goals:
        remedy = f"It reads no `targets`: give {' or '.join(declaration.goals)} outside that table."
    else:
        remedy = "It has no targets."
    return f"model '{declaration.name}' has no limit {name}. {remedy}"


def _limits(inputs: Inputs, table: Table, faults: Faults) -> dict[str, Floats]:
    """Each limit's value in each row, or NaN."""
    limits, unlimited = {}, np.ones(len(table), bool)
    for name, values in table.values.items():
        if name not in LIMITS:
            continue
        given = ~np.isnan(values)
        unlimited &= ~given
        if name not in inputs.declaration.limits and given.any():
            place = table.origin.at(int(given.argmax()), name)
            faults.add(f"{place}: {lacking(inputs.declaration, name)}")
        elif given.any():
            limits[name] = values.copy()
            limits[name][given] = _changed(inputs, name, values[given], faults)
    offered = ", ".join(inputs.declaration.limits or LIMITS)
    faults.add_each(
        unlimited, lambda row: f"{table.origin.at(row)}: there is no limit. Give one of {offered}."
    )
    return limits


def _windows(inputs: Inputs, table: Table, faults: Faults) -> Floats:
    """Each row's `within`, or NaN. A change is one of those that there are, if there are any."""
    rows = np.arange(len(table))
    within = inputs.own("within", "targets", rows)
    if not inputs.uses("within"):
        return within
    given, timed = ~np.isnan(within), ~np.isnan(inputs.own(_TIMED, "targets", rows))
    faults.add_each(
        given & ~timed,
        lambda row: (
            f"{table.origin.at(row, 'within')}: only a {_TIMED} can have a time. Give one in this "
            "row, or leave the cell empty."
        ),
    )
    changed = given if given.any() and "within" not in inputs.defaults else timed
    within[changed] = inputs.completed("within", within[changed], faults)
    return within


def _changed(inputs: Inputs, name: str, values: Floats, faults: Faults) -> Floats:
    if name in inputs.overrides:
        values = np.full(len(values), float(inputs.overrides[name]))
    values = inputs.scaled(name, values, faults)
    return np.floor(values + 0.5) if LIMITS[name].dimension is Dimension.COUNT else values


def _scopes(
    table: Table, everything: _Scope, parts: Parts, sites: Sites, faults: Faults
) -> Iterator[tuple[int, _Scope]]:
    """The rows whose scope holds something. The others are faults."""
    names = {"sku": parts.sku, "group": sites.groups, "location": sites.locations}
    positions = {
        key: table.look_up(key, names[key], "parts" if key == "sku" else f"{key}s", faults)
        for key in KEYS["targets"]
        if key in table.keys
    }
    classes = _classes(table, parts, faults)
    for row in range(len(table)):
        named = {key: at[row] for key, at in positions.items() if table.keys[key].codes[row] >= 0}
        if min(named.values(), default=0) < 0:
            continue
        given = {key: names[key][at] for key, at in named.items()}
        _, members, groups, locations = everything
        if "sku" in named:
            members = np.array([named["sku"]])
        if "group" in named:
            groups = np.arange(len(groups)) == named["group"]
            locations = np.arange(len(locations)) == sites.group_location[named["group"]]
        if "location" in named:
            groups = groups & (sites.group_location == named["location"])
            locations = locations & (np.arange(len(locations)) == named["location"])
        remedy = " No part or place has all of these."
        for header, of_value in classes.items():
            if value := table.carried[header][row]:
                given[header] = value
                if value not in of_value:
                    remedy = (
                        suggestion(value, of_value) or f" `parts` has {listed(list(of_value))}."
                    )
                members = members[np.isin(members, of_value.get(value, []))]
        if len(members) and locations.any():
            yield row, _Scope(given, members, groups, locations)
        else:
            scope = " and ".join(f"{key} {shown(value)}" for key, value in given.items())
            faults.add(f"{table.origin.at(row)}: the scope {scope} matches nothing.{remedy}")


def _classes(table: Table, parts: Parts, faults: Faults) -> dict[str, Mapping[str, Ints]]:
    """For each of the user's own columns that scopes a row: the parts that have each value."""
    spellings = {squeezed(header): header for header in parts.carried}
    classes: dict[str, Mapping[str, Ints]] = {}
    for header, cells in table.carried.items():
        own = header if header in parts.carried else spellings.get(squeezed(header))
        if own is not None:
            values = pd.Series(parts.carried[own])
            classes[header] = {str(key): at for key, at in values.groupby(values).indices.items()}
        elif cells.any() and squeezed(split_unit(header)[0]) == "within":
            faults.add(
                f"{table.origin.at(int((cells != '').argmax()), header)}: only model "
                f"{listed(models_using('within'))} counts the units that come within a time. Use "
                "it, or leave the cell empty for the units that come at once."
            )
        elif cells.any() and squeezed(header) not in _REMARKS:
            known = (*LIMITS, *KEYS["targets"], *parts.carried)
            remedy = suggestion(header, known) or f" Choose from: {listed(known, 20)}."
            faults.add(
                f"{table.origin.at(None, header)}: this is neither a limit nor one of your own "
                f"columns of `parts`.{remedy}"
            )
    return classes
