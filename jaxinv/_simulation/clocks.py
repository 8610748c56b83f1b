"""When locations may reorder, and when a shipment arrives, in many runs at once."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxinv._core.lead_times import SCORES
from jaxinv._simulation import draws
from jaxinv._simulation.queues import at


@dataclass(frozen=True)
class Clock:
    """The runs are the last axis. Each location reviews at times of its own."""

    law: str  # of lead times
    variation: Array  # of a lognormal one
    lead_time: Array  # [L, runs], or under the law gamma its `waves`, [L * SCORES, runs]
    half_cycle: Array  # [L, runs], as is the next
    review_period: Array
    emergency_time: Array  # [runs], as is the next
    seed: Array

    def review(self, now: Array) -> Array:
        """When each location may next reorder, [L, runs]."""
        period, first = self.review_period, self._phases()[0]
        return jnp.where(period > 0, (jnp.ceil(now / period - first) + first) * period, now)

    def arrival(self, now: Array, location: Array, number: Array) -> Array:
        """Of the shipment with this number, which leaves now."""
        return now + self._lead_time(now, location, number)

    def elapsed(self, since: Array, now: Array) -> Array:
        return now - since

    def _lead_time(self, now: Array, location: Array, number: Array) -> Array:
        if self.law != "gamma":
            chance = draws.uniforms(draws.random_bits(self.seed, len(self.lead_time) + number))[0]
            unit = draws.unit_lead_time(chance, self.law, self.variation)
            return at(self.lead_time, location) * unit
        phase = now / at(self.half_cycle, location) + 2 * at(self._phases()[1], location)
        level, onward = draws.wave(draws.random_bits(self.seed, location), phase)
        low, high = (at(self.lead_time, location * len(SCORES) + level + k) for k in (0, 1))
        return low + onward * (high - low)

    def _phases(self) -> tuple[Array, Array]:
        """Of each location's reviews, and of its waves."""
        locations = jnp.arange(len(self.review_period))[:, None]
        return draws.uniforms(draws.random_bits(self.seed, locations))
