"""The files that `--out` writes."""

import csv

import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._problem.escaping import escape_cell
from jaxinv._reports.report import result_page


def result_files(result: Result, network: Network, document: str) -> dict[str, str]:
    """Each file's text by its name. `document` is the result's JSON."""
    return {
        "result.json": document + "\n",
        "plan.csv": spreadsheet_csv(result.plan),
        "report.html": result_page(result, network),
    }


def spreadsheet_csv(table: pd.DataFrame) -> str:
    """CSV in which no cell is a formula. Numbers keep all their digits."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        cells = table[name].dropna().unique()
        safe[name] = table[name].map({cell: escape_cell(str(cell)) for cell in cells})
    safe.columns = [escape_cell(str(name)) for name in table.columns]
    # Excel takes UTF-8 for a code page unless the file opens with a byte order mark.
    content = safe.to_csv(index=False, lineterminator="\n", quoting=_quoting(safe))
    return content if content.isascii() else "\ufeff" + content


def _quoting(table: pd.DataFrame) -> int:
    """Quote all text if some holds what a spreadsheet in another locale would split cells at."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    cells = [*table.columns, *(cell for name in texts for cell in texts[name].dropna().unique())]
    risky = any(mark in cell for cell in cells for mark in ";\t\r")
    return csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
