"""Whether a history writes issues as positive or as negative quantities."""

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.types import Bools, Floats
from jaxinv._problem.faults import Faults
from jaxinv._problem.tables.options import Undecided
from jaxinv._problem.tables.sheet import Sheet


def as_demand(
    quantity: Floats, issue: Bools, reversal: Bools, sheet: Sheet, dated: bool, faults: Faults
) -> Floats:
    """With demand above 0 and returns below. The masks mark what movement types call so."""
    options = sheet.options
    evidence = quantity[~reversal] if reversal.any() else quantity
    typed = bool((issue | reversal | ~(np.abs(quantity) > 0)).all())
    up, down = evidence[evidence > 0], -evidence[evidence < 0]
    sign = options.issues or _sign(up, down, typed, dated, sheet)
    if sign == "negative":
        quantity, up, down = 0 - quantity, down, up
    if options.issues and len(down) and not len(up):
        raise InputError(
            f"{sheet.label}: no issue is {sign}, so nothing would be demand. "
            f"Leave out {options.named('issues')}."
        )
    if sign == "negative" and not options.issues:
        faults.warn(
            f"Issues are negative in {sheet.label}, and count as demand without their sign."
        )
    if (quantity[reversal] > 0).any() and not (quantity[reversal] < 0).any() and len(up):
        quantity = np.where(reversal, -quantity, quantity)
        faults.warn(
            "Returns and reversals have the sign of issues here, and are told by their type."
        )
    returns = quantity[quantity < 0]
    if not len(returns):
        return quantity
    which = "Positive" if sign == "negative" else "Negative"
    total = returns.sum() * (-1 if sign == "negative" else 1)
    counted = f"{which} quantities ({len(returns):,}, together {total:,.10g})"
    if options.negative:
        faults.warn(f"{counted} are left out.")
        return np.maximum(quantity, 0)
    doubt = f" If they are receipts, leave them out with {options.spelt(negative='zero')}."
    faults.warn(
        f"{counted} count as returns and are taken off the demand.{doubt * bool(len(down))}"
    )
    return quantity


def _sign(up: Floats, down: Floats, typed: bool, dated: bool, sheet: Sheet) -> str:
    def outweighs(more: Floats, fewer: Floats) -> bool:
        """Returns are few, whereas the receipts of a ledger about balance its issues."""
        return len(fewer) * (2 if dated else 1) <= len(more) and fewer.sum() <= more.sum()

    if outweighs(up, down):
        return "positive"
    if not len(up) or (typed and outweighs(down, up)):
        return "negative"
    spelt = sheet.options.spelt
    receipts = {"negative": "zero"} if 2 * up.sum() > down.sum() else {}
    only_issues = spelt(issues="negative", negative="zero")
    raise Undecided(
        f"{sheet.label}: {len(down):,} quantities are negative (together {-down.sum():,.10g}) and "
        f"{len(up):,} positive (together {up.sum():,.10g}).",
        "Say which are the issues:\n"
        f"  the negative ones, and the others are receipts: {only_issues}\n"
        f"  the negative ones, and the others are returns: {spelt(issues='negative')}\n"
        f"  the positive ones, and the others are returns: {spelt(issues='positive')}",
        {"issues": "negative", **receipts} if len(down) >= len(up) else None,
    )
