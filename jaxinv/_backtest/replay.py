"""A network's history, laid out by the day once, and then replayed under any number of plans."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxinv._backtest.days import first_days, orders_by_day
from jaxinv._backtest.shelves import NIGHT, Shelves, Stages, Totals, replayed
from jaxinv._core.errors import InputError
from jaxinv._core.history import History
from jaxinv._core.lead_times import waves
from jaxinv._core.lots import whole_lots
from jaxinv._core.network import Network
from jaxinv._core.supply import Supply
from jaxinv._core.targets import Target
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._runtime.chunks import pad_rows, round_up
from jaxinv._simulation.draws import random_bits
from jaxinv._simulation.serving import SERVICE, Asked, Policy, Routes, routes_of
from jaxinv._simulation.slots import Work, first_slots, in_enough_slots

_SIMULATORS = ("base_stock", "reorder_point")  # besides trees, those whose rule `serving` has too
_FEWEST_ORDERS = 4096  # few lengths mean few compiles
_LONG_AFTER = 1e9  # days: when every backorder has been filled


class Levels(NamedTuple):
    """What a replay needs of a plan."""

    stock: Floats  # [P, L]
    lot: Floats  # [P, L]
    reserve: Floats  # [P, L] in a tree, and else the critical levels, [P, G]


class Achieved(NamedTuple):
    """Sums over the counted periods, [P, G]."""

    units: Floats
    filled: Floats
    lines: Floats
    lines_filled: Floats
    wait: Floats
    late: Mapping[float, Floats]  # the units that took longer than each target's `within`
    reorders: Floats  # [P], from outside
    on_hand: Floats  # [P], the mean of the evenings
    shipping_cost: float  # of laterals and emergency shipments, per time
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
        return float(order_cost @ self.reorders) / self.duration

    def of_target(self, target: Target) -> float:
        cells = np.zeros(self.units.shape, bool)
        cells[target.parts] = target.groups
        return self.within(target.within).of(target.measure, cells)

    def within(self, time: float | None) -> "Achieved":
        """Counting as filled the units that came within this time."""
        return self if time is None else self._replace(filled=self.units - self.late[time])


class Course(NamedTuple):
    """Units in each of the counted periods, at all locations together, [P, T]."""

    bought: Floats  # ordered from outside. A plan's first orders count in its first period
    on_hand: Floats  # the mean of its evenings
    asked: Floats  # this and the next are of all parts, [T]
    filled: Floats


def replayable_supply(network: Network) -> Supply:
    supply = network.declaration.supply
    if supply is None or not (
        network.declaration.tree
        or (
            supply.simulator in _SIMULATORS
            and (not supply.laterals or supply.shortage == "emergency")
        )
    ):
        raise InputError(
            f"backtest cannot replay the supply network of model '{network.model}'. It replays "
            "warehouses that backorder or call emergency shipments, a depot with its bases, and "
            "a tree of warehouses. Check this model's plan with `simulate`."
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
        replayable_supply(network)
        self.network, self.history, self.first = network, history, first
        self.day = convert_time(1, "day", network.time_unit)
        self.duration = float((np.diff(history.edges) * ~history.skipped)[first:].sum())
        self.edges, self.orders = first_days(history, self.day), orders_by_day(history, self.day)
        self.changes = self.edges[list(changes)] - 1

        routes, home = routes_of(network, self.day), network.groups.location
        self.depth = network.tree.upstream.sum(axis=1) - 1
        # Each group's row among a part's, and its place there.
        self.row, self.place = 0 * home, np.arange(len(home))
        if not (self.depth.any() or len(routes.asks)):  # then each location is replayed apart
            self.row, self.place, self.depth = home, network.groups.place, self.depth[:1]
            routes = Routes(*(x[..., :1] if x.ndim == 2 else x for x in routes))
            routes = routes._replace(supplier=-np.ones(1), home=np.zeros(self.place.max() + 1))
        # Each group gets a twin, for its orders that do not count.
        self.routes = routes._replace(home=np.tile(routes.home, 2))
        self.rows = len(network.locations.name) // len(self.depth)
        self.events, self.row_of_event = self._events()
        self.lead_times, self.times, load = self._supply_times()
        self.count = np.bincount(self.row_of_event, minlength=len(load))
        self.slots = first_slots(load * self.count / self.edges[-1])

    def __call__(self, *plans: Levels) -> Achieved:
        """Under the first plan from the history's start, and then one for each of `changes`."""
        return self._run(plans, self.edges[[self.first, -1]])[0]

    def over_time(self, plans: Sequence[Levels]) -> tuple[Achieved, Course]:
        """The same, with purchases and stock on hand."""
        edges, orders = self.edges[self.first :], self.orders
        achieved, totals = self._run(plans, edges)
        asked = np.bincount(orders.period, orders.quantity, self.history.periods)[self.first :]
        on_hand = totals.on_hand / np.diff(edges)
        filled = totals.filled.sum(axis=0)
        return achieved, Course(totals.bought, on_hand, asked.astype(float), filled)

    def head_start(self) -> float:
        """The share of counted units that come before a lead time's demand can be on order."""
        network, orders = self.network, self.orders.where(self.orders.period >= self.first)
        lead_time = self._days(network.supply_times.lead_time @ network.locations.upstream.T)
        early = orders.time + 1 < lead_time[orders.part, network.groups.location[orders.group]]
        return float(np.average(early, weights=orders.quantity))

    def _run(self, plans: Sequence[Levels], edges: Floats) -> tuple[Achieved, Totals[Floats]]:
        """Also each part's totals between these days."""
        network, ends = self.network, np.unique([*edges - NIGHT, *self.changes, _LONG_AFTER])
        service, totals = self._served(plans, ends)

        def between(sums: Floats, times: Floats) -> Floats:
            return np.diff(sums.sum(axis=1)[:, np.searchsorted(ends, times)])

        # What a new plan orders on the evening before counts in its first period.
        before = np.where(np.isin(edges - 1, self.changes), 1, NIGHT)
        totals = Totals(*(between(sums, edges - NIGHT) for sums in totals))._replace(
            bought=between(totals.bought, edges - before)
        )
        columns = np.moveaxis(service[:, self.row, self.place], 2, 0)
        sums = dict(zip(SERVICE, columns, strict=False))
        emergency_cost = np.nan_to_num(network.parts.emergency_cost) @ sums["emergency"]
        return Achieved(
            sums["units"],
            sums["units"] - sums["unfilled"],
            sums["lines"],
            sums["lines"] - sums["unfilled_lines"],
            (sums["shipping_wait"] + sums["backorder_wait"]) * self.day,
            dict(zip(network.withins, columns[len(SERVICE) :], strict=True)),
            totals.reorders.sum(axis=1),
            totals.on_hand.sum(axis=1) / (edges[-1] - edges[0]),
            float(sums["lateral_cost"].sum() + emergency_cost.sum()) / self.duration,
            self.duration,
            np.nan_to_num(network.parts.price),
        ), totals

    def _served(self, plans: Sequence[Levels], ends: Floats) -> tuple[Floats, Totals[Floats]]:
        """In stages that end at these times. The first two axes are the parts and their rows."""
        skus, stages = self.network.parts.sku, len(ends)
        plan = np.searchsorted(self.changes, ends) + (ends == _LONG_AFTER)
        stage = np.searchsorted(ends, self.events.time[: len(self.row_of_event)], side="right")
        counts = np.bincount(self.row_of_event * stages + stage, None, len(self.count) * stages)
        stops = np.cumsum(counts, dtype=float).reshape(-1, stages)
        rows = Shelves(stops[:, -1] - self.count, stops, *self._policies(plans), *self.times)
        arguments = rows, self.events, Stages(ends, plan), self.routes, self.depth
        work = Work(self.slots, self.count, len(self.depth), 1, np.repeat(skus, self.rows))
        pieces = in_enough_slots(replayed, arguments, work, lead_times=self.lead_times)
        chosen, found = zip(*pieces, strict=True)
        order = np.argsort(np.concatenate(chosen)).reshape(len(skus), self.rows)
        service, totals = jax.tree.map(lambda *each: np.concatenate(each)[order], *found)
        return service, totals

    def _policies(self, plans: Sequence[Levels]) -> tuple[Policy[Floats], Floats]:
        """And the critical levels. A last plan orders all that customers still wait for."""
        network, parts = self.network, np.arange(len(self.network.rate))
        stock, _, reserve = (np.stack([*x, x[-1]], axis=1) for x in zip(*plans, strict=True))
        lots = [whole_lots(network, parts, levels.lot) for levels in plans]
        critical = np.zeros((len(parts), self.rows, len(lots) + 1, len(self.routes.home)))
        if not network.declaration.tree:
            uncounted = self.place + len(self.routes.home) // 2
            for place in (self.place, uncounted):
                critical[:, self.row, :, place] = np.moveaxis(reserve, 2, 0)
            reserve = 0 * stock
        policy = (
            x.reshape(*x.shape[:2], self.rows, -1)
            .swapaxes(1, 2)
            .reshape(len(self.count), len(lots) + 1, -1)
            for x in (stock, np.stack([*lots, 0 * lots[0]], axis=1), reserve)
        )
        return Policy(*policy), critical.reshape(-1, *critical.shape[2:])

    def _events(self) -> tuple[Asked[Floats], Ints]:
        """The orders, and the returns from local repair, by their rows and then by time."""
        orders, locations = self.orders, self.network.locations
        row = orders.part * self.rows + self.row[orders.group]
        group = self.place[orders.group] + len(self.routes.home) // 2 * (orders.period < self.first)
        events: Asked[Floats] = Asked(orders.time, 1.0 * group, 1.0 * orders.quantity)
        home, supply = self.network.groups.location[orders.group], replayable_supply(self.network)
        units = orders.quantity * np.nan_to_num(locations.local_repair_share)[home]
        if supply.local_repair and units.any():
            back = orders.time + self._days(np.nan_to_num(locations.local_repair_time))[home]
            returns = Asked(back, 1.0 * group, 0 * units, None, 0 * units, units)
            events = jax.tree.map(
                np.append, returns, events._replace(to_repair=units, repaired=0 * units)
            )
            row = np.tile(row, 2)
        order, length = np.lexsort((events.time, row)), round_up(len(row), _FEWEST_ORDERS, 4)
        return jax.tree.map(lambda x: pad_rows(x[order], length), events), row[order]

    def _supply_times(self) -> tuple[str, tuple[np.ndarray, ...], Floats]:
        """The law of lead times, the last fields of `Shelves`, and each row's longest time."""
        network = self.network
        mean, sd, review = (x.reshape(-1, len(self.depth)) for x in network.supply_times)
        if network.declaration.depot:
            mean = np.where(self.depth > 0, network.locations.ship_time, mean)
        lead_time = half_cycle = mean = self._days(mean)
        if sd.any():
            lead_time, half_cycle = (
                x.reshape(len(mean), -1) for x in waves(mean.ravel(), sd.ravel() / self.day)
            )
        emergency_time = np.repeat(np.nan_to_num(network.parts.emergency_time), self.rows)
        seed = random_bits(np.zeros(1, np.uint64), np.arange(len(mean)))
        times = lead_time, half_cycle, review / self.day, emergency_time / self.day, seed
        return "gamma" if sd.any() else "constant", times, (mean + review / self.day).max(axis=1)

    def _days(self, time: Floats) -> Floats:
        return np.maximum(np.ceil(time / self.day - 1e-6), 1)
