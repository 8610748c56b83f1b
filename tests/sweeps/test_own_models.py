"""`research.solve_portfolio`, against brute force, SciPy's integer programme and `single-site`."""

import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import gammaln
from scipy import optimize, sparse

import jaxinv
from jaxinv._own_models import solving
from jaxinv.research import solve_portfolio


def looked_up(part, candidate, factor):
    return part["cost"][candidate], part["usage"][candidate] * (1 if factor is None else factor)


def tables(seed, parts, candidates, rows):
    """Of both signs, in no order, and with a tenth of the candidates barred."""
    random = np.random.default_rng(seed)
    usage = random.normal(1, 1, (parts, candidates, rows))
    cost = random.normal(0, 1, (parts, candidates)) - usage.sum(axis=2) + 4 * rows
    cost[:, 1:][random.random((parts, candidates - 1)) < 0.1] = np.inf
    return {"cost": cost, "usage": usage}


def solved(parts, limits, factors=None):
    return solve_portfolio(looked_up, parts, np.arange(parts["cost"].shape[1]), limits, factors)


def totals(parts, choices):
    everyone = np.arange(len(parts["cost"]))
    return parts["cost"][everyone, choices].sum(-1), parts["usage"][everyone, choices].sum(-2)


def by_brute_force(parts, limits):
    count, candidates = parts["cost"].shape
    cost, usage = totals(parts, np.array(list(itertools.product(range(candidates), repeat=count))))
    return [cost.min(where=(usage <= each).all(axis=1), initial=np.inf) for each in limits]


def relaxed(parts, limits):
    """The linear programme's optimum, which is the most that a Lagrangian bound can be."""
    (count, candidates), allowed = parts["cost"].shape, np.isfinite(parts["cost"]).ravel()
    one_each = sparse.kron(sparse.eye(count), np.ones((1, candidates))).tocsc()[:, allowed]
    cost, usage = parts["cost"].ravel()[allowed], parts["usage"].reshape(len(allowed), -1)[allowed]
    return optimize.linprog(cost, usage.T, limits, one_each, np.ones(count)).fun


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("seed", range(6))
def test_small_problems_equal_brute_force(seed, rows):
    parts, limits = tables(seed, 6, 5, rows), np.linspace(-6, 12, 7)[:, None] + np.arange(rows)
    result, best = solved(parts, limits), np.array(by_brute_force(parts, limits))
    met = np.isfinite(best)
    assert result.cost == pytest.approx(best, rel=1e-9)
    assert result.lower_bound[met] == pytest.approx(best[met], rel=1e-4)
    assert list(result.status) == ["optimal" if each else "infeasible" for each in met]
    cost, usage = totals(parts, result.choice[met])
    assert result.cost[met] == pytest.approx(cost) and result.usage[met] == pytest.approx(usage)


def test_the_engine_alone_brackets_brute_force(monkeypatch):
    monkeypatch.setattr(solving, "_FEW_PLANS", 1)
    monkeypatch.setattr(solving, "WIDEST_GAP", 1e6)
    limits = np.linspace(3, 12, 8)[:, None] + np.arange(3)
    for seed in range(4):
        parts = tables(seed, 6, 5, 3)
        result, best = solved(parts, limits), np.array(by_brute_force(parts, limits))
        assert (result.lower_bound <= best + 1e-9).all() and (best <= result.cost + 1e-9).all()


@pytest.mark.parametrize("rows", [1, 3])
def test_a_sweep_is_near_the_linear_programme(rows, monkeypatch):
    monkeypatch.setattr(solving, "_EVALUATING_BYTES", 1)
    monkeypatch.setattr(solving, "chunk_bytes", lambda: 2**17)  # tiles that do not divide the parts
    parts, factors = tables(0, 450, 7, rows), np.array([0.8, 1.0, 1.3, 1.0])
    limits = np.outer([300, 300, 300, -5000], np.ones(rows))
    result = solved(parts, limits, factors)
    for scenario in range(3):
        scaled = parts | {"usage": parts["usage"] * factors[scenario]}
        cost, usage = totals(scaled, result.choice[scenario])
        assert (usage <= 300).all() and result.cost[scenario] == pytest.approx(cost)
        floor, prices = relaxed(scaled, limits[scenario]), result.multipliers[scenario]
        assert 0.998 * floor <= result.lower_bound[scenario] <= floor <= cost <= 1.005 * floor
        dual = (scaled["cost"] + scaled["usage"] @ prices).min(axis=1).sum() - 300 * prices.sum()
        assert dual == pytest.approx(floor, rel=2e-3)
    assert (result.status[3], result.cost[3], result.choice[3, 0]) == ("infeasible", np.inf, -1)
    assert "cannot be met" in result.reason[3]


