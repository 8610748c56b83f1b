"""What is kept of each scenario: a row of figures and, on request, its plan."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jaxinv._core.network import Network
from jaxinv._core.types import Floats, Ints

# Every row has these. The waits of single groups and a model's own measures stand before `reason`.
OUTCOMES = {
    "scenario": pa.int64(),
    "status": pa.string(),
    "cost": pa.float64(),
    "lower_bound": pa.float64(),
    "gap": pa.float64(),
    "bound_estimate": pa.float64(),
    "evaluation": pa.string(),
    "units": pa.float64(),
    "wait": pa.float64(),
    "reason": pa.string(),
}
MEASURES = ("direct", "in_window", "backorders", "availability")
_MOST_GROUPS_LISTED = 25
_MOST_WARNINGS = 50


class Piece(NamedTuple):
    """Some finished scenarios."""

    rows: pa.Table
    plans: pa.Table | None = None
    warnings: tuple[str, ...] = ()


def is_outcome(column: str) -> bool:
    return column in OUTCOMES or column in MEASURES or column.startswith("wait.")


def row_table(network: Network, figures: Mapping[str, Any], wait: Floats | None) -> pa.Table:
    """`figures` holds a list or an array for each column that is known. `wait` is [S, G]."""
    figures, count = dict(figures), len(figures["scenario"])
    if wait is not None:
        figures["wait"] = np.fmax.reduce(wait, axis=1)
        if 1 < wait.shape[1] <= _MOST_GROUPS_LISTED:
            figures |= {f"wait.{name}": wait[:, at] for at, name in enumerate(network.groups.name)}
    kinds = OUTCOMES | {name: pa.float64() for name in figures if name not in OUTCOMES}
    return pa.table(
        {
            name: pa.array(figures.get(name, [None] * count), kind, from_pandas=True)
            for name, kind in kinds.items()
        }
    )


def plan_rows(network: Network, scenarios: Ints, columns: Mapping[str, np.ndarray]) -> pa.Table:
    """A row for every scenario, part and location. `columns` holds [S, P, L] arrays."""
    shape = len(scenarios), len(network.parts.sku), len(network.locations.name)
    scenario, part, location = (index.ravel() for index in np.indices(shape))
    return pa.table(
        {
            "scenario": scenarios[scenario],
            "sku": pa.array(network.parts.sku, pa.string()).take(part),
            "location": pa.array(network.locations.name, pa.string()).take(location),
            **{name: values.ravel() for name, values in columns.items()},
        }
    )


def stacked(tables: Sequence[pa.Table]) -> pa.Table:
    return pa.concat_tables(tables, promote_options="permissive").combine_chunks()


def distinct_warnings(lists: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for texts in lists for text in texts))[:_MOST_WARNINGS]


def joined(pieces: Sequence[Piece]) -> Piece | None:
    if not pieces:
        return None
    plans = [piece.plans for piece in pieces if piece.plans is not None]
    return Piece(
        stacked([piece.rows for piece in pieces]),
        stacked(plans) if plans else None,
        distinct_warnings(piece.warnings for piece in pieces),
    )
