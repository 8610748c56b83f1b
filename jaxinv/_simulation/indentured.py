"""The simulator of fleets: assemblies and their components, in a tree of locations.

Parts that no repair connects are independent, so each *family* has its own length of run.
"""

from collections.abc import Iterator

import numpy as np
from jax import Array
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jaxinv._core import progress
from jaxinv._core.errors import InputError
from jaxinv._core.network import Network, Plan
from jaxinv._core.result import Result
from jaxinv._core.types import Bools, Floats, Ints
from jaxinv._runtime.chunks import map_chunks
from jaxinv._runtime.programs import program
from jaxinv._simulation.draws import REPLICATIONS, Experiment, order_size, unit_lead_time
from jaxinv._simulation.findings import Findings
from jaxinv._simulation.fleet_tally import Runs, Tally
from jaxinv._simulation.orders import SizeLaw
from jaxinv._simulation.repair_chains import TICKS, Failures, Routes, served

_REQUESTS_PER_FAILURE = 3  # roughly; `demands` counts requests at all stock points
_UNITS_AT_ONCE = 2**20
_MOST_UNITS = 30_000_000  # of one family in one replication
_LEAST_RUN = 2  # warm-ups


def simulate(network: Network, plan: Plan, modelled: Result, experiment: Experiment) -> Findings:
    routes, stock = Routes.of(network), plan.stock.astype(np.int64)
    runs = _runs(network, routes, experiment)
    tally = Tally(network, runs, experiment.orders)
    pieces = list(_pieces(runs))
    for done, (families, replications) in enumerate(pieces):
        progress.report("Simulating", done, len(pieces))
        random = np.random.default_rng([experiment.seed, experiment.series, 2, done])
        failures, group = _failures(network, runs, experiment, families, replications, random)

        def repair_factor(count: int, random: np.random.Generator = random) -> Floats:
            if experiment.lead_times == "constant":
                return np.ones(count)
            chances, law = 1 - random.random(count), experiment.lead_times
            return map_chunks(_repair_factors, chances, experiment.variation, row_bytes=32, law=law)

        tally.add(failures, group, served(routes, stock, failures, random, repair_factor))
    return tally.findings(stock, routes)


@program
def _repair_factors(chances: Array, variation: Array, *, law: str) -> Array:
    return unit_lead_time(chances, law, variation)


@program
def _sizes(batch: tuple[Array, Array, Array], *, law: SizeLaw) -> Array:
    return order_size(batch[0], law, batch[1], batch[2].T)


def _runs(network: Network, routes: Routes, experiment: Experiment) -> Runs:
    """With fixed times, a system forgets its start once the longest chain has come through."""
    parent, component, parts = routes.parent, routes.component, len(network.rate)
    graph = coo_array((np.ones(len(parent)), (parent, component)), (parts, parts))
    count, family = connected_components(graph, directed=False)
    repair = routes.repair_time * (routes.repaired > 0) * (1 + 6 * experiment.variation**1.5)
    chain = np.zeros(repair.shape)
    for stage in np.unique(routes.stage)[::-1]:
        for_components = np.zeros(repair.shape)
        np.maximum.at(for_components, parent, chain[component])
        supplied = (routes.ship_time + chain[:, routes.supplier]) * (routes.repaired < 1)
        longest = np.maximum((repair + for_components) * (routes.repaired > 0), supplied)
        chain = np.where(routes.stage == stage, longest, chain)
    warm_up = np.zeros(count)
    np.maximum.at(warm_up, family, chain.max(axis=1))
    orders = experiment.orders
    rate = np.bincount(family, (orders.rate * orders.size).mean(axis=2).sum(axis=1))
    # Effort goes by the root of the rate, which serves both the total and the single families.
    share = np.sqrt(rate) / (np.sqrt(rate).sum() or 1)
    wanted = experiment.demands / _REQUESTS_PER_FAILURE / REPLICATIONS * share
    counted = np.maximum(np.maximum(wanted, 1) / np.where(rate > 0, rate, 1), _LEAST_RUN * warm_up)
    if (units := rate * (warm_up + counted)).max() > _MOST_UNITS:
        raise InputError(
            f"The family of part '{network.parts.sku[family == units.argmax()][0]}' would have "
            f"{units.max():.3g} failures in each replication, and the limit is {_MOST_UNITS:,}. "
            "Ask for fewer `demands`, or count its parts in packs."
        )
    return Runs(family.astype(np.int64), warm_up, counted, units)


def _pieces(runs: Runs) -> Iterator[tuple[Bools, Ints]]:
    """Families and replications that fit the memory together."""
    piece = (np.cumsum(runs.units) - runs.units) * REPLICATIONS // _UNITS_AT_ONCE
    for number in np.unique(piece):
        splits = np.clip(
            runs.units[piece == number].sum() * REPLICATIONS // _UNITS_AT_ONCE, 1, REPLICATIONS
        )
        for replications in np.array_split(np.arange(REPLICATIONS), int(splits)):
            yield piece == number, replications


def _failures(
    network: Network,
    runs: Runs,
    experiment: Experiment,
    families: Bools,
    replications: Ints,
    random: np.random.Generator,
) -> tuple[Failures, Ints]:
    """The failures, and the group of each."""
    orders = experiment.orders
    part, group = np.nonzero(families[runs.family, None] & (network.rate > 0))
    part, group, replication = map(
        np.ravel, np.broadcast_arrays(part[:, None], group[:, None], replications)
    )
    at = part, group, replication % orders.rate.shape[2]
    length, rate = (runs.warm_up + runs.counted)[runs.family[part]], orders.rate[at]
    stream = np.repeat(np.arange(len(part)), random.poisson(rate * length))
    time = random.random(len(stream)) * length[stream]
    tick = np.minimum(time / length[stream] * TICKS, TICKS).astype(np.int64)
    order = np.argsort(tick)
    if orders.law != "single":
        shape = orders.shape[part, group, :, replication % orders.shape.shape[3]]
        batch = 1 - random.random(len(stream)), orders.size[at][stream], shape[stream]
        sizes = map_chunks(_sizes, batch, row_bytes=128, law=orders.law).astype(np.int64)
        order = np.repeat(order, sizes[order])
    stream = stream[order]
    location, scale = network.groups.location[group], TICKS / length
    of_stream = part[stream], location[stream], replication[stream], scale[stream]
    return Failures(tick[order], order, *of_stream), group[stream]
