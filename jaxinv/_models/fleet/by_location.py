"""A search for a cheaper plan where each base has a target of its own. It proves nothing.

Given the stock upstream, a base is a knapsack, whose whole units overshoot its target. A round
lists good stocks for each base, and likely moves of the stock upstream. Annealing then looks for
the moves under which the bases waste least.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv._core import progress
from jaxinv._core.types import Floats, Ints
from jaxinv._models.fleet.evaluation import Service, service_at
from jaxinv._models.fleet.prices import margins
from jaxinv._models.fleet.structure.families import Batch, take, topped_up
from jaxinv._queueing.arrays import AnyArray, either
from jaxinv._runtime.programs import program
from jaxinv._solvers.dual import DualSearch
from jaxinv._solvers.finish.knapsacks import cover

if TYPE_CHECKING:
    from jaxinv._models.fleet.model import FleetModel

_SPAN = 2  # units by which a base's stock may fall or rise in a round
_OFFSETS = np.arange(-_SPAN, _SPAN + 1)[:, None, None]
# A base's stocks are listed for needs that differ by these shares of its limit.
_SHIFTS = 0.07 * np.sinh(np.linspace(-2, 2, 31))[:, None]
_JITTER = 0.3  # of costs, so that the list has stocks that suit other moves
_SINGLES, _MOVES = 90, 128
_LEAST_LOSS = 1e-4  # of the plan's cost; it makes dear moves go first
_HEAT = np.geomspace(2e-3, 2e-4, 10_000)  # likewise
_OVER = 20  # times its price, what the excess over a limit costs
_WORK = 1.5e5  # stock points in all rounds
_GAP = 0.004


class _Moves(NamedTuple):
    """What each move upstream changes."""

    cost: AnyArray
    usage: AnyArray  # [moves, bases, stocks]
    clash: AnyArray  # [moves, moves]: both reach one part at one base, so they do not add up


def improve_by_location(model: "FleetModel", search: DualSearch) -> bool:
    """False unless each row has one location to itself, in the last echelon, and a round fits."""
    whole, rows = model.fleet.whole, np.flatnonzero(np.isfinite(model.limits))
    units = np.eye(len(model.limits))[rows]
    priced = [model.terms.prices(whole, model.rows, unit, with_costs=False) for unit in units]
    row, bases = np.nonzero(np.any(priced, axis=(1, 2))) if len(rows) else (rows, rows)
    is_apart = len(set(row)) == len(set(bases)) == len(row) > 0
    if not is_apart or bases.min() < max(model.fleet.tree.echelons[-1].start, 1):
        return False
    rounds = _Rounds(model, search, rows[row], bases)
    stock = model.policies.stock(whole, search.in_pool(search.multipliers)[0].policy)
    count = min(int(_WORK / stock.size), len(stock))
    for done in range(count):
        if model.out_of_time() or search.is_within(_GAP):
            break
        progress.report("Fitting the bases' stock", done, count)
        stock = rounds.after(stock)
    return count > 0


class _Rounds:
    """Usage is priced here, so that it compares with cost."""

    def __init__(self, model: "FleetModel", search: DualSearch, rows: Ints, bases: Ints) -> None:
        self.model, self.search, self.bases = model, search, bases
        self.fleet, self.whole = model.fleet, model.fleet.whole
        multipliers = np.maximum(search.multipliers, 0.1 * search.multipliers.mean())
        self.limits = multipliers[rows] * model.limits[rows]
        self.cost = model.terms.prices(self.whole, model.rows, 0 * multipliers)
        self.usage = model.terms.prices(self.whole, model.rows, multipliers, with_costs=False)
        self.least, self.most, self.least_total = self.fleet.limits.of(self.whole.parts)
        self.random, self.scale = np.random.default_rng(0), search.cost

    def after(self, stock: Ints) -> Ints:
        """Offer the best plan with this stock upstream, and give the stock for the next round."""
        model, whole, bases, random = self.model, self.whole, self.bases, self.random
        service = model.evaluator_of(whole, stock)
        near, tried = self._near(whole.parts, stock, service), stock + _OFFSETS
        own, price = self.usage.of_stock(tried, near), margins(whole, stock, service, self.usage)
        usage = own + sum(map(np.multiply, price.by_all, near.backorders))
        least = np.where((stock.sum(axis=1) > self.least_total)[:, None], self.least, stock)
        cost = self.cost.of_stock(tried, near)
        cost[(tried < least) | (tried > self.most)] = np.inf

        changes = self._at_bases(cost[..., bases], usage[..., bases], own[_SPAN].sum(axis=0)[bases])
        plans = np.repeat(stock[None], len(changes), axis=0)
        plans[..., bases] += changes
        copies = Batch(self.fleet, np.tile(whole.families, len(plans)))
        found = model.evaluator_of(copies, np.concatenate(plans))
        found = jax.tree.map(lambda each: each.reshape(plans.shape), found)
        spent, used = (
            x.of_stock(plans, found).sum(axis=1).T[bases] for x in (self.cost, self.usage)
        )
        over = used - self.limits[:, None]

        def with_bases(upstream: Ints, choice: Ints) -> Ints:
            plan = upstream.clip(self.least, self.most)
            plan[:, bases] = plans[choice, :, bases].T
            return topped_up(plan, self.most, self.least_total)

        best = with_bases(stock, np.where(over <= 0, spent, np.inf).argmin(axis=1))
        self.search.offer(model.columns_of(whole, best))
        member, steps = self._upstream(cost - cost[_SPAN], usage - usage[_SPAN])
        moves = self._effects(member, steps, stock, service, own, changes)
        turns = random.integers(_MOVES, size=len(_HEAT))
        heat = self.scale * _HEAT * random.exponential(size=len(_HEAT))
        chosen, choice = _annealed(spent, over, moves, turns, heat)
        np.add.at(stock := stock.copy(), member[chosen], steps[chosen])
        return with_bases(stock, choice)

    def _near(self, parts: Ints, stock: Ints, service: Service) -> Service:
        """[offsets, Q, L], each point with its pipeline as it is."""
        row, place = np.indices(stock.shape).reshape(2, -1)
        tried, pipeline = (stock + _OFFSETS).clip(0), take(service.pipeline, (row, place))
        found = service_at(self.fleet, parts[row], place, pipeline, tried[:, row, place])
        return jax.tree.map(lambda each: each.reshape(tried.shape), found)

    def _at_bases(self, cost: Floats, usage: Floats, used: Floats) -> Ints:
        """Changes, [stocks, Q, bases], from none on. `cost` and `usage` go by offset."""
        exists = np.isfinite(cost[1:] + cost[:-1])
        cost, relief = (
            np.diff(np.nan_to_num(x, posinf=0), axis=0) * exists for x in (cost, -usage)
        )
        needs = used - self.limits + relief[:_SPAN].sum(axis=(0, 1)) + _SHIFTS * self.limits
        jitter = self.random.lognormal(0, _JITTER, (len(_SHIFTS), 1, *cost.shape[1:]))
        jitter[1::2] = 1
        units = (np.moveaxis(x, -1, 1) for x in np.broadcast_arrays(cost * jitter, relief))
        dear, useful = (each.reshape(needs.size, -1) for each in units)
        taken = cover(dear, useful, needs.ravel()).reshape(*needs.shape, 2 * _SPAN, -1)
        changes = taken.sum(axis=2).swapaxes(1, 2) - exists[:_SPAN].sum(axis=0)
        return np.concatenate([0 * changes[:1], changes])

    def _upstream(self, cost: Floats, usage: Floats) -> tuple[Ints, Ints]:
        """Each move's member and its steps, [moves, L]: a unit that loses little, or two."""
        random, suppliers = self.random, self.fleet.tree.echelons[-1].start
        cost, usage = (each[[_SPAN - 1, _SPAN + 1], :, :suppliers] for each in (cost, usage))
        loss = np.maximum(cost + usage, 0) + _LEAST_LOSS * self.scale
        rank = loss / np.clip(np.abs(cost), 1e-100, 1e100) * random.lognormal(size=loss.shape)
        singles = np.argsort(rank, axis=None)[: np.clip(np.isfinite(rank).sum(), 1, _SINGLES)]
        picked = np.append(singles, random.choice(singles, _MOVES - len(singles)))
        up, member, place = np.unravel_index(picked, rank.shape)
        # A second unit goes between the depot and another supplier, or doubles the depot's.
        other, units = (
            np.where(place, 0, random.integers(suppliers, size=_MOVES)),
            np.eye(len(self.fleet.order), dtype=int),
        )
        second = np.where(other == place, 1, -1) * (np.arange(_MOVES) >= len(singles))
        return member, (2 * up - 1)[:, None] * (units[place] + second[:, None] * units[other])

    def _effects(
        self, member: Ints, steps: Ints, stock: Ints, service: Service, own: Floats, changes: Ints
    ) -> _Moves:
        """`own` is each point's usage at all offsets."""
        whole, bases, family = self.whole, self.bases, self.whole.owner[member]
        copies, members = Batch(self.fleet, family), whole.members_of(family)
        moved = stock[members] + (members == member[copies.owner])[:, None] * steps[copies.owner]
        moved = moved.clip(self.least[members], self.most[members])
        after = self.model.evaluator_of(copies, moved)
        cost = take(self.cost, members).of_stock(moved, after)
        cost -= self.cost.of_stock(stock, service)[members]
        reached = after.pipeline.mean != service.pipeline.mean[members]
        reached = (reached & np.any(self.usage, axis=0)[members])[:, bases]
        rows = np.flatnonzero(reached.any(axis=1))
        near = self._near(copies.parts[rows], *take((moved, after), rows))
        more = take(self.usage, members[rows]).of_stock(moved[rows] + _OFFSETS, near)
        more = (more - own[:, members[rows]])[..., bases]
        more = np.take_along_axis(more, _SPAN + changes[:, members[rows]], axis=0)
        usage = np.zeros((_MOVES, len(bases), len(changes)))
        np.add.at(usage, copies.owner[rows], more.transpose(1, 2, 0))
        parts, place = np.unique(members[rows], return_inverse=True)
        points = np.zeros((_MOVES, len(parts), len(bases)), np.float32)
        points[copies.owner[rows], place] = reached[rows]
        clash = (np.tensordot(points, points, ((1, 2), (1, 2))) > 0) & ~np.eye(_MOVES, dtype=bool)
        return _Moves(copies.by_family(cost.sum(axis=1)), usage, clash)


