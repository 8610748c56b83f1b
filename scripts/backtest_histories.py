"""The table of docs/backtest.md, from problems with a history and a min_fill_rate.

python -m scripts.backtest_histories PROBLEM:HOLDOUT [PROBLEM:HOLDOUT ...]
"""

import sys
from collections.abc import Iterator

import numpy as np

import jaxinv

TARGETS = (0.9, 0.95)


def cells(problem: jaxinv.Problem, holdout: int) -> Iterator[str]:
    """For each target what was achieved, then the investment that achieves the first."""
    results = [
        jaxinv.backtest(problem.changed(set={"min_fill_rate": target}), holdout)
        for target in TARGETS
    ]
    for result in results:
        low, high = result.fill_rate_interval
        yield f"{result.fill_rate_achieved:.1%} ({100 * low:.1f} to {100 * high:.1f})"
    achieved = [result.plans.set_index("rule")["fill_rate_achieved"] for result in results]
    for rule in ("textbook", "planner"):
        yield " / ".join(f"{by_rule[rule]:.1%}" for by_rule in achieved)
    for rule in ("plan", "textbook", "planner"):
        points = [result.curve[result.curve["rule"] == rule] for result in results]
        money, service = (
            np.concatenate([curve[name] for curve in points])
            for name in ("investment", "fill_rate_achieved")
        )
        order = np.argsort(money)
        reached = np.maximum.accumulate(service[order])
        needed = np.exp(np.interp(TARGETS[0], reached, np.log1p(money[order]), right=np.nan))
        yield "not reached" if np.isnan(needed) else f"{needed / 1000:,.0f}"


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        path, periods = argument.rsplit(":", 1)
        print("|", " | ".join([path, *cells(jaxinv.load(path), int(periods))]), "|", flush=True)
