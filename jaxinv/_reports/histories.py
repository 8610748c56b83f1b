"""Each part's history, with its forecast and band."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxinv._core.network import Network
from jaxinv._core.types import Floats
from jaxinv._demand.fitted import Fitted, fitted_of
from jaxinv._demand.fitted.forecast import forecast
from jaxinv._reports.formats import Formats
from jaxinv._reports.page import Listing, listing_of
from jaxinv._reports.tables import left_out

_MOST_PAST = 260  # periods; more bars would be thinner than two pixels
_MOST_CELLS = 600_000  # about two megabytes of the page
_PAGE_ROWS = 10


def listing(network: Network, formats: Formats) -> Listing | None:
    """Parts that had demand, the greatest value first."""
    if (history := network.history) is None or network.demand_law != Fitted.name:
        return None
    calendar, length = fitted_of(network).calendar, history.span / history.periods
    past = min(history.periods, _MOST_PAST)
    coming = int(np.clip(round(min(calendar.plan_for, calendar.year) / length), 1, past))
    weight = network.by_location(history.totals()) * np.fmax(network.parts.price, 1e-9)[:, None]
    points = np.argsort(-weight.ravel(), kind="stable")[: np.count_nonzero(weight)]
    if not (count := len(points)):
        return None
    part, location = np.divmod(points[: _MOST_CELLS // (past + coming)], weight.shape[1])

    orders, home = history.orders, network.groups.location
    row = np.full(weight.shape, -1)  # the last row takes what is not shown
    row[part, location] = np.arange(len(part))
    demand = np.zeros((len(part) + 1, history.periods))
    np.add.at(demand, (row[orders.part, home[orders.group]], orders.period), orders.quantity)
    observed = (history.observed_by_period()[part] * (home == location[:, None])[..., None]).any(1)
    demand = np.where(observed, demand[:-1], np.nan)[:, -past:]
    parts, place = np.unique(part, return_inverse=True)
    mean, low, high = (x[place, location] for x in forecast(network.of_parts(parts), coming))

    unit, names = history.period_unit, history.period_names[-past:]
    table = {"sku": network.parts.sku[part], "location": network.locations.name[location]}
    table["so_far"] = np.nansum(demand, axis=1) / np.maximum(observed[:, -past:].sum(axis=1), 1)
    frame = pd.DataFrame(table | {"coming": mean.mean(axis=1)})
    note = (
        f"Bars are the demand in each {unit}, and pale ones are not known. The line is the "
        f"forecast, and the band holds about 90% of the {unit}s. Each row has its own scale."
    )
    shown = listing_of(
        "History and forecast",
        frame.drop(columns=["location"] * (weight.shape[1] == 1)),
        formats,
        f"{note} {left_out(count, len(part), 'rows')}",
        headings={"so_far": f"Mean a {unit}", "coming": "Forecast"},
    )
    rows = zip(_short(demand), *(_short(x, flat=True) for x in (mean, low, high)), strict=True)
    heading = f"{names[0]} to {names[-1]}, and the next {coming}"
    charts = {"heading": heading, "names": names, "coming": coming, "rows": list(rows)}
    return replace(shown, page_rows=_PAGE_ROWS, charts=charts)


def _short(values: Floats, flat: bool = False) -> list[list[float | None]]:
    """As JSON takes them most briefly. A `flat` row that never changes is one number."""
    rows = values.round(2).tolist()
    return [
        [
            None if x != x else x if x % 1 else int(x)
            for x in row[: 1 if flat and min(row) == max(row) else None]
        ]
        for row in rows
    ]