class _State(NamedTuple):
    chosen: Array
    over: Array
    spent: Array  # upstream
    value: Array


@program
def _annealed(
    cost: Array, over: Array, moves: _Moves, turns: Array, heat: Array
) -> tuple[Array, Array]:
    """The best set of moves that came by, if any, and each base's stock for it. [bases, stocks]."""

    def at_bases(over: Array) -> Array:
        return cost + _OVER * jnp.maximum(over, 0)

    def step(
        states: tuple[_State, _State], turn: tuple[Array, Array]
    ) -> tuple[tuple[_State, _State], None]:
        (now, best), (move, allowance) = states, turn
        rivals, sign = moves.clash[move] & now.chosen, jnp.where(now.chosen[move], -1, 1)
        spent, over = (
            total + sign * each[move] - rivals.any() * each[rivals.argmax()]
            for total, each in ((now.spent, moves.cost), (now.over, moves.usage))
        )
        chosen = now.chosen ^ rivals ^ (jnp.arange(_MOVES) == move)
        new = _State(chosen, over, spent, spent + at_bases(over).min(axis=1).sum())
        now = either((new.value < now.value + allowance) & (rivals.sum() <= 1), new, now)
        return (now, either((now.value < best.value) & now.chosen.any(), now, best)), None

    first = _State(jnp.zeros(_MOVES, bool), over, jnp.zeros(()), at_bases(over).min(axis=1).sum())
    none = first._replace(value=jnp.inf + first.value)
    (_, best), _ = jax.lax.scan(step, (first, none), (turns, heat))
    return best.chosen, at_bases(best.over).argmin(axis=1)
