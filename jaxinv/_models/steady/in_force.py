"""The levels in force, and which of them may or must change."""

from typing import TYPE_CHECKING

import numpy as np

from jaxinv._core.lots import places
from jaxinv._core.targets import Target
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models import target_report
from jaxinv._models.own_targets import OwnTargets
from jaxinv._solvers.portfolio import Columns

if TYPE_CHECKING:
    from jaxinv._models.multi_item import MultiItemModel


class InForce:
    """A level is all of a policy at one location. Entry d of a policy is at location d mod L."""

    def __init__(self, model: "MultiItemModel") -> None:
        network = model.network
        assert network.today is not None
        self._model, self.policy = model, model.policies_of(network.today)
        self.parts, self.stock = np.arange(len(self.policy)), model.stock_of(self.policy)
        _, _, self.cost, self.usage = self.assessed(self.parts, self.policy)
        self.may_stay = self._within_limits() & np.isfinite(self.cost)[:, None]
        given = network.change_limits
        self._locks = [target for target in given if target.allowed_changes == 0]
        # Those that need a row: they allow some changes, but not all.
        self.targets = [t for t in given if 0 < t.allowed_changes < t.size]
        self.allowed = np.array([target.allowed_changes for target in self.targets], float)
        self.locked = self._scopes(self._locks, together=True)[..., 0]
        self.counts_in = self._scopes(self.targets)  # [P, L, rows]

    def assessed(self, parts: Ints, policies: Ints) -> Columns:
        """Whatever the limits and the model's own rules, which its `columns` would apply."""
        rows = self._model.rows
        cost, shortage = self._model.assess(parts, policies, rows.kinds)
        return Columns(parts, policies, cost, rows.usage(parts, shortage))

    def changed(self, parts: Ints, policies: Ints) -> Bools:
        """[N, L]"""
        differs, locations = policies != self.policy[parts], self.stock.shape[1]
        return differs.reshape(len(parts), policies.shape[1] // locations, locations).any(axis=1)

    def held_at(self, stock: Ints) -> Bools:
        """Where this stock, [P, L], is today's and a change would count against a limit."""
        return (stock == self.stock) & (self.locked | self.counts_in.any(axis=2))

    def mixed(self, first: Bools, policies: Ints, others: Ints) -> Ints:
        """`policies` at the locations marked `first`, [N, L] or [L], and `others` elsewhere."""
        return np.where(np.tile(first, policies.shape[1] // first.shape[-1]), policies, others)

    def contradictions(self) -> list[str]:
        """A message where other limits force more changes than are allowed."""
        network, forced = self._model.network, ~self.may_stay
        suspects = self._locks if (forced & self.locked).any() else []
        for target in (*suspects, *self.targets):
            cells = self._scopes([target])[..., 0] & forced
            if cells.sum() > target.allowed_changes:
                causes = target_report.broken_by(network, self.stock, cells)
                return [
                    f"These targets contradict each other: {target_report.named(network, [target])}"
                    f", and {target_report.named(network, causes) or 'those of single parts'}. The "
                    f"level in `stock` breaks them {places(network, cells)}, and "
                    f"{target.allowed_changes:,} may change. Loosen one, or use --nearest."
                ]
        return []

    def excused(self) -> Bools:
        """The levels, [P, L], that stay outside their limits when not all can change.

        Half of the allowed changes go to those furthest outside, and half are left for service.
        """
        least, most, _ = self._model.network.stock_limits
        outside = np.maximum(self.stock - most, least - self.stock).clip(0)
        worth = (outside * (self._model.network.parts.holding_cost[:, None] + 1e-300)).ravel()
        excused = self.locked.ravel() & (worth > 0)
        for counts, allowed in zip(np.moveaxis(self.counts_in, 2, 0), self.allowed, strict=True):
            forced = np.flatnonzero(counts.ravel() & (worth > 0) & ~excused)
            if len(forced) > allowed:
                excused[forced[np.argsort(-worth[forced])][int(allowed) // 2 :]] = True
        return excused.reshape(outside.shape)

    def least_usage(self) -> Floats:
        """Proven, [R]: of each service row, if all allowed changes were spent on that row."""
        model, is_open = self._model, ~self.locked
        # The model's floor is for the policies that it would choose itself.
        is_usual = np.isfinite(model.plan(self.policy).cost) | (self.stock.shape[1] == 1)
        now = np.nan_to_num(self.usage)
        floor = np.minimum(model.least_usage * is_usual[:, None], now)
        gain = (now - floor) * is_open.any(axis=1, keepdims=True)
        beyond = np.zeros(gain.shape[1])
        for counts, allowed in zip(np.moveaxis(self.counts_in, 2, 0), self.allowed, strict=True):
            pays = (counts | self.locked).all(axis=1) & self.may_stay.all(axis=1)
            left = max(int(allowed) - np.count_nonzero(counts & ~self.may_stay), 0)
            beyond = np.maximum(beyond, np.sort(gain[pays], axis=0)[::-1][left:].sum(axis=0))
        return (now - gain).sum(axis=0) + beyond

    def _scopes(self, targets: list[Target], together: bool = False) -> Bools:
        found = np.zeros((*self.stock.shape, 1 if together else len(targets)), bool)
        for row, target in enumerate(targets):
            found[*target.cells, 0 if together else row] = True
        return found

    def _within_limits(self) -> Bools:
        model, (least, most, _) = self._model, self._model.network.stock_limits
        fits = (least <= self.stock) & (self.stock <= most)
        if model.own_targets:
            own = OwnTargets(model.network, model.own_targets)
            missed = own.missed(model.assess(self.parts, self.policy, own.kinds).shortage)
            fits[own.part[missed], own.location[missed]] = False
        return fits
