"""The service of one policy, from its part's tables.

Given its depot's state, each shelf of a family is taken to be independent of the others. What a
shelf has lent, and what a depot's parent owes it, lower their stock by a random amount. Those
amounts follow from the service, so a few passes find both.

`relaxation` proves its bound from the form of this evaluation. Change the two together.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxinv._models.network.depots import Depots
from jaxinv._models.network.ladders import at_step, place_of
from jaxinv._models.network.layout import Layout
from jaxinv._models.network.moments import TINY, Units
from jaxinv._models.network.service import Service
from jaxinv._models.network.shelves import Shelves, since_a_receipt
from jaxinv._models.network.streams import EMPTY, STATES
from jaxinv._models.network.tables import Tables
from jaxinv._models.network.terms import Part, pipeline_at_most
from jaxinv._queueing.short_axes import pick, total

_LEAST_DAMPING = 1e-25
# Two amounts with a given mean and deviation, and skewed as a backlog is: chances, and deviations.
_OWED, _OWED_DEVIATIONS = np.array([0.75, 0.25]), np.array([-(3**-0.5), 3**0.5])


class _Coupling(NamedTuple):
    """What the sites do to each other."""

    lent: Array  # [L]: the units that a shelf lacks if it has lent any
    chance_lent: Array  # [L]
    chance_lent_in: Array  # [L, STATES]: in each state; never less than the above
    waiting: Array  # [L, STATES]: the share of what a shelf does not meet that waits for it
    raised: Array  # [V]: a depot's reorder point is as much higher, since some demand is lost
    parent_chances: Array  # [J, V]: its parent's states, the covered as one; or J is 1
    chance_owed: Array  # [J, V]: that it lacks units which it has lent, or which its parent owes
    owed: Array  # [2, J, V]: how many, with the chances `_OWED`
    leaving: Array  # [V, STATES]: the share of its demand that a backlog turns away


class _Pass(NamedTuple):
    depots: Depots  # [V]; `still_short` holds chances of states
    shelves: Shelves  # [L, STATES]
    reached: Array  # [A + 1, L, STATES]: the share of unfilled units that gets to each giver
    together: Array  # [A, L, STATES, STATES]: joint chances of the askers' and givers' states


def service(tables: Tables, at: Array, part: Part, policy: Array, layout: Layout) -> Service:
    """Of the part `at` among all whose `tables` these are. The policy is [3, L]."""
    return _Evaluation(tables, at, part, policy, layout).service()


class _Evaluation:
    def __init__(
        self, tables: Tables, at: Array, part: Part, policy: Array, layout: Layout
    ) -> None:
        self.part, self.layout, self.at, self.whole = part, layout, at, tables
        self.own: Tables = jax.tree.map(lambda each: pick(each, at), tables)  # the small ones
        self.stock, self.lot, reserve = policy
        position = jnp.maximum(self.stock - (self.lot - 1) / 2, 0)
        self.level = jnp.where(layout.is_counter, reserve, position)
        self.reserve = jnp.minimum(reserve, position) * ~layout.is_counter
        self.point = (self.stock - reserve - self.lot)[layout.depots]
        self.has_reserves = bool((layout.may_reserve & ~layout.is_counter).any())
        self.full = self._shelves_at(self.level)

    def service(self) -> Service:
        layout, part = self.layout, self.part
        passes = int(layout.above.sum(axis=1).max()) - 1 + layout.is_asking.any()
        passes += layout.leaks + (layout.is_asking.any() and not layout.supplies.any())
        found = self._pass(None)
        if passes > 1:
            found = lax.fori_loop(
                0, passes, lambda _, last: self._pass(self._coupling(last)), found
            )
        elif passes:
            found = self._pass(self._coupling(found))
        depots, shelves, reached, _ = found
        chances = depots.chances[layout.family]

        def mean(values: Array, weights: Array = chances) -> Array:
            return total(values * weights, -1 % values.ndim)

        at_site = layout.members.T * layout.is_counter[:, None]
        on_hand = mean(shelves.on_hand) + at_site @ depots.on_hand
        # Positions less the pipeline are on hand at the least, which limits the policies to list.
        positions = (self.stock - (self.lot - 1) / 2).sum()
        missing = jnp.maximum(positions - pipeline_at_most(part) - on_hand.sum(), 0)
        alone = part.rate / part.size * (layout.buys & ~layout.is_counter)
        overdue = [
            mean(late * reached[-1], short[layout.family])
            for late, short in zip(shelves.overdue, depots.still_short, strict=True)
        ]
        return Service(
            mean(shelves.unfilled),
            mean(shelves.unfilled_lines),
            on_hand + missing * self.stock / (self.stock.sum() + TINY),
            mean(shelves.backorders * reached[-1]),
            mean(shelves.unfilled * reached[-1]) * layout.has_emergency,
            at_site @ self.own.ordering.orders(self.lot[layout.depots]) + alone,
            mean(shelves.unfilled * jnp.maximum(reached[:-1] - reached[1:], 0)).T,
            jnp.stack(overdue, axis=1) if overdue else jnp.zeros((len(alone), 0)),
        )

    def _shelves_at(self, level: Array) -> Shelves:
        step, way = place_of(self.own.levels, level)
        sites = np.arange(len(level))

        def read(table: Array) -> Array:
            low, high = (self._read(table, sites, slice(None), step + ahead) for ahead in (0, 1))
            return low + way[:, None] * (high - low)

        shelves = jax.tree.map(read, self.whole.shelves)
        above = jnp.maximum(level - self.own.levels[:, -1], 0)
        return shelves._replace(on_hand=shelves.on_hand + above[:, None])

    def _depots_at(self, point: Array, leaving: Array | None) -> Depots:
        own, lot, rows = self.own, self.lot[self.layout.depots], np.arange(len(point))
        (step, way), (column, across) = (
            place_of(own.points, point),
            place_of(own.lots, lot),
        )
        corners = []
        for up, right in np.ndindex(2, 2):
            depots = jax.tree.map(
                lambda table, at=(step + up, column + right): self._read(table, rows, *at),
                self.whole.depots,
            )
            if leaving is not None:
                held = at_step(own.lots, column + right)
                most = at_step(own.points, step + up) + held
                depots = _partly_damped(depots, leaving, own, held, most)
            short = (
                depots.chances * jnp.where(np.arange(STATES) < EMPTY, 1, share[:, None])
                for share in depots.still_short
            )
            weight = (way if up else 1 - way) * (across if right else 1 - across)
            corners.append(_scaled(depots._replace(still_short=tuple(short)), weight))
        depots = _summed(corners)
        more = jnp.maximum(lot - own.lots[:, -1], 0) / 2 + jnp.maximum(point - own.points[:, -1], 0)
        is_real = self.layout.depots >= 0
        return depots._replace(on_hand=depots.on_hand + more * is_real)

    def _read(self, table: Array, *places: Array | np.ndarray | slice) -> Array:
        found = table.at[self.at, *places].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        return found.astype(float)

    def _pass(self, coupling: _Coupling | None) -> _Pass:
        layout, shelves = self.layout, self.full
        if coupling is None or not (layout.leaks or layout.is_owed.any()):
            depots = self._depots_at(self.point, None)
            given_parent = depots.chances[None]
        else:
            depots, given_parent = self._shifted_depots(coupling)
        together = self._together(depots.chances, given_parent)
        lendable = self.level - self.reserve
        if self.has_reserves:
            refusing = jnp.maximum(self._shelves_at(lendable).refusing, shelves.refusing)
            shelves = shelves._replace(refusing=refusing)
        if coupling is not None and layout.is_asking.any():
            lent = coupling.lent
            lower = self._shelves_at(self.level - lent)
            if self.has_reserves:
                refusing = jnp.maximum(self._shelves_at(lendable - lent).refusing, lower.refusing)
                lower = lower._replace(refusing=refusing)
            shelves = _after_lending(shelves, lower, coupling)
        shelves = self._between_large_lots(shelves)

        refusing = self._seen_by(together, shelves.refusing[layout.givers], asker=True)
        reached = [jnp.ones_like(shelves.unfilled)]
        for share, is_asking in zip(refusing, layout.is_asking, strict=True):
            reached.append(reached[-1] * jnp.where(is_asking[:, None], share, 1))
        return _Pass(depots, shelves, jnp.stack(reached), together)

    def _between_large_lots(self, shelves: Shelves) -> Shelves:
        """A counter is empty for as long as a lot lasts beyond that which it is tabulated for."""
        layout, own = self.layout, self.own
        likely, since = (
            since_a_receipt(self.part, layout, lot, own.backlog_size)
            for lot in (own.likely_lot, self.lot[layout.depots])
        )
        since = jnp.minimum(since, own.backlog[layout.family])
        empty = jnp.maximum(1 - likely / (since + TINY), 0) * layout.is_counter[:, None]
        unfilled, lines, refusing = (short + empty * (1 - short) for short in shelves[:3])
        waits = empty * (not layout.has_emergency)
        overdue = tuple(late + waits * (1 - late) for late in shelves.overdue)
        return Shelves(unfilled, lines, refusing, *shelves[3:6], overdue)

    def _shifted_depots(self, coupling: _Coupling) -> tuple[Depots, Array]:
        """And the chances of their states in each of their parents', [J, V, STATES]."""
        leaving = coupling.leaving if self.layout.leaks else None
        owed = jnp.concatenate([0 * coupling.raised[None], *coupling.owed])
        found = jax.vmap(self._depots_at, (0, None))(self.point + coupling.raised - owed, leaving)

        def given_parent(figure: Array) -> Array:
            low, high = jnp.split(figure[1:], 2)
            change = _OWED[0] * low + _OWED[1] * high - figure[0]
            return figure[0] + _scaled(change, coupling.chance_owed.T)

        found = jax.tree.map(given_parent, found)
        # What a depot orders comes in its ship time only if its parent has it.
        is_covered = (np.arange(len(found.chances)) == 0)[:, None, None]
        short = tuple(jnp.where(is_covered, each, found.chances) for each in found.still_short)
        found = found._replace(still_short=short)
        return jax.tree.map(total, _scaled(found, coupling.parent_chances.T)), found.chances

    def _together(self, chances: Array, given_parent: Array) -> Array:
        """Depots depend on each other through their parents only."""
        layout = self.layout
        if layout.is_related.all():
            return jnp.zeros(())
        moves = given_parent[np.clip(np.arange(STATES) + 1 - EMPTY, 0, len(given_parent) - 1)]
        order, pairs = np.argsort(layout.above.sum(axis=1), kind="stable"), {}
        for turn, one in enumerate(order):
            pairs[one, one] = jnp.diag(chances[one])
            for other in order[:turn]:
                if (layout.above[one] * layout.above[other]).any():
                    pair = moves[:, one].T @ pairs[layout.parent[one].argmax(), other]
                else:
                    pair = jnp.outer(chances[one], chances[other])
                pairs[one, other], pairs[other, one] = pair, pair.T
        givers = layout.family[layout.givers]
        return jnp.array(
            [[pairs[pair] for pair in zip(layout.family, row, strict=True)] for row in givers]
        )

    def _seen_by(self, together: Array, values: Array, asker: bool) -> Array:
        """The mean of a lane's values, [A, L, STATES], in each state of the depot at this end."""
        if self.layout.is_related.all():
            return values
        chances = (together if asker else together.mT) + TINY
        seen = total(chances * values[..., None, :], 3) / total(chances, 3)
        return jnp.where(self.layout.is_related[..., None], values, seen)

    def _coupling(self, last: _Pass) -> _Coupling:
        layout, own, (depots, shelves, reached, together) = self.layout, self.own, last
        chances = depots.chances[layout.family]
        asking = self.part.rate[:, None] * shelves.unfilled * reached  # units per time
        flows = self._seen_by(together, asking[:-1], asker=False)
        offered = jnp.stack(
            [
                sum((flows[a, at] for a, at in np.argwhere(asked)), 0 * flows[0, 0])
                for asked in layout.asked
            ]
        )
        offered *= own.lending.away
        has_stock = (1 - shelves.refusing) * chances + TINY
        burst, lendable = own.lending.burst, self.level - self.reserve
        # A shelf can lend no more than it has. With one unit, this is Erlang's carried load.
        spare = self.full.on_hand / (1 - self.full.unfilled + 1e-9) - self.reserve[:, None]
        spare = jnp.maximum(spare, 1)
        power = jnp.sqrt(jnp.maximum(spare / burst, 1))
        load = jnp.log(offered / jnp.maximum(spare, burst) + TINY)
        carried = spare * jnp.exp(-jnp.logaddexp(0, -power * load) / power)
        given = carried * has_stock + TINY
        lent = total(given * jnp.maximum(burst, offered), 1) / total(given, 1)
        lent = jnp.minimum(lent, lendable)
        taken = jnp.maximum(jnp.minimum(lent[:, None], spare), TINY)
        lumps = jnp.minimum(carried / taken, 1)
        chance_lent = total(lumps * has_stock, 1) / total(has_stock, 1)
        waiting = reached[-1] * (not layout.has_emergency)
        on_shelves = lent, chance_lent, jnp.maximum(lumps, chance_lent[:, None]), waiting
        return _Coupling(*on_shelves, *self._on_depots(depots.chances, asking))

    def _on_depots(self, chances: Array, asking: Array) -> tuple[Array, ...]:
        layout, own, members = self.layout, self.own, self.layout.members
        borrowed, rate = asking[:-1] - asking[1:], layout.below @ self.part.rate + TINY
        leaving = jnp.einsum("val,alk->vlk", 1.0 * (layout.crossing > 0), borrowed)
        leaving += layout.has_emergency * layout.below[..., None] * asking[-1]
        overall = (leaving * chances[layout.family]).sum(axis=2, keepdims=True)
        lost = jnp.where(members[..., None] > 0, leaving, overall).sum(axis=1)
        # What is lost while it has stock only thins a depot's demand. The rest damps a backlog.
        share = jnp.clip((lost - lost[:, :1]) / (rate[:, None] - lost[:, :1] + TINY), 0, 1)

        flows = (borrowed * chances[layout.family]).sum(axis=2)
        brought = ((layout.crossing < 0) * flows).sum(axis=(1, 2)) * own.depot_time
        size = own.depot_size
        owed, parents = (
            Units(jnp.exp(-brought / size), brought, brought * (2 * size - 1)),
            1 + 0 * size,
        )
        owed, parents = jax.tree.map(lambda each: each[None], (owed, parents))
        if layout.parent.any():
            owed = owed.plus(jax.tree.map(lambda each: each.T[EMPTY - 1 :], own.passed_on))
            backlogs = jnp.dot(layout.parent, chances).T[EMPTY:]
            parents = jnp.concatenate([jnp.maximum(parents - total(backlogs), 0), backlogs])
        mean, variance = owed.if_any()
        amounts = (
            mean + jnp.minimum(jnp.sqrt(variance), 1.5 * mean) * _OWED_DEVIATIONS[:, None, None]
        )
        return lost[:, 0] * own.depot_time, parents, 1 - owed.none, amounts, share