def test_a_poisson_evaluator_reproduces_single_site():
    random = np.random.default_rng(0)
    rate, holding = random.lognormal(-3, 1, 300), random.lognormal(0, 1.5, 300)
    problem = jaxinv.Problem(
        model="single-site",
        time_unit="day",
        parts=[{"sku": f"p{part}", "holding_cost": each} for part, each in enumerate(holding)],
        demand=[{"sku": f"p{part}", "rate": each} for part, each in enumerate(rate)],
        defaults={"lead_time": 20, "emergency_time": 2, "emergency_cost": 50, "max_wait": 0.05}
        | {"pipeline_holding": True},
    )
    levels = np.arange(48)

    def evaluator(part, stock, _):
        terms = jnp.exp(levels * jnp.log(20 * part["rate"]) - gammaln(levels + 1))
        lost = part["rate"] * terms[stock] / terms.cumsum()[stock]
        return part["holding"] * stock + 50 * lost, 2 * lost / rate.sum()

    result = solve_portfolio(evaluator, {"rate": rate, "holding": holding}, levels, [0.05])
    theirs = jaxinv.solve(problem)
    assert result.cost == pytest.approx(theirs.cost, rel=1e-4)
    assert result.lower_bound <= theirs.cost and theirs.lower_bound <= result.cost


def simple(part, stock, _):
    return part * stock, 1 / (1 + stock)


def test_limits_may_be_infinite_or_leave_no_room():
    result = solve_portfolio(simple, np.arange(1.0, 51), [0, 1, 3], [[np.inf], [50 / 4]])
    assert result.choice.tolist() == [[0] * 50, [2] * 50]
    assert result.cost.tolist() == result.lower_bound.tolist() == [0, 3 * 50 * 51 / 2]


def test_a_variable_that_the_evaluator_reads_may_change():
    def evaluator(part, stock, _):
        return price * stock, -stock

    for price in (2.0, 5.0):
        assert solve_portfolio(evaluator, [1, 1], [0, 1], [-1]).cost == price


def test_a_data_frame_is_read_as_its_columns():
    parts = pd.DataFrame({"price": [3.0, 2.0], "gain": [1, 1]})
    result = solve_portfolio(lambda p, k, _: (p["price"] * k, -p["gain"] * k), parts, [0, 1], [-1])
    assert result.choice.tolist() == [0, 1]


def undefined(part, stock, scenario):
    return stock, jnp.sqrt(part - stock * scenario)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"evaluator": 3}, "is not a function"),
        ({"evaluator": lambda *_: 1.0}, "must return a pair"),
        ({"evaluator": lambda *_: (jnp.ones(2), 1)}, r"cost has shape \(2,\)"),
        ({"limits": [1, 2]}, r"usage has shape \(\), but limits has 2"),
        ({"limits": 1}, r"limits has shape \(\)"),
        ({"limits": [np.nan]}, r"limits\[0\] is NaN"),
        ({"limits": [[1], [2]], "scenarios": np.ones(3)}, "there are 3 scenarios"),
        ({"parts": {"a": np.ones(2), "b": np.ones(3)}}, r"\['a'\] has 2, parts\['b'\] has 3"),
        ({"parts": ["pump", "valve"]}, "not an array of numbers"),
        ({"policies": []}, "policies is empty"),
        ({"parts": [1, np.nan]}, "a cost of NaN for part 1 and candidate 0"),
        (
            {
                "evaluator": undefined,
                "parts": np.full(50, 3.0),
                "scenarios": [1, 2],
                "limits": [99],
            },
            "a usage of NaN in row 0 for part 0 and candidate 2 in scenario 1",
        ),
        ({"evaluator": lambda *_: (jnp.inf, 0)}, "Part 0 has no candidate"),
        ({"limits": [0.5]}, "row 0 cannot be met: it is 0.5, and the least .* is 0.666"),
        (
            {"evaluator": lambda _, k, __: (k, jnp.stack([k, -k])), "limits": [1, -3]},
            "rows 0.* 1 cannot be met together",
        ),
    ],
)
def test_faults_are_named(changes, message):
    given = {"evaluator": simple, "parts": [1.0, 2.0], "policies": [0, 1, 2], "limits": [1.5]}
    with pytest.raises(jaxinv.InputError, match=message):
        solve_portfolio(**given | changes)
