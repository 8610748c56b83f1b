"""The files that `--out` writes."""

import csv
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from jaxinv._api.advice import Advice, advice_on, upload_of
from jaxinv._core.network import Network
from jaxinv._core.result import Result
from jaxinv._problem.cells.escaping import escape_cell
from jaxinv._reports.report import result_page
from jaxinv._reports.sections import carried_columns
from jaxinv._reports.tables import planned_stock, significant
from jaxinv._reports.workbook import too_long, workbook

_DIGITS = 7
_PLAN_FILES = ("plan.csv", "plan.xlsx", "buy-list.csv", "plan-orders.csv", "plan-upload.csv")
# A time limit can leave out the report and the workbook of a plan with more rows than this. They
# take about so long for each row, on one core.
_FEW_ROWS, _SECONDS_A_ROW = 10_000, 6e-4


def result_files(
    result: Result, network: Network, document: str, seconds: float = np.inf
) -> tuple[dict[str, str | bytes], list[str]]:
    """Each file's content by its name, and warnings about them. `document` is the result's JSON."""
    if len(result.plan) > max(_FEW_ROWS, seconds / _SECONDS_A_ROW):
        advice = Advice(getattr(result, "buy_list", None), upload=upload_of(result, network))
        plan = _buyers_plan(result, network, advice.buy_list)
        note = (
            f"The time limit left no time for report.html and plan.xlsx of {len(plan):,} rows. "
            "To get them, run `jaxinv evaluate` with this plan.csv as --plan, and --out."
        )
        return {"result.json": document + "\n", **_csv_files(result, plan, advice)}, [note]
    advice = advice_on(result, network)
    files, warnings = plan_files(result, network, advice)
    page = result_page(result, network, advice)
    return {"result.json": document + "\n", **files, "report.html": page}, warnings


def plan_files(
    result: Result, network: Network, advice: Advice
) -> tuple[dict[str, str | bytes], list[str]]:
    """The plan's CSV files and workbook, and the buy list as CSV if it does not fit a sheet."""
    to_buy = advice.buy_list
    plan = _buyers_plan(result, network, to_buy)
    files = _csv_files(result, plan, advice)
    files["plan.xlsx"] = workbook(result, network, plan, advice)
    warnings = [too_long(plan, "plan", "plan.csv")]
    if to_buy is not None and (excuse := too_long(to_buy, "buy list", "buy-list.csv")):
        files["buy-list.csv"] = spreadsheet_csv(to_buy)
        warnings.append(excuse)
    return files, [warning for warning in warnings if warning]


def _csv_files(result: Result, plan: pd.DataFrame, advice: Advice) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {"plan.csv": spreadsheet_csv(plan)}
    for name, table in (("orders", getattr(result, "orders", None)), ("upload", advice.upload)):
        if table is not None:
            files[f"plan-{name}.csv"] = spreadsheet_csv(table.round(6))
    return files


def stale_files(folder: Path, written: Collection[str]) -> list[str]:
    """The files of an earlier result's plan, which would pass for those of the new one."""
    if not (folder / "result.json").exists():
        return []
    left = (name for name in (*_PLAN_FILES, "report.html") if name not in written)
    return [name for name in left if (folder / name).is_file()]


def _buyers_plan(result: Result, network: Network, to_buy: pd.DataFrame | None) -> pd.DataFrame:
    """The plan, with its worth and what is owned and to buy, before the user's own columns."""
    plan, stock = result.plan, planned_stock(result, network)
    if stock is None:
        return plan
    carried, price = carried_columns(result, network), network.parts.price[:, None]
    added = (
        {} if np.isnan(price).all() else {"price": price, "investment": (price * stock).round(6)}
    )
    if network.knows_owned and to_buy is not None:
        bought = to_buy[to_buy["action"] == "buy"].groupby(["sku", "location"])["units"].sum()
        owned = network.owned_at.round(6)
        keys = pd.MultiIndex.from_frame(plan[["sku", "location"]])
        added["owned"] = owned if (owned % 1).any() else owned.astype(plan["stock"].dtype)
        added["buy"] = bought.reindex(keys, fill_value=0).to_numpy().reshape(stock.shape)
    # Programs read the user's own columns by name, so those keep theirs.
    added = {f"{name} (plan)" if name in carried else name: added[name] for name in added}
    own = plan.drop(columns=carried)
    measured = own.select_dtypes(float).drop(columns="stock", errors="ignore")
    own = own.assign(
        **{name: significant(measured[name], _DIGITS) for name in measured},
        **{name: np.broadcast_to(values, stock.shape).ravel() for name, values in added.items()},
    )
    return pd.concat([own, plan[carried]], axis=1)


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
