"""The seam between a model and the engine."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxinv._engine.pool import Pool


class Scenario(NamedTuple):
    """One, or with a first axis of scenarios in each array."""

    factors: Mapping[str, Array]  # on the inputs that vary, by name
    scale: Array  # [R]: from a row's usage in the kernel's own problem to a share of its limit

    def factor(self, *names: str) -> Array | float:
        """The product of the factors on these inputs."""
        product: Array | float = 1.0
        for name in names:
            product = product * self.factors.get(name, 1.0)
        return product


class Start(NamedTuple):
    """Where a scenario's search begins, and how far it goes."""

    multipliers: Array  # [R]
    policies: Array | None  # a like scenario's, as its pricer handed them on
    radius: Array  # how far the best multipliers may be from these, in logarithms
    is_anchor: Array  # then it needs no plan, but a thorough search: others start from it
    is_padding: Array  # then it needs nothing


class Priced(NamedTuple):
    pool: Pool
    least_values: Array  # proven: no choice of policies, in the pool or not, has a lower sum
    memory: PyTree = None  # the pricer's own, from one round to the next
    # By how much pricing has left that sum open on purpose. It is inf after a mere guess.
    slack: Array | float = 0.0


class Pricer(Protocol):
    """One scenario's policies. It lives inside a program."""

    def first(self, start: Start) -> Priced:
        """Of the shapes that `price` gives."""

    def price(self, multipliers: Array, radius: Array, last: Priced) -> Priced:
        """A pool for multipliers within a factor of exp(radius), and a bound at these."""

    def proven(self, multipliers: Array, pool: Pool) -> Array | None:
        """A slower and better bound on the least values. None if that of `price` is as good."""

    def handed_on(self, last: Priced, multipliers: Array) -> Array | None:
        """What a like scenario can start from, beside the multipliers."""

    def figures(self, plan: Pool) -> PyTree:
        """What the model reports of a plan: a pool of one place."""


class Kernel(Protocol):
    """A pytree of all that scenarios share. It stays on the device."""

    def tabulate(self, scenarios: Scenario) -> PyTree:
        """The work that is quickest for many at once. Its arrays have scenarios as second axis."""

    def pricer(self, scenario: Scenario, tables: PyTree) -> Pricer: ...


def blank(function: Callable[[], PyTree]) -> PyTree:
    """Zeros in the shapes of a function's result, to start a loop with."""
    return jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), jax.eval_shape(function))
