"""Which movements of a ledger are demand, by the codes and words that ERP systems use."""

import re
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pyarrow as pa

from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._problem.cells.keys import Keys, merged_keys
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.history.erp_codes import Meaning, meanings
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.tables.options import Undecided
from jaxinv._problem.tables.selection import position_of, values_of
from jaxinv._problem.tables.sheet import Cells, Sheet, take
from jaxinv._problem.tables.vocabulary import rank, surest

FEW = 30  # values of a column that classifies rows


class Kind(Enum):
    ISSUE = "issue"
    RETURN = "return or reversal"
    OTHER = "no demand"
    UNKNOWN = "unknown"


_LETTERS = ({"I", "R"}, {"I", "O"}, {"E", "A"}, {"E", "S"}, {"Z", "A"}, {"+", "-"})  # in and out


@dataclass(frozen=True)
class TypeColumn:
    position: int
    values: Keys
    kinds: list[Kind]  # of each value, and last of an empty cell
    listed: list[bool]  # likewise: whether a system documents it
    debit: bool
    telling: bool = True  # False: no part has two types, and none is known

    def rows_of(self, kind: Kind) -> Bools:
        return np.array([own is kind for own in self.kinds])[self.values.codes]


@dataclass(frozen=True)
class Tally:
    """The rows and the sum of each value of a column, and last of its empty cells."""

    names: list[str]
    counts: np.ndarray
    sums: np.ndarray

    @staticmethod
    def of(values: Keys, codes: Ints, quantity: Floats) -> "Tally":
        names, amounts = [*values.names, ""], (np.abs(quantity) > 0, np.nan_to_num(quantity))
        counts, sums = (np.roll(np.bincount(codes + 1, own, len(names)), -1) for own in amounts)
        return Tally(names, counts, sums)

    @property
    def present(self) -> list[int]:
        return sorted(np.flatnonzero(self.counts).tolist(), key=lambda at: -self.counts[at])

    def line(self, at: int) -> str:
        rows = f"{self.counts[at]:,.0f} {'row' if self.counts[at] == 1 else 'rows'}"
        return f"{self.names[at] or '(empty)'}: {rows}, sum {self.sums[at]:,.10g}"


def type_columns(layout: Layout, part: Ints) -> list[TypeColumn]:
    """The columns that tell kinds of movement apart, the surest first."""
    sheet, unused, headers = layout.sheet, layout.unused, layout.unused_headers
    named = [at for at in unused if rank("movement", headers[at]) is not None]
    named.sort(key=lambda at: rank("movement", headers[at]) or 0)
    named += surest("destination", headers) if surest("origin", headers) else []
    debit = surest("debit", headers)
    columns = []
    for position in dict.fromkeys([*named, *debit, *unused]):
        values = _types(sheet.columns[position], headers[position], position in named)
        if values is None:
            continue
        coded = position in named or _are_codes(set(values.names), headers[position])
        column = _classified(position, values, headers[position], coded, position in debit)
        kinds = column.kinds[:-1]
        if coded or position in debit:
            telling = set(kinds) != {Kind.UNKNOWN} or varies_within(part, values.codes)
        else:  # a description may speak of a transfer pump
            mixed = Kind.ISSUE in kinds or rank("kind", headers[position]) is not None
            mixed = mixed and len(kinds) > 1 and bool({Kind.OTHER, Kind.RETURN} & set(kinds))
            telling = mixed and varies_within(part, values.codes)
        if kinds and (telling or position in named):
            columns.append(replace(column, telling=telling))
    return sorted(columns, key=lambda column: not column.telling)


def require_demand_only(
    sheet: Sheet, columns: list[TypeColumn], row: Ints, quantity: Floats, faults: Faults
) -> None:
    """Stop if receipts or transfers would count as demand, unless `where` has chosen."""
    filters = {position_of(sheet, one.header): one for one in sheet.options.where}
    chosen = any(column.position in filters for column in columns)
    for column in columns:
        first, own = column is columns[0], filters.get(column.position)
        if column.debit and not first:
            continue
        if not (own and own.keeps and Kind.OTHER not in column.kinds):
            tally = Tally.of(column.values, column.values.codes[row], quantity)
            kinds = {column.kinds[at] for at in tally.present}
            in_doubt = Kind.UNKNOWN in kinds and len(tally.present) > 1 and column.telling
            if not own and (Kind.OTHER in kinds or (in_doubt and first and not chosen)):
                raise _question(sheet, column, tally, column.values.codes[row], quantity)
            _warn_of_counted(sheet, column, tally, bool(own and own.keeps) or not first, faults)
        # A further column may tell what this one leaves open, as the purpose of a stock entry does.
        if column is not columns[-1]:
            unknown = column.rows_of(Kind.UNKNOWN)[row]
            row, quantity = row[unknown], quantity[unknown]


