"""Numbers written as text: decimal commas, thousands separators, currency signs and units.

A column is read as a whole, since only its other values can tell what `1,234` means.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.cells.units import CURRENCY_WORDS
from jaxinv._problem.tables.sheet import content, spelt_out

_GAPS = " \u00a0\u202f\u2009'’"  # these separate thousands only
_SPACE = r"[\s\x{a0}\x{202f}]*"
_CURRENCY = rf"[A-Za-z]{{0,2}}\p{{Sc}}|(?i:{'|'.join(CURRENCY_WORDS)})\.?"
_INFINITY = "(?i:inf(?:inity)?)"
_PARTS = (
    rf"^(?P<sign>[-+−]?){_SPACE}(?P<before>(?:{_CURRENCY})?){_SPACE}(?P<inner_sign>[-+−]?)"
    rf"(?P<digits>[.,]?\d(?:[\d.,{_GAPS}]*\d)?\.?|{_INFINITY})"
    r"(?P<exponent>(?:[eE][-+]?\d+)?)(?P<after>(?:[^\d.,-][^-]*)?)$"
)
# How accounts write 120.00 and -5.
_ACCOUNTING = (
    (r"(\d[.,])--?", r"\100"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^(.*\d) ?-( [A-Za-z]+)?$", r"-\1\2"),
)
_AMBIGUOUS = r"^[1-9]\d{0,2}[.,]\d{3}$"
_SIGNED_AMBIGUOUS = _AMBIGUOUS.replace("^", "^[-+]?")


def _written_with(decimal: str, thousands: str, *more_groupings: str) -> str:
    """The pattern of digits under one convention."""
    groupings = [rf"[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+" for marks in (thousands, _GAPS)]
    whole = "|".join([r"\d*", *groupings, *more_groupings])
    return rf"^(?:(?:{whole})(?:[{decimal}]\d*)?|{_INFINITY})$"


_INDIAN_GROUPING = r"[1-9]\d?(?:,\d\d)+,\d{3}"
_POINT, _COMMA = _written_with(".", ",", _INDIAN_GROUPING), _written_with(",", ".")


@dataclass(frozen=True)
class Numerals:
    values: Floats  # NaN where the text is empty or at fault
    unreadable: Bools
    ambiguous: Bools  # 1,234 in a column that does not settle it
    clashing: Bools  # written with the other decimal mark than most of the column
    unit_codes: Ints | None = None  # index into `units`
    units: tuple[str, ...] = ()


def read_numerals(
    texts: pa.Array, trust_point: bool = True, decimal: str | None = None
) -> Numerals:
    """Read a column, with the `decimal` mark if that is known.

    Without `trust_point`, `1.234` needs settling just as `1,234` does.
    """
    texts = spelt_out(texts)
    plain = _plain_column(texts, trust_point, decimal)
    if plain is not None:
        fine = np.zeros(len(texts), dtype=bool)
        return Numerals(plain, fine, fine, fine)
    # A ledger repeats few quantities, so each is read once.
    encoded = texts.fill_null("").dictionary_encode()
    codes = encoded.indices.to_numpy()
    read = _written(encoded.dictionary, np.bincount(codes), trust_point, decimal)
    assert read.unit_codes is not None
    flags = (read.unreadable, read.ambiguous, read.clashing)
    unreadable, ambiguous, clashing = (flag[codes] for flag in flags)
    unit_codes = read.unit_codes[codes] if any(unit.strip() for unit in read.units) else None
    return Numerals(read.values[codes], unreadable, ambiguous, clashing, unit_codes, read.units)


def _written(texts: pa.Array, counts: Ints, trust_point: bool, decimal: str | None) -> Numerals:
    texts = pc.utf8_trim_whitespace(texts.cast(pa.string()).fill_null(""))
    if _mask(texts, "[-(]").any():
        for pattern, replacement in _ACCOUNTING:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    parts = pc.extract_regex(texts, _PARTS)
    sign, before, inner_sign, digits, exponent, after = (
        part.fill_null("") for part in parts.flatten()
    )
    matched = parts.is_valid().to_numpy(zero_copy_only=False)
    as_point, as_comma = matched & _mask(digits, _POINT), matched & _mask(digits, _COMMA)
    only_point, only_comma = as_point & ~as_comma, as_comma & ~as_point
    comma_rules = decimal == "," if decimal else counts @ only_comma > counts @ only_point
    ambiguous = _mask(digits, _AMBIGUOUS) & (not (decimal or only_point.any() or only_comma.any()))
    if trust_point:
        ambiguous &= _mask(digits, ",")
    readable = (as_comma if comma_rules else as_point) & ~ambiguous

    digits = pc.replace_substring_regex(digits, f"[{'.' if comma_rules else ','}{_GAPS}]", "")
    number = pc.binary_join_element_wise(pc.replace_substring(digits, ",", "."), exponent, "")
    readable &= ~_mask(number, r"(?i)^inf.*\d")
    values = pc.if_else(readable, number, "nan").cast(pa.float64()).to_numpy()
    negative = _mask(pc.binary_join_element_wise(sign, inner_sign, ""), "[-−]")
    units = pc.binary_join_element_wise(before, after, " ").dictionary_encode()
    clashing = only_point if comma_rules else only_comma
    filled = pc.binary_length(texts).to_numpy() > 0
    return Numerals(
        np.where(negative, -values, values),
        filled & ~readable & ~ambiguous & ~clashing,
        ambiguous,
        clashing,
        units.indices.to_numpy().astype(np.int64),
        tuple(units.dictionary.to_pylist()),
    )


def decimal_marks(texts: pa.Array) -> set[str]:
    """The decimal marks that a column shows beyond doubt."""
    fraction = r"^\W*(?:0[{0}]\d+|[\d{1} ]*\d[{0}](?:\d\d?|\d{{4,}}))(?:[^\d.,].*)?$"
    return {m for m, other in (".,", ",.") if _mask(texts, fraction.format(m, other)).any()}


def _plain_column(texts: pa.Array, trust_point: bool, decimal: str | None) -> Floats | None:
    """The quick way, for digits with one decimal mark that the first rows leave in no doubt."""
    if decimal:
        pointed = _with_points(texts) if decimal == "," else texts
        return None if pointed is None else _plain(pointed)
    marks = decimal_marks(texts[:1000]) if len(texts) > 1000 or not trust_point else set()
    if marks == {","} and (pointed := _with_points(texts)) is not None:
        return _plain(pointed)
    values = _plain(texts)
    if values is None or trust_point or marks == {"."}:
        return values
    return None if _mask(texts.unique(), _SIGNED_AMBIGUOUS).any() else values


def _with_points(texts: pa.Array) -> pa.Array | None:
    """Each comma as a point, or None if there are points already. No cell changes its length, so
    the column's bytes are searched and replaced in one piece."""
    validity, offsets, _ = texts.buffers()
    written = content(texts)
    if b"." in written:
        return None
    buffers = [validity, offsets, pa.py_buffer(written.translate(bytes.maketrans(b",", b".")))]
    return pa.Array.from_buffers(texts.type, len(texts), buffers, offset=texts.offset)


def _plain(texts: pa.Array) -> Floats | None:
    """The values, if every cell is empty or a number as programs write them."""
    empty = pc.equal(pc.binary_length(texts), 0)
    if pc.any(empty).as_py():
        texts = pc.if_else(empty, None, texts)
    try:
        texts[:1000].cast(pa.float64())  # failing is slow, so the first rows are tried alone
        values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return values if np.isnan(values).sum() == texts.null_count else None


def _mask(texts: pa.Array, pattern: str) -> Bools:
    found = pc.match_substring_regex(texts, pattern).fill_null(False)
    return found.to_numpy(zero_copy_only=False, writable=True)
