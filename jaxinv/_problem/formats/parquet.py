"""Parquet files."""

import pyarrow as pa
from pyarrow import parquet

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._problem.tables.limits import check_table_size
from jaxinv._problem.tables.sheet import Sheet, arrow_cells


def read_parquet(data: bytes, label: str, days_as_text: bool) -> Sheet:
    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_table_size(label, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read(use_threads=False)
        table.validate(full=True)
        columns = [arrow_cells(column, days_as_text) for column in table.columns]
        headers = ["" if name.startswith("__index_") else name for name in table.column_names]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"{label}: the Parquet file cannot be read ({shown(str(error))}). Export it again."
        ) from None
    return Sheet(label, headers, columns, range(1, table.num_rows + 1))
