"""Why each part has its level: its demand, and what one unit or pack more or less would do."""

import numpy as np
import pandas as pd

from jaxinv._api.arguments import plan_in
from jaxinv._api.margins import Assessed, Effects, Margins
from jaxinv._api.stock_changes import additions, pack_and_least, removals
from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.result import Result
from jaxinv._core.types import Floats, Ints, Texts
from jaxinv._demand import law_of
from jaxinv._models.multi_item import MultiItemModel


def reasons(model: MultiItemModel, result: Result) -> pd.DataFrame:
    """A row for each part at each location where it has demand or stock, and at a supplier.

    The fill rates are the part's over all its locations, since stock at one may serve the others;
    or its family's, where parts serve each other.
    """
    network, margins = model.network, Margins(model, plan_in(result, model.network))
    stock, rate = margins.planned, network.location_rate
    listed = (rate > 0) | (stock > 0)
    listed[:, network.tree.supplier[~network.tree.buys_outside]] = True
    listed[:, 0] |= ~listed.any(axis=1)
    step = pack_and_least(network)[0] * listed
    used = margins.usage(stock)
    total, limits = used.sum(axis=0), model.limits * (1 + TARGET_ROUNDING)

    def broken_row(found: Assessed) -> Floats:
        """The target that a change harms and leaves furthest from met, or -1."""
        change = found.usage - used[found.family]
        broken = (change > 0) & (total + change > limits)
        distance = np.where(broken, (total + change) / np.maximum(limits, 1e-300), 0)
        return np.where(broken.any(axis=1), distance.argmax(axis=1), -1)

    more = additions(step)
    part, location = cells = more.part, more.destination
    less = removals(step)._replace(units=np.minimum(step, stock)[cells])
    family = margins.family_of[part]
    now = margins.at(stock, broken_row).take(family)
    above = below = Effects._make(np.nan * column for column in now)
    if margins.can_afford(more.then(less)):
        above, below = (margins.after_each(stock, each, broken_row) for each in (more, less))
    demand = np.bincount(margins.family_of, rate.sum(axis=1))[family].astype(float)
    demand[demand == 0] = np.nan
    table = {
        "sku": network.parts.sku[part],
        "location": network.locations.name[location],
        "stock": stock[cells],
        "why": _words(
            model,
            stock,
            part,
            location,
            below.less(now).cost,
            below.score,
            demand,
            result.method != "evaluate",
        ),
        **_lots(margins, part, location),
        **_demand(network, part, location),
        "step": more.units,
        "less_fill_rate": np.where(less.units > 0, 1 - below.unfilled / demand, np.nan),
        "fill_rate": 1 - now.unfilled / demand,
        "more_fill_rate": 1 - above.unfilled / demand,
        "less_cost": np.where(less.units > 0, below.cost - now.cost, np.nan),
        "more_cost": above.cost - now.cost,
    }
    return pd.DataFrame(table)


def _lots(margins: Margins, part: Ints, location: Ints) -> dict[str, np.ndarray]:
    """Nothing under one-for-one ordering."""
    lots = margins.plan.own.get("order_quantity")
    if lots is None or not (lots > 1).any():
        return {}
    lot, pack, least = (at[part, location] for at in (lots, *pack_and_least(margins.model.network)))
    cases = {"Order cost": lot > least, "Minimum order": lot > pack, "Pack": lot > 1}
    return {
        "order_quantity": lot.astype(np.int64),
        "lot_set_by": np.select(list(cases.values()), list(cases), ""),
    }


def _demand(network: Network, part: Ints, location: Ints) -> dict[str, Floats]:
    """The customers' own, so none at a depot."""
    law, points = law_of(network), part * len(network.locations.name) + location
    times = network.supply_times.at(points)
    lead_time, rate = network.resupply_time[part, location], law.rate[part, location]
    mean, variance = law.exposed_moments(points, times._replace(lead_time=lead_time))
    figures = {
        "order_size": law.size.mean[part, location],
        "lead_time_demand": mean,
        "deviation": np.sqrt(variance),
    }
    known = {name: np.where(rate > 0, values, np.nan) for name, values in figures.items()}
    return {"rate": rate, "lead_time": lead_time, **known}


def _words(
    model: MultiItemModel,
    stock: Ints,
    part: Ints,
    location: Ints,
    extra: Floats,
    broken: Floats,
    demand: Floats,
    is_solved: bool,
) -> Texts:
    """`extra` is the cost of a step less, and `broken` the row that it would break."""
    network, limits, units = model.network, model.network.stock_limits, stock[part, location]
    misses = [
        f"Less would miss {target.name}{target.window(network.time_unit)} for {target.subject}"
        for target in model.targets
    ]
    row = np.nan_to_num(broken, nan=-1).astype(np.int64)
    held = units > 0
    listed = network.listed_limits()
    is_owned = (stock.sum(axis=1) == limits.least_total)[:, None] | (stock == limits.least)
    stays = model.in_force.held_at(stock) if model.limits_changes else np.zeros(stock.shape, bool)
    cases = {
        "Held by min_stock": held & (units == listed.least[part, location]),
        "Capped by max_stock": units == listed.most[part, location],
        "Capped by max_cover": units == network.listed_limits(network.cover).most[part, location],
        "Capped by its shelf life or its end": units == limits.most[part, location],
        "Owned stock is kept": held & is_owned[part, location],
        "Unchanged under max_changes": stays[part, location],
        "Stock is free": held & (network.parts.holding_cost == 0)[part],
        "Less would cost more": held & (extra > 0),
        "": row >= 0,
        "No demand": ~held & np.isnan(demand),
        "Gains too little for its cost" if is_solved else "Not stocked": ~held,
        "Part of the plan as a whole": np.isnan(extra),
    }
    words = np.select(list(cases.values()), list(cases), "Less would be cheaper, and enough")
    return np.where(words == "", np.array(misses, object)[row], words)
