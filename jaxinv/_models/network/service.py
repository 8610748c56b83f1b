"""How a policy serves, whichever evaluation says so, and what that costs."""

from typing import Any, NamedTuple

from jaxinv._models.network.terms import Part
from jaxinv._models.rows import UNFILLED, UNFILLED_LINES, WAIT


class Service(NamedTuple):
    """Of N policies. Shares are of a site's own units, and fields are [N, L] unless they say."""

    unfilled: Any  # not met at once from the own shelf
    unfilled_lines: Any
    on_hand: Any
    backorders: Any  # customers' units that wait for the own shelf
    emergency: Any
    orders: Any  # from outside, per time
    borrowed: Any  # [N, L, A]: from each site that it asks
    overdue: Any  # [N, L, T]: waiting for the own shelf for longer than each of `Part.withins`


def costs_of(part: Part, stock: Any, service: Service) -> dict[str, Any]:
    """Per time, [N] each."""
    xp = stock.__array_namespace__()
    held = xp.where(part.holds_pipeline[:, None], stock, service.on_hand).sum(axis=1)
    lateral = (service.borrowed * part.lateral_cost.mT).sum(axis=2)
    return {
        "holding": part.holding_cost * held,
        "ordering": part.order_cost * service.orders.sum(axis=1),
        "lateral": (part.rate * lateral).sum(axis=1),
        "emergency": part.emergency_cost * (part.rate * service.emergency).sum(axis=1),
    }


def cost_of(part: Part, stock: Any, service: Service) -> Any:
    return sum(costs_of(part, stock, service).values())


def shortages_of(part: Part, service: Service, late_kinds: tuple[str, ...]) -> dict[str, Any]:
    """[N, L] each. A kind of lateness goes with each of `Part.withins`."""

    def elsewhere(on_lanes: Any, in_emergency: Any) -> Any:
        borrowed = (service.borrowed * on_lanes.mT).sum(axis=2)
        return borrowed + service.emergency * in_emergency[:, None]

    waiting = service.backorders / (part.rate + (part.rate == 0))
    found = {
        WAIT: waiting + elsewhere(part.lateral_time, part.emergency_time),
        UNFILLED: service.unfilled,
        UNFILLED_LINES: service.unfilled_lines,
    }
    for at, kind in enumerate(late_kinds):
        within = part.withins[:, at]
        slow = is_late(part.lateral_time, within[:, None, None])
        found[kind] = service.overdue[..., at] + elsewhere(
            slow, is_late(part.emergency_time, within)
        )
    return found


def is_late(time: Any, within: Any) -> Any:
    """24 hours are within a day, however either was rounded."""
    return time > within * (1 + 1e-9)
