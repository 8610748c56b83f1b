"""Branch and bound over all policies of small families.

A policy's value is at least the relaxation's bound plus every stock point's *regret*: how much
worse its stock does there than the best one would, given its pipeline. A pipeline depends only on
stock upstream. So stock is chosen from the components and the depot down, and a branch ends once
its regrets pass the ceiling. *Ends*, which nobody waits for, are independent, and come together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxinv._core.ragged import ranges
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.fleet.bounds.concave import OF_MEAN
from jaxinv._models.fleet.bounds.relaxation import Relaxation
from jaxinv._models.fleet.evaluation import Service, service_at
from jaxinv._models.fleet.prices import Prices
from jaxinv._models.fleet.structure.families import Batch, Fleet, take
from jaxinv._models.fleet.structure.pipelines import Moments

MOST_BRANCHING_POINTS = 32
_FIRST_STOCKS = 4
_POINTS_AT_ONCE = 2**20


def points_to_choose(fleet: Fleet) -> tuple[Bools, Bools]:
    """The stock points, [P, L], to branch on, and the ends. A least total ties its points."""
    least, most, least_total = fleet.limits
    is_end = np.zeros(least.shape, bool)
    is_end[:, fleet.tree.echelons[-1]] = (least_total == 0)[:, None]
    is_end[fleet.indentures.component] = False
    return (least < most) & ~is_end, (least < most) & is_end


class Branches(NamedTuple):
    row: Ints  # [M]: each one's family in the batch, rising
    room: Floats  # [M]: regret that it may still have
    stock: Ints  # of their members, end to end


class _Options(NamedTuple):
    point: Ints  # rising
    stock: Ints
    regret: Floats


class Enumeration:
    """`work`, [N], is how many stock points may be evaluated for each family."""

    def __init__(
        self,
        batch: Batch,
        evaluate: Callable[[Batch, Ints], Service],
        prices: Prices,
        relaxation: Relaxation,
        work: Floats,
        out_of_time: Callable[[], bool],
    ) -> None:
        self.batch, self.evaluate, self.prices = batch, evaluate, prices
        self.relaxation, self.work, self.out_of_time = relaxation, work.copy(), out_of_time
        self.exact = not batch.fleet.is_fitted
        self.limits = batch.fleet.limits.of(batch.parts)
        self.branching, self.ends = take(points_to_choose(batch.fleet), batch.parts)

    @property
    def complete(self) -> Bools:
        """The families whose search was not given up."""
        return self.work >= 0

    def under(self, ceiling: Floats, best_ends_only: bool) -> tuple[Ints, Ints, Floats]:
        """The policies whose value is at most `ceiling`, [N]: their rows, stock and values."""
        self.work[np.isinf(self.relaxation.bound)] = -1
        rows = np.flatnonzero(self.complete & (self.relaxation.bound <= ceiling))
        room = (ceiling - self.relaxation.bound)[rows]
        branches = Branches(rows, room, self.limits.least[self.batch.members_of(rows)])
        for turn in self._turns(self.branching):
            point = self._marked(branches, turn)
            branches = self._branched(branches, point, self._options(branches, point))[0]
        branches = self._kept(branches, self._has_least_total(branches))

        ends = self._marked(branches, self.ends)
        options = self._options(branches._replace(room=branches.room * (not best_ends_only)), ends)
        best = take(options, options.regret == 0)
        branches.stock.flat[ends[best.point]] = best.stock
        branches = branches._replace(room=ceiling[branches.row] - self._values(branches))
        source = np.flatnonzero((branches.room >= 0) & self.complete[branches.row])
        first_end = np.searchsorted(self._owner(branches, ends), source)
        branches = self._kept(branches, source)
        for done, turn in enumerate([] if best_ends_only else self._turns(self.ends)):
            point = self._marked(branches, turn)
            wanted = first_end[self._owner(branches, point)] + done
            first, last = (
                np.searchsorted(options.point, wanted, side) for side in ("left", "right")
            )
            theirs = take(options, ranges(last - first, first))
            theirs = theirs._replace(point=np.repeat(np.arange(len(point)), last - first))
            branches, parent = self._branched(branches, point, theirs)
            first_end = first_end[parent]
        return branches.row, branches.stock, ceiling[branches.row] - branches.room

    def _turns(self, points: Bools) -> list[Bools]:
        """Each family's first point, then its second, and so on. Members are components first."""
        before: Ints = np.cumsum(points).reshape(points.shape) - points
        turn: Ints = before - before[self.batch.first, 0][self.batch.owner, None]
        return [points & (turn == each) for each in range(turn[points].max(initial=-1) + 1)]

    def _of(self, branches: Branches) -> Batch:
        return Batch(self.batch.fleet, self.batch.families[branches.row])

    def _marked(self, branches: Branches, points: Bools) -> Ints:
        """Places in the branches' flattened stock."""
        return np.flatnonzero(points[self.batch.members_of(branches.row)])

    def _owner(self, branches: Branches, points: Ints) -> Ints:
        return self._of(branches).owner[points // branches.stock.shape[1]]

    def _kept(self, branches: Branches, chosen: Ints | Bools) -> Branches:
        chosen = np.arange(len(branches.row))[chosen]
        stock = branches.stock[self._of(branches).members_of(chosen)]
        return Branches(branches.row[chosen], branches.room[chosen], stock)

    def _has_least_total(self, branches: Branches) -> Bools:
        least_total = self.limits.least_total[self.batch.members_of(branches.row)]
        return self._of(branches).by_family(branches.stock.sum(axis=1) < least_total) == 0

    def _values(self, branches: Branches) -> Floats:
        batch, prices = self._of(branches), take(self.prices, self.batch.members_of(branches.row))
        values = prices.of_stock(branches.stock, self.evaluate(batch, branches.stock))
        return batch.by_family(values.sum(axis=1))

    def _points(self, rows: Ints) -> Ints:
        return self.batch.size[rows] * self.branching.shape[1]

    def _afford(self, rows: Ints, points: Ints | int) -> Bools:
        np.subtract.at(self.work, rows, points)
        if self.out_of_time():
            self.work[rows] = -1
        return self.complete[rows]

    def _branched(
        self, branches: Branches, points: Ints, options: _Options
    ) -> tuple[Branches, Ints]:
        """A branch for each option that fits, and its parent. A parent has one point, or none."""
        owner, before = self._owner(branches, points), self._of(branches)
        options = take(options, options.regret <= branches.room[owner[options.point]])
        parent = np.append(owner[options.point], np.setdiff1d(np.arange(len(branches.row)), owner))
        order = np.argsort(parent, kind="stable")
        rows = branches.row[parent[order]]
        order = order[self._afford(rows, self._points(rows))]
        children = self._kept(branches, parent[order])
        changed = np.flatnonzero(order < len(options.point))
        point, stock, regret = take(options, order[changed])
        shift = self._of(children).first[changed] - before.first[owner[point]]
        children.stock.flat[points[point] + shift * branches.stock.shape[1]] = stock
        children.room[changed] -= regret
        return children, parent[order]

    def _options(self, branches: Branches, points: Ints) -> _Options:
        """Every stock of these points whose regret may fit, in ever longer runs from the least."""
        owner, width = self._owner(branches, points), branches.stock.shape[1]
        at = self.batch.members_of(branches.row)[points // width], points % width
        prices, downstream = take((self.prices, self.relaxation.downstream), at)
        nothing_waits = downstream.at(Moments(*np.zeros((2, len(points)))))
        least, most = self.limits.least[at], self.limits.most[at]
        found = [_Options(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        best, mean = np.full(len(points), np.inf), np.zeros(len(points))
        active, done = np.arange(len(points)), 0
        tried = self._trials(branches, points, owner)
        while True:
            count = max(done // 2, _FIRST_STOCKS)
            rows = branches.row[np.unique(owner[active])]
            self._afford(rows, count * (self._points(rows) if self.exact else 1))
            active = active[self.complete[branches.row[owner[active]]]]
            if not len(active):
                break
            size = count * (self._points(rows).max() if self.exact else len(OF_MEAN))
            for piece in np.split(
                active, range(0, len(active), max(_POINTS_AT_ONCE // size, 1))[1:]
            ):
                stock = np.minimum(least[piece] + done + np.arange(count)[:, None], most[piece])
                service = tried(piece, stock)
                score = take(prices, piece).of_stock(stock, service)
                score += take(downstream, piece).at(service.backorders)
                best[piece] = np.minimum(best[piece], score.min(axis=0))
                mean[piece] = service.pipeline.mean[0]
                new = stock == least[piece] + done + np.arange(count)[:, None]
                found.append(
                    _Options(np.broadcast_to(piece, new.shape)[new], stock[new], score[new])
                )
            done += count
            held = (prices.stock + prices.on_hand) * (least + done) - prices.on_hand * mean
            may_fit = held + nothing_waits <= best + branches.room[owner]
            active = active[(may_fit & (least + done <= most))[active]]
        point, stock, score = map(np.concatenate, zip(*found, strict=True))
        return take(_Options(point, stock, score - best[point]), np.argsort(point, kind="stable"))

    def _trials(
        self, branches: Branches, points: Ints, owner: Ints
    ) -> Callable[[Ints, Ints], Service]:
        """From some of these points, and runs of their stock, to their service, [runs, some]."""
        batch, width = self._of(branches), branches.stock.shape[1]

        def in_copies(some: Ints, stock: Ints) -> Service:
            chosen, place = np.unique(owner[some], return_inverse=True)
            copies = self._kept(branches, np.tile(chosen, len(stock)))
            tried = self._of(copies)
            shift = tried.first.reshape(len(stock), -1)[:, place] - batch.first[owner[some]]
            at = np.divmod(points[some] + shift * width, width)
            copies.stock[at] = stock
            return take(self.evaluate(tried, copies.stock), at)

        if self.exact:
            return in_copies
        member, location = np.divmod(points, width)
        pipeline = take(self.evaluate(batch, branches.stock).pipeline, (member, location))
        return lambda some, stock: service_at(
            batch.fleet, batch.parts[member[some]], location[some], take(pipeline, some), stock
        )
