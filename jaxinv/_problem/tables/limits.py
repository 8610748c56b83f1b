"""The largest input that is read. Each limit is checked before the memory is taken."""

from jaxinv._core.errors import InputError

MAX_ROWS = 20_000_000  # of one table
MAX_COLUMNS = 5_000
MAX_CELLS = 200_000_000
MAX_FILE_BYTES = 1_000_000_000
MAX_WORKBOOK_CELLS = 20_000_000
MAX_PROBLEM_FILE_BYTES = 20_000_000
MAX_PARTS = 5_000_000
MAX_LOCATIONS = 1_000
MAX_GROUPS = 5_000
MAX_PAIRS = 50_000_000  # parts times locations, and parts times groups


def check_table_size(label: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{label}: {rows:,} rows of {columns:,} columns are too many. The limits are "
            f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Drop unused "
            "columns and rows without demand, or split the parts by product family."
        )
