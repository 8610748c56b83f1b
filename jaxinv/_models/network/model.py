"""The network under its approximate evaluation."""

import functools
import time
from collections.abc import Collection
from dataclasses import replace

import jax
import numpy as np

from jaxinv._core.lots import point_offset
from jaxinv._core.network import Network, Plan
from jaxinv._core.targets import LIMITS
from jaxinv._core.types import Floats, Ints
from jaxinv._demand import law_of
from jaxinv._engine.descent import PLACES
from jaxinv._models.kernels import OnDevice, Parts, cover_of
from jaxinv._models.multi_item import MultiItemModel
from jaxinv._models.network import kernel
from jaxinv._models.network.declaration import is_reorder_point
from jaxinv._models.network.exact import Exact
from jaxinv._models.network.kernel import NetworkKernel
from jaxinv._models.network.service import Service
from jaxinv._models.network.shelves import LEVELS
from jaxinv._models.network.streams import STATES
from jaxinv._models.network.tree import Tree
from jaxinv._models.reorder_point.model import ReorderPoint
from jaxinv._models.rows import WAIT, Rows
from jaxinv._runtime.chunks import map_chunks, pad_rows, round_up
from jaxinv._runtime.programs import to_device, to_host
from jaxinv._runtime.threads import device_memory
from jaxinv._solvers.portfolio import Columns, Pricing

_MOST_STEPS = 30
_FOR_LATER = 0.8  # of the time left; better multipliers gain more than further steps
_SLIGHT_GAIN = 1e-4  # of the mean value: a part that has gained less takes no further step
_CPU_TILE = 8  # parts: with their neighbours, some hundreds of policies
_FEWEST_PARTS = 64  # so that small problems share their programs
_OUTSIDE_TABLES = {*LIMITS, "emergency_time", "emergency_cost"}


