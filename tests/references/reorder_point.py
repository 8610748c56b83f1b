"""A stock point that backorders, from first principles: convolutions and a Markov chain."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import stats

UNITS = 150


class Figures(NamedTuple):
    backorders: float
    unfilled: float
    unfilled_lines: float
    on_hand: float
    replenishments: float


def geometric_sizes(variance_to_mean):
    return stats.geom.pmf(np.arange(UNITS), 2 / (variance_to_mean + 1))


class StockPoint:
    """`sizes[k]` is the chance that an order is for k units."""

    def __init__(self, rate, lead_time, sizes, rule="fixed-lot", lead_time_sd=0, review_period=0):
        self.units, self.sizes, self.rule = np.arange(len(sizes)), sizes, rule
        self.order_rate = rate / (sizes @ self.units)
        mean, spread = self.order_rate * lead_time, self.order_rate * lead_time_sd
        counts = stats.poisson.pmf(self.units, mean)
        if spread:
            counts = stats.nbinom.pmf(self.units, (mean / spread) ** 2, mean / (mean + spread**2))
        self.reviews, self.between_reviews = self.order_rate, sizes
        if orders := self.order_rate * review_period:
            since_review = stats.poisson.sf(self.units, orders) / orders
            counts = np.convolve(counts, since_review)[: len(sizes)]
            self.reviews = 1 / review_period
            self.between_reviews = self._units_of(stats.poisson.pmf(self.units, orders))
        self.demand = self._units_of(counts)
        self.at = functools.cache(self._at)
        self.depths = functools.cache(self._depths)

    def figures(self, stock, lot):
        shares, orders = self.depths(lot)
        means = shares @ np.array([self.at(stock - depth) for depth in range(lot)])
        return Figures(*means, self.reviews * shares @ orders)

    def _units_of(self, counts):
        units, of_count = np.zeros(len(counts)), np.eye(len(counts))[0]
        for chance in counts:
            units += chance * of_count
            of_count = np.convolve(of_count, self.sizes)[: len(counts)]
        return units

    def _at(self, position):
        on_hand = np.maximum(position - self.units, 0)
        short = np.maximum(self.units - on_hand[:, None], 0)
        return (
            self.demand @ np.maximum(self.units - position, 0),
            self.demand @ short @ self.sizes / (self.sizes @ self.units),
            self.demand @ (short > 0) @ self.sizes,
            self.demand @ on_hand,
        )

    def _depths(self, lot):
        """How often the position is so far below the stock, and the chance that a demand orders."""
        moves, orders = np.zeros((lot, lot)), np.zeros(lot)
        for depth in range(lot):
            reached = depth + self.units
            after = reached % lot if self.rule == "fixed-lot" else reached * (reached < lot)
            np.add.at(moves[depth], after, self.between_reviews)
            orders[depth] = self.between_reviews[reached >= lot].sum()
        balance = np.vstack([(moves - np.eye(lot)).T[1:], np.ones(lot)])
        return np.linalg.solve(balance, np.eye(lot)[-1]), orders
