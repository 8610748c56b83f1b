"""The date, the currency and the headers that a plan's papers bear."""

import re
from datetime import date

import numpy as np

from jaxinv._core.life import Labels
from jaxinv._core.network import Network
from jaxinv._problem.inputs import Inputs
from jaxinv._problem.tables.headers import squeezed
from jaxinv._problem.tables.table import Table
from jaxinv._problem.tables.vocabulary import plain, surest

_SUPPLIER = re.compile(
    "(?:main|primary|preferred|default|fixed)?(?:supplier|vendor|lieferant|leverancier|fournisseur)"
    "(?:name|no|number|id|code)?|lifnr"
)


def labels_of(inputs: Inputs, network: Network) -> Labels:
    parts, stock = inputs.tables["parts"], inputs.tables.get("stock")
    likely = (header for header in parts.carried if _SUPPLIER.fullmatch(squeezed(plain(header))))
    named = parts.origin.headers.get("supplier")
    priced = parts.values.get("price", np.zeros(0)) > 0
    complete = not priced.any() or len(priced) != len(network.parts.sku)
    return Labels(
        _as_of(inputs),
        _currency(parts),
        named if named in parts.carried else next(likely, None),
        {} if stock is None else stock.origin.headers,
        frozenset(() if complete else network.parts.sku[~priced]),
    )


def _as_of(inputs: Inputs) -> date:
    """The day after a dated history, so that the same files give the same orders on any day."""
    if isinstance(inputs.settings.get("as_of"), str) and not inputs.cut:
        return date.fromisoformat(inputs.settings["as_of"])
    calendar = inputs.history and inputs.history.movements.calendar
    if calendar and calendar.timeline.anchor:
        return calendar.timeline.first_day(calendar.start + int(calendar.edges[-1]))
    return date.today()


def _currency(parts: Table) -> str | None:
    """A column of currencies counts before the prices' own, if it names a single one."""
    headers = list(parts.carried)
    named = {cell for at in surest("currency", headers) for cell in parts.carried[headers[at]]}
    if named := named - {""}:
        return str(named.pop()) if len(named) == 1 else None
    return parts.currency
