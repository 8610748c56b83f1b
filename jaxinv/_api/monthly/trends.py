"""What each part used lately, and whether that departs from what came before."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxinv._core.history import History
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import Fitted
from jaxinv._demand.fitted.forecast import forecast
from jaxinv._demand.spans import SpanDemand

_MONTHS = (1, 3, 6, 12)  # that count as lately: a jump shows in the first, a fading in the last
_MONTHS_BEFORE, _MONTHS_NEW = 24, 3
_USUAL_DRIFT = 0.1  # without it, a fast mover would be far off at a few percent
_FEWEST_TOGETHER = 20  # parts whose sum is taken for a season


class Trends(NamedTuple):
    """[P, L] each, of the span in which demand is furthest from what was expected."""

    chance: Floats  # of a departure so large, in its direction; 1 if nothing is known
    units: Floats
    expected: Floats
    months: Floats
    began: Bools  # its first demand on record is recent

    def in_words(self, cell: tuple[int, int]) -> str:
        span = "month" if round(self.months[cell]) == 1 else f"{self.months[cell]:.0f} months"
        before = "none before" if self.began[cell] else f"{self.expected[cell]:,.1f} expected"
        return f"{self.units[cell]:,.10g} used in the last {span}, against {before}"


def yearly_forecast(network: Network) -> Floats:
    """The next twelve months, [P, L]. A supplier, or a component, has what others pass on too."""
    rate, year = network.location_rate, convert_time(1, "year", network.time_unit)
    if isinstance(network.fitted_law, Fitted):  # its rate is that of the season planned for
        rate = rate * network.fitted_law.season.mean(axis=2)
    if network.cover is not None and network.declaration.depot:
        rate = np.where(rate > 0, rate, network.cover.rate)
    rate = rate @ network.locations.upstream
    if (life := network.life) is None:
        return rate * year
    time = np.maximum(life.until[:, None], network.supply_times.lead_time)
    return rate * np.minimum(time, year) * ~life.retired[:, None]


def coming_rate(network: Network) -> Floats:
    """[P, L]: in the next period, with its season and trend."""
    if network.history is None or not isinstance(network.fitted_law, Fitted):
        return network.location_rate
    return forecast(network, 1).mean[..., 0] * network.history.periods / network.history.span


def last_years_use(network: Network) -> Floats:
    """[P, L], a supplier's with that of all below it; NaN without a history."""
    if (history := network.history) is None:
        return np.full(network.stock_limits.least.shape, np.nan)
    used = _by_period(network, history)[:, _start(network, history.edges, 12) :]
    return used.sum(axis=1).reshape(len(network.rate), -1) @ network.locations.upstream


def trends_of(network: Network) -> Trends:
    """The expectation is the two years before, times what all parts together have done since."""
    shape = network.stock_limits.least.shape
    none = np.zeros(shape)
    found = Trends(none + 1, none, none, none, none > 0)
    if (history := network.history) is None:
        return found
    used, periods = _by_period(network, history), np.arange(history.periods)
    month = convert_time(1, "month", network.time_unit)

    def between(start: int, stop: int) -> tuple[Floats, Floats]:
        """The units, and the time that they were observed for."""
        time = np.zeros(shape)
        exposure = history.exposure(((start <= periods) & (periods < stop)).astype(float))
        np.maximum.at(time.T, network.groups.location, exposure.T)
        return used[:, start:stop].sum(axis=1).reshape(shape), time

    def dispersion(start: int, stop: int) -> Floats:
        """Variance over mean. Successive differences, unlike deviations, leave a trend out."""
        steps = (used[:, start + 1 : stop] - used[:, start : stop - 1]).power(2).sum(axis=1)
        ratio = steps / 2 / used[:, start:stop].sum(axis=1).clip(1e-300)
        return np.maximum(ratio.reshape(shape), 1)

    def months_since(start: int) -> Floats:
        return none + (history.span - history.edges[start]) / month

    newest = _start(network, history.edges, _MONTHS_NEW)
    latest, latest_time = between(newest, history.periods)
    for start in sorted({_start(network, history.edges, months) for months in _MONTHS}):
        if 2 * start < history.periods:
            continue
        first = _start(network, history.edges[: start + 1], _MONTHS_BEFORE)
        (units, time), (before, base) = between(start, history.periods), between(first, start)
        share, known = time / np.where(base > 0, base, np.inf), (before > 0) & (time > 0)
        expected, ratio = before * share, dispersion(first, start)
        if known.sum() >= _FEWEST_TOGETHER:
            # In orders, and clipped, so that no single part makes the season.
            due = (expected / ratio)[known]
            came = np.minimum((units / ratio)[known], 4 * due + 2)
            expected = expected * (came / (due + 1)).sum() / (due / (due + 1)).sum()
        # A large order is no surprise if there was one years ago, and no news once it is past.
        rose = units > expected
        ratio = np.where(rose, np.maximum(ratio, dispersion(0, start)), ratio)
        known &= ~rose | (start >= newest) | (latest * time > expected * latest_time)
        noise = expected * ratio * (1 + share)  # the past mean is unsure too
        law = SpanDemand(expected, noise + (_USUAL_DRIFT * expected) ** 2)
        chance = np.where(rose, 1 - law.at_most(units - 1), law.at_most(units))
        further = known & (chance < found.chance)
        new = Trends(chance, units, expected, months_since(start), found.began)
        found = Trends._make(np.where(further, *pair) for pair in zip(new, found, strict=True))
    earlier = between(0, newest)[0]
    if network.declaration.tree:  # a slow part's first sale at one more branch is no news
        earlier = earlier.sum(axis=1, keepdims=True)
    began = (latest > 0) & (earlier == 0) & (2 * newest >= history.periods)
    new = Trends(none, latest, none, months_since(newest), began)
    return Trends._make(np.where(began, *pair) for pair in zip(new, found, strict=True))


def _start(network: Network, edges: Floats, months: float) -> int:
    """The first of the periods that come nearest to these last months. There is at least one."""
    wanted = edges[-1] - convert_time(months, "month", network.time_unit)
    return int(np.abs(edges[:-1] - wanted).argmin())


def _by_period(network: Network, history: History) -> "scipy.sparse.csc_array":
    orders, width = history.orders, len(network.locations.name)
    point: Ints = orders.part * width + network.groups.location[orders.group]
    shape = len(network.rate) * width, history.periods
    return scipy.sparse.csc_array((orders.quantity, (point, orders.period)), shape)
