"""What a simulation says about each target, as a table and in words."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._problem.units import convert_time, everyday_unit
from jaxinv._simulation.targets import SHARE_TARGETS, Targets

RISK = 0.05
_MOST_NAMED = 5


def target_table(targets: Targets) -> pd.DataFrame:
    """A row for each target: as a wait, or as the share of demand that is served."""
    share = np.isin(targets.name, list(SHARE_TARGETS))
    verdicts = [targets.missed(RISK), targets.met(RISK)]
    return pd.DataFrame(
        {
            "target": targets.name,
            "subject": targets.subject,
            "measure": [
                name.removeprefix("min_") if flag else "wait"
                for name, flag in zip(targets.name, share, strict=True)
            ],
            "limit": np.where(share, 1 - targets.limit, targets.limit),
            "value": np.where(share, 1 - targets.level.value, targets.level.value),
            "value_halfwidth": targets.level.halfwidth(),
            "verdict": np.select(verdicts, ["missed", "met"], "undecided"),
        }
    )


def target_warnings(targets: Targets, network: Network) -> list[str]:
    table, warnings = target_table(targets), []
    for verdict, opening in (
        ("missed", "The simulation shows that the plan misses"),
        ("undecided", "The simulation is too close to tell whether the plan meets"),
    ):
        rows = table[table["verdict"] == verdict]
        texts = [_in_words(row, network) for row in rows.head(_MOST_NAMED).itertuples()]
        if len(rows) > _MOST_NAMED:
            texts.append(f"and {len(rows) - _MOST_NAMED:,} more")
        if texts:
            warnings.append(f"{opening} {'; '.join(texts)}.")
    return warnings


def interval(value: float, halfwidth: float) -> str:
    """Both to the second digit of the half-width."""
    decimals = max(1 - math.floor(math.log10(halfwidth)), 0) if halfwidth > 0 else 2
    return f"{value:,.{decimals}f} ± {halfwidth:,.{decimals}f}"


def _in_words(row: Any, network: Network) -> str:
    target = f"{row.target} of '{row.subject}'" if isinstance(row.subject, str) else row.target
    if row.measure != "wait":
        return f"{target} ({row.value:.3%} ± {row.value_halfwidth:.3%}, against {row.limit:.3%})"
    unit = everyday_unit(row.limit or row.value, network.time_unit)
    scale = convert_time(1, network.time_unit, unit)
    return (
        f"{target} (a wait of {interval(row.value * scale, row.value_halfwidth * scale)} {unit}s, "
        f"where {row.limit * scale:.4g} is allowed)"
    )
