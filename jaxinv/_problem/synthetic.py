"""Synthetic portfolios with the traits that Kranenburg reports of ASML's (2.4.2 and 6.7)."""

from numbers import Integral

import numpy as np
import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._problem.problem import Problem
from jaxinv._problem.tables.limits import MAX_PAIRS

DEFAULTS = {
    "max_wait": "0.15 day",
    "holding_rate": "0.25/year",
    "lead_time": "14 days",
    "lateral_time": "0.5 day",
    "lateral_cost": 500,
    "emergency_time": "2 days",
    "emergency_cost": 1000,
}
_PRICE_DECADES = 6
_MEAN_RATE, _LOWEST_RATE, _HIGHEST_RATE = 0.25, 0.0005, 39  # a year, of one part in one group
_MACHINE_TYPES = 6


def synthetic_problem(
    parts: int = 1451, locations: int = 19, mains: int = 4, groups: int = 27, seed: int = 0
) -> Problem:
    """A seeded, synthetic `pooling` problem, by default of the size of ASML's American network.

    Prices span six orders of magnitude. Demand is sparse and skewed, and dear parts fail less.
    """
    tables = synthetic_tables(parts, locations, mains, groups, seed)
    return Problem(model="pooling", time_unit="year", defaults=DEFAULTS, **tables)


def synthetic_tables(
    parts: int, locations: int, mains: int, groups: int, seed: int
) -> dict[str, pd.DataFrame]:
    whole = all(isinstance(size, Integral) for size in (parts, locations, mains, groups, seed))
    if not (
        whole and parts > 0 and 0 <= mains <= locations and 0 < locations <= groups and seed >= 0
    ):
        raise InputError(
            "A synthetic problem needs whole numbers with parts > 0, seed >= 0, "
            "0 <= mains <= locations and 0 < locations <= groups."
        )
    if parts * groups > MAX_PAIRS:
        raise InputError(f"parts times groups is above {MAX_PAIRS:,}. Ask for fewer.")
    random = np.random.default_rng(seed)
    decades = _PRICE_DECADES * random.beta(2.5, 2.5, parts)
    decades[decades.argmin()], decades[decades.argmax()] = 0, _PRICE_DECADES

    # A group runs one type of machine, and each type is built from about half of all parts.
    built_from = random.random((parts, _MACHINE_TYPES)) < random.beta(1.2, 1.4, (parts, 1))
    machine = random.integers(_MACHINE_TYPES, size=groups)
    built_from[np.arange(parts), random.choice(machine, parts)] = True
    part, group = np.nonzero(built_from[:, machine])
    fragility = np.exp(random.normal(-0.35 * decades, 1.5))
    rate = fragility[part] * random.lognormal(0, 0.6, groups)[group]
    rate *= random.lognormal(0, 0.5, len(part))
    rate = np.clip(rate * _MEAN_RATE / rate.mean(), _LOWEST_RATE, _HIGHEST_RATE)

    skus, sites, fleets = numbered("P", parts), numbered("W", locations), numbered("G", groups)
    return {
        "parts": pd.DataFrame({"sku": skus, "price": np.round(10**decades, 2)}),
        "demand": pd.DataFrame({"sku": skus[part], "group": fleets[group], "rate": rate.round(4)}),
        "groups": pd.DataFrame({"group": fleets, "location": sites[np.arange(groups) % locations]}),
        "locations": pd.DataFrame(
            {
                "location": sites,
                "role": np.where(np.arange(locations) < mains, "main", "regular"),
                # A main asks the others going round, which is the default order.
                "asks": [
                    sites[site % mains] if site >= mains > 0 else "" for site in range(locations)
                ],
            }
        ),
    }


def numbered(letter: str, count: int) -> np.ndarray:
    return np.array(
        [f"{letter}{number:0{len(str(count))}}" for number in range(1, count + 1)], object
    )
