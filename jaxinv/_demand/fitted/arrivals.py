"""How often a stock point's orders will come, given its past.

Orders are Poisson, at a rate that is uncertain and has a gamma law.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import sigmoid
from jax.scipy.special import gammaln

from jaxinv._demand.fitted.estimation import Constants, Prior, maximise
from jaxinv._demand.fitted.past import Past
from jaxinv._demand.law import Column
from jaxinv._runtime.programs import program

PRIOR: Prior = {
    "long_memory": (-1, 1),  # the log weights of the three discounted sums
    "middle_memory": (-1, 1),
    "short_memory": (-2, 1),
    "forgetting": (0, 1),  # how soon a surprise makes the longer memories give way
    "unused_weight": (1, 1),  # how much the periods before a part's first order count
    "unused_by_due": (-0.3, 0.2),  # for each order that was due in them
    "pooled": (0, 1),  # the rate of like parts, beside the usual one
    "pooled_by_value": (0, 1),
    "pooled_by_elsewhere": (0.5, 1),
    "pooled_by_lately": (0.5, 1),
    "pooled_orders": (0, 1),  # the log of how many orders that rate is worth
    "common_trend": (0, 2),  # the log odds of how far the slope of all parts goes on
    "own_trend": (0, 2),  # the same, of the stock point's own slope beside it
    "own_slopes": (-1, 1.5),  # the log variance of those
    "trend": (0, 0.3),
    "reversion": (0, 0.3),  # below 0, fast and slow parts both move towards the usual rate
    "inferred": (0, 0.5),  # the same, where orders are inferred: their number is no sign of speed
    "inferred_by_volume": (0, 0.5),
    "inferred_by_value": (0, 0.5),
    "unseen": (0, 2),
    "unseen_by_value": (0, 1),
    "unseen_by_length": (0, 1),
    "unseen_by_later": (0, 0.5),
    "unseen_here": (0, 1),  # where the part has had orders elsewhere. The others are for new parts
    "error": (0, 1),  # scales the variance that comes from having seen few orders
    "error_inferred": (0, 1),
    "error_unseen": (0, 2),
    "error_unseen_here": (0, 1),
    "error_unseen_by_length": (0, 1),
    "drift": (-3, 2),  # the log of the variance that no number of orders removes
    "drift_by_rate": (0, 0.5),
    "drift_inferred": (0, 1),
    "drift_by_swings": (-0.5, 1),
    "drift_by_slope": (-2, 1),
    "drift_by_peak": (-2, 1.5),
    "drift_by_later": (0, 0.5),
    "obsolete": (-4, 2),
    "obsolete_by_silence": (1, 1),
    "obsolete_by_later": (0, 0.5),
}
_SURPRISING = 4  # a deviance that a constant rate gives about once in a hundred times
_MANY_ORDERS = 200  # beyond these, a stock point needs none of the corrections that few orders do
_SOME_ORDERS = 8
_MOST_TREND = 1.5  # in logs: how far a slope is followed at most


class Arrivals(NamedTuple):
    mean: Array  # orders a period, unless obsolete
    shape: Array  # of the rate's gamma law
    obsolete: Array  # the chance that no order comes any more


class Window(NamedTuple, Generic[Column]):
    """Some periods that followed a past."""

    past: Past[Column]
    orders: Column
    periods: Column
    ahead: Column  # from the past's end to their middle, in lengths of the history


def predict(c: Constants, past: Past[Array], ahead: Array, usual_ahead: Array) -> Arrivals:
    """With k discounted orders in n discounted periods, the rate is near (k + a p) / (n + a).

    That is the posterior mean under a prior of mean p, the rate of like parts, which is worth a
    periods. A trend takes it from the mean age of those periods to the time `ahead`. Its squared
    coefficient of variation is error / (k + a p) + drift.
    """
    memory = jnp.exp(jnp.stack([c["long_memory"], c["middle_memory"], c["short_memory"]]))
    kept = 1 / (1 + jnp.exp(c["forgetting"]) * (past.surprise / _SURPRISING) ** 3)
    memory = memory * kept + jnp.array([0, 0, 1]) * (memory @ (1 - kept))
    orders, in_use = memory @ past.orders, memory @ past.in_use
    usual, own = jnp.log(past.usual_rate), past.orders[0] / (past.in_use[0] + 1)
    due = past.unused[0] * jnp.maximum(past.orders[0] - 1, 0) / (past.in_use[0] + 1)
    existed = sigmoid(c["unused_weight"] + c["unused_by_due"] * jnp.minimum(due, 30))
    periods = in_use + existed * memory @ past.unused
    like = c["pooled"] + c["pooled_by_value"] * past.value
    like += c["pooled_by_elsewhere"] * past.frequency_elsewhere
    like += c["pooled_by_lately"] * past.lately_elsewhere
    # Where a part is in demand elsewhere, an order here is less of a surprise. And slow movers say
    # little about one that has many orders a period.
    worth = jnp.exp(c["pooled_orders"] - past.frequency_elsewhere / 2)
    worth /= past.usual_rate + own**2 / (1 + own)
    worth = jnp.where(past.inferred, 0.01, worth)
    evidence = orders + worth * jnp.exp(usual + like)
    above = jnp.log(evidence / (periods + worth)) - usual

    own_slope = past.rise - past.rise_weight * past.common_slope
    own_slope /= past.rise_weight + jnp.exp(-c["own_slopes"])
    slope = sigmoid(c["common_trend"]) * past.common_slope + sigmoid(c["own_trend"]) * own_slope
    distance = (memory @ past.aged / (in_use + 1e-9) + ahead) * (1 - past.unseen)
    trend = _MOST_TREND * jnp.tanh(slope * distance / _MOST_TREND)

    later = 1.5 * jnp.minimum(ahead / usual_ahead - 1, 1)  # in windows
    unseen = c["unseen"] + c["unseen_by_value"] * past.value + c["unseen_by_length"] * past.length
    unseen += c["unseen_by_later"] * later
    bounded = 3 * jnp.tanh(above / 3)  # slopes are not carried far beyond the common rates
    correction = (c["trend"] + c["reversion"] * bounded) * (1 - past.inferred)
    correction /= 1 + past.orders[0] / _MANY_ORDERS
    inferred = c["inferred"] + c["inferred_by_volume"] * past.volume
    inferred += c["inferred_by_value"] * past.value
    correction += past.inferred * inferred / (1 + past.orders[0] / _SOME_ORDERS)
    here = past.unseen - past.new
    mean = jnp.exp(usual + above + trend + correction + past.new * unseen + here * c["unseen_here"])

    unseen_error = c["error_unseen"] + c["error_unseen_by_length"] * past.length
    drift = jnp.exp(c["drift"] + c["drift_by_rate"] * bounded + c["drift_inferred"] * past.inferred)
    drift += jnp.exp(c["drift_by_swings"]) * past.swings
    error = c["error"] + past.new * unseen_error + past.inferred * c["error_inferred"]
    error += here * c["error_unseen_here"]
    variation = jnp.exp(error) / evidence
    variation += drift * jnp.exp(c["drift_by_later"] * later)
    variation += jnp.exp(c["drift_by_slope"]) * jnp.tanh(own_slope * distance) ** 2
    variation += jnp.exp(c["drift_by_peak"]) * past.peak
    odds = c["obsolete"] + c["obsolete_by_silence"] * past.silence + c["obsolete_by_later"] * later
    return Arrivals(mean, 1 / variation, sigmoid(odds) * (1 - past.unseen))


def log_chance(c: Constants, window: Window[Array], usual_ahead: Array) -> Array:
    """Of a window's orders, but for a constant. They need not be a whole number."""
    mean, a, obsolete = predict(c, window.past, window.ahead, usual_ahead)
    k, n, b = window.orders, window.periods, a / mean
    counted = gammaln(a + k) - gammaln(a) + jnp.log1p(-obsolete)
    counted -= a * jnp.log1p(n / b) + k * jnp.log(b + n)
    return jnp.where(k > 0, counted, jnp.logaddexp(counted, jnp.log(obsolete + 1e-300)))


@program
def fit_arrivals(windows: Window[Array], weight: Array, usual_ahead: Array) -> Constants:
    return maximise(lambda c, window: log_chance(c, window, usual_ahead), PRIOR, windows, weight)


@program
def predict_arrivals(pasts: Past[Array], c: Constants, ahead: Array, usual: Array) -> Arrivals:
    """[N, A], for A times `ahead`."""
    return jax.vmap(lambda past: jax.vmap(lambda at: predict(c, past, at, usual))(ahead))(pasts)
