"""What a simulation says about each target, as a table and in words."""

import math

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time, everyday_unit
from jaxinv._simulation.targets import Targets, on_service

RISK = 0.05
_MOST_NAMED = 5


def target_table(targets: Targets) -> pd.DataFrame:
    """A row for each target: as a wait, as backorders, or as the share that is served."""
    names = ["max_wait" if name == "min_availability" else name for name in targets.name]
    share = np.array([name.startswith("min_") for name in names], bool)
    verdicts = [targets.missed(RISK), targets.met(RISK)]
    return pd.DataFrame(
        {
            "target": targets.name,
            "subject": targets.subject,
            "measure": [name.partition("_")[2] for name in names],
            **({} if targets.within is None else {"within": targets.within}),
            "limit": np.where(share, 1 - targets.limit, targets.limit),
            "value": np.where(share, 1 - targets.level.value, targets.level.value),
            "value_halfwidth": targets.level.halfwidth(),
            "verdict": np.select(verdicts, ["missed", "met"], "undecided"),
        }
    )


def simulated_rows(modelled: pd.DataFrame, targets: Targets, network: Network) -> pd.DataFrame:
    """A result's `targets`, with simulated values. A target is `met` unless it is shown missed."""
    rows = [row for row, target in enumerate(network.targets) if not target.is_on_stock]
    found = target_table(targets).set_axis(modelled.index[rows]).reindex(modelled.index)
    on_stock = found["verdict"].isna()
    table = modelled.assign(
        value=found["value"].where(~on_stock, modelled["value"]),
        met=np.where(on_stock, modelled["met"], found["verdict"] != "missed"),
        verdict=found["verdict"].where(~on_stock, np.where(modelled["met"], "met", "missed")),
    )
    place = list(table).index("value") + 1
    table.insert(place, "value_model", modelled["value"])
    table.insert(place, "value_halfwidth", found["value_halfwidth"].fillna(0))
    return table


def target_warnings(targets: Targets, network: Network) -> list[str]:
    table, warnings = target_table(targets), []
    if targets.within is not None:
        table["target"] += [target.window(network.time_unit) for target in on_service(network)]
    for verdict, opening in (
        ("missed", "The simulation shows that the plan misses"),
        ("undecided", "The simulation is too close to tell whether the plan meets"),
    ):
        rows = table[table["verdict"] == verdict]
        texts = [_in_words(row, network) for _, row in rows.head(_MOST_NAMED).iterrows()]
        if len(rows) > _MOST_NAMED:
            texts.append(f"and {len(rows) - _MOST_NAMED:,} more")
        if texts:
            warnings.append(f"{opening} {'; '.join(texts)}.")
    return warnings


def interval(value: float, halfwidth: float) -> str:
    """Both to the second digit of the half-width."""
    decimals = max(1 - math.floor(math.log10(halfwidth)), 0) if halfwidth > 0 else 2
    return f"{value:,.{decimals}f} ± {halfwidth:,.{decimals}f}"


def _in_words(row: pd.Series, network: Network) -> str:
    target = f"{row.target} of '{row.subject}'" if isinstance(row.subject, str) else row.target
    if row.measure == "backorders":
        return f"{target} ({interval(row.value, row.value_halfwidth)}, against {row.limit:.4g})"
    if row.measure != "wait":
        return f"{target} ({row.value:.3%} ± {row.value_halfwidth:.3%}, against {row.limit:.3%})"
    unit = everyday_unit(row.limit or row.value, network.time_unit)
    scale = convert_time(1, network.time_unit, unit)
    return (
        f"{target} (a wait of {interval(row.value * scale, row.value_halfwidth * scale)} {unit}s, "
        f"where {row.limit * scale:.4g} is allowed)"
    )
