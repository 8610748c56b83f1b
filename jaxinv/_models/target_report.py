"""How a plan stands against its targets, as a table and in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxinv._core.cover import ABSURD_UNITS, ABSURD_YEARS, ROUNDING, USUAL_YEARS
from jaxinv._core.lots import places
from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.targets import CAPS, Target
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints

_MOST_NAMED = 5


def target_table(
    network: Network,
    shortfall: Floats,
    multipliers: Floats | None = None,
    stock: Ints | None = None,
    changed: Bools | None = None,
) -> pd.DataFrame:
    """A row for each of `network.targets`.

    `shortfall` and `multipliers` have an entry for each of them that is not on stock. A limit on
    stock has as its value the least or the most `stock` in its scope, the longest cover, or the
    share of the levels that are `changed`.
    """
    targets = network.targets
    service = np.array([not target.is_on_stock for target in targets], bool)
    value, multiplier = np.full((2, len(targets)), np.nan)
    value[service] = shortfall
    multiplier[service] = np.nan if multipliers is None else multipliers
    met = np.zeros(len(targets), bool)
    lasts = network.cover.of(stock) if network.cover and stock is not None else None
    for row, target in enumerate(targets):
        if not target.is_on_stock:
            met[row] = value[row] <= target.slack * (1 + TARGET_ROUNDING)
            value[row] = target.to_slack(value[row])
        elif stock is not None and target.name == "max_changes":
            count = 0 if changed is None else np.count_nonzero(changed[target.cells])
            value[row], met[row] = count / max(target.size, 1), count <= target.allowed_changes
        elif lasts is not None and target.name == "max_cover":
            value[row] = lasts[target.cells].max(initial=0)
            met[row] = value[row] <= target.limit * ROUNDING
        elif stock is not None:
            held, is_least = stock[target.cells], target.name == "min_stock"
            value[row] = held.min() if is_least else held.max()
            met[row] = value[row] >= target.limit if is_least else value[row] <= target.limit
    within = np.array([target.within for target in targets], float)
    return pd.DataFrame(
        {
            "scope": np.array([dict(target.scope) for target in targets], object),
            "target": [target.name for target in targets],
            "measure": [target.measure for target in targets],
            **({"within": within} if network.declaration.uses("within") else {}),
            "limit": np.array([target.limit for target in targets], float),
            "value": value,
            "met": met,
            "multiplier": multiplier,
        }
    )


def missed_targets(network: Network, table: pd.DataFrame, stock: Ints) -> list[str]:
    """A message for each target of `table` that is missed, and for owned stock that is not kept."""
    texts, unit = [], network.time_unit
    for target, value, met in zip(network.targets, table["value"], table["met"], strict=True):
        if not met and target.row is None:
            texts.append(
                f"Group '{target.scope['group']}' misses its target: it waits "
                f"{target.figure(value, unit)}, and max_wait is "
                f"{target.figure(target.limit, unit)}."
            )
        elif not met:
            reached = target.figure(value, unit)
            texts.append(f"The plan misses the {named(network, [target])}: it has {reached}.")
    for part in np.flatnonzero(stock.sum(axis=1) < network.stock_limits.least_total)[:_MOST_NAMED]:
        texts.append(
            f"The plan holds {stock[part].sum():,} of part '{network.parts.sku[part]}', and "
            f"keep_owned asks for {network.stock_limits.least_total[part]:,}."
        )
    return texts


def absurd_levels(network: Network, stock: Ints) -> list[str]:
    """A warning about levels that no max_cover holds, and that would last for very long."""
    if network.cover is None:
        return []
    years = network.cover.of(stock) / convert_time(1, "year", network.time_unit)
    is_absurd = (stock >= ABSURD_UNITS) & (years > ABSURD_YEARS * ROUNDING)
    is_absurd &= (stock.sum(axis=1) > network.stock_limits.least_total)[:, None]
    for target in network.listed_targets:
        if target.name == "max_cover":
            is_absurd[target.cells] = False
    if not is_absurd.any():
        return []
    return [
        f"The level is {ABSURD_UNITS} units or more, and over {ABSURD_YEARS} years' supply, "
        f"{places(network, is_absurd)}: {is_absurd.sum():,} in all. Cheap units meet a shared "
        f'target at least cost. To cap them, add {{ max_cover = "{USUAL_YEARS} years" }} to '
        "`targets`."
    ]


def named(network: Network, targets: Sequence[Target]) -> str:
    texts = [
        f"{target.in_words(network.time_unit)} ({network.place_of(target)})"
        for target in targets[:_MOST_NAMED]
    ]
    return "; ".join(texts) + f"; and {len(targets) - _MOST_NAMED:,} more" * (
        len(targets) > _MOST_NAMED
    )


def caps_on(network: Network, parts: Bools) -> list[Target]:
    """The caps on stock, and on its changes, that have any of these parts in scope."""
    names = (*CAPS, *["max_changes"] * (network.today is not None))
    return [t for t in network.targets if t.name in names and parts[t.parts].any()]


def broken_by(network: Network, stock: Ints, cells: Bools) -> list[Target]:
    """The limits on stock that it breaks in any of these cells, [P, L]."""

    def breaks(target: Target) -> bool:
        over = (stock[target.cells] - target.levels(network.cover)) * cells[target.cells]
        return bool((over > 0).any() if target.name in CAPS else (over < 0).any())

    return [t for t in network.targets if t.name in (*CAPS, "min_stock") and breaks(t)]


def contradicting_stock_limits(network: Network) -> list[str]:
    """A message for each part whose least stock is above its most, up to a few."""
    least, most, least_total = network.stock_limits
    sku, texts = network.parts.sku, []
    for part, location in np.argwhere(least > most)[:_MOST_NAMED]:
        bounds = {"min_stock": least[part, location], "max_stock": most[part, location]}
        pair = [
            target
            for target in network.targets
            if bounds.get(target.name) == target.limit
            and target.locations[location]
            and part in target.parts
        ]
        texts.append(
            f"These targets contradict each other for part '{sku[part]}' at "
            f"'{network.locations.name[location]}': {named(network, pair)}. Loosen one."
        )
    for part in np.flatnonzero(least_total > most.sum(axis=1))[:_MOST_NAMED]:
        caps = named(network, caps_on(network, np.arange(len(sku)) == part))
        texts.append(
            f"keep_owned holds {least_total[part]:,} of part '{sku[part]}', which contradicts "
            f"{caps}. Raise the limit, or take the surplus out of `stock`."
        )
    return texts


def conflict(network: Network, targets: Sequence[Target], proven: bool) -> str:
    """For service targets that no plan found meets, beside the caps on the parts in their scope."""
    in_scope = np.zeros(len(network.rate), bool)
    for target in targets:
        in_scope[target.parts] = True
    caps = caps_on(network, in_scope)
    opening = "These targets contradict each other" if proven else "No plan was found that meets"
    return f"{opening}: {named(network, targets)}{'; ' * bool(caps)}{named(network, caps)}." + (
        "" if proven else " The method auto with a gap of 0 searches furthest."
    )
