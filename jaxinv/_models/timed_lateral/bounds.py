"""Lower bounds on a profile's cost and misses that are sums over centres, once the depot's stock is
fixed. Without laterals they are the figures themselves. The docs give the argument."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.timed_lateral import exact, metric
from jaxinv._models.timed_lateral.measures import per
from jaxinv._models.timed_lateral.system import Centres, Figures, Items
from jaxinv._models.two_echelon.pipelines import poisson_pipeline_measures
from jaxinv._queueing.poisson import poisson_measures
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program

_BISECTIONS = 60
_NARROWINGS = 6


class LowerBounds(NamedTuple):
    """Each is [part, depot stock, centre, stock]. The depot's cost is in the first centre's."""

    cost: Floats
    not_direct: Floats  # as shares of the part's whole demand
    late: Floats
    wait: Floats

    def figures(self, parts: Ints, profiles: Ints) -> Figures:
        _, depth, centres, levels = self.cost.shape
        rows = (parts * depth + profiles[:, 0])[:, None] * centres + np.arange(centres)
        cost, not_direct, late, wait = (t.take(rows * levels + profiles[:, 1:]) for t in self)
        return Figures(cost.sum(axis=1), 1 - not_direct.sum(axis=1), 1 - late.sum(axis=1), wait)


def lateral_rebates(items: Items, centres: Centres) -> Floats:
    """The most that one lateral to each centre can save, [P, C], by moving a resupply order to a
    centre with another ship time."""
    longer = centres.asks @ centres.ship_time - centres.asks.sum(axis=2) * centres.ship_time
    shipping_cost = items.pipeline_cost - ~items.pipeline_holding * items.holding_cost
    net_cost = centres.lateral_cost + shipping_cost[:, None, None] * longer
    return -net_cost.min(axis=1, initial=0)


def least_cost(items: Items, centres: Centres) -> Floats:
    """A lower bound on the cost of any profile, [P]: that of the pipeline and the laterals."""
    return _cost_of_no_stock(items._replace(holding_cost=0 * items.holding_cost), centres).clip(0)


def most_units(items: Items, centres: Centres, cost: Floats) -> Floats:
    """Every profile with more units than this costs more than `cost`."""
    return np.floor((cost - _cost_of_no_stock(items, centres)) / items.holding_cost + 1e-3)


def _cost_of_no_stock(items: Items, centres: Centres) -> Floats:
    """Any profile costs at least this much, plus the holding cost of all its units."""
    shipping = items.rate @ centres.ship_time
    away = ~items.pipeline_holding * (items.rate.sum(axis=1) * items.lead_time + shipping)
    rebates = (items.rate * lateral_rebates(items, centres)).sum(axis=1)
    return items.pipeline_cost * shipping - items.holding_cost * away - rebates


def bounds_of(
    items: Items, centres: Centres, lowest: Ints, levels: int, evaluation: str, ceiling: Floats
) -> LowerBounds:
    """For depot stocks from each part's `lowest`, and centre stocks below `levels`.

    Under `metric`, the cost is infinite where the units alone would cost more than `ceiling`.
    """
    units, stock = most_units(items, centres, ceiling), np.arange(levels)
    depth = levels if evaluation == "exact" else int(min((units - lowest).max() + 1, levels))
    demand, depot_stock = items.rate.sum(axis=1), lowest[:, None] + np.arange(depth)
    depot_load = np.broadcast_to((demand * items.lead_time)[:, None], depot_stock.shape)
    depot, rate = poisson_pipeline_measures(depot_stock, depot_load), items.rate[:, None, :, None]
    if evaluation == "exact":
        on_hand, waiting, *shares = exact.tables_of(items, centres, lowest, depth, levels)
        not_direct, late, received = rate * shares[0], rate * shares[1], np.zeros(1)
        possible = np.ones(1, bool)
    else:
        delay = metric.depot_delay(
            np.asarray(depot.backorders), demand[:, None], items.lead_time[:, None]
        )
        cells = _cells(items, centres, delay, levels)
        spare = ((ceiling - least_cost(items, centres)) / items.holding_cost)[:, None] + 1e-3
        on_hand = stock - cells.most_rate * cells.lead_time
        possible = on_hand <= (spare - np.asarray(depot.on_hand))[..., None, None]
        possible &= stock <= (units[:, None] - depot_stock)[..., None, None]
        rows = _Cell._make(np.broadcast_to(column, possible.shape)[possible] for column in cells)
        on_hand, waiting, not_direct, late, received = tables = np.zeros((5, *possible.shape))
        found = map_chunks(_metric_bounds, rows, centres, row_bytes=256)
        for table, column in zip(tables, found, strict=True):
            table[possible] = column

    def by_part(column: np.ndarray) -> np.ndarray:
        return column[:, None, None, None]

    whole = by_part(items.pipeline_holding)
    held = np.where(whole, stock, on_hand)
    held[:, :, :1] += np.where(whole, depot_stock[..., None, None], depot.on_hand[..., None, None])
    cost = np.where(possible, by_part(items.holding_cost) * held, np.inf)
    cost += by_part(items.pipeline_cost) * rate * centres.ship_time[:, None]
    cost -= lateral_rebates(items, centres)[:, None, :, None] * received
    figures = cost, not_direct / by_part(demand), late / by_part(demand), per(waiting, rate)
    return LowerBounds(*map(np.ascontiguousarray, figures))


class _Cell(NamedTuple):
    """A centre at one stock, behind a depot at one stock."""

    stock: Floats
    peak_load: Floats
    rate: Floats
    most_rate: Floats  # with all the demand of those who ask it
    lead_time: Floats
    late_by: Floats
    asking: Bools


def _cells(items: Items, centres: Centres, delay: Floats, levels: int) -> _Cell:
    asks = centres.asks.sum(axis=0)
    return _Cell(
        np.arange(float(levels)),
        _peak_loads(levels),
        items.rate[:, None, :, None],
        (items.rate + items.rate @ asks)[:, None, :, None],
        (centres.ship_time + delay[..., None])[..., None],
        (centres.late_by + delay[..., None])[..., None],
        asks.sum(axis=1)[:, None] > 0,
    )


@functools.cache
def _peak_loads(levels: int) -> Floats:
    """For each stock, the load at which load * fill rate, the demand served, is greatest."""
    stock = np.maximum(np.arange(levels), 1)
    low, high = np.zeros(levels), stock + 1.0
    for _ in range(_BISECTIONS):
        load = (low + high) / 2
        fall = np.exp(stock * np.log(load) - load - special.gammaln(stock))
        rising = special.pdtr(stock - 1, load) > fall
        low, high = np.where(rising, load, low), np.where(rising, high, load)
    return low


@program
def _metric_bounds(cell: _Cell, centres: Centres) -> tuple[Array, ...]:
    """Lower bounds on stock on hand (as if laterals did not move the pipeline), backorders, and the
    rates of demand that is not served directly and that is late; and an upper bound on laterals.
    """
    stock, peak_load, rate, most_rate, lead_time, late_by, asking = map(jnp.asarray, cell)

    def timely(adjusted: Array) -> Array:
        fill = poisson_measures(stock, adjusted * jnp.maximum(late_by, 0)).fill_rate
        return metric.timely_share(fill, late_by, centres)

    def narrow(step: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        # The rate that equals rate * timely(itself) lies between any guess and its image.
        guess = jnp.where(step == 0, rate, (ends[0] + ends[1]) / 2)
        image = rate * timely(guess)
        return ends[0].clip(jnp.minimum(guess, image)), ends[1].clip(max=jnp.maximum(guess, image))

    least_rate = rate
    if len(centres.asks):
        lowest = jax.lax.fori_loop(0, _NARROWINGS, narrow, (0 * least_rate, least_rate))[0]
        least_rate = jnp.where(asking, lowest, rate)
    kept = jnp.clip(peak_load / jnp.maximum(lead_time, 1e-200), least_rate, rate)
    loads = [each * lead_time for each in (least_rate, kept)]
    loads += [each * jnp.maximum(late_by, 0) for each in (least_rate, most_rate)]
    at = poisson_measures(stock, jnp.stack(jnp.broadcast_arrays(*loads)))
    waiting, late = at.backorders[0], 1 - metric.timely_share(at.fill_rate[2:], late_by, centres)
    return (
        stock - rate * lead_time + waiting,
        waiting,
        rate - kept * at.fill_rate[1],
        least_rate * late[0],
        jnp.where(asking, rate * late[1], 0),
    )
