"""Drafts, cancelled rows and documents that are not done yet."""

import re

import numpy as np

from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.formats.surroundings import rough_numbers
from jaxinv._problem.history.erp_codes import meanings
from jaxinv._problem.history.layout import Layout
from jaxinv._problem.history.movement_types import FEW, Tally
from jaxinv._problem.tables.options import Undecided
from jaxinv._problem.tables.selection import position_of, values_of
from jaxinv._problem.tables.vocabulary import plain, rank

_YES = "1|x|y|yes|true|j|ja|oui|wahr|vrai|waar"


def require_done_only(layout: Layout, faults: Faults) -> list[int]:
    """Stop if some rows are not done, unless `where` has chosen. Returns the columns of states."""
    sheet, found = layout.sheet, []
    filters = {position_of(sheet, one.header): one for one in sheet.options.where}
    for position in () if layout.periods else layout.unused:
        header = sheet.headers[position]
        flag = rank("cancelled", header) is not None
        if not flag and rank("status", header) is None:
            continue
        if position in filters and filters[position].keeps:
            continue
        values = values_of(sheet.columns[position])
        kinds = [meaning.kind for meaning in meanings("states", values.names.tolist(), header)]
        if flag:
            kinds = ["unfinished" if re.fullmatch(_YES, plain(n)) else "done" for n in values.names]
        if set(kinds) <= {"done"}:
            continue
        if set(kinds) == {"unknown"} and (len(kinds) > FEW or rank("status", header)):
            continue  # a state of the Union, or the number of an issue
        found.append(position)
        amounts = [rough_numbers(sheet.columns[at], sheet.options.decimal) for at in layout.amounts]
        tally = Tally.of(values, values.codes, amounts[0] if amounts else np.ones(len(sheet.rows)))
        void = [
            name for name, kind in zip(values.names, kinds, strict=True) if kind == "unfinished"
        ]
        if void and position not in filters:
            where = {header: {"not": void}}
            raise Undecided(
                f"{sheet.label}: the column {shown(header)} marks drafts, or rows that are "
                "cancelled or not done:\n"
                + "\n".join(f"  {tally.line(at)} ({kind})" for at, kind in enumerate(kinds[:FEW])),
                f"Leave them out with {sheet.options.spelt(where=where)}.",
                {"where": where},
            )
        doubtful = [at for at, kind in enumerate(kinds) if kind != "done"]
        faults.warn(
            f"These states in {shown(header)} are not known to be done, but count: "
            f"{'; '.join(map(tally.line, doubtful[:FEW]))}. "
            f"{sheet.options.named('where')} can choose among them."
        )
    return found
