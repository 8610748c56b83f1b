"""A problem as stock points: each part at each location, in the order of a flat [P, L] array."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxinv._core.errors import InputError
from jaxinv._core.fields import MAX_STOCK
from jaxinv._core.lots import least_lots, ordered_in_lots, orders_up_to_stock, stock_and_lot
from jaxinv._core.network import Network
from jaxinv._core.supply import SupplyTimes
from jaxinv._core.targets import StockLimits
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import Law
from jaxinv._demand.shared import Source
from jaxinv._models.reorder_point.bounds import Choices
from jaxinv._models.reorder_point.policy import Point, Service, services
from jaxinv._models.reorder_point.positions import Grid, tabulate
from jaxinv._models.rows import UNFILLED, UNFILLED_LINES, WAIT, Shortage
from jaxinv._models.stock_limits import least_units
from jaxinv._runtime.chunks import map_chunks, pad_rows, round_up
from jaxinv._runtime.programs import to_device

_FEWEST_POINTS = 1024


_KINDS = WAIT, UNFILLED, UNFILLED_LINES  # in the order of `positions`


class Demand(NamedTuple):
    """Of each stock point."""

    size: Any  # of an order, on average
    spread: Any  # its variance
    in_a_review: Any  # orders


class StockPoints:
    """The tables are made when they are first needed."""

    def __init__(self, network: Network, law: Law) -> None:
        self.network, self.law = network, law
        self.locations = law.rate.shape[1]
        self.is_idle: Bools = law.rate.ravel() == 0
        self.choices = self._choices()
        self.stock_limits = network.stock_limits
        self._keep_levels_where_no_lot_fits()

    def of_parts(self, parts: Ints) -> Ints:
        """The stock points of these parts, [N, L]."""
        return parts[:, None] * self.locations + np.arange(self.locations)

    def spread(self, column: Floats | Bools) -> Floats:
        """From a value for each part to one for each stock point."""
        return np.repeat(column, self.locations).astype(float)

    @property
    def table(self) -> Array:
        return self._tabulated[0]

    @functools.cached_property
    def points(self) -> Point[Floats]:
        return self.with_grid(self._tabulated[1])

    @property
    def demand(self) -> Demand:
        size, spread = self.law.size
        in_a_review = self.law.rate / size * self.network.supply_times.review_period
        return Demand(size.ravel(), spread.ravel(), in_a_review.ravel())

    def with_grid(self, grid: Any) -> Point[Floats]:
        network, parts = self.network, self.network.parts
        holding_cost = self.spread(parts.holding_cost)
        on_stock = np.logical_or(self.spread(parts.pipeline_holding), self.is_idle)
        size, batch, sure = between_reviews(self.demand)
        return Point(
            grid,
            rate=self.law.rate.ravel(),
            size=size,
            up_to=np.full(len(on_stock), float(orders_up_to_stock(network))),
            stock_cost=holding_cost * on_stock,
            on_hand_cost=holding_cost * ~on_stock,
            backorder_cost=self.spread(network.own_cost("backorder_cost")) * ~self.is_idle,
            order_cost=self.spread(network.own_cost("order_cost")),
            batch=batch,
            sure=sure,
        )

    def service(self, points: Ints, stock: Ints, lot: Ints) -> Service[Floats]:
        """Of any policies, allowed or not. All arguments have the shape of the result's fields."""
        at = points.ravel()
        lot = np.where(self.is_idle[at], 1.0, lot.ravel())  # without demand, the shelf stays full
        batch = at.astype(np.int32), stock.ravel() - lot, lot
        found = map_chunks(services, batch, self.table, self._numbers, row_bytes=128)
        return jax.tree.map(lambda field: field.reshape(points.shape), found)

    def source(self) -> Source | None:
        source: Source | None = self.law.source(*self._asked)
        return source

    def prices(self, by_group: Shortage) -> list[Floats]:
        """Of the three shortages at each stock point. A unit's wait is backorders over the rate."""
        prices = [self.network.by_location(by_group[kind]).ravel() for kind in _KINDS]
        return [prices[0] / np.where(self.is_idle, np.inf, self.law.rate.ravel()), *prices[1:]]

    @property
    def _asked(self) -> tuple[Ints, SupplyTimes, Bools]:
        in_lots = (self.spread(ordered_in_lots(self.network)) > 0) & ~self.is_idle
        return np.arange(len(in_lots)), self.network.supply_times.at(), in_lots

    def hold_at_least(self, limits: StockLimits) -> None:
        least = limits.least if self.locations > 1 else least_units(limits)
        self.choices = self.choices._replace(least_stock=least.ravel().astype(float))

    @functools.cached_property
    def _numbers(self) -> Array:
        numbers = np.column_stack(jax.tree.leaves(self.points))
        return to_device(pad_rows(numbers, round_up(len(numbers), _FEWEST_POINTS, growth=8)))

    @functools.cached_property
    def _tabulated(self) -> tuple[Array, Grid[Floats]]:
        table, grid = tabulate(self.law, *self._asked)
        return to_device(table), grid

    def _choices(self) -> Choices[Floats]:
        network, own = self.network, self.network.own
        least_lot, most_lot, pack = map(self.spread, lot_range(network))
        most_lot = np.where(self.is_idle, least_lot, most_lot)
        # Only where waiting has a cost may backorders gather before anything is ordered.
        may_gather = np.logical_or(self.spread(own["backorder_cost"]), self.is_idle)
        return Choices(
            least_reorder_point=np.where(may_gather, -most_lot, -1),
            least_lot=least_lot,
            most_lot=most_lot,
            pack=pack,
            least_stock=np.zeros(len(most_lot)),
            most_stock=network.stock_limits.most.ravel().astype(float),
        )

    def _keep_levels_where_no_lot_fits(self) -> None:
        """Under max_changes the level in force is still allowed there. Else nothing is."""
        network, choices, (least, most, total) = self.network, self.choices, self.stock_limits
        no_room = choices.least_reorder_point + choices.least_lot > choices.most_stock
        if not (kept := no_room.reshape(most.shape)).any():
            return
        if network.today is None or not network.change_limits:
            raise lot_too_large(network, kept)
        stock, lot, _ = stock_and_lot(network, network.today)
        highest = np.where(kept, stock, most)
        may_stay = (least <= stock) & (stock <= most) & (highest.sum(axis=1) >= total)[:, None]
        if (kept & ~may_stay).any():
            raise lot_too_large(network, kept & ~may_stay)
        self.stock_limits = StockLimits(np.where(kept, stock, least), highest, total)
        only = Choices(stock - lot, lot, lot, np.ones_like(lot), stock, stock)
        self.choices = jax.tree.map(lambda a, b: np.where(no_room, a.ravel(), b), only, choices)


