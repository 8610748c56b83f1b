"""A network's history, laid out by the day once, and then replayed under any number of plans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxinv._backtest import shelves
from jaxinv._backtest.days import first_days, orders_by_day
from jaxinv._core.errors import InputError
from jaxinv._core.history import History, Orders
from jaxinv._core.lead_times import drawn_lead_times
from jaxinv._core.lots import orders_up_to_stock, whole_lots
from jaxinv._core.network import Network
from jaxinv._core.supply import Supply
from jaxinv._core.targets import Target
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._runtime.chunks import buckets, map_chunks

_SIMULATORS = ("base_stock", "reorder_point")  # the supply networks that `shelves` has too
_PROGRAMS = {
    "supplier": shelves.with_backorders,
    "depot": shelves.through_depot,
    "emergency": shelves.with_emergencies,
}
_FEWEST_ORDERS = 32
_BYTES_AN_ORDER = 64  # at one location


class Levels(NamedTuple):
    """What a replay needs of a plan."""

    stock: Floats  # [P, L]
    lot: Floats  # [P, L]
    reserve: Floats  # [P, G]


class Achieved(NamedTuple):
    """Sums over the counted periods, [P, G]."""

    units: Floats
    filled: Floats
    lines: Floats
    lines_filled: Floats
    wait: Floats
    reorders: Floats
    duration: float
    price: Floats  # [P]; 0 where there is none

    def of(self, measure: str, cells: Bools | None = None) -> float:
        """A target's measure over these cells, [P, G], or all. NaN where there was no demand."""
        columns = (*self[:5], self.units * self.price[:, None], self.filled * self.price[:, None])
        units, filled, lines, lines_filled, wait, value, value_filled = (
            float(column.sum() if cells is None else column[cells].sum()) for column in columns
        )
        over, under = {
            "fill_rate": (filled, units),
            "line_fill_rate": (lines_filled, lines),
            "value_fill_rate": (value_filled, value),
            "wait": (wait, units),
            "backorders": (wait, self.duration),  # by Little's law
        }[measure]
        return over / under if under else np.nan

    def ordering_cost(self, order_cost: Floats) -> float:
        """Per unit of time, at each part's cost of a reorder."""
        return float(order_cost @ self.reorders.sum(axis=1)) / self.duration

    def of_target(self, target: Target) -> float:
        cells = np.zeros(self.units.shape, bool)
        cells[target.parts] = target.groups
        return self.of(target.measure, cells)


class Course(NamedTuple):
    """Units in each of the counted periods, at all locations together, [P, T]."""

    bought: Floats  # ordered from outside. A plan's first orders count in its first period
    on_hand: Floats  # the mean of its evenings
    asked: Floats  # this and the next are of all parts, [T]
    filled: Floats


def replayable_supply(network: Network) -> Supply:
    supply = network.declaration.supply
    if (
        supply is None
        or supply.simulator not in _SIMULATORS
        or (supply.laterals and supply.shortage != "emergency")
    ):
        raise InputError(
            f"backtest cannot replay the supply network of model '{network.model}'. It replays "
            "warehouses that backorder or call emergency shipments, and a depot with its bases. "
            "Check this model's plan with `simulate`."
        )
    return supply


