"""Synthetic fleets: assemblies and their components, at a depot, hubs and bases."""

from itertools import pairwise
from numbers import Integral, Real

import numpy as np
import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._core.types import Floats, Ints
from jaxinv._problem.problem import Problem
from jaxinv._problem.synthetic import numbered
from jaxinv._problem.tables.limits import MAX_LOCATIONS, MAX_PAIRS, MAX_PARTS

DEFAULTS = {"holding_rate": 0.2, "pipeline_holding": True}
_GROWTH = 2.2  # parts in an indenture, for each in the one above
_MOST_INDENTURES = 8
_SUBSYSTEM = 5  # assemblies that may have components in common
_DAY = 1 / 365


def synthetic_fleet(
    parts: int = 5000,
    indentures: int = 3,
    hubs: int = 3,
    bases: int = 20,
    common: float = 0.05,
    availability: float = 0.9,
    seed: int = 0,
) -> Problem:
    """A seeded, synthetic `fleet` problem, with a target of `availability` at every base.

    Prices and failure rates each span about three orders of magnitude, and assemblies differ
    widely in their number of components. A share `common` of the components has a second parent.
    """
    tables = synthetic_fleet_tables(parts, indentures, hubs, bases, common, availability, seed)
    return Problem(model="fleet", time_unit="year", defaults=DEFAULTS, **tables)


def synthetic_fleet_tables(
    parts: int,
    indentures: int,
    hubs: int,
    bases: int,
    common: float,
    availability: float,
    seed: int,
) -> dict[str, pd.DataFrame]:
    whole = all(isinstance(size, Integral) for size in (parts, indentures, hubs, bases, seed))
    shares = all(isinstance(share, Real) and 0 <= share < 1 for share in (common, availability))
    if not (
        whole
        and shares
        and 0 < indentures <= min(parts, _MOST_INDENTURES)
        and 0 <= hubs <= bases
        and bases > 0
        and seed >= 0
    ):
        raise InputError(
            f"A synthetic fleet needs whole numbers with 0 < indentures <= {_MOST_INDENTURES}, "
            "indentures <= parts, 0 <= hubs <= bases, bases > 0 and seed >= 0, and shares `common` "
            "and `availability` from 0 to below 1."
        )
    locations = 1 + hubs + bases
    if parts > MAX_PARTS or locations > MAX_LOCATIONS or parts * locations > MAX_PAIRS:
        raise InputError(
            f"The limits are {MAX_PARTS:,} parts, {MAX_LOCATIONS:,} locations and "
            f"{MAX_PAIRS:,} pairs of them. Ask for fewer."
        )
    random = np.random.default_rng(seed)
    weights = _GROWTH ** np.arange(indentures)
    counts = 1 + np.floor((parts - indentures) * weights / weights.sum()).astype(int)
    counts[-1] += parts - counts.sum()
    price, component, parent, share = _structure(random, counts, common)

    assemblies, skus = int(counts[0]), numbered("P", parts)
    per_system = np.ones(parts, int)
    per_system[:assemblies] = random.choice([1, 2, 4], assemblies, p=[0.7, 0.22, 0.08])
    systems = random.integers(6, 37, bases)
    use = systems * random.lognormal(0, 0.25, bases)
    failures = random.lognormal(np.log(0.12), 1.1, assemblies) * per_system[:assemblies]
    hub_names, base_names = numbered("H", hubs), numbered("B", bases)

    def by_echelon(at_hubs: tuple[float, float], at_bases: tuple[float, float]) -> Floats:
        return np.append(random.uniform(*at_hubs, hubs), random.uniform(*at_bases, bases)).round(4)

    return {
        "parts": pd.DataFrame(
            {
                "sku": skus,
                "price": np.maximum(price, 1).round(2),
                "lead_time": random.uniform(25 * _DAY, 100 * _DAY, parts).round(4),
                "per_system": per_system,
            }
        ),
        "structure": pd.DataFrame({"sku": skus[component], "parent": skus[parent], "share": share}),
        "locations": pd.DataFrame(
            {
                "location": [*hub_names, *base_names],
                "supplier": [""] * hubs
                + [hub_names[at % hubs] if hubs else "" for at in range(bases)],
                "systems": [0] * hubs + systems.tolist(),
                "ship_time": by_echelon((6 * _DAY, 14 * _DAY), (2 * _DAY, 6 * _DAY)),
                "local_repair_share": by_echelon((0.3, 0.6), (0.1, 0.4)),
                "local_repair_time": by_echelon((8 * _DAY, 20 * _DAY), (3 * _DAY, 8 * _DAY)),
            }
        ),
        "demand": pd.DataFrame(
            {
                "sku": np.repeat(skus[:assemblies], bases),
                "location": np.tile(base_names, assemblies),
                "rate": np.outer(failures, use).ravel().round(4),
            }
        ),
        "targets": pd.DataFrame({"location": base_names, "min_fleet_availability": availability}),
    }


def _structure(
    random: np.random.Generator, counts: Ints, common: float
) -> tuple[Floats, Ints, Ints, Floats]:
    """Prices, and the rows of `structure`. An indenture's parts are in their parents' order."""
    price = random.lognormal(np.log(15_000), 1.1, counts[0])
    subsystem = np.arange(counts[0]) // _SUBSYSTEM
    component, parent = np.zeros((2, 0), int)
    for above, count in pairwise(counts):
        complexity = random.gamma(2, size=above)
        main = np.sort(random.choice(above, count, p=complexity / complexity.sum()))
        first, last = (
            np.searchsorted(subsystem, subsystem[main], side) for side in ("left", "right")
        )
        second = random.integers(first, last)
        shared = np.flatnonzero((random.random(count) < common) & (second != main))
        offset = len(price) - above
        component = np.concatenate([component, len(price) + np.append(np.arange(count), shared)])
        parent = np.concatenate([parent, offset + main, offset + second[shared]])
        worth = random.lognormal(0, 0.9, count)
        worth *= random.uniform(0.3, 0.7, above)[main] / np.bincount(main, worth)[main]
        price, subsystem = np.append(price, price[offset + main] * worth), subsystem[main]
    cause = random.gamma(1.5, size=len(parent))
    cause *= random.uniform(0.6, 0.95, len(price))[parent] / np.bincount(parent, cause)[parent]
    return price, component, parent, np.floor(cause * 1e4) / 1e4
