"""From a history to its law.

The history is cut into windows. From the start of each, the formulas of `arrivals` and `sizes`
predict the next three, and their constants are those that predict best, over all parts together. So
trends, new and obsolete parts and the error of a short past all count as much as they did in this
history. The same formulas then predict from its end.
"""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.history import History
from jaxinv._core.types import Bools, Floats
from jaxinv._demand.fitted import arrivals, sizes
from jaxinv._demand.fitted.counts import Calendar, in_season
from jaxinv._demand.fitted.estimation import Constants, centres, sample
from jaxinv._demand.fitted.evidence import Evidence, sums
from jaxinv._demand.fitted.law import Fitted
from jaxinv._demand.fitted.own_sizes import with_own_sizes
from jaxinv._demand.fitted.past import Past, past_at, rows_of
from jaxinv._demand.fitted.seasons import peak
from jaxinv._demand.fitted.totals import dispersion
from jaxinv._demand.fitted.trials import WINDOWS_AHEAD, Trials, common_sd, trials_of, window_edges
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.threads import both

FEWEST_PERIODS = 4
_ROW_BYTES = 256
_TIMES_OWN_LARGEST, _TIMES_LARGEST = 10, 2
_STEPS_AHEAD = (np.arange(6) + 0.5) / 6  # moments that stand for all of `plan_for`
_REGULAR = 0.25  # of the variance of random orders; two years of those are hardly ever below it
_SHIFT_SD = 0.7  # how far, in logs, the mean size of a part's first orders may be from the fit's


def require_enough(history: History) -> None:
    periods = int((~history.skipped).sum())
    if periods < FEWEST_PERIODS:
        raise InputError(
            f"history: {periods} {history.period_unit}{'s' * (periods != 1)} cannot show how "
            f"demand varies, and the fitted law needs at least {FEWEST_PERIODS} periods. Give a "
            'longer history or a shorter `period`, or set demand_law = "poisson".'
        )
    if not len(history.orders.part):
        raise InputError(
            "history: there is no demand to fit a law to. Check its `where` and `issues` options."
        )


def fit(evidence: Evidence, calendar: Calendar) -> Fitted:
    history = evidence.history
    edges = window_edges(evidence, calendar.plan_for)
    trials, evidence = trials_of(evidence, edges), evidence.seen_from(history.periods)
    season = np.repeat(evidence.seasons.coming, evidence.shape[1], axis=0)
    # Lead times reach past `plan_for`. The fit knows none, and takes them to be as long again.
    soon = int(np.ceil(min(2 * calendar.plan_for / calendar.year, 1) * season.shape[1]))
    present = past_at(evidence, history.periods)._replace(peak=peak(season[:, :soon]))
    usual_ahead = np.array(WINDOWS_AHEAD / 2 / (len(edges) - 1))
    # Side by side, since each takes seconds to compile.
    of_arrivals, constants = both(
        lambda: _arrival_constants(trials, usual_ahead),
        lambda: _size_constants(trials),
    )
    ahead = calendar.plan_for * _STEPS_AHEAD
    mean, shape, obsolete = map_chunks(
        arrivals.predict_arrivals,
        present,
        *(of_arrivals, ahead / history.span, usual_ahead),
        row_bytes=_ROW_BYTES,
    )
    # One gamma law stands for the rates of all those moments.
    live = 1 - obsolete + 1e-12
    rate, square = ((live * x).sum(1) / live.sum(1) for x in (mean, mean**2 * (1 + 1 / shape)))
    in_all = in_season(season, 0.0, np.full((len(season), 1), calendar.plan_for), calendar.year)[0]
    factor = in_all / calendar.plan_for
    size, lasting = _sizes(present, *constants)
    shift = present.new * _first_orders_shift(trials, *constants)
    served = np.tile(evidence.served, evidence.shape[0])
    columns = {
        "arrivals": rate * factor[:, 0] / evidence.period_length * served,
        "season": season / factor,
        "growth": np.log((live * mean)[:, -1] / (live * mean)[:, 0]) / (ahead[-1] - ahead[0]),
        "shape": 1 / (square / rate**2 - 1),
        "obsolete": obsolete.mean(axis=1),
        "log_mean": size.mean + shift,
        "log_sd": size.sd * np.sqrt(1 - lasting),
        "level_sd": size.sd * np.sqrt(lasting),
        "huge_chance": size.huge_chance,
        "huge_log_mean": size.huge_mean + shift,
        "huge_log_sd": size.huge_sd,
        "least": present.whole,
        "most": _most(evidence),
        "regular": _regular(evidence),
    }
    shaped = {name: x.reshape(*evidence.shape, *x.shape[1:]) for name, x in columns.items()}
    swings = common_sd(evidence, edges)
    law = Fitted(np.zeros(evidence.shape), calendar, history.span, swings, **shaped)
    return with_own_sizes(law.with_its_rate(), evidence)


