"""Who resupplies each site and whom it asks, as a ledger's shipments suggest."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxinv._problem.faults import shown

_FEWEST = 3  # shipments that make a habit
_MOST_ASKED = 3  # neighbours
_FEWEST_DAYS = 20  # of shipping, that can show a fixed day of the week

Row = dict[str, object]


@dataclass
class Tree:
    """Rows of three tables, and a sentence of evidence for each location."""

    locations: list[Row] = field(default_factory=list)
    lanes: list[Row] = field(default_factory=list)
    supply: list[Row] = field(default_factory=list)
    evidence: list[str] = field(default_factory=list)
    slowest_lateral: int = 0  # days

    def add(self, site: str, supplier: str | None, received: pd.DataFrame) -> None:
        """`received` holds its shipments from the supplier, and from any that it may ask."""
        row: Row = {"location": site}
        texts, asked = [], dict(list(_neighbours(received[received["site"] != supplier])))
        if supplier is None:
            texts.append("buys outside")
        else:
            usual = received[received["site"] == supplier]
            weekdays = _fixed_weekdays(usual["day"])
            is_rush = ~(usual["day"] % 7).isin(weekdays) & bool(weekdays)
            if is_rush.sum() >= _FEWEST:
                asked[supplier] = usual[is_rush]
            if weekdays:
                self.supply.append({"location": site, "review_period": in_days(7 / len(weekdays))})
            row |= {"supplier": supplier, "ship_time": in_days(_time(usual[~is_rush]))}
            often = ("", " once a week", " twice a week")[len(weekdays)]
            texts.append(f"is resupplied{often} by {_shown(supplier, usual[~is_rush])}")
        for giver, shipments in asked.items():
            self.lanes.append(
                {"from": giver, "to": site, "lateral_time": in_days(_time(shipments))}
            )
            self.slowest_lateral = max(self.slowest_lateral, _time(shipments))
        if asked:
            row["asks"] = list(asked)
            texts.append(f"asks {', then '.join(_shown(*pair) for pair in asked.items())}")
        self.locations.append(row)
        self.evidence.append(f"{shown(site)} {', and '.join(texts)}.")


def tree_of(shipments: pd.DataFrame, outflow: pd.Series, served: Collection[str]) -> Tree | None:
    """`served` are the sites with demand. None if no site is supplied by another, or asks one."""
    sites = list(served)
    while more := [
        s for s in shipments["site"][shipments["to"].isin(sites)].unique() if s not in sites
    ]:
        sites += more
    shipments = shipments[shipments["to"].isin(sites)]
    supplier, tree = _suppliers(shipments, outflow), Tree()
    for site in sorted(sites, key=lambda site: (len(_chain(site, supplier)), site)):
        # What comes back from the sites that it supplies is a return.
        below = [other for other in sites if site in _chain(other, supplier)]
        received = shipments[(shipments["to"] == site) & ~shipments["site"].isin(below)]
        if site in served or site in supplier.values():
            given = received["site"].isin([*served, *supplier.values()])
            tree.add(site, supplier.get(site), received[given])
    return tree if supplier or tree.lanes else None


def _suppliers(shipments: pd.DataFrame, outflow: pd.Series) -> dict[str, str]:
    """A site that gets most of what it uses by transfer is supplied by its most frequent sender."""
    inflow = shipments.groupby(["to", "part"])["units"].sum().rename_axis(outflow.index.names)
    covered = (inflow.reindex(outflow.index).fillna(0) / outflow).clip(upper=1)
    share = covered.groupby(level="site").mean()
    supplier: dict[str, str] = {}
    for (sender, site), count in shipments[["site", "to"]].value_counts().items():
        if count >= _FEWEST and share.get(site, 0) >= 0.5 and site not in _chain(sender, supplier):
            supplier.setdefault(site, sender)
    return supplier


def _chain(site: str, supplier: dict[str, str]) -> list[str]:
    return [site, *(_chain(supplier[site], supplier) if site in supplier else ())]


def _neighbours(received: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    counts = received["site"].value_counts()
    for giver in counts.index[counts >= max(_FEWEST, counts.sum() / 10)][:_MOST_ASKED]:
        yield giver, received[received["site"] == giver]


def _fixed_weekdays(day: pd.Series) -> list[float]:
    """The one or two days of the week on which most shipments leave, if there are such."""
    counts = (day % 7).value_counts()
    busy = counts[3 * counts > counts.max()]
    is_habit = day.nunique() >= _FEWEST_DAYS and len(busy) <= 2 and busy.sum() >= 0.6 * len(day)
    return busy.index.tolist() if is_habit else []


def _time(shipments: pd.DataFrame) -> int:
    """In days. One that is booked out and in at once still takes time."""
    days = shipments["days"].dropna()
    return max(int(np.ceil(days.median())), 1) if len(days) else 1


def in_days(days: float) -> str:
    return f"{days:g} day{'s' * (days != 1)}"


def _shown(sender: str, shipments: pd.DataFrame) -> str:
    guess = "" if (shipments["days"] > 0).mean() >= 0.5 else ", a guess"
    return f"{shown(sender)} ({len(shipments):,} transfers; {in_days(_time(shipments))}{guess})"
