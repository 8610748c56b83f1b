"""A history dealt at random over the dealer's 12 sites, planned in three ways and replayed.

python -m scripts.network_backtest PARTS HISTORY HOLDOUT [--every-nth N] [--no-rivals]

HISTORY has a row for each part: its sku, any descriptions, and a column for each period.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv import _models
from jaxinv._api.arguments import checked_options, plan_in
from jaxinv._api.reruns import levels_of
from jaxinv._backtest.comparison import Trial, plans_table
from jaxinv._backtest.replay import Replay
from jaxinv._core.network import Network
from jaxinv._problem.problem import network_of, observed_network, with_first_periods
from jaxinv._solvers.outcome import Outcome
from scripts.dealer import dealer_problem, dealt

GAP = 0.05
FACTORS = (0.6, 0.25, 0.08)  # on the multipliers, for plans with less service
ACHIEVED = ["fill_rate_achieved", "within_1_achieved"]


def solved(network: Network):
    model = _models.build(network)
    return model, model.solve(checked_options(model, "auto", GAP, None))


def second_step(network: Network) -> Network:
    """Kranenburg's section 8.2.2. First the branches and the centre that resupplies them, without
    its own customers or any lateral. Then, with the branches fixed, more stock and a reserve at
    the centre. Both steps get jaxinv's solver, and the second may also choose the lot anew."""
    is_branch, limits = ~network.locations.buys_outside, network.stock_limits
    first = replace(
        network,
        rate=network.rate * is_branch[network.groups.location],
        locations=replace(network.locations, asks=((),) * len(is_branch)),
        settings={**network.settings, "use_reserve": False},
        listed_targets=network.listed_targets[:1],
    )
    stock = plan_in(solved(first)[1], first).stock.astype(np.int64)
    most = np.where(is_branch, stock, limits.most)
    return replace(network, stock_limits=limits._replace(least=stock, most=most))


def curve(network: Network, whole: Network, first: int, factors: tuple) -> pd.DataFrame:
    """The solved plan and then one for each factor, replayed under the network's own rules."""
    model, result = solved(network)
    rules = {name: getattr(network, name) for name in ("locations", "lanes", "site_times")}
    replay, plans = (
        Replay(replace(whole, **rules), whole.history, first),
        [plan_in(result, network)],
    )
    columns, given = model.plan(model.policies_of(plans[0])), np.isfinite(model.limits)
    multipliers = np.zeros(len(given))
    multipliers[given] = result.targets["multiplier"]
    for factor in factors:
        columns = model.price(factor * multipliers, columns, prove=False).best
        plans.append(plan_in(model.report("auto", Outcome(columns)), network))
    every = [levels_of(network, plan) for plan in plans]
    table = plans_table(whole, [Trial("", np.nan, levels, replay(levels)) for levels in every])
    return table.assign(cost=table.filter(regex="_cost$").sum(axis=1), planned=result.cost)


def cost_at(plans: pd.DataFrame, service: pd.Series) -> float:
    """Between the plans, for no less of either fill rate. NaN if the last is better in both."""
    rising = plans[::-1]
    logs = np.log(rising["cost"])
    return np.exp(np.fmax(*(np.interp(service[x], rising[x], logs, np.nan) for x in ACHIEVED)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts")
    parser.add_argument("history")
    parser.add_argument("holdout", type=int)
    parser.add_argument("--every-nth", type=int, default=1, help="take only every Nth part")
    parser.add_argument("--no-rivals", action="store_true")
    given = parser.parse_args()
    parts, history = pd.read_csv(given.parts)[:: given.every_nth], pd.read_csv(given.history)
    periods = history.iloc[:, 1:].filter(regex=r"\d")
    history = pd.concat([history.iloc[:, 0], periods], axis=1)
    problem = dealer_problem(
        parts, history=dealt(history[history.iloc[:, 0].isin(parts["sku"])], 0)
    )
    whole, first = observed_network(problem), periods.shape[1] - given.holdout
    known = network_of(with_first_periods(problem, first))

    ways = {"`network`": lambda: known}
    if not given.no_rivals:
        ways["Sequential"] = lambda: second_step(known)
        ways["Sites alone"] = lambda: known.declaration.alternatives["sites-alone"](known)
    curves = {}
    for name, network in ways.items():
        curves[name] = curve(network(), whole, first, FACTORS * (not given.no_rivals))
        print(name, curves[name][[*ACHIEVED, "cost", "planned"]], sep="\n", flush=True)
    service = pd.concat([plans[:1] for plans in curves.values()])[ACHIEVED].min()
    costs = {name: cost_at(plans, service) for name, plans in curves.items()}
    print("\nThe same service is", " and ".join(f"{share:.1%}" for share in service))
    print("| Plan | At once | Within a day | Cost | For the same service | Saving |")
    for name, plans in curves.items():
        at_once, within, cost = plans.loc[0, [*ACHIEVED, "cost"]]
        saving = 1 - costs["`network`"] / costs[name]
        money = f"{cost:,.0f} | {costs[name]:,.0f}"
        print(f"| {name} | {at_once:.1%} | {within:.1%} | {money} | {saving:.0%} |")


if __name__ == "__main__":
    main()
