from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from jaxinv._problem.problem import network_of, observed_network, with_first_periods
from tests.problem.helpers import network, problem, refusal, sites, warned

TWO_BY_TWO = {"parts": [{"sku": "A"}, {"sku": "B"}], "locations": sites("XY")}


def receipts(sku, days, **keys):
    first = date(2024, 1, 1)
    return [
        {"sku": sku, "ordered": first + timedelta(n), "received": first + timedelta(n + int(took))}
        | keys
        for n, took in enumerate(days)
    ]


def test_the_most_specific_cell_wins():
    supply = [
        {"sku": "A", "location": "Y", "lead_time": 1},
        {"sku": "A", "lead_time": 2, "review_period": "1 week"},
        {"location": "Y", "lead_time": 3, "review_period": 30},
        {"lead_time_sd": 4},
    ]
    given = problem("reorder-point", {"review_period": 5}, supply=supply, **TWO_BY_TWO)
    times = network_of(given).supply_times
    assert np.array(times).tolist() == [[[2, 1], [10, 3]], [[4, 4], [4, 4]], [[7, 7], [5, 30]]]
    changed = network_of(given.changed(set={"review_period": 1}, scale={"lead_time": 2}))
    times = changed.of_parts(np.array([1])).supply_times
    assert np.array(times).tolist() == [[[20, 6]], [[4, 4]], [[1, 1]]]


def test_a_column_of_parts_counts_only_if_it_is_named():
    parts = [{"sku": "A", "review_period": 7}]
    carried = network("reorder-point", parts=parts)
    assert not carried.supply_times.review_period.any() and warned(carried, "review_period")
    named = network("reorder-point", parts=parts, columns={"review_period": "review_period"})
    assert named.supply_times.review_period.item() == 7


def test_an_exports_headers_are_known_and_a_slip_of_the_unit_is_pointed_out():
    supply = [{"Material": "B", "Review period": 30}]
    read = network("reorder-point", time_unit="month", supply=supply, **TWO_BY_TWO)
    assert read.supply_times.review_period[:, 0].tolist() == [0, 30]
    assert warned(read, "Review period", "2.5 years")


def test_every_model_takes_a_parts_lead_time():
    supply = [{"sku": "B", "lead_time": 3}]
    assert network(supply=supply, **TWO_BY_TWO).parts.lead_time.tolist() == [10, 3]
    at_depot = [{"location": "depot", "lead_time": 3}]
    read = network("two-echelon", {"ship_time": 1}, ["lead_time"], supply=at_depot, **TWO_BY_TWO)
    assert read.parts.lead_time.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("model", "rows", "words"),
    [
        ("pooling", [{"review_period": 7}], ["row 1", "'review_period'", "'reorder-point'"]),
        ("pooling", [{"lead_time": 1}, {"sku": "B", "lead_time_sd": 2}], ["row 2", "part 'B'"]),
        ("pooling", [{"location": "Y", "lead_time": 7}], ["row 1", "differ by location"]),
        ("two-echelon", [{"location": "Y", "lead_time": 7}], ["row 1", "ship_time"]),
        ("reorder-point", [{"sku": "C", "lead_time": 7}], ["row 1", "unknown = "]),
        ("reorder-point", [{"location": "Z", "lead_time": 7}], ["row 1", "'Z'"]),
        ("reorder-point", [{"lead_time": 7}, {"review_period": 7}], ["row 2", "duplicate"]),
        ("reorder-point", [{"lead_time_sd": -1}], ["row 1", "negative"]),
        ("reorder-point", [{"sku": "A", "days": 7}], ["add one of the columns"]),
    ],
)
def test_faults_in_supply(model, rows, words):
    message = refusal(problem, model, {"ship_time": 1}, supply=rows, **TWO_BY_TWO)
    assert all(word in message for word in words), message


def test_a_lead_time_that_nothing_gives_is_missing():
    given = {"without": ["lead_time"], "receipts": receipts("A", [5]), **TWO_BY_TWO}
    assert "lead_time" in refusal(problem, "reorder-point", **given)


def test_many_receipts_decide_and_few_are_drawn_in():
    days = np.random.default_rng(0).gamma(9, 5, 400).round()
    parts = [{"sku": sku} for sku in "ABC"]
    read = network("reorder-point", parts=parts, receipts=receipts("A", days) + receipts("B", [13]))
    mean, sd, _ = read.supply_times.at()
    assert (mean[0], sd[0]) == pytest.approx((days.mean(), days.std()), rel=0.02)
    assert 10 < mean[1] < 13 and mean[2] == pytest.approx(10, rel=0.2)
    assert warned(read, "contradict the lead_time of 'A'.", f"{days.mean():.0f} days", "not 10")


def test_fitted_lead_times_beat_both_the_master_data_and_the_plain_means():
    rng = np.random.default_rng(1)
    truth = 30 * rng.lognormal(0.3, 0.2, 300)
    days = [rng.gamma(6, mean / 6, n % 4).round() for n, mean in enumerate(truth)]
    rows = [row for n, took in enumerate(days) for row in receipts(f"P{n}", took)]
    parts = [{"sku": f"P{n}", "lead_time": 30} for n in range(300)]
    mean, sd, _ = network("reorder-point", parts=parts, receipts=rows).supply_times.at()
    plain = np.array([took.mean() if len(took) else 30 for took in days])
    error = [np.mean((guess - truth) ** 2) for guess in (mean, plain, 30)]
    assert error[0] < 0.55 * min(error[1:])
    coming = rng.gamma(6, truth / 6, (100, 300))
    late = coming > stats.gamma.ppf(0.95, (mean / sd) ** 2, scale=sd**2 / mean)
    assert late.mean() == pytest.approx(0.05, abs=0.025)


def test_receipts_by_site_and_in_other_models():
    rows = receipts("A", [10, 11] * 9, location="X") + receipts("A", [30, 50] * 9, location="Y")
    by_site = network("reorder-point", receipts=rows, locations=sites("XY"))
    assert by_site.supply_times.lead_time[0] == pytest.approx([10.5, 40], rel=0.03)
    pooled = network(receipts=rows, locations=sites("XY"))
    assert pooled.parts.lead_time[0] == pytest.approx(25.25, rel=0.1)
    assert warned(pooled, "only the mean") and not pooled.supply_times.lead_time_sd.any()


def test_faults_in_receipts():
    def read(received, **options):
        rows = [*receipts("A", [5]), {"sku": "A", "ordered": "13.02.2024", "received": received}]
        return network("reorder-point", receipts={"rows": rows, **options})

    early = refusal(read, "01.02.2024")
    assert "row 2" in early and "before the order" in early and 'negative = "zero"' in early
    assert warned(read("01.02.2024", negative="zero"), "row 2", "left out: 1")
    assert 'blank = ["open"]' in refusal(read, "open")
    assert warned(read("open", blank=["open"]), "left out: 1")
    undated = [{"sku": "A", "ordered": "2024-01-01"}]
    assert "[columns.receipts] received" in refusal(problem, receipts=undated)


def test_a_backtests_plan_knows_no_later_receipts():
    history = [{"sku": "A", "date": f"2024-{month:02}", "quantity": 3} for month in range(1, 13)]
    rows = receipts("A", [10] * 5 + [250] * 5)
    whole = problem("reorder-point", without=["rate"], history=history, receipts=rows)
    assert observed_network(whole).parts.lead_time[0] > 100
    assert observed_network(with_first_periods(whole, 6)).parts.lead_time[0] == pytest.approx(10)