class Approximate(Tree):
    def service(self, parts: Ints, policies: Ints) -> Service:
        batch = self._batch(parts, policies)
        found: Service = map_chunks(kernel.services, batch, self._kernel, row_bytes=self._row_bytes)
        return found

    def first_multipliers(self) -> Floats:
        """As if each shortage fell by a factor of e with a standard deviation more stock."""
        part = self.part
        mean = part.rate.sum(axis=1) * part.lead_time.max(axis=1)
        size = (part.unit_size * (part.rate > 0)).max(axis=1)
        cost = part.holding_cost @ np.sqrt((mean + size) * size) / len(self.limits)
        return np.where(np.isfinite(self.limits), (cost or 1) / np.maximum(self.limits, 1e-9), 0)

    def price(self, multipliers: Floats, near: Columns, prove: bool) -> Pricing:
        policies, parts = near.policy.copy(), np.flatnonzero(~self.pinned)
        value, priced = near.value(multipliers), self._priced(multipliers)
        with self.reserving(_FOR_LATER * max(self.deadline - time.monotonic(), 0)):
            for turn in range(_MOST_STEPS):
                # Only a step can lead to a first plan, but a proof needs none.
                if not len(parts) or ((turn or prove) and self.out_of_time()):
                    break
                found, after = map_chunks(
                    kernel.stepped,
                    (*self._batch(parts, policies[parts]), value[parts]),
                    *priced,
                    row_bytes=16 * self._row_bytes,
                )
                is_better = after < value[parts] * (1 - 1e-9)
                policies[parts[is_better]] = found.reshape(len(parts), -1)[is_better]
                gain, value[parts[is_better]] = value[parts] - after, after[is_better]
                parts = parts[gain > _SLIGHT_GAIN * value.mean()]
        moved = np.flatnonzero((policies != near.policy).any(axis=1))
        best = near.replaced(self.columns(moved, policies[moved]))
        if not prove:
            return Pricing(best, np.full(len(policies), -np.inf))
        return self.listed_pricing(multipliers, best) or Pricing(
            best, self._bounds(multipliers, best)
        )

    def _bounds(self, multipliers: Floats, near: Columns) -> Floats:
        batch, tangents = self._batch(near.part, near.policy), np.array(kernel.TANGENTS)
        found = map_chunks(
            kernel.bounds,
            batch,
            *self._priced(multipliers),
            tangents,
            row_bytes=64 * self._row_bytes,
        )
        found = np.maximum(found, self.least_cost())
        return np.where(self.part.rate.any(axis=1), found, near.value(multipliers))

    def _priced(self, multipliers: Floats) -> tuple[NetworkKernel, Floats]:
        """Where each part has its own multipliers, they go into its weights in the rows."""
        ready, rows = self._kernel, self._kernel.rows
        if multipliers.ndim == 1:
            return ready, multipliers
        own = pad_rows(multipliers, len(ready.is_pinned))
        if rows.on_groups:
            rows = rows._replace(on_parts=to_host(rows.on_parts) * own)
        else:
            rows = rows._replace(volume={WAIT: to_host(rows.volume[WAIT]) * own})
        return replace(ready, rows=rows), np.ones(own.shape[1])

    def policies_of(self, plan: Plan) -> Ints:
        policies = super().policies_of(plan)
        if (np.hsplit(policies, 3)[1][:, self.layout.buys] > 1).any() and not self.layout.in_lots:
            self.layout = replace(self.layout, in_lots=True)
            vars(self).pop("_kernel", None)
        return policies

    @property
    def has_kernel(self) -> bool:
        return True

    def kernel(self, varied: Collection[str], keeps_plans: bool) -> OnDevice | None:
        is_seasonal = self.part.common_doubt.any()
        if "variance_to_mean" in varied or (
            is_seasonal and {"lead_time", "review_period"} & {*varied}
        ):
            return None  # the law itself would have to be read again
        ready = self._kernel if _OUTSIDE_TABLES.issuperset(varied) else self._without_tables()
        ready = replace(ready, parts=replace(ready.parts, keeps_plans=keeps_plans))
        count, steps = len(ready.is_pinned), len(kernel.free_steps(self.layout))
        return OnDevice(
            ready,
            (count + 32 * ready.tile) * LEVELS * self._row_bytes,  # the tables, and a tile's bounds
            self.first_multipliers() * np.where(np.isfinite(self.limits), self.limits, 0),
            np.zeros((steps, PLACES + 1, count), np.float32),
            is_exact=False,
            anchor_ratios=(4, 2**0.5),
        )

    @property
    def _row_bytes(self) -> int:
        return 32 * self.sites * STATES

    def _batch(self, parts: Ints, policies: Ints) -> tuple[Ints, Floats]:
        return parts.astype(np.int32), policies.reshape(len(parts), 3, self.sites).astype(float)

    def _without_tables(self) -> NetworkKernel:
        network, rows = self.network, self.rows
        parts = np.arange(len(self.pinned))
        # Few sizes mean few compiles. The parts that pad a size have no demand and no stock.
        block = max(round_up(len(parts)) // 16, _FEWEST_PARTS)
        count, tile = -(-len(parts) // block) * block, block if device_memory() else _CPU_TILE
        padded = functools.partial(pad_rows, rows=count, fill=0)
        part = jax.tree.map(lambda each: pad_rows(each, count), self.part)
        return NetworkKernel(
            parts=Parts.of(network, False, count=count),
            part=part._replace(
                rate=padded(self.part.rate), holding_cost=padded(self.part.holding_cost)
            ),
            rows=Rows(jax.tree.map(padded, rows.volume), rows.on_groups, padded(rows.on_parts)),
            location=network.groups.location,
            is_pinned=pad_rows(self.pinned, count, True),
            pinned_policy=pad_rows(self._batch(parts, self.start)[1], count, [[0], [1], [0]]),
            offset=np.array(point_offset(network.settings)),
            cover=jax.tree.map(padded, cover_of(network)),
            tables=None,
            layout=self.layout,
            late_kinds=self.late_kinds,
            tile=tile,
        )

    @functools.cached_property
    def _kernel(self) -> NetworkKernel:
        ready = self._without_tables()
        tables = map_chunks(
            kernel.tables_of, ready.part, row_bytes=8 * self._row_bytes, layout=self.layout
        )
        placed: NetworkKernel = to_device(replace(ready, tables=tables))
        return placed


def build(network: Network) -> MultiItemModel:
    law = law_of(network)
    if is_reorder_point(network):
        own = {**network.own, "backorder_cost": np.zeros(len(law.rate))}
        return ReorderPoint(replace(network, own=own), law)
    if network.evaluation == "exact":
        return Exact(network, law)
    return Approximate(network, law, "approximate")
