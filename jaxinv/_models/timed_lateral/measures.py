"""What an evaluation finds at each location, and the cost and service that follow from it.

Only operators are used here, so the same code serves host arrays and programs.
"""

from typing import Any, NamedTuple

from jaxinv._models.timed_lateral.system import Centres, Items


class Measures(NamedTuple):
    """A row per profile, and a column per centre unless noted."""

    on_hand: Any  # [N, 1 + C]
    backorders: Any  # [N, 1 + C]
    fill_rate: Any
    timely_share: Any  # served from the centre's shelf or its pipeline within the window
    adjusted_rate: Any  # own demand, less laterals received, plus laterals sent
    received: Any  # laterals per time unit
    in_transit: Any  # laterals on their way to the centre
    lateral_cost: Any
    settled: Any  # [N]: whether the adjusted rates converged


def costs_of(items: Items, profiles: Any, measures: Measures, centres: Centres) -> dict[str, Any]:
    """Equation 14."""
    whole = items.pipeline_holding
    held = whole * profiles.sum(axis=1) + ~whole * measures.on_hand.sum(axis=1)
    return {
        "holding": items.holding_cost * held,
        "pipeline": items.pipeline_cost * (measures.adjusted_rate * centres.ship_time).sum(axis=1),
        "lateral": measures.lateral_cost.sum(axis=1),
    }


def service_of(items: Items, measures: Measures) -> tuple[Any, Any, Any]:
    """Direct service (equation 12), service in the window (13), and each centre's mean wait."""
    demand = items.rate.sum(axis=1)
    not_direct = items.rate - measures.adjusted_rate * measures.fill_rate + measures.received
    late = measures.adjusted_rate * (1 - measures.timely_share)
    return (
        1 - per(not_direct.sum(axis=1), demand).clip(0, 1),
        1 - per(late.sum(axis=1), demand),
        per(measures.backorders[:, 1:] + measures.in_transit, items.rate),
    )


def per(amount: Any, rate: Any) -> Any:
    """`amount` / `rate`, and 0 where there is no demand."""
    return (rate > 0) * amount / (rate + (rate == 0))
