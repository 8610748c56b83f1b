"""A synthetic dealer with 12 sites. `python -m scripts.dealer` writes configs/dealer again."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv
from scripts.lumpy_history import draw_history

# Each site's share of the demand, its ship time in days, and the neighbours that it asks.
_SITES = {
    "Centre": (0.20, None, ()),
    "Ashby": (0.13, 1, ("Burton",)),
    "Burton": (0.10, 1, ("Ashby", "Corby")),
    "Corby": (0.05, 1, ("Burton", "Ashby")),
    "Denby": (0.11, 1, ("Elton",)),
    "Elton": (0.07, 1, ("Denby", "Filey")),
    "Filey": (0.04, 2, ("Elton", "Denby")),
    "Goole": (0.09, 2, ("Hexham",)),
    "Hexham": (0.06, 2, ("Goole",)),
    "Ilkley": (0.08, 1, ("Jarrow",)),
    "Jarrow": (0.04, 2, ("Ilkley", "Kendal")),
    "Kendal": (0.03, 2, ("Ilkley",)),
}
SITES = list(_SITES)
SHARES = np.array([share for share, _, _ in _SITES.values()])
CENTRE, *BRANCHES = SITES
TARGETS = [{"min_fill_rate": 0.90}, {"min_fill_rate": 0.98, "within": "1 day"}]
DEFAULTS = {"holding_rate": "20%/year", "order_cost": 25}

PROBLEM = """\
# Synthetic: a dealer's central warehouse and 11 branches, which borrow from each other.
model = "network"
time_unit = "day"

parts = "parts.csv"
history = "history.csv"
# The centre buys outside, in lots. A branch that is short asks its neighbours, then the centre.
locations = "locations.csv"
lanes = "lanes.csv"
# Branches are resupplied once a week.
supply = "supply.csv"
targets = [{ min_fill_rate = 0.90 }, { min_fill_rate = 0.98, within = "1 day" }]

[defaults]
holding_rate = "20%/year"
order_cost = 25
"""


def structure() -> dict[str, pd.DataFrame]:
    """The tables `locations`, `lanes` and `supply`."""
    locations, lanes = [{"location": CENTRE}], []
    for branch in BRANCHES:
        _, days, neighbours = _SITES[branch]
        asks = " > ".join([*neighbours, CENTRE])
        locations.append(
            {
                "location": branch,
                "supplier": CENTRE,
                "ship_time": f"{days} day{'s' * (days > 1)}",
                "asks": asks,
            }
        )
        lanes += [(neighbour, branch, "4 hours", 3) for neighbour in neighbours]
        lanes.append((CENTRE, branch, "18 hours", 5))
    return {
        "locations": pd.DataFrame(locations),
        "lanes": pd.DataFrame(lanes, columns=["from", "to", "lateral_time", "lateral_cost"]),
        "supply": pd.DataFrame({"location": BRANCHES, "review_period": "1 week"}),
    }


def dealer_problem(parts: pd.DataFrame, **given: object) -> jaxinv.Problem:
    """These parts at the 12 sites. Give a `history` or a `demand`, and any other key."""
    usual = {"model": "network", "time_unit": "day", "targets": TARGETS, "defaults": DEFAULTS}
    return jaxinv.Problem(parts=parts, **usual | structure() | given)


def dealt(history: pd.DataFrame, seed: int) -> pd.DataFrame:
    """One site's history (sku, then periods), with each cell given to a site drawn at random."""
    cells = history.iloc[:, 1:].to_numpy()
    site = np.random.default_rng(seed).choice(len(SITES), cells.shape, p=SHARES)
    by_site = cells[:, None, :] * (site[:, None, :] == np.arange(len(SITES))[:, None])
    table = pd.DataFrame(by_site.reshape(-1, cells.shape[1]), columns=history.columns[1:])
    table.insert(0, "location", np.tile(SITES, len(history)))
    table.insert(0, "sku", np.repeat(history.iloc[:, 0].to_numpy(), len(SITES)))
    return table


def draw_dealer(parts: int, periods: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A `parts` table, and a monthly `history` in which every site draws its own orders."""
    listed, history = draw_history(
        parts, periods, seed, locations=len(SITES), size=2.0, longest_lead_time=3
    )
    history["location"] = np.tile(SITES, parts)
    # Thinned to each site's share.
    chance = np.tile(SHARES / SHARES.max(), parts)[:, None]
    history.iloc[:, 2:] *= np.random.default_rng(seed).random((len(history), periods)) < chance
    listed["pack_size"] = np.where(listed["price"] < 10, 10, 1)
    return listed, history


def example_files() -> dict[str, str]:
    parts, history = draw_dealer(60, 36, seed=1)
    tables = {"parts": parts, "history": history[history.iloc[:, 2:].any(axis=1)], **structure()}
    options = {"index": False, "lineterminator": "\n", "float_format": "%.2f"}
    return {"problem.toml": PROBLEM} | {f"{n}.csv": t.to_csv(**options) for n, t in tables.items()}


if __name__ == "__main__":
    folder = Path(__file__).parent.parent / "configs" / "dealer"
    folder.mkdir(exist_ok=True)
    for file, content in example_files().items():
        (folder / file).write_text(content, encoding="utf-8")
