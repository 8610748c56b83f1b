"""Key columns: always text, held as codes into their distinct names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.types import Ints, Texts
from jaxinv._problem.cells.escaping import escape_cell, unescape_cell
from jaxinv._problem.tables.headers import squeezed
from jaxinv._problem.tables.sheet import Cells, content, distinct, is_empty

_MANY = 2_000
_MAX_WORDS = 6  # of 8 bytes, in a name that is fingerprinted
MIXER = np.uint64(0x9E3779B97F4A7C15)  # any large odd number
_DESCRIBED = re.compile(r"\[([^\]]+)\] |(\S+?):? ")


@dataclass(frozen=True)
class Keys:
    codes: Ints  # a row's index into `names`; -1 where the cell is empty or holds no name
    names: Texts  # in order of first appearance, unless they are those of another column
    arrow_names: pa.Array | None = None  # the same, if they came as tidy text

    @property
    def by_row(self) -> Texts:
        """Each row's name, or "" if it has none."""
        return np.append(self.names, "")[self.codes]

    def name_at(self, row: int) -> str:
        return self.names[self.codes[row]]

    def of_rows(self, rows: Ints) -> "Keys":
        """The keys of these rows, without the names that they do not hold."""
        kept = self.codes[rows]
        codes, used = pd.factorize(kept[kept >= 0])
        renumbered = np.full(len(kept), -1)
        renumbered[kept >= 0] = codes
        return Keys(renumbered, self.names[used])

    def positions_in(self, known: Texts) -> Ints:
        """Each row's index in `known`, or -1."""
        if self.names is known or np.array_equal(self.names, known):
            return self.codes
        found = pd.Index(known, dtype=object).get_indexer(pd.Index(self.names, dtype=object))
        # An apostrophe that was taken for an escape may be part of the name.
        missed = np.flatnonzero(found < 0)
        if len(missed):
            literal = texts([escape_cell(name) for name in self.names[missed]])
            found[missed] = pd.Index(known, dtype=object).get_indexer(
                pd.Index(literal, dtype=object)
            )
        return np.append(found, -1)[self.codes]


def key_text(cell: object) -> str | None:
    """A cell as a name. A workbook's 7.0 is "7". None if the cell is empty or no name."""
    if isinstance(cell, str):
        if not cell.isascii():  # what looks the same is the same name
            cell = unicodedata.normalize("NFC", cell.encode(errors="replace").decode())
        if cell.startswith('="') and cell.endswith('"'):  # how exports keep leading zeros
            cell = cell[2:-1]
        return cell.replace("\u00a0", " ").strip() or None
    if isinstance(cell, bool | np.bool_):
        return str(cell)
    if is_empty(cell) or isinstance(cell, np.timedelta64):
        return None
    if isinstance(cell, Integral):
        return str(cell) if abs(int(cell)) < 10**100 else None
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if cell.is_integer() else str(cell)
    if not isinstance(cell, Decimal):
        return None
    # A database pads a number to the scale of its column: 4711.0000000000.
    text = f"{cell:f}" if cell.is_finite() and abs(cell.adjusted()) < 100 else str(cell)
    return text.rstrip("0").rstrip(".") if "." in text and "E" not in text else text


def read_keys(cells: Cells, escaped: bool = False, known: Keys | None = None) -> Keys:
    """Read a column of names.

    Args:
        escaped: The cells come from a CSV file that jaxinv may have written.
        known: Names that the column is expected to repeat, which saves hashing them twice.
    """
    if isinstance(cells, pa.DictionaryArray):
        unique, codes = distinct(cells)
        keys = read_keys(unique, escaped, known)
        same = np.array_equal(keys.codes, np.arange(len(unique)))
        return Keys(codes if same else keys.codes[codes], keys.names, keys.arrow_names)
    if isinstance(cells, np.ndarray):
        codes, numbers = pd.factorize(cells)
        return merged_keys(codes, [key_text(number) for number in numbers.tolist()])
    if isinstance(cells, pa.Array):
        if known and (found := _codes_in(cells, known)) is not None:
            return Keys(found, known.names)
        codes, unique = _encoded(cells)
        if _is_tidy(unique):
            return Keys(codes, unique.to_numpy(zero_copy_only=False), unique)
        cells = unique.to_pylist()
    else:
        codes = np.arange(len(cells))
    names = [key_text(cell) for cell in cells]
    # A column in which a formula character stands bare was not written with escapes.
    if escaped and all(escape_cell(unescape_cell(name)) == name for name in names if name):
        names = [name and unescape_cell(name) for name in names]
    return merged_keys(codes, names)


