"""The tables of a monthly run, which lead from today's levels and position to a plan."""

from dataclasses import replace

import numpy as np

from jaxinv._api.arguments import plan_in
from jaxinv._api.buying import with_buy_list
from jaxinv._api.monthly import orders
from jaxinv._core.result import Result
from jaxinv._models.base import Model


def with_actions(model: Model, result: Result) -> Result:
    """With the buy list, and each of the other tables that the problem has the input for."""
    network = model.network
    if result.plan.empty or not network.declaration.goals:
        return result
    result, plan = with_buy_list(model, result), plan_in(result, network)
    life, found = orders.life_of(network), orders.replenishment(network, plan)
    tables: dict[str, object] = {}
    if (
        network.position is not None
        or np.isfinite([life.planned_first.min(), life.last_order.min()]).any()
    ):
        tables["orders"] = orders.orders_table(network, found)
    if network.position is not None:
        tables["cancellations"] = orders.cancellations_table(network, found)
    return replace(result, _details={**result._details, **tables})
