"""Rows of cells, as a workbook or a web page holds them, as a Sheet."""

from jaxinv._problem.formats.heading import find_heading, rows_to_search
from jaxinv._problem.formats.surroundings import Expected, trimmed
from jaxinv._problem.tables.limits import check_table_size
from jaxinv._problem.tables.sheet import Cells, Sheet

# The first row and column of merged cells, and their last row and column.
Merged = tuple[tuple[int, int], tuple[int, int]]


def sheet_from_grid(
    rows: list[list[object]], merged: list[Merged], label: str, expected: Expected
) -> Sheet:
    """All rows are equally long."""
    heading = find_heading(rows[: rows_to_search(expected)], label, expected)
    top = heading.last_row
    check_table_size(label, len(rows) - top, len(rows[0]))
    for (first, column), (last, _) in merged:  # a cell merged downwards holds in all its rows
        if top <= first < len(rows) and column < len(rows[first]):
            for cells in rows[first : last + 1]:
                cells[column] = rows[first][column]
    body = rows[top:]
    columns: list[Cells] = [[row[at] for row in body] for at in range(len(heading.headers))]
    numbers = range(top + 1, len(rows) + 1)
    sheet = Sheet(label, heading.headers, columns, numbers, workbook=True, header_rows=heading.rows)
    return trimmed(sheet, expected)
