"""A caller's options for a simulation, checked, and the demand that it is to draw."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np

from jaxinv._api.fitted_orders import fitted_orders
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._simulation.draws import DEFAULT_DEMANDS, DEFAULT_LEAD_TIME_CV, Experiment
from jaxinv._simulation.orders import Orders
from jaxinv._simulation.simulators import supply_of

_MOST_DEMANDS, _MOST_BATCH_SIZE, _MOST_CV = 10**11, 1000, 3


def checked_experiment(
    network: Network,
    seed: int = 0,
    demands: int = DEFAULT_DEMANDS,
    lead_times: str | None = None,
    lead_time_cv: float | None = None,
    batch_size: float | None = None,
) -> Experiment:
    supply = supply_of(network)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Give a whole number that is 0 or more.")
    variation = DEFAULT_LEAD_TIME_CV if lead_time_cv is None else lead_time_cv
    for name, value, least, most in (
        ("demands", demands, 1, _MOST_DEMANDS),
        ("lead_time_cv", variation, 0, _MOST_CV),
        ("batch_size", 1 if batch_size is None else batch_size, 1, _MOST_BATCH_SIZE),
    ):
        if not (isinstance(value, Real) and least <= float(value) <= most):
            raise InputError(f"{name} is {value!r}. Give a number from {least} to {most:,}.")
    if lead_times is not None and lead_times not in supply.lead_times:
        raise InputError(
            f"Model '{network.model}' cannot be simulated with lead times {lead_times!r}. "
            f"Choose from: {', '.join(supply.lead_times)}."
        )
    if lead_time_cv is not None and lead_times != "lognormal":
        raise InputError(
            "lead_time_cv is for lognormal lead times. Ask for those, or leave it out."
        )
    if (batch_size or 1) > 1 and not supply.batches:
        raise InputError(
            f"Model '{network.model}' is simulated without batches. Leave out batch_size."
        )
    # The fitted law counts a lead time in whole days, which a random one would not keep to.
    is_constant = network.demand_law == "fitted" and "constant" in supply.lead_times
    mean, sd, _ = network.supply_times
    if lead_times is None and sd.any():
        lead_times, variation = "gamma", (sd[sd > 0] / mean[sd > 0]).mean()
    if lead_times is None and network.declaration.assumes_exponential(network):
        lead_times = "exponential"
    return Experiment(
        _demand(network, batch_size if supply.batches else 1.0),
        int(seed),
        math.ceil(demands),
        lead_times or ("constant" if is_constant else supply.lead_times[0]),
        float(variation),
    )


def _demand(network: Network, batch_size: float | None) -> Callable[[np.random.Generator], Orders]:
    """The problem's own law, unless a size is asked for.

    A Poisson plan meets the `variance_to_mean` that the problem gives: the simulation is there to
    show what will happen, and not to share the plan's assumption.
    """
    if batch_size is not None:
        batches = Orders.geometric(network.rate, float(batch_size))
        return lambda _: replace(batches, one_lead_time=False)
    if network.demand_law == "fitted":
        return partial(fitted_orders, network)
    size = (np.fmax(network.variance_to_mean, 1) + 1) / 2
    return lambda _: Orders.geometric(network.rate, size)
