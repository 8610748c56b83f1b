"""The three layouts of Kranenburg's chapter 5, from its equations, one part at a time."""

import math
from typing import NamedTuple


class Case(NamedTuple):
    """The defaults are table 5.1."""

    rate: float = 0.001
    warehouses: int = 10
    holding_cost: float = 10
    lead_time: float = 10
    max_wait: float = 0.2
    joint_time: float = 0.45
    joint_cost: float = 450
    lateral_time: float = 0.5
    lateral_cost: float = 500
    emergency_time: float = 2
    emergency_cost: float = 1000
    pipeline_holding: bool = True


def loss(stock, load):
    """Erlang's loss, linear between whole stock levels."""
    here, above = 1.0, load / (1 + load)
    for level in range(2, math.floor(stock) + 2):
        here, above = above, load * above / (level + load * above)
    return here + stock % 1 * (above - here)


def cost_and_wait(case, layout, stock):
    count, load = case.warehouses, case.rate * case.lead_time
    lost = loss(stock / count, load) if layout == "separate" else loss(stock, count * load)

    def per_demand(joint, lateral, emergency):
        if layout == "separate":
            return lost * emergency
        if layout == "joint":
            return joint + lost * (emergency - joint)
        return (1 + load - stock / count) * lateral + lost * (emergency - (1 + load) * lateral)

    held = stock if case.pipeline_holding else stock - count * load * (1 - lost)
    transport = per_demand(case.joint_cost, case.lateral_cost, case.emergency_cost)
    wait = per_demand(case.joint_time, case.lateral_time, case.emergency_time)
    return case.holding_cost * held + count * case.rate * transport, wait


def optimum(case, layout, randomized, most_stock):
    """The least cost over whole stocks and, if randomised, those exactly on target."""
    top = case.warehouses if layout == "lateral" else most_stock
    points = [cost_and_wait(case, layout, stock) for stock in range(top + 1)]
    costs = [cost for cost, wait in points if wait <= case.max_wait]
    for (cost, wait), (next_cost, next_wait) in zip(points, points[1:] * randomized, strict=False):
        if (wait > case.max_wait) != (next_wait > case.max_wait):
            costs.append(cost + (next_cost - cost) * (case.max_wait - wait) / (next_wait - wait))
    return min(costs, default=None)
