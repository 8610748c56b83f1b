"""Where more stock helps most, found by simulating each addition on the same random numbers."""

import numpy as np

from jaxinv._core.network import Network, Plan
from jaxinv._core.types import Floats, Ints
from jaxinv._simulation import base_stock
from jaxinv._simulation.draws import Experiment
from jaxinv._simulation.measures import Measures, measure
from jaxinv._simulation.systems import Setup, setup_of

_MOST_TRIALS = 2048
_TINY = 1e-300


def additions(
    network: Network, plan: Plan, found: Measures, excess: Floats, experiment: Experiment
) -> Floats:
    """Units to add, [P, L], at most at one location of a part.

    `found` is a simulation of the plan, and `excess` is by how much each of its targets should
    improve. The units may not be enough for that: simulate again to see.
    """
    # A large stock grows by several units at once, a small step against its own variation.
    steps = 1 + np.sqrt(plan.stock) // 8
    added = np.zeros_like(plan.stock)
    if network.model == "availability":
        parts, places = _for_own_targets(network, plan, steps, excess, experiment)
    else:
        parts, places = _for_shared_targets(network, plan, steps, found, excess, experiment)
    added[parts, places] = steps[parts, places]
    return added


def _for_own_targets(
    network: Network, plan: Plan, steps: Floats, excess: Floats, experiment: Experiment
) -> tuple[Ints, Ints]:
    parts = np.flatnonzero(np.isfinite(base_stock.wait_limits(network)))[excess > 0]
    _, trials = _try_each_location(network, plan, steps, parts, experiment)
    waits = trials["part_wait"].value.reshape(len(parts), -1)
    gains = (waits[:, :1] - waits[:, 1:]) / steps[parts]
    helps = gains.max(axis=1) > 0
    return parts[helps], gains.argmax(axis=1)[helps]


def _for_shared_targets(
    network: Network,
    plan: Plan,
    steps: Floats,
    found: Measures,
    excess: Floats,
    experiment: Experiment,
) -> tuple[Ints, Ints]:
    limits, locations = base_stock.shared_limits(network), plan.stock.shape[1]
    targets = np.flatnonzero(np.isfinite(limits))[excess > 0]
    excess = excess[excess > 0]
    scale = limits[targets] + excess
    price = network.parts.holding_cost + 1e-12 * (network.parts.holding_cost.max() or 1)

    def levels(setup: Setup, found: Measures, parts: Ints) -> Floats:
        by_target = base_stock.contributions(network, setup.rules, found, parts).value
        return by_target[:, targets] / scale

    # No addition gains more than all that its part now costs in service.
    promise = levels(setup_of(network, plan), found, np.arange(len(price))).sum(axis=1) / price
    parts = np.argsort(-promise, kind="stable")[: max(_MOST_TRIALS // (locations + 1), 1)]
    setup, trials = _try_each_location(network, plan, steps, parts, experiment)
    tried = levels(setup, trials, np.repeat(parts, locations + 1))
    tried = tried.reshape(len(parts), locations + 1, -1)
    rows, places = _choose(tried, price[parts, None] * steps[parts], excess / scale)
    return parts[rows], places


def _choose(tried: Floats, cost: Floats, excess: Floats) -> tuple[Ints, Ints]:
    """Greedily, by gain per cost. `tried` is [parts, 1 + L, targets], with the plan itself first.

    It stops when a second unit of the parts already chosen promises more than a first of the
    others; a unit is taken to leave the same share of a part's shortages as the one before it.
    """
    gains, before = tried[:, :1] - tried[:, 1:], tried[:, 0].sum(axis=1)
    open_parts = np.ones(len(tried), bool)
    rows: list[int] = []
    places: list[int] = []
    second_units: list[float] = []
    while (excess > 0).any():
        useful = np.minimum(gains, excess)[:, :, excess > 0].sum(axis=2)
        merit = np.where(open_parts[:, None], useful / cost, 0)
        row, place = np.unravel_index(merit.argmax(), merit.shape)
        if merit[row, place] <= (np.median(second_units) if second_units else 0):
            break
        rows.append(int(row))
        places.append(int(place))
        left = tried[row, 1 + place].sum() / max(before[row], _TINY)
        second_units.append(merit[row, place] * min(left, 1))
        open_parts[row], excess = False, excess - gains[row, place]
    return np.array(rows, int), np.array(places, int)


def _try_each_location(
    network: Network, plan: Plan, steps: Floats, parts: Ints, experiment: Experiment
) -> tuple[Setup, Measures]:
    """For each of `parts` a row with its stock, then a row with a step more at each location."""
    locations = plan.stock.shape[1]
    rows = np.repeat(parts, locations + 1)
    more = np.eye(locations + 1, locations, -1) * steps[parts, None]
    setup = setup_of(network, plan)
    terms = base_stock.terms_of(network, setup).take(rows)
    systems = setup.systems.take(rows).plus(more.reshape(-1, locations).astype(np.int64))
    shares = np.full(len(rows), 1 / len(rows))
    return setup, measure(setup._replace(systems=systems), terms, experiment, shares, rows)
