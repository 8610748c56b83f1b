"""A history's sheet, with the part that each column plays."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

from jaxinv._core.errors import InputError
from jaxinv._problem.cells.dates import Label
from jaxinv._problem.cells.keys import key_text
from jaxinv._problem.faults import Faults, listed, shown
from jaxinv._problem.formats.surroundings import Expected
from jaxinv._problem.history.period_columns import history_columns, period_columns
from jaxinv._problem.history.roles import KEYS, Roles
from jaxinv._problem.history.subtotals import without_subtotals
from jaxinv._problem.tables.files import open_sheet
from jaxinv._problem.tables.options import Options
from jaxinv._problem.tables.selection import values_of
from jaxinv._problem.tables.sheet import Sheet, cell_at, holds
from jaxinv._problem.tables.vocabulary import rank, surest

_FEWEST_BESIDE_DATES = 3


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    roles: dict[str, int]  # also "year" and "day", where a date is spread over columns
    periods: dict[int, Label]  # the columns of a wide history; empty for a long one
    chosen: Roles

    @property
    def unused(self) -> list[int]:
        used = {*self.roles.values(), *self.periods}
        return [at for at, header in enumerate(self.sheet.headers) if header and at not in used]

    @property
    def unused_headers(self) -> list[str]:
        """All headers, with "" for those that have a role."""
        unused = set(self.unused)
        return [header if at in unused else "" for at, header in enumerate(self.sheet.headers)]

    def unused_as(self, name: str) -> int | None:
        """The column without a role whose header most surely means `name`."""
        return next(iter(surest(name, self.unused_headers)), None)

    @property
    def amounts(self) -> list[int]:
        """The columns of quantities."""
        return list(self.periods) or [at for r, at in self.roles.items() if r == "quantity"]


def open_history(
    source: object,
    label: str,
    options: Options,
    roles: Roles,
    faults: Faults,
    real_names: Collection[str] = (),
) -> Layout:
    sheet = open_sheet(source, label, Expected("history", roles.meaning, real_names, options))
    if not len(sheet.rows):
        raise InputError(f"{sheet.label}: there are no rows under the header. Export it again.")
    layout = _completed(_columns(sheet, roles, faults), faults)
    keys = [layout.roles[key] for key in KEYS if key in layout.roles]
    sheet = without_subtotals(sheet, keys, layout.roles.get("date"), layout.amounts, real_names)
    faults.warnings += sheet.notes
    if not len(sheet.rows):
        raise InputError(f"{sheet.label}: no row has both a part and a date. Export it again.")
    return replace(layout, sheet=sheet)


def _columns(sheet: Sheet, roles: Roles, faults: Faults) -> Layout:
    """The roles that this shape of history needs."""
    found = roles.find(sheet)
    caption = None if "quantity" in found else roles.chosen.get("quantity", (None,))[0]
    dated = "date" in found and rank("year", sheet.headers[found["date"]]) is None
    trial = Faults()
    # A title such as Demand may stand over the periods, or over their total.
    taken = [at for role, at in found.items() if role != "quantity"]
    if "date" in found and "quantity" in found and (dated or "date" in roles.chosen):
        # Beside columns of periods, these two would be of the last movement.
        plain = "date" not in roles.chosen and history_columns(sheet, _FEWEST_BESIDE_DATES)
        periods = period_columns(sheet, taken, None, trial) if plain else {}
    else:
        periods = period_columns(sheet, taken, caption, trial)
    _refuse_data_as_header(sheet, found, periods)
    if caption and not periods:
        Roles({"quantity": roles.chosen["quantity"]}).find(sheet)  # says that there is none
    years = surest("year", sheet.headers)[:1]
    if "date" in found and len(periods) < 2:
        for piece, at in (("year", years), ("day", surest("day", sheet.headers)[:1])):
            found |= {piece: at[0]} if at and at[0] not in found.values() else {}
        return Layout(sheet, found, {}, roles)
    if not periods:
        options = sheet.options
        raise InputError(
            f"{sheet.label}: there is neither a date column nor a column per period. The headers "
            f"are {listed(sheet.headers, 8)}. Name the dates with "
            f"{options.column('date', 'HEADER')}, or the rows of the header as in "
            f"{options.spelt(header_row=[1, 2])}."
        )
    faults.warnings += trial.warnings
    found = {role: at for role, at in found.items() if role not in ("date", "quantity")}
    first = next(iter(periods.values()))
    if years and first.start is None:
        found["year"] = years[0]
    return Layout(sheet, found, periods, roles)


def _refuse_data_as_header(sheet: Sheet, found: dict[str, int], periods: dict[int, Label]) -> None:
    if found or sheet.options.header_row is not None or not sheet.header_rows:
        return
    numbers = [label.number for label in periods.values() if not label.unit]
    steps = {after - before for before, after in pairwise(numbers)}
    first = key_text(cell_at(sheet.columns[0], 0)) or ""
    like_a_part = (
        0 not in periods and "9" in _shape(first) and _shape(sheet.headers[0]) == _shape(first)
    )
    amounts = sum(
        bool(re.fullmatch(r"-?[\d.,]+-?", h))
        for at, h in enumerate(sheet.headers)
        if at not in periods
    )
    if like_a_part or steps - {1, -1} or len(steps) > 1 or amounts > max(len(periods) - 1, 0):
        row = sheet.header_rows[0]
        raise InputError(
            f"{sheet.label}, row {row}: {listed(sheet.headers)} looks like data, not a header. "
            f"If there is no header, add {sheet.options.spelt(header_row=0)}: the columns are then "
            f"called A, B, C. If it is one, add {sheet.options.spelt(header_row=row)}."
        )


def _shape(text: str) -> str:
    return re.sub(r"\d+", "9", text)


def _headless_parts(layout: Layout) -> list[int]:
    """The parts of a wide history may stand first, under no header. So may row numbers."""
    sheet, before = (
        layout.sheet,
        [at for at in layout.unused if at < min(layout.periods, default=0)],
    )
    if not layout.periods or sheet.headers[0] or holds(sheet.columns[0], "").all():
        return []
    if not before:
        return [0]
    named = values_of(sheet.columns[before[0]]).codes
    repeats = named.max() + 1 < (named >= 0).sum()
    return [0] if repeats and not layout.roles and not sheet.options.duplicates else []


def _completed(layout: Layout, faults: Faults) -> Layout:
    sheet, found, options = layout.sheet, layout.roles, layout.sheet.options
    free = layout.unused
    if "sku" not in found:
        candidates = _headless_parts(layout) or free
        if not candidates or (len(free) > 1 and not layout.periods) or layout.chosen.refuses("sku"):
            raise InputError(
                f"{sheet.label}: the column of parts is missing. The headers are "
                f"{listed(sheet.headers, 8)}. Name it with {options.column('sku', 'HEADER')}."
            )
        found, free = {"sku": candidates[0], **found}, [at for at in free if at != candidates[0]]
        faults.warn(
            f"The column {shown(sheet.name_of(found['sku']))} is taken as the sku. "
            f"Name another with {options.column('sku', 'HEADER')}."
        )
    if not layout.amounts and not layout.chosen.refuses("quantity"):
        if free:
            raise InputError(
                f"{sheet.label}: which of {listed([sheet.headers[at] for at in free], 12)} is the "
                f"quantity? Name it with {options.column('quantity', 'HEADER')}, or count each row "
                f"as one with {options.column('quantity', '')}."
            )
        faults.warn("There is no quantity column, so each row counts as one.")
    return replace(layout, roles=found)
