from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxinv
from jaxinv import _models
from jaxinv._demand import Compound, Moments, OnOrder
from jaxinv._models.reorder_point.model import ReorderPoint
from jaxinv._problem.problem import network_of
from tests.references.reorder_point import StockPoint, geometric_sizes


def one_part(rate, variance_to_mean=1, targets=None, settings=None, **columns):
    return jaxinv.Problem(
        model="reorder-point",
        time_unit="year",
        parts=[{"sku": "A", "holding_cost": 1, **columns}],
        demand=[{"sku": "A", "rate": rate, "variance_to_mean": variance_to_mean}],
        targets=targets,
        settings=settings,
    )


def row_of(problem, **plan):
    return jaxinv.evaluate(problem, pd.DataFrame([{"sku": "A", **plan}])).plan.iloc[0]


def test_stockpyl_example_5_8():
    problem = one_part(1.5, lead_time=2, holding_cost=20, backorder_cost=150, order_cost=100)
    result = jaxinv.solve(problem)
    assert result.status == "optimal"
    assert result.plan[["reorder_point", "order_quantity", "stock"]].values.tolist() == [[3, 5, 8]]
    assert (result.cost, result.fill_rate) == pytest.approx((107.923581, 0.866633), abs=1e-6)


def test_rossettis_transformer():
    costs = {"holding_cost": 950, "backorder_cost": 8550, "order_cost": 220}
    plan = [{"sku": "A", "reorder_point": 9, "order_quantity": 5}]
    result = jaxinv.evaluate(one_part(45, lead_time=7.5 / 45, **costs), pd.DataFrame(plan))
    assert result.cost == pytest.approx(7396.80, abs=0.005)
    assert result.plan.backorders[0] == pytest.approx(0.120189, abs=1e-6)
    assert result.fill_rate == pytest.approx(0.899035, abs=1e-6)


@dataclass(frozen=True)
class OneTwoOrFour(Compound):
    @property
    def size(self):
        return Moments(np.full((1, 1), 2.0), np.full((1, 1), 1.2))

    def on_order(self, points, times, in_lots=False):
        sizes = np.r_[0, 0.4, 0.4, 0, 0.2, np.zeros(195)]
        before = StockPoint(self.rate.item(), times.lead_time.item(), sizes).demand[None]
        after = np.convolve(before[0], sizes)[None, :200]
        yield OnOrder(np.array([0]), np.array([0]), np.array([1]), before, after, before)


def test_rossettis_fuse_cutout():
    costs = {"holding_cost": 28.75, "backorder_cost": 287.5, "order_cost": 82.5}
    network = network_of(one_part(800, lead_time=1 / 26, **costs))
    model = ReorderPoint(network, OneTwoOrFour(network.rate, np.ones((1, 1))))
    described = model.describe(np.array([[100, 75]]))
    assert sum(described.costs.values()) == pytest.approx(2010.22, abs=0.005)
    assert described.columns["fill_rate"].item() == pytest.approx(0.897821, abs=1e-6)
    assert described.columns["line_fill_rate"].item() == pytest.approx(0.895729, abs=1e-6)


def test_geometric_sizes_against_reference_values():
    lumpy = one_part(24, 5, [{"min_fill_rate": 0.95}], lead_time=0.25)
    row = row_of(lumpy, stock=12)
    assert (row.reorder_point, row.order_quantity) == (11, 1)
    assert (row.fill_rate, row.backorders) == pytest.approx((0.762050, 0.617719), abs=1e-6)
    row = row_of(lumpy, reorder_point=8, order_quantity=10)
    expected = 0.797241, 8.031748, 0.531748
    assert (row.fill_rate, row.on_hand, row.backorders) == pytest.approx(expected, abs=1e-6)
    assert jaxinv.solve(lumpy).plan.stock[0] == 20
    smooth = lumpy.changed(set={"demand_law": "poisson"})
    assert row_of(smooth, stock=12).fill_rate == pytest.approx(0.979908, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "greedy", "column-generation", "item"])
def test_a_fast_mover_gets_the_poisson_quantile(method):
    result = jaxinv.solve(one_part(100_000, 1, [{"min_fill_rate": 0.95}], lead_time=1), method)
    stock = result.plan.stock[0]
    assert result.fill_rate == pytest.approx(stats.poisson.cdf(stock - 1, 100_000), rel=1e-9)
    assert 0 <= stock - (stats.poisson.ppf(0.95, 100_000) + 1) <= (0 if method == "auto" else 30)


def test_orders_of_thousands_with_no_lead_time_are_met_as_their_size_allows():
    row = row_of(one_part(5000, 3999, lead_time=0), stock=3000)
    assert row.fill_rate == pytest.approx(1 - (1 - 1 / 2000) ** 3000, rel=1e-9)
    assert row.line_fill_rate == pytest.approx(row.fill_rate, rel=1e-9)


