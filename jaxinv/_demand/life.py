"""What estimates, an end of demand and a shelf life do to the parts' laws, costs and limits."""

from dataclasses import fields, replace

import numpy as np

from jaxinv._core.life import Estimates, Life
from jaxinv._core.lots import least_lots
from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import Fitted, law_of
from jaxinv._demand.spans import SpanDemand

_PEERS = 15  # of like rate; the median of so few is still no outlier's
_USUAL_CHANCE = 0.95  # of no shortage, at the level for which scrap is reckoned
_SAFE_CHANCE = 0.999  # a cap leaves room for this, so that usual targets stay within reach


def with_life_applied(network: Network) -> Network:
    life = network.life
    assert life is not None
    if network.estimates is not None:
        network = _with_estimates(network, network.estimates)
    exposed = network.time_from_outside
    # An order covers the demand until it arrives, or only until the demand ends.
    share = np.minimum(life.until.clip(0)[:, None], exposed) / exposed.clip(1e-300) + (exposed == 0)
    rate = network.rate * share[:, network.groups.location] * ~life.retired[:, None]
    network = replace(network, rate=rate, life_applied=True)
    if np.isfinite(life.shelf_life).any():
        network = _with_scrap(network, life, exposed)
    if "order_cost" in network.own and np.isfinite(np.minimum(life.until, life.shelf_life)).any():
        network = _with_caps(network, life, exposed)
    return _with_retired_levels_changed(network, life)


def remaining_demand(network: Network) -> SpanDemand:
    """Up to `until`, or to the day on which the last units that can be bought expire.

    It is at least that of a lead time: a rate that ends sooner was lowered to match.
    """
    life, exposed = network.life, network.time_from_outside
    assert life is not None
    expiry = (life.last_order.clip(0) + life.shelf_life)[:, None] + exposed
    return SpanDemand.of(law_of(network), np.minimum(life.until[:, None], expiry).clip(exposed))


def demand_through(network: Network, time: Floats) -> SpanDemand:
    """In each location's own time, [P, L] or [P, 1]. A supplier's includes all that is below it."""
    law, tree, time = law_of(network), network.tree, time + 0 * network.location_rate
    found = SpanDemand.of(law, time)
    for at in np.unique(tree.supplier[~tree.buys_outside]):
        for own, moment in zip(found, SpanDemand.of(law, time[:, [at]]), strict=True):
            own[:, at] = moment @ tree.upstream[:, at]
    return found


def _with_estimates(network: Network, estimates: Estimates) -> Network:
    """A rate is the mean of its own and the estimate, each weighted by its time."""
    assert network.life is not None
    part, location, like, worth, observed = estimates
    before, weight = network.location_rate, worth / (worth + observed)
    estimate = np.where(
        like >= 0, before[like, location], network.life.estimated_rate[part, location]
    )
    after, ratio, home = before.copy(), network.variance_to_mean.copy(), network.groups.location
    after[part, location] += weight * (estimate - before[part, location])
    share = np.where(before[:, home] > 0, network.rate, 1.0)
    rate = after[:, home] * share / network.by_location(share)[:, home]
    for group, at in enumerate(home):
        borrows = (location == at) & (like >= 0) & np.isnan(ratio[part, group])
        ratio[part[borrows], group] = ratio[like[borrows], group]
    law = network.fitted_law
    if isinstance(law, Fitted):
        law = _with_borrowed_orders(network, law, estimates, after[part, location])
    return replace(network, rate=rate, variance_to_mean=ratio, fitted_law=law)


