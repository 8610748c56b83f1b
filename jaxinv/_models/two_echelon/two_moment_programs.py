"""The arithmetic of the evaluations by two moments. Rows are the last axis.

With B the depot's backorders, a base's pipeline X has (Kranenburg, section 7.2.3)

    E X = own + share E B,      Var X = E X + share^2 (Var B - E B)   (`graves`; `metric`: E X).

`mixture` takes these moments given that the depot is empty. Otherwise X is just the own pipeline.

Uncertain rates add to the variance, and a unit that is asked for is likelier to find them high.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv._models.two_echelon.pipelines import Pipelines, Rates
from jaxinv._queueing.bisection import least_whole
from jaxinv._queueing.geometric_orders import order_measures
from jaxinv._queueing.metric import backorder_overdispersion, pipeline_mean, pipeline_overdispersion
from jaxinv._queueing.poisson import (
    negative_binomial_measures,
    negative_binomial_pmf,
    poisson_measures,
)
from jaxinv._runtime.programs import program

_UNROLL = 4
_NEGLIGIBLE = 1e-200
# Neither law has a mass of 1e-21 further than this many deviations below its mean.
_DEVIATIONS_BELOW = 10

Walk = tuple[Array, ...]
Triple = tuple[Array, Array, Array]  # backorders, on hand, stockout


class _Law(NamedTuple):
    """Of the orders in the pipeline of each base: one law, or two with their chances."""

    size: Array  # [J, N]
    mean: Array  # [1 or 2, J, N]
    variance: Array
    chance: Array  # [1 or 2, 1, N]
    over_time: Array | float = 1.0  # [J, N]: the mean pipeline, over that which a unit finds

    def mixed(self, values: Array) -> Array:
        return sum(
            (self.chance[at] * values[at] for at in range(1, len(values))),
            self.chance[0] * values[0],
        )

    @property
    def only(self) -> Triple:
        return self.size, self.mean[0], self.variance[0]


class _Base(NamedTuple):
    backorder_price: Array
    stockout_penalty: Array
    least: Array
    most: Array

    def value(self, stock: Array, backorders: Array, stockout: Array) -> Array:
        return stock + self.backorder_price * backorders + self.stockout_penalty * stockout


@program
def measures(
    batch: tuple[Pipelines, Rates | None, Array, Array], *, evaluation: str, in_orders: bool
) -> tuple[Array, ...]:
    pipelines, rates, size, stock = batch
    depot, law = depot_and_bases(pipelines, rates, size.T, stock[:, 0], evaluation, in_orders)
    bases = _measures(stock.T[1:], law, in_orders)
    return tuple(jnp.vstack(pair).T for pair in zip(depot, bases, strict=True))


@program
def best_bases(
    batch: tuple[Pipelines, Rates | None, Array, Array, Array, Array, Array, Array],
    *,
    evaluation: str,
    in_orders: bool,
) -> tuple[Array, Array]:
    """Each base's best stock at a depot stock, [N, J], and the sum of their values."""
    pipelines, rates, size, depot_stock, *terms = batch
    law = depot_and_bases(pipelines, rates, size.T, depot_stock, evaluation, in_orders)[1]
    stock, value = (_by_bisection if in_orders else _by_walk)(law, _Base(*(t.T for t in terms)))
    return stock.T, value.sum(axis=0)


