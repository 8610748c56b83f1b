"""Small stores whose levels are given, so that each order can be worked by hand."""

import numpy as np
import pandas as pd

import jaxinv

AS_OF = "2026-01-01"


def store(parts=({"sku": "A"},), rate=1, settings=None, defaults=None, **tables):
    """Poisson demand, a lead time of 30 days and a price of 100, unless a table says otherwise."""
    if "history" not in tables:
        tables.setdefault("demand", [{"sku": part["sku"], "rate": rate} for part in parts])
    return jaxinv.Problem(
        **{"model": "reorder-point", "targets": [{"min_fill_rate": 0.95}], **tables},
        time_unit="day",
        parts=list(parts),
        settings={"as_of": AS_OF, **(settings or {})},
        defaults={"price": 100, "lead_time": 30, "holding_rate": "20%/year", **(defaults or {})},
    )


def monthly_history(months=24, steady=30, **own):
    """Synthetic, up to December 2025: parts of 20 a month, and these."""
    rng = np.random.default_rng(0)
    rows = {f"P{at:02}": rng.poisson(20, months) for at in range(steady)} | own
    labels = pd.period_range(end="2025-12", periods=months, freq="M").astype(str)
    return pd.DataFrame(rows, index=labels).T.rename_axis("sku").reset_index()


def store_of(history, parts=(), **others):
    own = {part["sku"]: part for part in parts}
    listed = {sku: {"sku": sku} for sku in history["sku"]} | own
    return store(listed.values(), history=history, **others)


def rows(table, *columns):
    return [tuple(row) for row in table[list(columns)].to_numpy()]
