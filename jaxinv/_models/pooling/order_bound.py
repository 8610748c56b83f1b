"""A proven lower bound on a part's value in a pool, where an order may be for several units.

docs/models/pooling.md has the argument. In short: the mains' total stock, and the load that the
regulars pass on, fix the emergency share and the load that the mains must carry between them. With
a price on each of these three sums, every location chooses a stock and a load by itself.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._core.types import Floats, Ints
from jaxinv._models.loss_terms import AnyArray
from jaxinv._models.pooling.relaxation import members_of
from jaxinv._models.separate_stock import StandAlone
from jaxinv._queueing.geometric_orders import SINGLE_UNITS, geometric_loss, geometric_losses
from jaxinv._queueing.overflow import Pool
from jaxinv._runtime.chunks import buckets, map_chunks
from jaxinv._runtime.programs import program

TOLERANCE = 1e-5  # of the fixed point; the mains may carry twice this share too little
_FEW_UNITS, _MANY_UNITS = 32, 128  # in the busiest shelf's usual stock
_LEVELS = 40  # stocks that are listed one by one, or 4 times as many
_FURTHER = 1.2 ** np.arange(1, 16)  # times the last of those
_POOL_LEVELS = 16  # times as many
# The load that a main takes from others, over the part's whole load. The bound loses one step.
_LENT = np.r_[0, 1e-4, 2e-4, np.geomspace(4e-4, 0.3, 38), 0.4, 0.6, 1, 2, 5]
_PASSED = np.r_[0, np.geomspace(2e-3, 1, 47)]  # the share of the regulars' load
_DEAREST_LOAD = 8  # times the holding cost
_CUTS = 28, 50  # in the search for two prices, and for three
_CHORDS = np.array(
    [0, 0.02, 0.2, 0.6, 1, 1.6, 4, 20, 200, 1e300]
)  # times the likely emergency share


class Shelves(NamedTuple):
    """Each part's geometric orders, counted in a unit that keeps the recursion over stock short."""

    unit: AnyArray  # [P]
    load: AnyArray  # [P, L]
    size: AnyArray  # [P]

    @classmethod
    def of(cls, load: Floats, size: Floats) -> "Shelves":
        """Orders keep their variance. A unit as large as that allows is Hayward's approximation."""
        ratio = 2 * size - 1
        usual = _usual_stock(load, size)
        fine, coarse = np.minimum(usual / _FEW_UNITS, ratio / 4), usual / _MANY_UNITS
        unit = np.clip(np.maximum(fine, coarse), 1, ratio)
        size = (ratio / unit + 1) / 2
        return cls(unit, load / unit[:, None], np.where(size < SINGLE_UNITS, 1, size))

    def take(self, parts: Ints) -> "Shelves":
        return Shelves(*(each[parts] for each in self))


def _usual_stock(load: Floats, size: Floats) -> Floats:
    busiest = load.max(axis=1)
    return busiest + 3 * np.sqrt(busiest * (2 * size - 1)) + 3 * size


class Values(NamedTuple):
    holding_cost: AnyArray  # [N]
    lateral: AnyArray  # [N, L]: of serving all demand from the cheapest other source
    extra: AnyArray  # [N, L]: what serving it by emergency adds to that


class _Law(NamedTuple):
    """The loss of each shelf alone under the law itself, [locations, levels]."""

    lost: AnyArray
    sag: AnyArray  # the most by which it lies under its chord to the next level


def pooled_bound(
    alone: StandAlone, parts: Ints, shelves: Shelves, values: Values, likely: Ints, pool: Pool
) -> Floats:
    """For `members_of` the pool, with holding on all stock. A good stock, `likely`, guides it."""
    members, bounds = members_of(pool), np.zeros(len(parts))
    usual = _usual_stock(shelves.load, shelves.size).astype(int)
    for levels, rows in buckets(np.minimum(usual, 4 * _LEVELS), _LEVELS, 4):
        unit, load, size = shelves.take(rows)
        stocks = _stocks(levels)
        stock = np.outer(unit, np.r_[stocks, np.arange(levels) + 0.5])
        everywhere = np.repeat(stock.reshape(-1, 1), load.shape[1], axis=1)
        lost = alone.shares(np.repeat(parts[rows], stock.shape[1]), everywhere)[:, members, 1]
        lost, halfway = np.split(lost.reshape(*stock.shape, -1).mT, [len(stocks)], axis=2)
        sag = lost[..., :levels] + lost[..., 1 : levels + 1] - 2 * halfway
        holding_cost, lateral, extra = (each[rows] for each in values)
        batch = (
            Shelves(unit, load[:, members], size),
            Values(holding_cost * unit, lateral[:, members], extra[:, members]),
            _Law(lost, sag.clip(0) * (unit > 1)[:, None, None]),
            likely[rows][:, members] / unit[:, None],
        )
        bounds[rows] = map_chunks(_bounds, batch, row_bytes=2**18, mains=len(pool.mains))
    return bounds


