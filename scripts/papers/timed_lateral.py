"""Yang and Dekker's impeller: the paper's plan and the optimum, under each order of asking."""

from pathlib import Path

import jaxinv

IMPELLER = Path(__file__).parents[2] / "configs" / "impeller" / "problem.toml"
CASES = {
    "One way, `metric`": {},
    "Nearest, `metric`": {"asks": ["Singapore", "Shanghai", "Dubai"]},
    "None, `metric`": {"asks": []},
    "None, `exact`": {"asks": [], "evaluation": "exact"},
}


def main() -> None:
    print("| Laterals, evaluation | Plan | Stock | Cost | Direct | In window |")
    print("|---|---|---|---|---|---|")
    for name, changes in CASES.items():
        problem = jaxinv.load(IMPELLER).changed(set=changes)
        best = jaxinv.solve(problem)
        for plan, result in (("paper's", jaxinv.evaluate(problem)), (best.status, best)):
            stock = ", ".join(map(str, result.plan.stock))
            print(
                f"| {name} | {plan} | {stock} | {result.cost:,.2f} | {result.direct:.2%} "
                f"| {result.in_window:.2%} |"
            )


if __name__ == "__main__":
    main()
