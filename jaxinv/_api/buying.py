"""The buy list: moves, then purchases by the service that they gain for the money, then surplus."""

import numpy as np
import pandas as pd

from jaxinv._api import stock_changes
from jaxinv._api.arguments import plan_in
from jaxinv._api.buying_order import ranked, ranking_prices
from jaxinv._api.margins import Margins
from jaxinv._api.stock_changes import ACTIONS, BUY, MOVE, Changes
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.result import Result, extended
from jaxinv._models.base import Model
from jaxinv._models.multi_item import MultiItemModel


def with_buy_list(model: Model, result: Result) -> Result:
    """With the table `buy_list`, if there is a plan and it is known what is owned."""
    if not model.network.knows_owned:
        return result
    try:
        return extended(result, buy_list=buy_list(model, result))
    except InputError as error:
        note = f"There is no buy list, since the owned stock cannot be evaluated: {error}"
        return extended(result, note)


def buy_list(model: Model, result: Result) -> pd.DataFrame:
    """From what is owned, or from empty shelves, to the result's plan."""
    network, plan = model.network, plan_in(result, model.network)
    planned = np.ceil(plan.stock).astype(np.int64)
    held = network.owned_at
    owned = (
        np.ceil(held).astype(np.int64)
        if network.position is None
        else stock_changes.whole_units(held)
    )
    moves = stock_changes.moves(network, owned - planned, planned - owned, owned)
    moved = moves.applied_to(owned)
    purchases = stock_changes.additions(stock_changes.order_quantities(network, moved, planned))
    surplus = stock_changes.removals(moved - planned)
    lines = moves.then(purchases).then(surplus)
    if not isinstance(model, MultiItemModel):  # each part has its own target, so none comes first
        order = np.lexsort((-lines.units * ranking_prices(network)[lines.part], lines.action))
        return _table(network, lines.take(order))
    lines, columns = ranked(Margins(model, plan), owned, lines)
    return _table(network, lines).assign(**columns)


def _table(network: Network, lines: Changes) -> pd.DataFrame:
    action, names = lines.action, network.locations.name
    price = network.parts.price[lines.part]
    paid = np.where(action == BUY, np.nan_to_num(lines.units * price), 0)
    return pd.DataFrame(
        {
            "action": np.array(ACTIONS)[action],
            "sku": network.parts.sku[lines.part],
            "location": names[lines.location],
            "from": pd.Series(names[lines.source]).where(action == MOVE),
            "units": lines.units,
            "price": price,
            "value": lines.units * price,
            "spent": np.nan if np.isnan(network.parts.price).all() else paid.cumsum(),
        }
    )
