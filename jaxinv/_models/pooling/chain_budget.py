"""Which Markov chains of a network can be afforded, and their solution within that budget."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.options import NEGLIGIBLE_SHARE
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.loss_terms import LossTerms
from jaxinv._models.pooling import exact
from jaxinv._models.pooling.approximate import Approximation
from jaxinv._models.separate_stock import separate_shares
from jaxinv._models.stock_table import vectors_up_to
from jaxinv._queueing.erlang import ample_stock

_LARGE_CHAIN = 1e7  # multiplications; a search counts its work on chains above this


class TooLarge(InputError):
    """Exact evaluation would take too long."""


class ChainBudget:
    """Work is counted in multiplications. 1e10 of them take some seconds."""

    def __init__(self, network: Network, terms: LossTerms, approximation: Approximation) -> None:
        self.work_left = np.inf
        self._network, self._terms, self._approximation = network, terms, approximation
        self._asks, self._load = network.locations.asks, terms.parts.load

    def shares(self, parts: Ints, stock: Ints) -> Floats:
        """NaN where a chain is too large, unless the stock is ample."""
        load, stock = self._load[parts], self._within_reach(parts, stock)
        fits, work = exact.chain_fits(stock), exact.chain_work(stock)
        self.work_left -= work[fits & (work > _LARGE_CHAIN)].sum()
        if self.work_left < 0:
            raise self.too_large(parts, stock)
        if fits.all():
            return exact.exact_shares(stock, load, self._asks, parts)
        shares = np.full((*stock.shape, self._terms.lateral_time.shape[1] + 2), np.nan)
        if fits.any():
            shares[fits] = exact.exact_shares(stock[fits], load[fits], self._asks, parts[fits])
        ample = ~fits & self._is_ample(parts, stock)
        if ample.any():
            shares[ample] = self._approximation.shares(stock[ample], load[ample])[0]
        return shares

    def plan_fits(self, stock: Ints, most_work: float) -> bool:
        stock = self._within_reach(np.arange(len(stock)), stock)
        fits = exact.chain_fits(stock)
        if not fits.all() and not (fits | self._is_ample(np.arange(len(stock)), stock)).all():
            return False
        return bool(exact.chain_work(stock[fits]).sum() <= most_work)

    def table_work(self, totals: Ints) -> Floats:
        """Each part's work on all stock vectors up to its total; inf if the largest cannot run."""
        locations = len(self._asks)
        even = np.repeat(totals[:, None] / locations, locations, axis=1)
        # Most vectors are smaller than the even split, and many share one pass.
        with np.errstate(over="ignore"):
            work = vectors_up_to(totals, locations) * exact.chain_work(even) / (2 * locations**2)
        return np.where(totals == 0, 0, np.where(exact.chain_fits(even), work, np.inf))

    def too_large(self, parts: Ints, stock: Ints) -> TooLarge:
        row = int(exact.chain_work(stock).argmax())
        return TooLarge(
            f"{self._network.where('parts', int(parts[row]), 'sku')}: exact evaluation of this "
            f"network is beyond the limits on size or on total work. Part "
            f"'{self._network.parts.sku[parts[row]]}' needs Markov chains of "
            f"{exact.chain_size(stock[row])[0]:,.0f} states over {len(self._asks)} locations. "
            'Use evaluation = "approximate" (--set evaluation=approximate).'
        )

    def _within_reach(self, parts: Ints, stock: Ints) -> Ints:
        """Stock without the units whose effect is below the smallest float."""
        return np.minimum(stock, ample_stock(self._load.sum(axis=1)).astype(int)[parts, None])

    def _is_ample(self, parts: Ints, stock: Ints) -> Bools:
        """Where hardly any demand is passed on, so that the approximation errs by no more."""
        lost = separate_shares(stock, self._load[parts])[..., 1]
        return ((lost <= NEGLIGIBLE_SHARE) | (self._terms.parts.rate[parts] == 0)).all(axis=1)
