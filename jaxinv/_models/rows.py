"""Targets as linear rows over the parts.

A model says how far a policy falls short for each group. A target's row adds that up over the
parts and groups in its scope:

    usage[p, r] = on_parts[p, r] * sum over g of on_groups[g, r] * volume[p, g] * shortage[p, g]

`volume` is the rate of demand. `on_parts` holds the price where a target counts value, and divides
by the scope's total where the target is a mean. By Little's law, backorders are the wait summed in
this way and not divided.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.targets import Target
from jaxinv._core.types import Floats

WAIT = "wait"  # the mean wait of a unit
UNFILLED = "unfilled"  # the share of units not met at once from the location's own shelf
UNFILLED_LINES = "unfilled_lines"  # the share of orders not met whole in that way

# Some of the above by name, each [N, G]; or the price of one unit of each, [P, G].
Shortage = Mapping[str, Any]  # NumPy's arrays, or inside a program JAX's

KIND_OF = {
    "wait": WAIT,
    "backorders": WAIT,
    "fill_rate": UNFILLED,
    "value_fill_rate": UNFILLED,
    "line_fill_rate": UNFILLED_LINES,
}
SUMS = ("backorders",)
_MOST_CELLS = 20_000_000  # parts times rows


class Rows(NamedTuple):
    """Arrays only, so that `usage` also runs inside a program."""

    volume: Mapping[str, Floats]  # [P, G] for each kind of shortage that some row limits
    on_groups: Mapping[str, Floats]  # [G, R] likewise; empty if row g is just group g's wait
    on_parts: Floats  # [P, R]

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(self.volume)

    def of_parts(self, parts: Any) -> "Rows":
        volume = {kind: each[parts] for kind, each in self.volume.items()}
        return Rows(volume, self.on_groups, self.on_parts[parts])

    def usage(self, parts: Any, shortage: Shortage) -> Any:
        """[N, R], of policies of these parts."""
        if not self.on_groups:
            return shortage[WAIT] * self.volume[WAIT][parts]
        first, *others = (
            (shortage[kind] * self.volume[kind][parts]) @ self.on_groups[kind]
            for kind in self.kinds
        )
        return sum(others, first) * self.on_parts[parts]

    def prices(self, multipliers: Any) -> Shortage:
        """What each kind of shortage costs at multipliers [R] or [P, R]. 0 if no row limits it."""
        prices = dict.fromkeys(KIND_OF.values(), 0 * self.volume[self.kinds[0]])
        if not self.on_groups:
            return prices | {WAIT: self.volume[WAIT] * multipliers}
        by_row = self.on_parts * multipliers
        return prices | {
            kind: self.volume[kind] * (by_row @ self.on_groups[kind].T) for kind in self.kinds
        }

    def shares(self) -> Floats:
        """Each part's usage, [P, R], if all its shortages were 1."""
        ones = {kind: np.ones_like(volume) for kind, volume in self.volume.items()}
        return self.usage(np.arange(len(self.on_parts)), ones)


def late_kind(within: float) -> str:
    """The share of units that do not reach the customer within this time, from anywhere."""
    return f"late {within!r}"


def kind_of(target: Target) -> str:
    return KIND_OF[target.measure] if target.within is None else late_kind(target.within)


def row_targets(network: Network, apart: Sequence[Target] = ()) -> tuple[Target, ...]:
    """The target of each row. Where `targets` needs no row, every group has one."""
    left_out = set(map(id, apart))
    service = tuple(t for t in network.service_targets if id(t) not in left_out)
    return service if any(target.row is not None for target in service) else network.group_waits


def unit_weights(network: Network, target: Target) -> Floats | float:
    """How much a unit of each part in a target's scope counts."""
    return network.parts.price[target.parts] if target.measure == "value_fill_rate" else 1.0


def rows_of(network: Network, targets: Sequence[Target], order_rate: Floats | None = None) -> Rows:
    """`order_rate`, [P, G], is needed only where an order may be for several units."""
    parts, groups = network.rate.shape
    if len(targets) == groups and all(target.row is None for target in targets):
        return Rows({WAIT: network.demand_shares}, {}, np.ones((parts, 0)))
    if parts * len(targets) > _MOST_CELLS:
        raise InputError(
            f"{network.where('targets', None, '')}: {len(targets):,} service targets over "
            f"{parts:,} parts are too many; their product may be {_MOST_CELLS:,}. Put the parts "
            "into classes by a column of `parts`, and give each class a target."
        )
    kinds = [kind_of(target) for target in targets]
    volume = {
        kind: order_rate if kind == UNFILLED_LINES and order_rate is not None else network.rate
        for kind in dict.fromkeys(kinds)
    }
    in_scope = np.column_stack([target.groups for target in targets])
    on_groups = {kind: 1.0 * in_scope * (np.array(kinds) == kind) for kind in volume}
    on_parts = np.zeros((parts, len(targets)))
    for row, target in enumerate(targets):
        on_parts[target.parts, row] = unit_weights(network, target)
    total = network.copy_totals(Rows(volume, on_groups, on_parts).shares())
    is_mean = np.array([target.measure not in SUMS for target in targets])
    return Rows(volume, on_groups, on_parts / np.where(is_mean & (total > 0), total, 1))
