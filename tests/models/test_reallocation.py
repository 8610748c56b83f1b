import itertools

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._core.options import Options
from jaxinv._models.reallocation import model, search, transfers
from jaxinv._models.reallocation.backorders import pools_of
from jaxinv._models.reallocation.cycle import Cycle
from tests.references import reallocation as reference
from tests.references.reallocation import random_parts

LOW_STOCK = [57, 96, 96, 96, 96, 96]
HIGH_STOCK = [57, 120, 120, 120, 120, 120]
ALIKE = [4, 4, 4, 4, 4]
UNLIKE = [1, 2, 4, 5, 6]
SITES = ["depot", "A", "B", "C", "D", "E"]


def problem(rates=ALIKE, stock=LOW_STOCK, repair_time=10, ship_time=0, found=None, **settings):
    rates, stock = np.atleast_2d(rates), np.atleast_2d(stock)
    skus = [f"part {index}" for index in range(len(rates))]
    held = pd.DataFrame(itertools.product(skus, SITES), columns=["sku", "location"])
    demand = held[held.location != "depot"].assign(rate=rates.ravel())
    held["stock"] = stock.ravel()
    return jaxinv.Problem(
        model="reallocation",
        time_unit="day",
        parts=pd.DataFrame({"sku": skus, "lead_time": repair_time}),
        demand=demand,
        stock=held if found is None else held.assign(found=np.ravel(found)),
        defaults={"ship_time": ship_time},
        settings={"horizon": 30} | settings,
    )


def test_the_example(configs):
    result = jaxinv.solve(jaxinv.load(configs / "reallocation" / "problem.toml"))
    assert (result.instants, result.status, result.cost) == ([14, 22], "optimal", None)
    assert result.backorders == pytest.approx(0.086664, abs=5e-7)
    assert result.plan.backorders.sum() == pytest.approx(result.backorders)
    assert result.to_dict()["parts"][0]["own_instants"] == [14, 22]
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("case", "instants", "backorders"),
    [
        ({"reallocations": 1}, [18], "63.9581"),
        ({"repair_time": 0}, [14, 19], "0.000001218"),
        ({"repair_time": 20}, [15, 24], "2.043604"),
        ({"repair_time": 30}, [14, 24], "7.484043"),
        ({"repair_time": 100}, [13, 24], "39.186355"),
        ({"repair_time": 0, "ship_time": 5}, [10, 21], "0.0078039"),
        ({"repair_time": 0, "ship_time": 8}, [8, 25], "4.697755"),
        ({"repair_time": 0, "stock": HIGH_STOCK, "reallocations": 1}, [24], "0.667027"),
    ],
)
def test_identical_bases_of_the_paper(case, instants, backorders):
    result = jaxinv.solve(problem(**case))
    assert result.instants == instants
    assert f"{result.backorders:.{len(backorders.partition('.')[2])}f}" == backorders


@pytest.mark.parametrize(
    ("repair_time", "instants", "backorders"),
    [(20, [14, 24], 1.7130), (30, [13, 24], 6.1837), (100, [14, 25], 33.0417)],
)
def test_non_identical_bases_of_tables_7_and_8(repair_time, instants, backorders):
    case = UNLIKE, [54, 24, 48, 96, 120, 144], repair_time, 0
    result = jaxinv.solve(problem(*case))
    assert result.instants == instants
    assert result.backorders == pytest.approx(reference.schedule_backorders(instants, *case, 30))
    assert result.backorders == pytest.approx(backorders, rel=1e-3)  # the paper's loss is rough


def test_a_second_instant_at_the_horizon_changes_nothing_as_in_table_1():
    result = jaxinv.evaluate(problem(stock=HIGH_STOCK, repair_time=0, instants=[24, 30]))
    assert result.backorders == pytest.approx(0.667027, abs=5e-7)
    assert result.status == "feasible"


