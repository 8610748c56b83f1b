"""Synthetic ledgers of five kinds, and their totals by week or month."""

import numpy as np
import pandas as pd

KINDS = ("steady", "lumpy", "seasonal", "growing", "fading")
START = pd.Timestamp("2022-01-03")  # a Monday


def draw_ledger(kind: str, parts: int, days: int, seed: int) -> pd.DataFrame:
    """Poisson orders, whose mean rate and geometric size differ from part to part."""
    random, years = np.random.default_rng(seed), np.arange(days) / 365.25
    usual, size = (0.03, 8.0) if kind == "lumpy" else (0.5, 0.5)
    rate = usual * random.lognormal(0, 0.8, (parts, 1))
    size = 1 + size * random.lognormal(0, 0.8, parts)
    own = random.uniform(0.6, 1.4, (parts, 1))
    course = {
        "seasonal": np.exp(0.7 * own * np.cos(2 * np.pi * (years - 0.9))),
        "growing": 0.5 + 0.3 * own * years,
        "fading": np.exp(-0.3 * own * years),
    }.get(kind, np.ones(days))
    cell = np.repeat(np.arange(parts * days), random.poisson(rate * course).ravel())
    part, day = np.divmod(cell, days)
    return pd.DataFrame(
        {
            "sku": np.char.add("P", np.char.zfill(part.astype(str), 4)),
            "date": START + pd.to_timedelta(day, "D"),
            "quantity": random.geometric(1 / size[part]),
        }
    )


def totals(ledger: pd.DataFrame, period: str) -> pd.DataFrame:
    """A column for each period, "W" or "M", under its first day."""
    first_day = ledger["date"].dt.to_period(period).dt.start_time.dt.strftime("%Y-%m-%d")
    keys = [ledger[key] for key in ("sku", "location") if key in ledger]
    summed = ledger["quantity"].groupby([*keys, first_day.rename(None)]).sum()
    return summed.unstack(fill_value=0).sort_index(axis=1).reset_index()
