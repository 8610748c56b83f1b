"""How large a stock point's orders will be, given its past.

A size is lognormal, but for a rare huge order, which has a higher and wider lognormal law. Where
quantities are whole numbers, a size below 1 counts as 1.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import sigmoid, softmax

from jaxinv._demand.fitted.estimation import Constants, Prior, maximise
from jaxinv._demand.fitted.past import Past
from jaxinv._demand.law import Column
from jaxinv._runtime.programs import program

PRIOR: Prior = {
    "middle_memory": (-1, 1),  # the log weights of two discounted sums, beside the long one
    "short_memory": (-2, 1),
    "pooled": (0, 1),  # the mean log size of like parts, beside the usual one
    "pooled_by_value": (0, 1),
    "pooled_by_frequency": (0, 1),
    "pooled_unseen": (0, 1),
    "pooled_unseen_by_value": (0, 0.5),
    "pooled_orders": (-0.5, 1),  # the log of how many orders that mean is worth
    "elsewhere_orders": (0, 1),  # the same, beside the part's orders at other locations
    "alike_orders": (1, 1.5),  # the same, of how many here any number of those are worth
    "variance": (-0.5, 1),  # the log variance of like parts
    "variance_by_small": (0, 1),
    "variance_by_level": (0, 0.3),
    "variance_by_value": (0, 0.3),
    "variance_by_frequency": (0, 0.3),
    "variance_orders": (1, 1),  # the log of how many orders that variance is worth
    "variance_elsewhere": (0, 1.5),  # the log odds of what an order elsewhere counts in it
    "error": (0, 1),  # scales the variance that comes from having seen few orders
    "widening": (0, 1),
    "widening_unseen": (0, 1),
    "trend": (0, 0.3),
    "trend_by_small": (0, 1),
    "trend_by_level": (0, 0.1),
    "trend_by_sd": (0, 0.3),
    "huge": (-3.5, 2),
    "huge_shift": (0.4, 0.2),
    "huge_variance": (-0.5, 0.3),
}
LASTING_PRIOR: Prior = {
    "share": (-1, 1),
    "share_by_count": (-0.5, 1),
    "share_by_elsewhere": (0, 1),
    "share_unseen": (0, 1),
    "scale": (0, 1),
    "scale_unseen": (0, 1),
}
EMPHASIS = 0.5  # an order counts as this power of its size: 0 would be orders, and 1 units
_MOST_HUGE = 0.05
_LEAST_SD, _MOST_SD = 0.05, 2.5
_MOST_LASTING = 0.9


class Sizes(NamedTuple, Generic[Column]):
    """Of the logarithm of a size."""

    mean: Column
    sd: Column
    huge_chance: Column
    huge_mean: Column
    huge_sd: Column


class Order(NamedTuple, Generic[Column]):
    """One that followed a past."""

    past: Past[Column]
    size: Column
    typical: Column  # a rough size from that past, which puts all parts' scores on one scale


class Residuals(NamedTuple, Generic[Column]):
    """Of the standardised log sizes of one stock point in one window."""

    past: Past[Column]
    orders: Column
    total: Column
    squares: Column


def normal_below(z: Array) -> Array:
    return jax.lax.erfc(-z / 2**0.5) / 2


def predict(c: Constants, past: Past[Array]) -> Sizes[Array]:
    """The mean and variance of n discounted log sizes, each drawn towards those of like parts:

    m = (k m0 + sum of logs) / (k + n),   v = (j v0 + sum of squared deviations) / (j + n).

    The error of m widens v by the factor 1 + error / (k + n).
    """
    memory = softmax(jnp.stack([0, c["middle_memory"], c["short_memory"]]))
    n, total = memory @ past.sizes, memory @ past.log_sum
    deviations = jnp.maximum(memory @ past.log_squares - total**2 / (n + 1e-9), 0)
    unseen = c["pooled_unseen"] + c["pooled_unseen_by_value"] * past.value
    pooled = (
        past.usual_log_size
        + c["pooled"]
        + c["pooled_by_value"] * past.value
        + jnp.where(past.new, unseen, c["pooled_by_frequency"] * past.frequency)
    )
    others = jnp.exp(c["elsewhere_orders"])
    pooled = (others * pooled + past.log_sum_elsewhere) / (others + past.seen_elsewhere)
    alike = jnp.exp(c["alike_orders"])
    k = jnp.exp(c["pooled_orders"]) + alike * past.seen_elsewhere / (alike + past.seen_elsewhere)
    mean = (k * pooled + total) / (k + n)

    small = past.whole * jnp.exp(-abs(mean))  # near 1, whole sizes cannot spread downwards
    level = 4 * jnp.tanh((mean - past.usual_log_size) / 4)
    like = jnp.exp(
        c["variance"]
        + c["variance_by_small"] * small
        + c["variance_by_level"] * level
        + c["variance_by_value"] * past.value
        + c["variance_by_frequency"] * past.frequency
    )
    j = jnp.exp(c["variance_orders"])
    share = sigmoid(c["variance_elsewhere"])
    freedom = n * past.seen / (past.seen + 1) + share * jnp.maximum(past.seen_elsewhere - 1, 0)
    variance = (j * like + deviations + share * past.deviations_elsewhere) / (j + freedom)
    variance *= 1 + jnp.exp(c["error"]) / (k + n)
    variance *= jnp.exp(c["widening"] + c["widening_unseen"] * past.new)
    sd = jnp.sqrt(_LEAST_SD**2 + _MOST_SD**2 * jnp.tanh(variance / _MOST_SD**2))
    mean += c["trend"] + c["trend_by_small"] * small
    mean += c["trend_by_level"] * level + c["trend_by_sd"] * sd
    return Sizes(
        mean,
        sd,
        _MOST_HUGE * sigmoid(c["huge"]),
        mean + jnp.exp(c["huge_shift"]),
        jnp.sqrt(sd**2 + jnp.exp(c["huge_variance"])),
    )


def score(c: Constants, order: Order[Array]) -> Array:
    """x^g log f(x) - E X^g, for a size x of density f and g = `EMPHASIS`.

    The true law has the highest mean score, as under plain likelihood (g = 0). But a fill rate
    counts units, so where no lognormal law fits all sizes, this one fits the large ones.
    """
    sizes, whole = predict(c, order.past), order.past.whole > 0

    def of(mean: Array, sd: Array) -> Array:
        one = (jnp.log(1.5) - mean) / sd  # whole sizes below this are recorded as 1
        ones = jnp.where(whole, normal_below(one), 0)
        density = (
            jnp.exp(-(((jnp.log(order.size) - mean) / sd) ** 2) / 2) / sd / (2 * jnp.pi) ** 0.5
        )
        rest = jnp.where(whole, normal_below(EMPHASIS * sd - one), 1)
        moment = ones + rest * jnp.exp(EMPHASIS * mean + (EMPHASIS * sd) ** 2 / 2)
        return jnp.stack([jnp.where(whole & (order.size < 1.5), ones, density), moment])

    common, huge = of(sizes.mean, sizes.sd), of(sizes.huge_mean, sizes.huge_sd)
    density, moment = common + sizes.huge_chance * (huge - common)
    return (order.size**EMPHASIS * jnp.log(density + 1e-12) - moment) / order.typical**EMPHASIS


def lasting_share(c: Constants, past: Past[Array]) -> Array:
    """Of a log size's variance, the share that all of a stock point's orders have in common."""
    odds = c["share"] + c["share_by_count"] * jnp.log1p(past.seen) + c["share_unseen"] * past.new
    odds += c["share_by_elsewhere"] * jnp.log1p(past.seen_elsewhere)
    return _MOST_LASTING * sigmoid(odds)


def _lasting_score(c: Constants, residuals: Residuals[Array]) -> Array:
    """The normal log-likelihood of residuals that all have one correlation."""
    past, n, total, squares = residuals
    within = 1 - lasting_share(c, past)
    between = within + n * (1 - within)
    log_scale = c["scale"] + c["scale_unseen"] * past.new
    distance = (squares - total**2 / n) / within + total**2 / n / between
    volume = n * log_scale + (n - 1) * jnp.log(within) + jnp.log(between)
    return -(volume + distance / jnp.exp(log_scale)) / 2


@program
def fit_sizes(orders: Order[Array], weight: Array) -> Constants:
    return maximise(score, PRIOR, orders, weight)


@program
def fit_lasting_share(residuals: Residuals[Array], weight: Array) -> Constants:
    return maximise(_lasting_score, LASTING_PRIOR, residuals, weight)


@program
def predict_sizes(
    pasts: Past[Array], c: Constants, lasting: Constants
) -> tuple[Sizes[Array], Array]:
    return jax.vmap(lambda past: (predict(c, past), lasting_share(lasting, past)))(pasts)
