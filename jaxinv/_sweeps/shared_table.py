"""The Lagrangian method for a whole family at once, on one table of policies."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._engine.table import layout
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.rows import UNFILLED
from jaxinv._runtime.chunks import map_chunks, side_by_side
from jaxinv._runtime.programs import to_device
from jaxinv._solvers.ascent.blocks import padded_parts
from jaxinv._solvers.ascent.itemised import Answer, ItemisedBlocks, ascend_all
from jaxinv._solvers.ascent.lagrangian import first_table
from jaxinv._solvers.portfolio import Table
from jaxinv._solvers.targets import Targets
from jaxinv._sweeps.families import Factors, is_priced
from jaxinv._sweeps.rows import (
    Figures,
    Piece,
    joined,
    plan_rows,
    row_table,
    stock_figures,
    verdicts,
)

_MOST_SIDE_BY_SIDE = 32  # on a CPU, where scenarios fill the vector registers


class SharedTable:
    """The table of a family's template. It grows when a member needs more."""

    def __init__(self, model: MultiItemModel, factors: Factors, keeps_plans: bool) -> None:
        self.model, self._targets, self._keeps_plans = model, Targets.of(model), keeps_plans
        self._priced = is_priced(model.network)
        tightest = (factors["emergency_time"] / factors["max_wait"]).max(initial=1e-9)
        tightened = self._targets._replace(scale=self._targets.scale * tightest)
        # A target of zero has no scale that a factor could carry over.
        self.table = first_table(model, tightened) if model.limits.all() else None
        if self.table is not None:
            self._lay_out(self.table)

    def run(self, members: Ints, factors: Factors) -> Piece | None:
        """Leaves out the members that the table cannot be made to serve."""
        pieces, waiting = [], np.arange(len(members))
        while self.table is not None and not self.model.lost_policies:
            answer = self.ascend([each[waiting] for each in self.batch(factors)])
            parts = len(self._priced)
            ceiling = answer.ceiling[:, :parts] / factors.holding(self._priced)[waiting]
            covered = ((ceiling <= self.table.unlisted_cost) | self.model.pinned).all(axis=1)
            rows = self._column[answer.slot[:, :parts]]
            on_waits = self._on_waits(factors)[waiting]
            wait = np.einsum("sj,jsg->sg", on_waits, self._waits[:, rows].sum(axis=2))
            limits = self.model.limits * factors["max_wait"][waiting, None]
            met = (wait <= limits * (1 + TARGET_ROUNDING)).all(axis=1)
            if (done := covered & met & np.isfinite(answer.cost)).any():
                found = rows[done], wait[done], answer.cost[done], answer.bound[done]
                solved = waiting[done]
                pieces.append(self._piece(members[solved], factors.take(solved), *found))
            waiting = waiting[~covered]
            longer = self.model.deepened(ceiling[~covered].max(axis=0)) if len(waiting) else None
            if longer is None:
                break
            self.table = longer
            self._lay_out(longer)
        return joined(pieces)

    def ascend(self, batch: Sequence[Floats]) -> Answer:
        row_bytes = self.terms.costs[0].nbytes * (1 + len(self.model.limits))
        together = side_by_side(row_bytes, _MOST_SIDE_BY_SIDE)
        return map_chunks(ascend_all, tuple(batch), to_device(self.terms), together=together)

    def batch(self, factors: Factors) -> tuple[Floats, Floats]:
        """Waits are measured against their targets, so a target's factor divides them."""
        priced = factors.holding(np.array([True]))[:, 0]
        on_costs = np.column_stack([*(factors[name] for name in self._cost_names), priced])
        return on_costs, self._on_waits(factors) / factors["max_wait"][:, None]

    def _on_waits(self, factors: Factors) -> Floats:
        return np.column_stack([factors[name] for name in self._wait_names])

    def _piece(
        self, members: Ints, factors: Factors, rows: Ints, wait: Floats, cost: Floats, bound: Floats
    ) -> Piece:
        model, network, stock = self.model, self.model.network, self._policy[rows]
        price = np.outer(factors["price"], network.parts.price)
        figures: Figures = {
            "scenario": members,
            "cost": cost,
            **verdicts(cost, bound, np.ones(len(cost), bool)),
            "evaluation": [model.evaluation] * len(members),
            "fill_rate": 1 - self._unfilled[rows].sum(axis=1),
            **stock_figures(stock.sum(axis=2), price, network.owned),
        }
        return Piece(
            row_table(network, figures, wait),
            plan_rows(network, members, {"stock": stock}) if self._keeps_plans else None,
            (*network.warnings, *model.warnings),
        )

    def _lay_out(self, table: Table) -> None:
        columns, targets = table.columns, self._targets
        costs, waits = self.model.itemised(columns.part, columns.policy)
        self._cost_names, self._wait_names = list(costs), list(waits)
        rate, self._policy = self.model.network.rate, columns.policy
        unfilled = self.model.assess(columns.part, columns.policy, [UNFILLED]).shortage[UNFILLED]
        self._unfilled = (rate[columns.part] * unfilled).sum(axis=1) / (rate.sum() or 1)
        self._waits = np.stack(list(waits.values()))
        column, owner = layout(columns.part)
        self._column = column.ravel()
        usable = (column >= 0) & np.isfinite(columns.cost)[column]
        scaled = (self._waits * targets.scale).swapaxes(1, 2)
        unlisted = {name: table.unlisted_cost * (name == "holding_cost") for name in costs}
        self.terms = ItemisedBlocks(
            np.where(usable, _cost_terms(costs, self._priced[columns.part])[:, column], np.inf),
            np.where(usable, scaled[..., column], 0),
            owner,
            padded_parts(_cost_terms(unlisted, self._priced).T).T,
            targets.room,
            targets.scaled(self.model.demand),
        )


def _cost_terms(costs: Mapping[str, Floats], priced: Bools) -> Floats:
    """Itemised costs as [K, N], with the holding cost of priced parts as a last term of its own."""
    terms = {name: np.where(priced & (name == "holding_cost"), 0, costs[name]) for name in costs}
    return np.stack([*terms.values(), np.where(priced, costs.get("holding_cost", 0), 0)])
