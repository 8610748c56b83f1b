"""What the periods before some origin say about each stock point."""

from typing import Generic, NamedTuple

import numpy as np

from jaxinv._core.types import Floats, Ints
from jaxinv._demand.fitted.evidence import Evidence
from jaxinv._demand.fitted.totals import dispersion
from jaxinv._demand.law import Column

# As shares of the history's length. The fit chooses how much each of these memories counts.
HALF_LIVES = np.array([2, 1 / 4, 1 / 16])
_BLOCKS = 12  # of the history, between which a rate's swings are measured


class Past(NamedTuple, Generic[Column]):
    """Columns of shape [N], or [N, 3] for sums discounted by each of `HALF_LIVES`.

    Periods are weighted by the season. Ages and slopes are in lengths of the history.
    """

    orders: Column  # [N, 3]
    in_use: Column  # [N, 3]: periods observed since the first order
    unused: Column  # [N, 3]: periods observed before it, when the part may not have existed
    aged: Column  # [N, 3]: periods in use times their age
    surprise: Column  # [N, 3]: the deviance of the shortest memory's orders under each one's rate
    rise: Column  # the score of a slope of the log rate, which is about rise / rise_weight
    rise_weight: Column
    common_slope: Column  # of all stock points
    inferred: Column  # 1 if its orders follow from the variance of its totals, else 0
    volume: Column  # log of its units a period, over the usual
    swings: Column  # the squared relative change of the rate from block to block, beyond chance
    peak: Column  # of the time that is predicted: see `seasons.peak`
    sizes: Column  # [N, 3]: how many were recorded
    log_sum: Column  # [N, 3]: of order sizes
    log_squares: Column  # [N, 3]
    seen: Column  # sizes, undiscounted
    unseen: Column  # 1 without any order, else 0
    new: Column  # the same, at any location
    silence: Column  # log(1 + orders that were due since the last one)
    frequency: Column  # log of its orders a period, over the usual
    value: Column  # log price, standardised
    length: Column  # log of this past's share of the whole history
    whole: Column  # 1 if its quantities are whole numbers, else 0
    usual_rate: Column  # the share of periods with an order, of the mean part at its location
    usual_log_size: Column  # over all orders
    frequency_elsewhere: Column  # as `frequency`, of the same part at the other locations
    lately_elsewhere: Column  # log of how much higher that was under the middle memory
    seen_elsewhere: Column
    log_sum_elsewhere: Column
    deviations_elsewhere: Column  # the sum of their log sizes' squared deviations


def rows_of(past: Past[Floats], rows: Ints) -> Past[Floats]:
    return Past(*(column[rows] for column in past))


def past_at(evidence: Evidence, origin: int) -> Past[Floats]:
    """Every stock point from the periods before `origin`."""
    (parts, locations), periods = evidence.shape, evidence.history.periods
    log_size, some = np.log(evidence.quantity), evidence.orders > 0
    sizes, logs, squares = (evidence.by_period(log_size**power) for power in range(3))
    in_use = np.cumsum(some, axis=1, dtype=np.int32) > 0
    after_first = np.pad(in_use[:, :-1], ((0, 0), (1, 0)))  # the first order would feign a fall
    with_orders, observed = (
        x.reshape(parts, locations, -1).sum(axis=(0, 2)) for x in (some, evidence.exposure)
    )
    usual_rate = np.tile((with_orders + 0.5) / (observed + 1), parts)

    def elsewhere(values: Floats) -> Floats:
        return np.repeat(values.reshape(evidence.shape).sum(axis=1), locations) - values

    orders, exposure = evidence.orders[:, :origin], evidence.exposure[:, :origin]
    age = (origin - 0.5 - np.arange(origin)) / periods
    memories = 0.5 ** (age[:, None] / HALF_LIVES)
    used, later = exposure * in_use[:, :origin], after_first[:, :origin]
    count, observed, seen = (x[:, :origin].sum(axis=1) for x in (orders, exposure, sizes))
    last = origin - 1 - some[:, origin - 1 :: -1].argmax(axis=1)
    silent = (exposure * (np.arange(origin) > last[:, None])).sum(axis=1)
    recent, recent_use = orders @ memories, used @ memories
    sloping = orders * later, exposure * later, age
    rise, weight = _rise(*sloping, memories[:, 0])
    blocks = np.unique(np.arange(origin, -periods, -max(periods // _BLOCKS, 1))[1:].clip(0))
    swings = dispersion(*(np.add.reduceat(x, blocks, axis=1) for x in (orders, used)))
    volume = np.log(evidence.by_period(evidence.quantity)[:, :origin].sum(axis=1) + 1e-9)
    volume = (volume - np.log(used.sum(axis=1) + 1e-9)) * (count > 0)
    others, their_logs, their_squares = (
        elsewhere(x[:, :origin].sum(axis=1)) for x in (sizes, logs, squares)
    )
    due_lately = elsewhere(count) * (exposure @ memories[:, 1]) / np.maximum(observed, 1e-9)
    return Past(
        recent,
        recent_use,
        np.maximum(exposure @ memories - recent_use, 0),
        used @ (memories * age[:, None]),
        _surprise(recent, recent_use),
        *_rise(*sloping, memories[:, 1]),
        # Parts' own slopes differ by about 1, which limits the say of the fastest.
        common_slope=np.full(
            len(count), rise @ (1 / (1 + weight)) / (1 + weight @ (1 / (1 + weight)))
        ),
        swings=np.fmax(swings - 1, 0) / (count / len(blocks) + 1),
        inferred=evidence.inferred,
        volume=volume - np.average(volume, weights=evidence.inferred + 1e-9),
        peak=np.zeros(len(count)),
        sizes=sizes[:, :origin] @ memories,
        log_sum=logs[:, :origin] @ memories,
        log_squares=squares[:, :origin] @ memories,
        seen=seen,
        unseen=(count == 0).astype(float),
        new=((count == 0) & (others == 0)).astype(float),
        silence=np.log1p(silent * count / np.maximum(observed - silent, 1)),
        frequency=np.log((count + 0.5) / (usual_rate * observed + 0.5)),
        value=np.repeat(evidence.value, locations),
        length=np.full(len(count), np.log(origin / periods)),
        whole=evidence.whole.astype(float),
        usual_rate=usual_rate,
        usual_log_size=np.full(len(count), log_size.mean()),
        frequency_elsewhere=np.log(
            (elsewhere(count) + 0.5) / (elsewhere(usual_rate * observed) + 0.5)
        ),
        lately_elsewhere=np.log((elsewhere(recent[:, 1]) + 0.5) / (due_lately + 0.5)),
        seen_elsewhere=others,
        log_sum_elsewhere=their_logs,
        deviations_elsewhere=np.maximum(their_squares - their_logs**2 / np.maximum(others, 1), 0),
    )


def _rise(orders: Floats, exposure: Floats, age: Floats, memory: Floats) -> tuple[Floats, Floats]:
    """The score and the information of a slope of the log rate, at a slope of 0."""
    powers = memory[:, None] * age[:, None] ** np.arange(3)
    count, aged, _ = (orders @ powers).T
    periods, first, second = (exposure @ powers).T
    mean, square = first / np.maximum(periods, 1e-300), second / np.maximum(periods, 1e-300)
    return count * mean - aged, count * np.maximum(square - mean**2, 0)


def _surprise(orders: Floats, periods: Floats) -> Floats:
    seen = orders[:, -1:] + 0.5
    expected = orders / np.maximum(periods, 1e-300) * periods[:, -1:] + 0.5
    return np.asarray(2 * (seen * np.log(seen / expected) - seen + expected))
