"""Times out of stock are unknown demand. Rates are worked by hand, under the Poisson law."""

import pandas as pd
import pytest

import jaxinv
from jaxinv._problem.problem import network_of, with_first_periods

MONTHS = ["2024-01", "2024-02", "2024-03", "2024-04"]


def by_month(**rows):
    return [{"sku": sku, **dict(zip(MONTHS, row, strict=True))} for sku, row in rows.items()]


SALES = by_month(A=[30, 0, 30, 15], B=[4, 4, 4, 4])


def problem(history=SALES, time_unit="month", **tables):
    return jaxinv.Problem(
        model="reorder-point",
        time_unit=time_unit,
        parts=[{"sku": sku, "holding_cost": 1, "lead_time": 1} for sku in "AB"],
        history=history,
        settings={"demand_law": "poisson"},
        **tables,
    )


def out(start, end=None, **keys):
    return {"sku": "A", "start": start, "end": end, **keys}


@pytest.mark.parametrize(
    "tables",
    [
        {"stockouts": [out("2024-02-01", "2024-02-29"), out("2024-04-16")]},
        {
            "stockouts": [out("2024-02-01", "2024-02-20"), out("2024-02-10", "2024-02-29")] * 2
            + [out("2024-04-01", "2024-04-15"), out("2023-01-01", "2023-06-01")]
        },
        {"in_stock": by_month(A=[True, False, True, 0.5])},
        {"in_stock": by_month(A=["yes", "No", None, "50%"], B=[1, 1, 1, 1])},
        {
            "in_stock": [
                {"sku": "A", "month": m, "in_stock": s}
                for m, s in zip(MONTHS[1::2], [0, 0.5], strict=True)
            ]
        },
        {"in_stock": by_month(A=[1, 0, 1, 1]), "stockouts": [out("2024-04-16", "2024-05-10")]},
    ],
)
def test_every_form_gives_the_rate_while_in_stock(tables):
    whole = problem(**tables)
    assert network_of(whole).rate.ravel() == pytest.approx([75 / 2.5, 4])
    assert network_of(whole).variance_to_mean[0, 0] == 0
    assert network_of(with_first_periods(whole, 3)).rate.ravel() == pytest.approx([30, 4])


def test_a_ledger_loses_the_days_and_orders_of_one_location():
    days = pd.date_range("2024-01-01", periods=200).astype(str)
    ledger = [{"sku": "A", "location": at, "date": d, "quantity": 2} for d in days for at in "NS"]
    network = network_of(problem(ledger, "day", stockouts=[out(days[20], days[69], location="S")]))
    assert network.rate[0] == pytest.approx([2, 2])
    assert network.history.totals()[0].tolist() == [400, 300]
    assert any("100 units at times" in warning for warning in network.warnings)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"stockouts": [out("2024-02-01") | {"sku": "Z"}]},
            "row 1.*'Z' is not among the parts.*unknown",
        ),
        ({"stockouts": [out("2024-03-01", "2024-02-01")]}, "row 1.*before the start.*negative"),
        ({"stockouts": [out("2024-03-01"), out(None)]}, "row 2.*'start'.*missing"),
        ({"stockouts": [out("soon")]}, "row 1.*'soon' is not a date.*blank"),
        ({"in_stock": by_month(A=[1, 7, 1, 1])}, "row 1.*2024-02.*'7' is neither.*blank"),
        ({"in_stock": by_month(Z=[1, 0, 1, 1])}, "row 1.*'Z' is not among the parts.*unknown"),
        (
            {
                "in_stock": by_month(A=[1, 0, 1, 1]),
                "history": None,
                "demand": [{"sku": "A", "rate": 1}],
            },
            "there is none",
        ),
    ],
)
def test_faults_name_the_row_and_the_option(tables, message):
    with pytest.raises(jaxinv.InputError, match=message):
        problem(**tables)