def damped(depots: Depots, leaving: Array, own: Tables, lot: Array, most: Array) -> Depots:
    """A backlog is rarer where it turns demand away, as in Erlang's loss system.

    What is not reordered counts in whole orders, reviews and lots.
    Depots are the last axis, but for states.
    """
    size = (own.gathered + (lot - 1) / 2)[..., None]
    logs = jnp.log(jnp.maximum(1 - leaving / size, _LEAST_DAMPING))[..., :-1] * jnp.diff(
        own.backlog
    )
    chances = depots.chances * jnp.maximum(
        jnp.exp(logs @ np.tri(STATES, STATES - 1, -1).T), _LEAST_DAMPING
    )
    left = total(chances, chances.ndim - 1)
    on_hand = jnp.minimum(depots.on_hand / left, jnp.maximum(most, 0))
    return depots._replace(chances=chances / left[..., None], on_hand=on_hand)


def _partly_damped(depots: Depots, leaving: Array, own: Tables, lot: Array, most: Array) -> Depots:
    """As the mixture of no damping and the utmost that turns as much away. The bound needs that."""
    partly, fully = (damped(depots, each, own, lot, most) for each in (leaving, jnp.ones(STATES)))
    none, some, most = (total(each.chances * leaving, 1) for each in (depots, partly, fully))
    share = jnp.clip((none - some) / jnp.maximum(none - most, 1e-12), 0, 1)
    return _summed([_scaled(depots, 1 - share), _scaled(fully, share)])


def _after_lending(full: Shelves, lower: Shelves, coupling: _Coupling) -> Shelves:
    """A mixture of the two, with no less shortage in the states in which more is lent."""

    def mixed(chance: Array) -> Shelves:
        return jax.tree.map(lambda one, other: one + chance * (other - one), full, lower)

    mixture = mixed(coupling.chance_lent[:, None])
    worse = jax.tree.map(jnp.maximum, mixture, mixed(coupling.chance_lent_in))
    lost = coupling.waiting * (1 - mixture.kept_waiting)
    unfilled, lines, refusing = (short + lost * (1 - short) for short in worse[:3])
    overdue = tuple(
        late * jnp.maximum(unfilled / (worse.unfilled + TINY), 1) for late in worse.overdue
    )
    return Shelves(unfilled, lines, refusing, lost, mixture.on_hand, worse.backorders, overdue)


def _scaled(figures: PyTree, weight: Array) -> PyTree:
    return jax.tree.map(lambda each: (each.T * weight).T, figures)


def _summed(terms: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *each: sum(each[1:], each[0]), *terms)