def _with_borrowed_orders(
    network: Network, law: Fitted, estimates: Estimates, rate: Floats
) -> Fitted:
    """A point without orders takes their sizes from its `like`, or from parts of its rate. The
    orders that an estimate stands for make the rate as sure as so many real ones would."""
    assert network.history is not None
    part, location, like, worth, observed = estimates
    width = law.rate.shape[1]
    seen = network.by_location(network.history.totals()).ravel() > 0
    point, model = part * width + location, like * width + location
    donor = np.where(seen[point], point, np.where(like >= 0, model, _peers(law, seen, rate)))
    arrays = {
        each.name: value.copy()
        for each in fields(law)
        if isinstance(value := getattr(law, each.name), np.ndarray)
        and value.shape[:2] == law.rate.shape
    }
    for array in arrays.values():
        array[part, location] = array[divmod(donor, width)]
    orders = rate * worth / law.size.mean.ravel()[donor]
    own = np.where(observed > 0, law.shape[part, location], 0)
    arrays["shape"][part, location] = np.maximum(own + orders, 1)
    arrays["obsolete"][part, location] *= observed / (observed + worth)
    return replace(law, **arrays).with_its_rate()  # type: ignore[arg-type]


def _peers(law: Fitted, seen: np.ndarray, rate: Floats) -> Ints:
    """For each rate, the point with the median size of orders among those of about that rate."""
    points = np.flatnonzero(seen)
    points = points[np.argsort(law.rate.ravel()[points], kind="stable")]
    count = min(_PEERS, len(points))
    first = (np.searchsorted(law.rate.ravel()[points], rate) - count // 2).clip(
        0, len(points) - count
    )
    near = points[first[:, None] + np.arange(count)]
    median = np.argsort(law.size.mean.ravel()[near], axis=1)[:, count // 2]
    return near[np.arange(len(near)), median]


def _with_retired_levels_changed(network: Network, life: Life) -> Network:
    """Where changes are few, these come first: a level that stayed would keep being reordered."""
    limits, forced = network.stock_limits, np.zeros(network.stock_limits.most.shape, bool)
    scopes = network.change_limits
    for target in sorted(scopes, key=lambda target: -target.allowed_changes):  # a lock wins
        forced[target.cells] = target.allowed_changes > 0
    least = np.maximum(limits.least, limits.least_total[:, None])
    most = np.where(forced & life.retired[:, None], np.minimum(least, limits.most), limits.most)
    return replace(network, stock_limits=limits._replace(most=most))


def _with_scrap(network: Network, life: Life, exposed: Floats) -> Network:
    """Scrap is charged with holding, at its rate for a unit on hand under a usual level.

    What the demand of a lead time and a shelf life leaves of that level is scrapped once in that
    time. The rate lies between 0, for a part that moves fast, and 1 / shelf_life.
    """
    law, cycle = law_of(network), exposed + life.shelf_life[:, None]
    in_lead_time = SpanDemand.of(law, exposed)
    level = np.maximum(in_lead_time.quantile(_USUAL_CHANCE), 1) * (law.rate > 0)
    scrapped = (SpanDemand.of(law, cycle).left_of(level) / cycle).sum(axis=1)
    held = in_lead_time.left_of(level).sum(axis=1)
    share = np.minimum(
        np.where(held > 0, scrapped / held.clip(1e-300), np.inf), 1 / life.shelf_life
    )
    parts = network.parts
    cost = parts.holding_cost + np.nan_to_num(parts.price) * share
    return replace(
        network, parts=replace(parts, holding_cost=cost, holding_rate=parts.holding_rate + share)
    )


def _with_caps(network: Network, life: Life, exposed: Floats) -> Network:
    """No lot is to outlast the shelf life or the demand. Room for safety and one order stays."""
    law, limits = law_of(network), network.stock_limits
    time = np.minimum(life.until[:, None], exposed + life.shelf_life[:, None])
    large_order = law.size.mean + 3 * np.sqrt(law.size.variance)
    large_order = network.locations.at_buyers(large_order, np.maximum).clip(large_order)
    safe = demand_through(network, exposed).quantile(_SAFE_CHANCE) + large_order
    least_lot = np.where(network.locations.buys_outside, least_lots(network)[:, None], 1)
    cap = np.maximum(demand_through(network, time).mean, safe + least_lot - 1)
    cap = np.maximum(np.ceil(cap), np.maximum(limits.least, limits.least_total[:, None]))
    most = np.where(np.isfinite(time), np.minimum(limits.most, cap), limits.most).astype(np.int64)
    return replace(network, stock_limits=limits._replace(most=most))