def _warn_of_counted(
    sheet: Sheet, column: TypeColumn, tally: Tally, settled: bool, faults: Faults
) -> None:
    header, kinds = shown(sheet.headers[column.position]), column.kinds
    if others := [tally.names[at] for at in tally.present if kinds[at] is Kind.OTHER]:
        faults.warn(f"{header} {listed(others)} is usually no demand, but counts as `where` says.")
    unsure = [at for at in tally.present if kinds[at] is Kind.UNKNOWN or not column.listed[at]]
    lines = [
        f"{tally.line(at)} ({kinds[at].value})" for at in unsure if kinds[at] is not Kind.OTHER
    ]
    if lines and not settled:
        faults.warn(
            f"These types in {header} are unknown, or known only by their words, and count: "
            f"{'; '.join(lines[:FEW])}. {sheet.options.named('where')} can choose among them."
        )


def _question(
    sheet: Sheet, column: TypeColumn, tally: Tally, codes: Ints, quantity: Floats
) -> Undecided:
    names, sums, present = tally.names, tally.sums, tally.present
    of_kind = {kind: [names[at] for at in present if column.kinds[at] is kind] for kind in Kind}
    header = sheet.headers[column.position]
    lines = [f"  {tally.line(at)} ({column.kinds[at].value})" for at in present[:FEW]]
    # Of an unknown type, only the sign can tell whether it takes stock out.
    outgoing = np.roll(np.bincount(codes + 1, quantity < 0, len(names)), -1) > 0
    unknown = [at for at in present if column.kinds[at] is Kind.UNKNOWN]
    signed = outgoing.any() and not any(
        sums[at] > 0 for at in present if column.kinds[at] is Kind.ISSUE
    )
    issues = of_kind[Kind.ISSUE] + [names[at] for at in unknown if signed and outgoing[at]]
    # A company's own types in SAP come in pairs too: Z62 reverses Z61.
    paired = {f"{n[0]}{int(n[1:]) + 1:02}" for n in issues if re.fullmatch(r"[9XYZ]\d\d", n)}
    reversals = paired.intersection(of_kind[Kind.UNKNOWN])
    demand = sorted({*issues, *reversals, *of_kind[Kind.RETURN]}) if issues else []
    example = demand or of_kind[Kind.UNKNOWN][:1] or [names[present[0]]]
    check = " Check which of the unknown types are demand." * bool(unknown)
    guessed = [name for name in issues if name not in of_kind[Kind.ISSUE]]
    guess = f"The movements {listed(guessed, FEW)} take stock out, and count as demand."
    where = {header: [int(n) if re.fullmatch(r"[1-9][0-9]{0,8}", n) else n for n in example]}
    return Undecided(
        f"{sheet.label}: the column {shown(header)} shows movements that may be no demand:\n"
        + "\n".join(lines),
        f"Keep the issues and their reversals, as in {sheet.options.spelt(where=where)}.{check}",
        {"where": where} if demand and (signed or not unknown) else None,
        guess if guessed else _on_returns(sheet, issues),
    )


def _on_returns(sheet: Sheet, destinations: list[str]) -> str:
    """A `where` on the destination of a move cannot keep what comes back from there."""
    origins = (values_of(sheet.columns[at]).names for at in surest("origin", sheet.headers))
    back = sorted({name for names in origins for name in names}.intersection(destinations))
    return f"Returns from {listed(back)} are not taken off the demand." * bool(back)


def varies_within(part: Ints, codes: Ints) -> bool:
    """Whether some part has rows with different values."""
    one = np.zeros(part.max(initial=0) + 1, dtype=np.int64)
    one[part] = codes
    return bool((one[part] != codes).any())


def few_values(cells: Cells) -> Keys | None:
    """A column as names, if it has few."""
    sample = take(cells, np.arange(0, len(cells), max(len(cells) // 500, 1)))
    if len(values_of(sample).names) > FEW:
        return None
    values = values_of(cells)
    return values if len(values.names) <= FEW else None


def _types(cells: Cells, header: str, named: bool) -> Keys | None:
    if named:
        return values_of(cells)
    if rank("kind", header) is None or not isinstance(cells, pa.Array | list):
        return few_values(cells)
    # Odoo tells the kind in the number of a document: WH/OUT/00017.
    if not any("/" in name for name in values_of(cells[:100]).names):
        return few_values(cells)
    values = values_of(cells)
    series = merged_keys(values.codes, [re.sub(r"/[\d/]+$", "/*", name) for name in values.names])
    return series if len(series.names) <= FEW else None


def _are_codes(values: set[str], header: str) -> bool:
    """Whether values that hold no words are kinds of movement, under whichever header."""
    if values in _LETTERS:
        return rank("kind", header) is not None or values == {"I", "R"}
    of_sap = all(re.fullmatch(r"[1-9Z][0-9][0-9]", value) for value in values)
    return of_sap and "101" in values and bool(values & {"201", "261", "601"})


def _classified(position: int, values: Keys, header: str, coded: bool, debit: bool) -> TypeColumn:
    found = meanings("types", values.names.tolist(), header, coded)
    if debit:
        found = [
            Meaning({"H": "issue", "S": "other"}.get(n, "unknown"), True) for n in values.names
        ]
    kinds = [*(Kind[meaning.kind.upper()] for meaning in found), Kind.UNKNOWN]
    return TypeColumn(
        position, values, kinds, [*(meaning.listed for meaning in found), False], debit
    )