def _stocks(levels: int) -> Ints:
    return np.r_[: levels + 1, np.ceil(levels * _FURTHER)].astype(int)


class _Options(NamedTuple):
    """[locations, options]: whatever its stock and load, a shelf does no better than a mixture."""

    cost: Array
    by_emergency: Array  # times the pool's emergency share
    stock: Array
    carried: Array


@program
def _bounds(batch: tuple[Shelves, Values, _Law, Array], *, mains: int) -> Array:
    return jax.vmap(partial(_bound, mains=mains))(*batch)


def _bound(shelves: Shelves, values: Values, law: _Law, likely: Array, mains: int) -> Array:
    load, size, holding_cost = jnp.asarray(shelves.load), shelves.size, values.holding_cost
    groups = [slice(mains), slice(mains, None)][: 1 + (len(load) > mains)]
    options = [_options(shelves, values, law, at, is_main=at.start is None) for at in groups]
    own, passable = load[:mains].sum(), load[mains:].sum()

    # The pool at each total stock, [totals, intervals of the load passed on]. The last total has
    # no top, so it comes twice: with its own emergency share, and with none.
    passed = passable * (_PASSED if len(groups) > 1 else np.zeros(2))
    totals = np.arange(_POOL_LEVELS * law.sag.shape[1])
    lost = jnp.pad(geometric_losses(totals, own + passed[:-1], size), ((0, 1), (0, 0)))
    totals = np.append(totals, totals[-1])[:, None]
    carried = (own + passed[:-1]) * (1 - lost) * (1 - 2 * TOLERANCE)
    usually_passed = (load * geometric_loss(likely, load, size)[0])[mains:].sum()
    usual = geometric_loss(likely[:mains].sum(), own + usually_passed, size)[0]

    def costs_at(emergency: Array, from_share: Array) -> list[Array]:
        """No main holds more than a pool can whose emergency share is `from_share` or more."""
        most = jnp.where(lost >= from_share, totals + 1, 0).max()
        costs = [each.cost + emergency * each.by_emergency for each in options]
        return [jnp.where(options[0].stock <= most, costs[0], jnp.inf), *costs[1:]]

    def of_shelves(prices: Array, costs: list[Array]) -> list[Array]:
        given = options, costs, (prices[0], holding_cost)[: len(groups)], prices[1:]
        return [
            cost + on_stock * each.stock - on_load * each.carried
            for each, cost, on_stock, on_load in zip(*given, strict=True)
        ]

    def of_pool(prices: Array) -> Array:
        value = (holding_cost - prices[0]) * totals + prices[1] * carried
        return value + prices[-1] * (passable - passed[1:])

    def estimate(prices: Array) -> tuple[Array, Array]:
        """The bound, with a tangent in the emergency share; and its supergradient."""
        sums = []
        for each, value in zip(options, of_shelves(prices, usual_costs), strict=True):
            best = value.argmin(axis=1, keepdims=True)
            sums.append([jnp.take_along_axis(x, best, 1).sum() for x in (value, *each[1:])])
        value, slope, stock, by_shelves = jnp.array(sums).T
        pooled = of_pool(prices) + slope.sum() * (lost - usual)
        total, interval = jnp.divmod(pooled.argmin(), pooled.shape[1])
        wanted = jnp.array([carried[total, interval], passable - passed[interval + 1]])
        gradient = jnp.append(stock[0] - total, wanted[: len(groups)] - by_shelves)
        return value.sum() + pooled[total, interval], gradient

    usual_costs = costs_at(usual, usual * _CHORDS[2])
    highest = holding_cost * np.array([1, *[_DEAREST_LOAD] * len(groups)])
    prices = _highest_point(estimate, highest, _CUTS[len(groups) - 1])
    # The shelves' least value is concave in the emergency share, so it lies above its chords.
    shares = jnp.minimum(_CHORDS * jnp.maximum(usual, 1e-12), 1)
    least = lax.map(
        lambda at: sum(each.min(axis=1).sum() for each in of_shelves(prices, costs_at(*at))),
        (shares, jnp.append(0, shares[:-1])),
    )
    return (of_pool(prices) + jnp.interp(lost, shares, least)).min()


