"""The members of a family as one network, which holds a copy of the parts for each."""

from dataclasses import replace

import numpy as np

from jaxinv._core.fields import Dimension
from jaxinv._core.network import Network, Plan
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.targets import STOCK_LIMITS, stock_limits_of
from jaxinv._core.types import Bools, Floats
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._problem.schema import columns_in
from jaxinv._sweeps.families import Factors, is_priced

_OF_DEMAND = ("rate", "variance_to_mean")


def stacked_columns(model: Model) -> tuple[str, ...]:
    """The inputs in which the copies may differ. A count is rounded, so no factor can vary it."""
    network = model.network
    of_parts = [
        name
        for name, column in columns_in(network.model).items()
        if column.table == "parts" and column.dimension.is_number
        if column.dimension is not Dimension.COUNT
    ]
    of_sites = [name for name in SupplyTimes._fields[1:] if network.declaration.uses(name)]
    limits = [name for name in network.declaration.limits if name not in STOCK_LIMITS]
    shared = ("max_wait", *limits) if isinstance(model, MultiItemModel) else ()
    life = network.life
    if life is not None and np.isfinite(np.minimum(life.until, life.shelf_life)).any():
        return shared  # rates, costs and caps then follow from the other inputs, not in proportion
    # The caps that max_cover gives follow the rate, but not those that a part's life adds.
    of_demand = _OF_DEMAND[life is not None and network.has_cover_limit :]
    return (*of_parts, *of_sites, *of_demand, *shared, *model.factored)


def stacked(template: Network, factors: Factors, evaluation: str | None = None) -> Network:
    """Its targets stay those of the template. `limits_of` gives each copy's."""
    count = len(template.parts.sku)
    network = template.of_parts(np.tile(np.arange(count), len(factors)))
    by_part = {name: np.repeat(factors[name], count) for name in factors.names}
    columns = {
        name: column * by_part[name]
        for name, column in vars(network.parts).items()
        if name in by_part
    }
    on_holding = factors.holding(is_priced(template)).ravel()
    columns["holding_cost"] = network.parts.holding_cost * on_holding
    columns["holding_rate"] = network.parts.holding_rate * np.repeat(
        factors["holding_rate"] * factors["holding_cost"], count
    )
    declared = template.declaration.columns
    own = {
        name: column * by_part[name]
        for name, column in network.own.items()
        if name in by_part and declared[name].table == "parts"
    }
    rate, variance_to_mean = (
        getattr(network, name) * np.repeat(factors[name], count)[:, None] for name in _OF_DEMAND
    )
    if network.has_cover_limit and "rate" in by_part:
        assert network.cover is not None
        cover = network.cover._replace(rate=network.cover.rate * by_part["rate"][:, None])
        total, locations = network.stock_limits.least_total, len(network.locations.name)
        limits = stock_limits_of(network.listed_targets, total, locations, cover)
        network = replace(network, cover=cover, stock_limits=limits)

    def applies(name: str) -> Bools:
        """A lead time is from outside. Between sites, the same arrays hold the ship times."""
        return network.locations.buys_outside | (name == "review_period")

    return replace(
        network,
        evaluation=evaluation or template.evaluation,
        parts=replace(network.parts, **columns),
        rate=rate,
        variance_to_mean=variance_to_mean,
        own={**network.own, **own},
        site_times={
            name: times * np.where(applies(name), np.repeat(factors[name], count)[:, None], 1)
            for name, times in network.site_times.items()
        },
        copies=len(factors),
        factors={
            name: network.factor(name) * by_part.get(name, 1)
            for name in (*network.factors, *by_part)
        },
    )


def stacked_plan(plan: Plan, copies: int) -> Plan:
    return plan.of_parts(np.tile(np.arange(len(plan.stock)), copies))


def limits_of(model: MultiItemModel, factors: Factors) -> Floats:
    """Each copy's limit on each row, [S, R]."""
    limits = np.column_stack([target.limit * factors[target.name] for target in model.targets])
    is_least, is_product = _forms(model)
    with np.errstate(divide="ignore"):
        return np.where(is_product, -np.log(limits), np.where(is_least, 1 - limits, limits))


def values_of(model: MultiItemModel, usage: Floats) -> Floats:
    """From the usage of each row, [S, R], to the measure that its target limits."""
    is_least, is_product = _forms(model)
    return np.where(is_product, np.exp(-usage), np.where(is_least, 1 - usage, usage))


def _forms(model: MultiItemModel) -> tuple[Bools, Bools]:
    """The rows that hold what falls short of a share, and those that hold its logarithm."""
    names = np.array([target.name for target in model.targets])
    return np.char.startswith(names, "min_"), names == "min_fleet_availability"
