"""Random numbers for the event loop, and the options that shape them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from numpy.typing import NDArray

from jaxinv._core.lead_times import SCORES
from jaxinv._core.types import Ints
from jaxinv._simulation.orders import Orders, SizeLaw

REPLICATIONS = 32
DEFAULT_DEMANDS = 10_000_000
DEFAULT_LEAD_TIME_CV = 0.5

_GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)
_BITS_OF_ROOT_HALF = np.sqrt(0.5).view(np.int64)
_Bits = TypeVar("_Bits", np.ndarray, Array)


@dataclass(frozen=True)
class Experiment:
    """What to simulate besides the plan, and for how long."""

    draw_orders: Callable[[np.random.Generator], Orders]
    seed: int = 0
    demands: int = DEFAULT_DEMANDS  # counted, over all parts and replications
    lead_times: str = "constant"
    lead_time_cv: float = DEFAULT_LEAD_TIME_CV  # of a lognormal lead time
    series: int = 0  # experiments that differ only in this are independent

    @cached_property
    def orders(self) -> Orders:
        return self.draw_orders(np.random.default_rng([self.seed, self.series, 1]))

    @property
    def variation(self) -> float:
        """The lead time's coefficient of variation."""
        return {"constant": 0.0, "exponential": 1.0}.get(self.lead_times, self.lead_time_cv)

    def seeds(self, labels: Ints) -> NDArray[np.uint64]:
        """A seed for each label, which does not depend on the other labels."""
        root = np.random.SeedSequence([self.seed, self.series]).generate_state(1, np.uint64)
        return random_bits(root, labels)


def random_bits(seed: _Bits, position: _Bits) -> _Bits:
    """Output number `position` of the SplitMix64 generator that starts at `seed`.

    Unlike jax.random's generators it fuses into the event loop, and every replication has its own
    seed, so results do not depend on how parts are cut into chunks.
    """
    bits = seed + (position.astype(np.uint64) + 1) * _GOLDEN_STEP
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def runs_last(column: Array) -> Array:
    """[B], [B, any] or [B, ..., replications] with a last axis of B * REPLICATIONS runs."""
    if column.ndim < 3:
        return jnp.repeat(column.T, REPLICATIONS, -1)
    each = jnp.broadcast_to(column, (*column.shape[:-1], REPLICATIONS))
    return jnp.moveaxis(each, 0, -2).reshape(*column.shape[1:-1], len(column) * REPLICATIONS)


def uniforms(bits: Array) -> tuple[Array, Array]:
    """Two independent numbers strictly between 0 and 1, of 32 bits each."""
    high, low = (bits >> 32).astype(jnp.int64), (bits & 0xFFFFFFFF).astype(jnp.int64)
    return (high + 0.5) * 2.0**-32, (low + 0.5) * 2.0**-32


def exponential(chance: Array) -> Array:
    """-log(chance) to 1e-9, by a series that vectorises. XLA's float64 log is scalar on a CPU."""
    bits = jax.lax.bitcast_convert_type(chance, jnp.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (power << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 2 / 9 * ratio**2
    for odd in (7, 5, 3):
        series = (series + 2 / odd) * ratio**2
    return -np.log(2) * power - ratio * (series + 2)


def unit_lead_time(chance: Array, law: str, variation: Array) -> Array:
    """A lead time of mean 1, from a uniform draw."""
    if law == "constant":
        return jnp.ones_like(chance)
    if law == "exponential":
        return exponential(chance)
    log_variance = jnp.log1p(variation**2)
    return jnp.exp(jnp.sqrt(log_variance) * ndtri(chance) - log_variance / 2)


def wave(seed: Array, phase: Array) -> tuple[Array, Array]:
    """Where a supplier's lead time is among its `waves`: a level, and how far towards the next."""
    chance = uniforms(random_bits(seed, phase.astype(jnp.int64)))[0]
    score = jnp.sqrt(2 * exponential(chance)) * jnp.sin(np.pi * phase)
    place = jnp.clip((score - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 1.001)
    return jnp.floor(place), place % 1


def order_size(
    chance: Array, law: SizeLaw, size: Array, shape: Array, whole: Array | bool = True
) -> Array:
    """Units, from a uniform draw. `shape` has the fields of Lognormals as its first axis.

    To be `whole`, a lognormal size is rounded up or down at random, which keeps its mean. It may
    come out as 0.
    """
    if law == "single":
        return jnp.ones_like(chance)
    if law == "geometric":
        return 1 + jnp.floor(exponential(chance) / -jnp.log1p(-1 / size))
    log_mean, log_sd, huge_chance, huge_log_mean, huge_log_sd, least, most = shape
    huge = chance < huge_chance
    within = jnp.where(huge, chance / huge_chance, (chance - huge_chance) / (1 - huge_chance))
    normal = ndtri(within)
    log_size = jnp.where(huge, huge_log_mean + huge_log_sd * normal, log_mean + log_sd * normal)
    rounding = chance * 2**20 % 1  # the low bits, which the quantile hardly depends on
    units = jnp.clip(jnp.exp(log_size), least, most)
    return jnp.where(whole, jnp.floor(units + rounding), units)