class Replay:
    """Of the whole history, counting the periods from `first` on.

    A new plan takes over at each of the periods `changes`, from the evening before. Times are in
    days here.
    """

    def __init__(
        self, network: Network, history: History, first: int, changes: Sequence[int] = ()
    ) -> None:
        self.network, self.history, self.supply = network, history, replayable_supply(network)
        self.first, self.day = first, convert_time(1, "day", network.time_unit)
        self.duration = float((np.diff(history.edges) * ~history.skipped)[first:].sum())
        self.edges, self.routes = first_days(history, self.day), self._routes()
        self.orders = orders_by_day(history, self.day)
        self.events, self.location = self._with_changes(np.array(changes, np.int64))
        self.counted, locations = self.events.period >= first, len(network.locations.name)
        point = self.events.part * locations + self.location
        self.review, self.arrival = self._reviews_and_arrivals(point)
        self.plan = np.searchsorted(self.edges[list(changes)] - 1, self.review, side="right")

        # Locations that have nothing to do with each other are replayed apart.
        self.together = 1 if self.supply.shortage == "supplier" else locations
        owner = point // self.together
        count = np.bincount(owner, minlength=history.shape[0] * locations // self.together)
        by_owner, starts = np.argsort(owner, kind="stable"), np.cumsum(count) - count
        # Those with like numbers of events, and each one's events; -1 fills a row.
        self.batches: list[tuple[Ints, Ints]] = []
        for width, members in buckets(count[count > 0] + 1, _FEWEST_ORDERS, growth=4):
            owners, places = np.flatnonzero(count)[members], np.arange(width)
            rows = by_owner.take(starts[owners, None] + places, mode="clip")
            self.batches.append((owners, np.where(places < count[owners, None], rows, -1)))

    def __call__(self, *plans: Levels) -> Achieved:
        """Under the first plan from the history's start, and then one for each of `changes`."""
        return self._run(plans, self.edges[-1:])[0]

    def over_time(self, plans: Sequence[Levels]) -> tuple[Achieved, Course]:
        """The same, with purchases and stock on hand."""
        edges, events = self.edges[self.first :], self.events.where(self.counted)
        achieved, (bought, filled), on_hand = self._run(plans, np.arange(edges[0], edges[-1]))
        on_hand = np.add.reduceat(on_hand, (edges[:-1] - edges[0]).astype(np.int64), axis=1)
        by_period = np.zeros(on_hand.shape)
        np.add.at(by_period, (events.part, events.period - self.first), bought[self.counted])
        asked, met = (
            np.bincount(events.period - self.first, units, len(edges) - 1).astype(float)
            for units in (events.quantity, filled[self.counted])
        )
        return achieved, Course(by_period, on_hand / np.diff(edges), asked, met)

    def head_start(self) -> float:
        """The share of counted units that come before a lead time's demand can be on order."""
        orders = self.orders.where(self.orders.period >= self.first)
        lead_time = self._days(self.network.supply_times.lead_time)
        early = orders.time + 1 < lead_time[orders.part, self.network.groups.location[orders.group]]
        return float(np.average(early, weights=orders.quantity))

    def _run(self, plans: Sequence[Levels], days: Floats) -> tuple[Achieved, Floats, Floats]:
        """Also what each event bought and filled, and each part's stock on hand on these days."""
        events, shape = self.events, self.history.shape
        stock, _, reserve = (np.stack(column, axis=1) for column in zip(*plans, strict=True))
        lot = np.stack([whole_lots(self.network, np.arange(shape[0]), x.lot) for x in plans], 1)
        stock, lot = (
            x.reshape(*x.shape[:2], -1, self.together)
            .swapaxes(1, 2)
            .reshape(-1, len(plans), self.together)
            for x in (stock, lot)
        )
        reserve = reserve[events.part, self.plan, events.group]
        filled, wait, reorders, bought = results = np.zeros((4, len(events.part) + 1))
        on_hand = np.repeat(stock[:, 0].sum(axis=1, keepdims=True), len(days), axis=1)
        for owners, rows in self.batches:
            served = self._served(owners, rows, reserve[rows], stock[owners], lot[owners], days)
            results[:, rows], on_hand[owners] = served[:4], served.on_hand
        lines = events.quantity > 0
        whole = lines & (filled[:-1] >= events.quantity * (1 - 1e-7))
        cell = (events.part * shape[1] + events.group)[self.counted]
        units, met, asked, lines_met, waited, placed = (
            np.bincount(cell, x[self.counted], shape[0] * shape[1]).astype(float).reshape(shape)
            for x in (events.quantity, filled[:-1], lines, whole, wait[:-1], reorders[:-1])
        )
        price = np.nan_to_num(self.network.parts.price)
        achieved = Achieved(
            units, met, asked, lines_met, waited * self.day, placed, self.duration, price
        )
        return (
            achieved,
            np.stack([bought, filled])[:, :-1],
            on_hand.reshape(shape[0], -1, len(days)).sum(axis=1),
        )

    def _served(
        self, owners: Ints, rows: Ints, reserve: Floats, stock: Floats, lot: Floats, days: Floats
    ) -> shelves.Served:
        network, end = self.network, self.edges[-1]
        parts = owners * self.together // len(network.locations.name)

        def padded(column: np.ndarray, fill: float | None = None) -> np.ndarray:
            if fill is not None:
                return np.append(column, fill)[rows]
            return np.maximum.accumulate(np.append(column, 0)[rows], axis=1)

        lead_time = network.parts.lead_time[parts, None]
        ship = np.nan_to_num(network.locations.ship_time) if self.together > 1 else np.zeros(1)
        lead_time = self._days(lead_time + ship) - self._days(ship) * (np.arange(len(ship)) > 0)
        arrival = padded(self.arrival)
        batch: shelves.Part[np.ndarray] = shelves.Part(
            padded(self.events.time, end),
            padded(self.location, 0),
            padded(self.events.quantity, 0),
            reserve,
            padded(self.review, np.inf),
            np.where(rows < 0, np.maximum(arrival, end + lead_time[:, :1]), arrival),
            padded(self.plan),
            stock,
            lot,
            lead_time,
            np.nan_to_num(network.parts.emergency_time[parts]) / self.day,
        )
        rule = (
            {"up_to_stock": orders_up_to_stock(network)}
            if self.supply.shortage == "supplier"
            else {}
        )
        row_bytes = _BYTES_AN_ORDER * (rows.shape[1] + len(days)) * self.together
        program = _PROGRAMS[self.supply.shortage]
        served: shelves.Served = map_chunks(
            program,
            batch,
            self.routes,
            days,
            row_bytes=row_bytes,
            effort=None,
            together=None,
            **rule,
        )
        return served

    def _with_changes(self, changes: Ints) -> tuple[Orders, Ints]:
        """The orders, one of no units for each change at each stock point, and their locations."""
        orders, home = self.orders, self.network.groups.location
        sizes = len(changes), self.history.shape[0], len(self.network.locations.name)
        change, part, location = (x.ravel() for x in np.indices(sizes))
        group, period = (home == location[:, None]).argmax(axis=1), changes[change]
        added = Orders(part, group, period, self.edges[period] - 1, np.zeros(len(part)))
        events = Orders(*map(np.append, vars(orders).values(), vars(added).values()))
        order = np.argsort(events.time, kind="stable")
        return events.where(order), np.append(home[orders.group], location)[order]

    def _reviews_and_arrivals(self, point: Ints) -> tuple[Floats, Floats]:
        """Reviews fall on the last day of each review period, from the history's start."""
        times = self.network.supply_times.at()
        every = np.maximum(times.review_period / self.day, 1)[point]
        review = np.ceil((np.floor(self.events.time / every + 1e-6) + 1) * every - 1e-6) - 1
        mean, sd = self._days(times.lead_time), times.lead_time_sd / self.day
        return review, review + np.maximum(np.rint(drawn_lead_times(review, point, mean, sd, 0)), 1)

    def _days(self, time: Floats) -> Floats:
        return np.maximum(np.ceil(time / self.day - 1e-6), 1)

    def _routes(self) -> shelves.Routes[np.ndarray]:
        locations, count = self.network.locations, len(self.network.locations.name)
        sources = np.full((count, count), -1)
        for location, asks in enumerate(locations.asks):
            turns = (location, *(asks if self.supply.laterals else ()))
            sources[location, : len(turns)] = turns
        lateral_time = np.take_along_axis(self.network.lanes.lateral_time, sources, axis=1)
        return shelves.Routes(
            sources,
            np.where(sources >= 0, np.nan_to_num(lateral_time), 0) / self.day,
            self._days(np.nan_to_num(locations.ship_time)),
            np.nan_to_num(locations.local_repair_share) * self.supply.local_repair,
            self._days(np.nan_to_num(locations.local_repair_time)),
        )