@pytest.mark.parametrize(("count", "ship_time"), [(0, 1), (2, 1.25), (3, 2)])
def test_shared_and_own_schedules_equal_enumeration(count, ship_time):
    rates, stock, repair_time = random_parts(count, 9, 30)
    rates[0, 2] = rates[1] = 0
    schedules = reference.all_schedules(count, ship_time, 30)
    parts = list(zip(rates, stock, repair_time, strict=True))
    table = np.array(
        [[reference.schedule_backorders(s, *p, ship_time, 30) for s in schedules] for p in parts]
    )
    result = jaxinv.solve(problem(rates, stock, repair_time, ship_time, reallocations=count))
    best = table.sum(axis=0).argmin()
    assert (result.instants, result.status) == (list(schedules[best]), "optimal")
    np.testing.assert_allclose(result.parts.backorders, table[:, best], rtol=1e-9)
    np.testing.assert_allclose(result.parts.own_backorders, table.min(axis=1), rtol=1e-9)
    own = [schedules.index(tuple(instants)) for instants in result.parts.own_instants]
    np.testing.assert_allclose(table[np.arange(9), own], table.min(axis=1), rtol=1e-9)


def test_the_descent_finds_what_the_full_grid_does():
    pools, cycle = pools_of(*random_parts(1, 32, 60), 60), Cycle(60, 1.0)
    grid = search.search_grid(pools, cycle, 4, Options())
    descent = search.descend_from_coarse_grid(pools, cycle, 4, Options())
    assert grid.proven and not descent.proven
    np.testing.assert_array_equal(descent.shared, grid.shared)
    np.testing.assert_allclose(descent.own_backorders, grid.own_backorders, rtol=1e-9)


def test_six_instants_in_a_year_are_labelled_heuristic_and_no_shift_improves_them():
    case = ALIKE, [100, 500, 500, 500, 500, 500], 60, 2
    result = jaxinv.solve(problem(*case, horizon=365, reallocations=6))
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert "heuristic" in result.warnings[0]
    nearby = result.instants + np.array(list(itertools.product((-1, 0, 1), repeat=6)))
    valid = nearby[(np.diff(nearby) > 4).all(axis=1) & (nearby[:, 0] >= 2) & (nearby[:, -1] < 365)]
    least = min(reference.schedule_backorders(instants, *case, 365) for instants in valid)
    assert result.backorders == pytest.approx(least, rel=1e-9)


def test_a_grid_cut_short_by_the_time_limit_claims_no_proof():
    result = jaxinv.solve(
        problem(*random_parts(1, 32, 60), horizon=60, reallocations=4), time_limit=0
    )
    assert result.status == "feasible"
    assert "limit on time" in result.warnings[0]


