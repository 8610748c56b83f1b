"""The public Problem, and the way to one from a file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._problem.assembly import assemble
from jaxinv._problem.changes import apply_changes
from jaxinv._problem.entries import read_inputs, section_of, tables_of_models
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.from_history import first_periods, first_values
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.plans import plan_of
from jaxinv._problem.problem_file import read_toml, with_paths
from jaxinv._problem.schema import KEYS
from jaxinv._problem.tables.sheet import TableSource


class Problem:
    """Parts, demand, a network and service targets under one model. Checked when it is built.

    The arguments are the keys of a problem file. A table is a DataFrame, a list of dicts, a
    path, or a dict of options with one of these under `path` or `rows`. A problem never changes:
    `changed` returns a new one.

    Raises:
        InputError: naming every fault found, each with its place and its remedy.
    """

    def __init__(
        self,
        *,
        model: str,
        time_unit: str,
        parts: TableSource,
        evaluation: str = "auto",
        demand: TableSource | None = None,
        locations: TableSource | None = None,
        groups: TableSource | None = None,
        lanes: TableSource | None = None,
        stock: TableSource | None = None,
        defaults: Mapping[str, object] | None = None,
        settings: Mapping[str, object] | None = None,
        columns: Mapping[str, object] | None = None,
        targets: TableSource | None = None,
        history: TableSource | None = None,
        supply: TableSource | None = None,
        receipts: TableSource | None = None,
        position: TableSource | None = None,
        supersessions: TableSource | None = None,
        estimates: TableSource | None = None,
        planned: TableSource | None = None,
        in_stock: TableSource | None = None,
        stockouts: TableSource | None = None,
        units: TableSource | None = None,
        **own_tables: TableSource | None,
    ) -> None:
        given = {
            "model": model,
            "time_unit": time_unit,
            "evaluation": evaluation,
            "parts": parts,
            "demand": demand,
            "locations": locations,
            "groups": groups,
            "lanes": lanes,
            "stock": stock,
            "targets": targets,
            "history": history,
            "supply": supply,
            "receipts": receipts,
            "position": position,
            "supersessions": supersessions,
            "estimates": estimates,
            "planned": planned,
            "in_stock": in_stock,
            "stockouts": stockouts,
            "units": units,
            "defaults": defaults,
            "settings": settings,
            "columns": columns,
            **own_tables,
        }
        given = {key: value for key, value in given.items() if value is not None}
        faults = Faults()
        self._assemble(read_inputs(given, "Problem", faults), faults)

    def _assemble(self, inputs: Inputs, faults: Faults) -> "Problem":
        self._inputs = inputs
        self._network, self._sites = assemble(inputs, faults)
        return self

    @property
    def model(self) -> str:
        return self._network.model

    @property
    def time_unit(self) -> str:
        return self._network.time_unit

    @property
    def evaluation(self) -> str:
        return self._network.evaluation

    def changed(
        self, *, set: Mapping[str, object] | None = None, scale: Mapping[str, object] | None = None
    ) -> "Problem":
        """This problem with values replaced, and then multiplied.

        Args:
            set: A new value for a column (in every row), a setting or `evaluation`, such as
                `{"max_wait": "4 hours"}`.
            scale: A factor for a column or a setting, such as `{"rate": 1.2}`.
        """
        faults = Faults()
        changes = [section_of(given, name) for name, given in (("set", set), ("scale", scale))]
        inputs = apply_changes(self._inputs, changes[0], changes[1], faults)
        return Problem.__new__(Problem)._assemble(inputs, faults)

    def __repr__(self) -> str:
        parts, groups = self._network.rate.shape
        locations = len(self._network.locations.name)
        return f"<Problem {self.model}: {parts} parts, {locations} locations, {groups} groups>"


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. The paths of its tables are relative to it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{shown(path)} is not a path. Give the path of a problem file.")
    file = Path(path)
    given = read_toml(file)
    for name in (*KEYS, "history", "in_stock", "units", *tables_of_models()):
        if name in given:
            given[name] = with_paths(file, given[name])
    faults = Faults()
    return Problem.__new__(Problem)._assemble(read_inputs(given, str(file), faults), faults)


def with_first_periods(problem: Problem, periods: int) -> Problem:
    """The problem as it stood after this many periods of its history."""
    return Problem.__new__(Problem)._assemble(first_periods(problem._inputs, periods), Faults())


def with_first_values(problem: Problem, periods: int) -> Problem:
    """The whole history, with the prices and lead times that `with_first_periods` has."""
    inputs = first_values(problem._inputs, periods)
    if inputs is problem._inputs:
        return problem
    return Problem.__new__(Problem)._assemble(inputs, Faults())


def network_of(problem: Problem) -> Network:
    if not isinstance(problem, Problem):
        raise InputError(
            f"{shown(problem)} is not a Problem. Make one with jaxinv.load or jaxinv.Problem."
        )
    network = problem._network
    if network.demand_law == "fitted" and network.fitted_law is None:
        # Only now, so that loading a problem stays quick and does not import JAX.
        from jaxinv._demand import with_fitted_law

        network = with_fitted_law(network, problem._inputs.fits)
        factor = problem._inputs.factors.get("rate", 1)
        rate = network.rate * factor
        if (never_ordered := network.declaration.never_ordered) is not None:
            rate[never_ordered(network)] = 0
        problem._network = _with_life(replace(network, rate=rate))
    elif network.life is not None and not network.life_applied:
        problem._network = _with_life(network)
    return problem._network


def _with_life(network: Network) -> Network:
    if network.life is None:
        return network
    from jaxinv._demand.life import with_life_applied

    return with_life_applied(network)


def observed_network(problem: Problem) -> Network:
    """The network for a caller that needs no fitted law, such as a replay of its history."""
    return problem._network


def inputs_of(problem: Problem) -> Inputs:
    return problem._inputs


def read_plan(problem: Problem, source: TableSource) -> Plan:
    """A table like `stock`, or a written plan, as a Plan for this problem."""
    sku, inputs, faults = problem._network.parts.sku, problem._inputs, Faults()
    earlier = {name: table for name, table in inputs.tables.items() if name != "stock"}
    table = inputs.reader.read("stock", source, "plan", faults, earlier)
    plan = plan_of(table, sku, problem._sites, faults, {**inputs.defaults, **inputs.settings})
    faults.raise_any()
    return plan
