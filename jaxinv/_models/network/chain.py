"""The Markov chain of one part at all locations.

Demand is Poisson, and every shipment takes an independent exponential time. Backorders have no
limit, so states are added until the chain leaves them less than once in 1 / _LEFT_OUT demands.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse import linalg

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.ragged import ranges
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._models.network.service import Service
from jaxinv._runtime.blas import one_blas_thread

MOST_STATES, _MOST_FACTORED = 200_000, 2000
_LEFT_OUT, _ROUNDING = 1e-7, 1e-12
ADVICE = 'Use evaluation = "approximate" (--set evaluation=approximate).'


class _State(NamedTuple):
    """[L, states] each."""

    on_hand: Ints
    waiting: Ints  # its own customers
    under_way: Ints  # shipments to it
    unordered: Ints  # units used since its last order
    # Whom it owes a unit, as digits from 1 to the number that it resupplies. The oldest is lowest.
    owes: Ints
    next_digit: Ints  # the place value


class _Moves(NamedTuple):
    start: Ints
    end: Ints
    rate: Floats
    site: Ints  # where a customer or a shipment comes
    # A customer is served by the own shelf (0), by its a-th ask (a) or by none. A shipment has -1.
    turn: Ints


class Chain:
    """Solved when it is made. A policy is each location's stock, then lot, then reserve."""

    @one_blas_thread()
    def __init__(self, network: Network, part: int, policy: Ints) -> None:
        self.network, self.part, self.locations = network, part, network.locations
        self.stock, self.lot, self.reserve = policy.reshape(3, -1)
        self.rate, self.time = network.location_rate[part], network.supply_times.lead_time[part]
        self.waits = network.settings.get("unmet", "wait") == "wait"
        self.top_down = np.argsort(self.locations.upstream.sum(axis=1))
        self.branches = [
            np.flatnonzero(self.locations.supplier == at) for at in range(len(self.lot))
        ]
        self.nobody = 1 + max(1, *map(len, self.locations.asks))
        self.states, self.moves, self.chance = self._solved()

    def service(self, withins: Floats) -> Service:
        state, moves, chance = _State(*self.states), self.moves, self.chance
        flow = chance[moves.start] * moves.rate
        served = np.zeros((len(self.rate), self.nobody + 2))
        np.add.at(served, (moves.site, moves.turn), flow)
        per_unit = 1 / np.where(self.rate > 0, self.rate, np.inf)[:, None]
        shares, given = served * per_unit, np.zeros(len(self.rate))
        unfilled = shares[:, 1:-1].sum(axis=1)
        for site, asks in enumerate(self.locations.asks):
            given[[site, *asks]] += served[site, : 1 + len(asks)]
        used = (given + self.waits * served[:, self.nobody]) @ self.locations.upstream
        return Service(
            unfilled=unfilled,
            unfilled_lines=unfilled,
            on_hand=state.on_hand @ chance,
            backorders=state.waiting @ chance,
            emergency=shares[:, self.nobody] * (not self.waits),
            orders=used / self.lot * self.locations.buys_outside,
            borrowed=shares[:, 1 : self.nobody],
            overdue=self._overdue(state.waiting, moves, flow, withins) * per_unit,
        )

    def _solved(self) -> tuple[Ints, _Moves, Floats]:
        """The states, the moves from those that count, and each state's chance."""
        none = 0 * self.stock
        full = np.array(_State(self.stock, none, none, none, none, none + 1))
        numbers, found, moves = {full.tobytes(): 0}, [full[None]], _Moves(*np.zeros((5, 0), int))
        if not self.rate.any():
            return full[..., None], moves, np.ones(1)
        # How often, for each demand, the chain enters a state whose moves are not yet known.
        entered: np.ndarray = np.ones(1)
        known, pieces = np.zeros(1, bool), [moves]
        while entered.sum() > _LEFT_OUT:
            least = _LEFT_OUT / (100 + np.count_nonzero(entered))
            while len(chosen := np.flatnonzero(entered > least)):
                found = [np.concatenate(found)]
                after, (start, _, rate, site, turn) = self._next(found[0][chosen])
                keys = after.reshape(len(after), -1).view(f"V{full.nbytes}").ravel().tolist()
                end = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
                number, first = np.unique(end, return_index=True)
                found.append(after[first[number >= len(known)]])
                pieces.append(_Moves(chosen[start], end, rate, site, turn))
                passed_on = entered[chosen[start]] * rate / np.bincount(start, rate)[start]
                known, entered = (np.pad(x, (0, len(found[1]))) for x in (known, entered))
                known[chosen] = True
                entered = (entered + np.bincount(end, passed_on, len(known))) * ~known
                if known.sum() > MOST_STATES or after.max() > 2**62 // len(none):
                    raise self._too_large()
            moves = _Moves(*map(np.concatenate, zip(*pieces, strict=True)))
            if np.isnan(chance := _stationary(moves, known)).any():
                raise self._too_large()
            entered = np.bincount(moves.end, chance[moves.start] * moves.rate, len(known))
            entered *= ~known / self.rate.sum()
        return np.concatenate(found).transpose(1, 2, 0), moves, chance

    def _next(self, states: Ints) -> tuple[Ints, _Moves]:
        """Every move from these states, [states, fields, L], and the state that it leads to."""
        arrivals = states[:, 2] / np.where(self.time > 0, self.time, np.inf)
        rates = np.stack([np.broadcast_to(self.rate, arrivals.shape), arrivals])
        arrives, start, site = np.nonzero(rates)
        after, move = states[start], np.arange(len(start))
        state, turn = _State(*after.transpose(1, 2, 0)), np.where(arrives, -1, self.nobody)
        state.under_way[site, move] -= arrives
        state.on_hand[site, move] += arrives * self.lot[site]
        self._take_order(state, site, turn)
        self._reorder(state)
        self._hand_out(state)
        return after, _Moves(start, start, rates[rates > 0], site, turn)

    def _take_order(self, state: _State, site: Ints, turn: Ints) -> None:
        for home, asks in enumerate(self.locations.asks):
            unmet = (site == home) & (turn > 0)
            for place, giver in enumerate((home, *asks)):
                kept = self.reserve[giver] * (place > 0 and not len(self.branches[giver]))
                gives = unmet & (state.on_hand[giver] > kept)
                state.on_hand[giver] -= gives
                state.unordered[giver] += gives
                turn[gives], unmet = place, unmet & ~gives
            state.waiting[home] += unmet * self.waits
            state.unordered[home] += unmet * self.waits

    def _reorder(self, state: _State) -> None:
        for site in self.top_down[::-1]:
            orders = state.unordered[site] >= self.lot[site]
            state.unordered[site, orders] = 0
            if (supplier := self.locations.supplier[site]) < 0:
                state.under_way[site] += orders
                continue
            digit = 1 + np.searchsorted(self.branches[supplier], site)
            state.owes[supplier] += orders * digit * state.next_digit[supplier]
            state.next_digit[supplier, orders] *= len(self.branches[supplier])
            state.unordered[supplier] += orders

    def _hand_out(self, state: _State) -> None:
        for site in self.top_down:
            on_hand, owes, branches = state.on_hand[site], state.owes[site], self.branches[site]
            if self.time[site] == 0:
                on_hand += state.under_way[site] * self.lot[site]
                state.under_way[site] = 0
            handed = np.minimum(on_hand, state.waiting[site])
            on_hand -= handed
            state.waiting[site] -= handed
            while len(ships := np.flatnonzero((owes > 0) & (on_hand > self.reserve[site]))):
                owes[ships], oldest = np.divmod(owes[ships] - 1, len(branches))
                state.next_digit[site, ships] //= len(branches)
                state.under_way[branches[oldest], ships] += 1
                on_hand[ships] -= 1

    def _overdue(self, waiting: Ints, moves: _Moves, flow: Floats, withins: Floats) -> Floats:
        """Units per time that wait for longer, [L, T]: from the chain of a state and a place in one
        of its queues of customers, by uniformisation."""
        overdue = np.zeros((len(waiting), len(withins)))
        for site in np.flatnonzero(waiting.any(axis=1) & (len(withins) > 0)):
            queue, joins = waiting[site], (moves.site == site) & (moves.turn == self.nobody)
            ends, size = np.cumsum(queue), queue.sum()  # a state's last customer is ends - 1
            move = np.repeat(np.arange(len(flow)), queue[moves.start])
            start, end, behind = moves.start[move], moves.end[move], ranges(queue[moves.start])
            before, stays = ends[start] - 1 - behind, behind + joins[move] < queue[end]
            after = ends[end] - 1 - behind - joins[move]
            leaves = np.bincount(before, moves.rate[move], size)
            speed = max(leaves.max(), self.rate.sum())
            entries = moves.rate[move][stays] / speed, (before[stays], after[stays])
            step = sparse.csr_array(entries, (size, size)) + sparse.diags_array(1 - leaves / speed)
            joins &= queue[moves.end] > 0
            joining = np.bincount(ends[moves.end[joins]] - 1, flow[joins], size)
            still, steps, beyond = 1.0 * (leaves > 0), 0, np.ones(len(withins))
            while (late := joining @ still) * beyond.max() > _ROUNDING * self.rate[site]:
                reached, beyond = beyond, special.pdtrc(steps, speed * withins)
                overdue[site] += late * (reached - beyond)
                still, steps = step @ still, steps + 1
        return overdue

    def _too_large(self) -> InputError:
        network = self.network
        return InputError(
            f"{network.where('parts', int(self.part), 'sku')}: the Markov chain of part "
            f"'{network.parts.sku[self.part]}' is too large for exact evaluation, which stops at "
            f"{MOST_STATES:,} states. {ADVICE}"
        )


def _stationary(moves: _Moves, known: Bools) -> Floats:
    """Each state's chance. A move to a state that is not known leads to the first instead."""
    number, size = np.cumsum(known) - 1, known.sum()
    start, end = number[moves.start], np.where(known[moves.end], number[moves.end], 0)
    leaves, first = np.bincount(start, moves.rate), np.eye(1, size)[0]
    jumps = sparse.csc_array((moves.rate / leaves[start], (end, start)), (size, size))
    if size <= _MOST_FACTORED:  # the visits until a very rare stop
        stops = sparse.diags_array(1 + _ROUNDING * leaves.mean() / leaves)
        visits = linalg.spsolve(stops - jumps, first)
    else:
        balance = linalg.LinearOperator(
            (size, size), lambda x: x - jumps @ x + first * x.sum(), dtype=float
        )
        visits, failed = linalg.gmres(balance, first, rtol=_ROUNDING, restart=60, maxiter=100)
        visits *= np.nan if failed else 1
    chance = np.zeros(len(known))
    chance[known] = np.abs(visits) / leaves
    return chance / chance.sum()