def _options(shelves: Shelves, values: Values, law: _Law, at: slice, is_main: bool) -> _Options:
    """Axes run locations, stocks, loads. A cell between them gets the best of its corners."""
    levels, whole = law.sag.shape[1], shelves.load.sum()
    stocks, load = _stocks(levels), shelves.load[at, None] + whole * (_LENT if is_main else 0)
    lost = geometric_losses(stocks, load, shelves.size).swapaxes(0, 1)
    lost = jnp.pad(lost, ((0, 0), (0, 1), (0, 0)))  # at a stock without end
    most = whole + (shelves.unit > 1)  # the stock may lie up to a unit below a listed one
    carried = jnp.minimum(load[:, None] * (1 - lost), most)
    if is_main:  # at a load without end
        lost = jnp.pad(lost, ((0, 0), (0, 0), (0, 1)), constant_values=1)
        full = jnp.minimum(np.append(stocks, np.inf), most) + jnp.zeros((len(load), 1))
        carried = jnp.concatenate([carried[..., 1:], full[..., None]], axis=2)

    # A shelf's unfilled share is that of the law, plus `factor` times what lending adds to `lost`.
    alone, own = lost[..., :1], jnp.pad(law.lost[at], ((0, 0), (0, 1)))[..., None]
    one_by_one, further, before = (
        np.s_[:, : levels + 1],
        np.s_[:, levels + 1 :],
        np.s_[:, levels:-1],
    )

    def with_neighbours(each: Array) -> Array:
        """The least over a stock and those beside it, if a policy's stock may lie between them."""
        ends = jnp.pad(each, ((0, 0), (1, 1), (0, 0)), mode="edge")
        least = jnp.minimum(each, jnp.minimum(ends[:, 2:], ends[:, :-2]))
        return jnp.where(shelves.unit > 1, least, each)

    factor = ((1 - own) / jnp.maximum(1 - alone, 1e-300))[:, np.r_[1, 1 : levels + 1]]
    sag = jnp.pad(law.sag[at], ((0, 0), (1, 1)))[..., None]
    near = own[one_by_one] - jnp.maximum(sag[:, 1:], sag[:, :-1])
    near += with_neighbours(factor) * (lost - alone)[one_by_one]
    factor = (1 - own[before]) / jnp.maximum(1 - alone[further], 1e-300)
    far = own[further] + factor * jnp.maximum(lost[further] - alone[before], 0)
    unfilled = urgent = jnp.concatenate([near, far], axis=1)
    if is_main:  # of what a main does not meet, the emergency share over `lost` is urgent
        share = with_neighbours(jnp.maximum(near, 0) / jnp.maximum(lost[one_by_one], 1e-100))
        share = jnp.minimum(share[..., 1:], share[..., :-1])
        beyond = jnp.minimum(factor, far / (jnp.maximum(lost[further], alone[before]) + 1e-100))
        urgent = jnp.concatenate([share, beyond[..., :-1]], axis=1)
        unfilled = unfilled[..., :-1]
    least_stock = np.r_[: levels + 1, stocks[levels:]][:, None] + jnp.zeros(carried.shape)
    lateral, extra = values.lateral[at, None, None], values.extra[at, None, None]
    tables = lateral * unfilled, extra * urgent, least_stock, carried
    return _Options(*(jnp.reshape(each, (len(load), -1)) for each in tables))


def _highest_point(
    function: Callable[[Array], tuple[Array, Array]], highest: Array, cuts: int
) -> Array:
    """The ellipsoid method, for a concave function with its supergradient, from 0 to `highest`."""
    count = len(highest)

    def cut(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        centre, shape, best, best_value = state
        inside = jnp.clip(centre, 0, 1)
        value, gradient = function(inside * highest)
        best = jnp.where(value > best_value, inside, best)
        gradient = jnp.where((inside == centre).all(), gradient * highest, inside - centre)
        step = (shape * gradient).sum(axis=1)
        step *= lax.rsqrt(jnp.maximum((gradient * step).sum(), 1e-300))
        shape = (shape - 2 / (count + 1) * jnp.outer(step, step)) * count**2 / (count**2 - 1)
        return centre + step / (count + 1), shape, best, jnp.maximum(value, best_value)

    centre = jnp.array([0.7, *[0.3] * (count - 1)])
    start = centre, 0.4 * count * jnp.eye(count), centre, jnp.array(-jnp.inf)
    return lax.fori_loop(0, cuts, cut, start)[2] * highest
