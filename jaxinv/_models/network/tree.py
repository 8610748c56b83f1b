"""A part's policy is its stock at each site, then its lot at each, and then its reserve at each."""

import functools
from abc import abstractmethod
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv._core.lots import (
    ordered_in_lots,
    places,
    point_offset,
    reserve_of,
    stock_and_lot,
    with_lots_kept,
)
from jaxinv._core.network import Network, Plan
from jaxinv._core.ragged import ranges
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._demand import Law
from jaxinv._models.loads import check_load
from jaxinv._models.multi_item import Assessment, Description, MultiItemModel
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.service import Service, cost_of, costs_of, is_late, shortages_of
from jaxinv._models.network.terms import Part, parts_of, pipeline_at_most
from jaxinv._models.reorder_point.stock_points import lot_too_large
from jaxinv._models.rows import UNFILLED, UNFILLED_LINES, late_kind
from jaxinv._models.stock_limits import least_units, nearest_allowed
from jaxinv._solvers.portfolio import TIE, Columns, Pricing

_MOST_LOAD = 1e7  # so that the stock which it needs is within MAX_STOCK
_MOST_LISTED = 300_000
_FREE_DEVIATIONS = 10  # of a free part's stock


class Tree(MultiItemModel):
    """What both evaluations share."""

    convex = False
    held_share_of_lot = 0.5  # at the least, in a mean position

    def __init__(self, network: Network, law: Law, evaluation: str) -> None:
        self.law = law
        super().__init__(network, evaluation)
        check_load(network, (law.rate * sum(network.supply_times)).sum(axis=1), _MOST_LOAD)
        keeps_reserves = bool(network.settings.get("use_reserve", True))
        in_lots = ordered_in_lots(network).any()
        if self.limits_changes and network.today is not None:  # whose lots may stay
            in_lots |= (stock_and_lot(network, network.today)[1] > 1).any()
        self.layout = Layout.of(network, bool(in_lots), keeps_reserves)
        self.part = parts_of(network, law, self.layout)
        if (has_no_room := self.layout.lowest_stock(self.part.least_lot) > self.part.most).any():
            raise lot_too_large(network, has_no_room)
        self.late_kinds = tuple(map(late_kind, network.withins))
        self.sites = law.rate.shape[1]
        self.steps = np.eye(self.sites, 3 * self.sites, dtype=int)

    @abstractmethod
    def service(self, parts: Ints, policies: Ints) -> Service: ...

    @property
    def most_listed(self) -> int:
        """The policies that may be evaluated to list those of low value."""
        return _MOST_LISTED

    @functools.cached_property
    def start(self) -> Ints:  # type: ignore[override]
        """The least lots, ordered at the first backorder. A free part is all but never short."""
        part, upstream = self.part, self.network.locations.upstream
        time = part.lead_time + part.review_period + 3 * part.lead_time_sd + part.day[:, None]
        rate = part.rate @ upstream  # a supplier needs plenty too, if a branch is capped
        mean = rate * (time @ upstream.T)
        sd = np.sqrt((mean + part.unit_size) * part.unit_size + part.long_doubt * mean**2)
        plenty = np.ceil(mean + _FREE_DEVIATIONS * sd) * (rate > 0) * self.pinned[:, None]
        stock = (self.layout.lowest_stock(part.least_lot) + plenty).astype(np.int64)
        stock = nearest_allowed(stock, self.stock_limits, part.rate)
        return np.c_[stock, part.least_lot.astype(np.int64), 0 * stock]

    def moves(self) -> Ints:
        """Also a unit more or less in a lot or a reserve, with the stock or without."""
        layout, part = self.layout, self.part
        is_open = part.most_lot > part.least_lot
        lots, reserves = (np.roll(self.steps, self.sites * turn, axis=1) for turn in (1, 2))
        changes = [reserves[layout.may_reserve], (reserves + self.steps)[layout.may_reserve]]
        for pack in np.unique(part.pack[is_open]).astype(int)[:2]:
            changes += [pack * move[is_open.any(axis=0)] for move in (lots, lots + self.steps)]
        return np.concatenate([super().moves(), *changes, *(-change for change in changes)])

    def order_rate(self) -> Floats:
        return self.network.rate / self.law.size.mean[:, self.network.groups.location]

    def of_parts(self, parts: Ints) -> Part:
        return Part(*(column[parts] for column in self.part._replace(log_beyond=self.part.day)))

    def assess(self, parts: Ints, policies: Ints, kinds: Collection[str]) -> Assessment:
        part, service = self.of_parts(parts), self.service(parts, policies)
        shortage, location = (
            shortages_of(part, service, self.late_kinds),
            self.network.groups.location,
        )
        cost = cost_of(part, self.stock_of(policies), service)
        return Assessment(cost, {kind: shortage[kind][:, location] for kind in kinds})

    def may_choose(self, parts: Ints, policies: Ints) -> Bools:
        stock, lot, reserve = np.hsplit(policies, 3)
        part = self.part
        is_allowed = stock >= self.layout.lowest_stock(lot, reserve)
        is_allowed &= self.layout.may_reserve | (reserve == 0)
        is_allowed &= (lot >= part.least_lot[parts]) & (lot <= part.most_lot[parts])
        return np.asarray(is_allowed & (lot % part.pack[parts] == 0))

    def columns(self, parts: Ints, policies: Ints) -> Columns:
        is_allowed = self.may_choose(parts, policies).all(axis=1, keepdims=True)
        allowed = np.where(is_allowed, policies, -1)
        return super().columns(parts, allowed)._replace(policy=policies)

    def within(self, multipliers: Floats, ceiling: Floats, most: int) -> Columns | None:
        """Stock on hand is at least the mean positions less the pipeline. So few are that cheap."""
        free = np.flatnonzero(~self.pinned & (ceiling >= 0))
        units = ceiling[free] * (1 + 1e3 * TIE) / self.part.holding_cost[free]
        units += pipeline_at_most(self.part)[free]
        candidates, room = [], self.most_listed
        for part, limit in zip(free, units, strict=True):
            if (policies := self._policies_up_to(int(part), limit, room)) is None:
                return None
            room -= len(policies)
            candidates.append(np.c_[np.full(len(policies), part), policies])
        rows = np.concatenate([np.zeros((0, 1 + 3 * self.sites), int), *candidates])
        pinned = np.flatnonzero(self.pinned)
        found = [self.columns(pinned, self.start[pinned])]
        for some in np.array_split(rows, 1 + 32 * len(rows) // (self.most_listed + 1)):
            if self.out_of_time():
                return None
            listed = self.columns(some[:, 0], some[:, 1:])
            found.append(listed.take(listed.value(multipliers) <= ceiling[listed.part]))
        return Columns.join(found).by_part() if sum(len(f.part) for f in found) <= most else None

    def least_cost(self) -> Floats:
        """Proven, [P]: of holding the stock that limits demand, less lots and the pipeline."""
        part, units = self.part, least_units(self.stock_limits)
        in_lots = np.minimum((part.most_lot - 1).sum(axis=1), units) * (1 - self.held_share_of_lot)
        return np.asarray(
            part.holding_cost * np.maximum(units - in_lots - pipeline_at_most(part), 0)
        )

    def listed_pricing(self, multipliers: Floats, near: Columns) -> Pricing | None:
        """Exact, if all policies that are no worse than `near` can be listed."""
        value = near.value(multipliers)
        if (listed := self.within(multipliers, value * (1 + TIE), _MOST_LISTED)) is None:
            return None
        listed = Columns.join([near, listed]).by_part()
        best = listed.take(listed.best_rows(listed.value(multipliers)))
        # A free part keeps its start, since more stock would always serve it better.
        is_free = self.pinned & self.part.rate.any(axis=1)
        return Pricing(best, best.value(multipliers) * ~is_free)

    def _policies_up_to(self, part: int, units: float, most: int) -> Ints | None:
        """All whose mean positions add up to no more: each reorder point + 1, and part of a lot."""
        least, largest, pack, cap = (
            each[part].astype(int)
            for each in (self.part.least_lot, self.part.most_lot, self.part.pack, self.part.most)
        )
        policies = np.r_[least - 1, least, 0 * least][None]
        lots, reserves = (np.roll(self.steps, self.sites * turn, axis=1) for turn in (1, 2))
        moves = [*self.steps, *(pack[:, None] * (self.steps + lots))[largest > least]]
        for move in (*moves, *reserves[self.layout.may_reserve]):
            (stock, lot, _), site = np.hsplit(policies, 3), move.argmax() % self.sites
            if size := move[site]:
                unheld = 1 - self.held_share_of_lot
                left = np.maximum(units - (stock - unheld * (lot - 1)).sum(axis=1), 0)
                count = left / ((size - unheld * move[self.sites + site]) or 1e-100)
                count = np.minimum(count, (cap[site] - stock[:, site]) // size).astype(int) + 1
            else:
                count = (stock - lot)[:, site] + 2
            if count.sum() > most:
                return None
            policies = np.repeat(policies, count, axis=0) + ranges(count)[:, None] * move
        return policies

    def always_short(self, kind: str) -> Bools:
        way = self.network.supply_times.mean @ self.network.locations.upstream.T
        is_short = way > 0
        if kind not in (UNFILLED, UNFILLED_LINES):  # every shelf may be empty, and the wait long
            within = dict(zip(self.late_kinds, self.network.withins, strict=True)).get(kind, 0)
            wait = self.part.emergency_time[:, None] if self.layout.has_emergency else way
            is_short &= is_short.all(axis=1, keepdims=True) & is_late(wait, within)
        return is_short[:, self.network.groups.location]

    def policies_of(self, plan: Plan) -> Ints:
        stock, lot, warnings = stock_and_lot(self.network, plan)
        self.warnings += warnings
        reserve = np.nan_to_num(plan.own.get("reserve", 0 * stock)).astype(np.int64)
        if (cells := (lot > 1) & ~self.layout.buys).any():
            self.warnings.append(
                f"The plan orders in lots {places(self.network, cells)}, where a supplier "
                "resupplies one for one. Service there is approximated by the mean position."
            )
        if (cells := reserve > stock).any():
            self.warnings.append(
                f"The plan's reserve is above its stock {places(self.network, cells)}. "
                "The whole stock is kept back there."
            )
        if (cells := (stock < self.layout.lowest_stock(lot)) & self.layout.turns_away).any():
            self.warnings.append(
                f"The plan's reorder point is below 0 {places(self.network, cells)}, where demand "
                "does not wait. It may never order, and serve far worse than is shown."
            )
        reserve = np.minimum(reserve, stock)
        return np.c_[stock, lot, reserve * (self.layout.supplies | self.layout.lends)]

    def with_stock(self, plan: Plan, stock: Floats) -> Plan:
        changed = with_lots_kept(self.network, plan, stock)
        reserve = reserve_of(plan, stock)
        return replace(super().with_stock(plan, stock), own={**changed, "reserve": reserve})

    def describe(self, policies: Ints) -> Description:
        service, part = self.service(np.arange(len(policies)), policies), self.part
        stock, lot, reserve = np.hsplit(policies, 3)
        columns = {
            "stock": stock,
            "reorder_point": stock - lot + point_offset(self.network.settings),
            "order_quantity": lot,
            "reserve": reserve,
            "fill_rate": _rest(service.unfilled),
            "line_fill_rate": _rest(service.unfilled_lines),
            "on_hand": service.on_hand * (stock > 0),
            "backorders": service.backorders,
            "lateral_share": service.borrowed.sum(axis=2),
            "emergency_share": service.emergency,
        }
        costs = {name: float(each.sum()) for name, each in costs_of(part, stock, service).items()}
        orders = self.law.order_rate
        details = {
            "line_fill_rate": float(
                1 - (orders * service.unfilled_lines).sum() / (orders.sum() or 1)
            ),
            "flows": self._flows(service),
        }
        return Description(costs, columns, (), details)

    def _flows(self, service: Service) -> pd.DataFrame:
        """Units per time, over all parts."""
        layout, locations, rate = self.layout, self.network.locations, self.part.rate
        borrowed = np.einsum("pl,pla->al", rate, service.borrowed)
        emergency = (rate * service.emergency).sum(axis=0)
        given = (
            rate.sum(axis=0)
            - emergency
            - borrowed.sum(axis=0)
            + np.tensordot(layout.asked, borrowed)
        )
        names, rows = locations.name, []
        for site, units in enumerate(given @ locations.upstream):
            above = layout.supplier[site]
            giver, kind = (None, "outside") if above < 0 else (names[above], "resupply")
            rows.append((giver, names[site], kind, units))
            for giver, units in zip(layout.asks[site], borrowed[:, site], strict=False):
                rows.append((names[giver], names[site], "lateral", units))
            if layout.has_emergency:
                rows.append((None, names[site], "emergency", emergency[site]))
        return pd.DataFrame(rows, columns=["giver", "receiver", "kind", "units"])


def _rest(share: Floats) -> Floats:
    """Tables are kept in 32 bits, so their chances add up to 1 only roughly."""
    return np.where(share < 1 - 1e-6, 1 - share, 0)
