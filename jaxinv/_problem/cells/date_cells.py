"""A table's columns of dates, as the numbers of their days."""

import re
from collections.abc import Mapping

import numpy as np

from jaxinv._core.types import Floats
from jaxinv._problem.cells.dates import read_labels
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.history.date_column import date_texts
from jaxinv._problem.tables.sheet import Sheet

# How systems write that there is no date, or no end.
_NO_DATE = re.compile(r"[0\W]*|99991231|.*(?<!\d)(?:0001|1753|1899|1900|2999|4712|9999)(?!\d).*")


def read_days(sheet: Sheet, positions: Mapping[str, int], faults: Faults) -> dict[str, Floats]:
    """`date.toordinal()` of each cell, or NaN. All columns together settle day against month."""
    columns = {name: date_texts(sheet.columns[at]) for name, at in positions.items()}
    texts = list(dict.fromkeys(text for keys in columns.values() for text in keys.names))
    labels = read_labels(texts, sheet.options.dates, sheet.label, sheet.options)
    days = {
        text: label.start.toordinal()
        for text, label in zip(texts, labels, strict=True)
        if label and label.start and label.unit == "day"
    }

    def column(name: str) -> Floats:
        keys = columns[name]
        values = np.array([*(days.get(text, np.nan) for text in keys.names), np.nan])[keys.codes]
        filled = np.array([*(not _NO_DATE.fullmatch(text) for text in keys.names), False])
        faults.add_each(
            np.isnan(values) & filled[keys.codes],
            lambda row: (
                f"{sheet.at(row, positions[name])}: {shown(keys.name_at(row))} is not a date, such "
                "as 2025-01-31. To count it as an empty cell, add "
                f"{sheet.options.spelt(blank=[*sheet.options.blank, keys.name_at(row)])}."
            ),
        )
        return values

    return {name: column(name) for name in columns}
