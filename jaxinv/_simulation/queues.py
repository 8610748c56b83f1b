"""A queue at each place of many runs at once. The runs are every array's last axis.

Indices are kept as floats, because XLA vectorises a loop best when all its values have one width.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

TRIFLE = 1e-7  # of a unit: the rounding of a long sum
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def at(rows: Array, index: Array) -> Array:
    """rows[index[..., run], run]."""
    return rows.ravel().at[_flat(index)].get(**_IN_BOUNDS)


def added(rows: Array, index: Array, amount: Array) -> Array:
    """With `amount` more in each run's row `index`."""
    return jnp.where(_is(rows, index), rows + once(amount), rows)


def once(values: Array) -> Array:
    """The same finite values. XLA would compute them anew for each row that they are broadcast
    to, which takes three times as long. It never repeats a division."""
    return values / (1 + 0 * values)


def _is(rows: Array, index: Array) -> Array:
    return jnp.arange(float(len(rows)))[:, None] == once(index)


def _flat(index: Array) -> Array:
    return (index * index.shape[-1] + jnp.arange(float(index.shape[-1]))).astype(jnp.int32)


def _put(rows: Array, index: Array, values: Array) -> Array:
    return rows.at[_flat(index)].set(values, unique_indices=True, **_IN_BOUNDS)


class Entry(NamedTuple):
    time: Array
    units: Array
    owner: Array


class Queues(NamedTuple):
    """First in, first out, in rings. A step's work does not grow with their length."""

    rings: Entry  # [slots, places, runs], flat
    first: Array  # [places, runs], as are the next three: the slot of the oldest entry
    length: Array
    time: Array  # of the oldest entry, or infinite
    taken: Array  # of its units
    longest: Array  # [runs]

    @classmethod
    def empty(cls, slots: int, places: int, runs: int) -> Self:
        none, ring = jnp.zeros((places, runs)), jnp.zeros(slots * places * runs)
        return cls(Entry(ring, ring, ring), none, none, none + jnp.inf, none, none[0])

    @property
    def slots(self) -> int:
        return self.rings.time.size // self.first.size

    def push(self, place: Array, entry: Entry) -> Self:
        """An entry of no units is left out. It is written all the same, into a free slot."""
        length, joins = at(self.length, place), entry.units > TRIFLE
        row = self._round(at(self.first, place) + length) * len(self.first) + place
        heads = _is(self.time, jnp.where(joins & (length == 0), place, -1))
        return self._replace(
            rings=Entry(*(_put(ring, row, x) for ring, x in zip(self.rings, entry, strict=True))),
            length=added(self.length, place, 1.0 * joins),
            time=jnp.where(heads, once(entry.time), self.time),
            longest=jnp.maximum(self.longest, length),
        )

    def pop(self, place: Array, most: Array) -> tuple[Self, Entry]:
        """Up to `most` units of the oldest entry, if there is one."""
        first, length, taken = (at(x, place) for x in (self.first, self.length, self.taken))
        entry = Entry(*(at(ring, first * len(self.first) + place) for ring in self.rings))
        most, left = jnp.where(length > 0, most, 0), entry.units - taken
        leaves = (most > 0) & (left <= most + TRIFLE)
        units = jnp.where(leaves, left, most)
        # An empty ring starts anew, so that few of its slots are ever in the cache.
        following = jnp.where(length > 1, self._round(first + 1), 0)
        time = at(self.rings.time, following * len(self.first) + place)
        gone = _is(self.time, jnp.where(leaves, place, -1))
        queues = self._replace(
            first=jnp.where(gone, once(following), self.first),
            length=jnp.where(gone, self.length - 1, self.length),
            time=jnp.where(gone, jnp.where(length > 1, time, jnp.inf), self.time),
            taken=jnp.where(gone, 0, added(self.taken, place, units)),
        )
        return queues, entry._replace(units=units)

    def _round(self, slot: Array) -> Array:
        return slot - self.slots * jnp.floor(slot * (1 / self.slots))


class Overtaking(Queues):
    """Entries leave whole, the earliest first. A step looks at all the slots of one place."""

    @classmethod
    def empty(cls, slots: int, places: int, runs: int) -> Self:
        queues = super().empty(slots, places, runs)
        return queues._replace(rings=queues.rings._replace(time=queues.rings.time + jnp.inf))

    def push(self, place: Array, entry: Entry) -> Self:
        joins = entry.units > TRIFLE
        row = self._times(place).argmax(axis=0) * len(self.first) + place
        entry = entry._replace(time=jnp.where(joins, entry.time, jnp.inf))
        return self._replace(
            rings=Entry(*(_put(ring, row, x) for ring, x in zip(self.rings, entry, strict=True))),
            length=added(self.length, place, 1.0 * joins),
            time=jnp.where(_is(self.time, place), jnp.minimum(self.time, entry.time), self.time),
            longest=jnp.maximum(self.longest, at(self.length, place)),
        )

    def pop(self, place: Array, most: Array) -> tuple[Self, Entry]:
        row = self._times(place).argmin(axis=0) * len(self.first) + place
        entry, leaves = Entry(*(at(ring, row) for ring in self.rings)), most > 0
        times = _put(self.rings.time, row, jnp.where(leaves, jnp.inf, entry.time))
        queues = self._replace(rings=self.rings._replace(time=times))
        queues = queues._replace(
            length=added(self.length, place, -1.0 * leaves),
            time=jnp.where(_is(self.time, place), queues._times(place).min(axis=0), self.time),
        )
        return queues, entry._replace(units=jnp.where(leaves, entry.units, 0))

    def _times(self, place: Array) -> Array:
        return self.rings.time.reshape(self.slots, -1)[:, _flat(place)]
