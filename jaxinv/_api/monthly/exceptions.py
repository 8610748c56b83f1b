"""What a planner should look at: by urgency of the kind, and within it by money."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxinv._api.monthly.orders import Replenishment, life_of
from jaxinv._api.monthly.trends import Trends, coming_rate, yearly_forecast
from jaxinv._core.lots import stock_and_lot
from jaxinv._core.network import Network, Plan
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats
from jaxinv._demand.life import demand_through
from jaxinv._problem.laterals import asked_lanes

MOST_ROWS = 50  # a page
_RARE_CHANCE = 1e-4  # over four spans and both directions, one false alarm in a thousand parts
_EXCESS_YEARS = 2  # stock above its level that is used within this time needs no decision
_NOTABLE_UNITS = 0.5  # of an expected shortage or scrap
_CRITICALITY = re.compile(r"(?i)(is[ _]?)?(criti|kriti|vital)\w*( (class|code|part|spare))?")
_CRITICAL = frozenset(
    ("yes", "y", "true", "x", "1", "a", "h", "high", "critical", "v", "vital", "ja")
)


class Kind(NamedTuple):
    name: str
    cells: Bools  # [P, L]
    units: Floats  # [P, L]: those at stake
    detail: Callable[[tuple[int, int]], str]


def exceptions_table(network: Network, kinds: list[Kind]) -> pd.DataFrame:
    """Each kind gets a like share of the rows, so that a long one hides no other."""
    price, ranked = network.parts.price, []
    for order, kind in enumerate(kinds):
        part, location = np.nonzero(kind.cells)
        units = kind.units[part, location]
        first = np.lexsort((-units, -np.nan_to_num(units * price[part])))[:MOST_ROWS]
        ranked += [(at, order, (part[n], location[n]), len(part)) for at, n in enumerate(first)]
    rows = [
        (
            kinds[order].name,
            network.parts.sku[cell[0]],
            network.locations.name[cell[1]],
            float(kinds[order].units[cell] * price[cell[0]]),
            count,
            kinds[order].detail(cell),
        )
        for _, order, cell, count in sorted(sorted(ranked)[:MOST_ROWS], key=lambda row: row[1])
    ]
    return pd.DataFrame(rows, columns=["kind", "sku", "location", "value", "of_its_kind", "detail"])


def kinds_of(network: Network, plan: Plan, found: Replenishment, trends: Trends) -> list[Kind]:
    """The most urgent first."""
    rate, position, life = network.location_rate, network.position, life_of(network)
    yearly = yearly_forecast(network)
    on_hand = network.owned_at if position is None else position.on_hand
    unstocked = plan.stock == 0
    is_empty = unstocked | ((on_hand <= 0) & (position is not None))
    if network.declaration.tree:  # a location may rely on those that it asks
        is_empty &= ~(~is_empty @ asked_lanes(network.locations.asks).T)
    is_rare = (trends.chance < _RARE_CHANCE) & ~life.retired[:, None]
    rose, departure = trends.units > trends.expected, np.abs(trends.units - trends.expected)
    unpriced = pd.Index(network.parts.sku).isin(network.labels.unpriced)[:, None]
    needed = plan.stock + _EXCESS_YEARS * yearly + life.planned_due + life.planned_later
    needed = np.where(np.isfinite(found.lifetime), found.lifetime + life.planned_due, needed)
    excess = np.floor(np.minimum(on_hand, network.owned_at) - needed)
    return [
        Kind(
            "Critical part without stock",
            _critical(network) & is_empty & (rate > 0),
            np.maximum(plan.stock, 1),
            lambda cell: "The plan holds none" if unstocked[cell] else "None is on hand",
        ),
        *_shortages(network, plan),
        *_ends(network, on_hand, found),
        Kind(
            "Demand far above forecast", is_rare & rose & ~trends.began, departure, trends.in_words
        ),
        Kind("Demand began", is_rare & trends.began, departure, trends.in_words),
        Kind("Demand stopped", is_rare & (trends.units == 0), departure, trends.in_words),
        Kind(
            "Demand far below forecast",
            is_rare & ~rose & (trends.units > 0),
            departure,
            trends.in_words,
        ),
        Kind(
            "Missing price",
            unpriced & ~unstocked,
            plan.stock,
            lambda cell: f"Its level of {plan.stock[cell]:,.0f} rests on no price of its own",
        ),
        Kind(
            "Excess stock",
            excess >= 1,
            excess,
            lambda cell: (
                f"{on_hand[cell]:,.10g} in stock, against a level of {plan.stock[cell]:,.0f} and a "
                f"forecast of {yearly[cell]:,.1f} a year"
            ),
        ),
    ]


def _critical(network: Network) -> Bools:
    """Marked so in `parts`, or under the strictest fill rate where that is not for all."""
    critical = np.zeros(network.stock_limits.least.shape, bool)
    rates = [target for target in network.targets if target.measure.endswith("fill_rate")]
    strictest = {target.within: target.limit for target in sorted(rates, key=lambda t: t.limit)}
    for target in rates:
        if target.limit == strictest[target.within] and len(target.parts) < len(critical):
            critical[target.cells] = True
    for header, cells in network.parts.carried.items():
        if _CRITICALITY.fullmatch(header):
            critical |= pd.Index(cells).str.lower().isin(_CRITICAL)[:, None]
    return critical


def _shortages(network: Network, plan: Plan) -> Iterator[Kind]:
    """Open orders without a date count as a month's demand each, spread over a lead time."""
    if (position := network.position) is None:
        return
    life, rate, unit = life_of(network), coming_rate(network), network.time_unit
    rate, lead_time = rate @ network.locations.upstream, network.resupply_time
    lot = np.maximum(stock_and_lot(network, plan)[1], rate * convert_time(1, "month", unit))
    wait = np.where(position.due >= 0, position.due, lead_time / (1 + position.on_order / lot))
    wait = np.minimum(wait, lead_time)  # today's order would come no later
    expected = rate * wait * (plan.stock > 0) + life.planned_due * (life.planned_first < wait)
    short = expected + position.backorders - position.on_hand
    yield Kind(
        "Short before the next delivery",
        short >= _NOTABLE_UNITS,
        short,
        lambda cell: (
            f"{position.on_hand[cell]:,.10g} on hand, against "
            + f"{position.backorders[cell]:,.10g} owed and " * bool(position.backorders[cell])
            + f"{expected[cell]:,.1f} expected by {network.labels.day_in(wait[cell], unit)}"
        ),
    )
    yield Kind(
        "Order overdue",
        (position.due < 0) & (position.on_order > 0),
        position.on_order,
        lambda cell: f"An open order was due on {network.labels.day_in(position.due[cell], unit)}",
    )


