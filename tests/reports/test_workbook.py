"""plan.xlsx and plan.csv, read by another library than the one that wrote them."""

import io

import numpy as np
import openpyxl
import pytest

from jaxinv._api.advice import Advice
from jaxinv._problem.problem import read_plan
from jaxinv._reports import workbook
from jaxinv._reports.folder import plan_files
from tests.reports.helpers import LINES


def opened(files):
    return openpyxl.load_workbook(io.BytesIO(files["plan.xlsx"]))


def test_the_workbook_keeps_text_as_text_and_reads_back(planned, awkward_names, tmp_path):
    parts = [{"sku": name, "note": "=HYPERLINK(1)", "owned": "yes"} for name in awkward_names]
    stock = np.arange(2 * len(parts)).reshape(-1, 2)
    today = [{"sku": "007", "location": "A", "stock": 7}]
    problem, network, result = planned(parts, ["A", "B"], stock, today)
    files, warnings = plan_files(result, network, Advice(LINES))
    book = opened(files)
    assert (book.sheetnames, warnings) == (
        ["summary", "plan", "buy list", "targets", "assumptions"],
        [],
    )
    assert {sheet.freeze_panes for sheet in book} == {"A2"}
    assert (book["plan"].auto_filter.ref, book["buy list"].auto_filter.ref) == ("A1:J27", "A1:H3")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    header, *rows = book["plan"].rows
    row = dict(zip([cell.value for cell in header], rows[10], strict=True))
    assert {name: cell.value for name, cell in row.items()} == {
        **{"sku": "007", "location": "A", "stock": 10, "fill_rate": 0.9090909, "price": 10},
        **{
            "investment": 100,
            "owned (plan)": 7,
            "buy": 3,
            "note": "=HYPERLINK(1)",
            "owned": "yes",
        },
    }
    formats = [row[name].number_format for name in ("sku", "stock", "fill_rate", "investment")]
    assert formats == ["@", "#,##0", "0.00%", "#,##0.00"]
    assert [cell.value for cell in book["targets"][2]][1:] == [
        3,
        pytest.approx(2.4),
        "hours",
        "met",
    ]
    (tmp_path / "plan.xlsx").write_bytes(files["plan.xlsx"])
    assert (read_plan(problem, tmp_path / "plan.xlsx").stock == stock).all()


def test_past_the_row_limit_a_sheet_points_to_the_csv(planned, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 1)
    _, network, result = planned([{"sku": "007"}], ["A", "B"], [[1, 2]])
    files, warnings = plan_files(result, network, Advice(LINES))
    for sheet, file, warning in zip(
        ("plan", "buy list"), ("plan.csv", "buy-list.csv"), warnings, strict=True
    ):
        assert list(opened(files)[sheet].values) == [("Note",), (warning,)]
        assert file in warning and len(files[file].splitlines()) == 3