def lot_range(network: Network) -> tuple[Floats, Floats, Floats]:
    """Each part's least and largest lot, and its pack."""
    own, pack = network.own, network.own["pack_size"]
    for part in np.flatnonzero(pack < 1)[:1].tolist():
        raise InputError(
            f"{network.where('parts', part, 'pack_size')}: part '{network.parts.sku[part]}' "
            "has a pack of 0 units. Give 1, or leave the cell empty, if it comes singly."
        )
    least_lot = least_lots(network).astype(float)
    is_fixed = (least_lot == 1) & (own["order_cost"] == 0)
    # Under a budget only the stock costs, and at any stock the least lot serves best.
    is_fixed |= not network.charges_own_costs
    # Without a cost of holding, a larger lot is always cheaper, and none is best.
    is_fixed |= network.parts.holding_cost == 0
    return least_lot, np.where(is_fixed, least_lot, MAX_STOCK // pack * pack), pack


def lot_too_large(network: Network, cells: Bools) -> InputError:
    own, (part, location) = network.own, np.argwhere(cells)[0]
    column = "min_order" if own["min_order"][part] > own["pack_size"][part] else "pack_size"
    lot, most = lot_range(network)[0][part], network.stock_limits.most[part, location]
    # A location that turns demand away has to order before its shelf is short.
    needs = f"leaves {lot - 1:.0f} in stock after one demand" if lot - 1 > most else "must all fit"
    return InputError(
        f"{network.where('parts', int(part), column)}: the least order of part "
        f"'{network.parts.sku[part]}' is {lot:.0f} units, which {needs}, "
        f"but max_stock allows {most} "
        f"at '{network.locations.name[location]}'. Raise max_stock, or lower {column}."
    )


def between_reviews(demand: Demand) -> tuple[Any, Any, Any]:
    """`size`, `batch` and `sure` of `Point`. The last two match the demand's mean and variance."""
    (size, spread, _), xp = demand, demand.in_a_review.__array_namespace__()
    orders = xp.maximum(demand.in_a_review, 1e-100)
    count = orders / -xp.expm1(-orders)  # given that there is one
    batch = xp.maximum(count * size, 1)
    variance = count * spread + count * xp.maximum(1 + orders - count, 0) * size**2
    rest = 0.5 + xp.sqrt(0.25 + variance)
    # Whole, so that the number of orders stays concave in the lot.
    sure = xp.floor(xp.maximum(batch - rest, 0)) * (demand.in_a_review > 0)
    return xp.maximum(size * (1 + orders / 2), 1), batch, sure
