"""One plan evaluated under a whole family of scenarios.

Parts do not affect each other. So each pair of factors on rates and lead times becomes a copy of
the parts in one long network, which the model evaluates as a single batch.
"""

from dataclasses import fields, replace

import numpy as np

from jaxinv import _models
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.options import TARGET_ROUNDING
from jaxinv._core.types import Floats, Ints
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._sweeps.families import Factors, cost_terms, is_priced
from jaxinv._sweeps.job import Job
from jaxinv._sweeps.rows import Piece, row_table

COPIED_COLUMNS = ("rate", "lead_time")


def evaluate_all(job: Job, template: Network, members: Ints, factors: Factors) -> Piece | None:
    """Leaves out the members that need a closer look."""
    pairs = np.column_stack([factors[name] for name in COPIED_COLUMNS])
    distinct, copy = np.unique(pairs, axis=0, return_inverse=True)
    plan, load = job.plan_in(template), distinct.prod(axis=1)
    try:
        # `auto` chooses an evaluation by the size of a problem, so ask it at both extremes.
        lightest, heaviest = (
            _models.build(_copies(template, distinct[[at]])).evaluate(plan)
            for at in (load.argmin(), load.argmax())
        )
        evaluation = heaviest.evaluation
        model = _models.build(replace(_copies(template, distinct), evaluation=evaluation))
    except InputError:
        return None
    if lightest.evaluation != evaluation or not isinstance(model, MultiItemModel):
        return None

    policies = np.tile(model.policies_of(plan), (len(distinct), 1))
    costs, waits = model.itemised(np.arange(len(policies)), policies)
    by_copy = len(distinct), len(template.parts.sku)
    terms = cost_terms(costs, is_priced(model.network)).reshape(-1, *by_copy).sum(axis=2)
    cost = np.einsum("sk,ks->s", factors.on_costs(costs), terms[:, copy])
    terms = np.stack([wait.reshape(*by_copy, -1).sum(axis=1) for wait in waits.values()])
    # The long network weighs each wait by the demand of all copies together.
    weight = distinct[:, 0].sum() / pairs[:, :1]
    wait = weight * np.einsum("sj,jsg->sg", factors.on_waits(waits), terms[:, copy])
    wait[:, heaviest.groups["wait"].isna()] = np.nan  # the input may give no way to know it

    known = np.isfinite(cost)
    limits = template.groups.max_wait * factors["max_wait"][:, None]
    missed = (wait > limits * (1 + TARGET_ROUNDING))[known]
    figures = {
        "scenario": members[known],
        "status": np.where(missed.any(axis=1), "infeasible", "feasible"),
        "cost": cost[known],
        "evaluation": [evaluation] * len(missed),
        "units": np.full(len(missed), plan.stock.sum()),
        "reason": [
            " ".join(f"Group '{name}' misses its target." for name in template.groups.name[groups])
            or None
            for groups in missed
        ],
    }
    rows = row_table(template, figures, wait[known])
    return Piece(rows, None, template.warnings) if known.any() else None


def _copies(network: Network, factors: Floats) -> Network:
    """A copy of the parts for each row of factors, on their rates and their lead times."""
    parts, count = network.parts, len(network.parts.sku)
    on_rate, on_lead_time = np.repeat(factors, count, axis=0).T
    columns = {
        column.name: np.tile(getattr(parts, column.name), len(factors))
        for column in fields(parts)
        if column.name != "carried"
    }
    columns["lead_time"] = columns["lead_time"] * on_lead_time

    def where(table: str, index: int | None, column: str) -> str:
        return network.where(table, index % count if index and table == "parts" else index, column)

    return replace(
        network,
        parts=replace(parts, carried={}, **columns),
        rate=np.tile(network.rate, (len(factors), 1)) * on_rate[:, None],
        today=None,
        where=where,
    )