@pytest.mark.parametrize("reallocation_cost", [0.5, 20, 1e6])
def test_periodic_schedules_follow_equations_28_to_34(reallocation_cost):
    case = UNLIKE, [30, 15, 30, 60, 70, 90], 12, 1
    costs = {"reallocation_cost": reallocation_cost, "shortage_cost": 3}
    result = jaxinv.solve(problem(*case, horizon=60, **costs))
    intervals = np.arange(3, 61)
    backorders = np.array([reference.periodic_backorders(h, *case, 60) for h in intervals])
    cycle_cost = reallocation_cost * (59 // intervals) + 3 * backorders
    np.testing.assert_allclose(result.intervals.backorders, backorders, rtol=1e-9)
    assert result.interval == intervals[cycle_cost.argmin()]
    assert result.instants == list(range(result.interval, 60, result.interval))
    assert result.cost == pytest.approx(cycle_cost.min() / 60, rel=1e-9)
    assert sum(result.costs.values()) == pytest.approx(result.cost)


def test_a_fixed_count_is_kept_and_a_cheaper_periodic_schedule_is_named():
    result = jaxinv.solve(problem(reallocations=1, reallocation_cost=1, shortage_cost=1))
    assert result.instants == [18]
    assert result.cost == pytest.approx((1 + 63.9581) / 30, rel=1e-5)
    assert "periodic schedule" in result.warnings[0]


def test_order_up_to_levels_follow_equations_15_and_16():
    result = jaxinv.evaluate(problem(UNLIKE, LOW_STOCK, ship_time=1, instants=[14, 22]))
    rates = np.array(UNLIKE)
    shares = np.sqrt(rates) / np.sqrt(rates).sum()
    repaired = 14 * 18 * (1 - np.exp(-0.6))
    first = 8 * rates + shares * (537 - 22 * 18)
    second = 8 * rates + shares * (537 + repaired - 30 * 18)
    np.testing.assert_allclose(result.order_up_to.level, [*first, *second], rtol=1e-12)
    assert list(result.order_up_to.instant) == [14] * 5 + [22] * 5


def test_a_long_schedule_is_evaluated_whole_but_its_levels_are_cut_short(monkeypatch):
    monkeypatch.setattr(model, "MOST_LEVELS", 10)
    case, instants = (UNLIKE, [20, 9, 15, 30, 35, 40], 5, 1), [2, 5, 9, 12, 16, 20, 23, 27]
    result = jaxinv.evaluate(problem(*case, instants=instants))
    assert result.backorders == pytest.approx(reference.schedule_backorders(instants, *case, 30))
    assert set(result.order_up_to.instant) == {2, 5}
    assert "first 2 instants" in result.warnings[-1]


def after_transfers(found, table):
    stock = dict(zip(SITES, found, strict=True))
    for move in table.to_dict("records"):
        assert move["quantity"] > 0 and move["quantity"] <= stock[move["from"]]
        stock[move["from"]] -= move["quantity"]
        stock[move["to"]] += move["quantity"]
    return list(stock.values())


def test_transfers_even_out_identical_bases_and_fill_backorders():
    found = [[57, 60, -7, 40, 31, 19], [2, -6, 0, -3, 1, 0], [0, 9, 9, 9, 9, 9]]
    result = jaxinv.solve(problem([ALIKE] * 3, [LOW_STOCK] * 3, found=found))
    table = result.transfers
    after = [after_transfers(found[i], table[table.sku == f"part {i}"]) for i in range(3)]
    assert after == [[0, 40, 40, 40, 40, 40], [0, -4, 0, -2, 0, 0], found[2]]
    assert set(table.instant) == {14}


def test_transfers_cover_the_time_until_the_next_instant():
    rates, found = [1, 0, 0, 0, 9], [80, 0, 0, 0, 0, 0]
    result = jaxinv.evaluate(problem(rates, found=found, instants=[14, 22], found_at=22))
    assert after_transfers(found, result.transfers) == [0, 8, 0, 0, 0, 72]


def test_whole_levels_equal_unit_by_unit_allocation():
    random = np.random.default_rng(0)
    demand = random.choice([0, 0.05, 1, 5, 30], (100, 6)) * random.uniform(0.5, 1, (100, 6))
    demand[:, 0], demand[:, 1] = 0, demand[:, 1] + 0.01
    found = random.poisson(demand * random.uniform(0, 2, (100, 1)) + 0.5)
    levels = transfers.whole_levels(found, demand)
    assert (levels >= 0).all() and (levels.sum(axis=1) == found.sum(axis=1)).all()
    loss = np.vectorize(reference.backorders, otypes=[float])
    for units, mean, ours in zip(found.sum(axis=1), demand, levels, strict=True):
        best = np.zeros(6)
        for _ in range(units):
            best[(loss(best - mean, mean) - loss(best + 1 - mean, mean)).argmax()] += 1
        assert loss(ours - mean, mean).sum() == pytest.approx(loss(best - mean, mean).sum(), 1e-9)


def test_thin_demand_is_warned_of():
    result = jaxinv.evaluate(problem([4, 4, 0.25, 4, 0], instants=[14, 22]))
    assert "The least is 2, for 'part 0' at 'C'" in result.warnings[0]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"horizon": 30.5}, "horizon.*whole number"),
        ({"horizon": 1e6}, "horizon.*from 1 to 10,000"),
        ({"ship_time": 8, "reallocations": 3}, "reallocations.*at most 2"),
        ({"horizon": 365, "reallocations": 50}, "at most 30"),
        ({"instants": [22, 14]}, "instants.*rising order"),
        ({"instants": [14, 31]}, "instants.*does not fit"),
        ({"ship_time": 4, "instants": [14, 22]}, "at least 9 apart"),
        ({"shortage_cost": 1}, "give both"),
        ({"found_at": 30}, "found_at.*before the horizon"),
        ({"found": [-1, 0, 0, 0, 0, 0]}, "found.*Only a base"),
    ],
)
def test_bad_input_is_refused(case, message):
    with pytest.raises(jaxinv.InputError, match=message):
        jaxinv.solve(problem(**case))
