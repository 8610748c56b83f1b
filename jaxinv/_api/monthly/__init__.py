"""The tables of a monthly run, which lead from today's levels and position to a plan."""

from contextlib import suppress

import numpy as np

from jaxinv._api.arguments import plan_in
from jaxinv._api.buying import with_buy_list
from jaxinv._api.monthly import changes, exceptions, orders
from jaxinv._api.monthly.trends import trends_of
from jaxinv._core.errors import InputError
from jaxinv._core.result import Result, extended
from jaxinv._models.base import Model

_OF_TODAY = ("cost", "investment", "fill_rate", "line_fill_rate", "value_fill_rate")


def with_actions(model: Model, result: Result, in_force: bool = False) -> Result:
    """With the buy list, and each of the other tables that the problem has the input for.

    `in_force`: the plan is the `stock` table itself.
    """
    network = model.network
    if result.plan.empty or not network.declaration.goals:
        return result
    if not (network.knows_owned or network.history or network.life):
        return result
    result, plan = with_buy_list(model, result), plan_in(result, network)
    life, found = orders.life_of(network), orders.replenishment(network, plan)
    added: dict[str, object] = {}
    trends, dates = trends_of(network), [life.planned_first.min(), life.last_order.min()]
    if network.position is not None or np.isfinite(dates).any():
        added["as_of"] = network.labels.as_of.isoformat()
        added["orders"] = orders.orders_table(network, found)
    if network.position is not None:
        added["cancellations"] = orders.cancellations_table(network, found)
    if network.today is not None and not in_force:
        today = None
        with suppress(InputError):  # the buy list's warning says why
            today = model.evaluate(network.today)
            added["today"] = {key: getattr(today, key) for key in _OF_TODAY if hasattr(today, key)}
        added["changes"] = changes.changes_table(network, plan, result, today, trends)
    kinds = exceptions.kinds_of(network, plan, found, trends)
    added["exceptions"] = exceptions.exceptions_table(network, kinds)
    return extended(result, **added)
