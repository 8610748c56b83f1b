"""What the models' kernels share: the figures of a plan, and what a sweep must know to run one."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core.cover import ROUNDING
from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints
from jaxinv._engine.kernel import Kernel, Scenario
from jaxinv._models.rows import UNFILLED, WAIT, Shortage
from jaxinv._runtime.chunks import pad_rows
from jaxinv._runtime.programs import STATIC


class OnDevice(NamedTuple):
    """A model's kernel. Scenarios' factors are relative to that model."""

    kernel: Kernel
    scenario_bytes: int  # of working memory
    multipliers: Floats  # [R]: a first guess, for usage as a share of the limits
    policies: Floats | None = None  # for a pricer that starts from a like scenario's
    is_exact: bool = True  # whether pricing finds every part's best policy
    fewest_together: int = 1  # scenarios, so that a table which they share is read once for all
    least_limits: Floats | float = 0  # [R]: a scenario needs limits above these
    # Scenarios start from their values rounded to powers of these, each solved from the one before.
    anchor_ratios: tuple[float, ...] = (2**0.5,)


def cover_of(network: Network) -> tuple[Floats, Floats] | None:
    """The units that max_cover allows, and their floor, [P, L] each."""
    if network.cover is None or not network.has_cover_limit:
        return None
    units = np.full(network.cover.rate.shape, np.inf)
    for target in network.targets:
        if target.name == "max_cover":
            own = network.cover.rate[target.cells] * target.limit
            units[target.cells] = np.minimum(units[target.cells], own)
    return units, network.cover.floor.astype(float)


def within_cover(most: Array, cover: tuple[Array, Array] | None, on_rate: Array | float) -> Array:
    if cover is None:
        return most
    return jnp.minimum(most, jnp.maximum(jnp.floor(cover[0] * on_rate * ROUNDING), cover[1]))


class Figures(NamedTuple):
    wait: Array  # [G]
    fill_rate: Array
    units: Array
    investment: Array
    purchase: Array
    decisions: dict[str, Array]  # [P, L] by column of the plan, if plans are kept


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Parts:
    """What every kernel knows of the parts, in its own order and padded with some that are idle."""

    demand_shares: Array  # [N, G]
    unit_shares: Array  # [N, G]: of all demand
    price: Array  # [N]
    owned: Array
    is_priced: Array  # whether the holding cost comes from the price
    place: Array  # [P]: where each part of the problem stands
    keeps_plans: bool = field(metadata=STATIC)

    @staticmethod
    def of(
        network: Network, keeps_plans: bool, order: Ints | None = None, count: int = 0
    ) -> "Parts":
        order = np.arange(len(network.rate)) if order is None else order
        rate, parts = network.rate, network.parts
        columns = network.demand_shares, rate / (rate.sum() or 1), parts.price, network.owned
        arrays: Any = [
            pad_rows(column[order], max(count, len(order)), 0)
            for column in (*columns, ~np.isnan(parts.holding_rate))
        ]
        return Parts(*arrays, np.argsort(order), keeps_plans)  # type: ignore[call-arg]

    def on_holding(self, scenario: Scenario) -> Array:
        """The factor on each part's holding cost."""
        from_price = jnp.where(self.is_priced, scenario.factor("price", "holding_rate"), 1)
        return scenario.factor("holding_cost") * from_price

    def figures(self, scenario: Scenario, shortage: Shortage, **decisions: Array) -> Figures:
        """`decisions` are [N, L], and include `stock`."""
        units, price = decisions["stock"].sum(axis=1), self.price * scenario.factor("price")
        counts = units, jnp.maximum(units - self.owned, 0)
        investment, purchase = (jnp.where(count > 0, count * price, 0).sum() for count in counts)
        return Figures(
            (self.demand_shares * shortage[WAIT]).sum(axis=0),
            1 - (self.unit_shares * shortage[UNFILLED]).sum(),
            units.sum(),
            investment,
            purchase,
            {name: each[self.place].astype(int) for name, each in decisions.items()}
            if self.keeps_plans
            else {},
        )
