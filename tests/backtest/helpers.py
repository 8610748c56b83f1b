"""Small networks with a history, and stock levels to replay on them."""

import numpy as np
import pandas as pd

import jaxinv
from jaxinv._backtest.replay import Levels
from jaxinv._problem.problem import network_of
from scripts.lumpy_history import draw_history

PARTS, PERIODS = 12, 15


def network_with(model, locations=2, settings=None, tables=None, **defaults):
    parts, history = draw_history(PARTS, PERIODS, 3, locations=locations, orders=0.5, size=2)
    # As a ledger of 15 days, in which some days have two orders.
    ledger = history.melt(list(history)[:-PERIODS], var_name="date", value_name="quantity")
    ledger["date"] = pd.to_datetime(ledger["date"]).dt.month + 12 * (ledger["date"] > "2023") - 1
    ledger["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(ledger["date"], "D")
    history = pd.concat([ledger, ledger.iloc[::7]])
    parts = parts.rename(columns={"lead_time [month]": "lead_time"})
    return network_of(
        jaxinv.Problem(
            model=model,
            time_unit="day",
            parts=parts,
            history=history,
            defaults={"holding_rate": 0.02, **defaults},
            settings={"demand_law": "poisson", **(settings or {})},
            **(tables or {}),
        )
    )


def random_levels(network, most_lot=1, most_reserve=0):
    random, shape = np.random.default_rng(0), network.location_rate.shape
    lot = random.integers(1, most_lot + 1, shape)
    reserve = random.integers(0, most_reserve + 1, network.rate.shape)
    return Levels(1.0 * random.integers(0, 20, shape) + lot - 1, 1.0 * lot, 1.0 * reserve)
