"""The few policies that are kept of each part. Parts are the last axis, along which arrays fuse."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv._queueing.short_axes import LONGEST_WRITTEN_OUT, least, total

# Values this close, relatively, differ by rounding alone. The first of them wins on any device.
_TIE = 1e-11


class Pool(NamedTuple):
    """K places for each of P parts. An empty place has an infinite cost and no usage."""

    policy: Array  # [D, K, P]: numbers whose meaning only the pricer knows
    cost: Array  # [K, P]
    usage: Array  # [R, K, P]

    def value(self, multipliers: Array) -> Array:
        return self.cost + priced(self.usage, multipliers)

    def at(self, places: Array) -> "Pool":
        """The pool of these places, [M, P]."""
        take = functools.partial(jnp.take_along_axis, axis=-2, mode="promise_in_bounds")
        return Pool(*(take(field, places[(None,) * (field.ndim - 2)]) for field in self))

    def best(self, multipliers: Array) -> "Pool":
        return self.at(first_least(self.value(multipliers))[None])

    def dual(self, multipliers: Array) -> Array:
        """It is a lower bound only if the pool holds each part's best policy."""
        return least(self.value(multipliers)).sum() - multipliers.sum()

    def leading(self, multipliers: Array, count: int) -> "Pool":
        """Each part's `count` distinct policies of least value, in that order."""
        mixers = np.random.default_rng(0).integers(2**62, size=len(self.policy)) * 2 + 1
        names = total(self.policy.astype(int) * mixers[:, None, None])

        def take_next(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            place = first_least(left)
            name = jnp.take_along_axis(names, place[None], 0, mode="promise_in_bounds")
            return jnp.where(names == name, jnp.inf, left), (place, least(left) < jnp.inf)

        places, exists = lax.scan(take_next, self.value(multipliers), length=count)[1]
        return self.at(places).only(exists)

    def only(self, kept: Array) -> "Pool":
        return Pool(
            self.policy, jnp.where(kept, self.cost, jnp.inf), jnp.where(kept, self.usage, 0)
        )


def joined(pools: Sequence[Pool]) -> Pool:
    return jax.tree.map(lambda *fields: jnp.concatenate(fields, axis=-2), *pools)


def priced(usage: Array, multipliers: Array) -> Array:
    """The sum of usage, [R, ...], times multipliers, [R]."""
    if len(usage) > LONGEST_WRITTEN_OUT:
        return jnp.tensordot(multipliers, usage, 1)
    return functools.reduce(jnp.add, map(jnp.multiply, usage, multipliers))


def first_least(values: Array) -> Array:
    """`argmin` over the first axis, with ties that rounding cannot break."""
    lowest = least(values)
    places = jnp.expand_dims(jnp.arange(len(values), dtype="int32"), range(1, values.ndim))
    return least(jnp.where(values <= lowest + _TIE * jnp.abs(lowest), places, len(values) - 1))


def scale_of(multipliers: Array) -> Array:
    """A natural size for a change in each. A small one may vanish or return in one step."""
    return jnp.maximum(multipliers, 0.2 * multipliers.mean())


def by_rank(values: Array) -> Array:
    """For `top_k`, which is quick in 32 bits. Values that differ by rounding alone then tie."""
    return values.astype(jnp.float32)
