"""The table `supersessions`: an old part's demand and units count for its successor."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxinv._core.history import History, Orders
from jaxinv._core.life import Life, Position
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.faults import MAX_OF_A_KIND, Faults, listed, shown
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.tables.table import Table


class Heirs(NamedTuple):
    """[P] each: the end of a part's chain, which for most is the part itself."""

    part: Ints
    ratio: Floats  # units of that part for one of this
    use_up: Bools

    @property
    def is_old(self) -> Bools:
        return self.part != np.arange(len(self.part))

    def summed(self, units: Floats, moves: Bools | bool = True, power: int = 1) -> Floats:
        """With the rows of `units` that `moves` marks added to their successors'."""
        old = self.is_old & moves
        total = np.where(old[:, None], 0.0, units)
        np.add.at(total, self.part[old], units[old] * self.ratio[old, None] ** power)
        return total


def with_supersessions(
    inputs: Inputs, network: Network, life: Life, faults: Faults
) -> tuple[Network, Life, Heirs]:
    heirs = _heirs(inputs, network, faults)
    if not (old := heirs.is_old).any():
        return network, life, heirs
    rate = heirs.summed(network.rate)
    variance = heirs.summed(network.rate * np.fmax(network.variance_to_mean, 1), power=2)
    ratio, history = variance / np.where(rate > 0, rate, np.nan), network.history
    if history is not None:
        history = _merged(history, heirs)
        rate, ratio = history.moments()
        rate = np.nan_to_num(rate) * inputs.factors.get("rate", 1)
        ratio = inputs.completed("variance_to_mean", ratio, faults)
    merged = (old | np.isin(np.arange(len(old)), heirs.part[old]))[:, None]
    life = life._replace(
        successor=np.where(old, network.parts.sku[heirs.part], ""), used_up=old & heirs.use_up
    )
    if network.today is not None:
        inherited = heirs.summed(network.today.stock * life.used_up[:, None])
        life = life._replace(inherited=np.floor(inherited + 1e-9))
    network = replace(
        network,
        rate=np.where(merged, rate, network.rate),
        variance_to_mean=np.where(merged, ratio, network.variance_to_mean),
        history=history,
        position=network.position and _handed_on(network.position, heirs),
    )
    return network, life, heirs


def _heirs(inputs: Inputs, network: Network, faults: Faults) -> Heirs:
    sku = network.parts.sku
    heir, ratio, use_up = np.arange(len(sku)), np.ones(len(sku)), np.ones(len(sku), bool)
    if (table := inputs.tables.get("supersessions")) is None:
        return Heirs(heir, ratio, use_up)
    # A backtest's early periods may not know a part yet.
    old, new = (
        table.look_up(key, sku, "parts", Faults() if inputs.cut else faults)
        for key in ("sku", "replaced_by")
    )
    table.reject_duplicates(old, faults)
    faults.raise_any()
    rows = np.flatnonzero((old >= 0) & (new >= 0))
    ones = np.ones(len(table))
    heir[old[rows]] = new[rows]
    ratio[old[rows]] = np.nan_to_num(table.values.get("ratio", ones)[rows], nan=1)
    use_up[old[rows]] = table.values.get("use_up", ones)[rows] != 0
    ends = heir
    for _ in range(len(rows).bit_length()):  # each round doubles the links that are followed
        ends = ends[ends]
    _reject_circles(table, dict(zip(old[rows], rows, strict=True)), heir, ends, faults)
    while (heir != ends).any():
        heir, ratio, use_up = heir[heir], ratio * ratio[heir], use_up & use_up[heir]
    return Heirs(heir, ratio, use_up)


def _reject_circles(
    table: Table, row_of: dict[int, int], heir: Ints, ends: Ints, faults: Faults
) -> None:
    """A chain that never leaves the table's old parts has run into a circle."""
    circling = set(ends.tolist()) & row_of.keys()
    for _ in range(MAX_OF_A_KIND):
        if not circling:
            break
        circle = [min(circling, key=row_of.__getitem__)]
        while heir[circle[-1]] != circle[0]:
            circle.append(int(heir[circle[-1]]))
        circling -= set(circle)
        rows = [row_of[part] for part in circle]
        names = [shown(table.keys["sku"].name_at(row)) for row in rows[:8]]
        faults.add(
            f"{table.origin.label}, row{'s' * (len(rows) > 1)} "
            f"{listed([table.origin.rows[row] for row in rows], 8)}: these supersessions form a "
            f"circle, {' > '.join([*names, *['...'] * (len(rows) > 8), names[0]])}. Remove the "
            "row of the part that is bought today."
        )
    faults.raise_any()


def _merged(history: History, heirs: Heirs) -> History:
    """An old part is left as one that was never observed, so that it does not sway the fit."""
    orders, old = history.orders, heirs.is_old
    quantity = orders.quantity * heirs.ratio[orders.part]
    orders = Orders(heirs.part[orders.part], orders.group, orders.period, orders.time, quantity)
    if not history.dated:
        orders = replace(history, orders=orders, dated=True).by_period()
    since = history.since.copy()
    np.minimum.at(since, heirs.part, history.since)
    # A cell is unknown only if none of the parts that now share it was recorded then.
    gaps = np.c_[heirs.part[history.gaps[:, 0]], history.gaps[:, 1:]]
    gaps, at, count = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    shares = np.ones(len(gaps))
    np.minimum.at(shares, at.ravel(), history.gap_shares)
    kept, since = count == np.bincount(heirs.part)[gaps[:, 0]], np.where(old, history.span, since)
    return replace(history, orders=orders, since=since, gaps=gaps[kept], gap_shares=shares[kept])


def _handed_on(position: Position, heirs: Heirs) -> Position:
    """Backorders are demand, and so pass on even where the old units may not be used up."""
    due, used_up = position.due.copy(), heirs.is_old & heirs.use_up
    np.fmin.at(due, heirs.part[used_up], position.due[used_up])
    return position._replace(
        on_hand=heirs.summed(position.on_hand, heirs.use_up),
        on_order=heirs.summed(position.on_order, heirs.use_up),
        backorders=heirs.summed(position.backorders),
        due=due,
    )
