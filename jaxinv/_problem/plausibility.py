"""Values that are valid, but probably in another unit or no real values at all."""

from collections.abc import Iterator

import numpy as np

from jaxinv._core.network import Network
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Floats
from jaxinv._problem.faults import listed

# In years. The longest real lead times, of large forgings, are about three.
_LONGEST_LEAD_TIME, _LONGEST_OTHER_TIME = 4, 1
_HOLDING_RATES = (0.005, 1.0)  # a year
_LOWEST_SHARE = 0.02  # of a target for service: 0.95% is a slip for 95%
_NINES = 10.0 ** np.arange(5, 13)  # a price of 99999 or 99999.99 stands for none
# Poisson demand has a variance of once its mean. Chance alone puts a few rows above twice that.
LUMPY_RATIO, _LUMPY_SHARE = 2.0, 0.1


def implausible(network: Network) -> list[str]:
    return [
        *_long_times(network),
        *_holding_rates(network),
        *_low_targets(network),
        *_placeholders(network),
    ]


def remarkable(network: Network) -> list[str]:
    """What is common in real data, and still worth a look."""
    sku, lead_time = network.parts.sku, network.parts.lead_time
    demanded = np.asarray(network.rate.any(axis=1))
    remarks = []
    if (instant := (lead_time == 0) & demanded).any():
        remarks.append(
            f"{network.where('parts', int(instant.argmax()), 'lead_time')}: a lead time of 0, "
            f"which calls for next to no stock, is given for {listed(sku[instant])}."
        )
    for table in network.own_tables.values():  # a component's demand follows from its parents'
        demanded[table.get("sku", [])] = True
    if not demanded.all():
        remarks.append(f"There is no demand for {listed(sku[~demanded])}.")
    return remarks


def is_often_lumpy(variance_to_mean: Floats, rate: Floats) -> bool:
    """Whether more rows, or more of the demand, are lumpy than chance explains."""
    lumpy = variance_to_mean > LUMPY_RATIO
    return bool(lumpy.any() and max(lumpy.mean(), np.average(lumpy, weights=rate)) >= _LUMPY_SHARE)


def _long_times(network: Network) -> Iterator[str]:
    parts, locations, unit = network.parts, network.locations, network.time_unit
    year = convert_time(1, "year", unit)

    def too_long(times: Floats, years: float) -> np.ndarray:
        return np.isfinite(times) & (times > years * year * (1 + 1e-9))

    def message(place: str, times: Floats) -> str:
        years = listed([float(f"{time / year:.3g}") for time in np.unique(times)[::-1][:20]], 3)
        return (
            f"{place}: this is {years} years. Without a unit, a number is in {unit}s; give one "
            'with the value, as in "30 days", or behind a header in [columns], as in "LT [day]".'
        )

    for table, name, times in (
        ("parts", "lead_time", parts.lead_time),
        ("supply", "lead_time_sd", network.supply_times.lead_time_sd.ravel()),
        ("supply", "review_period", network.supply_times.review_period.ravel()),
        ("parts", "emergency_time", parts.emergency_time),
        ("locations", "ship_time", locations.ship_time),
        ("locations", "local_repair_time", locations.local_repair_time),
        ("groups", "max_wait", network.groups.max_wait),
        ("lanes", "lateral_time", network.lanes.lateral_time.ravel()),
    ):
        long = too_long(times, _LONGEST_LEAD_TIME if name == "lead_time" else _LONGEST_OTHER_TIME)
        if long.any() and network.declaration.uses(name):
            index = None if table in ("lanes", "supply") else int(long.argmax())
            yield message(network.where(table, index, name), times[long])
    for target in network.listed_targets:
        limit = np.array([target.limit])
        if target.name == "max_wait" and too_long(limit, _LONGEST_OTHER_TIME).any():
            yield message(network.place_of(target), limit)
            break


def _holding_rates(network: Network) -> Iterator[str]:
    """Holding rates are quoted by the year, but a bare number is per `time_unit`."""
    yearly = network.parts.holding_rate * convert_time(1, "year", network.time_unit)
    lowest, highest = _HOLDING_RATES
    odd = (yearly > highest * (1 + 1e-9)) | ((yearly > 0) & (yearly < lowest))
    if odd.any():
        part = int(odd.argmax())
        share = f"{yearly[part]:,.0%}" if yearly[part] > highest else f"{yearly[part]:.2%}"
        yield (
            f"{network.where('parts', part, 'holding_rate')}: this is {share} of the price a "
            f'year. A bare number is a share per {network.time_unit}; write "20%/year".'
        )


def _low_targets(network: Network) -> Iterator[str]:
    for target in network.listed_targets:
        if target.name.endswith(("fill_rate", "availability")) and 0 < target.limit < _LOWEST_SHARE:
            yield f'{network.place_of(target)}: this is {target.limit:.2%}. Write 0.95 or "95%".'
            break


def _placeholders(network: Network) -> Iterator[str]:
    parts = network.parts
    days = parts.lead_time * convert_time(1, network.time_unit, "day")
    for name, nines in (
        ("price", np.isin(np.floor(parts.price) + 1, _NINES)),
        ("lead_time", np.abs(days - 999) < 1e-6),
    ):
        if nines.any():
            yield (
                f"{network.where('parts', int(nines.argmax()), name)}: a row of nines may stand "
                f"for no value, at {listed(parts.sku[nines])}. If so, name it in the table's "
                f"option `blank`, and give {name} in [defaults]."
            )
