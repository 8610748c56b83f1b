"""Each approximation against simulation: the table of docs/simulation.md."""

import tomllib
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv._api.targets import interval

CONFIGS = Path(__file__).parents[2] / "configs"
HOURS_A_YEAR = 24 * 365
WAITS = ["wait_model", "wait", "wait_halfwidth"]
CYCLE_DEMANDS = 40_000_000  # a cycle of 600 demands gives one figure, so more are needed


def example(name, file="problem.toml", **overrides):
    return jaxinv.load(CONFIGS / name / file).changed(set=overrides)


def impeller(asks):
    tables = tomllib.loads((CONFIGS / "impeller" / "problem.toml").read_text())
    for location, asked in zip(tables["locations"], asks, strict=True):
        location["asks"] = asked
    return jaxinv.Problem(**tables)


def longest_wait(result):
    """In hours, of the group that waits longest by the model."""
    row = result.groups.loc[result.groups["wait_model"].idxmax()]
    return HOURS_A_YEAR * row[WAITS].to_numpy(float)


def mean_wait(result):
    """In hours, over the parts, whose simulations are independent."""
    modelled, simulated, halfwidths = result.parts[WAITS].to_numpy(float).T
    totals = np.array([modelled.sum(), simulated.sum(), np.linalg.norm(halfwidths)])
    return HOURS_A_YEAR * totals / len(result.parts)


def figure(result, key):
    return np.array([getattr(result, key + suffix) for suffix in ("_model", "", "_halfwidth")])


def comparisons():
    """The evaluation, the case, the measure, and the model's figure with the simulated interval."""
    for mains in (1, 2, 5):
        problem = example("five-warehouses", f"mains-{mains}.toml")
        found = jaxinv.simulate(problem, jaxinv.solve(problem, "greedy"))
        case = f"Five warehouses, {mains} as main{'s' * (mains > 1)}"
        yield "`pooling`, `approximate`", case, "Wait", longest_wait(found)

    for evaluation in ("graves", "metric"):
        found = jaxinv.simulate(example("five-bases", evaluation=evaluation))
        yield f"`two-echelon`, `{evaluation}`", "Five bases", "Wait", longest_wait(found)

    problem = example("airports", evaluation="product")
    found = jaxinv.simulate(problem, jaxinv.solve(problem, "greedy"))
    yield "`availability`, `product`", "Airports (synthetic)", "Wait", mean_wait(found)

    for case, asks in {
        "no laterals": [[], [], []],
        "one way": [["Singapore"], ["Dubai"], []],
        "nearest": [["Singapore"], ["Shanghai", "Dubai"], ["Singapore"]],
    }.items():
        found = jaxinv.simulate(impeller(asks))
        for key in ("direct", "in_window"):
            yield "`timed-lateral`, `metric`", f"Impeller, {case}", f"`{key}`", figure(found, key)

    for case, overrides in {
        "One instant: 18": {"instants": [18]},
        "Repair 10, instants 14, 22": {"instants": [14, 22]},
        "Repair 30, instants 14, 24": {"instants": [14, 24], "lead_time": 30},
        "Repair 100, instants 13, 24": {"instants": [13, 24], "lead_time": 100},
    }.items():
        found = jaxinv.simulate(example("reallocation", **overrides), demands=CYCLE_DEMANDS)
        yield "`reallocation`, `normal`", case, "Backorders", figure(found, "backorders")


def main():
    print("| Model, evaluation | Case | Measure | Model | Simulated | Error |")
    print("|---|---|---|--:|--:|--:|")
    for evaluation, case, measure, (modelled, simulated, halfwidth) in comparisons():
        shown = interval(simulated, halfwidth)
        decimals = len(shown.split()[0].partition(".")[2])
        print(
            f"| {evaluation} | {case} | {measure} | {modelled:.{decimals}f} | "
            f"{shown} | "
            f"{modelled / simulated - 1:+z.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
