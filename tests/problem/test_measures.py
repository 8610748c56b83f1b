"""Units of measure, prices per case, and lead times in several columns. All are synthetic."""

import pandas as pd
import pytest

import jaxinv
from tests.problem.helpers import CASES, YEAR, network, refusal, warned

OBSERVED = {"without": ["rate"], "settings": {"demand_law": "poisson"}}
BOX = [{"unit": "Box", "factor": 12}]


def test_quantities_are_converted_to_base_units(rates, tmp_path):
    history = {"path": CASES / "two-units.csv", "start": "2025-01-01", "end": "2025-12-31"}
    given = {"history": history, **OBSERVED}
    assert network(units=BOX, **given).rate.item() * 365 == pytest.approx(30)
    assert 'units = [{ sku = "A", unit = "Box", factor = ... }]' in refusal(network, **given)
    own = [*BOX, {"sku": "A", "unit": "BOXES", "factor": 10}]
    assert network(units=own, **given).rate.item() * 365 == pytest.approx(26)
    (tmp_path / "marm.txt").write_text("MATNR;MEINH;UMREZ;UMREN\nA;BOX;25;2\nA;ST;1;1\n")
    assert rates("two-units.csv", f"{YEAR} --units {tmp_path / 'marm.txt'}")[0] == {"A": 31}


def test_a_pack_without_a_factor_beside_one_with_is_pointed_out():
    rows = [{"sku": "A", "date": "2025-03-03", "qty": 1, "UoM": u} for u in ("Box", "Pallet")]
    assert warned(network(units=BOX, history=rows, **OBSERVED), "no factor for 'Pallet'")


def test_other_tables_are_converted_only_if_there_are_units():
    stock = [{"sku": "A", "stock": 2, "UoM": "box"}]
    assert network(stock=stock).today.stock.item() == 2
    assert network(stock=stock, units=BOX).today.stock.item() == 24
    assert network(stock=[stock[0] | {"stock": 0.5}], units=BOX).today.stock.item() == 6
    assert "not a whole number" in refusal(network, stock=[stock[0] | {"stock": 0.1}], units=BOX)
    assert network(demand=[{"sku": "A", "rate": 2, "Unit": "Box"}], units=BOX).rate.item() == 24


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([{"unit": "Box", "factor": 0}], "row 1, column 'factor'"),
        ([*BOX, {"unit": "box", "factor": 6}], "row 2: an earlier row"),
        ([*BOX, {"unit": "Case"}], "row 2, column 'factor': the factor is missing"),
        ([{"unit": "Box", "size": 12}], "'factor' is missing"),
    ],
)
def test_a_faulty_table_of_units_is_refused(rows, words):
    assert words in refusal(network, units=rows)


def test_a_price_per_case_and_a_lead_time_with_working_days():
    problem = jaxinv.load(CASES / "cases-and-working-days.toml")
    result = jaxinv.solve(problem)
    # Demand in 24 days is Poisson(24): P(D < 32) = 0.932, and P(D < 33) = 0.953.
    assert (result.plan["stock"].item(), result.investment) == (33, 2 * 33)


def test_a_price_in_a_unit_of_unknown_size_is_a_fault_once_it_is_named():
    parts = pd.DataFrame(
        {"sku": [*"ABC"], "price": 48, "Order unit": ["Box", "KG", ""], "BUn": ["ST", "kg", "M"]}
    )
    given = {"parts": parts, "columns": {"price_per": "Order unit"}}
    assert network(units=BOX, **given).parts.price.tolist() == [4, 48, 48]
    assert 'unit = "Box", factor' in refusal(network, **given)
    unnamed = network(parts=parts, units=BOX)
    assert unnamed.parts.price.tolist() == [48] * 3 and warned(unnamed, 'price_per = "Order unit"')


@pytest.mark.parametrize(
    ("cells", "summands", "days"),
    [
        ({"a": 2, "b (Arbeitstage)": 5}, ["a [week]", "b"], 21),
        ({"a": "10 business days", "b": None, "lead_time": 99}, ["a", "b"], 14),
        ({"a": None, "b": None}, ["a", "b"], 10),  # from [defaults]
    ],
)
def test_a_column_may_be_the_sum_of_several(cells, summands, days):
    columns = {"lead_time": {"sum": summands}}
    read = network(parts=[{"sku": "A", **cells}], columns=columns)
    assert read.parts.lead_time.item() == pytest.approx(days)


def test_a_sum_needs_all_its_columns():
    columns = {"parts": {"lead_time": {"sum": ["a", "b"]}}}
    assert "no column 'b'" in refusal(network, parts=[{"sku": "A", "a": 1}], columns=columns)
