"""What a report says beyond the result itself: what to buy, and why each part has its level."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from jaxinv import _models
from jaxinv._api.arguments import plan_in
from jaxinv._api.buying import buy_list
from jaxinv._api.monthly.changes import upload_table
from jaxinv._api.monthly.overview import overview_table
from jaxinv._api.reasons import reasons
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._models.multi_item import MultiItemModel


class Advice(NamedTuple):
    buy_list: pd.DataFrame | None = None
    reasons: pd.DataFrame | None = None
    overview: pd.DataFrame | None = None
    upload: pd.DataFrame | None = None


def advice_on(result: Result, network: Network) -> Advice:
    """Without a `stock` table or a position, the buy list starts from empty shelves."""
    to_buy, why = getattr(result, "buy_list", None), None
    if result.plan.empty or result.method == "simulate" or not network.declaration.goals:
        return Advice(to_buy)
    # A plan one unit off may be beyond an evaluation's limits. The report then does without.
    with suppress(InputError):
        asked = (
            result.evaluation if result.evaluation in network.declaration.evaluations else "auto"
        )
        model = _models.build(replace(network, evaluation=asked))
        if not network.knows_owned:
            to_buy = buy_list(model, result)
        if isinstance(model, MultiItemModel) and not hasattr(result, "simulation"):
            why = reasons(model, result)
    overview = overview_table(network, plan_in(result, network))
    return Advice(to_buy, why, overview, upload_of(result, network))


def upload_of(result: Result, network: Network) -> pd.DataFrame | None:
    if not hasattr(result, "changes"):
        return None
    return upload_table(network, plan_in(result, network), result)
