"""The events of a shelf that backorders, and is replenished in lots that do not overtake.

No order in transit is stored. The same random demands are drawn a second time, a lead time later,
and the ordering rule runs on that copy: what it orders there is what arrives now.
"""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxinv._core.types import Floats
from jaxinv._runtime.programs import program
from jaxinv._simulation.draws import (
    REPLICATIONS,
    exponential,
    order_size,
    random_bits,
    uniforms,
    wave,
)
from jaxinv._simulation.orders import Lognormals, SizeLaw

_Column = TypeVar("_Column", Array, Floats)


class Run(NamedTuple, Generic[_Column]):
    """One stock point, whose K groups have the fields of `Orders` with the replications last."""

    rate: _Column  # [K, R]
    size: _Column
    shape: _Column  # [K, fields, R]
    stock: _Column
    lot: _Column  # 0 replaces each demand as it is, fractions of a unit too
    lead_time: _Column  # or, if it is random, its `waves`: the levels, and
    half_cycle: _Column
    review_period: _Column
    seed: Array | NDArray[np.uint64]
    skipped: _Column  # orders of demand
    counted: _Column


class Tally(NamedTuple, Generic[_Column]):
    """Sums over the counted orders, [K, R], or over their time, [R]."""

    units: _Column
    unfilled: _Column
    lines: _Column
    unfilled_lines: _Column
    time: _Column
    on_hand: _Column
    backorders: _Column
    replenishments: _Column


class _Demand(NamedTuple):
    number: Array
    time: Array
    group: Array
    units: Array


class _State(NamedTuple):
    now: Array
    net_stock: Array  # on hand, less backorders
    coming: _Demand  # the next demand
    earlier: _Demand  # the next whose replenishment, if it caused one, is due
    position: Array  # as `earlier` found it
    tally: Tally[Array]


@program
def run_lots(runs: Run[Array], up_to: Array, *, sizes: SizeLaw) -> Tally[Array]:
    def replications(run: Run[Array]) -> Tally[Array]:
        seeds = random_bits(jnp.asarray(run.seed), jnp.arange(REPLICATIONS))
        return jax.vmap(
            lambda rate, size, shape, seed: _replication(
                run._replace(rate=rate, size=size, shape=shape, seed=seed), up_to, sizes
            ),
            in_axes=-1,
            out_axes=-1,
        )(run.rate, run.size, run.shape, seeds)

    return jax.vmap(replications)(runs)


def _replication(run: Run[Array], up_to: Array, sizes: SizeLaw) -> Tally[Array]:
    seed = jnp.asarray(run.seed)
    total_rate, groups = run.rate.sum(), jnp.arange(len(run.rate))
    shares, reorder_point = jnp.cumsum(run.rate)[:-1] / total_rate, run.stock - run.lot
    whole = jnp.asarray(sizes != "lognormal" or Lognormals(*run.shape[0]).least > 0)

    def following(number: Array, time: Array) -> _Demand:
        for_gap, for_size = uniforms(random_bits(seed, 2 * number + 2))
        group = (uniforms(random_bits(seed, 2 * number + 3))[0] > shares).sum()
        gap = exponential(for_gap) / total_rate
        at = group if len(groups) > 1 else 0
        units = order_size(for_size, sizes, run.size[at], run.shape[at], whole)
        return _Demand(number + 1, time + gap, group, units)

    supplier = random_bits(seed, jnp.array(1))
    first_review, first_wave = uniforms(supplier)

    def lead_time(placed: Array) -> Array:
        if not run.lead_time.ndim:
            return run.lead_time
        level, onward = wave(supplier, placed / run.half_cycle + 2 * first_wave)
        low, high = (run.lead_time[level.astype(int) + step] for step in (0, 1))
        return low + onward * (high - low)

    def advance(state: _State) -> _State:
        now, net_stock, coming, earlier, position, tally = state
        reviews = jnp.ceil(earlier.time / run.review_period - first_review) + first_review
        placed = jnp.where(run.review_period > 0, reviews * run.review_period, earlier.time)
        due = jnp.maximum(placed + lead_time(placed), now)
        arrives = (earlier.number < coming.number) & (due <= coming.time)
        then = jnp.where(arrives, due, coming.time)

        def chosen(on_arrival: _Demand, on_demand: _Demand) -> _Demand:
            return jax.tree.map(lambda a, b: jnp.where(arrives, a, b), on_arrival, on_demand)

        drawn = following(*chosen(earlier, coming)[:2])
        fallen = position - earlier.units
        lots = run.lot * (jnp.floor((reorder_point - fallen) / run.lot) + 1)
        ordered = jnp.where(fallen > reorder_point, 0, jnp.where(up_to, run.stock - fallen, lots))
        ordered = jnp.where(run.lot > 0, ordered, run.stock - fallen)
        ordered = jnp.where(drawn.time >= placed, ordered, 0)  # else more comes before the review
        unfilled = coming.units - jnp.clip(net_stock, 0, coming.units)

        counts = coming.number > run.skipped
        asks, span = counts & ~arrives & (groups == coming.group), counts * (then - now)
        added = Tally(
            units=asks * coming.units,
            unfilled=asks * unfilled,
            lines=asks & (coming.units > 0),
            unfilled_lines=asks & (unfilled > 0),
            time=span,
            on_hand=span * jnp.maximum(net_stock, 0),
            backorders=span * jnp.maximum(-net_stock, 0),
            replenishments=counts & arrives & (ordered > 0),
        )
        return _State(
            then,
            net_stock + jnp.where(arrives, ordered, -coming.units),
            chosen(coming, drawn),
            chosen(drawn, earlier),
            jnp.where(arrives, fallen + ordered, position),
            jax.tree.map(jnp.add, tally, added),
        )

    # A run may be shorter than a lot lasts, so it starts anywhere in a lot.
    used = run.lot * uniforms(random_bits(seed, jnp.array(0)))[0]
    position = run.stock - jnp.where(whole, jnp.floor(used), used)
    first, zero = following(jnp.array(0), jnp.zeros(())), jnp.zeros(())
    nothing = Tally(*[jnp.zeros(len(groups))] * 4, *[zero] * 4)
    return jax.lax.while_loop(
        lambda state: state.coming.number <= run.skipped + run.counted,
        advance,
        _State(zero, position, first, first, position, nothing),
    ).tally