def _ends(network: Network, on_hand: Floats, found: Replenishment) -> Iterator[Kind]:
    if (life := network.life) is None:
        return
    unit, has_end = network.time_unit, np.isfinite(found.lifetime)
    year = convert_time(1, "year", unit)
    lacking = np.where(has_end, found.lifetime, network.location_rate * year) - network.owned_at
    # Only a buyer can act. Its lifetime already counts those below it.
    lacking = np.where(has_end, lacking, network.locations.at_buyers(lacking))

    def last_order(cell: tuple[int, int]) -> str:
        day = network.labels.day_in(life.last_order[cell[0]], unit)
        need = "until its demand ends" if has_end[cell] else "for a year alone; give `until`"
        return f"Last order on {day}: {np.ceil(lacking[cell]):,.0f} more are needed {need}"

    is_near = (life.last_order[:, None] <= year) & (has_end | np.isinf(life.until)[:, None])
    yield Kind("Supply ends", is_near & (lacking > 0) & ~life.retired[:, None], lacking, last_order)
    if np.isfinite(life.shelf_life).any():
        left = demand_through(network, life.shelf_life[:, None]).left_of(on_hand)
        yield Kind(
            "May expire",
            np.isfinite(life.shelf_life)[:, None] & (left >= _NOTABLE_UNITS),
            left,
            lambda cell: (
                f"{left[cell]:,.1f} of {on_hand[cell]:,.10g} would outlast a whole shelf life"
            ),
        )
