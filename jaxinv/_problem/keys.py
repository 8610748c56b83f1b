"""Key columns: always text, held as codes into their distinct names."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.types import Ints, Texts
from jaxinv._problem.escaping import unescape_cell
from jaxinv._problem.sheet import Cells, is_empty

_FEW = 200  # below this many names a dict is quicker than Arrow's hash tables


@dataclass(frozen=True)
class Keys:
    codes: Ints  # a row's index into `names`; -1 where the cell is empty or holds no name
    names: Texts  # in order of first appearance

    def name_at(self, row: int) -> str:
        return self.names[self.codes[row]]

    def positions_in(self, known: Texts) -> Ints:
        """Each row's index in `known`, or -1."""
        if len(self.names) == len(known) and (self.names == known).all():
            return self.codes
        if len(known) < _FEW:
            index = {name: position for position, name in enumerate(known)}
            found = np.array([index.get(name, -1) for name in self.names], dtype=np.int64)
        else:
            names, wanted = pa.array(self.names, pa.string()), pa.array(known, pa.string())
            found = pc.index_in(names, wanted).fill_null(-1).to_numpy().astype(np.int64)
        return np.append(found, -1)[self.codes]


def key_text(cell: object) -> str | None:
    """A cell as a name. A workbook's 7.0 is "7". None if the cell is empty or no name."""
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode().strip() or None
    if isinstance(cell, bool | np.bool_):
        return str(cell)
    if is_empty(cell) or isinstance(cell, np.timedelta64):
        return None
    if isinstance(cell, Integral):
        return str(cell) if abs(int(cell)) < 10**100 else None
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if cell.is_integer() else str(cell)
    return str(cell) if isinstance(cell, Decimal) else None


def read_keys(cells: Cells, escaped: bool = False) -> Keys:
    """`escaped`: the cells come from a file in which formulas were disarmed."""
    if isinstance(cells, np.ndarray):
        codes, numbers = pd.factorize(cells)
        return _merged(codes, [key_text(number) for number in numbers.tolist()])
    if isinstance(cells, pa.Array):
        encoded = cells.dictionary_encode()
        codes = encoded.indices.fill_null(-1).to_numpy().astype(np.int64)
        if _is_tidy(encoded.dictionary):
            return Keys(codes, encoded.dictionary.to_numpy(zero_copy_only=False))
        cells = encoded.dictionary.to_pylist()
    else:
        codes = np.arange(len(cells))
    if escaped:
        cells = [unescape_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    return _merged(codes, [key_text(cell) for cell in cells])


def texts(names: list[str]) -> Texts:
    return np.array(names, dtype=object)


def _is_tidy(names: pa.Array) -> bool:
    """Whether every name is filled, trimmed and not escaped."""
    return (
        pc.utf8_trim_whitespace(names).equals(names)
        and not pc.any(pc.starts_with(names, "'")).as_py()
        and pc.min(pc.binary_length(names)).as_py() != 0
    )


def _merged(codes: Ints, names: list[str | None]) -> Keys:
    index: dict[str, int] = {}
    merged = [-1 if name is None else index.setdefault(name, len(index)) for name in names]
    return Keys(np.array([*merged, -1], dtype=np.int64)[codes], texts(list(index)))