def depot_and_bases(
    pipelines: Pipelines,
    rates: Rates | None,
    size: Array,
    stock: Array,
    evaluation: str,
    in_orders: bool,
) -> tuple[Triple, _Law]:
    """The depot's measures, and the law that its backorders give the bases."""
    mean = jnp.asarray(pipelines.depot) / size[0]
    if in_orders:
        # Over time, and then as a unit finds them. Both are negative binomial, of the same ratio.
        doubt = 0.0 if rates is None else rates.depot
        means = mean[None] if rates is None else jnp.stack([mean, mean * (1 + doubt)])
        orders = order_measures(stock + 0 * means, size[0], means, means * (1 + doubt * mean))
        waiting, stockout = orders.waiting[0], (orders.above + orders.level)[-1]
        # The cap holds for any backorders of such orders, and keeps rounding out of the ratio.
        overdispersion = orders.waiting_square[0] - waiting * (1 + waiting)
        overdispersion = jnp.clip(overdispersion, 0, 2 * means[-1] * waiting)
        on_hand = jnp.maximum(stock + size[0] * (waiting - mean), 0)
    else:
        waiting, on_hand, _, stockout = at = poisson_measures(stock, mean)
        overdispersion = jnp.asarray(backorder_overdispersion(at, stock, mean))
    at_depot = size[0] * waiting, on_hand, stockout
    waiting, overdispersion, chance = (
        waiting[None],
        overdispersion[None],
        jnp.ones_like(waiting)[None],
    )
    if evaluation == "mixture":
        empty = jnp.maximum(stockout, _NEGLIGIBLE)
        overdispersion = jnp.maximum(
            (overdispersion + waiting**2) / empty - (waiting / empty) ** 2, 0
        )
        # A law that has no weight is made the other's twin, so that no walk has to start from it.
        never_full = stockout >= 1
        waiting, overdispersion = (
            jnp.vstack([each, each * never_full]) for each in (waiting / empty, overdispersion)
        )
        chance = jnp.stack([stockout, 1 - stockout])
    share = size[0] / size[1:] * pipelines.share.T
    own, slope = jnp.asarray(pipelines.own.T) / size[1:], mean * stockout
    found = mean = jnp.asarray(pipeline_mean(own, share, waiting[:, None]))
    excess = jnp.asarray(pipeline_overdispersion(share, overdispersion[:, None]))
    if rates is not None:
        found, excess = _as_a_unit_finds(rates, own, share * waiting, share * slope, excess)
    variance = found + excess * (evaluation != "metric")
    over_time = 1.0 if rates is None else mean[0] / jnp.maximum(found[0], 1e-300)
    return at_depot, _Law(size[1:], found, variance, chance[:, None], over_time)


def _as_a_unit_finds(
    rates: Rates, own: Array, waiting: Array, slope: Array, excess: Array
) -> tuple[Array, Array]:
    """The mean of a base's pipeline, and its variance beyond that, under uncertain rates.

    Let the base's rate be off by the share b, and the depot's by d. To first order, the pipeline
    gains own b + waiting (b - d) + slope d, where `waiting` is its mean at the depot, and `slope`
    how that grows with d. `excess` holds the last term's variance already. The result is exact for
    gamma rates at either extreme: a depot that is always empty, or never.
    """
    base, both, depot = rates.base.T, rates.with_depot.T, rates.depot
    apart = jnp.maximum(base - 2 * both + depot, 0)
    gain = waiting * (base - both) + slope * both
    excess += (waiting**2 + excess) * apart / (1 + depot) + own * (own * base + 2 * gain)
    excess += 2 * waiting * slope * (both - depot)
    mean = own + waiting
    found = mean + jnp.maximum(own * base + gain, 0)
    # So far the rate counts as gamma. But a unit never finds its own base obsolete.
    ruled_out = (1 + base) * (base - rates.live.T) / (1 + rates.live.T)
    reach = (found - mean) / jnp.maximum(base, 1e-100)
    excess = excess * found / jnp.maximum(mean, 1e-300) - reach**2 * ruled_out
    return found[None], jnp.maximum(excess, 0)


def _measures(stock: Array, law: _Law, in_orders: bool) -> Triple:
    if not in_orders:
        at = negative_binomial_measures(stock[None], law.mean, law.variance)
        return law.mixed(at.backorders), law.mixed(at.on_hand), law.mixed(at.stockout)
    size, mean, _ = law.only
    orders = order_measures(stock, *law.only)
    size *= law.over_time
    on_hand = jnp.maximum(stock + size * (orders.waiting - mean), 0)
    return size * orders.waiting, on_hand, orders.above + orders.level