def unpadded(name: str) -> str:
    """A key of digits without its leading zeros."""
    return (name.lstrip("0") or "0") if name.isdecimal() else name


def respelt(keys: Keys, known: Iterable[str]) -> Keys:
    """Keys of digits as `known` pads them, or else as they are first written."""
    spelling: dict[str, str] = {}
    for name in (*known, *keys.names):
        spelling.setdefault(unpadded(name), name)
    return merged_keys(keys.codes, [spelling[unpadded(name)] for name in keys.names])


def without_descriptions(keys: Keys, known: Texts) -> Keys:
    """Names such as `[007] Pump`, `007: Pump` or `007 Pump` as the known part that they start with.

    Unchanged if most known parts stand without one, or if two start alike: those may be variants.
    """
    if not any(map(_DESCRIBED.match, keys.names[:_MANY])):
        return keys
    parts = {unpadded(name): name for name in known}
    found = (None if unpadded(name) in parts else _DESCRIBED.match(name) for name in keys.names)
    names = [
        parts.get(unpadded(match[1] or match[2]), name) if match else name
        for name, match in zip(keys.names, found, strict=True)
    ]
    changed = int((keys.names != texts(names)).sum())
    if 2 * changed <= sum(name in parts for name in map(unpadded, names)) or len(set(names)) < len(
        names
    ):
        return keys
    return Keys(keys.codes, texts(names))


def texts(names: list[str]) -> Texts:
    return np.array(names, dtype=object)


def _codes_in(cells: pa.Array, known: Keys) -> Ints | None:
    """Each cell's index among the known names, if all are there just as they are written."""
    if known.arrow_names is None or known.arrow_names.type != cells.type:
        return None
    if cells.equals(known.arrow_names):
        return np.arange(len(cells))
    codes = pc.index_in(cells, known.arrow_names)
    return None if codes.null_count else codes.to_numpy().astype(np.int64)


def _encoded(cells: pa.Array) -> tuple[Ints, pa.Array]:
    if len(cells) > _MANY and len(cells[:_MANY].unique()) == _MANY and _surely_distinct(cells):
        return np.arange(len(cells)), cells
    encoded = cells.dictionary_encode()
    return encoded.indices.fill_null(-1).to_numpy().astype(np.int64), encoded.dictionary


def _surely_distinct(cells: pa.Array) -> bool:
    """Sorting fingerprints is several times quicker than filling a hash table with a million."""
    words = -(-pc.max(pc.binary_length(cells)).as_py() // 8)
    if cells.null_count or words > _MAX_WORDS:
        return False
    padded = pc.ascii_rpad(cells, 8 * words, " ")
    blocks = np.frombuffer(padded.buffers()[2], np.uint64, len(cells) * words).reshape(-1, words)
    fingerprints = blocks[:, 0].copy()
    for block in blocks.T[1:]:
        fingerprints = (fingerprints ^ (fingerprints >> 29)) * MIXER + block
    fingerprints.sort()
    return bool((fingerprints[1:] != fingerprints[:-1]).all())


def _is_tidy(names: pa.Array) -> bool:
    """Whether every name is plain ASCII, filled, trimmed, and neither escaped nor a formula."""
    return (
        len(names) > 0
        and pc.all(pc.string_is_ascii(names)).as_py()
        and pc.utf8_trim_whitespace(names).equals(names)
        and pc.ascii_ltrim(names, "=").equals(names)
        and b"'" not in content(names)
        and pc.min(pc.binary_length(names)).as_py() > 0
    )


def twins(names: Texts) -> list[tuple[str, str]]:
    """Pairs of names that differ only in case, spacing, punctuation or leading zeros."""
    first: dict[str, str] = {}
    bare = [squeezed(unicodedata.normalize("NFKC", unpadded(name))) or name for name in names]
    pairs = [(first.setdefault(key, name), name) for key, name in zip(bare, names, strict=True)]
    return [(one, other) for one, other in pairs if one != other]


def merged_keys(codes: Ints, names: Sequence[str | None]) -> Keys:
    """Codes into names of which some are alike, or None."""
    index: dict[str, int] = {}
    merged = [-1 if name is None else index.setdefault(name, len(index)) for name in names]
    return Keys(np.array([*merged, -1], dtype=np.int64)[codes], texts(list(index)))
