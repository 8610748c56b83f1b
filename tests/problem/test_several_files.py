"""Tables in several files, and rows that stand twice. All are synthetic."""

from collections import Counter
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._problem.problem import observed_network, with_first_periods
from tests.problem.helpers import CASES, YEAR, network, pasted, problem, refusal


def test_documents_in_two_files_count_once(rates):
    found, said = rates(["first-half.csv", "second-half.csv"], YEAR)
    assert found == {"A": 60} and "share (3)" in said and "second-half.csv, row 2" in said
    assert rates("*-half.csv", YEAR)[0] == {"A": 60}
    assert rates("*-half.csv", f"{YEAR} {pasted(said, '--duplicates')}")[0] == {"A": 75}
    assert "no file matches" in rates("*-third.csv")[1]


def test_files_may_be_saved_in_different_ways(rates, tmp_path):
    later = pd.read_csv(CASES / "second-half.csv", parse_dates=["Date"])
    later = later.rename(columns={"Quantity": "Qty"}).assign(Balance=range(7)).iloc[:, ::-1]
    later.to_excel(tmp_path / "later.xlsx", index=False)
    assert rates(["first-half.csv", tmp_path / "later.xlsx"], YEAR)[0] == {"A": 60}
    text = "Export of 2 January\n\n" + later.to_csv(sep=";", index=False, date_format="%d.%m.%Y")
    assert rates(["first-half.csv", text], YEAR)[0] == {"A": 60}


@pytest.mark.parametrize("count", [300, 120_000])
def test_overlapping_slices_of_a_ledger_give_the_whole(count, rates):
    rng, days = np.random.default_rng(0), pd.date_range("2025-01-01", "2025-12-31").astype(str)
    rows = {"sku": rng.choice(["A", "B"], count), "date": rng.choice(days[::9], count)}
    whole = pd.DataFrame(rows).assign(qty=rng.integers(1, 3, count))  # many rows are equal
    spans = [("2025-05", "2026"), ("2025-01", "2025-07"), ("2025-04", "2025-06")]
    files = [whole[whole["date"].between(*span)].to_csv(index=False) for span in spans]
    assert rates(files, YEAR)[0] == whole.groupby("sku")["qty"].sum().to_dict()


def test_a_fault_names_its_own_file_and_row(rates):
    text = "Document,Item,Date,Quantity\n1,A,2025-03-03,1\n2,A,2025-03-04,tbd\n"
    assert "history1, row 3, column 'Quantity'" in rates(["first-half.csv", text])[1]


def test_periods_of_several_files_stand_side_by_side(rates):
    first, second = "sku,2023,2024\nA,1,2\nB,0,3\n", "sku,2024,2025\nB,3,6\nA,2,3\n"
    assert rates([first, second])[0] == {"A": 2, "B": 3}
    clashing = [first, "sku,2023,2024\nA,5,2\n"]
    assert "history1, row 2, column '2023'" in rates(clashing)[1]
    assert rates(clashing, "--duplicates first")[0] == {"A": 1.5, "B": 1.5}
    assert rates(clashing, "--duplicates sum")[0] == {"A": 5, "B": 1.5}


def test_files_that_are_both_parts_and_history_may_overlap(tmp_path):
    head = "sku,Year,Q1,Q2,Q3,Q4,price\n"
    (tmp_path / "1.csv").write_text(head + "A,2024,1,1,1,1,5\n")
    (tmp_path / "2.csv").write_text(head + "A,2024,1,1,1,1,5\nB,2025,2,2,2,2,7\n")
    given = dict.fromkeys(("parts", "history"), str(tmp_path / "?.csv"))
    early = with_first_periods(problem(**given, without=["rate"], time_unit="year"), 4)
    assert observed_network(early).parts.sku.tolist() == ["A"]
    assert observed_network(early).rate.item() == 4


def test_any_table_of_a_problem_may_be_a_list_or_a_pattern(tmp_path):
    folder = tmp_path / "plans [2025]"
    folder.mkdir()
    files = {
        "a.csv": "sku,price\nA,1\nB,2\n",
        "b.csv": "Price;SKU\n2;B\n3;C\n",
        "use-1.csv": "sku,date,qty\nA,2025-01-01,2\n",
        "use-2.csv": "sku,date,qty\nC,2025-12-31,5\n",
        "~$use-2.csv": "locked",
        "p.toml": 'model = "reorder-point"\ntime_unit = "year"\nparts = ["a.csv", "b.csv"]\n'
        'history = { path = "*use-?.csv" }\ntargets = [{ min_fill_rate = 0.9 }]\n'
        "[defaults]\nlead_time = 1\nholding_rate = 0.2\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    read = observed_network(jaxinv.load(folder / "p.toml"))
    assert read.parts.price.tolist() == [1, 2, 3] and read.rate.ravel().tolist() == [2, 0, 5]
    assert Counter("share (1)" in warning for warning in read.warnings)[True] == 1
    (folder / "b.csv").write_text("sku,price\nB,9\n")
    said = refusal(network, parts=[folder / "a.csv", folder / "b.csv"])
    assert "b.csv, row 2: sku 'B' is a duplicate of" in said and "a.csv, row 3" in said


def test_repeated_documents_are_shown_with_the_option_that_drops_them(rates):
    found, said = rates("pasted-together.csv", YEAR)
    assert found == {"A": 75} and "'49000005', '49000006', '49000007'" in said
    assert rates("pasted-together.csv", f"{YEAR} {pasted(said, '--duplicates')}")[0] == {"A": 60}


def test_equal_rows_on_other_lines_or_without_a_document_are_real(rates):
    rows = ["7;1", "7;2", "7;1", ";", ";"]
    text = "Materialbeleg;Pos;Material;Datum;Menge\n" + "".join(
        f"{r};A;03.03.2025;1\n" for r in rows
    )
    assert rates(text, f"{YEAR} --duplicates first")[0] == {"A": 4}
    found, said = rates("sku,date,qty\n" + "A,2025-03-03,1\n" * 2, YEAR)
    assert found == {"A": 2} and "--duplicates" not in said


def test_a_key_that_a_database_keeps_as_a_decimal_has_no_padding(rates):
    assert rates("decimal-key.parquet", YEAR)[0] == {"4711": 6}
    parts = [{"sku": Decimal(text)} for text in ("4.7E+3", "12.50", "0E-10")]
    assert network(parts=parts).parts.sku.tolist() == ["4700", "12.5", "0"]
