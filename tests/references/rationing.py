"""One part under critical levels, by the product form (Kranenburg, equation 3.1)."""

import numpy as np


def refused(stock, levels, loads):
    """The share of each group's demand that is not met from stock."""
    on_hand = stock - np.arange(stock + 1)
    served = on_hand[:, None] > np.asarray(levels)
    with np.errstate(divide="ignore"):
        rises = np.log(served[:-1] @ loads / np.arange(1, stock + 1))
    logs = np.concatenate([[0], np.cumsum(rises)])
    weights = np.exp(logs - logs.max())
    return weights @ ~served / weights.sum()


def all_policies(network, part, most):
    """Policies, costs and terms of each group's wait, for any levels and stocks up to `most`."""
    parts, rate = network.parts, network.rate[part]
    loads = rate * parts.lead_time[part]
    policies = np.array(
        [
            (stock, *levels)
            for stock in range(most + 1)
            for levels in np.ndindex((stock + 1,) * len(rate))
        ]
    )
    shares = np.array([refused(policy[0], policy[1:], loads) for policy in policies])
    held = policies[:, 0] - (0 if parts.pipeline_holding[part] else (1 - shares) @ loads)
    fines = rate * (parts.emergency_cost[part] + network.groups.penalty)
    weights = rate / np.maximum(network.rate.sum(axis=0), 1e-300)
    wait = shares * weights * parts.emergency_time[part]
    return policies, parts.holding_cost[part] * held + shares @ fines, wait