def _by_walk(law: _Law, base: _Base) -> tuple[Array, Array]:
    """Up the stocks from where the law has any mass. Below that, a value is linear."""
    mean, variance = law.mean, law.variance
    extra = jnp.where(variance > mean, 1 - mean / variance, 0)
    first = jnp.maximum(jnp.floor(mean - _DEVIATIONS_BELOW * jnp.sqrt(variance)), 0)
    first_mass, lowest = negative_binomial_pmf(first, mean, variance), first.min(axis=0)

    def better(best: Walk, stock: Array, backorders: Array, fill: Array) -> Walk:
        value = base.value(stock, backorders, 1 - fill)
        wins = (value < best[1]) & (base.least <= stock) & (stock <= base.most)
        return jnp.where(wins, stock, best[0]), jnp.where(wins, value, best[1])

    def advance(walk: Walk) -> Walk:
        (stock, mass, fill, backorders), best = walk[:4], walk[4:]
        for _ in range(_UNROLL):
            fill += law.mixed(mass)
            backorders -= 1 - fill
            mass *= (mean * (1 - extra) + extra * stock[None]) / (stock[None] + 1)
            stock += 1
            mass = jnp.where(stock[None] == first, first_mass, mass)
            best = better(best, stock, backorders, fill)
        return stock, mass, fill, backorders, *best

    def may_fall(walk: Walk) -> Array:
        """A penalty saves no more than an equal price on backorders did one unit earlier."""
        stock, mass, fill = walk[:3]
        pays = (base.backorder_price + base.stockout_penalty) * (1 - fill) > 1
        wanted = (pays | (stock < base.least)) & (stock < base.most)
        return (wanted & ((stock < mean.max(axis=0)) | (law.mixed(mass) > 1e-17))).any()

    none, pipeline = jnp.zeros_like(lowest), law.mixed(mean)
    best: Walk = base.least, none + jnp.inf
    for stock in (jnp.minimum(base.least, lowest), jnp.minimum(base.most, lowest)):
        best = better(best, stock, pipeline - stock, none)
    start = lowest, first_mass * (first == lowest[None]), none, pipeline - lowest, *best
    stock, least = jax.lax.while_loop(may_fall, advance, start)[-2:]
    return stock, jnp.where(least < jnp.inf, least, base.least)  # its least stock is ample


def _by_bisection(law: _Law, base: _Base) -> tuple[Array, Array]:
    """What a further unit saves first rises and then falls as the stock grows.

    So the best stock is the least, or the one at which units stop paying for good.
    """
    size, mean, variance = law.only
    ratio, penalty = variance / jnp.maximum(mean, 1e-300), base.stockout_penalty / size
    price = base.backorder_price * law.over_time
    deviation = jnp.sqrt(variance + mean * (1 - 1 / size))

    def stops_paying(stock: Array) -> Array:
        at = order_measures(stock, *law.only)
        saving = price * at.above + penalty * at.level
        change = penalty * (at.one_above - at.level) - price * at.one_above
        return (saving <= 1) & (change <= 0)

    # Further down, the law has too little mass to tell a rise from a fall.
    low = jnp.floor(size * jnp.maximum(mean - 6 * deviation, 0))
    odds = jnp.log(price + penalty + 2)
    high = jnp.ceil(size * (mean + jnp.sqrt(2 * odds) * deviation + (odds + 1) * (1 + 2 * ratio)))
    last = least_whole(stops_paying, low, high)
    stocks = jnp.stack([base.least, jnp.clip(last, base.least, base.most)])
    backorders, _, stockout = jax.vmap(lambda stock: _measures(stock, law, True))(stocks)
    values = base.value(stocks, backorders, stockout)
    return jnp.where(values[1] < values[0], stocks[1], stocks[0]), values.min(axis=0)
