"""The law that is fitted to a history. docs/demand.md describes it."""

from dataclasses import replace

import numpy as np

from jaxinv._core.history import History
from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats
from jaxinv._demand.fitted.counts import Calendar
from jaxinv._demand.fitted.evidence import Evidence, standardised
from jaxinv._demand.fitted.fitting import fit, require_enough
from jaxinv._demand.fitted.interval import interval, unsupported_targets
from jaxinv._demand.fitted.law import Fitted

__all__ = ["Fitted", "fitted_of", "outlook", "with_fitted_law"]

_MOST_FITS = 4  # a sweep along `plan_for` would keep one for every scenario


def with_fitted_law(network: Network, fits: dict[object, Fitted]) -> Network:
    """With the law of its history, and that law's `rate` and `variance_to_mean` in a period.

    `fits` holds the earlier fits of this very history, by all else that a fit depends on.
    """
    history, parts = network.history, network.parts
    assert history is not None
    require_enough(history)
    groups_at = network.groups.location[:, None] == np.arange(len(network.locations.name))
    price = parts.price if (parts.price > 0).any() else parts.holding_cost
    value, calendar = standardised(price).round(9) + 0.0, _calendar(network, history)
    # A supplier that has never had a customer of its own is taken to have none.
    served = np.asarray(groups_at[history.orders.group].any(axis=0))
    served |= groups_at.any(axis=0) & ~np.isin(np.arange(len(served)), network.locations.supplier)
    key = calendar, value.tobytes(), groups_at.shape, groups_at.tobytes(), served.tobytes()
    if (law := fits.get(key)) is None:
        if len(fits) >= _MOST_FITS:
            fits.clear()
        law = fits[key] = fit(Evidence.of(history, groups_at, served, value, calendar), calendar)

    period = np.full(law.rate.shape, history.span / history.periods)
    mean, variance = law.demand_in(period, period**2)
    ratio = variance / np.where(mean > 0, mean, np.nan)
    at = network.groups.location
    rate = law.rate[:, at] * _group_shares(history, groups_at)
    return replace(network, fitted_law=law, rate=rate, variance_to_mean=ratio[:, at])


def fitted_of(network: Network) -> Fitted:
    """The network's law, scaled by as much as its `rate` has been since the fit."""
    law = network.fitted_law
    assert isinstance(law, Fitted)
    if np.allclose(network.location_rate, law.rate, rtol=1e-12, atol=0):
        return law
    return law.scaled(network.location_rate / np.where(law.rate > 0, law.rate, 1))


def outlook(
    network: Network, unfilled: Floats, horizon: float | None = None
) -> tuple[dict[str, list[float]], list[str]]:
    """A result's `fill_rate_interval` and warnings, from a plan's unfilled shares, [P, G].

    There are none under another law. The coming periods are by default those of `plan_for`.
    """
    if network.demand_law != Fitted.name or not network.rate.any():
        return {}, []
    law, short = fitted_of(network), network.by_location(network.rate * unfilled)
    if not np.isfinite(short).all():
        return {}, []
    lead_time = network.supply_times.mean + np.nan_to_num(network.locations.ship_time)
    if network.declaration.tree:
        lead_time = network.supply_times.mean @ network.locations.upstream.T
    share = short / np.where(law.rate > 0, law.rate, 1)
    ends = interval(law, share, lead_time, horizon or law.calendar.plan_for)
    warnings = unsupported_targets(network, 1 - short.sum() / law.rate.sum(), ends[0])
    return {"fill_rate_interval": ends}, warnings


def _calendar(network: Network, history: History) -> Calendar:
    day = convert_time(1, "day", network.time_unit)
    # A table's months are twelfths of 365 days. Dates and weeks meet leap years.
    days = 365.25 if history.dated or history.period_unit in ("day", "week") else 365
    return Calendar(day, days * day, network.settings.get("plan_for", history.span / 2))


def _group_shares(history: History, groups_at: Bools) -> Floats:
    """Of a part's demand at a location, [P, G]: as in its orders, and one more like all parts'."""
    orders, together = history.orders, 1.0 * groups_at @ groups_at.T
    units, count = np.zeros(history.shape), np.zeros(history.shape)
    np.add.at(units, (orders.part, orders.group), orders.quantity)
    np.add.at(count, (orders.part, orders.group), 1)
    usual = count.sum(axis=0) + 0.5
    own = units * (count @ together) / np.maximum(units @ together, 1e-300)
    shares = own + usual / (usual @ together)
    return np.asarray(shares / (shares @ together))
