"""One part in a depot network, by the textbook sums (Kranenburg, section 7.2.3)."""

import numpy as np
from scipy import stats


def poisson_law(mean):
    return stats.poisson.pmf(np.arange(int(mean + 10 * np.sqrt(mean) + 30)), mean)


def backorder_law(mean, stock):
    law = poisson_law(mean)
    return np.concatenate([[law[: stock + 1].sum()], law[stock + 1 :]])


def base_law(evaluation, depot_law, share, own_mean):
    """The law of a base's pipeline, given that of the depot's backorders."""
    counts = np.arange(len(depot_law))
    if evaluation == "exact":
        owed = stats.binom.pmf(counts[:, None], counts, share) @ depot_law
        return np.convolve(owed, poisson_law(own_mean))
    depot_mean = counts @ depot_law
    depot_variance = (counts - depot_mean) ** 2 @ depot_law
    mean = own_mean + share * depot_mean
    variance = own_mean + share * (1 - share) * depot_mean + share**2 * depot_variance
    if evaluation == "metric" or variance <= mean * (1 + 1e-14):
        return poisson_law(mean)
    counts = np.arange(int(mean + 10 * np.sqrt(variance) + 50 * variance / mean))
    # SciPy's nbinom loses digits when the variance is barely above the mean.
    rises = np.log((mean**2 + (variance - mean) * counts) / (variance * (counts + 1)))
    law = np.exp(np.cumsum(rises) - rises - np.cumsum(rises).max())
    return law / law.sum()


def shelf(law, stock):
    """Backorders, stock on hand and fill rate."""
    left = stock - np.arange(len(law))
    return np.maximum(-left, 0) @ law, np.maximum(left, 0) @ law, law[:stock].sum()


def shelves(evaluation, depot_mean, own_means, shares, stock):
    """`shelf` for the depot and then each base, as rows of a [3, 1 + J] array."""
    depot_law = backorder_law(depot_mean, stock[0])
    laws = [base_law(evaluation, depot_law, *base) for base in zip(shares, own_means, strict=True)]
    pairs = zip([poisson_law(depot_mean), *laws], stock, strict=True)
    return np.transpose([shelf(law, level) for law, level in pairs])


def all_policies(network, evaluation, part, most):
    """Policies, costs and terms of each group's wait, for stocks up to `most` at each location."""
    parts, locations, groups = network.parts, network.locations, network.groups
    rate = network.location_rate[part]
    sent = rate * (1 - locations.local_repair_share)
    own_means = sent * locations.ship_time + (rate - sent) * locations.local_repair_time
    depot_mean, shares = sent.sum() * parts.lead_time[part], sent / (sent.sum() or 1)
    tables = np.empty((most + 1, len(rate), most + 1, 3))
    for depot_stock in range(most + 1):
        depot_law = backorder_law(depot_mean, depot_stock)
        for place in range(len(rate)):
            law = base_law(evaluation, depot_law, shares[place], own_means[place])
            law = law if place else poisson_law(depot_mean)
            tables[depot_stock, place] = [shelf(law, stock) for stock in range(most + 1)]
    policies = np.array(list(np.ndindex((most + 1,) * len(rate))))
    backorders, on_hand, fill_rate = tables[policies[:, :1], np.arange(len(rate)), policies].T
    held = policies.sum(axis=1) if parts.pipeline_holding[part] else on_hand.sum(axis=0)
    cost = parts.holding_cost[part] * held + parts.pipeline_cost[part] * sent @ locations.ship_time
    cost += (network.rate[part] * groups.penalty) @ (1 - fill_rate[groups.location])
    wait = backorders.T / np.where(rate > 0, rate, 1)
    weights = network.rate[part] / np.maximum(network.rate.sum(axis=0), 1e-300)
    return policies, cost, wait[:, groups.location] * weights
