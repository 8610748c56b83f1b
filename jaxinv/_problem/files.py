"""Opens a table, whatever holds it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._problem.faults import shown
from jaxinv._problem.sheet import Sheet, TableSource, sheet_from_frame, sheet_from_records


def open_sheet(source: TableSource, label: str, is_header: object = None) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return sheet_from_frame(source, label)
    if isinstance(source, str | os.PathLike):
        try:
            frame = pd.read_csv(Path(source), dtype=str, keep_default_na=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{source}: {error}") from None
        sheet = sheet_from_frame(frame, str(source))
        return Sheet(sheet.label, sheet.headers, sheet.columns, range(2, len(frame) + 2), ",", True)
    if isinstance(source, Sequence) and not isinstance(source, Mapping):
        return sheet_from_records(source, label)
    raise InputError(f"{label}: {shown(source)} is not a table. Give a path or a list of rows.")
