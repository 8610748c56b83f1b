"""The next unit that is asked for, in many runs at once. The runs are every array's last axis."""

import jax.numpy as jnp
from jax import Array

from jaxinv._simulation import draws
from jaxinv._simulation.supply import Demand, own
from jaxinv._simulation.systems import Setup


class Arrivals:
    """Draws demands inside the event loop. An order is a run of demands with no time between."""

    def __init__(self, setup: Setup, lead_times: str, variation: Array) -> None:
        self.runs, _, self.rules = setup
        self.lead_times, self.variation = lead_times, variation
        edges = jnp.cumsum(jnp.asarray(self.runs.order_rate), axis=0)
        self.thresholds, self.mean_gap = edges[:-1] / edges[-1], 1 / edges[-1]

    @property
    def words(self) -> int:
        """How many random words a demand takes."""
        if self.rules.sizes != "single":
            return 3
        return 2 if self.lead_times != "constant" or self.rules.local_repair else 1

    def first(self, words: list[Array]) -> Demand:
        zero = jnp.zeros_like(self.mean_gap)
        return self.after(
            Demand(zero, self.runs.order_rate.argmax(0) + zero, zero + 1, left=zero), words
        )

    def after(self, last: Demand, words: list[Array]) -> Demand:
        runs, rules = self.runs, self.rules
        gap, stream = self._next_order(words[0])
        lead, repair = draws.uniforms(words[:2][-1])  # not used if there is only one word
        lead_time = draws.unit_lead_time(lead, self.lead_times, self.variation)
        demand = Demand(gap, stream, lead_time, repair if rules.local_repair else None)
        if rules.sizes == "single":
            return demand
        chance = draws.uniforms(words[2])[0]
        if rules.sizes == "geometric" or last.left is None:  # a geometric size has no memory
            continues = chance * own(runs.size, last.stream) > 1
        else:
            continues = last.left > 0
            units = jnp.where(continues, last.left, self._size(stream, chance))
            demand = demand._replace(left=units - 1)
        if rules.one_lead_time and self.lead_times != "constant":
            demand = demand._replace(lead_time=jnp.where(continues, last.lead_time, lead_time))
        return demand._replace(
            gap=jnp.where(continues, 0, gap),
            stream=jnp.where(continues, last.stream, stream),
            opens=jnp.where(continues, 0.0, 1.0),
        )

    def whole_order(self, words: list[Array]) -> Demand:
        """The next order as one demand, with its size as `left`."""
        gap, stream = self._next_order(words[0])
        lead, chance = draws.uniforms(words[1])
        lead_time = draws.unit_lead_time(lead, self.lead_times, self.variation)
        return Demand(gap, stream, lead_time, left=self._size(stream, chance))

    def _size(self, stream: Array, chance: Array) -> Array:
        shape = jnp.asarray([own(each, stream) for each in self.runs.shape.swapaxes(0, 1)])
        return draws.order_size(chance, self.rules.sizes, own(self.runs.size, stream), shape)

    def _next_order(self, word: Array) -> tuple[Array, Array]:
        """The time until it comes, and its stream."""
        timing, origin = draws.uniforms(word)
        gap = draws.exponential(timing) * self.mean_gap
        passed = (jnp.where(origin >= edge, 1.0, 0.0) for edge in self.thresholds)
        return gap, sum(passed, jnp.zeros_like(gap))