def test_a_coarse_step_is_named_and_is_close():
    problem = one_part(5000, 59_999, lead_time=0)
    plan = pd.DataFrame([{"sku": "A", "reorder_point": 20_001, "order_quantity": 777}])
    result = jaxinv.evaluate(problem, plan)
    expected = 1 - ((1 - 1 / 30_000) ** np.arange(20_002, 20_779)).mean()
    assert (result.fill_rate, result.line_fill_rate) == pytest.approx((expected,) * 2, abs=1e-3)
    assert result.evaluation == "interpolated"
    assert "coarser step" in result.warnings[-1]


@pytest.mark.parametrize("rule", ["fixed-lot", "min-max"])
def test_any_two_columns_give_a_plan(rule):
    problem = one_part(24, 5, settings={"rule": rule}, lead_time=0.25)
    expected = StockPoint(24, 0.25, geometric_sizes(5), rule).figures(18, 10)
    given = {"reorder_point": 8, "order_quantity": 10, "stock": 18}
    for left_out in given:
        row = row_of(problem, **{name: given[name] for name in given if name != left_out})
        assert row[list(given)].to_dict() == given
        assert 1 - row.line_fill_rate == pytest.approx(expected.unfilled_lines, rel=1e-9)
    assert row_of(problem, reorder_point=4, stock=4).reorder_point == 3
    with pytest.raises(jaxinv.InputError, match="above its stock for part 'A'"):
        row_of(problem, reorder_point=5, stock=4)


def test_a_lot_that_the_supplier_would_refuse_is_evaluated_with_a_warning():
    problem = one_part(24, lead_time=0.25, pack_size=6)
    result = jaxinv.evaluate(problem, pd.DataFrame([{"sku": "A", "stock": 9}]))
    assert result.fill_rate == pytest.approx(stats.poisson.cdf(8, 6))
    assert "no multiple of pack_size, for part 'A'" in result.warnings[-1]


def test_other_stock_keeps_the_lot_where_it_can():
    network = network_of(one_part(24, lead_time=0.25))
    model = _models.build(network)
    plan = jaxinv._core.network.Plan(
        np.array([[12.0]]), np.zeros((1, 1), int), own={"order_quantity": np.array([[10.0]])}
    )
    policies = [
        model.policies_of(model.with_stock(plan, np.array([[s]]))) for s in (20.0, 9.0, 0.0)
    ]
    assert np.concatenate(policies).tolist() == [[20, 10], [9, 10], [0, 1]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"pack_size": 0}, "part 'A' has a pack of 0"),
        ({"min_order": 10}, r"least order of part 'A' is 10 .* max_stock allows 5"),
        ({"min_order": 5, "pack_size": 4}, "least order of part 'A' is 8"),
    ],
)
def test_impossible_lots_are_refused(columns, message):
    targets = [{"min_fill_rate": 0.5}, {"max_stock": 5}]
    with pytest.raises(jaxinv.InputError, match=message):
        jaxinv.solve(one_part(2, 1, targets, lead_time=1, **columns))


def test_a_lot_above_the_cap_fits_where_backorders_may_gather():
    problem = one_part(2, 1, [{"max_stock": 1}], lead_time=1, min_order=4, backorder_cost=9)
    plan = jaxinv.solve(problem).plan
    assert plan[["stock", "reorder_point", "order_quantity"]].values.tolist() == [[1, -3, 4]]


def test_a_level_in_force_stays_where_no_lot_fits():
    def solved(stock):
        problem = jaxinv.Problem(
            model="reorder-point",
            time_unit="year",
            parts=[{"sku": "A", "holding_cost": 1, "lead_time": 1, "min_order": 9}],
            defaults={"rate": 1},
            targets=[{"min_fill_rate": 0.3}, {"max_stock": 3}, {"max_changes": 0.5}],
            stock=[{"sku": "A", "stock": stock}],
        )
        return jaxinv.solve(problem)

    result = solved(2)
    assert result.plan[["stock", "order_quantity"]].values.tolist() == [[2, 1]]
    assert (result.status, result.fill_rate) == ("optimal", pytest.approx(2 / np.e))
    with pytest.raises(jaxinv.InputError, match="least order of part 'A' is 9"):
        solved(4)


def test_free_and_idle_parts_hold_what_they_should():
    problem = jaxinv.Problem(
        model="reorder-point",
        time_unit="year",
        parts=[
            {"sku": sku, "holding_cost": cost} for sku, cost in zip("ABC", (0, 2, 3), strict=True)
        ],
        demand=[{"sku": "A", "rate": 3}],
        defaults={"lead_time": 1, "min_order": 4},
        targets=[{"min_fill_rate": 0.999}, {"sku": "C", "min_stock": 2}],
    )
    result = jaxinv.solve(problem)
    assert (result.status, result.cost) == ("optimal", 6)
    assert result.plan.stock[1:].tolist() == result.plan.on_hand[1:].tolist() == [0, 2]


@pytest.mark.parametrize(
    "targets", [[{"min_fill_rate": 1}], [{"min_line_fill_rate": 0.9}, {"max_stock": 3}]]
)
def test_targets_out_of_reach_are_infeasible(targets):
    assert jaxinv.solve(one_part(2, 3, targets, lead_time=0)).status == "infeasible"