def _regular(evidence: Evidence) -> Bools:
    """Where totals vary far less than so many random orders would."""
    units, squares = (evidence.by_period(evidence.quantity * evidence.size**k) for k in (0, 1))
    random = squares.sum(axis=1) / np.maximum(units.sum(axis=1), 1e-300)
    often = np.count_nonzero(units, axis=1) >= FEWEST_PERIODS
    return often & (dispersion(units, evidence.exposure) < _REGULAR * random)


def _most(evidence: Evidence) -> Floats:
    """Where sizes end. Without that, a part that costs next to nothing would be stocked for orders
    a thousand times as large as any on record."""
    largest = np.zeros(evidence.shape[0])
    np.maximum.at(largest, evidence.point // evidence.shape[1], evidence.quantity)
    most = np.maximum(_TIMES_OWN_LARGEST * largest, _TIMES_LARGEST * largest.max())
    return np.repeat(most, evidence.shape[1])


def _arrival_constants(trials: Trials, usual_ahead: Floats) -> Constants:
    influence = np.sqrt(
        0.1 + np.minimum(trials.orders, 25) + (1 - trials.pasts.unseen[trials.past])
    )
    rows, weight = sample(trials.weight, influence)
    past = rows_of(trials.pasts, trials.past[rows])._replace(peak=trials.peak[rows])
    windows = arrivals.Window(past, trials.orders[rows], trials.periods[rows], trials.ahead[rows])
    return arrivals.fit_arrivals(windows, weight, usual_ahead)


def _size_constants(trials: Trials) -> tuple[Constants, Constants]:
    """Those of a size by itself, and those of what sizes have in common."""
    pasts, lasting = trials.pasts, centres(sizes.LASTING_PRIOR)
    if not len(trials.row):
        return centres(sizes.PRIOR), lasting
    typical = np.exp((pasts.log_sum[:, 0] + pasts.usual_log_size / 2) / (pasts.sizes[:, 0] + 0.5))
    past = trials.past[trials.row]
    emphasis = typical[past] ** sizes.EMPHASIS
    emphasis /= (emphasis**2).sum() / emphasis.sum()  # the weights sum to the effective count
    weight = trials.weight[trials.row] * emphasis
    rows, sampled = sample(weight, np.sqrt(1 + trials.size / typical[past]))
    orders = sizes.Order(rows_of(pasts, past[rows]), trials.size[rows], typical[past[rows]])
    constants = sizes.fit_sizes(orders, sampled)

    count = np.bincount(trials.row).astype(float)
    several = np.flatnonzero(count > 1)
    if not len(several):
        return constants, lasting
    rows, sampled = sample(sums(trials.row, weight)[several] / count[several], count[several])
    rows = several[rows]
    seen_from = rows_of(pasts, trials.past[rows])
    law, n = _sizes(seen_from, constants, lasting)[0], count[rows]
    logs, squares = (np.bincount(trials.row, np.log(trials.size) ** k)[rows] for k in (1, 2))
    # Over all rows, whole sizes lie above the mean of a law that also covers those below 1.
    mean = law.mean + law.sd * (sampled @ ((logs - n * law.mean) / law.sd)) / (sampled @ n)
    total = (logs - n * mean) / law.sd
    squares = (squares - 2 * mean * logs + n * mean**2) / law.sd**2
    return constants, sizes.fit_lasting_share(
        sizes.Residuals(seen_from, n, total, squares), sampled
    )


def _first_orders_shift(trials: Trials, constants: Constants, lasting: Constants) -> float:
    """The log of observed over predicted units, of parts that had no order before.

    Few of those units are ever met, so their plain mean counts, huge orders and all. The correction
    is shrunk by its own sampling error.
    """
    past = trials.past[trials.row]
    orders = np.flatnonzero(trials.pasts.new[past])
    if not len(orders):
        return 0.0
    law = _sizes(rows_of(trials.pasts, past[orders]), constants, lasting)[0]
    common, huge = np.exp(law.mean + law.sd**2 / 2), np.exp(law.huge_mean + law.huge_sd**2 / 2)
    weight = trials.weight[trials.row[orders]]
    units = np.bincount(past[orders] % trials.points, weight * trials.size[orders])
    ratio = units.sum() / (weight @ (common + law.huge_chance * (huge - common)))
    error = (units**2).sum() / units.sum() ** 2
    return float(np.log(ratio) * _SHIFT_SD**2 / (_SHIFT_SD**2 + error))


def _sizes(
    pasts: Past[Floats], constants: Constants, lasting: Constants
) -> tuple[sizes.Sizes[Floats], Floats]:
    return map_chunks(sizes.predict_sizes, pasts, constants, lasting, row_bytes=_ROW_BYTES)
